import numpy as np
import pytest
import soundfile
from gammatone import filters as slaney
from scipy.signal import resample_poly

import jaxaad
from jaxaad import Corpus, InputError, Trial
from jaxaad.data.deferred import Sound
from jaxaad.data.montages import montage, positions
from jaxaad.preprocessing.eeg import Electrodes, preprocess_eeg
from jaxaad.preprocessing.envelope import Envelope
from jaxaad.preprocessing.pipeline import PRESETS, Preprocess
from jaxaad.preprocessing.trials import preprocess_corpus
from jaxaad.signal import envelopes
from jaxaad.signal.filters import band_pass
from tests.recordings import voice, write_bdf

NAMES = list(montage("biosemi64"))
PLACES = positions(NAMES) / 0.095
RATE = 128


def patch(name, width):
    return np.exp(-0.5 * np.sum((PLACES - PLACES[NAMES.index(name)]) ** 2, axis=1) / width**2)


@pytest.fixture(scope="module")
def brain():
    """Smooth over the scalp and falling with frequency, with a little sensor noise."""
    rng = np.random.default_rng(0)
    sources = band_pass(rng.laplace(size=(60 * RATE, 20)), RATE, 1, 12, order=1)
    mixing = np.array([patch(name, 0.7) * rng.choice([-1, 1]) for name in rng.choice(NAMES, 20, replace=False)])
    return 10 * sources @ mixing + 0.2 * rng.standard_normal((60 * RATE, 64))


@pytest.fixture(scope="module")
def blinks():
    onsets = np.zeros(60 * RATE)
    onsets[np.random.default_rng(1).choice(np.arange(1, 59) * RATE, 12, replace=False)] = 150
    return np.convolve(onsets, np.hanning(40), "same")


def cleaned(eeg, names=NAMES, external=None, **steps):
    return preprocess_eeg(
        Electrodes(eeg, names, external or {}, RATE), Preprocess(rate=RATE, standardise=False, **steps)
    )[:2]


def error(found, truth):
    return (found - truth).std(axis=0).max() / truth.std()


def test_the_band_pass_keeps_its_band_in_phase_and_removes_the_rest():
    waves = np.sin(2 * np.pi * np.outer(np.arange(30 * RATE) / RATE, [0.1, 4, 30]))
    np.testing.assert_allclose(
        cleaned(waves + 5000, None, band_hz=(1, 9))[0][256:-256], (waves * [0, 1, 0])[256:-256], atol=0.01
    )


def test_bad_channels_are_found_and_interpolated_but_blinking_ones_are_not(brain, blinks):
    truth, rng = brain + np.outer(blinks, patch("Fpz", 0.3)), np.random.default_rng(2)
    eeg = truth.copy()
    eeg[:, NAMES.index("C3")], eeg[:, NAMES.index("Pz")] = 7, 300 * rng.standard_normal(len(eeg))
    eeg[:, NAMES.index("C4")] = brain.std() * rng.standard_normal(len(eeg))
    repaired, notes = cleaned(eeg, bad_channels="interpolate")
    assert notes == ["interpolated: C3, Pz, C4"]
    assert error(repaired, truth) < 0.1
    unnamed, notes = cleaned(eeg, None, bad_channels="interpolate")
    assert "set to zero: column 12, column 30, column 49" in notes[0]
    assert not unnamed[:, 30].any()


def test_an_external_reference_does_not_put_back_what_cleaning_removed(brain, blinks):
    eeg, external = brain + np.outer(blinks, patch("Fpz", 0.8)), {"VEOG": blinks, "M1": 0.3 * blinks}
    found, _ = cleaned(eeg, external=external, eog_regression=True, reference="M1")
    assert max(abs(np.corrcoef(channel, blinks)[0, 1]) for channel in found.T) < 1e-3


def test_references(brain):
    np.testing.assert_allclose(cleaned(brain, reference="average")[0], brain - brain.mean(axis=1)[:, None], atol=1e-4)
    mastoid = np.sin(np.arange(len(brain)))
    expected = brain - (brain[:, 47] + mastoid)[:, None] / 2
    np.testing.assert_allclose(
        cleaned(brain, external={"EXG1": mastoid}, reference=["cz", "EXG1"])[0], expected, atol=1e-4
    )
    with pytest.raises(InputError, match=r"lacks channels that preprocess\.reference has: M1"):
        cleaned(brain, reference="M1")


@pytest.mark.parametrize(
    ("steps", "has_eog"),
    [({"eog_regression": True}, True), ({"ica": True}, True), ({"ica": True}, False), ({"wiener": True}, False)],
)
def test_blinks_are_removed_and_the_brain_is_kept(brain, blinks, steps, has_eog):
    eeg = brain + np.outer(blinks, patch("Fpz", 0.3))
    result, _ = cleaned(eeg, external={"VEOG": blinks, "EXG1": brain[:, 0]} if has_eog else {}, **steps)
    assert error(eeg, brain) > 1.5
    assert error(result, brain) < 0.3


def test_a_dead_channel_stays_zero_through_cleaning(brain, blinks):
    eeg = (brain + np.outer(blinks, patch("Fpz", 0.3)))[:, :16]
    eeg[:, 5] = 3
    steps = Preprocess(rate=RATE, wiener=True, ica=True, reference="average")
    assert not preprocess_eeg(Electrodes(eeg, NAMES[:16], {}, RATE), steps)[0][:, 5].any()


def test_ica_removes_a_muscle(brain):
    rng = np.random.default_rng(3)
    bursts = band_pass(rng.standard_normal(len(brain)), RATE, 20, 0) * np.repeat(rng.random(60) < 0.3, RATE)
    result, notes = cleaned(brain + 60 * np.outer(bursts, patch("T7", 0.2)), ica=True)
    assert error(result, brain) < 0.2
    assert "1 muscle" in notes[0]


