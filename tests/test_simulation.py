import numpy as np
import pandas as pd
import pytest

import pdrcon
from tests.helpers import confounded, distance, samples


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


def test_the_first_releases_data_are_kept():
    X = pdrcon.simulate(10, 3, 0.3, 0.5, 7).data.samples
    assert X[:, 9] == pytest.approx([-0.61762403, 2.09643905, -3.31527921])


@pytest.mark.parametrize("degree", [None, 3])
@pytest.mark.parametrize("tied", ["vertex", "inside", "across"])
def test_each_symmetry_can_be_drawn_alone(tied, degree):
    truth = pdrcon.simulate(30, 5, symmetry=0, degree=degree, **{tied: 1})
    counts, T = truth.graph.summary(), truth.precision
    found = {
        "vertex": counts["tied_vertices"],
        **{x: counts[f"{x}_parametric"] for x in ("inside", "across")},
    }
    assert [name for name, count in found.items() if count] == [tied]
    equal = (np.roll(T, 15, axis=(0, 1)) == T) & (T != 0) & ~np.roll(np.eye(30, dtype=bool), 15, 0)
    assert np.array_equal(equal, truth.graph.matrix == 2)


def test_a_sparse_model_has_its_degree_and_its_share_of_ties():
    truth = pdrcon.simulate(400, 2, symmetry=0.8, degree=5)
    assert truth.graph.n_edges in (1000, 1001)
    assert (truth.graph.edges().symmetry == "parametric").mean() == pytest.approx(0.8, abs=0.04)
    assert np.linalg.eigvalsh(truth.precision)[0] > 0.1


def test_units_change_nothing_else():
    plain, scaled = (pdrcon.simulate(200, 4, degree=2, unit_spread=x) for x in (0, 2))
    units = (scaled.data.samples / plain.data.samples)[0]
    assert np.allclose(units[:100], units[100:])
    assert np.log(units).std() == pytest.approx(2, rel=0.2)
    assert np.allclose(scaled.precision * np.outer(units, units), plain.precision)


def test_a_fit_draws_from_itself_with_its_factors_and_tails():
    spec = pdrcon.PDRCONSpec(0.1, loss=pdrcon.losses.StudentT(8), factors=1)
    fit = pdrcon.solve(spec, confounded(12, 300, 1)[0])
    drawn, F = fit.simulate(100_000, seed=1), fit.loadings.to_numpy()
    assert distance(drawn.data.covariance, 8 / 6 * (fit.covariance + F @ F.T)) < 0.03
    assert drawn.graph == fit.graph and np.array_equal(drawn.precision, fit.precision)
    assert np.allclose(fit.simulate(9, seed=1).data.samples, drawn.data.samples[:9])


def test_a_fit_of_groups_draws_groups_of_the_same_shares():
    tables = [pd.DataFrame(samples(n, 3, n), columns=list("abc")) for n in (30, 60, 90)]
    data = pdrcon.PairedData.from_groups(*tables, independent=True)
    fit = pdrcon.solve(pdrcon.PDRCONSpec(0.1, 0.1), data)
    drawn = fit.simulate(60_000).data
    assert np.isfinite(drawn.samples).sum(axis=0)[::3].tolist() == [10_000, 20_000, 30_000]
    assert drawn.names == data.names and distance(drawn.covariance, fit.covariance) < 0.05
