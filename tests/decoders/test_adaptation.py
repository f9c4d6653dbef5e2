import itertools

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxaad
from jaxaad import InputError
from jaxaad.decoders.adaptation.labels import Evidence, infer_labels, smoothed
from jaxaad.decoders.runtime import DecoderRuntime
from tests.decoders.listeners import unlike_the_study
from tests.synthetic import story, study

BOTH = pytest.mark.parametrize("model", ["ridge", "auto"])
HEARD, MORE, TEST = (unlike_the_study(seed, seconds) for seed, seconds in [(20, 60), (22, 60), (24, 120)])


@pytest.fixture(scope="module")
def starts():
    return {model: jaxaad.fit(study(delay=8, noise=2), model, progress=False) for model in ("ridge", "auto")}


def r_of(decoder):
    return np.corrcoef(decoder.predict(TEST.eeg, rate=64), TEST.attended)[0, 1]


def assert_same(first, second):
    for one, other in zip(jax.tree.leaves(first.variables), jax.tree.leaves(second.variables), strict=True):
        np.testing.assert_allclose(one, other, atol=1e-4 * np.abs(other).max() + 1e-6)
    odds = [decoder._runtime.description.calibration.odds for decoder in (first, second)]
    assert odds[0] == pytest.approx(odds[1], rel=1e-3)


@BOTH
def test_a_pooled_decoder_learns_a_new_listener_and_can_be_saved(starts, model, tmp_path):
    start, before = starts[model], starts[model].predict(TEST.eeg, rate=64)
    once = start.adapt(HEARD.eeg, HEARD.talkers, rate=64)
    twice = once.adapt(MORE.eeg, MORE.talkers, rate=64)
    assert r_of(start) + 0.2 < r_of(once) < r_of(twice)
    np.testing.assert_array_equal(start.predict(TEST.eeg, rate=64), before)
    assert [decoder.validation.get("adapted_s") for decoder in (start, once, twice)] == [None, 60, 120]

    # The decisions must gain too, and `auto` makes them with another filter.
    def right(decoder):
        return (decoder.track(TEST.eeg, TEST.talkers, rate=64)["attended"] - 1 == TEST.talker[31::32]).mean()

    assert right(twice) > max(right(start), 0.95)

    once.save(tmp_path / "adapted")
    loaded = jaxaad.load_decoder(tmp_path / "adapted")
    assert_same(loaded, once)
    assert "adapted without labels on 60 s" in repr(loaded)
    resumed = loaded.adapt(MORE.eeg, MORE.talkers, rate=64)
    assert resumed.validation["adapted_s"] == 120
    assert r_of(resumed) > r_of(once)


@BOTH
def test_the_order_of_the_talkers_says_nothing_in_any_call(starts, model):
    three = np.c_[MORE.talkers, story(30, 60)]
    first, second = (
        starts[model].adapt(HEARD.eeg, HEARD.talkers[:, pair], rate=64).adapt(MORE.eeg, three[:, trio], rate=64)
        for pair, trio in [([0, 1], [0, 1, 2]), ([1, 0], [2, 0, 1])]
    )
    assert_same(first, second)


def test_eeg_that_follows_nobody_changes_little_and_earns_no_trust(starts):
    decoder, rng = starts["ridge"], np.random.default_rng(0)
    for _ in range(3):
        decoder = decoder.adapt(rng.standard_normal(HEARD.eeg.shape), HEARD.talkers, rate=64)
    assert decoder.validation["adapted_share"] < 0.25
    assert decoder.track(rng.standard_normal(TEST.eeg.shape), TEST.talkers, rate=64)["p_1"].between(0.3, 0.7).all()


def test_nothing_is_learnt_from_excluded_time_or_silence(starts):
    eeg, talkers = HEARD.eeg.copy(), HEARD.talkers.copy()
    eeg[640:1280], talkers[2560:3200] = np.nan, 0
    decoder = starts["ridge"].adapt(eeg, talkers, rate=64)
    assert decoder.validation["adapted_s"] == 40
    # Played backwards, a stretch keeps the mean and the variance by which the whole is standardised.
    talkers[640:1280], eeg[2624:3136] = talkers[640:1280][::-1].copy(), eeg[2624:3136][::-1].copy()
    assert_same(starts["ridge"].adapt(eeg, talkers, rate=64), decoder)


def test_what_cannot_adapt_says_why(starts):
    with pytest.raises(InputError, match="two or more talkers to choose from, and has 1"):
        starts["ridge"].adapt(HEARD.eeg, HEARD.talkers[:, 0], rate=64)
    with pytest.raises(InputError, match="Only 4 s of the recording"):
        starts["ridge"].adapt(HEARD.eeg[:300], HEARD.talkers[:300], rate=64)
    with pytest.raises(InputError, match="Only 0 s of the recording"):
        starts["ridge"].adapt(HEARD.eeg, 0 * HEARD.talkers, rate=64)
    with pytest.raises(InputError, match=r"lasts 60\.00 s"):
        starts["ridge"].adapt(HEARD.eeg, HEARD.talkers, rate=64, stimulus_rate=128)
    for name in ("cca", "fcnn"):
        description = starts["ridge"]._runtime.description
        other = DecoderRuntime(description.model_copy(update={"model": name, "preset": name, "settings": {}}), {})
        with pytest.raises(InputError, match=f"{name} cannot adapt without labels. Train auto or ridge"):
            jaxaad.Decoder(other).adapt(HEARD.eeg, HEARD.talkers, rate=64)


@given(st.integers(0, 1000), st.integers(2, 3), st.floats(0.01, 0.5))
def test_smoothing_sums_over_every_path(seed, talkers, switching):
    likelihoods, totals = np.random.default_rng(seed).random((4, talkers)), np.zeros((4, talkers))
    for path in itertools.product(range(talkers), repeat=4):
        moves = np.where(np.diff(path), switching / (talkers - 1), 1 - switching)
        totals[range(4), path] += moves.prod() * likelihoods[range(4), path].prod() / talkers
    probabilities, log_likelihood = smoothed(likelihoods[:, None], np.array([switching]))
    np.testing.assert_allclose(probabilities[:, 0], totals / totals[0].sum())
    assert log_likelihood[0] == pytest.approx(np.log(totals[0].sum()))


@pytest.mark.parametrize(("attended", "ignored"), [(1.0, 0.0), (2.0, 0.6)])
def test_the_worth_of_evidence_is_found_without_labels(attended, ignored):
    rng, talker = np.random.default_rng(0), np.arange(1500) // 30 % 2
    evidence = np.where(np.eye(2)[talker], attended, ignored) + 2 * rng.standard_normal((1500, 2))
    labels = infer_labels([Evidence(evidence, np.ones(1500, bool))], 2)
    assert labels.odds == pytest.approx((attended - ignored) / 2**2, rel=0.2)
    [probabilities] = labels.probabilities
    assert (probabilities.argmax(axis=1) == talker).mean() == pytest.approx(probabilities.max(axis=1).mean(), abs=0.06)
