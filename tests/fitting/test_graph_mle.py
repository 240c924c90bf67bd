import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import pdrcon
from pdrcon import PairedData, PairedGraph
from pdrcon.fitting.mle import certified_mle, graph_mle
from pdrcon.solvers.existence import AboveCeilingError
from pdrcon.testing import covariances, graphs
from tests.helpers import distance, samples

SPEC = pdrcon.PDRCONSpec()


@given(covariances(), st.data())
def test_the_quick_deviance_is_the_certified_one(S, draws):
    data, graph = PairedData.from_covariance(S, n=1), draws.draw(graphs(len(S)))
    try:
        found = graph_mle(graph, SPEC, data)
    except pdrcon.NoSolutionError:
        with pytest.raises(pdrcon.NoSolutionError):
            pdrcon.mle(graph, data)
        return
    assume(found.status == "optimal")
    certificate = pdrcon.certify(pdrcon.PDRCONSpec(graph=graph), data, found.precision, tol=1e-3)
    assert certificate.objective == pytest.approx(found.deviance, abs=1e-7)
    # The gap at a rough point also holds the error of its dual point, so the MLE's is used too.
    exact = certified_mle(graph, SPEC, data, found.precision).certificate
    assert certificate.objective - max(x.objective - x.gap for x in (certificate, exact)) < 1e-8


def test_ties_of_unlike_scale_stop_within_the_slack():
    S = [[8, 6, 0, 2], [6, 9, 3, 1.5], [0, 3, 2, 0], [2, 1.5, 0, 0.5]]
    graph = pdrcon.PairedGraph([[2, 2, 1, 2], [2, 1, 2, 1], [1, 2, 2, 2], [2, 1, 2, 1]])
    data = PairedData.from_covariance(S, n=1)
    exact = pdrcon.mle(graph, data, backend="admm", tol=1e-11)
    assert graph_mle(graph, SPEC, data, None).deviance == pytest.approx(exact.deviance, abs=5e-9)


@pytest.mark.parametrize("degree", [0.6, 4])
def test_a_ceiling_stops_only_what_cannot_get_below_it(degree):
    truth = pdrcon.simulate(160, 200, degree=degree)
    exact = pdrcon.mle(truth.graph, truth.data)
    found = graph_mle(
        truth.graph, SPEC, truth.data, np.ones((160, 160)), ceiling=exact.deviance + 1e-3
    )
    assert found.deviance == pytest.approx(exact.deviance, abs=1e-6)
    assert distance(found.covariance, exact.covariance) < 1e-4
    with pytest.raises(AboveCeilingError):
        graph_mle(truth.graph, SPEC, truth.data, ceiling=exact.deviance - 1)


def test_a_rough_mle_does_not_stop_while_the_likelihood_runs_away():
    X = samples(100, 4)
    X[:, 1] = X[:, 0] + 1e-3 * X[:, 1]
    data, graph = PairedData.from_samples(X), PairedGraph(np.ones((4, 4)))
    exact = 100 * (4 + np.linalg.slogdet(data.covariance)[1])
    assert graph_mle(graph, SPEC, data, None, error=20).deviance < exact + 20


@pytest.mark.parametrize("error", [0, 0.5, 5])
def test_an_mle_from_a_neighbours_is_as_good_as_was_asked(error):
    truth = pdrcon.simulate(30, 100, degree=4, seed=1)
    neighbour = graph_mle(truth.graph, SPEC, truth.data, None)
    graph = truth.graph.drop_across()
    exact = pdrcon.mle(graph, truth.data, backend="admm").deviance
    assert (
        -1e-4
        < graph_mle(graph, SPEC, truth.data, neighbour, error=error).deviance - exact
        < error + 1e-4
    )


@pytest.mark.parametrize("seed", range(8))
def test_a_step_out_of_the_cone_is_never_taken(seed):
    rng = np.random.default_rng(seed)
    data = pdrcon.PairedData.from_samples(samples(60, 6, seed + 4)[:, :5], n_sides=1)
    labels = np.triu(
        np.arange(1, 26).reshape(5, 5) * ((rng.random((5, 5)) < 0.8) | np.eye(5, dtype=bool))
    )
    graph = pdrcon.PairedGraph.from_classes(np.maximum(labels, labels.T), names=data.names)
    exact = pdrcon.mle(graph, data, backend="scs")
    for start in (None, np.ones((5, 5)) - 0.1 * np.eye(5), 0.01 * np.eye(5)):
        found = graph_mle(exact.graph, pdrcon.PDRCONSpec(), data, start, 0.01)
        assert found.deviance == pytest.approx(exact.deviance, abs=0.02)
