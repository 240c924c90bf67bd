import numpy as np
import pytest
from scipy import stats

import pdrcon
from pdrcon import PairedData, PairedGraph
from pdrcon.inference import wald
from tests.helpers import EVERY_KIND, samples, swap


def test_wald_errors_against_a_numerical_hessian():
    data = PairedData.from_samples(samples(80, 6))
    graph = PairedGraph(EVERY_KIND)
    table = pdrcon.wald_table(graph, data, errors="model")
    T = pdrcon.mle(graph, data).precision
    basis = []
    for row in table.itertuples():
        i, j = data.names.index(row.source), data.names.index(row.target)
        basis.append(E := np.zeros((6, 6)))
        for k in (0, 3) if row.symmetry == "parametric" else (0,):
            E[i - k, j - k] = E[j - k, i - k] = 1e-5

    def curvature(a, b):
        return (
            sum(-s * t * np.linalg.slogdet(T + s * a + t * b)[1] for s in (1, -1) for t in (1, -1))
            / 4e-10
        )

    V = np.linalg.inv(40 * np.array([[curvature(a, b) for a in basis] for b in basis]))
    assert len(table) == graph.n_parameters
    assert np.allclose(table.std_error, np.sqrt(V.diagonal()), rtol=1e-3)
    # The differences are those of the graph that has every edge's twin.
    wider = PairedGraph(np.maximum(EVERY_KIND, swap(EVERY_KIND)))
    whole = pdrcon.wald_table(wider, data, errors="model").set_index(["source", "target"])
    own = table.set_index(["source", "target"])
    assert own.difference["L1", "L3"] == pytest.approx(
        whole.estimate["L1", "L3"] - whole.estimate["R1", "R3"]
    )
    assert own.difference["L2", "L3"] == -own.difference["R2", "R3"]
    assert own.difference_std_error.equals(whole.difference_std_error[own.index])
    assert set(table.symmetry[table.difference.isna()]) == {"parametric", "self-twin"}
    # Two pairs of vertices, one of edges, and two edges without a twin.
    assert table.difference_p_adjusted.min() == pytest.approx(5 * table.difference_p_value.min())


def test_holm_by_hand():
    assert wald._holm(np.array([0.04, 0.01, 0.03, 0.6]), 4) == pytest.approx(
        [0.09, 0.04, 0.09, 0.6]
    )
    assert wald._holm(np.array([0.04, 0.01]), 10) == pytest.approx([0.36, 0.1])


@pytest.mark.parametrize(("level", "quantile"), [(0.95, 1.959964), (0.8, 1.281552)])
def test_the_saturated_table_has_a_closed_form(level, quantile):
    data = PairedData.from_covariance(np.linalg.inv([[2.0, 0.3], [0.3, 1.5]]), n=50)
    table = pdrcon.wald_table(PairedGraph(np.ones((2, 2))), data, level=level, errors="model")
    estimates, errors = np.array([2, 0.3, 1.5]), np.sqrt(np.array([8, 3.09, 4.5]) / 50)
    assert np.allclose(table.lower, estimates - quantile * errors)
    assert np.allclose(table.upper, estimates + quantile * errors)
    assert np.allclose(table.p_value, stats.chi2.sf((estimates / errors) ** 2, 1), atol=0)
    expected = stats.chi2.sf(0.5**2 / ((8 + 4.5 - 4 * 0.09) / 50), 1)
    assert table.difference_p_value[[0, 2]].tolist() == pytest.approx([expected] * 2)


def test_robust_errors_of_the_saturated_model_follow_the_delta_method():
    X = samples(80, 4) * np.random.default_rng(1).lognormal(size=(80, 1))
    data = PairedData.from_samples(X)
    table = pdrcon.wald_table(PairedGraph(np.ones((4, 4))), data)
    U = (X - X.mean(axis=0)) @ np.linalg.inv(data.covariance)
    i, j = np.triu_indices(4)
    leverage = (U * (X - X.mean(axis=0))).sum(axis=1, keepdims=True) / 80
    terms = U[:, i] * U[:, j]
    influence = (terms - terms.mean(axis=0)) / (1 - leverage - 1 / 80) / 80 * np.sqrt(76 / 80)
    assert np.allclose(table.std_error, np.linalg.norm(influence, axis=0))
    twins = influence[:, 1] - influence[:, 8]
    assert table.difference_std_error[1] == pytest.approx(np.linalg.norm(twins))

    assert table.p_value[1] == pytest.approx(
        2 * stats.t.sf(abs(table.estimate[1]) / table.std_error[1], 76)
    )


def test_a_covariance_matrix_gets_about_the_t_test_of_a_regression():
    S = np.cov(samples(40, 12).T, ddof=0)
    table = pdrcon.wald_table(PairedGraph(np.ones((12, 12))), PairedData.from_covariance(S, 40))
    T, edges = np.linalg.inv(S), table.query("source != target")
    r = (T / np.sqrt(np.outer(T.diagonal(), T.diagonal())))[np.triu_indices(12, 1)]
    exact = 2 * stats.t.sf(np.abs(r) * np.sqrt(28 / (1 - r**2)), 28)
    assert (edges.p_value >= exact).all()
    assert np.allclose(edges.p_value[exact > 0.2], exact[exact > 0.2], atol=0.03)


@pytest.mark.parametrize("factors", [0, 1])
def test_under_t_the_robust_errors_approach_those_of_the_model(factors):
    rng, graph = np.random.default_rng(0), PairedGraph(np.kron(np.eye(4), np.ones((2, 2))))
    X = rng.standard_normal((20_000, 8)) + factors * rng.standard_normal((20_000, 1))
    data = PairedData.from_samples(X / np.sqrt(rng.chisquare(4, (20_000, 1))))
    spec = pdrcon.PDRCONSpec(
        loss=pdrcon.losses.StudentT(4), factors=factors, ties="partial_correlation"
    )
    robust, model = (
        pdrcon.wald_table(graph, data, spec=spec, errors=x).std_error for x in (None, "model")
    )
    assert (robust / model).between(0.96, 1.04 + 0.2 * factors).all()


def test_a_chosen_graph_is_adjusted_for_all_the_pairs_that_it_was_chosen_from(small):
    found = pdrcon.learn(pdrcon.PDRCONSpec(), small)
    by_hand = pdrcon.wald_table(PairedGraph(found.graph.matrix), small, spec=found.spec)
    chosen, first = pdrcon.wald_table(found.graph, small), by_hand.difference_p_value.idxmin()
    assert chosen.difference_p_value.equals(by_hand.difference_p_value)
    assert by_hand.difference_p_adjusted[first] < chosen.difference_p_adjusted[first]
    assert chosen.difference_p_adjusted[first] == pytest.approx(
        12 * chosen.difference_p_value[first]
    )
