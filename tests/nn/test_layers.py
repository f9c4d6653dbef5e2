from functools import partial

import flax.linen as nn
import jax
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.signal import correlate

from jaxaad.models.envelope.deformer import _Stem
from jaxaad.nn.attention import Attention
from jaxaad.nn.fast_convolution import tiled_correlation
from jaxaad.nn.layers import Conv, Dropout, position_code
from jaxaad.nn.norm import LayerNorm

X = np.random.default_rng(0).standard_normal((2, 21, 12), "f4")


def assert_same_with_gradients(ours, theirs, *arguments):
    def both(function):
        output, pull_back = jax.vjp(function, *arguments)
        return output, pull_back(np.random.default_rng(1).standard_normal(output.shape, "f4"))

    found, expected = (jax.jit(partial(both, function))() for function in (ours, theirs))
    jax.tree.map(partial(np.testing.assert_allclose, atol=1e-5, rtol=1e-4), found, expected)


@pytest.mark.parametrize(
    "options",
    [
        {"taps": 3},
        {"taps": 8, "dilation": 2},
        {"taps": 3, "stride": 2},
        {"taps": 4, "depthwise": True, "padding": (3, 0)},
        {"taps": 3, "depthwise": True, "dilation": 4, "stride": 2},
    ],
)
def test_every_form_of_convolution_is_flaxs(options):
    ours = Conv(12, **options)
    variables = ours.init(jax.random.key(0), X)
    padding = [ours.padding] if ours.padding != "centred" else [((ours.taps - 1) * ours.dilation // 2,) * 2]
    groups = 12 if ours.depthwise else 1
    flaxs = nn.Conv(12, ours.taps, ours.stride, padding, kernel_dilation=ours.dilation, feature_group_count=groups)
    assert_same_with_gradients(ours.apply, flaxs.apply, variables, X)


@pytest.mark.parametrize("over_time", [False, True])
def test_layer_norm_is_flaxs(over_time):
    variables = {"params": {"scale": X[0, 0], "bias": X[0, 1]}}
    flaxs = nn.LayerNorm(0.1, reduction_axes=(1, 2) if over_time else 2)
    assert_same_with_gradients(LayerNorm(0.1, over_time).apply, flaxs.apply, variables, X + 2)


@pytest.mark.parametrize("weights", [1, 4 * 21, 10**6])
def test_attention_in_blocks_is_attention_at_once(monkeypatch, weights):
    attention = Attention(heads=3)
    variables = attention.init(jax.random.key(0), X, X, False)

    def attend(variables, queries, memory, *, in_blocks):
        monkeypatch.setattr("jaxaad.nn.blocked_attention._WEIGHTS_IN_A_BLOCK", weights)
        monkeypatch.setattr("jaxaad.nn.attention.is_long", lambda *_: in_blocks)
        return attention.apply(variables, queries, memory, False)

    forms = [partial(attend, in_blocks=in_blocks) for in_blocks in (True, False)]
    assert_same_with_gradients(*forms, variables, 5 * X[:, :13], X)


def test_attention_is_flaxs():
    variables = Attention(heads=3).init(jax.random.key(0), X, X, False)
    ours = variables["params"]
    theirs = {
        name: {"kernel": ours[name]["kernel"].reshape(12, 3, 4), "bias": ours[name]["bias"].reshape(3, 4)}
        for name in ("query", "key", "value")
    } | {"out": ours["output"] | {"kernel": ours["output"]["kernel"].reshape(3, 4, 12)}}
    expected = nn.MultiHeadDotProductAttention(3).apply({"params": theirs}, X[:, :5], X)
    np.testing.assert_allclose(Attention(heads=3).apply(variables, X[:, :5], X, False), expected, atol=1e-5)


def test_dropout_masks_have_the_right_rate_and_are_independent():
    def kept(seed, **options):
        ones = np.ones((8, 500, 64), "f4")
        return np.asarray(Dropout(0.3, **options).apply({}, ones, True, rngs={"dropout": jax.random.key(seed)}))

    first, second = kept(0), kept(1)
    assert (first == 0).mean() == pytest.approx(0.3, abs=0.004)
    assert first.mean() == pytest.approx(1, abs=0.006)
    for other in (second, *(np.roll(first, 1, axis) for axis in range(3))):
        assert abs(np.corrcoef(first.ravel(), other.ravel())[0, 1]) < 0.008
    assert not np.ptp(kept(0, whole_features=True), axis=1).any()
    np.testing.assert_array_equal(Dropout(0.3).apply({}, X, False), X)


def test_position_code():
    np.testing.assert_allclose(position_code(3, 4)[0, 2], [np.sin(2), np.cos(2), np.sin(0.02), np.cos(0.02)], atol=1e-6)


def test_the_deformers_one_convolution_is_its_two_with_their_norms_limited():
    params = jax.tree.map(lambda x: 9 * np.asarray(x), _Stem(3, 5).init(jax.random.key(0), X)["params"])
    temporal = params["temporal"] * np.minimum(1, 2 / np.linalg.norm(params["temporal"], axis=0))
    spatial = params["spatial"] * np.minimum(1, 2 / np.linalg.norm(params["spatial"], axis=(0, 1)))
    maps = np.stack([correlate(X, taps[None, :, None], "same") for taps in temporal.T], axis=-1)
    expected = np.einsum("btcm,mco->bto", maps + params["temporal_bias"], spatial) + params["bias"]
    np.testing.assert_allclose(_Stem(3, 5).apply({"params": params}, X), expected, atol=1e-4)


@settings(max_examples=12)
@example(3, 53, 1, 1)
@given(st.sampled_from([3, 7, 8, 17, 32, 50]), st.integers(50, 130), st.integers(0, 60), st.integers(0, 60))
def test_a_tiled_filter_is_a_float64_loop(taps, length, before, after):
    rng = np.random.default_rng(0)
    x, kernel = rng.standard_normal((2, length, 3)), rng.standard_normal((taps, 3, 4))
    padded = np.pad(x, [(0, 0), (before, after), (0, 0)])
    expected = sum(padded[:, tap : padded.shape[1] - taps + 1 + tap] @ kernel[tap] for tap in range(taps))
    np.testing.assert_allclose(
        jax.jit(tiled_correlation, static_argnums=2)(x, kernel, (before, after)), expected, atol=1e-4
    )
