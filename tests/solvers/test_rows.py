import numpy as np
import pytest

import pdrcon
from pdrcon import PairedData, PairedGraph, PDRCONSpec
from tests.helpers import distance, graph_matrix, samples


def methods(fit):
    return {step.method for step in fit.history}


@pytest.mark.parametrize("share", [0.4, 0.08])
@pytest.mark.parametrize(
    "options",
    [
        {"lambda2": 0.0},
        {},
        {"vertex": "equal", "across": "free"},
        {"inside": "equal", "penalize_diagonal": False},
        {"lasso_weights": 1 + np.add.outer(*[np.arange(70) % 3] * 2) / 4},
    ],
    ids=["unfused", "fused", "mixed", "bare diagonal", "weights"],
)
def test_rows_alone_reach_the_admms_answer_and_graph(share, options):
    data = PairedData.from_samples(samples(50, 70))
    lambda1 = share * pdrcon.thresholds(data).diagonal
    spec = PDRCONSpec(lambda1, lambda1 / 3).replace(**options)
    expected = pdrcon.solve(spec, data, "admm", tol=1e-10, max_iter=20_000)
    found = pdrcon.solve(spec, data, "rows")
    assert (methods(found), found.status) == ({"rows"}, "optimal")
    assert distance(found.precision, expected.precision) < 1e-6
    assert np.array_equal(found.precision, found.precision.T)
    assert found.graph == expected.graph
    assert distance(found.covariance, np.linalg.inv(found.precision)) < 1e-10


def test_a_warm_start_saves_sweeps():
    data = PairedData.from_samples(samples(50, 70))
    spec = PDRCONSpec(0.5, 0.1)
    near = pdrcon.solve(spec.replace(lambda1=0.5001), data, "rows")
    cold, warm = (pdrcon.solve(spec, data, "rows", warm_start=x) for x in (None, near))
    assert warm.iterations < cold.iterations
    assert distance(warm.precision, cold.precision) < 1e-6


def near_copies(n, p):
    """Draw variables whose correlations are about 0.99, as those of one pathway can be."""
    rng = np.random.default_rng(0)
    return rng.standard_normal((n, 1)) + 0.1 * rng.standard_normal((n, p))


def hub_and_ring(p):
    ring = [(k, k % (p - 1) + 1) for k in range(1, p)]
    return PairedGraph(graph_matrix(p, free=[*ring, *((0, k) for k in range(1, p))]))


def test_rows_alone_find_an_mle_whose_hub_has_more_neighbours_than_there_are_subjects():
    S, graph = np.cov(near_copies(20, 60).T), hub_and_ring(60)
    fit = pdrcon.mle(graph, S)
    assert (methods(fit), fit.status) == ({"rows"}, "optimal")
    assert np.abs(np.linalg.inv(fit.precision) - S)[graph.matrix > 0].max() < 1e-8
    assert not fit.precision[graph.matrix == 0].any()


def test_rows_leave_it_to_newton_to_prove_that_there_is_no_mle():
    with pytest.raises(pdrcon.NoSolutionError):
        pdrcon.mle(hub_and_ring(60), np.cov(near_copies(3, 60).T))


def test_rows_start_on_the_forced_ties_of_unequal_variances():
    data = PairedData.from_samples(samples(50, 20) * np.repeat([1, 4], 10))
    graph = pdrcon.solve(PDRCONSpec(2.0, vertex="equal"), data, "admm").graph
    fit = pdrcon.mle(graph, data, backend="rows")
    assert methods(fit) == {"rows"}
    assert distance(fit.precision, pdrcon.mle(graph, data, backend="newton").precision) < 1e-6


def test_newton_takes_over_where_rows_stall_and_says_so():
    S = np.cov(near_copies(5, 12).T)
    with pytest.warns(pdrcon.Notice, match="Newton's method finished"):
        fit = pdrcon.solve(PDRCONSpec(1e-6), S, "rows")
    assert fit.status == "optimal"


@pytest.mark.parametrize("lambda2", [0.0, 0.05, 0.4])
@pytest.mark.parametrize("scale", ["none", "pairs"])
def test_the_compiled_certificate_is_that_of_certify(lambda2, scale):
    data = PairedData.from_samples(samples(60, 24) * np.tile(np.geomspace(0.5, 2, 12), 2))
    spec = PDRCONSpec(0.25, lambda2, scale=scale)
    fit = pdrcon.solve(spec, data, tol=1e-4)
    again = pdrcon.certify(spec, data, fit.precision, tol=1e-4)
    assert methods(fit) == {"rows"} and 1e-12 < again.kkt_residual <= 1e-4
    assert fit.certificate.kkt_residual == pytest.approx(again.kkt_residual, rel=1e-5)
    assert fit.objective == pytest.approx(again.objective, abs=1e-10)
    exact = pdrcon.solve(spec, data, "admm", tol=1e-11, max_iter=10_000)
    assert 0 <= fit.objective - exact.objective + 1e-13 <= fit.certificate.gap + 2e-13
    assert distance(fit.precision, exact.precision) <= fit.certificate.error_bound


def test_twins_without_edges_are_tied_whatever_the_rounding():
    variances = np.random.default_rng(0).uniform(1, 2, 200)
    fit = pdrcon.solve(PDRCONSpec(0.3, 1.0, across=0.1), np.diag(variances))
    assert fit.n_parameters == 100
    assert fit.covariance.diagonal() == pytest.approx(
        0.3 + (variances + np.roll(variances, 100)) / 2
    )
