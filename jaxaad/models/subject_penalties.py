"""Penalties that keep the subject's identity out of a network: SDN-Net's own, and its three rivals."""

from dataclasses import dataclass

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxaad.models.contract import Adversary, AdversaryInputs, Variables
from jaxaad.models.subject_classifier import cross_entropy
from jaxaad.nn.layers import Dense

Vectors = Float[Array, "batch features"]
Scalar = Float[Array, ""]

_GRADIENT_PENALTY = 10.0
_BANDWIDTHS = (0.25, 0.5, 1.0, 2.0, 4.0)


class _Perceptron(nn.Module):
    hidden: int
    outputs: int

    @nn.compact
    def __call__(self, x: Vectors) -> Vectors:
        return Dense(self.outputs)(nn.relu(Dense(self.hidden)(x)))


def _run(variables: Variables, x: Vectors) -> Vectors:
    """Apply a perceptron, whose sizes its variables tell."""
    hidden, outputs = variables["params"]["Dense_0"]["kernel"].shape
    return jnp.asarray(_Perceptron(hidden, outputs).apply(variables, x))


@dataclass(frozen=True)
class _Penalty(Adversary):
    weight: float
    hidden: int
    steps: int

    def perceptron(self, key: PRNGKeyArray, x: Vectors, outputs: int) -> Variables:
        return dict(_Perceptron(self.hidden, outputs).init(key, x))


@dataclass(frozen=True)
class Club(_Penalty):
    """An upper bound on mutual information (Cheng et al. 2020), between the teacher's embedding and the network."""

    on_envelope: bool

    def init(self, key: PRNGKeyArray, inputs: AdversaryInputs) -> Variables:
        x, y = self._pair(inputs)
        keys = zip(("mean", "log_variance"), jax.random.split(key), strict=True)
        return {name: self.perceptron(perceptron_key, x, y.shape[1]) for name, perceptron_key in keys}

    def loss(self, variables: Variables, inputs: AdversaryInputs, key: PRNGKeyArray) -> Scalar:
        y, mean, log_variance = self._gaussian(variables, inputs)
        return jnp.sum((y - mean) ** 2 * jnp.exp(-log_variance) + log_variance, axis=1).mean()

    def bound(self, variables: Variables, inputs: AdversaryInputs) -> Scalar:
        y, mean, log_variance = self._gaussian(variables, inputs)
        # The mean over all other examples, without forming the pairs.
        unpaired = y.var(axis=0, keepdims=True) + (y.mean(axis=0, keepdims=True) - mean) ** 2
        return jnp.sum((unpaired - (y - mean) ** 2) * jnp.exp(-log_variance) / 2, axis=1).mean()

    def penalty(self, variables: Variables, inputs: AdversaryInputs) -> Scalar:
        return self.weight * nn.relu(self.bound(variables, inputs))

    def _pair(self, inputs: AdversaryInputs) -> tuple[Vectors, Vectors]:
        assert inputs.teacher is not None
        # Standardised, or the network could lower the bound by shrinking, to which r is blind.
        output, sown = inputs.network
        y = nn.standardize(output, axis=1) if self.on_envelope else nn.standardize(sown["bottleneck"], axis=0)
        return inputs.teacher.sown["embedding"], y

    def _gaussian(self, variables: Variables, inputs: AdversaryInputs) -> tuple[Vectors, Vectors, Vectors]:
        x, y = self._pair(inputs)
        return y, _run(variables["mean"], x), jnp.tanh(_run(variables["log_variance"], x))


@dataclass(frozen=True)
class DomainAdversarial(_Penalty):
    """DAT: a subject classifier on the bottleneck, whose gradient reaches the network reversed."""

    subjects: int

    def init(self, key: PRNGKeyArray, inputs: AdversaryInputs) -> Variables:
        return self.perceptron(key, inputs.network.sown["bottleneck"], self.subjects)

    def loss(self, variables: Variables, inputs: AdversaryInputs, key: PRNGKeyArray | None = None) -> Scalar:
        return cross_entropy(_run(variables, inputs.network.sown["bottleneck"]), inputs.subject).mean()

    def penalty(self, variables: Variables, inputs: AdversaryInputs) -> Scalar:
        return -self.weight * self.loss(variables, inputs)


class MeanDiscrepancy(_Penalty):
    """DAN: the squared multi-kernel maximum mean discrepancy between subjects' bottlenecks. It learns nothing."""

    def init(self, key: PRNGKeyArray, inputs: AdversaryInputs) -> Variables:
        return {}

    def loss(self, variables: Variables, inputs: AdversaryInputs, key: PRNGKeyArray) -> Scalar:
        return jnp.zeros(())

    def penalty(self, variables: Variables, inputs: AdversaryInputs) -> Scalar:
        x = inputs.network.sown["bottleneck"]
        distances = jnp.sum((x[:, None] - x[None]) ** 2, axis=-1)
        distances /= distances.mean() + 1e-12
        kernel = jnp.mean(jnp.stack([jnp.exp(-distances / bandwidth) for bandwidth in _BANDWIDTHS]), axis=0)
        same = inputs.subject[:, None] == inputs.subject[None]
        return 2 * self.weight * _contrast(kernel, same & ~jnp.eye(len(x), dtype=bool), ~same)


class Wasserstein(_Penalty):
    """WGAN: a critic, with a gradient penalty, between the bottlenecks of odd- and even-numbered subjects."""

    def init(self, key: PRNGKeyArray, inputs: AdversaryInputs) -> Variables:
        return self.perceptron(key, inputs.network.sown["bottleneck"], 1)

    def loss(self, variables: Variables, inputs: AdversaryInputs, key: PRNGKeyArray) -> Scalar:
        x = inputs.network.sown["bottleneck"]
        partner_key, share_key = jax.random.split(key)
        other_group = (inputs.subject[:, None] + inputs.subject[None]) % 2 == 1
        partners = x[jax.random.categorical(partner_key, jnp.where(other_group, 0, -1e9))]
        between = x + jax.random.uniform(share_key, (len(x), 1)) * (partners - x)
        slopes = jax.grad(lambda points: _run(variables, points).sum())(between)
        steepness = jnp.sqrt(jnp.sum(slopes**2, axis=1) + 1e-12)
        return _GRADIENT_PENALTY * jnp.mean((steepness - 1) ** 2) - self._distance(variables, inputs)

    def penalty(self, variables: Variables, inputs: AdversaryInputs) -> Scalar:
        return self.weight * self._distance(variables, inputs)

    def _distance(self, variables: Variables, inputs: AdversaryInputs) -> Scalar:
        odd = inputs.subject % 2 == 1
        return _contrast(_run(variables, inputs.network.sown["bottleneck"])[:, 0], odd, ~odd)


def _contrast(values: Array, first: Array, second: Array) -> Scalar:
    """The mean in one group less that in another, or zero when a batch lacks either."""
    means = [jnp.sum(values * group) / jnp.maximum(group.sum(), 1) for group in (first, second)]
    return jnp.where(first.any() & second.any(), means[0] - means[1], 0)
