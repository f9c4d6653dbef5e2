import dataclasses
import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from scipy.signal import resample_poly

import jaxaad
from jaxaad import Corpus, InputError
from tests.synthetic import TINY_NETWORK, listening, story, study

NAMES = ["Fz", "Cz", "Pz", "Oz"]
NEW = listening([[story(99, 21)]], seed=5)[0]


@pytest.fixture(scope="module")
def decoders():
    corpus = Corpus(dataclasses.replace(trial, channels=NAMES) for trial in study())
    return {
        "ridge": jaxaad.fit(corpus, progress=False),
        "network": jaxaad.fit(corpus, "vlaai-small", settings=TINY_NETWORK, progress=False),
    }


@pytest.fixture
def saved(decoders, tmp_path):
    decoders["ridge"].save(tmp_path / "decoder")
    return tmp_path / "decoder"


@pytest.mark.parametrize("kind", ["ridge", "network"])
def test_a_decoder_predicts_the_same_after_saving_moving_and_loading(decoders, kind, tmp_path):
    before = decoders[kind].predict(NEW.eeg, rate=64)
    assert np.corrcoef(before, NEW.talkers[:, 0])[0, 1] > 0.7
    decoders[kind].save(tmp_path / "first")
    loaded = jaxaad.load_decoder((tmp_path / "first").rename(tmp_path / "second"))
    np.testing.assert_array_equal(loaded.predict(NEW.eeg, rate=64), before)
    assert (loaded.channels, loaded.rate, loaded.simulated) == (tuple(NAMES), 64, False)


@pytest.mark.slow
def test_a_decoder_travels_between_device_layouts(decoders, saved, tmp_path):
    script = f"""
import jax, jaxaad, numpy as np
decoder = jaxaad.load_decoder({str(saved)!r})
mesh = jax.sharding.Mesh(np.array(jax.devices()), ("all",))
assert mesh.size == 3
decoder._runtime.variables = jax.device_put(decoder.variables, jax.NamedSharding(mesh, jax.P()))
decoder.save({str(tmp_path / "from three")!r})
"""
    subprocess.run([sys.executable, "-c", script], check=True, env=os.environ | {"JAX_NUM_CPU_DEVICES": "3"})
    loaded = jaxaad.load_decoder(tmp_path / "from three")
    np.testing.assert_array_equal(loaded.predict(NEW.eeg, rate=64), decoders["ridge"].predict(NEW.eeg, rate=64))


def test_channels_are_matched_by_name(decoders):
    shuffled = np.c_[NEW.eeg[:, ::-1], np.arange(len(NEW.eeg))]
    by_name = decoders["ridge"].predict(shuffled, rate=64, channels=np.array(["OZ", "pz", "Cz", "Fz", "EOG"]))
    np.testing.assert_allclose(by_name, decoders["ridge"].predict(NEW.eeg, rate=64), atol=1e-6)


def test_new_eeg_is_prepared_as_the_training_data_was(decoders):
    in_volts_at_256_hz = 1e-6 * resample_poly(NEW.eeg, 4, 1) + 1e-3
    prediction = decoders["ridge"].predict(in_volts_at_256_hz, rate=256)
    np.testing.assert_allclose(prediction, decoders["ridge"].predict(NEW.eeg, rate=64), atol=0.15)


@pytest.mark.parametrize(
    ("eeg", "keywords", "message"),
    [
        (NEW.eeg[:, :3], {}, "has 3 channels, but the decoder was trained on 4"),
        (NEW.eeg, {"channels": ["Fz", "Cz", "Pz", "T7"]}, "lacks channels that the decoder has: Oz"),
        (NEW.eeg * np.nan, {}, r"no EEG is left to decode.*21\.0 s missing"),
        (NEW.eeg, {"subject": "S9"}, "does not know the subject 'S9'. It knows S1, S2"),
    ],
)
def test_bad_eeg(decoders, eeg, keywords, message):
    with pytest.raises(InputError, match=message):
        decoders["ridge"].predict(eeg, rate=64, **keywords)


def test_saving_overwrites_nothing(decoders, saved):
    with pytest.raises(InputError, match="overwrites nothing"):
        decoders["network"].save(saved)
    assert jaxaad.load_decoder(saved).model == "ridge"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format_version": 99}, "format_version 99.*Upgrade"),
        ({"preset": "mine"}, "Unknown model 'mine'"),
        ({"n_channels": 5}, "do not fit"),
    ],
)
def test_a_description_that_cannot_be_followed(saved, changes, message):
    file = saved / "decoder.json"
    file.write_text(json.dumps(json.loads(file.read_text()) | changes))
    with pytest.raises(InputError, match=message):
        jaxaad.load_decoder(saved)


def test_a_damaged_decoder(saved):
    shutil.rmtree(saved / "weights")
    with pytest.raises(InputError, match="weights is missing or damaged"):
        jaxaad.load_decoder(saved)
    (saved / "decoder.json").write_text("{")
    with pytest.raises(InputError, match=r"decoder\.json is damaged"):
        jaxaad.load_decoder(saved)


def test_a_decoder_knows_the_names_that_it_was_trained_on_and_calibrates_with_two_folds():
    names = ["EEG Fz", "EEG Cz", "EXG1", "A1"]
    corpus = Corpus(dataclasses.replace(trial, channels=names) for trial in study())
    decoder = jaxaad.fit(corpus, settings={"split.folds": 2}, progress=False)
    by_name = decoder.predict(NEW.eeg[:, ::-1], rate=64, channels=names[::-1])
    np.testing.assert_allclose(by_name, decoder.predict(NEW.eeg, rate=64), atol=1e-5)
    assert decoder.track(NEW.eeg, np.c_[NEW.talkers, story(98, 21)], rate=64)["p_1"].iloc[-1] > 0.9


def test_a_decoder_interpolates_a_channel_that_a_recording_lacks_if_it_was_trained_to():
    names = ["Fz", "Cz", "Pz", "Oz", "C3", "C4"]
    corpus = Corpus(dataclasses.replace(trial, channels=names) for trial in study(subjects=1, channels=6))
    decoder = jaxaad.fit(corpus, settings={"preprocess.missing_channels": "interpolate"}, progress=False)
    prediction = decoder.predict(corpus[0].eeg[:, :5], rate=64, channels=names[:5])
    assert np.corrcoef(prediction, corpus[0].talkers[:, 0])[0, 1] > 0.7
    with pytest.raises(InputError, match="lacks channels that the decoder has"):
        decoder.predict(corpus[0].eeg[:, :2], rate=64, channels=names[:2])
