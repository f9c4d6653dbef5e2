"""Every form of every recurrence against a float64 loop, in value and in gradient."""

from functools import partial

import jax
import numpy as np
import pytest
from scipy.linalg import expm

from jaxaad.nn import S4, selective_scan
from jaxaad.nn.recurrent import GRU, LSTM
from jaxaad.nn.s4 import StateSpace, hippo


def assert_matches_loop(function, loop, inputs):
    """Gradients are compared with the loop's central differences, along a random direction for each input."""
    rng = np.random.default_rng(0)
    leaves, tree = jax.tree.flatten(jax.tree.map(lambda x: np.asarray(x, float), inputs))
    expected = loop(*tree.unflatten(leaves))
    weights = rng.standard_normal(expected.shape)

    def weighted(inputs):
        output = function(*inputs)
        return (output * weights).sum(), output

    gradients, output = jax.jit(jax.grad(weighted, has_aux=True))(inputs)
    np.testing.assert_allclose(output, expected, atol=2e-5 * np.abs(expected).max())
    for index, gradient in enumerate(jax.tree.leaves(gradients)):
        direction = rng.standard_normal(gradient.shape)
        ends = [
            loop(*tree.unflatten([*leaves[:index], leaves[index] + step * direction, *leaves[index + 1 :]]))
            for step in (1e-6, -1e-6)
        ]
        slope = np.sum((ends[0] - ends[1]) * weights) / 2e-6
        assert np.sum(gradient * direction) == pytest.approx(slope, abs=1e-3 * float(np.linalg.norm(gradient)))


def selective_loop(u, delta, A, B, C):
    y = np.zeros_like(u)
    for example in range(len(u)):
        state = np.zeros_like(A)
        for t in range(u.shape[1]):
            step = delta[example, t][:, None]
            state = np.exp(step * A) * state + step * np.outer(u[example, t], B[example, t])
            y[example, t] = state @ C[example, t]
    return y


def selective_inputs(length, batch=2, features=3, state=4):
    rng = np.random.default_rng(length)
    u, B, C = (rng.standard_normal((batch, length, size), "f4") for size in (features, state, state))
    return u, rng.uniform(0.01, 2, u.shape).astype("f4"), -rng.uniform(0.01, 9, (features, state)).astype("f4"), B, C


@pytest.mark.parametrize(("method", "length"), [("auto", 1), ("associative", 75), ("sequential", 75)])
def test_selective_scan(method, length):
    assert_matches_loop(partial(selective_scan, method=method), selective_loop, selective_inputs(length))


@pytest.mark.parametrize("method", ["associative", "sequential"])
def test_the_gradient_keeps_no_state_for_each_step(method):
    inputs = selective_inputs(2048, features=32, state=32)
    kept = jax.eval_shape(lambda *x: jax.vjp(partial(selective_scan, method=method), *x)[1], *inputs)
    assert sum(leaf.size for leaf in jax.tree.leaves(kept)) < inputs[0].size * 32 / 4


def test_the_form_is_chosen_by_platform():
    def loops(platform, **keywords):
        exported = jax.export.export(jax.jit(partial(selective_scan, **keywords)), platforms=[platform])
        return exported(*selective_inputs(64)).mlir_module().count("stablehlo.while")

    assert loops("cpu") == loops("cuda", method="sequential") == 2
    assert loops("cuda") == loops("tpu") == loops("cpu", method="associative") == 1


def test_wrong_shapes_are_named():
    u, delta, A, B, C = selective_inputs(5)
    with pytest.raises(ValueError, match=r"A \(4, 3\)"):
        selective_scan(u, delta, A.T, B, C)
    with pytest.raises(ValueError, match=r"B \(2, 4, 4\)"):
        selective_scan(u, delta, A, B[:, :4], C)


