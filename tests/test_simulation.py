import numpy as np
import pytest

import pdrcon
from tests.helpers import distance


@pytest.mark.parametrize(
    ("symmetry", "edges", "tied"), [(0, 990, 0), (0.5, 1000, 490), (1, 980, 980)]
)
def test_simulation_follows_the_recipe(symmetry, edges, tied):
    truth = pdrcon.simulate(100, 5, symmetry=symmetry)
    counts = truth.graph.summary()
    assert counts["n_edges"] == pytest.approx(edges, rel=0.06)
    assert counts["inside_parametric"] + counts["across_parametric"] == pytest.approx(tied, abs=2)
    assert counts["tied_vertices"] == 100 * symmetry
    assert np.array_equal(truth.precision != 0, truth.graph.matrix != 0)


def test_simulated_data_are_seeded_nested_and_from_the_model():
    large, short = pdrcon.simulate(6, 200_000, seed=3), pdrcon.simulate(6, 10, seed=3)
    assert np.allclose(large.data.samples[:10], short.data.samples)
    assert not np.allclose(short.data.samples, pdrcon.simulate(6, 10, seed=4).data.samples)
    assert distance(large.data.covariance, np.linalg.inv(large.precision)) < 0.01
