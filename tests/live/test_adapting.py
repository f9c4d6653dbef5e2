import threading

import numpy as np
import pandas as pd
import pytest

import jaxaad
from jaxaad.cli import main
from jaxaad.decoders.adaptation.recordings import Unlabelled
from jaxaad.live import adapting
from jaxaad.live.session import Session
from jaxaad.live.sources import Chunk, InputStream
from tests.decoders.listeners import unlike_the_study
from tests.synthetic import study

HEARD = unlike_the_study(20, 60)


@pytest.fixture(scope="module")
def starts():
    corpus, settings = study(subjects=1, delay=8, noise=2), {"preprocess.causal": True}
    return {model: jaxaad.fit(corpus, model, settings=settings, progress=False) for model in ("ridge", "auto")}


@pytest.mark.parametrize("model", ["ridge", "auto"])
def test_a_stream_gets_better_as_it_adapts(starts, model, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    starts[model].save("decoder")
    np.savez("heard.npz", eeg=HEARD.eeg, a=HEARD.talkers[:, 0], b=HEARD.talkers[:, 1])
    command = "stream decoder heard.npz#eeg --rate 64 --at-once --adapt --out log.csv"
    with pytest.raises(SystemExit, match="2"):
        main(command.split())
    assert "two or more talkers" in capsys.readouterr().err
    with pytest.raises(SystemExit, match="0"):
        main(f"{command} --talker heard.npz#a --talker heard.npz#b".split())

    live, fixed = pd.read_csv("log.csv")["envelope"].to_numpy(), starts[model].predict(HEARD.eeg, rate=64)
    np.testing.assert_allclose(live[:1280], fixed[:1280], atol=1e-4)
    r_live, r_fixed = np.corrcoef([HEARD.attended[-1000:], live[-1000:], fixed[-1000:]])[0, 1:]
    assert r_live > r_fixed + 0.2
    assert pd.read_csv("log_events.csv")["event"].str.startswith("adapted").sum() == 2


def test_the_memory_is_bounded_fades_with_age_and_outlasts_a_silence():
    memory = adapting.FadingMemory(2)
    for age_s in range(7200, 0, -2):
        memory.add(Unlabelled(np.full((1, 1), age_s), np.zeros((1, 2)), np.ones(1, bool)))
    for _ in range(1000):
        memory.add(Unlabelled(np.zeros((1, 1)), np.zeros((1, 2)), np.zeros(1, bool)))
    ages_s = np.array([window.eeg.item() for window in memory.windows()])
    kept = np.histogram(ages_s, [1, 301, 601, 901, 1801, 7201])[0] / [150, 150, 150, 450, 2700]
    np.testing.assert_allclose(kept, [1, 1 - np.exp(-1), np.exp(-1) - np.exp(-2), 0.04, 0], atol=0.1)
    assert len(ages_s) < 350
    # No two windows that were apart have become neighbours.
    assert set(np.diff(ages_s)[(ages_s[1:] > 0) & (ages_s[:-1] > 0)]) == {-2}


def test_decisions_go_on_during_a_fit_and_after_one_that_fails(starts, monkeypatch):
    may_end, histories = threading.Event(), []

    def failing(history, memory_s):
        histories.append(history)
        assert may_end.wait(120)
        raise np.linalg.LinAlgError("singular")

    monkeypatch.setattr(adapting, "adapted", failing)
    runtime, inputs = starts["ridge"]._runtime, [InputStream("EEG", 64, 4), InputStream("speech", 64, 2)]
    adapter = adapting.Adapter(runtime, wait=False)
    session = Session(runtime, inputs, subject=None, switch_s=60, adapter=adapter)
    eeg = HEARD.eeg.copy()
    eeg[640:1280] = np.nan

    def take(second):
        rows = np.arange(64 * second, 64 * second + 64)
        return session.take(
            [Chunk(n, part[rows], rows / 64, second + 1) for n, part in enumerate([eeg, HEARD.talkers])]
        )

    assert sum(len(take(second).decisions) for second in range(40)) == 79
    may_end.set()
    adapter.close()
    update = take(40)
    assert (len(update.decisions), update.events[0][1].endswith("adapting failed: singular")) == (2, True)
    # Twenty usable seconds were waited for, and one window stands for the gap.
    [[recording]] = [history.recordings for history in histories]
    assert (recording.usable.sum() / 64, len(recording.usable) / 64) == (20, 22)
