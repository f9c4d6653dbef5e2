import subprocess
import sys
from functools import cache

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxaad
from jaxaad import InputError, models
from jaxaad.decoders.decoder import Decoder
from jaxaad.decoders.runtime import DecoderRuntime
from jaxaad.decoders.storage import Description
from jaxaad.decoders.stream_step import Stepper
from jaxaad.models import Extractor
from jaxaad.preprocessing.pipeline import Preprocess
from tests.models.test_contract import LINEAR, RUN, SIGNALS, random_variables
from tests.synthetic import listening, story, study

QUICK = [*LINEAR, "mamba-small"]
STREAMING = [name for name in RUN if "oracle" not in name and not isinstance(models.get(name), Extractor)]
EVERY = [name if name in QUICK else pytest.param(name, marks=pytest.mark.slow) for name in STREAMING]
RATE = 100
EEG = (50 + np.random.default_rng(0).standard_normal((900, SIGNALS.channels))).astype("f4")


@cache
def untrained(name, causal=True):
    model, subjects = models.get(name), ("a", "b", "c")
    description = Description(
        model=name,
        preset=name,
        settings=model.model_dump(mode="json"),
        loss="pcc",
        preprocess=Preprocess(causal=causal, band_hz=(1, 20), reference="average"),
        n_channels=SIGNALS.channels,
        channels=None,
        subjects=subjects,
        trained_subjects=subjects,
        simulated=True,
        data_fingerprint="",
        validation={},
        n_bands=0,
        calibration={"odds": 1},
    )
    return Decoder(DecoderRuntime(description, random_variables(model, 0)))


@pytest.mark.parametrize("name", EVERY)
@settings(max_examples=6)
@given(length=st.sampled_from([900, 431, 20]), cuts=st.lists(st.integers(0, 900), max_size=8))
def test_any_chunks_give_the_offline_prediction_as_early_as_promised(name, length, cuts):
    decoder, eeg = untrained(name), EEG[:length]
    stream, pieces, pushed = decoder.stream(rate=RATE, subject="b"), [], 0
    compiled, shapes = Stepper.step._cache_size(), jax.tree.map(np.shape, stream.state)
    for chunk in np.split(eeg, sorted(cuts)):
        pieces.append(stream.push(chunk))
        pushed += len(chunk)
        assert sum(map(len, pieces)) == pytest.approx(max(pushed / RATE - stream.latency_s, 0) * 64, abs=1)
    early, offline = np.concatenate(pieces), decoder.predict(eeg, rate=RATE, subject="b")
    np.testing.assert_allclose(np.r_[early, stream.flush()], offline, atol=1e-4)
    assert (Stepper.step._cache_size(), jax.tree.map(np.shape, stream.state)) == (compiled, shapes)

    # Whatever comes later, offline or live, what was returned stands.
    later = decoder.predict(np.r_[eeg, 1e3 * EEG[:300]], rate=RATE, subject="b")
    np.testing.assert_allclose(later[: len(early)], early, atol=1e-4)


def test_step_is_pure_and_starts_from_zeros():
    stream = untrained("mamba-small").stream(rate=64)
    stream.push(EEG[:50])
    first, second = (stream.step(stream.state, EEG[:8], np.int32(8)) for _ in range(2))
    jax.tree.map(np.testing.assert_array_equal, first, second)
    assert not any(leaf.any() for leaf in jax.tree.leaves(untrained("mamba-small").stream(rate=64).state))
    assert stream.latency_s == 13 / 64


def test_a_stream_recovers_from_nan_and_picks_its_channels_by_name():
    corpus = listening([[story(n, 20)] for n in range(5)], channels=4)
    corpus = jaxaad.Corpus.from_arrays(
        [t.eeg for t in corpus], [t.talkers for t in corpus], rate=64, channels=list("wxyz")
    )
    decoder, new = (
        jaxaad.fit(corpus, settings={"preprocess.causal": True}, progress=False),
        listening([[story(9, 30)]])[0],
    )
    eeg = np.c_[np.arange(len(new.eeg)), new.eeg[:, ::-1]]
    eeg[300:900] = np.nan
    envelope = decoder.stream(rate=64, channels=["Status", *"zyxw"]).push(eeg)
    assert np.isfinite(envelope).all()
    np.testing.assert_allclose(envelope[920:], decoder.predict(new.eeg, rate=64)[920:-16], atol=0.25)


