import numpy as np
import pandas as pd
import pytest
from sklearn.decomposition import FactorAnalysis

import pdrcon
from paper_checks import models
from pdrcon import InputError, PairedData, PairedGraph, PDRCONSpec, scores
from pdrcon.losses import StudentT
from tests.helpers import PAPER, confounded

SPEC = PDRCONSpec()


@pytest.fixture(scope="module")
def truth():
    return models.planted(24, 600, 3)


def test_without_edges_it_is_scikit_learns_factor_analysis(truth):
    data = models.with_factors(truth.data, 0, 2)
    learned = pdrcon.learn(
        PDRCONSpec(graph=PairedGraph(np.eye(24)), vertex="free", **PAPER), data, factors=2
    )
    peer = FactorAnalysis(2, tol=1e-9, svd_method="lapack", max_iter=10_000).fit(data.samples)
    F = learned.loadings.to_numpy()
    assert learned.mle.covariance + F @ F.T == pytest.approx(peer.get_covariance(), abs=1e-4)
    deviance = -600 * (2 * peer.score(data.samples) + 24 * np.log(2 * np.pi))
    price = 24 * (np.log(600) + 2 * np.log(24)) + 47 * np.log(600)
    assert learned.ebic == pytest.approx(deviance + price)
    model = pdrcon.PairedGraphLearner(
        graph=learned.graph, vertex="free", factors=2, loss=PAPER["loss"]
    )
    assert model.fit(data.samples).score(data.samples) == pytest.approx(peer.score(data.samples))


@pytest.mark.slow
@pytest.mark.parametrize("count", [0, 1, 2])
def test_the_number_of_factors_and_the_graph_are_found(truth, count):
    learned = pdrcon.learn(SPEC, models.with_factors(truth.data, 1, count), factors="auto")
    assert learned.loadings.shape == (24, count)
    assert scores.edge_recovery(learned.graph, truth.graph).f1 > 0.95


@pytest.mark.slow
def test_all_the_remedies_work_together(truth, tmp_path):
    spoilt = models.heavy_tailed(models.with_factors(truth.data, 1, 1), 1, df=4)
    X, site = models.as_series(spoilt, 1).samples, np.arange(600) // 200
    table = pd.DataFrame(np.exp(X + 2 * site[:, None]), columns=truth.data.names)
    options = {"transform": "log", "lags": 1, "covariates": ["factor(site)"], "pairing": "halves"}
    data = PairedData.from_samples(table.assign(site=site), **options)
    learned = pdrcon.learn(PDRCONSpec(loss=StudentT()), data, factors=1, swaps=10, subsamples=2)
    assert scores.edge_recovery(learned.graph, truth.graph).f1 > 0.93
    assert learned.mle.df == pytest.approx(4, abs=1)
    assert (learned.differences.q_value <= 0.1).any()
    names = {path.name for path in pdrcon.write_results(learned, tmp_path)}
    assert names >= {"loadings.png", "loadings.csv", "weights.csv", "differences.csv"}
    stored = pdrcon.load(tmp_path / "result.npz")
    assert (stored.spec, stored.mle.df) == (learned.spec, learned.mle.df)
    assert np.array_equal(stored.mle.weights, learned.mle.weights)
    for name in ("loadings", "differences", "diagnosis"):
        pd.testing.assert_frame_equal(getattr(stored, name), getattr(learned, name))


def test_the_picture_sets_each_variable_against_its_twin(truth):
    data = models.with_factors(truth.data, 1, 1)
    learned = pdrcon.learn(SPEC, PairedData.from_covariance(data.covariance, data.n), factors=1)
    points = pdrcon.plot.loadings(learned).lines[-1].get_xydata()
    expected = learned.loadings.factor_1.to_numpy() / np.sqrt(data.covariance.diagonal())
    assert points.T.ravel() == pytest.approx(expected, abs=0.05)
    with pytest.raises(InputError, match="no factors"):
        pdrcon.plot.loadings(pdrcon.learn(SPEC, truth.data))


def test_refusals(truth):
    for factors, words in ((12, "at most 11"), (-1, "whole number"), ("many", 'or "auto"')):
        with pytest.raises(InputError, match=words):
            pdrcon.learn(SPEC, truth.data, factors=factors)


@pytest.mark.slow
@pytest.mark.parametrize("n", [3, 5, 10, 40])
def test_noise_has_no_factors(n):
    for X in np.random.default_rng(n).standard_normal((3, n, 30)):
        data = PairedData.from_samples(X, as_is=True)
        assert pdrcon.learn(SPEC, data, factors="auto").loadings.size == 0


@pytest.mark.parametrize("gamma", [0.5, "auto"])
def test_an_estimated_number_of_factors_acts_as_if_given(gamma):
    data = confounded(10, 300, 1)[0]
    estimated, given = (pdrcon.learn(SPEC, data, gamma, factors=x) for x in ("auto", 1))
    assert (estimated.gamma, estimated.ebic) == (given.gamma, given.ebic)
    pd.testing.assert_frame_equal(estimated.moves, given.moves)


@pytest.mark.slow
def test_missing_values_heavy_tails_and_a_factor_at_once():
    truth = models.planted(60, 500, seed=0)
    X = models.heavy_tailed(models.with_factors(truth.data, 0, 1), 0, df=4).samples
    X = np.where(np.random.default_rng(0).random(X.shape) < 0.1, np.nan, X)
    data = PairedData.from_samples(X, missing="likelihood")
    found = pdrcon.learn(PDRCONSpec(loss=StudentT(), factors=1), data)
    assert scores.edge_recovery(found.graph, truth.graph).f1 >= 0.9
