import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pdrcon
from pdrcon import PairedData, PairedGraph, PDRCONSpec
from pdrcon.losses import Gaussian
from tests.helpers import graph_matrix, samples

NORMAL = PDRCONSpec(loss=Gaussian())


def partial_z(X, i, j, given):
    """Fisher's z of two residuals, by least squares."""
    Z = np.column_stack((np.ones(len(X)), X[:, given]))
    rest = X[:, [i, j]] - Z @ np.linalg.lstsq(Z, X[:, [i, j]])[0]
    return np.arctanh(np.corrcoef(rest.T)[0, 1])


def test_each_row_is_the_jackknife_of_regressions_on_the_mirrored_neighbours():
    X = samples(400, 8) * np.random.default_rng(1).uniform(0.5, 1.5, (400, 1))
    graph, data = PairedGraph(graph_matrix(8, [(0, 2), (5, 7)])), PairedData.from_samples(X)
    table = pdrcon.edge_differences(data, graph=graph, level=0.8, spec=NORMAL)
    row = table.set_index(["source", "target"]).loc["L1", "L2"]

    def contrast(rows):  # L3 is a neighbour of L1, and L4 of L2 in the mirror.
        return partial_z(rows, 0, 1, [2, 3]), partial_z(rows, 4, 5, [6, 7])

    left_out = [np.subtract(*contrast(np.delete(X, k, axis=0))) for k in range(400)]
    error = np.std(left_out) * np.sqrt(399) * np.sqrt(397 / 400)
    assert (row.twin_source, row.twin_target) == ("R1", "R2")
    assert (row.estimate, row.twin_estimate) == pytest.approx(np.tanh(contrast(X)))
    assert row.z == pytest.approx(
        np.subtract(*contrast(X)) / error, rel=0.02
    )  # Ours is linearised.
    assert row.p_value == pytest.approx(2 * stats.t.sf(abs(row.z), 395))
    assert (row.lower, row.upper) == pytest.approx(
        stats.t.interval(0.8, 395, row.difference, row.std_error)
    )
    assert len(table) == 12 and table.p_value.is_monotonic_increasing
    assert np.allclose(table.p_adjusted, stats.false_discovery_control(table.p_value))


@pytest.mark.parametrize("ties", ["partial_correlation", "precision"])
def test_a_covariance_matrix_gets_the_errors_of_normal_samples(ties):
    data, full = (
        PairedData.from_samples(samples(20_000, 4) * [3, 1, 1, 2]),
        PairedGraph(np.ones((4, 4))),
    )
    ours, expected = (
        pdrcon.edge_differences(x, graph=full, spec=NORMAL.replace(ties=ties)).sort_values("target")
        for x in (PairedData.from_covariance(data.covariance, data.n), data)
    )
    T = np.linalg.inv(data.covariance)
    values = T if ties == "precision" else -T / np.sqrt(np.outer(T.diagonal(), T.diagonal()))
    assert list(ours.difference) == pytest.approx(values[0, [1, 3]] - values[2, [3, 1]], rel=1e-3)
    assert list(ours.std_error) == pytest.approx(list(expected.std_error), rel=0.03)


@pytest.mark.parametrize("kind", ["independent", "missing"])
def test_the_errors_are_those_of_the_subjects_who_have_the_values(kind):
    X, empty = np.random.default_rng(0).standard_normal((8000, 4)), PairedGraph(np.eye(4))
    X[2000:, 2:] = np.nan
    options = {"independent": True} if kind == "independent" else {"missing": "likelihood"}
    table = pdrcon.edge_differences(PairedData.from_samples(X, **options), graph=empty)
    inside = table.set_index("target").std_error["L2"]
    assert inside == pytest.approx(np.sqrt(1 / 2000 + 1 / 8000), rel=0.08)


def test_what_it_cannot_take_is_named(small):
    with pytest.raises(pdrcon.InputError, match="not on ranks"):
        pdrcon.edge_differences(PairedData.from_samples(small.samples, ranks="spearman"))
    with pytest.raises(pdrcon.InputError, match="n_sides=4"):
        pdrcon.edge_differences(PairedData.from_samples(small.samples, n_sides=4))


def test_more_variables_than_subjects():
    assert (
        pdrcon.edge_differences(pdrcon.simulate(40, 25, symmetry=1, degree=2).data).p_adjusted.min()
        > 0.1
    )


def test_the_command(cli, table, small):
    rows = json.loads(cli("edge-differences", table, "--json").stdout)["table"]
    assert [row["z"] for row in rows] == pytest.approx(list(pdrcon.edge_differences(small).z))


def test_groups_of_two_give_the_errors_of_their_contrasts():
    X = np.random.default_rng(0).standard_normal((800, 4))
    table = pd.DataFrame(X, columns=["a_L", "b_L", "a_R", "b_R"]).assign(g=np.arange(800) // 2)
    data, empty = PairedData.from_samples(table, covariates=["factor(g)"]), PairedGraph(np.eye(4))
    contrasts = PairedData.from_samples((X[::2] - X[1::2]) / np.sqrt(2))
    ours, expected = (pdrcon.edge_differences(x, graph=empty) for x in (data, contrasts))
    assert list(ours.std_error) == pytest.approx(list(expected.std_error), rel=0.03)


def test_the_forest_plot_names_what_it_draws(small):
    ax = pdrcon.plot.forest(table := pdrcon.edge_differences(small))
    assert "partial correlation less its twin's" in ax.get_xlabel()
    drawn = np.concatenate([line.get_xdata() for line in ax.lines[1:]])
    np.testing.assert_allclose(np.sort(drawn), np.sort(table.difference))
    table = pdrcon.edge_differences(small, spec=PDRCONSpec(ties="precision"))
    label = pdrcon.plot.forest(table).get_xlabel()
    assert "precision matrix" in label and "not adjusted" in label
