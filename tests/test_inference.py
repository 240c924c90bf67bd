"""Standard errors, resampling, the swap test and the other criteria."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import pdrcon
from pdrcon import InputError, PairedData, PairedGraph, PDRCONSpec
from pdrcon.stats import resampling, swap, wald
from tests.helpers import graph_matrix, samples
from tests.test_model import EVERY_KIND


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


def test_the_swap_tests_contrasts_are_orthonormal_and_free_of_the_mean():
    H = swap._contrasts(np.eye(7))
    assert np.allclose(H @ H.T, np.eye(6))
    assert np.allclose(H.sum(axis=1), 0)


def test_the_swap_test_finds_a_planted_entry_when_p_exceeds_n():
    X = np.random.default_rng(0).standard_normal((90, 100))
    X[:, 3] = 0.95 * X[:, 52] + 0.3 * X[:, 3]
    found, again = (pdrcon.swap_test(PairedData.from_samples(X), 199, n_jobs=k) for k in (1, 2))
    assert found.p_value == 0.005
    assert list(found.entries.iloc[0, :4]) == ["L3", "R4", "R3", "L4"]
    assert found.entries.equals(again.entries)
    assert pdrcon.swap_test(PairedData.from_samples(np.tile(X, 2)), 9).p_value == 1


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


def test_stars_takes_the_last_stable_penalty(small):
    chosen = pdrcon.select(
        PDRCONSpec(), small, grid_size=6, criterion="stars", subsamples=8, instability=0.08
    )
    for stage, name in ((1, "lambda1"), (2, "lambda2")):
        line = chosen.path[chosen.path.stage == stage]
        assert line.stars.is_monotonic_increasing
        assert getattr(chosen, name) == line[name][line.stars <= 0.08].min()
    top = chosen.path.lambda1[0]
    fits = [
        pdrcon.solve(PDRCONSpec(top), np.cov(small.samples[rows].T, ddof=0))
        for rows in resampling.draw(small, 8, 96, 0)
    ]
    share = np.mean([fit.precision[np.triu_indices(8, 1)] != 0 for fit in fits], axis=0)
    assert chosen.path.stars[0] == pytest.approx(np.mean(2 * share * (1 - share)))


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
