"""Attention over long sequences, for CPUs.

A block of queries at a time, so that its weights stay in the cache. The gradient computes them again and never
stores them, as in FlashAttention (Dao et al. 2022).
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

Queries = Float[Array, "heads queries size"]
Keys = Float[Array, "heads keys size"]
_Kept = tuple[Queries, Keys, Keys, Queries, Float[Array, "heads queries 1"]]

_WEIGHTS_IN_A_BLOCK = 2**21


def is_long(queries: int, keys: int) -> bool:
    return queries * keys > _WEIGHTS_IN_A_BLOCK


def _in_blocks(rows: Float[Array, "queries size"], keys: int) -> Float[Array, "blocks rows size"]:
    blocks = min(-(-len(rows) * keys // _WEIGHTS_IN_A_BLOCK), len(rows))
    return jnp.pad(rows, [(0, -len(rows) % blocks), (0, 0)]).reshape(blocks, -1, rows.shape[1])


def _joined(blocks: Float[Array, "heads blocks rows size"], queries: int) -> Queries:
    return blocks.reshape(len(blocks), -1, blocks.shape[-1])[:, :queries]


@jax.custom_vjp
def blocked_attention(query: Queries, key: Keys, value: Keys) -> Queries:
    """`softmax(query @ key.mT) @ value`."""
    return _forward(query, key, value)[0]


def _forward(query: Queries, key: Keys, value: Keys) -> tuple[Queries, _Kept]:
    def head(arrays: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        query, keys_across, value = arrays

        def block(rows: Array) -> tuple[Array, Array]:
            scores = rows @ keys_across
            highest = scores.max(axis=1, keepdims=True)
            weights = jnp.exp(scores - highest)
            total = weights.sum(axis=1, keepdims=True)
            # XLA shares a product among cores better when its result is wide than when it is tall.
            return (value.T @ weights.T).T / total, highest + jnp.log(total)

        return jax.lax.map(block, _in_blocks(query, len(value)))

    mixed, log_total = (_joined(blocks, query.shape[1]) for blocks in jax.lax.map(head, (query, key.mT, value)))
    return mixed, (query, key, value, mixed, log_total)


def _backward(kept: _Kept, d_mixed: Queries) -> tuple[Queries, Keys, Keys]:
    query, key, value, mixed, log_total = kept

    def head(arrays: tuple[Array, ...]) -> tuple[tuple[Array, Array], Array]:
        key, value, *by_query = arrays
        keys_across, values_across = key.T, value.T

        def block(sums: tuple[Array, Array], rows: list[Array]) -> tuple[tuple[Array, Array], Array]:
            query, log_total, d_mixed, mean_d_weight = rows
            weights = jnp.exp(query @ keys_across - log_total)
            d_scores = weights * (d_mixed @ values_across - mean_d_weight)
            return (sums[0] + query.T @ d_scores, sums[1] + d_mixed.T @ weights), (keys_across @ d_scores.T).T

        # A row of padding has no gradient coming in, so it adds nothing.
        zeros = jnp.zeros_like(keys_across), jnp.zeros_like(values_across)
        return jax.lax.scan(block, zeros, [_in_blocks(rows, len(key)) for rows in by_query])

    mean_d_weight = jnp.sum(mixed * d_mixed, axis=-1, keepdims=True)
    (d_key, d_value), d_query = jax.lax.map(head, (key, value, query, log_total, d_mixed, mean_d_weight))
    return _joined(d_query, query.shape[1]), d_key.mT, d_value.mT


blocked_attention.defvjp(_forward, _backward)
