"""MLEs, eBIC selection and simulation."""

import numpy as np
import pytest

import pdrcon
from pdrcon import InputError, NoSolutionError, PairedData, PairedGraph, PDRCONSpec
from tests.helpers import PAPER, distance, graph_matrix, samples


def test_the_papers_breast_cancer_model(cancer):
    found = pdrcon.thresholds(cancer)
    assert list(vars(found).values()) == pytest.approx([6.480706, 2.223821, 3.751179], abs=1e-6)
    chosen = pdrcon.select(PDRCONSpec(vertex="equal", scale="none"), cancer)
    assert (chosen.lambda1, chosen.lambda2) == pytest.approx((0.8345337, 0.1875589), abs=1e-7)
    counts = [value for key, value in chosen.graph.summary().items() if key != "density"]
    assert counts == [117, 110, 18, 24, 7, 0, 0, 178, 194]
    assert chosen.mle.deviance == pytest.approx(12242.284, abs=1e-3)


def test_the_path_follows_the_papers_recipe(small):
    chosen = pdrcon.select(PDRCONSpec(scale="none"), small, gamma=0.25, grid_size=6)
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
    spec = PDRCONSpec(0, 0, "equal", "fused", 0.1, False, weights, weights, graph, **PAPER)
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


def test_sharp_grids_start_where_the_model_starts_to_change():
    data = PairedData.from_samples(samples(200, 8))
    path = pdrcon.select(PDRCONSpec(inside="equal", across="equal"), data, grid_top="sharp").path
    first, second = path[path.stage == 1], path[path.stage == 2]
    assert first.lambda1.iloc[0] < pdrcon.thresholds(data).diagonal
    assert first.n_edges.iloc[0] == 0 < first.n_edges.iloc[1]
    assert second.n_parameters.iloc[0] < second.n_parameters.iloc[1]


def test_a_notice_points_at_the_caller(small):
    with pytest.warns(pdrcon.Notice) as said:
        pdrcon.select(PDRCONSpec(), small, grid_size=2)
    assert {notice.filename for notice in said} == {__file__}
