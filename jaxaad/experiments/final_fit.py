"""One decoder from all of a corpus."""

import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxaad import _distributed
from jaxaad._errors import InputError, abridged
from jaxaad._files import PathLike
from jaxaad._progress import progress_bar
from jaxaad.data.corpus import Corpus
from jaxaad.data.model_inputs import signals_of
from jaxaad.decoders.decoder import Decoder
from jaxaad.decoders.runtime import DecoderRuntime
from jaxaad.decoders.storage import Description
from jaxaad.experiments import resuming
from jaxaad.experiments.calibration import calibration
from jaxaad.experiments.config import Config, resolve
from jaxaad.experiments.plan import Plan, make_plan
from jaxaad.training import fitting
from jaxaad.training.compile_cache import caching_compiled_code


class _Diverged(InputError):
    pass


def fit(
    corpus: Corpus,
    model: str | None = None,
    *,
    loss: str | None = None,
    seed: int | None = None,
    init: PathLike | None = None,
    config: PathLike | None = None,
    settings: Mapping[str, Any] | None = None,
    progress: bool = True,
) -> Decoder:
    """Fit one decoder to all subjects of a corpus.

    Ridge chooses its penalty by cross-validation and then uses every sample. A network keeps one part of the
    data back, to know when to stop.

    Args:
        corpus: The data.
        model: A name from `jaxaad.models.names()`. By default, ridge.
        loss: The name of a network's loss. By default, its own.
        seed: Of a network's weights, crops and dropout.
        init: The folder of a saved decoder, from whose weights the network starts. The model, its settings and the
            preprocessing are then that decoder's by default.
        config: A TOML file of settings, which the other arguments override.
        settings: Further settings by dotted name, such as `{"preprocess.causal": True}`.
        progress: Whether to show a progress bar.

    Returns:
        The decoder, which preprocesses new EEG as the corpus was.

    Example:
        >>> import jaxaad
        >>> fit(jaxaad.simulate(subjects=1, trials=5, duration_s=10), "ridge", progress=False)
        Decoder(ridge, 64 channels at 64 Hz, trained on simulated EEG)
    """
    resolved = resolve(settings or {}, {"models": model, "losses": loss, "seed": seed, "init": init}, file=config)
    with caching_compiled_code():
        return _fit(_plan(corpus, resolved, progress=progress), None, progress=progress)


@caching_compiled_code()
def train(corpus: Corpus, config: Config, out: Path) -> Decoder:
    """Until the decoder is saved, a folder beside `out` keeps the checkpoints from which this resumes."""
    plan, scratch = _plan(corpus, config, progress=True), out.resolve().with_name(f"{out.resolve().name}.unfinished")
    try:
        with resuming.claimed(scratch, plan):
            decoder = _fit(plan, scratch, progress=not _distributed.rank())
            _distributed.lead(lambda: decoder.save(out))
    except _Diverged:
        # There is nothing to resume, and the folder would refuse other settings.
        _distributed.lead(lambda: shutil.rmtree(scratch))
        raise
    _distributed.lead(lambda: shutil.rmtree(scratch))
    return decoder


def _plan(corpus: Corpus, config: Config, *, progress: bool) -> Plan:
    if len(config.systems) > 1:
        systems = abridged(f"{name} ({loss})" for name, loss in config.systems)
        raise InputError(f"A decoder has one model and one loss, but the settings name {systems}. Pick one.")
    if config.run.fine_tune:
        raise InputError(
            "fine_tune makes a model for each subject, and a decoder is one model. Set fine_tune=false. For one "
            "subject's decoder, train on all, and then again with --init DECODER --where subject=NAME."
        )
    return make_plan(corpus, config, final=True, progress=progress)


def _fit(plan: Plan, scratch: Path | None, *, progress: bool) -> Decoder:
    config, corpus = plan.config, plan.source
    [(name, loss)] = config.systems
    model, store = config.models[name], resuming.store_for(scratch, plan, name, loss) if scratch else None
    with progress_bar(f"{name} ({loss})", shown=progress) as report:
        seed, start = config.run.seed, plan.start
        [fitted] = fitting.fit_folds(model, loss, plan.preprocessed, plan.folds, seed, report, store, start)
    if fitted.details.get("diverged") and fitted.curve[-1]["epoch"] == 1:
        raise _Diverged(f"Model {name} diverged in its first epoch. Lower training.learning_rate.")
    with progress_bar("Calibrating", shown=progress, only_if_slow=True) as report:
        trust = calibration(plan, model, loss, fitted, report)
    description = Description(
        model=name,
        preset=config.preset(name),
        settings=model.model_dump(mode="json"),
        loss=loss,
        preprocess=config.run.preprocess,
        n_channels=corpus.n_channels,
        channels=None if corpus.channels is None else tuple(corpus.channels),
        subjects=corpus.subjects,
        trained_subjects=tuple(subject for subject in corpus.subjects if subject in fitted.subjects),
        simulated=corpus.simulated,
        data_fingerprint=plan.fingerprint,
        validation=fitted.details,
        n_bands=signals_of(plan.preprocessed).bands,
        predictors=signals_of(plan.preprocessed).predictors,
        calibration=trust,
    )
    return Decoder(DecoderRuntime(description, fitted.variables))
