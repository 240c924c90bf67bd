import dataclasses
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import pdrcon
from pdrcon import InputError, PairedGraph, PDRCONSpec
from pdrcon.terms import NonPositive, Ridge, TwinGroup
from tests.helpers import PAPER

STORED = Path(__file__).parents[1] / "stored"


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
        0.1,
        0.6,
        "fused",
        "free",
        0.5,
        True,
        *np.ones((2, 2, 2)),
        PairedGraph(np.ones((2, 2))),
        **PAPER,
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


def test_a_file_of_version_3_opens_whole():
    terms = [NonPositive(), Ridge(0.25), TwinGroup(0.5)]
    assert pdrcon.load(STORED / "spec_v3.npz") == PDRCONSpec(0.1, 0.2, terms=terms, **PAPER)


def test_a_learned_graph_comes_back_exactly(awkward, tmp_path):
    found = pdrcon.learn(PDRCONSpec(), awkward, subsamples=2)
    unmoved = pdrcon.learn(PDRCONSpec(), awkward, start=found.graph)
    for result in (found, unmoved, pdrcon.backward_search(awkward)):
        pdrcon.save(result, tmp_path / "result.npz")
        assert_identical(pdrcon.load(tmp_path / "result.npz"), result)


def test_a_file_of_version_4_opens_whole():
    old = pdrcon.load(STORED / "learned_v4.npz")
    assert (old.spec, old.method, old.gamma) == (
        PDRCONSpec(**PAPER | {"scale": "pairs"}),
        "local search",
        0.5,
    )
    assert old.graph == PairedGraph([[2, 1], [1, 2]])
    assert list(old.moves.move) == ["add", "tie"]
    assert old.ebic == pytest.approx(old.mle.deviance + 2 * np.log(40 * 2**2))
    assert (old.stability.subsamples, old.stability.edge[0, 1]) == (2, 1)


def test_a_file_of_version_5_opens_whole():
    old = pdrcon.load(STORED / "fit_v5.npz")
    assert np.allclose(old.covariance, [[1.35, 0.9], [0.9, 1.35]])
    assert dict(old.origin.facts)["Read from"] == "pairs.csv"
    assert old.origin.notices == ("Taken to name the rows, and not as variables: 'id'.",)
    assert old.origin.command == "pdrcon fit pairs.csv --lambda1 0.1 --out results"
    assert old.origin.calls[0] == "data = pdrcon.read('pairs.csv')"
    assert old.origin.versions.startswith("pdrcon 0.2.0,")


def test_a_file_of_version_6_opens_whole():
    old = pdrcon.load(STORED / "learned_v6.npz")
    assert (old.spec.loss, old.mle.df) == (pdrcon.losses.StudentT(4), 4)
    assert old.mle.weights[:2] == pytest.approx([0.87766447, 0.62103118])
    assert old.loadings.factor_1["b_H"] == pytest.approx(2.049876)
    first = old.differences.iloc[0]
    assert (first.source, first.target, first.q_value) == ("a_T", "b_T", pytest.approx(0.1))
    assert first.statistic == pytest.approx(50.37992)
    assert list(old.diagnosis.check[~old.diagnosis.holds]) == ["gain"]


def test_a_file_of_version_7_opens_whole():
    old = pdrcon.load(STORED / "selection_v7.npz")
    assert (old.spec.latent, old.fit.rank, old.mle.rank) == (0.3, 1, 1)
    assert list(old.path.latent.unique()) == [3, 0.3]
    assert np.array_equal(old.fit.precision, old.fit.sparse - old.fit.low_rank)
    assert np.linalg.matrix_rank(old.fit.low_rank) == 1
    other = pdrcon.load(STORED / "fit_v7.npz")
    assert other.spec.loss == pdrcon.losses.DTrace()
    assert (other.status, other.certificate.stationary) == ("stationary", True)


def test_the_latent_model_and_dtrace_come_back_exactly(awkward, tmp_path):
    for spec in (PDRCONSpec(0.1, latent=0.1), PDRCONSpec(0.1, loss=pdrcon.losses.DTrace())):
        pdrcon.save(fit := pdrcon.solve(spec, awkward), tmp_path / "fit.npz")
        assert_identical(pdrcon.load(tmp_path / "fit.npz"), fit)


