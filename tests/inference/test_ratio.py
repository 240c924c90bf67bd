import numpy as np
import pytest
from scipy.stats import chi2

import pdrcon
from pdrcon import InputError, PairedGraph
from tests.helpers import EVERY_KIND, graph_matrix

FULL = PairedGraph(np.ones((8, 8)))


def test_independence_of_the_blocks_has_a_closed_form(small):
    S = small.covariance
    expected = 120 * np.log(np.linalg.det(S[:4, :4]) * np.linalg.det(S[4:, 4:]) / np.linalg.det(S))
    found = pdrcon.likelihood_ratio_test(FULL.drop_across(), FULL, small)
    assert (found.statistic, found.df) == (pytest.approx(expected), 16)
    assert found.p_value == pytest.approx(chi2.sf(expected, 16), rel=1e-6, abs=0)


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
