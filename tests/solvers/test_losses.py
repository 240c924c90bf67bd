"""Losses that are no likelihood. ``make deep`` runs 2,000 examples of each property."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import assume, event, given
from hypothesis import strategies as st

import pdrcon
from pdrcon import InputError, NoSolutionError, PairedData, PDRCONSpec, losses
from pdrcon.base.sides import SYMMETRIES
from pdrcon.model.weights import scaled_covariance
from pdrcon.terms import Custom, NonPositive, Ridge, TwinGroup
from pdrcon.testing import Case, cases
from tests.helpers import ACCURACY, CONIC, distance, samples, swap
from tests.solvers.test_properties import random_symmetric

pytestmark = pytest.mark.filterwarnings("ignore::pdrcon.ConvergenceWarning")
DTRACE = losses.DTrace()
LAMBDAS = st.sampled_from((0.1, 0.3, 0.02, 0.0, 0.6))
LIKELIHOOD = losses.Custom(lambda T, S: cp.trace(S @ T) - cp.log_det(T))


@st.composite
def dtrace_cases(draw):
    """The usual cases, with lambdas that have no unit. Half are moved away from singularity."""
    case = draw(cases())
    own = {x: draw(LAMBDAS) for x in SYMMETRIES if not isinstance(getattr(case.spec, x), str)}
    terms = draw(
        st.sampled_from(([], [], [NonPositive()], [TwinGroup(0.1)], [Ridge(case.S.max())]))
    )
    spec = case.spec.replace(lambda1=draw(LAMBDAS), lambda2=draw(LAMBDAS), loss=DTRACE, **own)
    scale = draw(st.sampled_from(("none", "pairs")))
    S = case.S + draw(st.sampled_from((0.2, 0.0))) * np.diag(case.S.diagonal())
    return Case(spec.replace(terms=terms, scale=scale), S)


def correlation_condition(S):
    return np.linalg.cond(S / np.sqrt(np.outer(S.diagonal(), S.diagonal())))


def is_ill_conditioned(case):
    """The error bound is relative to the largest entry, so unequal variances count too."""
    S = scaled_covariance(case.spec.scale, case.S)
    return correlation_condition(S) > 1e4 or np.linalg.cond(S) > 1e6


def admm_fit(case):
    try:
        fit = pdrcon.solve(case.spec, case.S, "admm")
    except NoSolutionError:
        event("no solution")
        assume(False)
    event(f"admm: {fit.status}")
    # Rounding can keep the bound too wide, though the KKT conditions hold to the last digits.
    is_at_rest = fit.certificate.kkt_residual < 1e-12
    assert fit.status == "optimal" or is_at_rest or is_ill_conditioned(case), (fit, case)
    assume(fit.status == "optimal")
    return fit


@pytest.mark.slow
@pytest.mark.parametrize("reference", CONIC)
@given(dtrace_cases())
def test_admm_agrees_with_the_conic_solvers(reference, case):
    ours = admm_fit(case)
    size = max(abs(ours.objective), abs(ours.loss))
    rounding = size * max(1e-9, 1e-14 * correlation_condition(case.S))
    problem = pdrcon.compile(case.spec, case.S, reference)
    problem.theta.value = ours.precision
    assert problem.cvxpy.objective.value == pytest.approx(ours.objective, abs=rounding)
    theirs = problem.solve()
    event(f"{reference}: {theirs.status}")
    assert ours.objective - ours.certificate.gap <= theirs.objective + rounding
    assert (
        distance(theirs.precision, ours.precision) <= 1.01 * theirs.certificate.error_bound + 1e-6
    )
    if theirs.converged:
        assert distance(ours.precision, theirs.precision) <= ACCURACY[reference]
        assert ours.objective == pytest.approx(theirs.objective, abs=1e-5 * size)


@given(dtrace_cases(), st.sampled_from((1e-7, 1e-5, 1e-3, 0.1)), st.integers(0, 99), st.booleans())
def test_the_gap_and_the_bound_hold_for_perturbed_matrices(case, size, seed, keeps_graph):
    best, noise = admm_fit(case), random_symmetric(len(case.S), seed)
    T = best.precision
    if keeps_graph or case.spec.graph is not None:
        T = T * (1 + size * (noise + swap(noise)))
    else:
        T = T + size * noise * np.sqrt(np.outer(T.diagonal(), T.diagonal()))
    verdict = pdrcon.certify(case.spec, case.S, T)
    event(f"finite bound: {verdict.error_bound < np.inf}")
    assert distance(T, best.precision) <= 1.01 * verdict.error_bound + best.certificate.error_bound
    if verdict.objective < np.inf:
        rounding = abs(best.loss) * max(1e-11, 1e-14 * correlation_condition(case.S))
        assert verdict.objective - verdict.gap <= best.objective + rounding


def test_the_bound_is_sharp_for_one_variance():
    S, spec = np.diag([4.0, 4.0]), PDRCONSpec(loss=DTRACE)
    verdict = pdrcon.certify(spec, S, np.diag([0.25, 0.26]))
    assert verdict.gap == pytest.approx(4 * 0.01**2 / 2)
    assert verdict.error_bound == pytest.approx(0.01 / 0.25)


def test_without_a_penalty_dtrace_inverts_the_covariance(small):
    fit = pdrcon.solve(PDRCONSpec(loss=DTRACE), small)
    assert fit.status == "optimal" and distance(fit.covariance, small.covariance) < 1e-6


def test_a_ridge_gives_a_singular_covariance_a_bound():
    S = 1e8 * np.corrcoef(samples(6, 8).T)
    fit = pdrcon.solve(PDRCONSpec(loss=DTRACE, terms=[Ridge(5e8)]), S)
    T = np.linalg.inv(S + 5e8 * np.eye(8))
    assert fit.status == "optimal" and distance(fit.precision, T) < 1e-6
    assert fit.loss == pytest.approx(np.trace(T @ S @ T) / 2 - np.trace(T), rel=1e-6, abs=0)


def test_a_singular_covariance_has_no_dual_bound():
    S = np.corrcoef(samples(6, 8).T)
    spec = PDRCONSpec(0.9, 0.1, penalize_diagonal=False, loss=DTRACE)
    ours, theirs = (pdrcon.solve(spec, S, backend) for backend in ("admm", "scs"))
    assert ours.status == theirs.status == "stationary" and ours.converged
    assert ours.certificate.gap == ours.certificate.error_bound == np.inf
    assert not ours.certificate.optimal and "no dual bound" in repr(ours.certificate)
    assert distance(ours.precision, theirs.precision) < 1e-5


@pytest.mark.parametrize("backend", ["admm", *CONIC])
def test_each_reason_for_no_solution_is_named(backend, small):
    with pytest.raises(NoSolutionError, match="is unbounded"):
        pdrcon.solve(PDRCONSpec(0.01, loss=DTRACE), np.corrcoef(samples(4, 8).T), backend)
    with pytest.raises(NoSolutionError, match="not positive definite"):
        pdrcon.solve(PDRCONSpec(1.5, loss=DTRACE), small, backend)
    with pytest.raises(InputError, match="not convex"):
        pdrcon.solve(PDRCONSpec(0.5, loss=DTRACE), [[1, 2], [2, 1]], backend)


@pytest.mark.parametrize("backend", CONIC)
@pytest.mark.parametrize("scale", ["none", "pairs"])
@pytest.mark.slow
def test_a_custom_loss_gives_the_built_in_answer_and_claims_no_bound(backend, scale, small):
    squares = losses.Custom(
        lambda T, S: cp.sum_squares(np.linalg.cholesky(S).T @ T) / 2 - cp.trace(T)
    )
    for own, built_in in ((LIKELIHOOD, losses.Gaussian()), (squares, DTRACE)):
        spec = PDRCONSpec(0.1, 0.05, vertex="equal", scale=scale)
        expected = pdrcon.solve(spec.replace(loss=built_in), small)
        spec = spec.replace(loss=own)
        fit = pdrcon.solve(spec, small, backend)
        assert fit.status == "stationary" and fit.certificate.error_bound == np.inf
        assert distance(fit.precision, expected.precision) < ACCURACY[backend]
        assert fit.graph == expected.graph
        assert not pdrcon.certify(spec, small, 1.01 * fit.precision).stationary
    assert fit.objective == pytest.approx(expected.objective, rel=1e-6)
    assert fit.loss == pytest.approx(expected.loss, rel=1e-4)


@pytest.mark.parametrize("factor", [1e-6, 1.0, 1e6])
def test_a_loss_with_kinks_in_any_unit(factor):
    S, T = np.cov(samples(60, 4).T), cp.Variable((4, 4), symmetric=True)

    def misfit(T, S):
        return cp.sum(cp.abs(S @ T - np.eye(4))) + cp.sum_squares(S @ T - np.eye(4))

    cp.Problem(cp.Minimize(misfit(T, S) + 0.6 * cp.sum(cp.abs(T)))).solve("SCS", eps=1e-10)
    fit = pdrcon.solve(PDRCONSpec(0.6 * factor, loss=losses.Custom(misfit)), factor * S)
    assert fit.status == "stationary" and distance(factor * fit.precision, T.value) < 1e-5


@pytest.mark.slow
def test_a_faulty_declaration_says_which_fault_it_has(small):
    def solve(backend="auto", **declared):
        return pdrcon.solve(PDRCONSpec(0.1, **declared), small, backend)

    with pytest.raises(InputError, match="not convex"):
        solve(loss=losses.Custom(lambda T, S: cp.log_det(T)))
    falling = Custom(lambda T: -1e3 * cp.trace(T), prox=lambda x, t: x + 1e3 * t * np.eye(8))
    negative = Custom(constraints=lambda T: [T <= -1], prox=lambda x, t: x.clip(max=-1))
    for backend in ("admm", *CONIC):
        with pytest.raises(NoSolutionError, match="is unbounded"):
            solve(backend, terms=[falling])
        with pytest.raises(NoSolutionError, match="is infeasible"):
            solve(backend, terms=[negative])
    with pytest.raises(NoSolutionError, match="is unbounded"):
        solve(loss=losses.Custom(lambda T, S: -cp.trace(T)))
    with pytest.raises(NoSolutionError, match="is infeasible"):
        solve("clarabel", terms=[Custom(constraints=lambda T: [T[0, 0] == 0])])


def test_what_needs_a_likelihood_refuses_by_name(small):
    spec, X = PDRCONSpec(0.1, loss=DTRACE), small.samples.copy()
    X[0, 0] = np.nan
    for call in (
        lambda: pdrcon.select(spec, small),
        lambda: pdrcon.learn(spec, small),
        lambda: pdrcon.compare_classes(spec, small),
        lambda: pdrcon.sharp_thresholds(spec, small),
        lambda: pdrcon.solve(spec, small).deviance,
        lambda: pdrcon.solve(spec, small, "newton"),
        lambda: pdrcon.solve(spec, PairedData.from_samples(X, missing="likelihood")),
        lambda: spec.replace(latent=1),
    ):
        with pytest.raises(InputError, match="DTrace"):
            call()


@pytest.mark.parametrize("term", [NonPositive(), TwinGroup(0.05)], ids=repr)
def test_rounding_in_the_penalty_does_not_widen_the_bound(term):
    # With variances so far apart, even a gap of 1e-17 is too wide to certify.
    variances = np.array([280, 2e-4, 5, 4.8])
    for lambda1 in np.arange(1, 10) / 10:
        spec = PDRCONSpec(lambda1, vertex="equal", terms=[term], scale="pairs", loss=DTRACE)
        T = np.diag(2 * (1 - lambda1) / (variances + np.roll(variances, 2)))
        assert pdrcon.certify(spec, np.diag(variances), T * (1 + 1e-13), tol=1e-8).optimal
