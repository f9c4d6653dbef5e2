import numpy as np
import pytest
import soundfile
from scipy.signal import welch

import jaxaad
from jaxaad import InputError, simulate
from jaxaad.signal.envelopes import power_law_envelope

SMALL = {"subjects": 2, "trials": 2, "duration_s": 20}


def test_a_seed_fixes_the_study_and_more_subjects_leave_the_first_alone():
    corpus = simulate(**SMALL)
    assert corpus.simulated
    assert (corpus.channels[0], corpus.channels[47], len(corpus.channels)) == ("Fp1", "Cz", 64)
    np.testing.assert_array_equal(simulate(**SMALL | {"subjects": 3})[3].eeg, corpus[3].eeg)
    assert simulate(**SMALL, seed=1).fingerprint() != corpus.fingerprint()


def test_the_noise_has_the_marks_of_eeg():
    trial = simulate(subjects=1, trials=1, duration_s=120)[0]
    column = {name: trial.eeg[:, index] for index, name in enumerate(trial.channels)}

    def power(name, low, high):
        hertz, density = welch(column[name], 64, nperseg=128)
        return density[(hertz >= low) & (hertz <= high)].max()

    assert power("C3", 2, 3) > 4 * power("C3", 20, 30)
    assert power("POz", 8, 12) > 3 * power("POz", 5, 6)
    assert column["Fpz"].max() > 6 * column["Cz"].std()
    assert np.corrcoef(column["C3"], column["C1"])[0, 1] > 0.5
    assert np.abs(trial.eeg.mean(axis=1)).max() < 1e-3


def test_listeners_differ_and_follow_the_attended_talker_more():
    responses = []
    for trial in simulate(subjects=2, trials=1, duration_s=60, talkers=3, snr_db=40):
        lagged = np.stack([np.roll(trial.talkers - trial.talkers.mean(0), lag, axis=0) for lag in range(26)], axis=2)
        kernels = np.linalg.lstsq(lagged.reshape(len(lagged), -1), trial.eeg)[0].reshape(3, -1)
        np.testing.assert_allclose(kernels[1:] @ kernels[0] / (kernels[0] @ kernels[0]), 0.3, atol=0.08)
        responses.append(kernels[0])
    assert 0.3 < np.corrcoef(responses)[0, 1] < 0.98


def test_envelopes_and_audio_follow_attention_through_its_switches():
    steady, switching = (simulate(**SMALL, switch_every_s=every)[0] for every in (0, 6))
    first, second = (round(64 * time) for time in switching.switches_s[:2])
    np.testing.assert_array_equal(switching.talkers[:first], steady.talkers[:first])
    np.testing.assert_array_equal(switching.talkers[first:second], steady.talkers[first:second, ::-1])
    from_audio = power_law_envelope(switching.audio, switching.audio_rate, 64)
    assert np.corrcoef(from_audio[:, 0], switching.talkers[:, 0])[0, 1] > 0.99


def test_a_folder_of_speech_is_played_again_with_attention_swapped_when_it_runs_out(tmp_path):
    for name, hertz in [("low", 300), ("high", 1200)]:
        (tmp_path / name).mkdir()
        time = np.arange(3 * 22_050) / 22_050
        soundfile.write(tmp_path / name / "a.wav", np.sin(2 * np.pi * hertz * time) * np.sin(time) / 2, 22_050)
    first, second = simulate(subjects=1, trials=2, duration_s=2, speech=tmp_path)
    assert sorted(np.abs(np.fft.rfft(first.audio, axis=0)).argmax(axis=0) / 2) == [300, 1200]
    np.testing.assert_array_equal(first.audio, second.audio[:, ::-1])
    with pytest.raises(InputError, match=r"2 speakers with 60 s .* Lower simulator.duration_s"):
        simulate(speech=tmp_path)


def test_an_unknown_setting_is_refused():
    with pytest.raises(InputError, match=r"simulator\.snr = 3\. Did you mean 'snr_db'"):
        simulate(snr=3)


@pytest.mark.slow
def test_ridge_scores_about_what_it_scores_on_people():
    table = jaxaad.cross_validate(jaxaad.load("simulated"), progress=False).table().iloc[0]
    assert table["accuracy_1s"] == pytest.approx(0.58, abs=0.02)
    assert table["accuracy_10s"] == pytest.approx(0.73, abs=0.04)
    assert table["accuracy_60s"] == pytest.approx(0.90, abs=0.06)
