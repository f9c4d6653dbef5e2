"""Extraction from end to end, with a module whose right answer is known.

The talkers lie in different frequency bands, and one EEG channel says which is attended.
"""

import itertools
import sys
from functools import cache

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import butter, resample_poly, sosfilt

import jaxaad
from jaxaad import Corpus, InputError, Trial, metrics
from jaxaad.cli import main
from jaxaad.data.deferred import Sound, resampled
from jaxaad.data.spans import Spans
from jaxaad.evaluation import extraction_scores
from jaxaad.evaluation.extraction_scores import ExtractionScores
from jaxaad.models import Extractor, Training
from jaxaad.models.registry import _MODELS
from jaxaad.nn import framing
from jaxaad.preprocessing.pipeline import Preprocess
from jaxaad.preprocessing.trials import preprocess_corpus
from jaxaad.simulator.scenes import _tracks
from jaxaad.training.batches import Mixed
from jaxaad.training.crops import Cropper
from tests.recordings import voice
from tests.synthetic import study

RECIPE = Training(loss="si_sdr", window_s=1, batch_size=4, accumulate=2, learning_rate=0.1, epochs=2, clip_norm=1)


class Gate(nn.Module):
    listens: bool

    @nn.compact
    def __call__(self, eeg, *, mixture, train):
        spectra = framing.stft(mixture, 32, 16)
        cue = jnp.tanh(9 * (eeg[..., 0] * eeg[..., 1]).mean(axis=1)) if self.listens else jnp.ones(len(eeg))
        mask = nn.sigmoid(cue[:, None] * self.param("bands", nn.initializers.zeros, (1, 17)))
        # Any level and sign are as good to the loss.
        return -40 * framing.inverse_stft(spectra * mask[:, None, None], 32, 16, mixture.shape[1])


class Gated(Extractor):
    listens: bool = True
    training: Training = RECIPE

    def module(self, signals):
        return Gate(self.listens)


class CovarianceGate(nn.Module):
    """Passes the low or the high band, by a weighted sum of the EEG's covariances."""

    @nn.compact
    def __call__(self, eeg, *, mixture, train):
        weights = self.param("weights", nn.initializers.zeros, (1, eeg.shape[2], eeg.shape[2]))
        cue = jnp.sum(weights * jnp.einsum("btc,btd->bcd", eeg, eeg) / eeg.shape[1], axis=(1, 2))
        mask = nn.sigmoid(cue[:, None] * jnp.where(jnp.arange(17) < 6, 1, -1)[None])
        return framing.inverse_stft(framing.stft(mixture, 32, 16) * mask[:, None, None], 32, 16, mixture.shape[1])


class CovarianceGated(Extractor):
    training: Training = RECIPE.model_copy(update={"batch_size": 16, "accumulate": 1, "epochs": 3})

    def module(self, signals):
        return CovarianceGate()


def talkers(seed, seconds):
    bands = [butter(8, 1000, "low", fs=8000, output="sos"), butter(8, 2000, "high", fs=8000, output="sos")]
    audio = np.stack([sosfilt(band, voice(2 * seed + n, seconds, 8000)) for n, band in enumerate(bands)], axis=1)
    return 0.05 * audio / audio.std(axis=0)


def eeg_attending(talker, seconds):
    noise = np.random.default_rng(0).standard_normal(round(64 * seconds))
    return np.c_[noise, noise * (-1) ** talker]


def corpus_of(attended):
    return Corpus(
        Trial(
            subject=f"S{s}",
            trial=str(n),
            eeg=eeg_attending(k, 6),
            rate=64,
            audio=np.roll(talkers(n, 6), k, 1),
            audio_rate=8000,
        )
        for s, choices in enumerate(attended)
        for n, k in enumerate(choices)
    )


@pytest.fixture(scope="module", autouse=True)
def registered():
    with pytest.MonkeyPatch.context() as patch:
        gates = {"gate": Gated(), "deaf": Gated(listens=False), "covariance": CovarianceGated()}
        patch.setattr(_MODELS, "_entries", _MODELS._entries | gates)
        yield


