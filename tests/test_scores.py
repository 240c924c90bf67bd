import numpy as np
import pytest

from pdrcon import PairedGraph, scores
from tests.helpers import graph_matrix


def test_scores_by_hand():
    truth = PairedGraph(graph_matrix(4, [(0, 1), (0, 2), (1, 2)]))
    found = scores.edge_recovery(PairedGraph(graph_matrix(4, [(0, 1), (2, 3)])), truth)
    assert list(vars(found).values()) == pytest.approx([1 / 2, 1 / 3, 2 / 5, 0])
    ties = [PairedGraph(graph_matrix(4, tied=tied)) for tied in ([(0, 0)], [(0, 0), (0, 1)])]
    assert scores.tie_recovery(*ties).tpr == pytest.approx(2 / 4)
    assert scores.frobenius_loss(2 * np.eye(4), np.eye(4)) == 2
    assert scores.entropy_loss(2 * np.eye(2), np.eye(2)) == pytest.approx(2 - 2 * np.log(2))
