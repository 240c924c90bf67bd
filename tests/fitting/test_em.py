"""The likelihood with gaps, against lavaan and against its definition."""

from itertools import islice

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import multivariate_normal

import pdrcon
from pdrcon import InputError, PairedData, PairedGraph, PDRCONSpec
from pdrcon.fitting import em
from pdrcon.fitting.likelihood import Likelihood
from pdrcon.terms import Ridge
from tests.helpers import EVERY_KIND, PAPER, distance, samples, swap


def with_gaps(n, p, seed=0):
    """A high first variable hides the right side, and a tenth of the rest is lost by chance."""
    X = samples(n, p, seed) + np.arange(p)
    X[:, 1:][np.random.default_rng(seed + 1).random((n, p - 1)) < 0.1] = np.nan
    X[X[:, 0] > 0.5, p // 2 :] = np.nan
    return X


X = with_gaps(80, 6)
DATA = PairedData.from_samples(X, missing="likelihood")
FULL = PairedGraph(np.ones((6, 6)))
# The saturated model's covariance for with_gaps(60, 4), by lavaan 0.6.14 with missing = "fiml".
LAVAAN = [
    [1.8775662, 0.3017996, 0.7373719, 0.5878319],
    [0.3017996, 1.0428719, -0.3980798, 0.5690708],
    [0.7373719, -0.3980798, 1.6196299, 0.9012381],
    [0.5878319, 0.5690708, 0.9012381, 2.8057576],
]


def deviance(mean, T):
    """Minus twice the log-likelihood of what was observed, less its constant."""
    W, seen, total = np.linalg.inv(T), ~np.isnan(X), 0
    for o in np.unique(seen, axis=0):
        rows = X[(seen == o).all(axis=1)][:, o]
        total += np.sum(multivariate_normal.logpdf(rows, mean[o], W[np.ix_(o, o)]))
    return -2 * total - seen.sum() * np.log(2 * np.pi)


def test_the_saturated_model_is_lavaans():
    data = PairedData.from_samples(with_gaps(60, 4), missing="likelihood")
    found = pdrcon.mle(PairedGraph(np.ones((4, 4))), data)
    assert np.abs(found.covariance - LAVAAN).max() < 1e-4


@pytest.mark.slow
def test_a_coloured_graph_against_direct_maximisation():
    classes = {}
    for i, j in np.argwhere(np.triu(EVERY_KIND)):
        B = np.zeros((6, 6))
        B[i, j] = B[j, i] = 1
        B = np.maximum(B, swap(B)) if EVERY_KIND[i, j] == 2 else B
        classes[B.tobytes()] = B
    basis = np.array(list(classes.values()))

    def objective(x):
        T = np.tensordot(x[6:], basis, 1)
        return deviance(x[:6], T) if np.linalg.eigvalsh(T)[0] > 0 else 1e9

    start = np.append(np.nanmean(X, axis=0), [0.5 * (B.trace() > 0) for B in basis])
    best = minimize(objective, start, method="BFGS", jac="3-point")
    found = pdrcon.mle(PairedGraph(EVERY_KIND), DATA)
    assert np.abs(found.precision - np.tensordot(best.x[6:], basis, 1)).max() < 1e-4
    assert found.deviance == pytest.approx(best.fun, abs=1e-6)
    test = pdrcon.likelihood_ratio_test(PairedGraph(EVERY_KIND), FULL, DATA)
    assert test.statistic == pytest.approx(best.fun - pdrcon.mle(FULL, DATA).deviance, abs=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_no_step_raises_the_objective(seed):
    spec = PDRCONSpec(0.02 * seed, 0.05)
    data = PairedData.from_samples(with_gaps(50, 6, seed), missing="likelihood")

    def m_step(S, warm):
        fit = pdrcon.solve(spec, S, tol=1e-11)
        return fit.precision, fit.objective - fit.loss

    values = [step.objective for step in islice(em.rounds(Likelihood(data), m_step, None), 25)]
    assert values[-1] < values[0] - 1e-3 and np.diff(values).max() < 1e-12


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["auto", "admm", "newton", "rows", "scs"])
def test_a_penalised_fit_is_a_minimum_of_the_observed_objective(backend):
    fit = pdrcon.solve(PDRCONSpec(0.1, 0.0), DATA, backend)
    mean = minimize(deviance, np.nanmean(X, axis=0), (fit.precision,)).x

    def objective(T):
        return deviance(mean, T) / len(X) + 0.1 * np.abs(T).sum()

    assert fit.converged and 0 < fit.graph.n_edges < 15
    assert fit.objective == pytest.approx(objective(fit.precision), abs=1e-7)
    for i, j in zip(*np.triu_indices(6), strict=True):
        step = np.zeros((6, 6))
        step[i, j] = step[j, i] = 1e-4
        assert min(objective(fit.precision + step), objective(fit.precision - step)) > objective(
            fit.precision
        )


def test_without_gaps_nothing_changes():
    fits = [
        pdrcon.solve(PDRCONSpec(0.1, 0.05), PairedData.from_samples(samples(40, 6), missing=how))
        for how in ("error", "likelihood")
    ]
    assert np.array_equal(fits[0].precision, fits[1].precision)


def test_the_certificate_tells_the_optimum_from_that_of_complete_cases():
    spec = PDRCONSpec(0.05, 0.02, terms=[Ridge(0.05)], scale="pairs")
    assert pdrcon.certify(spec, DATA, pdrcon.solve(spec, DATA).precision).optimal
    complete = pdrcon.solve(spec, PairedData.from_samples(X, drop_incomplete=True))
    assert not pdrcon.certify(spec, DATA, complete.precision).optimal


@pytest.mark.slow
def test_searches_score_the_observed_deviance():
    spec = PDRCONSpec(**PAPER)
    chosen, found = pdrcon.select(spec, DATA, grid_size=4), pdrcon.learn(spec, DATA)
    for fit in (chosen.mle, found.mle):
        best = minimize(deviance, np.nanmean(X, axis=0), (fit.precision,))
        assert fit.deviance == pytest.approx(best.fun, abs=1e-5)
    assert found.ebic <= pdrcon.ebic(chosen.graph, DATA) + 1e-6


@pytest.mark.parametrize("criterion", ["cv", "stars"])
@pytest.mark.slow
def test_resampling_takes_gaps(criterion):
    chosen = pdrcon.select(PDRCONSpec(), DATA, grid_size=3, criterion=criterion, subsamples=4)
    assert (
        chosen.fit.converged
        and np.isfinite(chosen.path.select_dtypes(float).iloc[:, :3]).any().all()
    )
    assert distance(chosen.fit.precision, pdrcon.solve(chosen.spec, DATA).precision) < 1e-5


@pytest.mark.parametrize(
    "call",
    [
        lambda: pdrcon.compile(PDRCONSpec(0.1), DATA, "scs").cvxpy,
        lambda: pdrcon.wald_table(FULL, DATA),
        lambda: pdrcon.swap_test(DATA),
        lambda: pdrcon.select(PDRCONSpec(), DATA, grid_top="sharp"),
        lambda: PairedData.from_samples(X, missing="likelihood", ranks="kendall"),
    ],
)
def test_what_cannot_take_gaps_refuses_by_name(call):
    with pytest.raises(InputError, match='missing="likelihood"'):
        call()


def test_each_kind_of_subject_shows_its_own_part_of_the_covariance():
    Y, W = samples(20, 4), np.eye(4) + 1
    Y[:2, :2] = Y[2:7, 2:] = np.nan
    shares, parts = zip(
        *Likelihood(PairedData.from_samples(Y, missing="likelihood")).absences.visible(
            np.linalg.inv(W), W
        ),
        strict=True,
    )
    assert shares == pytest.approx((13 / 20, 2 / 20, 5 / 20))
    for part, seen in zip(parts, (slice(4), slice(2, 4), slice(2)), strict=True):
        assert part == pytest.approx(W[:, seen] @ np.linalg.solve(W[seen, seen], W[seen]))
