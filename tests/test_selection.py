"""MLEs, eBIC selection and simulation."""

import cvxpy as cp
import numpy as np
import pytest

import pdrcon
from pdrcon import InputError, NoSolutionError, PairedData, PairedGraph, PDRCONSpec, scores
from tests.helpers import distance, graph_matrix, samples, swap


def test_the_papers_breast_cancer_model(cancer):
    found = pdrcon.thresholds(cancer)
    assert list(vars(found).values()) == pytest.approx([6.480706, 2.223821, 3.751179], abs=1e-6)
    chosen = pdrcon.select(PDRCONSpec(vertex="equal"), cancer)
    assert (chosen.lambda1, chosen.lambda2) == pytest.approx((0.8345337, 0.1875589), abs=1e-7)
    counts = [value for key, value in chosen.graph.summary().items() if key != "density"]
    assert counts == [117, 110, 18, 24, 7, 0, 0, 178, 194]
    assert chosen.mle.deviance == pytest.approx(12242.284, abs=1e-3)


def test_the_mle_of_a_chain_has_a_closed_form(small):
    S, expected = small.covariance, np.zeros((8, 8))
    for i in range(7):
        expected[i : i + 2, i : i + 2] += np.linalg.inv(S[i : i + 2, i : i + 2])
        expected[i, i] -= (i > 0) / S[i, i]
    fit = pdrcon.mle(PairedGraph(graph_matrix(8, [(i, i + 1) for i in range(7)])), small)
    assert distance(fit.precision, expected) < 1e-7
    assert fit.deviance == pytest.approx(120 * (8 - np.linalg.slogdet(expected)[1]))


def test_an_estimate_of_zero_is_still_a_parameter():
    assert pdrcon.mle(PairedGraph(np.ones((2, 2))), np.eye(2)).graph.n_parameters == 3


def test_existence_of_the_mle_agrees_with_a_semidefinite_program():
    rng, verdicts = np.random.default_rng(0), []
    for seed in range(40):
        edges = np.argwhere(np.triu(rng.random((6, 6)) < 0.5, 1))
        codes = graph_matrix(6, edges, [(0, 0), (0, 1)][: seed % 3])
        S = np.cov(samples(3, 6, seed).T)
        # The MLE exists exactly when some positive definite W has the sufficient statistics of S.
        W, margin = cp.Variable((6, 6), symmetric=True), cp.Variable()
        R = W - S
        same = [cp.multiply(codes == 1, R) == 0, cp.multiply(codes == 2, R + swap(R)) == 0]
        cp.Problem(cp.Maximize(margin), [*same, W >> margin * np.eye(6)]).solve(solver="CLARABEL")
        verdicts.append(margin.value > 1e-8)
        if verdicts[-1]:
            assert pdrcon.mle(PairedGraph(codes), S).converged
        else:
            with pytest.raises(NoSolutionError, match="does not exist"):
                pdrcon.mle(PairedGraph(codes), S)
    assert 5 < sum(verdicts) < 35


def test_the_path_follows_the_papers_recipe(small):
    chosen = pdrcon.select(PDRCONSpec(), small, gamma=0.25, grid_size=6)
    tops = pdrcon.thresholds(small)
    first, second = (chosen.path[chosen.path.stage == k] for k in (1, 2))
    assert np.allclose(first.lambda1, np.geomspace(tops.diagonal, tops.diagonal / 6, 6))
    assert np.allclose(second.lambda2, np.geomspace(tops.symmetric, tops.symmetric / 6, 6))
    assert (first.lambda2 == 0).all()
    assert (second.lambda1 == first.lambda1[first.ebic.idxmin()]).all()
    for row in chosen.path.itertuples():
        graph = pdrcon.solve(PDRCONSpec(row.lambda1, row.lambda2), small, "admm").graph
        price = graph.n_parameters * (np.log(120) + np.log(8))
        assert row.ebic == pytest.approx(pdrcon.mle(graph, small, backend="admm").deviance + price)
    assert chosen.path.ebic[chosen.path.selected].item() == chosen.path.ebic.min()


