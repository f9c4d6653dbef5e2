import mne
import numpy as np
import pytest
import soundfile

import jaxaad
from jaxaad.cli import main
from jaxaad.signal.envelopes import power_law_envelope

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("example")
    with pytest.raises(SystemExit, match=r"^0$"):
        main(["example", str(folder)])
    return folder


def test_the_study_loads_as_simulated_with_its_two_faults(folder):
    corpus = jaxaad.load(folder)
    assert str(corpus) == "6 simulated subjects, 30 trials, 25.0 min, 32 channels"
    assert [(trial.subject, trial.trial) for trial in corpus if trial.excluded_s] == [("S2", "1")]
    assert {trial.subject for trial in corpus if not np.ptp(trial.eeg, axis=0).all()} == {"S3"}


def test_the_new_recording_follows_the_left_talker_and_then_the_right(folder):
    """Read by MNE alone. A response peaks within 250 ms of the speech, so the trigger is in its place too."""
    raw = mne.io.read_raw_brainvision(folder / "new" / "S1.vhdr", verbose="error")
    assert list(raw.annotations.description) == ["Stimulus/S 21", "Stimulus/S 99"]
    start, stop = raw.time_as_index(raw.annotations.onset, use_rounding=True)
    eeg = raw.get_data(start=start, stop=stop, units="uV").T
    assert 5 < np.median(eeg.std(axis=0)) < 20
    audio = np.stack([soundfile.read(folder / "new" / f"{side}.wav")[0] for side in ("left", "right")], axis=1)
    envelopes = power_law_envelope(audio, 8000, 128)
    lagged = np.hstack([np.roll(eeg, -lag, axis=0) for lag in (12, 25)])
    for attended, half in enumerate(np.split(np.arange(len(eeg)), 2)):
        speech = (envelopes[half] - envelopes[half].mean(axis=0)) / envelopes[half].std(axis=0)
        explained = (lagged[half] @ np.linalg.lstsq(lagged[half], speech)[0]).var(axis=0)
        assert explained[attended] > 1.5 * explained[1 - attended]


def test_a_folder_in_use_is_left_alone(folder, capsys):
    with pytest.raises(SystemExit, match=r"^2$"):
        main(["example", str(folder)])
    assert "overwrites nothing" in capsys.readouterr().err


@pytest.mark.parametrize(("value", "simulated"), [("Yes", True), ("no", False), ("", False)])
def test_a_condition_labels_the_eeg_as_simulated(value, simulated):
    eeg, envelope = np.split(np.random.default_rng(0).random((128, 3)), [2], axis=1)
    corpus = jaxaad.Corpus.from_arrays([eeg], [envelope], rate=64, conditions={"simulated_eeg": [value]})
    assert corpus.simulated is simulated
