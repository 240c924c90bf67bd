import numpy as np
import pytest
from scipy import stats

import pdrcon
from pdrcon import PairedData, PairedGraph
from pdrcon.inference import wald
from tests.helpers import EVERY_KIND, samples


def test_wald_errors_against_a_numerical_hessian():
    data = PairedData.from_samples(samples(80, 6))
    graph = PairedGraph(EVERY_KIND)
    table = pdrcon.wald_table(graph, data)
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
    row = {r.source + r.target: r.Index for r in table.itertuples()}
    a, b, lone = row["L2L3"], row["R2R3"], row["L1L3"]
    assert table.difference[a] == table.estimate[a] - table.estimate[b] == -table.difference[b]
    assert table.difference_std_error[a] == pytest.approx(
        np.sqrt(V[a, a] + V[b, b] - 2 * V[a, b]), rel=1e-3
    )
    assert table.difference_p_value[lone] == pytest.approx(table.p_value[lone])
    assert set(table.symmetry[table.difference.isna()]) == {"parametric", "self-twin"}
    # Two pairs of vertices, one of edges, and two edges without a twin.
    assert table.difference_p_adjusted.min() == pytest.approx(5 * table.difference_p_value.min())


def test_holm_by_hand():
    assert wald.holm(np.array([0.04, 0.01, 0.03, 0.6])) == pytest.approx([0.09, 0.04, 0.09, 0.6])


@pytest.mark.parametrize(("level", "quantile"), [(0.95, 1.959964), (0.8, 1.281552)])
def test_the_saturated_table_has_a_closed_form(level, quantile):
    data = PairedData.from_covariance(np.linalg.inv([[2.0, 0.3], [0.3, 1.5]]), n=50)
    table = pdrcon.wald_table(PairedGraph(np.ones((2, 2))), data, level=level)
    estimates, errors = np.array([2, 0.3, 1.5]), np.sqrt(np.array([8, 3.09, 4.5]) / 50)
    assert np.allclose(table.lower, estimates - quantile * errors)
    assert np.allclose(table.upper, estimates + quantile * errors)
    assert np.allclose(table.p_value, stats.chi2.sf((estimates / errors) ** 2, 1), atol=0)
    expected = stats.chi2.sf(0.5**2 / ((8 + 4.5 - 4 * 0.09) / 50), 1)
    assert table.difference_p_value[[0, 2]].tolist() == pytest.approx([expected] * 2)


def test_heavy_tails_are_pointed_out(recwarn):
    rng, full = np.random.default_rng(1), PairedGraph(np.ones((4, 4)))
    pdrcon.wald_table(full, PairedData.from_samples(rng.normal(size=(300, 4))))
    assert not recwarn
    heavy = PairedData.from_samples(rng.standard_t(3, size=(300, 4)))
    with pytest.warns(pdrcon.Notice, match="heavy tails"):
        pdrcon.wald_table(full, heavy)
    with pytest.warns(pdrcon.Notice, match="heavy tails"):
        pdrcon.likelihood_ratio_test(full.drop_across(), full, heavy)


def test_robust_errors_of_the_saturated_model_follow_the_delta_method():
    X = samples(80, 4) * np.random.default_rng(1).lognormal(size=(80, 1))
    data = PairedData.from_samples(X)
    table = pdrcon.wald_table(PairedGraph(np.ones((4, 4))), data, errors="robust")
    U = (X - X.mean(axis=0)) @ np.linalg.inv(data.covariance)
    i, j = np.triu_indices(4)
    leverage = (U * (X - X.mean(axis=0))).sum(axis=1, keepdims=True) / 80
    terms = U[:, i] * U[:, j]
    influence = (terms - terms.mean(axis=0)) / (1 - leverage) / 80
    assert np.allclose(table.std_error, np.linalg.norm(influence, axis=0))
    twins = influence[:, 1] - influence[:, 8]
    assert table.difference_std_error[1] == pytest.approx(np.linalg.norm(twins))


@pytest.mark.parametrize(
    ("n", "errors", "count"), [(60, "model", 1), (60, "robust", 0), (900, "model", 0)]
)
def test_many_neighbours_for_the_subjects_are_pointed_out(n, errors, count, recwarn):
    data = PairedData.from_samples(samples(n, 16))
    pdrcon.wald_table(PairedGraph(np.ones((16, 16))), data, errors=errors)
    words = "15 neighbours for 60 subjects, so the standard errors are up to 13% too small"
    assert [words in str(notice.message) for notice in recwarn] == [True] * count
