import numpy as np
import pytest
from scipy.special import digamma
from scipy.stats import chi2

import pdrcon
from pdrcon import InputError, PairedData, PairedGraph
from tests.helpers import EVERY_KIND, graph_matrix, samples

FULL = PairedGraph(np.ones((8, 8)))


def test_independence_of_the_blocks_has_a_closed_form(small):
    S = small.covariance
    expected = 120 * np.log(np.linalg.det(S[:4, :4]) * np.linalg.det(S[4:, 4:]) / np.linalg.det(S))
    found = pdrcon.likelihood_ratio_test(FULL.drop_across(), FULL, small)
    assert (found.statistic, found.df) == (pytest.approx(expected), 16)
    assert found.p_value == pytest.approx(chi2.sf(expected, 16), rel=1e-6, abs=0)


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
    data = PairedData.from_samples(np.random.default_rng(p).standard_normal((n, p)))
    symmetric = PairedGraph(2 - np.roll(np.eye(p), p // 2, axis=0))
    test = pdrcon.likelihood_ratio_test(symmetric, PairedGraph(np.ones((p, p))), data)
    simulated = test.statistic / chi2.isf(test.p_value_corrected, test.df) * test.df
    assert simulated == pytest.approx(mean, abs=0.15 * mean * np.sqrt(2 / test.df))
    assert repr(test).splitlines()[1].split()[-1] == f"{test.p_value_corrected:.3g}"


def test_the_correction_for_one_edge_has_a_closed_form():
    # The edge is a partial correlation given one other variable, so the test is a t test.
    n, path = 12, [(0, 1), (1, 2)]
    data = PairedData.from_samples(samples(n, 4))
    graphs = (PairedGraph(graph_matrix(4, edges)) for edges in (path, [*path, (0, 2)]))
    test = pdrcon.likelihood_ratio_test(*graphs, data)
    mean = n * (digamma((n - 2) / 2) - digamma((n - 3) / 2))
    assert test.statistic / chi2.isf(test.p_value_corrected, 1) == pytest.approx(mean, rel=0.15)


@pytest.mark.parametrize(
    ("n", "lacking", "notices"),
    [
        (5000, 0, []),
        (60, 0, ["The uncorrected p-value"]),
        (60, 9, ["The uncorrected p-value", "With missing values the"]),
        (17, 0, ["The uncorrected p-value", "The larger model is too"]),
    ],
)
def test_a_level_that_does_not_hold_is_pointed_out(n, lacking, notices, recwarn):
    X, full = np.random.default_rng(1).standard_normal((n, 16)), PairedGraph(np.ones((16, 16)))
    X[:lacking, 0] = np.nan
    symmetric = PairedGraph(2 - np.roll(np.eye(16), 8, axis=0))
    pdrcon.likelihood_ratio_test(symmetric, full, PairedData.from_samples(X, missing="likelihood"))
    assert [str(notice.message)[:23] for notice in recwarn] == notices


def test_two_p_values_on_either_side_of_a_usual_level_are_pointed_out():
    # The statistic is 3.845, just over the 5% point, and Bartlett's factor is about 1.025.
    r = np.sqrt(1 - np.exp(-3.845 / 100))
    data, full = PairedData.from_covariance([[1, r], [r, 1]], n=100), PairedGraph(np.ones((2, 2)))
    with pytest.warns(pdrcon.Notice, match="The uncorrected p-value, 0.05,"):
        pdrcon.likelihood_ratio_test(full.drop_across(), full, data)
