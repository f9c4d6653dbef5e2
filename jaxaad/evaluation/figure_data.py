"""What the report shows of a model beside its scores: spectra, an example, and how the EEG follows the speech."""

from collections import defaultdict

import numpy as np
import pandas as pd
from jaxtyping import Float
from numpy.lib.stride_tricks import sliding_window_view

from jaxaad.evaluation.extraction_scores import swapped_eeg
from jaxaad.evaluation.held_out import Evaluation, Evaluator
from jaxaad.signal.scaling import standardise

_EXAMPLE_S, _SPECTRUM_S = 10, 2


def spectra(evaluator: Evaluator, evaluation: Evaluation) -> pd.DataFrame:
    """Of each output at unit variance, and of the `truth`, as a mean over the held-out spans."""
    rate = evaluator.corpus[0].rate
    length = min(round(_SPECTRUM_S * rate), max(span.length for span in evaluation.outputs))
    powers = defaultdict(list)
    for span, outputs in evaluation.outputs.items():
        if "envelope" in outputs and span.length >= length and np.isfinite(outputs["envelope"]).all():
            for name, signal in {"truth": span.talkers(evaluator.corpus)[:, 0], **outputs}.items():
                powers[name].append(_welch(standardise(signal), rate, length))
    hertz = np.fft.rfftfreq(length, 1 / rate)
    rows = [
        (name, hz, 10 * np.log10(max(power, 1e-20)))
        for name, span_powers in powers.items()
        for hz, power in list(zip(hertz, np.mean(span_powers, axis=0, dtype=float), strict=True))[1:-1]
    ]
    return pd.DataFrame(rows, columns=["signal", "hz", "power_db"])


def _welch(signal: Float[np.ndarray, " time"], rate: float, length: int) -> Float[np.ndarray, " frequencies"]:
    """SciPy's, apart from the first and last frequency. That one loops over the segments in Python."""
    segments, taper = sliding_window_view(signal, length)[:: length - length // 2], np.hanning(length + 1)[:-1]
    spectra = np.fft.rfft((segments - segments.mean(axis=1, keepdims=True)) * taper)
    return 2 * np.mean(np.abs(spectra) ** 2, axis=0) / (rate * taper @ taper)


def example(evaluator: Evaluator, evaluation: Evaluation, subjects: pd.DataFrame) -> dict[str, np.ndarray]:
    """The start of the median subject's first held-out span, so that nothing is picked for its looks."""
    corpus, rate = evaluator.corpus, evaluator.corpus[0].rate
    order = subjects.sort_values("si_sdri_db" if evaluation.extraction else "r_attended", kind="stable")["subject"]
    span = evaluation.by_subject(corpus)[order.iloc[(len(order) - 1) // 2]][0]
    shown, trial = slice(round(_EXAMPLE_S * rate)), corpus[span.trial]
    arrays = {"subject": trial.subject, "trial": trial.trial, "start_s": span.start / rate, "rate": rate}
    if "envelope" in evaluation.outputs[span]:
        arrays |= {"envelope": evaluation.outputs[span]["envelope"][shown], "truth": span.talkers(corpus)[shown, 0]}
    if evaluation.extraction and trial.audio_rate:
        fold = next(fold for fold in evaluator.fits if span in fold.test)
        talkers, speech, _ = evaluator.extract(fold, span, span.eeg(corpus))
        swapped = evaluator.extract(fold, span, swapped_eeg(corpus, span, fold.test))[1]
        audio = {"mixture": talkers.sum(axis=1), "output": speech, "target": talkers[:, 0], "swapped": swapped}
        arrays |= {name: sound[: round(_EXAMPLE_S * trial.audio_rate)] for name, sound in audio.items()}
        arrays["audio_rate"] = trial.audio_rate
    return {name: np.asarray(value) for name, value in arrays.items()}


def improvements(evaluator: Evaluator, evaluation: Evaluation) -> dict[str, np.ndarray]:
    """An extractor's SI-SDR improvement in every window, with each window's subject."""
    if not evaluation.extraction:
        return {}
    groups = evaluation.by_subject(evaluator.corpus)
    by_subject = [evaluation.extraction.improvements(spans) for spans in groups.values()]
    return {
        "window_si_sdri_db": np.concatenate(by_subject, dtype=np.float32),
        "window_subjects": np.repeat(list(groups), list(map(len, by_subject))),
    }


def responses(evaluator: Evaluator) -> dict[str, np.ndarray]:
    """A mean over folds for each subject or, of pooled models, one for all."""
    by_owner = defaultdict(list)
    for fold, fit in evaluator.fits.items():
        if fit.response is None:
            return {}
        by_owner[fold.subject or ""].append(fit.response.values)
        kind, lags, _ = fit.response
    return {
        "responses": np.array([np.mean(by_fold, axis=0) for by_fold in by_owner.values()], np.float32),
        "response_kind": np.array(kind),
        "response_subjects": np.array(list(by_owner)),
        "lags_s": np.array(lags) / evaluator.corpus[0].rate,
        "channels": np.array(channel_names(evaluator)),
    }


def channel_names(evaluator: Evaluator) -> list[str]:
    return list(evaluator.corpus.channels or map(str, range(1, evaluator.corpus.n_channels + 1)))
