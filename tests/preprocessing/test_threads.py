import dataclasses
import threading
import time

import numpy as np
import pytest

from jaxaad import Corpus, InputError
from jaxaad.data.deferred import Deferred, digest_of
from jaxaad.preprocessing import trials
from jaxaad.preprocessing.pipeline import Preprocess
from tests.synthetic import study


@pytest.mark.parametrize("steps", [{}, {"band_hz": (1, 8), "rate": 32}, {"causal": True}])
def test_trials_in_threads_are_read_in_turn_and_equal_each_trial_alone(steps, tmp_path, monkeypatch):
    source, reading, threads = study(subjects=1, trials=6), threading.Lock(), set()

    def deferred(eeg):
        def read(start, stop):
            assert reading.acquire(blocking=False)
            threads.add(threading.get_ident())
            time.sleep(0.02)
            reading.release()
            return eeg[start:stop]

        return Deferred(eeg.shape, read, digest_of(eeg))

    on_disk = Corpus(dataclasses.replace(trial, eeg=deferred(trial.eeg)) for trial in source)
    monkeypatch.setenv("JAXAAD_CACHE", str(tmp_path / "together"))
    together = trials.preprocess_corpus(on_disk, Preprocess(**steps), progress=False)
    assert len(threads) > 1
    monkeypatch.setenv("JAXAAD_CACHE", str(tmp_path / "alone"))
    for found, trial in zip(together, source, strict=True):
        [alone] = trials.preprocess_corpus(Corpus([trial]), Preprocess(**steps), progress=False)
        np.testing.assert_array_equal(np.asarray(found.eeg), alone.eeg)


def test_an_error_in_a_thread_names_the_first_trial_that_has_it():
    source = list(study(subjects=1, trials=5))
    slow = [dataclasses.replace(trial, eeg=trial.eeg[::4], rate=16, stimulus_rate=64) for trial in source[2:]]
    with pytest.raises(InputError, match=f"^{source[2].place}: preprocess.band_hz"):
        trials.preprocess_corpus(Corpus(source[:2] + slow), Preprocess(band_hz=(10, 20)), progress=False)
