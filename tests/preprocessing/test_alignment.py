import jax
import numpy as np
import pytest
from scipy.linalg import fractional_matrix_power

import jaxaad
from jaxaad.results import wording
from jaxaad.signal.alignment import aligned
from jaxaad.signal.causal import Conditioner
from tests.synthetic import RATE, story, study

ALIGN = {"preprocess.align": True}


def mixed_noise(samples, channels=5, seed=0):
    rng = np.random.default_rng(seed)
    return (rng.standard_normal((samples, channels)) + 2 * rng.standard_normal((samples, 1))).astype("f4")


def test_alignment_equals_a_float64_loop():
    eeg, means, scatter = mixed_noise(700), np.zeros((2, 5)), 2 * RATE * np.eye(5)
    keep = np.exp(-2 * np.pi * np.array([[0.5], [3]]) / RATE)
    for sample in eeg:
        means = keep * means + (1 - keep) * sample
        band = means[1] - means[0]
        scatter += np.outer(band, band) / np.mean(band**2)
    whitener = fractional_matrix_power((5 * scatter / np.trace(scatter) + 0.3 * np.eye(5)) / 1.3, -0.5)
    np.testing.assert_allclose(aligned(eeg, RATE, np.ones(700, bool)), eeg @ whitener, atol=1e-4)


def test_excluded_time_and_flat_channels_stay_zero_and_change_nothing():
    eeg, usable = mixed_noise(700), np.arange(700) // 100 != 3
    eeg[:, 2] = 0
    result = aligned(eeg, RATE, usable)
    np.testing.assert_array_equal(aligned(np.where(usable[:, None], eeg, 1e6), RATE, usable), result)
    assert not result[~usable].any()
    assert not result[:, 2].any()


def test_the_running_form_starts_from_zeros_survives_a_gap_and_comes_to_the_offline_one():
    eeg, conditioner = mixed_noise(120 * RATE), Conditioner(RATE, RATE, 5, 5, memory_s=300, align=True)
    assert not any(np.any(leaf) for leaf in jax.tree.leaves(conditioner.start()))
    offline = aligned((eeg - eeg.mean(axis=0)) / eeg.std(axis=0), RATE, np.ones(len(eeg), bool))
    eeg[500:900] = np.nan
    running = conditioner.whole(eeg)
    assert not running[500:900].any()
    np.testing.assert_allclose(running[-RATE:], offline[-RATE:], atol=0.1)


def test_it_removes_noise_that_only_a_new_listener_has_and_the_results_say_so():
    rng, eeg, speech = np.random.default_rng(0), [], [story(seed, 20) for seed in range(6)]
    for envelope in speech:
        response = 0.3 * np.outer(np.roll(envelope - envelope.mean(), 5), np.ones(8))
        artefact = 5 * np.outer(rng.standard_normal(len(envelope)), rng.choice([-1, 1], 8, p=[0.25, 0.75]))
        eeg.append(response + artefact + rng.standard_normal(response.shape))
    corpus = jaxaad.Corpus.from_arrays(eeg, speech, rate=RATE, subjects=list("abcdef"))
    plain, with_alignment = (
        jaxaad.cross_validate(corpus, split="subject", folds=3, settings=settings, progress=False)
        for settings in ({}, ALIGN)
    )
    assert with_alignment.subjects["r_attended"].mean() > plain.subjects["r_attended"].mean() + 0.05
    assert "without its labels" in " ".join(wording.warnings(with_alignment.summary))
    assert not wording.warnings(plain.summary)


@pytest.mark.slow
def test_a_saved_decoder_aligns_alike_offline_live_and_exported(tmp_path):
    corpus = study(subjects=1)
    jaxaad.fit(corpus, settings=ALIGN | {"preprocess.causal": True}, progress=False).save(tmp_path / "decoder")
    decoder, eeg = jaxaad.load_decoder(tmp_path / "decoder"), np.asarray(corpus[0].eeg, "f4")
    stream = decoder.stream(rate=RATE)
    live = np.concatenate([*map(stream.push, np.split(eeg, [3, 70, 71, 400])), stream.flush()])
    np.testing.assert_allclose(live, decoder.predict(eeg, rate=RATE), atol=1e-4)

    decoder.export(tmp_path / "step", rate=RATE)
    exported = jax.export.deserialize(bytearray((tmp_path / "step").read_bytes()))
    *state, block, _ = (np.zeros(leaf.shape, leaf.dtype) for leaf in exported.in_avals)
    pieces = []
    for chunk in np.split(eeg[: 20 * len(block)], 20):
        state, envelope, filled = exported.call(state, chunk, np.int32(len(chunk)))
        pieces.append(envelope[:filled])
    joined = np.concatenate(pieces)
    assert len(joined) > RATE
    np.testing.assert_allclose(joined, live[: len(joined)], atol=1e-4)


def test_it_needs_standardised_channels():
    with pytest.raises(jaxaad.InputError, match="standardise on"):
        jaxaad.cross_validate(study(), settings=ALIGN | {"preprocess.standardise": False}, progress=False)
