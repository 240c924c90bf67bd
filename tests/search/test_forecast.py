import numpy as np
import pytest

import pdrcon
from pdrcon import PairedData, PairedGraph, PDRCONSpec
from pdrcon.fitting.mle import graph_mle
from pdrcon.search.descent import costs_for
from pdrcon.search.forecast import Costs, Forecast
from pdrcon.search.moves import Rules, changed
from tests.helpers import EVERY_KIND, samples


def test_near_the_null_each_forecast_is_the_exact_gain():
    # Every entry and every difference is tiny, so that the quadratic model is all but exact.
    noise = np.random.default_rng(0).normal(0, 1e-3, (6, 6))
    S = np.kron(np.eye(2), np.diag([1.0, 4, 9])) + noise + noise.T
    data, graph = PairedData.from_covariance(S, n=10**6), PairedGraph(EVERY_KIND)
    costs = Costs(3.0, 5.0)

    def score(graph):
        vertices = 6 - (graph.matrix.diagonal() == 2).sum() // 2
        return pdrcon.mle(graph, data).deviance + 5 * graph.n_parameters - 2 * vertices

    forecast = Forecast(
        graph_mle(graph, PDRCONSpec(), data), data, Rules.of(PDRCONSpec(), 6), costs
    )
    moves = forecast.moves(-np.inf, exchanges=True)
    kinds = {change.kind for move in moves for change in move.changes}
    assert kinds == {"add", "add pair", "untie", "drop", "drop pair", "tie"}
    here = score(graph)
    for move in moves:
        assert move.gain == pytest.approx(here - score(changed(graph, move.changes)), abs=0.05)


def test_a_swap_allows_for_the_correlation_of_its_parts():
    data = PairedData.from_samples(samples(2000, 6, 3))
    graph = PairedGraph(EVERY_KIND)
    T = pdrcon.mle(graph.tie_structural(), data).precision
    # Weak edges cost little to drop, so that the quadratic model is all but exact.
    T = 0.02 * T + 0.98 * np.diag(T.diagonal())
    noise = np.random.default_rng(1).normal(0, 2e-4, (6, 6))
    data = PairedData.from_covariance(np.linalg.inv(T) + noise + noise.T, n=10**7)
    mle = graph_mle(graph, PDRCONSpec(), data)
    forecast = Forecast(mle, data, Rules.of(PDRCONSpec(), 6), Costs(0.0, 0.0))
    exchanges = [move for move in forecast.moves(-100, exchanges=True) if len(move.changes) > 1]
    assert len(exchanges) >= 10
    for move in exchanges:
        exact = mle.deviance - pdrcon.mle(changed(graph, move.changes), data).deviance
        assert move.gain == pytest.approx(exact, abs=0.1)


@pytest.mark.parametrize(
    ("p", "n", "edge"), [(60, 6, 28.5), (60, 300, 13.9), (4, 20, 5.8), (1000, 20, 21.5)]
)
def test_an_edge_costs_more_only_among_many_variables_and_few_subjects(p, n, edge):
    costs = costs_for(PairedData.from_covariance(np.eye(p), n=n), 0.5)
    assert costs == pytest.approx((np.log(n) + 2 * np.log(p), edge), abs=0.1)


@pytest.mark.parametrize("seed", range(8))
def test_the_bound_passes_over_no_move_that_would_gain(seed):
    data = PairedData.from_samples(samples(60, 6, seed))
    mle = graph_mle(PairedGraph(EVERY_KIND), PDRCONSpec(), data)
    forecast = Forecast(mle, data, Rules.of(PDRCONSpec(), 6), Costs(2.0, 3.0))
    every = forecast.moves(-np.inf, exchanges=False)
    for move in every:
        assert move.changes in [
            x.changes for x in forecast.moves(move.gain - 1e-9, exchanges=False)
        ]


def test_a_strong_first_edge_is_forecast_by_its_likelihood_ratio():
    S = np.eye(4)
    S[0, 1] = S[1, 0] = S[2, 3] = S[3, 2] = 0.8
    data = PairedData.from_covariance(S, n=50)
    mle = graph_mle(PairedGraph(np.eye(4)), PDRCONSpec(), data)
    moves = Forecast(mle, data, Rules.of(PDRCONSpec(), 4), Costs(0.0, 5.0)).moves(
        1, exchanges=False
    )
    ratio = -50 * np.log(1 - 0.8**2)
    assert [move.changes[0].kind for move in moves] == ["add pair", "add", "add"]
    assert [move.gain + 5 for move in moves] == pytest.approx([2 * ratio, ratio, ratio])
