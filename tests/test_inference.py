"""Standard errors, resampling, the swap test and the other criteria."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import pdrcon
from pdrcon import InputError, PairedData, PairedGraph, PDRCONSpec
from pdrcon.selection import resampling
from tests.helpers import graph_matrix, samples


def test_stability_is_the_share_of_separate_fits(small):
    spec = PDRCONSpec(
        0.5,
        0.4,
        vertex="equal",
        graph=PairedGraph(np.maximum(graph_matrix(8), 1 - np.eye(8)[::-1])),
    )
    found = pdrcon.stability_selection(spec, small, 6, seed=2)
    subsets = resampling.draw(small, 6, 60, 2)
    assert all(len(set(rows)) == 60 for rows in subsets)
    codes = np.array(
        [
            pdrcon.solve(spec, np.cov(small.samples[rows].T, ddof=0), "admm").graph.matrix
            for rows in subsets
        ]
    )
    assert np.array_equal(found.edge, (codes > 0).mean(axis=0))
    assert np.array_equal(found.tie, (codes == 2).mean(axis=0))
    assert np.array_equal(
        found.asymmetry, ((codes > 0) & (np.roll(codes, 4, (1, 2)) == 0)).mean(axis=0)
    )
    mirrored = np.roll(codes, 4, (1, 2))
    differs = ((codes == 1) | (mirrored == 1)) & (np.roll(np.eye(8), 4, 0) == 0)
    assert np.array_equal(found.difference, differs.mean(axis=0))
    assert found.table().equals(
        pdrcon.stability_selection(spec, small, 6, seed=2, n_jobs=2).table()
    )


@pytest.mark.parametrize("refit", [False, True])
def test_leave_one_out_by_hand(refit):
    X, spec, expected = samples(12, 4), PDRCONSpec(0.1, 0, "equal"), 0
    for k in range(12):
        rest = PairedData.from_samples(np.delete(X, k, 0))
        fit = pdrcon.solve(spec, rest)
        fit = pdrcon.mle(fit.graph, rest) if refit else fit
        expected -= 2 * stats.multivariate_normal(rest.samples.mean(0), fit.covariance).logpdf(
            X[k]
        ) + 4 * np.log(2 * np.pi)
    options = {"lambda1_grid": [0.1], "lambda2_grid": [0], "refit": refit}
    found = pdrcon.select(spec, PairedData.from_samples(X), criterion="cv", folds=12, **options)
    assert found.path.cv.item() == pytest.approx(expected)


def test_the_grid_holds_the_two_stages(small):
    short, whole = (
        pdrcon.select(PDRCONSpec(), small, grid_size=5, search=s).path
        for s in ("two-stage", "grid")
    )
    both = short.merge(whole, on=["lambda1", "lambda2"])
    assert (len(whole), len(both)) == (30, 10)
    assert np.allclose(both.ebic_x, both.ebic_y)
    assert whole.ebic[whole.selected].item() == pytest.approx(whole.ebic.min())


def test_the_true_class_ranks_first():
    data = PairedData.from_covariance(np.kron(np.eye(2) + 0.5, np.eye(3) + 0.8), n=500)
    table = pdrcon.compare_classes(PDRCONSpec(), data, grid_size=5).set_index(
        ["vertex", "inside", "across"]
    )
    assert len(table) == 27
    assert table.ebic.is_monotonic_increasing
    assert table.delta_ebic.iloc[0] == 0
    assert (
        table.delta_ebic["equal", "equal", "equal"]
        < 1e-6
        < table.delta_ebic["free", "free", "free"]
    )
    assert table.ebic["fused", "fused", "fused"] == pytest.approx(
        pdrcon.select(PDRCONSpec(), data, grid_size=5).path.ebic.min()
    )


def test_adaptive_weights_by_hand():
    data = PairedData.from_covariance(np.linalg.inv([[4, 1], [1, 1]]), n=100)
    spec = pdrcon.adaptive_spec(PDRCONSpec(lasso_weights=np.full((2, 2), 2)), data)
    assert np.allclose(spec.lasso_weights, [[2 / 11, 2 / 6], [2 / 6, 2 / 11]])
    assert np.allclose(spec.fusion_weights, [[1 / 13, 1], [1, 1 / 13]])


def test_rank_covariances_against_scipy():
    X = samples(30, 4).round(1)
    tau = [[stats.kendalltau(a, b).statistic for a in X.T] for b in X.T]
    expected = {
        "kendall": np.sin(np.pi / 2 * np.array(tau)),
        "spearman": 2 * np.sin(np.pi / 6 * stats.spearmanr(X).statistic),
    }
    for ranks, R in expected.items():
        data = PairedData.from_samples(np.exp(X), ranks=ranks)
        assert np.allclose(data.covariance, R)
        with pytest.warns(pdrcon.Notice, match="standardised"):
            chosen = pdrcon.select(PDRCONSpec(), data, grid_size=3, criterion="cv", folds=3)
        same = pdrcon.select(
            PDRCONSpec(),
            PairedData.from_samples(X, ranks=ranks),
            grid_size=3,
            criterion="cv",
            folds=3,
        )
        assert chosen.path.equals(same.path)


def test_resampling_asks_for_samples():
    data = PairedData.from_covariance(np.eye(4) + 0.1, n=50)
    for call in (
        lambda: pdrcon.swap_test(data),
        lambda: pdrcon.stability_selection(PDRCONSpec(), data),
        lambda: pdrcon.select(PDRCONSpec(), data, criterion="cv"),
    ):
        with pytest.raises(InputError, match="subjects' own values"):
            call()


def test_the_command_line_reaches_each_method(cli, table, small):
    def result(*arguments):
        return json.loads(cli(*arguments, table, "--json").stdout)

    assert result("swap-test", "--swaps", 99)["p_value"] == pdrcon.swap_test(small, 99).p_value
    assert len(result("classes", "--grid-size", 2)["table"]) == 27
    assert (
        result("stability", "--lambda1", 0.5, "--subsamples", 4, "--out", "out")["subsamples"] == 4
    )
    assert Path("out/stability.png").exists()
    chosen = result("select", "--adaptive", "--search", "grid", "--grid-size", 3, "--out", "out")
    assert len(result("wald", "--graph", "out/graph.csv")["table"]) == chosen["n_parameters"]
    assert (
        result("select", "--criterion", "stars", "--subsamples", 3, "--grid-size", 3)["criterion"]
        == "stars"
    )
