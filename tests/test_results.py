"""Stored results, folders of results, pictures, and the scikit-learn estimators."""

import dataclasses
import json
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.stats import multivariate_normal
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import pdrcon
from pdrcon import InputError, PairedData, PairedGraph, PDRCONSpec, plot
from tests.helpers import distance, samples
from tests.test_model import EVERY_KIND

AWKWARD = ["=1+1_L", "$\\bad{$_L", "_<b>x</b>_L", "=1+1_R", "$\\bad{$_R", "_<b>x</b>_R"]
STORED = Path(__file__).parent / "stored"


@pytest.fixture(scope="module")
def awkward():
    return PairedData.from_samples(pd.DataFrame(samples(200, 6), columns=AWKWARD))


@pytest.fixture(scope="module")
def chosen(awkward):
    weights = np.where(np.eye(6)[::-1], np.inf, 1 / 3)
    spec = PDRCONSpec(inside=0.01, lasso_weights=weights, graph=PairedGraph(np.ones((6, 6))))
    return pdrcon.select(spec, awkward, grid_size=4)


def assert_identical(first, second):
    assert type(first) is type(second)
    if dataclasses.is_dataclass(first):
        for field in dataclasses.fields(first):
            assert_identical(getattr(first, field.name), getattr(second, field.name))
    elif isinstance(first, pd.DataFrame):
        pd.testing.assert_frame_equal(first, second, check_exact=True)
    else:
        np.testing.assert_equal(first, second)


def test_what_is_saved_comes_back_exactly(chosen, awkward, tmp_path):
    with pytest.warns(pdrcon.ConvergenceWarning):
        unfinished = pdrcon.solve(PDRCONSpec(0.1), awkward.covariance, "scs", max_iter=4)
    for result in (chosen, chosen.fit, chosen.graph, chosen.spec, PDRCONSpec(), unfinished):
        pdrcon.save(result, tmp_path / "result.npz")
        assert_identical(pdrcon.load(tmp_path / "result.npz"), result)
    assert [file.name for file in tmp_path.iterdir()] == ["result.npz"]


def test_a_file_of_version_1_opens_whole():
    # Never write this file again: it stands for what users have stored.
    old = pdrcon.load(STORED / "selection_v1.npz")
    assert (old.lambda1, old.lambda2, old.criterion) == (0.1, 0.6, "ebic")
    assert (old.fit.names, old.fit.n, old.fit.status) == (("a_T", "a_H"), 10, "optimal")
    assert np.allclose(old.fit.covariance, [[1.6, 0.4], [0.4, 1.6]])
    assert np.allclose(old.mle.covariance, [[1.5, 0.5], [0.5, 1.5]])
    assert old.graph == PairedGraph([[2, 1], [1, 2]])
    assert old.spec == PDRCONSpec(
        0.1, 0.6, "fused", "free", 0.5, True, *np.ones((2, 2, 2)), PairedGraph(np.ones((2, 2)))
    )
    assert old.path.selected.tolist() == [False, True]
    assert old.fit.certificate.optimal
    assert old.fit.history[-1].method == "newton"


def test_damaged_and_newer_files(tmp_path):
    content = (STORED / "selection_v1.npz").read_bytes()
    path = tmp_path / "x.npz"
    for damaged in (content[:-40], content[:100] + bytes(9) + content[109:], b"", b"a,b\n1,2"):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match="damaged"):
            pdrcon.load(path)
    np.savez(
        path,
        header=np.frombuffer(json.dumps({"format": "pdrcon", "version": 99}).encode(), np.uint8),
    )
    with pytest.raises(InputError, match=r"version 99.*Upgrade"):
        pdrcon.load(path)


def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    def full_disk(file, **arrays):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    pdrcon.save(PDRCONSpec(1.0), tmp_path / "x.npz")
    monkeypatch.setattr(np, "savez_compressed", full_disk)
    with pytest.raises(InputError, match="No space"):
        pdrcon.save(PDRCONSpec(2.0), tmp_path / "x.npz")
    assert [pdrcon.load(file) for file in tmp_path.iterdir()] == [PDRCONSpec(1.0)]


def test_a_folder_of_results_keeps_labels_as_text(chosen, tmp_path):
    pdrcon.write_results(chosen, tmp_path)
    for name in ("edges.csv", "graph.csv", "precision.csv"):
        text = (tmp_path / name).read_text()
        assert text.count("=1+1") == text.count("'=1+1") > 0
    assert pdrcon.read(tmp_path / "covariance.csv").names == chosen.fit.names
    network = nx.read_graphml(tmp_path / "graph.graphml")
    assert network.nodes["=1+1_L"] == {
        "side": "left",
        "twin": "=1+1_R",
        "tied": chosen.graph.matrix[0, 0] == 2,
    }
    assert network.number_of_edges() == chosen.graph.n_edges
    for edge in chosen.fit.edges().to_dict("records"):
        assert network.edges[edge.pop("source"), edge.pop("target")] == edge