def test_a_draw_goes_to_the_larger_penalty(small):
    chosen = pdrcon.select(PDRCONSpec(), small, lambda1_grid=[100, 300, 200], lambda2_grid=[50, 90])
    assert chosen.lambda1 == 300
    assert chosen.lambda2 in (0, 90)


def test_the_penalised_estimate_can_be_scored_where_no_mle_exists():
    data = PairedData.from_samples(samples(4, 10))
    grid = {"lambda1_grid": [0.01, 0.02]}
    with pytest.raises(NoSolutionError, match="refit=False"):
        pdrcon.select(PDRCONSpec(), data, grid_size=2, **grid)
    chosen = pdrcon.select(PDRCONSpec(), data, grid_size=2, refit=False, **grid)
    T = chosen.fit.precision
    expected = 4 * (np.trace(data.covariance @ T) - np.linalg.slogdet(T)[1])
    assert chosen.path.deviance[chosen.path.selected].item() == pytest.approx(expected)


@pytest.mark.parametrize("backend", ["auto", "admm", "scs"])
def test_every_option_of_the_spec_holds_along_the_path(backend, small):
    weights = 1 + np.add.outer(np.arange(8), np.arange(8)) / 8
    graph = PairedGraph(np.maximum(graph_matrix(8, tied=[(0, 1)]), 1 - np.eye(8)[::-1]))
    spec = PDRCONSpec(0, 0, "equal", "fused", 0.1, False, weights, weights, graph)
    chosen = pdrcon.select(spec, small, grid_size=3, backend=backend)
    assert chosen.spec == spec.replace(lambda1=chosen.lambda1, lambda2=chosen.lambda2)
    assert (
        distance(chosen.fit.precision, pdrcon.solve(chosen.spec, small, "clarabel").precision)
        < 1e-3
    )


@pytest.mark.parametrize(
    "options", [{"gamma": -1}, {"grid_size": 0}, {"lambda1_grid": []}, {"lambda2_grid": [-1]}]
)
def test_bad_search_settings_are_named(options, small):
    with pytest.raises(InputError, match=next(iter(options))):
        pdrcon.select(PDRCONSpec(), small, **options)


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


def test_scores_by_hand():
    truth = PairedGraph(graph_matrix(4, [(0, 1), (0, 2), (1, 2)]))
    found = scores.edge_recovery(PairedGraph(graph_matrix(4, [(0, 1), (2, 3)])), truth)
    assert list(vars(found).values()) == pytest.approx([1 / 2, 1 / 3, 2 / 5, 0])
    ties = [PairedGraph(graph_matrix(4, tied=tied)) for tied in ([(0, 0)], [(0, 0), (0, 1)])]
    assert scores.tie_recovery(*ties).tpr == pytest.approx(2 / 4)
    assert scores.frobenius_loss(2 * np.eye(4), np.eye(4)) == 2
    assert scores.entropy_loss(2 * np.eye(2), np.eye(2)) == pytest.approx(2 - 2 * np.log(2))


def test_sharp_grids_start_where_the_model_starts_to_change():
    data = PairedData.from_samples(samples(200, 8))
    path = pdrcon.select(PDRCONSpec(inside="equal", across="equal"), data, grid_top="sharp").path
    first, second = path[path.stage == 1], path[path.stage == 2]
    assert first.lambda1.iloc[0] < pdrcon.thresholds(data).diagonal
    assert first.n_edges.iloc[0] == 0 < first.n_edges.iloc[1]
    assert second.n_parameters.iloc[0] < second.n_parameters.iloc[1]


def test_a_path_is_its_single_fits(small):
    for fit, lambda1 in zip(
        pdrcon.solve_path(PDRCONSpec(0, 0.1), small, lambda1=[1, 0.1]), [1, 0.1], strict=True
    ):
        assert (
            distance(fit.precision, pdrcon.solve(PDRCONSpec(lambda1, 0.1), small, "scs").precision)
            < 1e-5
        )
    with pytest.raises(InputError, match="as many of each"):
        pdrcon.solve_path(PDRCONSpec(), small, lambda1=[1, 2], lambda2=[1, 2, 3])
