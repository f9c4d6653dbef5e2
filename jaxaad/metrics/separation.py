"""How close extracted speech is to its talker. JAX arrays can be differentiated; NumPy arrays stay NumPy."""

from jaxtyping import Float

from jaxaad.metrics.correlation import AnyArray, centred, namespace

_EPSILON = 1e-8


def si_sdr(estimate: Float[AnyArray, "*#batch time"], target: Float[AnyArray, "*#batch time"]) -> Float[AnyArray, "*b"]:
    """The scale-invariant signal-to-distortion ratio (Le Roux et al. 2019), after both means are removed.

    Args:
        estimate: Audio of shape `(..., time)`, at any level.
        target: The clean speech, of shape `(..., time)`.

    Returns:
        Decibels, of shape `(...)`. Higher is better.

    Example:
        >>> import numpy as np
        >>> from jaxaad import metrics
        >>> target, noise = np.array([1.0, -1, 1, -1]), np.array([1.0, 1, -1, -1])
        >>> round(float(metrics.si_sdr(3 * target + 0.3 * noise, target)), 3)
        20.0
    """
    xp = namespace(estimate, target)
    # At unit energy, the epsilon means the same at any level.
    estimate, target = (centred(xp, signal) for signal in (estimate, target))
    wanted = (estimate * target).sum(axis=-1, keepdims=True) * target
    energies = [(part**2).sum(axis=-1) + _EPSILON for part in (wanted, estimate - wanted)]
    # Silence in place of speech is no perfect score.
    return 10 * xp.log10(energies[0] / xp.where((estimate != 0).any(axis=-1), energies[1], 1.0))


def si_sdr_improvement(
    estimate: Float[AnyArray, "*#batch time"],
    target: Float[AnyArray, "*#batch time"],
    mixture: Float[AnyArray, "*#batch time"],
) -> Float[AnyArray, "*batch"]:
    """By how much an estimate's `si_sdr` is above that of the mixture it was extracted from.

    Args:
        estimate: Audio of shape `(..., time)`, at any level.
        target: The clean speech, of shape `(..., time)`.
        mixture: What the extractor was given, of shape `(..., time)`.

    Returns:
        Decibels, of shape `(...)`.

    Example:
        >>> import numpy as np
        >>> from jaxaad import metrics
        >>> target, other = np.array([1.0, -1, 1, -1]), np.array([1.0, 1, -1, -1])
        >>> round(float(metrics.si_sdr_improvement(target + 0.1 * other, target, target + other)), 3)
        20.0
    """
    return si_sdr(estimate, target) - si_sdr(mixture, target)
