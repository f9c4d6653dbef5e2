"""Telling a network whose EEG it sees."""

import flax.linen as nn
import jax
from jaxtyping import Array, Float, Int

from jaxaad.nn.layers import Dense


class SubjectEmbedding(nn.Module):
    """A vector for each subject, and a switch that is 0 for an unseen one, whose number is negative.

    In training, a share `dropout` of the examples pass for unseen, so that the network learns to do without.
    """

    subjects: int
    features: int
    dropout: float = 0.0

    @nn.compact
    def __call__(
        self, subject: Int[Array, " batch"], train: bool
    ) -> tuple[Float[Array, "batch 1 features"], Float[Array, "batch 1 1"]]:
        seen = subject >= 0
        if train and self.dropout:
            seen &= ~jax.random.bernoulli(self.make_rng("dropout"), self.dropout, seen.shape)
        embedding = Dense(self.features)(nn.one_hot(subject, self.subjects))
        return embedding[:, None], seen[:, None, None].astype(embedding.dtype)