@pytest.fixture(scope="module")
def decoder(registered, tmp_path_factory):
    path = tmp_path_factory.mktemp("extractor")
    jaxaad.fit(corpus_of([[0, 1, 0, 1, 0], [1, 0, 1, 0, 1]]), "gate", progress=False).save(path)
    return path


def test_a_run_scores_the_speech_and_its_control_and_plays_an_example(tmp_path):
    corpus = corpus_of([[0, 1, 0, 1, 0], [1, 0, 1, 0, 1]] * 2)
    results = jaxaad.cross_validate(
        corpus, ["gate", "ridge"], pooled=True, settings={"split.only": 1}, out=tmp_path, progress=False
    )
    scores = pd.read_csv(tmp_path / "subjects.csv").query("model == 'gate'").mean(numeric_only=True)
    assert min(scores["si_sdri_db"], scores["sdri_db"], -scores["si_sdri_swapped_db"]) > 10
    assert (scores["wrong_talker"], np.isnan(scores["r_attended"])) == (0, True)
    assert 0.5 < scores["stoi"] <= 1 < scores["pesq"] < 4.6
    # The gate's cue lasts through a trial, so it works as well with the EEG shifted in time.
    assert scores["si_sdri_shifted_db"] == pytest.approx(scores["si_sdri_db"], abs=0.1)
    assert ("to the speech does not steer gate" in repr(results), "of ridge is" in repr(results)) == (True, True)
    assert (tmp_path / "report.html").read_text().count("<audio") == 4


def test_the_control_exposes_a_network_that_picks_the_talker_from_memory():
    results = jaxaad.cross_validate(corpus_of([[0] * 5]), "deaf", settings={"split.only": 1}, progress=False)
    assert results.subjects["si_sdri_swapped_db"].item() == results.subjects["si_sdri_db"].item() > 10
    assert "The EEG does not steer deaf" in repr(results)


def two_scenes():
    """Four subjects hear each scene twice, attending either talker. The EEG is noise, mixed anew each time."""
    rng, scenes, trials = np.random.default_rng(0), [talkers(scene, 15) for scene in range(2)], []
    for subject, scene, attended in itertools.product(range(4), range(2), range(2)):
        audio, eeg = np.roll(scenes[scene], attended, 1), rng.standard_normal((960, 8)) @ rng.standard_normal((8, 8))
        envelopes = np.abs(audio).reshape(960, -1, 2).mean(axis=1) ** 0.6
        labels = {"subject": f"S{subject}", "trial": f"{scene}.{attended}"}
        trials.append(Trial(**labels, eeg=eeg, talkers=envelopes, rate=64, audio=audio, audio_rate=8000))
    return Corpus(trials)


def test_an_extractor_that_knows_trials_by_their_noise_gains_nothing_or_is_exposed(monkeypatch):
    monkeypatch.setattr(extraction_scores, "_established", lambda: lambda *_: {})
    default, in_blocks = (
        jaxaad.cross_validate(
            two_scenes(), "covariance", folds=folds, pooled=True, settings={"split.only": 1}, progress=False
        )
        for folds in (None, 5)
    )
    assert default.leaks == []
    assert default.subjects["wrong_talker"].mean() > 0.25
    assert in_blocks.subjects["si_sdri_db"].min() > 5
    assert [leak["kind"] for leak in in_blocks.leaks] == ["trial_fingerprint"]
    assert in_blocks.subjects["si_sdri_swapped_db"].mean() < 0
    assert "response to the speech does not steer covariance" in repr(in_blocks)
    assert "The EEG steers" not in repr(default)


