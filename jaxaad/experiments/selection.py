"""The trials and channels of a corpus that a run's settings ask for."""

import dataclasses
from collections import defaultdict
from collections.abc import Sequence

from jaxaad._errors import InputError, abridged
from jaxaad.data.channel_names import NO_CHOICE
from jaxaad.data.channel_sets import channels_of_any, recorded_channels, with_channels
from jaxaad.data.corpus import Corpus, loadable, origin_of
from jaxaad.data.deferred import Sounds, first_rows
from jaxaad.data.spans import Spans
from jaxaad.data.trial import Trial
from jaxaad.experiments.config import RunSettings
from jaxaad.io.options import ReadOptions, narrowed, read_options
from jaxaad.splits.shared_audio import SharedAudio


def selected_corpus(corpus: Corpus, run: RunSettings, *, pooled: bool) -> Corpus:
    """A `pooled` model gets the channels that all subjects have, unless the others are to be interpolated."""
    origin, asked = (
        origin_of(corpus),
        read_options(run.channels.include, run.channels.exclude, run.triggers.mask, run.where),
    )
    # What the corpus was loaded with has been done.
    pending = {name for name, value in asked.as_settings().items() if origin.get(name) != value}
    if "triggers" in pending:
        raise InputError(
            f"triggers.mask is {run.triggers.mask}, but this corpus was not read with it. Leave it out, or give it to "
            "jaxaad.load as trigger_mask."
        )
    where, channels = asked.where if "where" in pending else (), asked.channels if "channels" in pending else NO_CHOICE
    trials = narrowed(corpus.trials, ReadOptions(channels=channels, where=where))
    trials = [_start_of(trial, run.first_s) if run.first_s else trial for trial in trials]
    if pooled and run.preprocess.missing_channels == "drop" and any(trial.absent_channels for trial in trials):
        trials = _with_only(trials, _of_every_subject(trials))
    return corpus if trials == list(corpus) else loadable(trials, **origin)


def replayed_trials(corpus: Corpus, shared: SharedAudio) -> set[int]:
    """Those whose attended speech the subject has mostly attended in a longer trial, or in an earlier one as long."""
    attended: dict[str, Spans] = defaultdict(Spans)
    replays = set()
    for span in sorted(Spans.whole(corpus), key=lambda span: -span.length):
        subject, speech = corpus[span.trial].subject, shared.attended(span)
        if (speech & attended[subject]).samples > span.length / 2:
            replays.add(span.trial)
        else:
            attended[subject] |= speech
    return replays


def without_trials(corpus: Corpus, numbers: set[int]) -> Corpus:
    return loadable((trial for number, trial in enumerate(corpus) if number not in numbers), **origin_of(corpus))


def _start_of(trial: Trial, seconds: float) -> Trial:
    samples, speech_samples = round(seconds * (trial.measured_rate or trial.rate)), round(seconds * trial.talker_rate)
    if samples >= len(trial.eeg):
        return trial
    return dataclasses.replace(
        trial,
        eeg=first_rows(trial.eeg, samples),
        external=None if trial.external is None else first_rows(trial.external, samples),
        talkers=None if trial.talkers is None else trial.talkers[:speech_samples],
        bands=None if trial.bands is None else trial.bands[:speech_samples],
        predictors={name: values[:speech_samples] for name, values in trial.predictors.items()},
        audio=trial.sounds and Sounds(tuple(sound.cut_to(seconds) for sound in trial.sounds.talkers)),
        switches_s=tuple(time_s for time_s in trial.switches_s if time_s < seconds),
        notes=(*trial.notes, f"only the first {seconds:g} s are used (the setting first_s)"),
    )


def _of_every_subject(trials: Sequence[Trial]) -> list[str]:
    """A channel that a subject lacks in only some trials stays, and is flat in those."""
    common = channels_of_any(trials)
    for subject in dict.fromkeys(trial.subject for trial in trials):
        recorded = channels_of_any(trial for trial in trials if trial.subject == subject)
        if not set(common) & set(recorded):
            raise InputError(
                f"Subject {subject} has the channels {abridged(recorded)}, and none of {abridged(common)}, which the "
                "subjects before it share. One model for all needs common channels. Give them the same names, set "
                "preprocess.missing_channels=interpolate, or give each subject a model."
            )
        common = [name for name in common if name in recorded]
    return common


def _with_only(trials: Sequence[Trial], names: list[str]) -> list[Trial]:
    kept = []
    for trial in trials:
        dropped = [name for name in recorded_channels(trial) if name not in names]
        if len(dropped) == len(recorded_channels(trial)):
            raise InputError(f"{trial.place} has none of the channels {abridged(names)}. Leave it out.")
        notes = [f"dropped since not all subjects have them: {', '.join(dropped)}"] if dropped else []
        kept.append(dataclasses.replace(with_channels(trial, names), notes=(*trial.notes, *notes)))
    return kept
