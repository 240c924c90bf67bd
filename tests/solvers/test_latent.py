"""The latent model, held to cvxpy and to its own theorem. ``make deep`` runs 2,000 of each."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import assume, event, given
from hypothesis import strategies as st

import pdrcon
from pdrcon import InputError, NoSolutionError, PairedData, PDRCONSpec, losses
from pdrcon.terms import Custom
from pdrcon.testing import Case, cases
from tests.helpers import ACCURACY, CONIC, confounded, distance, swap
from tests.solvers.test_properties import assert_consistent, random_symmetric

pytestmark = pytest.mark.filterwarnings("ignore::pdrcon.ConvergenceWarning")
SHARES = st.sampled_from((0.5, 0.2, 0.9, 0.05, 1.5))


def threshold_of(case):
    try:
        assume(pdrcon.solve(case.spec, case.S).converged)
    except NoSolutionError:
        assume(False)
    return pdrcon.latent_threshold(case.spec, case.S)


@st.composite
def latent_cases(draw):
    case = draw(cases(terms=draw(st.booleans()), extreme=False))
    case = Case(case.spec.replace(scale=draw(st.sampled_from(("none", "pairs")))), case.S)
    top = threshold_of(case)
    weight = draw(SHARES) * (top if top > 1e-6 * case.S.max() else case.S.max())
    return Case(case.spec.replace(latent=weight), case.S)


def admm_fit(case):
    fit = pdrcon.solve(case.spec, case.S, "admm")
    event(f"admm: {fit.status}, rank {min(fit.rank, 2)}")
    # Rounding can keep the gap too wide, though the KKT conditions hold to the last digits.
    is_at_rest = fit.certificate.kkt_residual < 1e-12
    assert fit.converged or is_at_rest or np.linalg.cond(fit.precision) > 1e3, (fit, case)
    assume(fit.converged)
    return fit


@pytest.mark.slow
@pytest.mark.parametrize("reference", CONIC)
@given(latent_cases())
def test_admm_agrees_with_the_conic_solvers(reference, case):
    ours, theirs = admm_fit(case), pdrcon.solve(case.spec, case.S, reference)
    event(f"{reference}: {theirs.status}")
    assert_consistent(ours, theirs)
    if theirs.converged:
        assert distance(ours.precision, theirs.precision) <= ACCURACY[reference]
        assert ours.objective == pytest.approx(theirs.objective, abs=1e-5)
    problem = pdrcon.compile(case.spec, case.S, reference).cvxpy
    problem.var_dict["theta"].value, problem.var_dict["low_rank"].value = ours.sparse, ours.low_rank
    assert problem.objective.value == pytest.approx(ours.objective, abs=1e-6)


@given(latent_cases(), st.sampled_from((1e-7, 1e-5, 1e-3, 0.1)), st.integers(0, 99), st.booleans())
def test_the_gap_and_the_bound_hold_for_perturbed_matrices(case, size, seed, keeps_graph):
    best, p = admm_fit(case), len(case.S)
    unit = np.sqrt(np.outer(best.precision.diagonal(), best.precision.diagonal()))
    noise = random_symmetric(p, seed)
    T = best.sparse + size * noise * unit
    if keeps_graph or case.spec.graph is not None:
        T = best.sparse * (1 + size * (noise + swap(noise)))
    turn = np.eye(p) + size * np.random.default_rng(seed).standard_normal((p, p))
    L = turn @ best.low_rank @ turn.T
    verdict = pdrcon.certify(case.spec, case.S, T - L, low_rank=L)
    event(f"finite gap: {verdict.gap < np.inf}")
    assert distance(T - L, best.precision) <= verdict.error_bound + best.certificate.error_bound
    if verdict.objective < np.inf:
        assert verdict.objective - verdict.gap <= best.objective + 1e-9


@given(cases(extreme=False) | cases(extreme=False, terms=True))
@pytest.mark.slow
def test_the_low_rank_part_vanishes_exactly_from_its_threshold(case):
    top = threshold_of(case)
    assume(top > 1e-4 * case.S.max())
    above, below = (Case(case.spec.replace(latent=top * x), case.S) for x in (1.001, 0.98))
    assert admm_fit(above).rank == 0 and not admm_fit(above).low_rank.any()
    assert distance(admm_fit(above).precision, pdrcon.solve(case.spec, case.S).precision) < 2e-6
    assert admm_fit(below).rank > 0


@pytest.mark.parametrize("share", [0.05, 0.15, 0.6])
def test_it_crosses_a_flat_valley(share):
    # Along T = L = a multiple of one rank-one matrix, the objective hardly changes.
    S = np.array([[1.0, 2.0], [2.0, 4.0]])
    spec = PDRCONSpec(0.0119, 0.0101, penalize_diagonal=False)
    spec = spec.replace(latent=(1 - share / 10) * pdrcon.latent_threshold(spec, S))
    fit = pdrcon.solve(spec, S)
    assert fit.converged
    assert distance(fit.precision, pdrcon.solve(spec, S, "clarabel").precision) < 1e-3


@pytest.mark.slow
def test_no_flat_valley_is_crossed_by_luck():
    # Which of these would go round in circles depends on the processor's rounding, so try many.
    S = np.array([[1.0, 2.0], [2.0, 4.0]])
    spec = PDRCONSpec(0.0119, 0.0101, penalize_diagonal=False)
    weights = (1 - np.geomspace(0.001, 0.3, 60)) * pdrcon.latent_threshold(spec, S)
    assert [x for x in weights if not pdrcon.solve(spec.replace(latent=x), S).converged] == []


def by_cvxpy(S, trace_weights, penalty):
    T, L = cp.Variable(S.shape, symmetric=True), cp.Variable(S.shape, PSD=True)
    loss = cp.trace(S @ (T - L)) - cp.log_det(T - L)
    problem = cp.Problem(cp.Minimize(loss + penalty(T) + trace_weights @ cp.diag(L)))
    problem.solve(solver="SCS", eps=1e-10)
    return T.value, L.value, problem.value


@pytest.mark.parametrize("backend", ["auto", "scs"])
def test_the_trace_is_weighted_under_pair_scaling(backend):
    S = confounded(8, 200, 1, unit_spread=0.5)[0].covariance
    s = np.tile(np.sqrt((S.diagonal()[:4] + S.diagonal()[4:]) / 2), 2)
    T, L, value = by_cvxpy(S, 0.2 * s**2, lambda T: 0.1 * s @ cp.abs(T) @ s)
    fit = pdrcon.solve(PDRCONSpec(0.1, scale="pairs", latent=0.2), S, backend)
    assert fit.converged and fit.objective == pytest.approx(value, abs=1e-6)
    assert distance(fit.sparse, T) < 1e-5 and distance(fit.low_rank, L) < 1e-5
    assert fit.rank == np.linalg.matrix_rank(L, 1e-6) > 0
    assert np.array_equal(fit.graph.matrix != 0, np.abs(T) > 1e-6)
    assert np.array_equal(fit.precision, fit.sparse - fit.low_rank)
    assert fit.edges().precision.tolist() == fit.sparse[np.triu(fit.sparse, 1) != 0].tolist()


def test_a_custom_term_goes_with_it():
    S = np.corrcoef(confounded(6, 200, 1)[0].samples.T)
    term = Custom(lambda T: 0.05 * cp.trace(T) - 1, prox=lambda x, t: x - 0.05 * t * np.eye(6))
    T, L, value = by_cvxpy(S, np.full(6, 0.1), lambda T: 0.1 * cp.sum(cp.abs(T)) + term.penalty(T))
    for backend in ("admm", "scs"):
        fit = pdrcon.solve(PDRCONSpec(0.1, latent=0.1, terms=[term]), S, backend)
        assert fit.converged and fit.rank and distance(fit.precision, T - L) < 1e-5
        assert fit.objective == pytest.approx(value, abs=1e-6)


def test_only_the_solution_is_certified():
    data, spec = confounded(8, 200, 1)[0], PDRCONSpec(0.1, 0.05, scale="pairs", latent=0.2)
    fit = pdrcon.solve(spec, data)
    assert pdrcon.certify(spec, data, fit.precision, low_rank=fit.low_rank, tol=1e-8).optimal
    for L in (0 * fit.low_rank, 1.01 * fit.low_rank):
        assert not pdrcon.certify(spec, data, fit.precision, low_rank=L).optimal
    indefinite = fit.low_rank - 0.01 * np.diag(fit.precision.diagonal())
    assert pdrcon.certify(spec, data, fit.precision, low_rank=indefinite).objective == np.inf
    with pytest.raises(InputError, match="low_rank="):
        pdrcon.certify(spec, data, fit.precision)
    assert pdrcon.solve(spec, data, warm_start=fit).iterations < fit.iterations / 4


def test_em_goes_around_it():
    data, spec = confounded(8, 200, 1)[0], PDRCONSpec(0.1, 0.05, scale="pairs", latent=0.2)
    normal = pdrcon.solve(spec, data)
    nearly = pdrcon.solve(spec.replace(loss=losses.StudentT(1e6)), data)
    assert nearly.converged and distance(nearly.low_rank, normal.low_rank) < 1e-4
    X = data.samples.copy()
    X[0, 0] = np.nan
    incomplete = PairedData.from_samples(X, missing="likelihood")
    fit = pdrcon.solve(spec, incomplete)
    assert fit.converged and 0 < distance(fit.low_rank, normal.low_rank) < 0.05
    assert pdrcon.certify(spec, incomplete, fit.precision, low_rank=fit.low_rank).optimal


def test_what_cannot_take_it_says_so(small):
    spec = PDRCONSpec(0.5, latent=1)
    for call in (
        lambda: pdrcon.solve(spec, small, "rows"),
        lambda: pdrcon.learn(spec, small),
        lambda: pdrcon.sharp_thresholds(spec, small),
        lambda: spec.replace(latent=0),
    ):
        with pytest.raises(InputError, match="latent"):
            call()


def test_an_indefinite_covariance_can_leave_it_unbounded():
    S = np.array([[1, 1.5], [1.5, 1]])
    spec = PDRCONSpec(0.6, penalize_diagonal=False)
    assert pdrcon.solve(spec, S).converged
    with pytest.raises(NoSolutionError, match="indefinite"):
        pdrcon.solve(spec.replace(latent=0.1), S)


def test_the_problem_is_written_out():
    assert PDRCONSpec(0.5, latent=2).to_text().split("\n") == [
        "minimise    -log det (T - L) + tr(S (T - L))",
        "            + 0.5 |T|_1",
        "            + 2 tr(L)",
        "subject to  (T - L) positive definite",
        "            L positive semidefinite",
    ]