@pytest.mark.parametrize(("rate", "ratio_db"), [(64, 0), (128, 6)])
def test_crops_hold_the_audio_of_their_eeg_at_the_chosen_ratio(rate, ratio_db):
    source = corpus_of([[0, 1]])
    corpus = preprocess_corpus(source, Preprocess(rate=rate, mixture={"ratio_db": ratio_db}), mixtures=True)
    crops = Cropper(corpus, Spans([(1, rate, 5 * rate)]), rate, frozenset(), hop=rate).random(
        np.random.default_rng(0), (30,)
    )
    seconds = crops.start / rate - 6
    assert set(seconds) == {1, 2, 3, 4}
    source_of_batches, staged = Mixed(corpus, RECIPE).alone(crops)
    batch = source_of_batches.gather(staged, rate, 0)
    expected = source[1].audio[round(8000 * seconds[7]) :][:8000] * [1, 10 ** (-ratio_db / 20)]
    np.testing.assert_allclose(batch.sources[7], expected, atol=1e-6)
    np.testing.assert_allclose(batch.mixture[7], expected.sum(axis=1), atol=1e-6)


def test_extraction_needs_audio():
    with pytest.raises(InputError, match=r"subject S1, trial 0: extraction needs the audio .* only envelopes"):
        jaxaad.cross_validate(study(), "gate")


