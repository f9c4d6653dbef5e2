"""`jaxaad bench`."""

import jax
import numpy as np
import pandas as pd
import pytest

from jaxaad import models
from jaxaad.cli import main
from jaxaad.training import memory
from jaxaad.training.benchmark import costs, timings
from tests.training.test_training import Plain


def test_every_turn_of_nested_loops_is_counted():
    def repeated(function, times):
        return lambda x: jax.lax.scan(lambda y, _: (function(y), None), x, length=times)[0]

    program = jax.make_jaxpr(repeated(jax.jit(repeated(lambda x: x @ x, 3)), 5))(np.ones((32, 32), "f4"))
    assert costs.flops(program) == pytest.approx(15 * 2 * 32**3, rel=1e-3)


@pytest.fixture
def bench(own_registries, monkeypatch, tmp_path, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(timings, "_MOST_REPEATS", 2)
    monkeypatch.setattr(timings, "GROUP_SIZES", (2,))
    monkeypatch.setattr(timings, "SCAN_SIZE", (1, 4, 2, 2))
    for name in ("first", "second"):
        models.register(name, Plain(training=models.Training(window_s=1, batch_size=4)))

    def call(line, status=0):
        with pytest.raises(SystemExit, match=str(status)):
            main(["bench", *line.split()])
        return capsys.readouterr()[bool(status)]

    return call


@pytest.mark.slow
def test_the_table_has_steps_scans_and_folds(bench):
    printed = bench("--model first --only steps --only scans --only folds --out times.csv")
    table = pd.read_csv("times.csv")
    assert table["work"].tolist() == ["scan"] * 4 + ["folds"] * 2 + ["step"]
    assert (table["each_s"] > 0).all()
    assert table["note"][4] == "2 at once"
    assert all(f"{name} " in printed for name in table["name"])
    assert "exists" in bench("--model first --out times.csv", 2)


def test_estimates_are_those_of_a_filter_and_its_gradient_in_any_number_of_parts(bench):
    for parts in (1, 4):
        assert "estimates" in bench(f"--estimate --model first --set training.accumulate={parts} --out {parts}.csv")
        [row] = pd.read_csv(f"{parts}.csv").itertuples()
        assert row.parameters == 13 * 64
        assert row.estimated_gflop * 1e9 == pytest.approx(2 * 2 * 4 * 64 * 13 * 64, rel=0.1)
        assert 4 * 64 * 64 * 4 < row.estimated_gb * 1e9 < 1e6


def test_a_model_that_does_not_fit_gets_a_note_and_the_next_is_timed(bench, monkeypatch):
    monkeypatch.setattr(memory, "free_bytes", lambda: 1e8)
    bench("--model first --model second --set model.first.training.batch_size=100000 --out times.csv")
    table = pd.read_csv("times.csv")
    assert "training.accumulate" in table["note"][0]
    assert table["each_s"].isna().tolist() == [True, False]


def test_so_does_one_that_runs_out_of_memory(bench, monkeypatch):
    monkeypatch.setattr(timings, "RandomSteps", lambda *_: jax.numpy.ones(2**50).block_until_ready())
    assert bench("--model first --model second").count("Out of memory") == 2


@pytest.mark.parametrize(
    ("line", "message"),
    [("--model ridge", "no training step"), ("--model vlai", "vlaai"), ("--estimate --only scans", "Leave one")],
)
def test_bad_requests_are_explained(bench, line, message):
    assert message in bench(line, 2)
