import itertools

import numpy as np
import pandas as pd
import pytest

import pdrcon
from pdrcon import PairedData
from tests.helpers import PAPER, confounded, samples

PLAIN, COVARIANCES = pdrcon.PDRCONSpec(factors=0), pdrcon.PDRCONSpec(**PAPER)


def run(X, swaps=199, spec=PLAIN, **options):
    return pdrcon.swap_test(PairedData.from_samples(X, as_is=True), swaps, spec=spec, **options)


def differences(X):
    S = np.cov(X.T)
    return S - np.roll(S, len(S) // 2, axis=(0, 1))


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
    found = run(X, spec=COVARIANCES)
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
    errors = differences(X) / studentised(X)
    null = np.array([np.nanmax(np.abs(differences(Y) / errors)) for Y in swapped])
    expected = np.mean(null >= null[0] - 1e-9)
    assert run(X, 10_000, COVARIANCES).p_value == pytest.approx(expected, abs=0.02)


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
    assert f"Pairs at 5%  {(found.entries.p_adjusted <= 0.05).sum()} of 2450" in repr(found)
    assert run(np.tile(X, 2), 9).p_value == 1


def adjusted(X, **covariates):
    table = pd.DataFrame(X, columns=["a_L", "b_L", "a_R", "b_R"]).assign(**covariates)
    return PairedData.from_samples(table, covariates=list(covariates), as_is=True)


def test_groups_of_two_are_tested_by_their_contrasts():
    X, family = samples(20, 4), pd.Categorical(np.arange(20) // 2)
    found = pdrcon.swap_test(adjusted(X, family=family), 99, spec=COVARIANCES)
    contrasts = X[::2] - X[1::2]
    # Either subject of a group may be the one that is kept.
    signs = np.array(list(itertools.product((1, -1), repeat=10)))[:, :, None]
    possible = np.array([np.nanmax(np.abs(studentised(x))) for x in signs * contrasts])
    assert np.abs(possible - found.statistic).min() < 1e-10
    order = np.random.default_rng(0).permutation(20)
    shuffled = pdrcon.swap_test(adjusted(X[order], family=family[order]), 99, spec=COVARIANCES)
    assert (shuffled.statistic, shuffled.p_value) == pytest.approx((found.statistic, found.p_value))


@pytest.mark.slow
def test_the_level_holds_when_covariates_take_most_of_the_subjects():
    rng, rejected = np.random.default_rng(3), 0
    for _ in range(100):
        data = adjusted(rng.standard_normal((60, 4)), site=pd.Categorical(np.arange(60) % 35))
        rejected += pdrcon.swap_test(data, 99, spec=PLAIN).p_value <= 0.1
    assert 4 <= rejected <= 17


def test_by_default_it_compares_correlations_whatever_the_spreads():
    X, normal = (
        samples(400, 2, seed=1).reshape(200, 4),
        PLAIN.replace(loss=pdrcon.losses.Gaussian()),
    )
    first, other = (
        pdrcon.swap_test(PairedData.from_samples(Y), 199) for Y in (X, X * [3, 0.2, 1, 1])
    )
    assert first.p_value == other.p_value > 0.05
    assert run(X * [3, 0.2, 1, 1], spec=COVARIANCES).p_value == 0.005
    R, entries = np.corrcoef(X.T), run(X, spec=normal).entries.set_index("target")
    assert entries.difference["L2"] == pytest.approx(R[0, 1] - R[2, 3])


@pytest.mark.parametrize(("sides", "independent"), [(3, False), (2, True), (3, True)])
def test_more_sides_and_independent_groups(sides, independent):
    rng = np.random.default_rng(sides)
    sizes = [150, 300, 200][:sides] if independent else [200] * sides
    tables = [rng.standard_t(5, (n, 4)) * (1 + k) + k for k, n in enumerate(sizes)]
    assert (
        pdrcon.swap_test(PairedData.from_groups(*tables, independent=independent), 199).p_value
        > 0.01
    )
    tables[-1][:, 1] += tables[-1][:, 2]
    found = pdrcon.swap_test(PairedData.from_groups(*tables, independent=independent), 199)
    assert found.p_value == 0.005
    assert [name[-1] for name in found.entries.iloc[0, :4]] == list("2323")


def test_a_factor_that_differs_by_side_is_taken_out():
    data, _ = confounded(24, 300, 1, symmetry=1)
    assert pdrcon.swap_test(data, 199, spec=PLAIN).p_value == 0.005
    assert pdrcon.swap_test(data, 199).p_value > 0.05