@pytest.mark.parametrize(("seconds", "rate"), [(0.4, 8000), (7.3, 44_100), (45, 16_000)])
def test_any_length_and_rate_comes_out_at_the_talkers_level_without_seams(decoder, tmp_path, seconds, rate):
    audio = resample_poly(talkers(9, seconds), rate, 8000)
    # One talker on each side, so the mixture is half their sum.
    soundfile.write(tmp_path / "heard.wav", audio, rate, "FLOAT")
    np.save(tmp_path / "eeg.npy", eeg_attending(0, seconds))
    with pytest.raises(SystemExit, match="0"):
        main(f"extract {decoder} {tmp_path}/eeg.npy {tmp_path}/heard.wav --rate 64 --out {tmp_path}/out.wav".split())
    speech, written_rate = soundfile.read(tmp_path / "out.wav")
    assert (written_rate, len(speech)) == (rate, len(audio))
    target, size = audio[:, 0] / 2, rate // 10
    levels = [sound[: len(sound) // size * size].reshape(-1, size).std(axis=1) for sound in (speech, target)]
    loud = levels[1] > target.std()
    np.testing.assert_allclose(levels[0][loud], levels[1][loud], rtol=0.15)
    assert np.abs(speech - target).max() < 0.25 * np.abs(target).max()
    from_arrays = jaxaad.load_decoder(decoder).extract(eeg_attending(0, seconds), audio, rate=64, stimulus_rate=rate)
    np.testing.assert_allclose(from_arrays, speech, atol=1e-5)


def test_silence_loud_audio_and_bad_input(decoder, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("eeg.npy", eeg_attending(1, 3))

    def extract(audio, out, status=0, command="extract {} eeg.npy heard.wav"):
        soundfile.write("heard.wav", audio, 8000, "FLOAT")
        with pytest.raises(SystemExit, match=str(status)):
            main(f"{command.format(decoder)} --rate 64 --out {out}".split())
        return capsys.readouterr().err

    assert "silent throughout" in extract(np.zeros(24_000), "silent.wav")
    assert not soundfile.read("silent.wav")[0].any()
    assert "does not clip" in extract(100 * talkers(9, 3).sum(axis=1), "loud.wav")
    assert metrics.si_sdr(soundfile.read("loud.wav")[0], talkers(9, 3)[:, 1]) > 10
    assert "the EEG lasts 3.00 s" in extract(talkers(9, 9)[:, 0], "x.wav", 2)
    assert "overwrites nothing" in extract(np.zeros(24_000), "loud.wav", 2)
    assert ".wav or .flac" in extract(np.zeros(24_000), "x.mp3", 2)
    assert "Use `jaxaad extract`" in extract(np.zeros(24_000), "x.csv", 2, "decode {} eeg.npy")
    assert not list(tmp_path.glob("x*"))


def test_an_extractor_exports_its_window(decoder, tmp_path):
    jaxaad.load_decoder(decoder).export(tmp_path / "gate.hlo")
    exported, audio = (
        jax.export.deserialize(bytearray((tmp_path / "gate.hlo").read_bytes())),
        talkers(9, 1).astype("f4"),
    )
    assert metrics.si_sdr(exported.call(eeg_attending(1, 1).astype("f4"), audio.sum(axis=1)), audio[:, 1]) > 10


@given(
    st.sampled_from([(8000, 44_100), (44_100, 8000), (16_000, 8000), (8000, 7999)]),
    st.lists(st.floats(0, 1), max_size=3),
)
def test_stretches_of_resampled_audio_join_into_the_whole(rates, cuts):
    audio = np.random.default_rng(0).standard_normal(3001)
    sound = resampled(Sound.of_array(audio, rates[0]), rates[1])
    marks = sorted({0, sound.samples, *(round(cut * sound.samples) for cut in cuts)})
    joined = np.concatenate([sound.read(*pair) for pair in itertools.pairwise(marks)])
    np.testing.assert_allclose(joined, resample_poly(audio, rates[1], rates[0]), atol=1e-9)


@pytest.mark.parametrize(("length", "hop", "samples"), [(256, 128, 1000), (512, 125, 1301), (20, 10, 20)])
def test_the_fourier_transform_is_numpys_and_inverts(length, hop, samples):
    audio = np.random.default_rng(0).standard_normal((2, samples), "f4")
    spectra = framing.stft(audio, length, hop)
    frame = np.pad(audio[1], ((length - hop) // 2, length))[hop : hop + length]
    expected = np.fft.rfft(frame * np.sin(np.pi * (np.arange(length) + 0.5) / length), norm="ortho")
    np.testing.assert_allclose(spectra[1, 1, 0] + 1j * spectra[1, 1, 1], expected, atol=1e-4)
    np.testing.assert_allclose(framing.inverse_stft(spectra, length, hop, samples), audio, atol=1e-4)


@given(st.lists(st.integers(1, 30), min_size=1, max_size=12), st.integers(5, 40))
def test_no_utterance_is_heard_in_two_scenes(lengths, samples):
    tracks = _tracks([np.full(length, n + 1.0) for n, length in enumerate(lengths)], samples)
    used = [value for track in tracks for value in set(track)]
    assert len(used) == len(set(used))
    assert {len(track) for track in tracks} == ({samples} if sum(lengths) >= samples else set())


@pytest.mark.slow
def test_the_demo_runs_shrunk_and_its_envelope_branch_is_scored(tmp_path):
    small = {"model.neurospex-plus-small": {"eeg_blocks": 1, "stacks": 1, "blocks": 1, "width": 16, "inner": 16}}
    brief = {"training": {"epochs": 2, "steps_per_epoch": 30, "window_s": 2, "warmup_steps": 0, "learning_rate": 0.01}}
    corpus = jaxaad.simulate(subjects=2, trials=8, duration_s=5, snr_db=5)
    results = jaxaad.cross_validate(
        corpus, config="extraction-demo", settings=small | brief, out=tmp_path, progress=False
    )
    assert (results.subjects["r_attended"] > 0.3).all()
    assert (results.subjects["si_sdri_db"] > results.subjects["si_sdri_swapped_db"]).all()
    assert results.subjects["si_sdri_db"].mean() > results.subjects["si_sdri_shifted_db"].mean()


def test_a_pause_of_either_side_is_not_scored():
    sources, scores = np.random.default_rng(0).standard_normal((20 * 8000, 2)), ExtractionScores(8000)
    sources[:40_000, 0] = sources[-40_000:, 1] = 0
    scores.add("span", sources, sources @ [1, 0.1], None)
    assert scores.means(["span"])["si_sdri_db"] == pytest.approx(20, abs=0.2)


def test_without_pesq_the_other_scores_remain(monkeypatch, caplog, tmp_path):
    monkeypatch.setitem(sys.modules, "pesq", None)
    monkeypatch.setattr(extraction_scores, "_established", cache(extraction_scores._established.__wrapped__))
    corpus = corpus_of([[0, 1, 0, 1, 0], [1, 0, 1, 0, 1]] * 2)
    settings = {"split.only": 1}
    results = jaxaad.cross_validate(corpus, "gate", pooled=True, settings=settings, out=tmp_path, progress=False)
    assert results.subjects[["sdri_db", "stoi", "pesq"]].notna().all().tolist() == [True, True, False]
    assert caplog.text.count("PESQ is left empty") == 1
