import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pdrcon
from paper_checks.learning import all_graphs
from pdrcon import InputError, PairedData, PairedGraph, PDRCONSpec, scores
from pdrcon.terms import Custom, NonPositive
from tests.helpers import PAPER, graph_matrix, samples, swap

SPEC = PDRCONSpec(**PAPER)


@pytest.fixture(scope="module")
def truth():
    return pdrcon.simulate(20, 600, symmetry=0.6, seed=2, degree=2.5, unit_spread=1)


@pytest.fixture(scope="module")
def found(truth):
    return pdrcon.learn(SPEC, truth.data)


def test_a_sparse_model_is_found_where_the_path_fails(truth, found):
    assert scores.edge_recovery(found.graph, truth.graph).f1 > 0.95
    assert scores.tie_recovery(found.graph, truth.graph).f1 > 0.9
    assert scores.edge_recovery(pdrcon.select(SPEC, truth.data).graph, truth.graph).f1 < 0.7


def test_every_start_is_listed(found):
    assert list(found.starts.start) == ["regressions", "empty graph"]
    assert found.ebic == pytest.approx(found.starts.ebic.min())


def test_the_ebic_and_the_moves_add_up(truth):
    found = pdrcon.learn(SPEC, truth.data, start=PairedGraph(np.eye(20)))
    T, S = found.mle.precision, truth.data.covariance
    deviance = 600 * (np.vdot(S, T) - np.linalg.slogdet(T)[1])
    expected = deviance + found.graph.n_parameters * (np.log(600) + 2 * np.log(20))
    assert found.ebic == pytest.approx(expected) == pdrcon.ebic(found.graph, truth.data)
    start = found.starts[found.starts.selected].iloc[0]
    assert found.ebic == pytest.approx(found.starts.ebic.min()) == found.moves.ebic.iloc[-1]
    assert (found.moves.gain > 0).all()
    assert found.moves.gain.sum() == pytest.approx(start.start_ebic - found.ebic)
    assert (start.n_moves, start.n_edges) == (len(found.moves), found.graph.n_edges)
    assert "local minimum" in repr(found)


def test_each_move_is_named():
    T = np.diag([1.0, 1, 1, 3, 1, 1]) + 0.3 * (graph_matrix(6, [(0, 5)], [(0, 1)]) - np.eye(6) > 0)
    data = PairedData.from_covariance(np.linalg.inv(T), n=5000)
    start = PairedGraph(graph_matrix(6, [(1, 1), (1, 4)], [(0, 0), (2, 2), (1, 2)]))
    moves = pdrcon.learn(SPEC, data, start=start).moves
    made = {(x.move, *sorted((x.source, x.target))) for x in moves.itertuples()}
    assert made >= {
        ("add", "L1", "R3"),
        ("drop", "L2", "R2"),
        ("drop pair", "L2", "L3"),
        ("tie", "L2", "L2"),
    }


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_it_finds_the_best_of_all_graphs_on_two_pairs(seed):
    data = PairedData.from_samples(samples(60, 4, seed))
    assert len(set(all_graphs())) == 400
    best = min(all_graphs(), key=lambda graph: pdrcon.ebic(graph, data))
    assert pdrcon.learn(SPEC, data).graph == best


@given(st.integers(0, 10**6), st.integers(2, 7), st.sampled_from((12, 60, 400)))
@pytest.mark.slow
def test_units_and_orders_change_no_graph(seed, q, n):
    X, rng = samples(n, 2 * q, seed), np.random.default_rng(seed)
    pairs = rng.permutation(q)
    order = np.concatenate((pairs + q, pairs))
    Y = (X * np.tile(10 ** rng.uniform(-4, 4, q), 2))[rng.permutation(n)][:, order]
    for method in (pdrcon.learn, lambda *given: pdrcon.select(*given, grid_size=5)):
        first, second = (
            method(PDRCONSpec(scale="pairs"), PairedData.from_samples(Z, as_is=True)).graph
            for Z in (X, Y)
        )
        assert np.array_equal(first.matrix[np.ix_(order, order)], second.matrix)


@pytest.mark.parametrize("n", [4, 6, 9])
@pytest.mark.slow
def test_a_tiny_sample_of_noise_has_next_to_no_edges(n):
    sets = np.random.default_rng(n).standard_normal((5, n, 40))
    tables = (PairedData.from_samples(X, as_is=True) for X in sets)
    assert sum(pdrcon.learn(SPEC, data).graph.n_edges for data in tables) <= 15


@pytest.mark.slow
def test_a_copy_of_a_variable_is_not_joined_to_it():
    X = samples(100, 6)
    X[:, 1] = X[:, 0] + 1e-5 * X[:, 1]
    found = pdrcon.learn(SPEC, PairedData.from_samples(X, as_is=True))
    assert (found.mle.precision.diagonal() * X.var(axis=0)).max() < 1e6


def test_classes_and_forced_zeros_hold(truth, found):
    weights = np.where(found.graph.matrix == 2, np.inf, 1.0)
    np.fill_diagonal(weights, 1)
    assert (
        not pdrcon.learn(PDRCONSpec(lasso_weights=weights), truth.data)
        .graph.matrix[weights > 1]
        .any()
    )
    codes = pdrcon.learn(
        PDRCONSpec(vertex="equal", inside="free", across="equal"), truth.data
    ).graph.matrix
    assert set(codes.diagonal()) == {2}
    assert set(codes[:10, :10][np.triu_indices(10, 1)]) == {0, 1}
    assert set(codes[:10, 10:][~np.eye(10, dtype=bool)]) == {0, 2}
    assert np.array_equal(codes == 2, swap(codes) == 2)


