"""What each function takes for the choices that a spec leaves unstated."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

import pdrcon
from paper_checks import models
from pdrcon import PairedData, PairedGraph, PDRCONSpec
from pdrcon.losses import Gaussian, StudentT
from pdrcon.terms import NonPositive
from tests.helpers import PAPER, confounded
from tests.output.test_storage import STORED

D = PairedData.from_samples


def choices(spec):
    return {name: getattr(spec, name) for name in PAPER}


@pytest.fixture(scope="module")
def spoilt():
    data, truth = confounded(20, 400, 1, symmetry=1)
    return models.with_gains(models.heavy_tailed(data, 0, 3), 0), truth


@pytest.fixture(scope="module")
def found(spoilt):
    return pdrcon.learn(PDRCONSpec(), spoilt[0])


def test_solve_is_the_papers_problem_and_select_scales_the_pairs(small):
    assert set(choices(PDRCONSpec()).values()) == {None}
    assert choices(pdrcon.solve(PDRCONSpec(0.1), small).spec) == PAPER
    assert choices(pdrcon.select(PDRCONSpec(), small, lambda1_grid=[1, 0.5]).spec) == PAPER
    other_units = D(small.samples * np.tile([1000, 1, 1, 1], 2))
    first, other = (pdrcon.select(PDRCONSpec(), data, grid_size=5) for data in (small, other_units))
    assert choices(first.spec) == PAPER | {"scale": "pairs"}
    assert first.graph == other.graph


def test_learn_allows_for_spreads_tails_and_a_factor_at_once(spoilt, found):
    expected = {"scale": "pairs", "loss": StudentT(), "factors": 1, "ties": "partial_correlation"}
    assert choices(found.spec) == expected
    assert np.array_equal(np.triu(found.graph.matrix, 1), np.triu(spoilt[1].graph.matrix, 1))
    assert "multivariate t, with 1 hidden factor; ties of partial correlations" in repr(found)


def test_what_is_stated_holds(spoilt, small):
    assert choices(pdrcon.learn(PDRCONSpec(**PAPER), spoilt[0]).spec) == PAPER
    assert pdrcon.learn(PDRCONSpec(), spoilt[0], factors=0).spec.factors == 0
    assert pdrcon.learn(PDRCONSpec(vertex="equal"), small).graph.summary()["tied_vertices"] == 8


def test_the_loss_is_gaussian_where_the_data_rule_t_out(small):
    rare = small.samples.copy()
    rare[:, [0, 4]] = np.arange(120)[:, None] % [40, 30] == 7
    for data in (
        D(rare),
        D(rare, independent=True),
        D(small.samples, ranks="spearman"),
        PairedData.from_covariance(small.covariance, 120),
    ):
        found = pdrcon.learn(PDRCONSpec(), data)
        assert (found.spec.loss, found.mle.converged) == (Gaussian(), True)


def test_a_factor_that_has_no_proper_maximum_is_not_chosen():
    rng = np.random.default_rng(0)
    for _ in range(6):
        found = pdrcon.learn(
            PDRCONSpec(), D(rng.normal(size=(60, 6)) + 50 * rng.normal(size=(60, 1)), as_is=True)
        )
        assert found.mle.converged


def test_a_found_graph_is_fitted_under_its_own_model(spoilt, found, tmp_path):
    data = spoilt[0]
    pdrcon.save(found.graph, tmp_path / "graph.npz")
    for graph in (
        found.graph,
        pdrcon.load(tmp_path / "graph.npz"),
        pickle.loads(pickle.dumps(found.graph)),
    ):
        assert pdrcon.ebic(graph, data) == pytest.approx(found.ebic)
    test = pdrcon.likelihood_ratio_test(found.graph.drop_across(), found.graph, data)
    assert choices(test.submodel.spec) == choices(found.mle.spec)
    reordered = D(pd.DataFrame(data.samples, columns=data.names).iloc[:, ::-1], pairing=("L", "R"))
    assert pdrcon.mle(found.graph, reordered).deviance == pytest.approx(found.mle.deviance)
    assert choices(pdrcon.mle(PairedGraph(found.graph.matrix), data).spec) == PAPER
    stated = pdrcon.mle(found.graph, data, spec=PDRCONSpec(factors=0)).spec
    assert (stated.factors, stated.loss) == (0, StudentT())


def test_it_keeps_the_sign_constraint_too(small):
    found = pdrcon.learn(PDRCONSpec(terms=[NonPositive()]), small)
    assert list(pdrcon.mle(found.graph, small).spec.terms) == [NonPositive()]


def test_the_graph_of_a_folder_keeps_its_model(cli, table, monkeypatch):
    monkeypatch.setattr("pdrcon.output.report.folder.drawings", lambda _: {})
    record = json.loads(cli("learn", table, "--swaps", 0, "--out", "out", "--json").stdout)
    assert (record["ties"], record["loss"]) == ("partial_correlation", "StudentT(df=None)")
    assert float(cli("ebic", table, "--graph", "out/graph.csv").stdout) == pytest.approx(
        record["ebic"]
    )


def test_what_earlier_releases_stored_stays_the_model_that_it_was():
    assert choices(pdrcon.load(STORED / "spec_v3.npz")) == PAPER
    pickled = pickle.loads((STORED / "objects_0.4.0.pickle").read_bytes())
    for old in (pdrcon.load(STORED / "learned_v7.npz"), pickled["PairedGraphLearner"].learned_):
        assert pdrcon.ebic(old.graph, pickled["data"]) == pytest.approx(old.ebic)


def test_a_file_of_version_12_opens_whole(tmp_path):
    old = pdrcon.load(STORED / "learned_v12.npz")
    assert (old.spec.ties, old.p_value) == ("partial_correlation", 1 / 21)
    assert old.differences[["estimate", "twin_estimate", "lower", "upper"]].notna().all(axis=None)
    assert set(choices(pdrcon.load(STORED / "spec_v12.npz")).values()) == {None}
    pdrcon.save(old, tmp_path / "again.npz")
    assert repr(pdrcon.load(tmp_path / "again.npz")) == repr(old)


def test_the_pickles_of_the_last_release_keep_their_model_and_their_figures():
    old = pickle.loads((STORED / "objects_0.5.0.pickle").read_bytes())
    assert choices(old["spec"]) == choices(old["selection"].fit.spec) == PAPER
    assert pdrcon.ebic(old["learned"].graph, old["data"]) == pytest.approx(370.520219)
    assert old["ratio test"].p_value == pytest.approx(1.032778e-06)
    assert all("supported for 1 edge" in repr(old[name]) for name in ("learned", "regressions"))
    again = pdrcon.solve(old["linked fit"].spec, old["three sides"])
    assert np.allclose(again.precision, old["linked fit"].precision, atol=1e-7)
    assert old["PairedGraphLearner"].fit(old["data"].samples).graph_ == old["learned"].graph
