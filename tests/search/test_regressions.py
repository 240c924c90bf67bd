"""The search by regressions."""

import json

import numpy as np
import pandas as pd
import pytest

import pdrcon
from benchmarks import tables
from paper_checks import models
from pdrcon import InputError, PairedData, PairedGraph, PDRCONSpec, scores
from pdrcon.base.arrays import read_only
from pdrcon.base.lazy import Listed
from pdrcon.data.covariance import SampleCovariance
from pdrcon.losses import Gaussian, StudentT
from pdrcon.search import kernels
from pdrcon.search.moves import NONE, OWN
from pdrcon.search.regressions import Places
from pdrcon.terms import NonPositive
from tests.helpers import PAPER, confounded
from tests.output.test_storage import STORED

GAINS = PDRCONSpec(ties="partial_correlation")
PAPERS = PDRCONSpec(**PAPER)
TRUTH = models.planted(30, 3000, 2)


def learn(spec, data, **options):
    return pdrcon.learn(spec, data, search="regressions", **options)


@pytest.mark.parametrize("is_whole", [False, True])
def test_the_kernel_gives_the_partial_correlations_of_least_squares(is_whole):
    root = np.random.default_rng(0).normal(size=(14, 30))
    root[6] = root[1] - root[2]
    S = root @ root.T
    variables = kernels.Variables(read_only(S if is_whole else root), S.diagonal().copy(), is_whole)
    others = np.arange(1, 7)
    lists = Places(variables, np.array([0 * others, others]), np.where(others < 4, OWN, NONE)).lists
    for k in range(1, 6):
        given = root[[x for x in (1, 2, 3) if x != k]].T
        y, x = (v - given @ np.linalg.lstsq(given, v, rcond=None)[0] for v in root[[0, k]])
        assert lists.correlations[k - 1] == pytest.approx(x @ y / np.sqrt(x @ x * (y @ y)))
        assert lists.spreads[k - 1] == pytest.approx(np.sqrt(x @ x))
    assert lists.correlations[5] == 0


def test_it_finds_a_planted_model_and_nearly_its_mle():
    found = learn(PAPERS, TRUTH.data)
    assert found.graph == TRUTH.graph
    assert (found.method, found.fit.status, found.mle.status) == (
        "regressions",
        "estimated",
        "optimal",
    )
    assert PairedGraph.from_precision(found.fit.precision) == TRUTH.graph
    assert np.abs(
        found.fit.partial_correlation - found.mle.partial_correlation
    ).max() < 2 / np.sqrt(3000)
    assert found.ebic == pytest.approx(pdrcon.ebic(TRUTH.graph, TRUTH.data))
    full = pdrcon.learn(PAPERS, TRUTH.data).differences.set_index(["source", "target"])
    ratios = found.differences.set_index(["source", "target"]).statistic / full.statistic
    assert np.allclose(ratios, 1)  # Both searches have one statistic.


def test_with_gains_and_heavy_tails_it_ties_partial_correlations():
    data = models.heavy_tailed(models.with_gains(TRUTH.data, 0), 0, df=3)
    found = learn(GAINS.replace(loss=StudentT()), data, swaps=10, subsamples=2)
    assert np.array_equal(np.triu(found.graph.matrix, 1), np.triu(TRUTH.graph.matrix, 1))
    assert 2.5 < found.fit.df < 4
    tied = found.graph.matrix == 2
    R = found.fit.partial_correlation
    assert np.allclose(R[tied], np.roll(R, 15, (0, 1))[tied])
    assert (found.differences.q_value <= 0.1).all()
    assert found.replication.edges > 0.9
    assert learn(GAINS.replace(loss=Gaussian()), data).graph.n_edges > found.graph.n_edges


def test_covariates_and_a_transform_go_with_it():
    age = np.random.default_rng(0).normal(size=(3000, 1))
    table = pd.DataFrame(np.exp(TRUTH.data.samples + age), columns=TRUTH.data.names).assign(age=age)
    data = PairedData.from_samples(table, transform="log", covariates=["age"])
    found = learn(PAPERS, data, swaps=10)
    assert found.graph == TRUTH.graph
    assert (found.differences.q_value <= 0.1).all()