def test_total_positivity_holds_and_other_constraints_are_refused(truth):
    T = pdrcon.learn(PDRCONSpec(terms=[NonPositive()]), truth.data).mle.precision
    assert np.triu(T, 1).max() == 0 > T.min()
    with pytest.raises(InputError, match="cannot keep to the constraints of Custom"):
        pdrcon.learn(PDRCONSpec(terms=[Custom(constraints=lambda T: [T <= 1])]), truth.data)


def test_a_start_is_searched_from_alone(truth, found):
    again = pdrcon.learn(SPEC, truth.data, start=found.graph)
    assert (again.graph, len(again.moves), list(again.starts.start)) == (
        found.graph,
        0,
        ["given graph"],
    )
    with pytest.raises(InputError, match="rule out"):
        pdrcon.learn(PDRCONSpec(inside="free"), truth.data, start=found.graph)
    with pytest.raises(pdrcon.NoSolutionError, match="sparser start"):
        pdrcon.learn(
            SPEC,
            PairedData.from_samples(samples(5, 8), as_is=True),
            start=PairedGraph(np.ones((8, 8))),
        )


@pytest.mark.slow
def test_subsamples_give_frequencies(tmp_path):
    truth = pdrcon.simulate(8, 3000, degree=2, seed=1)
    found = pdrcon.learn(SPEC, truth.data, subsamples=6)
    assert np.array_equal(found.stability.edge > 0.5, truth.graph.matrix > 0)
    assert np.array_equal(found.stability.tie > 0.5, truth.graph.matrix == 2)
    assert found.edges().frequency.min() > 0.5
    names = {path.name for path in pdrcon.write_results(found, tmp_path)}
    assert names >= {"moves.csv", "search.png", "frequencies.csv", "frequencies.pdf", "edges.csv"}


def test_real_data(cancer, data_folder):
    assert pdrcon.learn(SPEC, cancer).ebic <= 7400


@pytest.mark.slow
def test_the_commands(cli, table, small):
    expected = pdrcon.learn(PDRCONSpec(vertex="equal"), small, 0.2)
    record = json.loads(cli("learn", table, "--vertex", "equal", "--gamma", 0.2, "--json").stdout)
    assert (record["ebic"], len(record["moves"])) == (
        pytest.approx(expected.ebic),
        len(expected.moves),
    )
    assert "strongest edges" in cli("learn", table, "--out", "out").stdout
    stored = pdrcon.load(Path("out/result.npz"))
    assert float(cli("ebic", table, "--graph", "out/graph.csv").stdout) == pytest.approx(
        stored.ebic
    )
    assert "0 moves from the given graph" in cli("learn", table, "--start", "out/graph.csv").stdout


def test_the_estimator(truth, found):
    model = pdrcon.PairedGraphLearner(
        loss=SPEC.loss,
        factors=0,
        ties=SPEC.ties,
    ).fit(truth.data.samples)
    assert (model.graph_, model.ebic_) == (found.graph, pytest.approx(found.ebic))


@pytest.mark.slow
def test_an_estimated_gamma_follows_the_density_and_can_be_repeated(truth, cli, table):
    learned = pdrcon.learn(SPEC, truth.data, "auto")
    edges = (
        np.triu(truth.graph.matrix == 1, 1).sum() + np.triu(truth.graph.matrix == 2, 1).sum() / 2
    )
    assert learned.gamma == pytest.approx(np.log((190 / edges - 1) / 3) / np.log(400), abs=0.03)
    assert learned.graph == pdrcon.learn(SPEC, truth.data, learned.gamma).graph
    noise = PairedData.from_samples(np.random.default_rng(0).standard_normal((100, 20)))
    assert pdrcon.learn(SPEC, noise, "auto").gamma > 0.5
    assert json.loads(cli("learn", table, "--gamma", "auto", "--json").stdout)["gamma"] < 0.5
    with pytest.raises(InputError, match='a number or "auto"'):
        pdrcon.learn(SPEC, noise, "best")


def test_a_large_graph_is_found_from_the_regressions_alone():
    truth = pdrcon.simulate(240, 600, symmetry=0.7, degree=2.5, unit_spread=1)
    learned = pdrcon.learn(SPEC, truth.data)
    assert list(learned.starts.start) == ["regressions"]
    assert learned.starts.start_ebic[0] < learned.ebic + 100
    assert learned.ebic <= pdrcon.ebic(truth.graph, truth.data)
    assert scores.edge_recovery(learned.graph, truth.graph).f1 > 0.97


@pytest.mark.slow
def test_edges_that_help_only_together_are_found_in_a_tiny_graph():
    data = pdrcon.simulate(4, 20, density=0.6, symmetry=0, seed=48, unit_spread=1).data
    least = min(pdrcon.ebic(graph, data) for graph in all_graphs())
    assert pdrcon.learn(SPEC, data).ebic == pytest.approx(least)