def test_an_earlier_learned_graph_has_untested_differences_and_no_factors():
    old = pdrcon.load(STORED / "learned_v4.npz")
    assert old.differences.q_value.isna().all()
    assert (old.loadings.shape, len(old.diagnosis), old.mle.df) == ((old.graph.p, 0), 0, None)


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0", "0.4.0"])
def test_what_a_release_pickled_loads_and_works(release):
    old = pickle.loads((STORED / f"objects_{release}.pickle").read_bytes())
    X = old["data"].samples
    for name in (name for name in old if "Paired" in name):
        again = clone(old[name]).fit(X)
        assert np.allclose(old[name].precision_, again.precision_, atol=1e-6)
        assert old[name].score(X) == pytest.approx(again.score(X))
        assert old[name].result_.spec == again.result_.spec
        assert old[name].result_.edges().shape == again.result_.edges().shape
    assert old["problem"].solve().converged
    assert pdrcon.solve(PDRCONSpec(0.1), old.get("missing", old["data"])).converged
    assert isinstance(old["error"], InputError)


def test_factors_that_an_earlier_release_stored_join_the_spec():
    pickled = pickle.loads((STORED / "objects_0.4.0.pickle").read_bytes())
    learner, data = pickled["PairedGraphLearner"], pickled["data"]
    for old in (pdrcon.load(STORED / "learned_v7.npz"), learner.learned_):
        assert old.spec.factors == old.mle.spec.factors == 1
        assert old.loadings.factor_1["L1"] == pytest.approx(0.65616, abs=1e-5)
        assert pdrcon.ebic(old.graph, data, spec=old.spec) == pytest.approx(old.ebic)
        assert pdrcon.certify(old.mle.spec, data, old.mle.precision).optimal
    refit = pickled["TunedPairedGraphicalLasso"].selection_.mle
    assert pdrcon.certify(refit.spec, data, refit.precision).optimal
    assert pdrcon.load(STORED / "selection_v7.npz").mle.spec.factors == 1


def test_an_earlier_fit_by_em_states_no_bound():
    pickled = pickle.loads((STORED / "objects_0.4.0.pickle").read_bytes())
    for name, data in (("incomplete fit", "missing"), ("adjusted fit", "adjusted")):
        old = pickled[name]
        assert (old.certificate.optimal, old.certificate.error_bound) == (True, np.inf)
        again = pdrcon.solve(old.spec, pickled[data])
        assert np.allclose(again.precision, old.precision, atol=1e-6)


def test_a_file_of_version_8_opens_whole(tmp_path):
    old = pdrcon.load(STORED / "fit_v8.npz")
    assert (old.spec.factors, old.df, old.loadings.shape) == (1, 4, (10, 1))
    assert (old.certificate.optimal, old.certificate.gap) == (True, np.inf)
    pdrcon.save(old, tmp_path / "again.npz")
    assert_identical(pdrcon.load(tmp_path / "again.npz"), old)


def test_a_file_of_version_9_opens_whole(tmp_path):
    old = pdrcon.load(STORED / "learned_v9.npz")
    assert old.spec.ties == old.mle.spec.ties == "partial_correlation"
    assert old.nodes.notna().all(axis=None)
    assert list(old.replication.index) == ["edges", "differences", "strengths"]
    pdrcon.save(old, tmp_path / "again.npz")
    assert repr(pdrcon.load(tmp_path / "again.npz")) == repr(old)
    earlier = pdrcon.load(STORED / "learned_v7.npz")
    assert (earlier.spec.ties, earlier.replication) == ("precision", None)
    assert earlier.nodes["mean"].isna().all()
    assert "rival" in old.differences and old.differences.estimate.isna().all()


def test_every_kind_of_object_that_the_last_release_pickled_loads_and_works():
    old = pickle.loads((STORED / "more_objects_0.5.0.pickle").read_bytes())
    data = old["sim"].data
    assert all(repr(own) for own in old.values())
    for name, own in (("three", old["three data"]), ("weights", data), ("latent", data)):
        again = pdrcon.solve(old[name].spec, own)
        assert again.graph == old[name].graph
        assert again.edges().side.tolist() == old[name].edges().side.tolist()
    assert old["classes"].n_parameters == 3
    assert pdrcon.mle(
        old["classes"], pdrcon.PairedData.from_covariance(np.eye(3), n_sides=3)
    ).converged
    assert old["regressions"].ebic == pytest.approx(pdrcon.ebic(old["regressions"].graph, data))
    assert old["learned"].replication is not None and len(old["stability"].table())
    wide, fit = old["large"]
    assert pdrcon.solve(fit.spec, wide).objective == pytest.approx(fit.objective)