def s4_loop(params, u, hold):
    """The published definition: complex modes with their conjugates, and dense matrices."""

    def with_conjugates(parts):
        real, imaginary = np.split(parts, 2)
        return np.r_[real + 1j * imaginary, real - 1j * imaginary]

    y = params["D"] * u
    for feature in range(u.shape[2]):
        system = {name: value[feature] for name, value in params.items() if name != "D"}
        A = np.diag(with_conjugates(np.r_[-np.exp(system["ssm_log_damping"]), system["ssm_frequency"]]))
        if "ssm_P" in system:
            A -= np.outer(with_conjugates(system["ssm_P"]), with_conjugates(system["ssm_P"]).conj())
        step, B, identity = np.exp(system["ssm_log_step"]), with_conjugates(system["ssm_B"]), np.eye(len(A))
        if hold:
            A, B = expm(step * A), np.linalg.solve(A, (expm(step * A) - identity) @ B)
        else:
            A, B = (np.linalg.solve(identity - step * A / 2, x) for x in (identity + step * A / 2, step * B))
        for backward, C in enumerate(system["C"]):
            for lag in range(u.shape[1] - backward):
                tap = (with_conjugates(C).conj() @ np.linalg.matrix_power(A, lag) @ B).real
                if backward:
                    y[:, : -lag - 1, feature] += tap * u[:, lag + 1 :, feature]
                else:
                    y[:, lag:, feature] += tap * u[:, : u.shape[1] - lag, feature]
    return y


@pytest.mark.parametrize(
    ("method", "kind", "bidirectional", "hold"),
    [
        ("fft", "s4", True, False),
        ("associative", "s4", True, False),
        ("sequential", "s4", True, False),
        ("fft", "s4d-inv", False, False),
        ("fft", "s4d-lin", False, True),
    ],
)
def test_s4(method, kind, bidirectional, hold):
    layer = StateSpace(6, bidirectional, kind, hold, method)
    u = np.random.default_rng(0).standard_normal((2, 37, 2), "f4")
    params = jax.jit(layer.init)(jax.random.key(0), u)["params"] | {"ssm_log_step": np.log([[0.02], [0.3]], dtype="f4")}
    assert_matches_loop(lambda p, u: layer.apply({"params": p}, u), partial(s4_loop, hold=hold), (params, u))


def test_s4_starts_as_hippo_legs():
    eigenvalues, B, P = (np.r_[half, half.conj()] for half in hippo(8))
    np.testing.assert_allclose(eigenvalues[:4], -0.5 - 1j * np.array([19.85741, 5.35421, 1.95779, 0.42749]), atol=1e-5)
    root = np.sqrt(2 * np.arange(8) + 1)
    legs = -np.tril(np.outer(root, root), -1) - np.diag(np.arange(8) + 1)
    # The response from B to B is the same in every basis.
    ours = B.conj() @ expm(0.3 * (np.diag(eigenvalues) - np.outer(P, P.conj()))) @ B
    assert ours == pytest.approx(root @ expm(0.3 * legs) @ root)


def test_s4_is_accurate_at_its_published_size():
    u = np.random.default_rng(0).standard_normal((1, 320, 2), "f4")
    variables = jax.jit(S4(state=128, bidirectional=True).init)(jax.random.key(0), u)
    fft, stepped = (
        jax.jit(S4(state=128, bidirectional=True, method=m).apply)(variables, u) for m in ("fft", "sequential")
    )
    np.testing.assert_allclose(fft, stepped, atol=1e-4)


def sigmoid(x):
    return 1 / (1 + np.exp(-x))


def recurrent_loop(params, x, gates):
    outputs, output, cell = [], np.zeros((len(x), 3)), 0
    for frame in x.swapaxes(0, 1):
        given = np.split(frame @ params["input_kernel"] + params["input_bias"][0], gates, axis=1)
        recurrent = np.split(output @ params["state_kernel"] + params["state_bias"], gates, axis=1)
        first, second = sigmoid(given[0] + recurrent[0]), sigmoid(given[1] + recurrent[1])
        if gates == 3:
            output = (1 - second) * np.tanh(given[2] + first * recurrent[2]) + second * output
        else:
            cell = second * cell + first * np.tanh(given[2] + recurrent[2])
            output = sigmoid(given[3] + recurrent[3]) * np.tanh(cell)
        outputs.append(output)
    return np.stack(outputs, axis=1)


@pytest.mark.parametrize(("layer", "gates"), [(GRU(3), 3), (LSTM(3), 4)])
def test_recurrent_layers(layer, gates):
    x = np.random.default_rng(0).standard_normal((2, 9, 4), "f4")
    params = jax.jit(layer.init)(jax.random.key(0), x)["params"]
    assert_matches_loop(lambda p, x: layer.apply({"params": p}, x), partial(recurrent_loop, gates=gates), (params, x))