def test_out_overwrites_only_when_told(cli, table):
    assert cli("select", table, "--grid-size", 3, "--out", "out").exit_code == 0
    Path("out/mine.txt").write_text("mine")
    refused = cli("fit", table, "--out", "out")
    assert (refused.exit_code, "--overwrite" in refused.stderr) == (2, True)
    chosen = pdrcon.load("out/result.npz")
    cli("fit", table, "--graph", "out/graph.csv", "--out", "out", "--overwrite")
    assert distance(pdrcon.load("out/result.npz").precision, chosen.mle.precision) < 1e-6
    assert Path("out/mine.txt").exists()
    assert not Path("out/path.csv").exists()


def test_labelled_matrices_and_short_forms(chosen, awkward):
    assert PairedGraph(chosen.graph.to_frame()).names == awkward.names
    assert chosen.fit.to_frame("covariance").loc["=1+1_L", "=1+1_R"] == chosen.fit.covariance[0, 3]
    marked = PairedData.from_covariance(np.eye(2), names=["<b>_L", "<b>_R"])
    for result in (chosen, chosen.fit, chosen.graph, chosen.spec, marked):
        assert len(repr(result).splitlines()) < 14
        assert "<b>" not in result._repr_html_()


def test_every_picture_draws_on_given_axes_with_awkward_labels(chosen, awkward):
    fits = pdrcon.solve_path(PDRCONSpec(0.02), awkward, lambda2=[1, 0.1, 0.01])
    for draw, subject in (
        (plot.symmetry_matrix, chosen.graph),
        (plot.networks, chosen.fit),
        (plot.networks, PairedGraph(np.eye(2))),
        (plot.networks, pdrcon.simulate(40, 2, density=0.05).graph),
        (plot.criterion_path, chosen),
        (plot.criterion_map, pdrcon.select(PDRCONSpec(), awkward, grid_size=3, search="grid")),
        (plot.coefficient_paths, fits),
        (plot.convergence, fits),
        (plot.stability, pdrcon.stability_selection(chosen.spec, awkward, 3)),
    ):
        ax = Figure().add_subplot()
        assert draw(subject, ax) is ax
        assert ax.has_data()
        ax.figure.draw_without_rendering()


def test_the_symmetry_matrix_puts_each_kind_in_its_place():
    ax = plot.symmetry_matrix(PairedGraph(EVERY_KIND), Figure().add_subplot())
    places = [{(int(y), int(x)) for x, y in marks.get_offsets()} for marks in ax.collections[2:6]]
    assert places == [
        {(0, 1), (3, 4), (0, 4), (1, 3)},
        {(1, 2), (4, 5)},
        {(0, 2), (1, 5)},
        {(0, 3)},
    ]


# Each of these checks fits data with an odd number of features, which cannot be paired.
NEED_ODD_FEATURES = {
    "check_dict_unchanged",
    "check_dont_overwrite_parameters",
    "check_estimators_dtypes",
    "check_estimators_nan_inf",
    "check_estimators_pickle",
    "check_f_contiguous_array_estimator",
    "check_fit2d_predict1d",
    "check_fit_score_takes_y",
    "check_methods_sample_order_invariance",
    "check_methods_subset_invariance",
    "check_pipeline_consistency",
}


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize(
    "estimator", [pdrcon.PairedGraphicalLasso(), pdrcon.TunedPairedGraphicalLasso(grid_size=2)]
)
def test_scikit_learns_checks(estimator):
    failed = [
        check for check in check_estimator(estimator, on_fail=None) if check["status"] == "failed"
    ]
    for check in failed:
        error = check["exception"]
        assert "even, positive number" in f"{error} {error.__cause__}", check["check_name"]
    assert {check["check_name"] for check in failed} == NEED_ODD_FEATURES


def test_an_estimator_answers_in_the_order_of_its_features(small):
    table = pd.DataFrame(small.samples, columns=small.names).iloc[:, [0, 4, 5, 1, 2, 7, 3, 6]]
    model = pdrcon.PairedGraphicalLasso(0.5, 0.4).fit(table)
    expected = (
        pdrcon.solve(PDRCONSpec(0.5, 0.4), small, "scs")
        .to_frame()
        .loc[table.columns, table.columns]
    )
    assert distance(model.precision_, expected.to_numpy()) < 1e-5
    assert model.score(table) == pytest.approx(
        multivariate_normal(table.mean(), model.covariance_).logpdf(table).mean()
    )
    assert model.score(X=table) == model.score(X_test=table) == model.score(table)
    steps = make_pipeline(StandardScaler(with_std=False).set_output(transform="pandas"), model)
    search = GridSearchCV(steps, {"pairedgraphicallasso__lambda1": [0.1, 100]}, cv=2).fit(table)
    assert search.best_estimator_[-1].lambda1 == 0.1
    assert list(search.best_estimator_[-1].feature_names_in_) == list(table.columns)
    assert pdrcon.TunedPairedGraphicalLasso().fit(table).lambda1_ == pytest.approx(
        pdrcon.select(PDRCONSpec(), small).lambda1
    )
