import json

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.stats import multivariate_t

import pdrcon
from paper_checks import models
from pdrcon import InputError, PairedData, PairedGraph, PDRCONSpec, scores
from pdrcon.losses import StudentT
from tests.helpers import PAPER


@pytest.fixture(scope="module")
def truth():
    return models.planted(12, 400, 1)


@pytest.fixture(scope="module")
def heavy(truth):
    return models.heavy_tailed(truth.data, 0, df=3)


def deviance(X, mean, scatter, df):
    return -2 * multivariate_t(mean, scatter, df).logpdf(X).sum() - X.size * np.log(2 * np.pi)


@pytest.mark.parametrize("df", [None, 4])
@pytest.mark.parametrize("penalty", [0, 0.1])
def test_it_minimises_scipys_t_likelihood_with_a_covariate(df, penalty):
    rng = np.random.default_rng(0)
    age = rng.normal(size=150)
    X = multivariate_t([5, 1], [[2, 1], [1, 1]], 3, seed=rng).rvs(150) + np.outer(age, [1, -2])
    # One covariate and ddof=0 leave 149 subjects, to which the covariance is scaled.
    scaled = X * np.sqrt(150 / 149)

    def objective(x):
        T = np.array([[x[0], x[1]], [x[1], x[2]]])
        if min(np.linalg.eigvalsh(T)) <= 0:
            return 1e9
        rest, own_df = scaled - np.outer(age, x[3:5]), df or np.exp(x[7])
        return deviance(rest, x[5:7], np.linalg.inv(T), own_df) / 150 + penalty * np.abs(T).sum()

    best = minimize(objective, [1, -1, 2, 1, -2, 5, 1, 1], method="BFGS")
    table = pd.DataFrame({"a_L": X[:, 0], "a_R": X[:, 1], "age": age})
    data = PairedData.from_samples(table, covariates=["age"])
    fit = pdrcon.solve(PDRCONSpec(penalty, loss=StudentT(df)), data)
    assert fit.converged
    assert fit.objective == pytest.approx(best.fun, abs=1e-7)
    assert fit.precision.ravel()[[0, 1, 3]] == pytest.approx(best.x[:3], rel=1e-3)
    assert fit.df == pytest.approx(df or np.exp(best.x[7]), rel=1e-3)


def test_normal_data_get_the_normal_answer_and_an_outlier_no_weight(truth):
    spec = PDRCONSpec(0.05, 0.02, loss=StudentT())
    fit = pdrcon.solve(spec, truth.data)
    normal = pdrcon.solve(PDRCONSpec(0.05, 0.02), truth.data)
    assert (fit.df > 50, normal.df, normal.weights) == (True, None, None)
    assert fit.precision == pytest.approx(normal.precision, abs=0.03)
    X = truth.data.samples.copy()
    X[7] *= 100
    weights = pdrcon.solve(spec, PairedData.from_samples(X)).weights
    assert weights[7] < 0.01 < np.delete(weights, 7).min()


@pytest.mark.parametrize("backend", ["auto", "admm"])
def test_the_certificate_is_for_the_weighted_covariance(heavy, backend):
    spec = PDRCONSpec(0.05, 0.02, scale="pairs", loss=StudentT())
    fit = pdrcon.solve(spec, heavy, backend)
    certificate = pdrcon.certify(spec, heavy, fit.precision)
    assert certificate.optimal
    assert certificate.objective == pytest.approx(fit.objective)
    normal = pdrcon.solve(PDRCONSpec(0.05, 0.02, scale="pairs"), heavy)
    assert not pdrcon.certify(spec, heavy, normal.precision).optimal


@pytest.mark.parametrize("criterion", ["ebic", "cv", "stars"])
@pytest.mark.slow
def test_select_keeps_the_loss(truth, heavy, criterion):
    spec = PDRCONSpec(scale="pairs", loss=StudentT())
    options = {"grid_size": 4, "criterion": criterion, "folds": 2, "subsamples": 3}
    chosen = pdrcon.select(spec, heavy, **options)
    assert chosen.mle.df == pytest.approx(3, abs=0.7)
    if criterion == "ebic":
        assert chosen.path.deviance[chosen.path.selected].item() == pytest.approx(
            chosen.mle.deviance
        )
    if criterion == "cv":  # Held-out subjects fit a little worse, on the same scale.
        assert 0 < chosen.path.cv.min() - chosen.fit.deviance < 0.5 * 400


@pytest.mark.slow
def test_learn_finds_the_graph_that_the_normal_loss_misses(truth, heavy):
    learned = pdrcon.learn(PDRCONSpec(loss=StudentT()), heavy, subsamples=2)
    assert scores.edge_recovery(learned.graph, truth.graph).f1 > 0.95
    assert (
        scores.edge_recovery(pdrcon.learn(PDRCONSpec(**PAPER), heavy).graph, truth.graph).f1 < 0.85
    )
    assert learned.ebic == pytest.approx(learned.starts.ebic.min())
    assert "Student t" in repr(learned)
    assert learned.diagnosis.holds.all()


def test_the_estimator_scores_by_the_t_likelihood(heavy):
    model = pdrcon.PairedGraphicalLasso(0.01, 0.01, loss=StudentT(4)).fit(X := heavy.samples)
    density = multivariate_t(model.location_, model.covariance_, 4)
    assert model.score(X) == pytest.approx(density.logpdf(X).mean())
    assert model.location_ == pytest.approx(np.average(X, axis=0, weights=model.result_.weights))


def test_what_it_cannot_take_is_refused_by_name(heavy):
    spec = PDRCONSpec(0.1, loss=StudentT())
    for call in (
        lambda: pdrcon.compile(spec, heavy, "scs").cvxpy,
        lambda: pdrcon.solve(spec, heavy.covariance),
        lambda: pdrcon.solve(spec, PairedData.from_samples(heavy.samples, ranks="spearman")),
        lambda: pdrcon.sharp_thresholds(spec, heavy),
        lambda: PDRCONSpec(loss="t"),
    ):
        with pytest.raises(InputError, match="StudentT"):
            call()
    with pytest.raises(InputError, match="df must be"):
        StudentT(0)


def test_the_spec_writes_its_loss():
    spec = PDRCONSpec(0.1, loss=StudentT(4), graph=PairedGraph(np.eye(2)))
    assert "log(1 + x' T x / df)" in spec.to_text()
    assert "df: 4" in spec.to_text()
    assert spec != spec.replace(loss=StudentT())


def test_the_flag(cli, table):
    record = json.loads(cli("fit", table, "--loss", "StudentT=4", "--json").stdout)
    assert (record["df"], len(record["weights"])) == (4, 120)
    assert "is not Gaussian, DTrace, StudentT" in cli("fit", table, "--loss", "cauchy").stderr
