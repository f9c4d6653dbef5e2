"""Telling a copy of the sound in the EEG from a brain's response. A brain answers late and weakly, a wire at once."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxaad._machine import in_threads, one_blas_thread
from jaxaad.data.corpus import Corpus
from jaxaad.data.exclusions import excluded_mask
from jaxaad.data.trial import Trial
from jaxaad.splits.delay_profiles import DELAYS_S, Products, Profile, products, swelling_source


class _Limit(NamedTuple):
    """Up to `delay_s`, a peak is a copy if its r squared exceeds `r**2` plus `late_weight` times the later response."""

    delay_s: float
    r: float
    late_weight: float


# A sound card delays a copy into the time of the brain's first wave, where more is needed to tell them apart.
_LIMITS = (_Limit(0.016, 0.15, 1.0), _Limit(0.065, 0.2, 2.0))
# A late trigger puts the copy before the sound.
_EARLIEST_S = -0.1
_LATEST_RESPONSE_S = 0.45
# A large study tries some 1e5 delays, trials and talkers.
_CERTAIN_P = 1e-9
_SHORTEST_TRIAL_S = 10.0
# A trial's sums take up to a few megabytes, and a subject may have thousands of trials.
_TRIALS_AT_ONCE = 32
_BYTES_A_VALUE = 16


class Peak(NamedTuple):
    """An early peak of a profile. It is a copy of the sound if its `strength` is over 1.

    Attributes:
        strength: What a brain's response does not explain of its correlation, over the limit at its delay.
        channel_r: The size of each channel's correlation with the copy.
    """

    strength: float
    r: float
    delay_s: float
    waveform: bool
    channel_r: Float[np.ndarray, " channels"]


class Copy(NamedTuple):
    """The sound is in these trials of one subject, given by their positions in the corpus."""

    trials: tuple[int, ...]
    peak: Peak


@dataclass(frozen=True)
class _Sums:
    """`products` has the channels, then the source that swells with the sound, and then that source's magnitude."""

    products: Products
    source_channel_r: Float[np.ndarray, " channels"]

    def __add__(self, other: "_Sums") -> "_Sums":
        return _Sums(self.products + other.products, self.source_channel_r + other.source_channel_r)


@one_blas_thread()
def copies(corpus: Corpus) -> list[Copy]:
    """Search a preprocessed corpus."""
    found = []
    for subject in corpus.subjects:
        candidates = early_peaks(corpus, [index for index, trial in enumerate(corpus) if trial.subject == subject])
        accused = [copy for copy in candidates if copy.peak.strength > 1]
        in_all = [copy for copy in accused if len(copy.trials) > 1]
        found += in_all or accused
    return found


def early_peaks(corpus: Corpus, trials: Sequence[int]) -> Iterator[Copy]:
    """The strongest early peak that is beyond chance in each of a subject's trials, and then in all together."""

    def search(index: int) -> tuple[_Sums, Peak | None]:
        sums = _sums(corpus[index])
        return sums, _strongest(sums) if len(trials) > 1 and corpus[index].duration_s >= _SHORTEST_TRIAL_S else None

    total = None
    for start in range(0, len(trials), _TRIALS_AT_ONCE):
        batch = trials[start : start + _TRIALS_AT_ONCE]
        bytes_each = _BYTES_A_VALUE * max(math.prod(corpus[index].eeg.shape) for index in batch)
        for index, (sums, peak) in zip(batch, in_threads(search, batch, bytes_each=bytes_each), strict=True):
            total = sums if total is None else total + sums
            if peak:
                yield Copy((index,), peak)
    if total is not None and (peak := _strongest(total)):
        yield Copy(tuple(trials), peak)


def _sums(trial: Trial) -> _Sums:
    eeg = np.asarray(trial.eeg)
    usable = ~excluded_mask(trial.excluded_s, len(eeg), trial.rate)
    source, channel_r = swelling_source(eeg, trial.envelopes, usable, trial.rate)
    # Scaled like a channel, since artefacts are judged over all columns.
    derived = np.c_[source, np.abs(source)] * eeg.std()
    return _Sums(products(np.c_[eeg, derived.astype(eeg.dtype)], trial.envelopes, usable, trial.rate), channel_r)


def _strongest(sums: _Sums) -> Peak | None:
    channels, source, magnitude = (
        sums.products.of_channels(columns).profiles() for columns in (slice(-2), slice(-2, -1), slice(-1, None))
    )
    peaks = [peak for profile in channels for peak in _peaks(profile)]
    # A strong response to the envelope also swells with the sound, but then the source itself follows the envelope.
    followed = max((profile.r_squared.max() for profile in source), default=0.0)
    for profile in magnitude:
        peaks += [peak._replace(waveform=True, channel_r=sums.source_channel_r) for peak in _peaks(profile, followed)]
    return max(peaks, key=lambda peak: peak.strength, default=None)


def _peaks(profile: Profile, least_late: float = 0.0) -> Iterator[Peak]:
    rises = np.diff(profile.r_squared)
    for index in map(int, 1 + np.flatnonzero((rises[:-1] > 0) & (rises[1:] < 0))):
        delay_s, r_squared = float(DELAYS_S[index]), float(profile.r_squared[index])
        limit = next((limit for limit in _LIMITS if _EARLIEST_S <= delay_s <= limit.delay_s), None)
        if limit is not None and profile.p_value(index) < _CERTAIN_P:
            unexplained = r_squared - limit.late_weight * max(_late_response(profile, index), least_late)
            strength = max(unexplained, 0) ** 0.5 / limit.r
            yield Peak(strength, min(r_squared, 1) ** 0.5, delay_s, False, np.abs(profile.channel_r[index]))


def _late_response(profile: Profile, index: int) -> float:
    """Zero-phase filters and the envelope's rhythm spread a copy equally to both sides. What is left is a brain's."""
    steps = np.arange(1, np.searchsorted(DELAYS_S, _LATEST_RESPONSE_S) - index)
    return float(np.max(profile.r_squared[index + steps] - profile.r_squared[index - steps].clip(0)))
