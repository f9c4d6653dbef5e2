"""A decoder labels recordings, its model is fitted to those labels, and the two are blended.

That is the idea of Geirnaert, Francart and Bertrand (2021). A decoder agrees with whatever labels it was fitted to,
so here none ever judges EEG that it has learnt from. The first labels come from the starting decoder. The second
labels, the new fit's share and the tracker's calibration come from parts that are held out in turn.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import expit, logsumexp, softmax

from jaxaad._errors import InputError
from jaxaad.decoders.adaptation.blending import amplified, blended
from jaxaad.decoders.adaptation.recordings import Recordings, Unlabelled, usable_windows, window_of
from jaxaad.decoders.runtime import DecoderRuntime
from jaxaad.decoders.storage import Description
from jaxaad.linear.auto import Auto
from jaxaad.linear.ridge import Ridge
from jaxaad.models.contract import Variables
from jaxaad.models.matching import Match

_SHORTEST_S = 8.0
# Before any evidence, a decoder that has never adapted counts as so much of the listener's own EEG.
_START_WORTH_S = 120.0
# Held-out evidence chooses among these multiples of the new fit's weight, with a log-normal prior.
_STEPS = np.arange(-2, 3)
_MULTIPLES, _LOG_PRIOR = 3.0**_STEPS, np.log(softmax(-0.5 * _STEPS**2))


class History(NamedTuple):
    """One fit to all recordings is better than the mean of a fit to each, so adapting always starts again."""

    start: DecoderRuntime
    recordings: tuple[Unlabelled, ...] = ()

    def extended(self, recording: Unlabelled) -> "History":
        rate = self.start.rate
        seconds = usable_windows(recording, rate).sum() * window_of(rate) / rate
        if not seconds or (not self.recordings and seconds < _SHORTEST_S):
            raise InputError(
                f"Only {seconds:g} s of the recording have both usable EEG and speech. Give {_SHORTEST_S:g} s or more."
            )
        return History(self.start, (*self.recordings, recording))


def require_adaptable(decoder: DecoderRuntime, talkers: int = 2) -> None:
    if not isinstance(decoder.model, Ridge | Auto):
        raise InputError(f"{decoder.name} cannot adapt without labels. Train auto or ridge, which can.")
    if isinstance(decoder.model, Ridge) and decoder.model.target != "envelope":
        raise InputError(
            f"{decoder.name} has the target {decoder.model.target!r}, and adapting knows only the talkers' envelopes. "
            "Train it with the target 'envelope'."
        )
    if talkers < 2:
        raise InputError(f"Adapting needs two or more talkers to choose from, and has {talkers}. Give each of them.")


def adapted(history: History, memory_s: float = math.inf) -> DecoderRuntime:
    """What the start had learnt by adapting before it was saved counts for `memory_s` at most."""
    start, recordings = history.start, Recordings(history.start, history.recordings)
    of_start = recordings.matches(start.variables)
    spread = recordings.spread(of_start)

    def gains_for(matches: Sequence[Match]) -> Float[np.ndarray, " components"]:
        """Shares mean something only between outputs of one size, so all get that of the starting decoder's."""
        found = recordings.spread(matches)
        return np.asarray(np.divide(spread, found, out=np.ones(len(found)), where=(found > 0) & (spread > 0)))

    def levelled(variables: Variables) -> Variables:
        return amplified(variables, gains_for(recordings.matches(variables)))

    def levelled_matches(variables: Variables) -> list[Match]:
        gains = gains_for(matches := recordings.matches(variables))
        return [match._replace(brain=match.brain * gains) for match in matches]

    by_part = recordings.fits_without_each_part(recordings.labels(of_start))
    held_out = recordings.held_out(list(map(levelled_matches, by_part)))

    start_worth_s = _START_WORTH_S + min(start.description.validation.get("adapted_s", 0.0), memory_s)
    weights = _MULTIPLES * recordings.seconds / start_worth_s
    shares = weights / (1 + weights)
    candidates = [recordings.labels(blended(of_start, held_out, share)) for share in shares]
    log_joint = np.array([labels.log_likelihood for labels in candidates]) + _LOG_PRIOR
    # EEG that follows no talker, as under a cap that has slipped, must not wear the decoder away.
    posterior = softmax(log_joint) * expit(logsumexp(log_joint))
    share, odds = float(posterior @ shares), float(posterior @ [labels.odds for labels in candidates])

    fit = recordings.fit(candidates[log_joint.argmax()])
    # A model may scale its input by other variables, so the two filters are levelled behind the blend's.
    others = blended(start.variables, fit, share)
    old, new = (levelled(others | {"params": variables["params"]}) for variables in (start.variables, fit))
    description = _described(start.description, recordings.seconds, share, odds, memory_s)
    return DecoderRuntime(description, levelled(blended(old, new, share)))


def _described(start: Description, seconds: float, share: float, odds: float, memory_s: float) -> Description:
    """A start that was saved after adapting has a record of its own, which this adds to."""
    earlier_s, earlier_share = (start.validation.get(key, 0.0) for key in ("adapted_s", "adapted_share"))
    record = {"adapted_s": earlier_s + seconds, "adapted_share": 1 - (1 - share) * (1 - earlier_share)}
    mean_odds = float(np.average([start.calibration.odds, odds], weights=[min(earlier_s, memory_s), seconds]))
    calibration = start.calibration.model_copy(update={"odds": mean_odds})
    return start.model_copy(update={"validation": start.validation | record, "calibration": calibration})