def test_the_classes_and_the_signs_hold():
    counts = learn(
        PDRCONSpec(vertex="free", inside="equal", across="free"), TRUTH.data
    ).graph.summary()
    assert counts["inside_parametric"] == counts["inside_edges"] > 0
    assert (counts["tied_vertices"], counts["across_parametric"]) == (0, 0)
    edges = learn(PDRCONSpec(terms=[NonPositive()]), TRUTH.data).edges()
    assert len(edges) and (edges.partial_correlation > 0).all()


@pytest.mark.parametrize(
    ("spec", "reading", "options", "words"),
    [
        (PDRCONSpec(factors=1), {}, {}, "factors="),
        (PDRCONSpec(graph=TRUTH.graph), {}, {}, "graph="),
        (PDRCONSpec(), {"n_sides": 3}, {}, "n_sides=3"),
        (PDRCONSpec(), {"ranks": "spearman"}, {}, "ranks="),
        (PDRCONSpec(), {}, {"start": TRUTH.graph}, "start="),
        (PDRCONSpec(), {}, {"gamma": "auto"}, "auto"),
    ],
)
def test_what_it_cannot_take_is_named(spec, reading, options, words):
    with pytest.raises(InputError, match=f"regressions.*cannot take .*{words}"):
        learn(spec, PairedData.from_samples(TRUTH.data.samples, **reading), **options)


def test_a_stored_result_has_its_mle_only_if_that_was_asked_for(tmp_path):
    found = learn(PDRCONSpec(), TRUTH.data)
    pdrcon.save(found, path := tmp_path / "x.npz")
    assert repr(pdrcon.load(path)) == repr(found)
    with pytest.raises(InputError, match=r"pdrcon\.mle\(result\.graph"):
        _ = pdrcon.load(path).mle
    deviance = found.mle.deviance
    pdrcon.save(found, path)
    assert pdrcon.load(path).mle.deviance == deviance


def test_a_file_of_version_11_opens_whole():
    old = pdrcon.load(STORED / "learned_v11.npz")
    assert (old.method, old.graph, old.stability.subsamples) == ("regressions", TRUTH.graph, 2)
    assert np.allclose(old.fit.covariance @ old.fit.precision, np.eye(30))
    assert (old.differences.q_value <= 0.1).all()


@pytest.mark.slow
def test_a_large_table_goes_from_inspect_to_a_report_with_no_p_by_p_array(
    cli, tmp_path, monkeypatch
):
    p = 2000
    names = [f"g{k}_{side}" for side in "TH" for k in range(p // 2)]
    pd.DataFrame(tables.expression(p, 40), columns=names).round(3).to_csv("genes.csv", index=False)
    assert cli("inspect", "genes.csv").stdout.endswith("learn genes.csv --out genes-results\n")
    for kind in (Listed, SampleCovariance):
        monkeypatch.setattr(kind, "make", lambda _: pytest.fail("A p x p array was made."))
    monkeypatch.setattr(PairedGraph, "matrix", property(lambda _: pytest.fail("So was a graph's.")))
    run = cli(
        "learn",
        "genes.csv",
        "--swaps",
        2,
        "--subsamples",
        2,
        "--out",
        "out",
        "--json",
    )
    assert (run.exit_code, json.loads(run.stdout)["ebic"]) == (0, None)
    assert not (tmp_path / "out" / "precision.csv").exists()
    page = (tmp_path / "out" / "report.html").read_text()
    assert "These are the neighbourhoods" in page and len(page) < 10e6
    assert len(pdrcon.load("out/result.npz").edges()) == len(pd.read_csv("out/edges.csv"))


def test_it_is_the_default_for_many_variables_and_finds_their_factors():
    for factors in (0, 2):
        data, truth = confounded(320, 300, factors, symmetry=1)
        found = pdrcon.learn(PDRCONSpec(), data, swaps=10)
        assert (found.method, found.spec.factors, found.loadings.shape) == (
            "regressions",
            factors,
            (320, factors),
        )
        assert scores.edge_recovery(found.graph, truth.graph).f1 > 0.9
        assert not (found.differences.q_value <= 0.1).any()
    assert pdrcon.learn(PDRCONSpec(), TRUTH.data).method == "local search"


def test_the_full_search_of_a_large_table_names_what_rules_it_out(monkeypatch):
    monkeypatch.setattr("pdrcon.search.searches.is_large", lambda p: True)
    with pytest.warns(pdrcon.Notice, match="minutes to hours.*cannot take n_sides=3"):
        pdrcon.learn(PAPERS, PairedData.from_samples(TRUTH.data.samples, n_sides=3))
