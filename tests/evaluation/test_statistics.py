import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.signal import welch

import jaxaad
from jaxaad.evaluation.figure_data import _welch
from jaxaad.evaluation.statistics import holm, interval, paired
from tests.synthetic import listening, story, study


@given(st.integers(0, 999), st.integers(3, 40))
def test_paired_tests_are_scipys(seed, subjects):
    differences = np.random.default_rng(seed).normal(0.3, 1, subjects)
    test = paired(differences)
    assert test.p_wilcoxon == pytest.approx(stats.wilcoxon(differences, method="exact").pvalue)
    assert test.p_t == pytest.approx(stats.ttest_1samp(differences, 0).pvalue)
    assert test.cohen_dz == pytest.approx(stats.ttest_1samp(differences, 0).statistic / np.sqrt(subjects))


@given(st.lists(st.integers(-3, 3), min_size=2, max_size=8).filter(any))
def test_ties_and_zeros_against_every_pattern_of_signs(values):
    changed = np.array([value for value in values if value])
    ranks = stats.rankdata(np.abs(changed))
    sums = np.abs(np.array(list(itertools.product([-1, 1], repeat=len(ranks)))) @ ranks)
    test = paired(np.array(values) / 10)
    assert test.p_wilcoxon == pytest.approx(np.mean(sums >= abs(ranks @ np.sign(changed))))
    assert test.rank_biserial == pytest.approx((ranks[changed > 0].sum() - ranks[changed < 0].sum()) / ranks.sum())


def test_holm_and_the_bootstrap():
    np.testing.assert_allclose(holm(np.array([0.01, 0.04, np.nan, 0.03, 0.005])), [0.03, 0.06, np.nan, 0.06, 0.02])
    scores = np.random.default_rng(0).normal(size=30)
    expected = stats.bootstrap([scores], np.mean, method="percentile", rng=1).confidence_interval
    np.testing.assert_allclose(interval(scores), expected, atol=0.02)
    assert np.isnan(paired(np.array([0.1])).p_t)
    assert paired(np.zeros(5)).p_wilcoxon == 1


@pytest.mark.slow
def test_p_values_keep_their_level_although_folds_share_data():
    """Smooth EEG of many channels and a fixed penalty, where shifts alone would reject far too often."""
    subjects = [f"S{n}" for n in range(200) for _ in range(5)]
    scenes = [[story(n, 6)] for n in range(5)] * 200
    eeg = [np.stack([story(1000 + 4 * n + channel, 6) for channel in range(4)], axis=1) for n in range(1000)]
    corpus = jaxaad.Corpus.from_arrays(eeg, [scene[0] for scene in scenes], rate=64, subjects=subjects)
    settings = {"model.ridge.penalties": 0.01, "windows_s": 6}
    p = jaxaad.cross_validate(corpus, split="trial", settings=settings, progress=False).subjects["p_value"]
    assert 0.02 <= (p < 0.05).mean() <= 0.09


def test_a_planted_response_is_significant_and_its_null_is_not():
    results = jaxaad.cross_validate(study(), null=True, progress=False)
    assert (results.subjects["p_value"] == 1e-4).all()
    assert (results.subjects["r_null"].abs() < 0.15).all()
    assert results.windows.query("window_s == 1")["accuracy_null"].between(0.3, 0.7).all()
    assert results.subjects["mesd_s"].between(3, 3.5).all()
    assert "decoupled from the speech, it scores" in repr(results)


def test_scores_by_condition_and_under_noise():
    scenes = [[story(n, 12), story(50 + n, 12)] for n in range(6)]
    corpus = listening(scenes, conditions={"Room": ["dry", "wet"] * 3, "take": list("aaaaaa")})
    for trial in corpus.trials[1::2]:
        trial.eeg[:] = np.random.default_rng(0).standard_normal(trial.eeg.shape)
    results = jaxaad.cross_validate(corpus, settings={"noise_snr_db": [-30, 0, 60]}, progress=False)
    dry, wet = results.conditions.set_index("value")["r_attended"][["dry", "wet"]]
    assert dry > 0.7 > 0.2 > wet
    assert set(results.conditions["condition"]) == {"Room"}
    assert (dry + wet) / 2 == pytest.approx(results.subjects["r_attended"].item(), abs=0.05)
    assert results.noise["r_attended"].is_monotonic_increasing
    assert results.noise["r_attended"].iloc[-1] == pytest.approx(results.subjects["r_attended"].item(), abs=1e-3)
    with pytest.raises(jaxaad.InputError, match=r"no condition 'rom'.*Room"):
        jaxaad.cross_validate(corpus, by="rom")


@pytest.mark.parametrize("length", [128, 125])
def test_the_spectrum_is_scipys(length):
    noise = np.random.default_rng(0).standard_normal(1000).cumsum()
    np.testing.assert_allclose(_welch(noise, 64, length)[1:-1], welch(noise, 64, nperseg=length)[1][1:-1])
