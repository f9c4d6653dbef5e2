"""Who was attended, and how well a decoder can tell, from its evidence alone.

Each window's evidence is taken for Gaussian. Its mean is higher for the attended talker, who seldom changes. How much
higher, and how seldom, is not known, so a hidden Markov model is solved for a grid of both, and the results are
averaged by their likelihood. Every talker is treated alike.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy.special import logsumexp, softmax

# The attended talker's mean evidence in deviations of the noise, and the share of it that the others get.
_STRENGTHS = np.geomspace(0.08, 10, 15)
_IGNORED_SHARES = (0.0, 0.3, 0.6)
_SWITCHES_S = (20.0, 60.0, 240.0)
# An artefact is no proof, so no talker falls further behind the best in a window's log-likelihood.
_MOST_EVIDENCE = 20.0


class Evidence(NamedTuple):
    """Of one recording. Another may have other talkers, or the same in another order."""

    values: Float[np.ndarray, "windows talkers"]
    usable: Bool[np.ndarray, " windows"]


class Labels(NamedTuple):
    """What the evidence says.

    Attributes:
        probabilities: For each recording, that a talker was attended, in the light of earlier and of later windows.
        odds: The log-odds that a unit of evidence is worth, if the EEG follows the speech at all.
        log_likelihood: That it does, against evidence that is noise alone.
    """

    probabilities: list[Float[np.ndarray, "windows talkers"]]
    odds: float
    log_likelihood: float


def infer_labels(recordings: Sequence[Evidence], window_s: float) -> Labels:
    noise = _noise(recordings)
    if not noise:
        return Labels([np.full(values.shape, 1 / values.shape[1]) for values, _ in recordings], 0.0, 0.0)
    strength, ignored_share, switch_s = np.array(list(itertools.product(_STRENGTHS, _IGNORED_SHARES, _SWITCHES_S))).T
    ignored, contrast = strength * ignored_share, strength * (1 - ignored_share)

    by_model, log_likelihoods = [], np.zeros(len(strength))
    for values, usable in recordings:
        scores = values / noise
        energy = (strength**2 + (scores.shape[1] - 1) * ignored**2) / 2
        common = np.outer(scores.sum(axis=1), ignored) - energy
        by_talker = scores[:, None] * contrast[:, None]
        best = by_talker.max(axis=2, keepdims=True)
        likelihoods = np.exp(np.maximum(by_talker - best, -_MOST_EVIDENCE) * usable[:, None, None])
        probabilities, of_paths = smoothed(likelihoods, -np.expm1(-window_s / switch_s))
        by_model.append(probabilities)
        log_likelihoods += of_paths + (common + best[..., 0])[usable].sum(axis=0)
    posterior = softmax(log_likelihoods)
    return Labels(
        [np.einsum("wmt,m->wt", probabilities, posterior) for probabilities in by_model],
        float(posterior @ contrast / noise),
        float(logsumexp(log_likelihoods) - np.log(len(posterior))),
    )


def smoothed(
    likelihoods: Float[np.ndarray, "windows models talkers"], switching: Float[np.ndarray, " models"]
) -> tuple[Float[np.ndarray, "windows models talkers"], Float[np.ndarray, " models"]]:
    """The forward-backward algorithm: each talker's probabilities, and each model's log-likelihood."""
    talkers, switching = likelihoods.shape[2], switching[:, None]

    def predicted(windows: np.ndarray) -> np.ndarray:
        """Before each window is seen. The chain looks the same backwards, so this serves both directions."""
        priors, prior = np.empty_like(windows), np.full(windows.shape[1:], 1 / talkers)
        for number, likelihood in enumerate(windows):
            priors[number], joint = prior, prior * likelihood
            posterior = joint / joint.sum(axis=1, keepdims=True)
            prior = (1 - switching) * posterior + switching * (1 - posterior) / (talkers - 1)
        return priors

    forwards = predicted(likelihoods) * likelihoods
    both = forwards * predicted(likelihoods[::-1])[::-1]
    return both / both.sum(axis=2, keepdims=True), np.log(forwards.sum(axis=2)).sum(axis=0)


def _noise(recordings: Sequence[Evidence]) -> float:
    """The deviation of one talker's evidence, from the changes between windows, of which attention makes few."""
    variances = np.concatenate([np.diff(values[usable], axis=0).var(axis=1, ddof=1) for values, usable in recordings])
    return float(np.sqrt(variances.mean() / 2)) if len(variances) else 0.0
