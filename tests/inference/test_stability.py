import numpy as np
import pytest

import pdrcon
from pdrcon import PairedGraph, PDRCONSpec
from pdrcon.data import resampling
from tests.helpers import graph_matrix


@pytest.mark.slow
def test_stability_is_the_share_of_separate_fits(small):
    spec = PDRCONSpec(
        0.5,
        0.4,
        vertex="equal",
        graph=PairedGraph(np.maximum(graph_matrix(8), 1 - np.eye(8)[::-1])),
    )
    found = pdrcon.stability_selection(spec, small, 6, seed=2)
    subsets = resampling.draw(small, 6, 60, 2)
    assert all(len(set(rows)) == 60 for rows in subsets)
    codes = np.array(
        [
            pdrcon.solve(spec, np.cov(small.samples[rows].T, ddof=0), "admm").graph.matrix
            for rows in subsets
        ]
    )
    assert np.array_equal(found.edge, (codes > 0).mean(axis=0))
    assert np.array_equal(found.tie, (codes == 2).mean(axis=0))
    assert np.array_equal(
        found.asymmetry, ((codes > 0) & (np.roll(codes, 4, (1, 2)) == 0)).mean(axis=0)
    )
    mirrored = np.roll(codes, 4, (1, 2))
    differs = ((codes == 1) | (mirrored == 1)) & (np.roll(np.eye(8), 4, 0) == 0)
    assert np.array_equal(found.difference, differs.mean(axis=0))
    assert found.table().equals(
        pdrcon.stability_selection(spec, small, 6, seed=2, n_jobs=2).table()
    )
