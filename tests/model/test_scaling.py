import cvxpy as cp
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import pdrcon
from pdrcon import PairedData, PDRCONSpec
from pdrcon.terms import Custom, NonPositive, Ridge, TwinGroup
from pdrcon.testing import cases
from tests.helpers import ACCURACY, BUILT_IN, CONIC, distance, samples

FACTORS = np.tile([1e-4, 1.0, 30.0, 1e4], 2)
UNITS = np.outer(FACTORS, FACTORS)


def weights_of(S):
    scale = np.sqrt(np.tile(S.diagonal().reshape(2, -1).mean(axis=0), 2))
    return np.outer(scale, scale)


@pytest.mark.parametrize("backend", BUILT_IN + CONIC)
def test_scaling_by_pairs_is_a_pair_of_weights_and_ignores_units(small, backend):
    U = weights_of(small.covariance)
    expected = pdrcon.solve(PDRCONSpec(0.1, 0.05, lasso_weights=U, fusion_weights=U), small)
    spec, S = PDRCONSpec(0.1, 0.05, scale="pairs"), small.covariance * UNITS
    fit = pdrcon.solve(spec, S, backend)
    assert fit.graph == expected.graph
    assert distance(fit.precision * UNITS, expected.precision) < ACCURACY[backend]
    assert distance(fit.covariance / UNITS, expected.covariance) < 10 * ACCURACY[backend]
    shift = 2 * np.log(FACTORS).sum()
    assert fit.objective == pytest.approx(expected.objective + shift, abs=1e-5)
    assert fit.loss == pytest.approx(expected.loss + shift, abs=1e-3)


@pytest.mark.parametrize("backend", ["admm", "scs"])
@pytest.mark.parametrize(
    "term",
    [
        NonPositive(),
        Ridge(0.2),
        TwinGroup(0.1),
        Custom(lambda T: 0.3 * cp.trace(T), prox=lambda x, step: x - 0.3 * step * np.eye(8)),
    ],
    ids=repr,
)
def test_terms_see_the_scaled_matrix(small, term, backend):
    U, spec = weights_of(small.covariance), PDRCONSpec(0.05, 0.05, terms=[term])
    expected = pdrcon.solve(spec, small.covariance / U, "scs")
    fit = pdrcon.solve(spec.replace(scale="pairs"), small.covariance * UNITS, backend)
    assert fit.graph == expected.graph
    assert distance(fit.precision * UNITS * U, expected.precision) < 1e-5


@given(cases(extreme=False), st.sampled_from((0.02, 0.2)), st.sampled_from((0.0, 0.1)))
def test_the_plain_cvxpy_problem_has_the_objective_of_the_fit(case, lambda1, lambda2):
    spec = case.spec.replace(lambda1=lambda1, lambda2=lambda2, scale="pairs")
    try:
        fit = pdrcon.solve(spec, case.S)
    except pdrcon.NoSolutionError:
        assume(False)
    problem = pdrcon.compile(spec, case.S, "scs")
    problem.theta.value = fit.precision
    assert problem.cvxpy.objective.value == pytest.approx(fit.objective, rel=1e-9, abs=1e-9)


def test_the_certificate_speaks_in_the_datas_units(small):
    spec, S = PDRCONSpec(0.1, 0.05, scale="pairs"), small.covariance * UNITS
    T = pdrcon.solve(spec, S).precision.copy()
    assert pdrcon.certify(spec, S, T).optimal
    assert not pdrcon.certify(spec.replace(scale="none"), S, T).optimal
    T[0, 0] *= 1.5
    faults = pdrcon.certify(spec, S, T).violations().set_index(["source", "target"])
    assert faults.value["L1", "L1"] == pytest.approx(T[0, 0])


def test_thresholds_follow(small):
    spec, S = PDRCONSpec(0.05, scale="pairs"), small.covariance * UNITS
    top = pdrcon.thresholds(S, scale="pairs").diagonal
    assert top == pytest.approx(np.triu(np.abs(S) / weights_of(S), 1).max())
    sharp = pdrcon.sharp_thresholds(spec, S)
    for factor, beyond in ((1.001, True), (0.999, False)):
        sparse = pdrcon.solve(spec.replace(lambda1=sharp.diagonal * factor), S)
        fused = pdrcon.solve(spec.replace(lambda2=sharp.symmetric * factor), S).precision
        assert (sparse.graph.n_edges == 0) == beyond
        assert np.array_equal(fused, np.roll(fused, 4, axis=(0, 1))) == beyond


def test_a_fold_takes_its_scales_from_its_own_training_subjects():
    X = samples(12, 4)
    X[0] *= 30
    spec = PDRCONSpec(0.3, scale="pairs")
    options = {"criterion": "cv", "folds": 12, "lambda1_grid": [0.3], "lambda2_grid": [0]}
    expected = 0.0
    for k in range(12):
        rest = np.delete(X, k, axis=0)
        S, x = np.cov(rest.T, ddof=0), X[k] - rest.mean(axis=0)
        T = pdrcon.solve(PDRCONSpec(0.3, lasso_weights=weights_of(S)), S).precision
        expected += x @ T @ x - np.linalg.slogdet(T)[1]
    found = pdrcon.select(spec, PairedData.from_samples(X), **options)
    assert found.path.cv[0] == pytest.approx(expected, rel=1e-6)
