import numpy as np
import pytest
from scipy.special import digamma
from scipy.stats import chi2, f

import pdrcon
from pdrcon import InputError, PairedData, PairedGraph
from tests.helpers import EVERY_KIND, graph_matrix, samples

FULL = PairedGraph(np.ones((8, 8)))


def test_independence_of_the_blocks_has_a_closed_form(small):
    S = small.covariance
    expected = 120 * np.log(np.linalg.det(S[:4, :4]) * np.linalg.det(S[4:, 4:]) / np.linalg.det(S))
    found = pdrcon.likelihood_ratio_test(FULL.drop_across(), FULL, small)
    assert (found.statistic, found.df) == (pytest.approx(expected), 16)
    assert found.p_value < 0.001 > chi2.sf(expected, 16)


def test_complete_independence_has_a_closed_form(small):
    expected = -120 * np.log(np.linalg.det(np.corrcoef(small.samples.T)))
    found = pdrcon.likelihood_ratio_test(PairedGraph(np.eye(8)), FULL, small)
    assert (found.statistic, found.df) == (pytest.approx(expected), 28)


def test_submodel_operations():
    graph = PairedGraph(EVERY_KIND)
    tied, inside = [(0, 1), (0, 4), (2, 2)], [(1, 2), (4, 5)]
    for found, expected in (
        (graph.drop_across(), graph_matrix(6, [*inside, (0, 2)], [(0, 1), (2, 2)])),
        (graph.drop_asymmetric(), graph_matrix(6, [*inside, (1, 5), (0, 3)], tied)),
        (graph.drop_asymmetric("both"), graph_matrix(6, [*inside, (0, 3)], tied)),
        (graph.tie_structural("both"), graph_matrix(6, [(0, 2), (1, 5), (0, 3)], [*tied, (1, 2)])),
    ):
        assert found == PairedGraph(expected)
        assert found.is_submodel_of(graph)
        assert not graph.is_submodel_of(found)


def test_nesting_is_checked(small):
    with pytest.raises(InputError, match="smaller graph first"):
        pdrcon.likelihood_ratio_test(FULL, FULL.drop_across(), small)
    one_edge, tied_pair = graph_matrix(8, [(0, 1)]), graph_matrix(8, tied=[(0, 1)])
    with pytest.raises(InputError, match=r"not nested.*eBIC"):
        pdrcon.likelihood_ratio_test(PairedGraph(one_edge), PairedGraph(tied_pair), small)
    assert (
        pdrcon.likelihood_ratio_test(PairedGraph(np.eye(8)), PairedGraph(tied_pair), small).df == 1
    )
    assert pdrcon.likelihood_ratio_test(FULL, FULL, small).p_value == 1


def mean_log_det(p, df):
    """That of a Wishart matrix, over its degrees of freedom."""
    return digamma((df - np.arange(p)) / 2).sum() + p * np.log(2 / df)


@pytest.mark.parametrize(("p", "n"), [(40, 100), (10, 30), (4, 5000)])
def test_the_correction_for_full_symmetry_has_a_closed_form(p, n):
    # Under symmetry the sums and the differences of twins are independent.
    mean = n * (2 * mean_log_det(p // 2, n - 1) - mean_log_det(p, n - 1))
    data = PairedData.from_covariance(np.cov(np.random.default_rng(p).standard_normal((p, n))), n)
    symmetric = PairedGraph(2 - np.roll(np.eye(p), p // 2, axis=0))
    test = pdrcon.likelihood_ratio_test(symmetric, PairedGraph(np.ones((p, p))), data)
    simulated = test.statistic / chi2.isf(test.p_value, test.df) * test.df
    assert simulated == pytest.approx(mean, abs=0.15 * mean * np.sqrt(2 / test.df))
    assert repr(test).splitlines()[1].split()[-1] == f"{test.p_value:.3g}"


def test_the_correction_for_one_edge_has_a_closed_form():
    # The edge is a partial correlation given one other variable, so the test is a t test.
    n, path = 12, [(0, 1), (1, 2)]
    data = PairedData.from_covariance(np.cov(samples(n, 4).T), n)
    graphs = (PairedGraph(graph_matrix(4, edges)) for edges in (path, [*path, (0, 2)]))
    test = pdrcon.likelihood_ratio_test(*graphs, data)
    mean = n * (digamma((n - 2) / 2) - digamma((n - 3) / 2))
    assert test.statistic / chi2.isf(test.p_value, 1) == pytest.approx(mean, rel=0.15)


def test_with_samples_the_p_value_is_that_of_swapping_the_subjects():
    """For full symmetry a flipped score is that of a subject whose sides are exchanged."""
    rng = np.random.default_rng(2)
    X = rng.standard_t(4, (200, 4)) * [1.15, 1, 1, 1]
    X -= X.mean(axis=0)
    symmetric, full = PairedGraph(2 - np.roll(np.eye(4), 2, axis=0)), PairedGraph(np.ones((4, 4)))
    sums, differences = (np.linalg.qr(X[:, :2] + sign * X[:, 2:])[0] for sign in (1, -1))
    signs = np.vstack((np.ones(200), rng.choice([-1, 1], (20_000, 200))))
    statistics = np.square(np.einsum("ks,sa,sb->kab", signs, sums, differences)).sum(axis=(1, 2))
    expected = np.mean(statistics >= statistics[0])
    found = pdrcon.likelihood_ratio_test(symmetric, full, PairedData.from_samples(X))
    assert 0.01 < expected < 0.9
    assert found.p_value == pytest.approx(expected, abs=0.015)
    assert abs(chi2.sf(found.statistic, 4) - expected) > 0.03


def test_the_subjects_that_a_submodel_uses_up_are_allowed_for():
    """One edge given 18 other variables has a t test, which the plain score test is far from."""
    X, codes = np.random.default_rng(0).standard_normal((50, 20)), np.ones((20, 20))
    X[:, 1] += 0.3 * X[:, 0]
    codes[0, 1] = codes[1, 0] = 0
    T = np.linalg.inv(np.cov(X.T))
    squared = T[0, 1] ** 2 / T[0, 0] / T[1, 1]
    exact, plain = f.sf(30 * squared / (1 - squared), 1, 30), chi2.sf(50 * squared, 1)
    graphs = PairedGraph(codes), PairedGraph(np.ones((20, 20)))
    found = pdrcon.likelihood_ratio_test(*graphs, PairedData.from_samples(X)).p_value
    assert abs(found - exact) < abs(plain - exact) / 2


def test_a_model_that_is_too_big_for_the_correction_is_refused():
    data = PairedData.from_covariance(
        np.cov(np.random.default_rng(1).standard_normal((16, 17))), 17
    )
    symmetric = PairedGraph(2 - np.roll(np.eye(16), 8, axis=0))
    with pytest.raises(InputError, match="too big for so few subjects"):
        pdrcon.likelihood_ratio_test(symmetric, PairedGraph(np.ones((16, 16))), data)
