import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.stats import trim_mean

import pdrcon
from paper_checks.levels import null_data
from pdrcon import PairedData
from pdrcon.inference.swap import _sums_and_differences
from tests.helpers import samples


def run(X, swaps=199, **options):
    return pdrcon.swap_test(PairedData.from_samples(X), swaps, **options)


def studentised(X):
    """Each covariance less its twin, over the root of its subjects' squared terms."""
    C = X - X.mean(axis=0)
    mirrored = np.roll(C, X.shape[1] // 2, axis=1)
    terms = C[:, :, None] * C[:, None] - mirrored[:, :, None] * mirrored[:, None]
    with np.errstate(invalid="ignore"):
        return terms.sum(axis=0) / np.sqrt((terms**2).sum(axis=0))


def test_the_order_of_the_subjects_changes_nothing():
    X = np.random.default_rng(5).standard_normal((70, 6))
    X[-1, 4] = 45
    first = run(X)
    for order in (np.arange(70)[::-1], np.argsort(X.sum(axis=1))):
        other = run(X[order])
        assert other.statistic == pytest.approx(first.statistic, rel=1e-12)
        assert other.p_value == first.p_value > 0.05


def test_each_entry_is_the_covariance_less_its_twin():
    X = samples(50, 4, seed=2) * [3, 1, 1, 1] + [9, 0, -4, 2]
    S, z, names = np.cov(X.T, ddof=0), studentised(X), ["L1", "L2", "R1", "R2"]
    found = run(X)
    assert len(found.entries) == 4
    for row in found.entries.itertuples():
        i, j, k, m = map(names.index, row[1:5])
        assert (k, m) == ((i + 2) % 4, (j + 2) % 4)
        assert row.difference == pytest.approx(S[i, j] - S[k, m])
        assert row.z == pytest.approx(z[i, j])
    assert found.statistic == pytest.approx(np.nanmax(np.abs(z)))
    assert found.entries.z.abs().is_monotonic_decreasing


def test_the_p_value_is_that_of_all_swaps():
    X = samples(4, 4, seed=3)
    X = np.vstack((X, -X))  # Every estimate of the centre is then zero.
    swapped = (
        np.where(np.array(chosen)[:, None], np.roll(X, 2, axis=1), X)
        for chosen in itertools.product((False, True), repeat=8)
    )
    null = np.array([np.nanmax(np.abs(studentised(Y))) for Y in swapped])
    assert run(X, 40_000).p_value == pytest.approx(np.mean(null >= null[0] - 1e-9), abs=0.01)


@pytest.mark.slow
def test_the_level_holds_for_sorted_skewed_data():
    rng, rejected = np.random.default_rng(8), 0
    for seed in range(200):
        X = rng.lognormal(size=(30, 6))
        rejected += run(X[np.argsort(X.sum(axis=1))], 39, seed=seed).p_value <= 0.05
    assert 2 <= rejected <= 19


def test_a_planted_entry_is_found_when_p_exceeds_n():
    X = np.random.default_rng(0).standard_normal((90, 100))
    X[:, 3] = 0.95 * X[:, 52] + 0.3 * X[:, 3]
    found, again = (run(X, n_jobs=k) for k in (1, 2))
    assert found.p_value == 0.005
    assert list(found.entries.iloc[0, :4]) == ["L3", "R4", "R3", "L4"]
    assert found.entries.equals(again.entries)
    assert f"Pairs at 5%  {(found.entries.p_adjusted <= 0.05).sum()} of 2500" in repr(found)
    assert run(np.tile(X, 2), 9).p_value == 1


def adjusted(X, **covariates):
    table = pd.DataFrame(X, columns=["a_L", "b_L", "a_R", "b_R"]).assign(**covariates)
    return PairedData.from_samples(table, covariates=list(covariates))


def test_groups_of_two_are_tested_by_their_contrasts():
    X, family = samples(20, 4), pd.Categorical(np.arange(20) // 2)
    found = pdrcon.swap_test(adjusted(X, family=family), 99)
    contrasts = X[::2] - X[1::2]
    # Either subject of a group may be the one that is kept.
    signs = np.array(list(itertools.product((1, -1), repeat=10)))[:, :, None]
    possible = np.array([np.nanmax(np.abs(studentised(x))) for x in signs * contrasts])
    assert np.abs(possible - found.statistic).min() < 1e-10
    order = np.random.default_rng(0).permutation(20)
    shuffled = pdrcon.swap_test(adjusted(X[order], family=family[order]), 99)
    assert (shuffled.statistic, shuffled.p_value) == pytest.approx((found.statistic, found.p_value))


@pytest.mark.slow
def test_the_level_holds_when_covariates_take_most_of_the_subjects():
    rng, rejected = np.random.default_rng(3), 0
    for _ in range(100):
        data = adjusted(rng.standard_normal((60, 4)), site=pd.Categorical(np.arange(60) % 35))
        rejected += pdrcon.swap_test(data, 99).p_value <= 0.1
    assert 4 <= rejected <= 17


def test_heavy_tails_with_covariates_get_a_notice():
    with pytest.warns(pdrcon.Notice, match="swap test then does not hold"):
        pdrcon.swap_test(null_data("t3", 10, 200, "numeric", (1,)), 19)


def test_very_few_subjects_get_a_notice():
    # The mean and the five covariates each take one of the 20 subjects.
    with pytest.warns(pdrcon.Notice, match="only 14 independent subjects"):
        pdrcon.swap_test(null_data("normal", 4, 20, "numeric", (1,)), 19)
    with warnings.catch_warnings(action="error"):
        pdrcon.swap_test(null_data("normal", 4, 15, "none", (1,)), 19)


def test_an_outlier_does_not_shift_the_other_subjects():
    X = np.random.default_rng(0).standard_normal((40, 2))
    X[0, 0] = 1e6
    differences = X[:, 0] - X[:, 1]
    expected = differences - trim_mean(differences, 0.25)
    assert _sums_and_differences(X)[1][:, 0] == pytest.approx(expected)