def test_cross_validation_scores_what_the_stream_gives(tmp_path):
    corpus, causal = (
        study(subjects=1),
        {"preprocess.causal": True, "preprocess.band_hz": [1, 9], "model.ridge.penalties": 1},
    )
    jaxaad.cross_validate(corpus, settings=causal, out=tmp_path, progress=False)
    stream = jaxaad.fit(jaxaad.Corpus(corpus.trials[1:]), settings=causal, progress=False).stream(rate=64)
    with np.load(tmp_path / "predictions" / "ridge.mse.npz") as held_out:
        np.testing.assert_allclose(
            np.r_[stream.push(corpus[0].eeg), stream.flush()], held_out["envelope"][:768], atol=1e-4
        )


def test_what_cannot_stream_says_why():
    with pytest.raises(InputError, match=r"--model ridge --set preprocess\.causal=true"):
        untrained("ridge", causal=False).stream(rate=64)
    with pytest.raises(InputError, match="is an oracle"):
        untrained("decaf-oracle-small").stream(rate=64)
    with pytest.raises(InputError, match=r"preprocess\.ica is True, which has no causal form"):
        jaxaad.fit(study(), settings={"preprocess": {"causal": True, "ica": True}})
    stream = untrained("ridge").stream(rate=64)
    with pytest.raises(InputError, match=r"shape \(5, 9\)\. Give real numbers of shape \(time, 5\)"):
        stream.push(np.zeros((5, 9)))
    stream.flush()
    with pytest.raises(InputError, match="has ended"):
        stream.push(EEG)


WITHOUT_JAXAAD = """
import sys
sys.modules["jaxaad"] = sys.modules["flax"] = None
import jax, numpy as np
eeg, results = np.load("eeg.npy"), {}
for name in sys.argv[1:]:
    exported = jax.export.deserialize(bytearray(open(f"{name}.step", "rb").read()))
    *state, chunk, _ = (np.zeros(own.shape, own.dtype) for own in exported.in_avals)
    pieces = []
    for rows in eeg.reshape(-1, 10, eeg.shape[1]):
        chunk[:10] = rows
        state, envelope, filled = exported.call(state, chunk, np.int32(10))
        pieces.append(np.asarray(envelope)[: int(filled)])
    whole = jax.export.deserialize(bytearray(open(f"{name}.whole", "rb").read()))
    np.savez(name, step=np.concatenate(pieces), whole=whole.call(np.load("prepared.npy")))
"""


@pytest.mark.slow
def test_exported_decoders_run_without_jaxaad(tmp_path):
    names = ["ridge", "mamba-small", "cnn-small"]
    prepared = untrained("ridge", causal=False)._runtime.model_input(EEG, RATE, None, None, ())[0].eeg
    np.save(tmp_path / "eeg.npy", EEG)
    np.save(tmp_path / "prepared.npy", prepared)
    for name in names:
        untrained(name).export(tmp_path / f"{name}.step", rate=RATE)
        untrained(name, causal=False).export(tmp_path / f"{name}.whole", duration_s=9)
    subprocess.run([sys.executable, "-c", WITHOUT_JAXAAD, *names], cwd=tmp_path, check=True)
    for name in names:
        with np.load(tmp_path / f"{name}.npz") as results:
            np.testing.assert_allclose(results["step"], untrained(name).stream(rate=RATE).push(EEG), atol=1e-4)
            np.testing.assert_allclose(
                results["whole"], untrained(name, causal=False).predict(EEG, rate=RATE), atol=1e-4
            )