@pytest.mark.parametrize("unit", [1, 1e-6])
def test_excursions_are_bridged_in_either_unit(brain, unit):
    eeg = brain.copy()
    eeg[100:103, 5] = 900
    assert np.abs(cleaned(unit * eeg, excursion_uv=500)[0] / unit - brain).max() < 20


def test_erb_spacing():
    np.testing.assert_allclose(
        np.diff(21.4 * np.log10(1 + 0.00437 * envelopes.erb_spaced(50, 5000, 17))), 1.7027, atol=1e-3
    )


def by_slaney(audio, rate, bands):
    bank = slaney.make_erb_filters(rate, envelopes.erb_spaced(50, 5000, bands))
    return resample_poly(np.sum(np.abs(slaney.erb_filterbank(audio, bank)) ** 0.6, axis=0), 64, rate)


@pytest.mark.parametrize(("rate", "bands"), [(44_100, 17), (16_000, 28)])
def test_the_gammatone_envelope_is_that_of_slaneys_filters_on_real_speech(real_data, rate, bands):
    for path in sorted((real_data / "speech").glob("*/*-0001.flac"))[::3]:
        audio = resample_poly(soundfile.read(path)[0], rate, 16_000)
        ours = Envelope(bands=bands).of(Sound.of_array(audio, rate), 64)
        assert np.corrcoef(ours, by_slaney(audio, rate, bands))[0, 1] > 0.999


def test_blocks_join_without_a_trace():
    audio = voice(0, 41)
    ours, theirs = Envelope().of(Sound.of_array(audio, 16_000), 64), by_slaney(audio, 16_000, 17)
    np.testing.assert_allclose(ours / ours.mean(), theirs / theirs.mean(), atol=0.06)


def test_a_tone_lights_its_own_mel_band():
    tone = np.sin(2 * np.pi * 1000 * np.arange(16_000) / 16_000)
    centres = 700 * (10 ** (np.linspace(*(2595 * np.log10(1 + np.array([50, 5000]) / 700)), 12)[1:-1] / 2595) - 1)
    assert envelopes.mel_bands(tone, 16_000, 64, 50, 5000, 10, 1)[32].argmax() == np.abs(centres - 1000).argmin()


@pytest.fixture(scope="module")
def clicks(tmp_path_factory):
    """Clicks in a WAV file, and in a BDF file whose clock runs 500 parts in a million fast."""
    folder, times, true_rate = tmp_path_factory.mktemp("clicks"), np.array([2.5, 20, 77.25]), 512 * 1.0005
    audio = np.zeros(80 * 44_100)
    audio[np.round(times * 44_100).astype(int)] = 0.9
    soundfile.write(folder / "clicks.wav", audio, 44_100)
    eeg = 0.02 * np.random.default_rng(0).standard_normal((90 * 512, 4))
    eeg[1000 + np.round(times * true_rate).astype(int)] += [90, -50, 20, 0]
    write_bdf(folder / "s.bdf", eeg, 512, ["Cz", "Pz", "Oz", "C3"], {1000: 1, 1000 + round(80 * true_rate): 2})
    (folder / "trials.csv").write_text("subject,trial,eeg,attended,trigger,end_trigger\nS1,1,s.bdf,clicks.wav,1,2")
    return jaxaad.load(folder), times


def peak_errors(clicks, settings):
    """In samples, for the EEG and for the envelope."""
    [trial], expected = preprocess_corpus(clicks[0], settings), np.round(clicks[1] * settings.rate).astype(int)
    return np.array(
        [[np.abs(x[at - 8 : at + 9, 0]).argmax() - 8 for at in expected] for x in (trial.eeg, trial.talkers)]
    )


@pytest.mark.parametrize(
    "steps",
    [
        *(steps | {"wiener": False, "ica": False, "bad_channels": "keep"} for steps in PRESETS.values()),
        *({"envelope": {"kind": kind}} for kind in ("hilbert", "onsets", "mel")),
        {"rate": 62.5},
    ],
)
def test_a_click_stays_aligned_through_the_whole_chain(clicks, steps):
    """The steps that remove artefacts would remove the click. They move nothing in time, as their tests show."""
    errors = peak_errors(clicks, Preprocess.model_validate(steps))
    assert np.abs([*errors, errors[0] - errors[1]]).max() <= 1


def test_without_drift_correction_it_does_not(clicks):
    assert peak_errors(clicks, Preprocess(rate=128, correct_drift=False))[0, -1] == 5


def test_results_are_cached_by_content_and_settings(brain, tmp_path, monkeypatch):
    monkeypatch.setenv("JAXAAD_CACHE", str(tmp_path))
    calls = []
    monkeypatch.setattr(
        "jaxaad.preprocessing.trials.preprocess_eeg", lambda *given: calls.append(1) or preprocess_eeg(*given)
    )

    def prepared(eeg, label="a", high_hz=9):
        trial = Trial(subject=label, trial="1", eeg=eeg[:256], rate=RATE, audio=voice(0, 2), audio_rate=16_000)
        return preprocess_corpus(Corpus([trial]), Preprocess(band_hz=(1, high_hz)))[0].eeg

    first = prepared(brain)
    np.testing.assert_array_equal(prepared(brain.copy(), "b"), first)
    assert len(calls) == 1
    assert not np.array_equal(prepared(brain, high_hz=8), prepared(-brain))
    assert (len(calls), len(list(tmp_path.rglob("*.npy")))) == (3, 4)
    for path in tmp_path.rglob("*.npy"):
        path.write_bytes(path.read_bytes()[:200])
    np.testing.assert_array_equal(prepared(brain), first)
