"""Attention, and the transformer block of HappyQuokka that other models borrow."""

import flax.linen as nn
import jax.numpy as jnp

from jaxaad.nn.blocked_attention import blocked_attention, is_long
from jaxaad.nn.layers import Conv, Dense, Dropout, Sequences
from jaxaad.nn.norm import LayerNorm

_HAPPYQUOKKA_WEIGHT_DROPOUT = 0.1


class Attention(nn.Module):
    """Multi-head attention. `head_size` defaults to the width over the heads."""

    heads: int
    head_size: int | None = None
    weight_dropout: float = 0.0
    projection_dropout: float = 0.0
    use_bias: bool = True
    normal_init: bool = False

    @nn.compact
    def __call__(self, queries: Sequences, memory: Sequences, train: bool) -> Sequences:
        width = queries.shape[-1]
        size = self.head_size or max(width // self.heads, 1)
        inward = nn.initializers.normal((2 / (width + size)) ** 0.5) if self.normal_init else None
        outward = nn.initializers.xavier_normal() if self.normal_init else None

        def project(x: Sequences, name: str) -> Sequences:
            x = Dense(self.heads * size, self.use_bias, inward, name=name)(x)
            return Dropout(self.projection_dropout)(x, train).reshape(*x.shape[:2], self.heads, size)

        query, key, value = project(queries, "query"), project(memory, "key"), project(memory, "value")
        query *= size**-0.5
        if is_long(query.shape[1], key.shape[1]) and not (train and self.weight_dropout):
            by_head = (x.swapaxes(1, 2).reshape(-1, x.shape[1], size) for x in (query, key, value))
            mixed = blocked_attention(*by_head).reshape(len(query), self.heads, -1, size).swapaxes(1, 2)
        else:
            weights = nn.softmax(jnp.einsum("bqhd,bkhd->bhqk", query, key))
            mixed = jnp.einsum("bhqk,bkhd->bqhd", Dropout(self.weight_dropout)(weights, train), value)
        return Dense(width, self.use_bias, outward, name="output")(mixed.reshape(*mixed.shape[:2], -1))


class AttentionSublayer(nn.Module):
    """Pre-LN attention with its residual, to `memory` or else to its own input."""

    heads: int
    dropout: float

    @nn.compact
    def __call__(self, x: Sequences, train: bool, memory: Sequences | None = None) -> Sequences:
        attention = Attention(self.heads, weight_dropout=_HAPPYQUOKKA_WEIGHT_DROPOUT, normal_init=True)
        queries = LayerNorm()(x)
        return x + Dropout(self.dropout)(attention(queries, queries if memory is None else memory, train), train)


class ConvolutionSublayer(nn.Module):
    """A pre-LN feed-forward part whose first layer also filters along time, with its residual."""

    inner: int
    taps: int
    dropout: float

    @nn.compact
    def __call__(self, x: Sequences, train: bool) -> Sequences:
        hidden = nn.relu(Conv(self.inner, self.taps)(LayerNorm()(x)))
        return x + Dropout(self.dropout)(Dense(x.shape[-1])(hidden), train)


class TransformerBlock(nn.Module):
    heads: int
    inner: int
    taps: int
    dropout: float

    @nn.compact
    def __call__(self, x: Sequences, train: bool) -> Sequences:
        x = AttentionSublayer(self.heads, self.dropout)(x, train)
        return ConvolutionSublayer(self.inner, self.taps, self.dropout)(x, train)
