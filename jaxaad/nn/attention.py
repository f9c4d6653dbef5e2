"""Attention, and the transformer block of HappyQuokka that other models borrow."""

from collections.abc import Callable

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxaad.nn.blocked_attention import blocked_attention, is_long
from jaxaad.nn.layers import Conv, Dense, Dropout, Sequences
from jaxaad.nn.norm import LayerNorm
from jaxaad.nn.platforms import by_platform

_Heads = Float[Array, "batch time heads size"]

_HAPPYQUOKKA_WEIGHT_DROPOUT = 0.1


def _attend(query: _Heads, key: _Heads, value: _Heads, drop: Callable[[Array], Array] = jnp.asarray) -> _Heads:
    weights = nn.softmax(jnp.einsum("bqhd,bkhd->bhqk", query, key))
    return jnp.einsum("bhqk,bkhd->bqhd", drop(weights), value)


def _attend_in_blocks(query: _Heads, key: _Heads, value: _Heads) -> _Heads:
    batch, _, heads, size = query.shape
    by_head = (x.swapaxes(1, 2).reshape(batch * heads, -1, size) for x in (query, key, value))
    return blocked_attention(*by_head).reshape(batch, heads, -1, size).swapaxes(1, 2)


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
            mixed = by_platform(query, key, value, cpu=_attend_in_blocks, accelerator=_attend)
        else:
            mixed = _attend(query, key, value, lambda weights: Dropout(self.weight_dropout)(weights, train))
        return Dense(width, self.use_bias, outward, name="output")(mixed.reshape(*mixed.shape[:2], -1))


class AttentionSublayer(nn.Module):
    """Pre-LN attention with its residual, to `memory` or else to its own input. One norm serves both."""

    heads: int
    dropout: float
    normalise_memory: bool = True

    @nn.compact
    def __call__(self, x: Sequences, train: bool, memory: Sequences | None = None) -> Sequences:
        attention = Attention(self.heads, weight_dropout=_HAPPYQUOKKA_WEIGHT_DROPOUT, normal_init=True)
        norm = LayerNorm()
        queries = norm(x)
        if memory is None:
            memory = queries
        elif self.normalise_memory:
            memory = norm(memory)
        return x + Dropout(self.dropout)(attention(queries, memory, train), train)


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
