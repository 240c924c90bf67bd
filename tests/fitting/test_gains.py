"""Ties of partial correlations: the fit, and what goes with it."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import pdrcon
from pdrcon import InputError, Notice, PairedData, PairedGraph, PDRCONSpec
from pdrcon.losses import DTrace, StudentT
from tests.helpers import distance, samples, swap

GAINS = PDRCONSpec(ties="partial_correlation")
P, Q = 6, 3
UNITS = np.array([1e-4, 3.0, 0.5, 20.0, 1.0, 7e3])
GRAPH = PairedGraph(
    [
        [1, 2, 1, 1, 2, 0],
        [2, 1, 2, 2, 0, 0],
        [1, 2, 1, 0, 0, 1],
        [1, 2, 0, 1, 2, 0],
        [2, 0, 0, 2, 1, 2],
        [0, 0, 1, 0, 2, 1],
    ]
)


@pytest.fixture(scope="module")
def X():
    return samples(120, P, 3) * [1.0, 2.0, 0.5, 1.5, 0.7, 1.0]


def test_the_mle_agrees_with_a_general_optimiser(X):
    S = np.cov(X.T, ddof=0)
    places = [(0, 1), (1, 2), (0, 4), (0, 2), (0, 3), (2, 5)]

    def precision(x):
        R = np.zeros((P, P))
        R[tuple(np.transpose(places))] = x[P:]
        R += R.T
        R = np.where(GRAPH.matrix == 2, R + swap(R), R)
        return (np.eye(P) - R) * np.outer(np.exp(x[:P]), np.exp(x[:P]))

    def loss(x):
        values = np.linalg.eigvalsh(T := precision(x))
        return np.vdot(S, T) - np.log(values).sum() if values[0] > 0 else 1e6

    best = minimize(loss, np.zeros(P + len(places)), jac="3-point", options={"gtol": 1e-9})
    fit = pdrcon.mle(GRAPH, PairedData.from_samples(X), spec=GAINS)
    assert fit.status == "optimal"
    assert fit.n_parameters == len(best.x)
    assert distance(fit.precision, precision(best.x)) < 1e-6
    assert fit.loss == pytest.approx(best.fun, abs=1e-9)


def test_a_penalised_fit_agrees_with_a_general_optimiser(X):
    """SLSQP bounds each absolute value by a variable of its own."""
    S, lambda1, lambda2 = np.corrcoef(X.T), 0.14, 0.06
    i, j = np.triu_indices(P, 1)
    m = len(i)

    def parts(x):
        K = np.diag(np.tile(np.exp(x[:Q]), 2))
        K[i, j] = K[j, i] = x[P : P + m]
        gains = np.exp(np.r_[x[Q:P], -x[Q:P]])
        return K, K * np.outer(gains, gains), x[P + m : P + 2 * m], x[P + 2 * m :]

    def objective(x):
        K, T, sizes, gaps = parts(x)
        values = np.linalg.eigvalsh(T)
        penalty = lambda1 * (np.trace(K) + 2 * sizes.sum()) + lambda2 * gaps.sum()
        return np.vdot(S, T) - np.log(values).sum() + penalty if values[0] > 0 else 1e6

    def slack(x):
        K, _, sizes, gaps = parts(x)
        apart = (K - swap(K))[i, j]
        return np.r_[sizes - K[i, j], sizes + K[i, j], gaps - apart, gaps + apart]

    bounds, options = {"type": "ineq", "fun": slack}, {"ftol": 1e-15, "maxiter": 500}
    best = minimize(
        objective,
        np.zeros(P + 3 * m),
        (),
        "SLSQP",
        "3-point",
        None,
        None,
        None,
        bounds,
        options=options,
    )
    fit = pdrcon.solve(GAINS.replace(lambda1=lambda1, lambda2=lambda2), PairedData.from_samples(X))
    assert set(np.unique(fit.graph.matrix)) == {0, 1, 2}
    assert distance(fit.precision * np.outer(X.std(axis=0), X.std(axis=0)), parts(best.x)[1]) < 1e-5


@pytest.mark.parametrize("backend", ["auto", "newton", "admm", "scs", "clarabel"])
def test_no_unit_changes_the_fit_and_tied_partial_correlations_are_equal(X, backend):
    spec = GAINS.replace(lambda1=0.08, lambda2=0.06)
    plain = pdrcon.solve(spec, PairedData.from_samples(X))
    fit = pdrcon.solve(spec, PairedData.from_samples(X * UNITS), backend)
    assert fit.converged
    assert fit.graph == plain.graph
    assert distance(fit.precision * np.outer(UNITS, UNITS), plain.precision) < 1e-3
    R, tied = fit.partial_correlation, fit.graph.matrix == 2
    assert tied.any()
    assert not tied.diagonal().any()
    np.testing.assert_allclose(R[tied], swap(R)[tied], atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("criterion", ["ebic", "cv", "stars"])
def test_no_unit_changes_a_selection(X, criterion):
    plain, scaled = (
        pdrcon.select(
            GAINS, PairedData.from_samples(own), grid_size=4, criterion=criterion, subsamples=4
        )
        for own in (X, X * UNITS)
    )
    assert scaled.graph == plain.graph
    assert scaled.mle.spec.ties == "partial_correlation"
    counts = ["lambda1", "lambda2", "n_edges", "n_parameters"]
    pd.testing.assert_frame_equal(scaled.path[counts], plain.path[counts])


def test_certify_rejects_the_best_matrix_for_other_gains(X):
    data = PairedData.from_samples(X / X.std(axis=0))
    spec = GAINS.replace(lambda1=0.08, lambda2=0.06)
    held = pdrcon.solve(spec.replace(ties="precision", vertex="equal"), data)
    assert not pdrcon.certify(spec, data, held.precision).optimal
    assert not pdrcon.certify(spec, data, -held.precision).optimal
    assert pdrcon.certify(spec, data, pdrcon.solve(spec, data).precision).optimal


def test_tied_vertices_of_a_graph_are_taken_as_free(X):
    data, tied = PairedData.from_samples(X), PairedGraph(GRAPH.matrix + np.eye(P))
    with pytest.warns(Notice, match="tied vertices are taken as free"):
        score = pdrcon.ebic(tied, data, spec=GAINS)
    assert score == pytest.approx(pdrcon.ebic(GRAPH, data, spec=GAINS))


def test_it_is_stored_and_written_out(X, tmp_path):
    fit = pdrcon.solve(GAINS.replace(lambda1=0.1, loss=StudentT(5)), PairedData.from_samples(X))
    pdrcon.save(fit, tmp_path / "fit.npz")
    assert pdrcon.load(tmp_path / "fit.npz").spec == fit.spec
    assert "ties='partial_correlation'" in repr(fit.spec)
    assert "diag(T_LL - T_RR) = 0" in fit.spec.to_text()


def test_what_cannot_go_with_it_refuses_by_name(X, tmp_path):
    data = PairedData.from_samples(X)
    for refused in (
        lambda: GAINS.replace(latent=0.1),
        lambda: GAINS.replace(loss=DTrace()),
        lambda: pdrcon.sharp_thresholds(GAINS, data),
        lambda: pdrcon.compile(GAINS, data, "scs").cvxpy,
        lambda: pdrcon.export(GAINS, data, tmp_path / "a.cbf"),
    ):
        with pytest.raises(InputError, match="partial_correlation"):
            refused()
