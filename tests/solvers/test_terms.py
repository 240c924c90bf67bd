"""Terms on each backend, against SCS."""

import cvxpy as cp
import numpy as np
import pytest

import pdrcon
from pdrcon import InputError, NoSolutionError, PDRCONSpec
from pdrcon.solvers.conic.formulation import formulate
from pdrcon.solvers.registry import refused
from pdrcon.terms import Custom, NonPositive, Ridge, TwinGroup
from pdrcon.testing.properties import Case, rescaled
from tests.helpers import ACCURACY, distance, samples

S = np.cov(samples(40, 6, seed=3).T)
SPEC = PDRCONSpec(0.05, 0.03)


def shrink_rank(x, step):
    """The proximal map of 0.3 times the nuclear norm of the block between the sides."""
    left, values, right = np.linalg.svd(x[:3, 3:])
    x[:3, 3:] = left * np.maximum(values - 0.15 * step, 0) @ right
    x[3:, :3] = x[:3, 3:].T
    return x


def cap_trace(x, step):
    return x - np.eye(6) * max(np.trace(x) - 4, 0) / 6


OWN = {
    "low rank": (lambda T: 0.3 * cp.normNuc(T[:3, 3:]), None, shrink_rank),
    "trace": (None, lambda T: [cp.trace(T) <= 4], cap_trace),
    "box": (None, lambda T: [T <= 0.8, T >= 0], lambda x, step: x.clip(0, 0.8)),
    "lasso": (
        lambda T: 0.1 * cp.sum(cp.abs(T)),
        None,
        lambda x, step: x - x.clip(-0.1 * step, 0.1 * step),
    ),
    "ridge": (cp.sum_squares, None, lambda x, step: x / (1 + 2 * step)),
}


def by_cvxpy(terms):
    """Solve by adding the terms to the problem without them."""
    problem = pdrcon.compile(SPEC, S, "scs")
    T = 1.0 * problem.theta  # cvxpy 1.6 and 1.7 lose the square of a bare symmetric variable.
    costs = [cost for term in terms if (cost := term.penalty(T)) is not None]
    constraints = [each for term in terms for each in term.constraints(T)]
    whole = cp.Problem(cp.Minimize(problem.cvxpy.objective.expr + sum(costs)), constraints)
    whole.solve(solver="SCS", eps_abs=1e-10, eps_rel=1e-10)
    return T.value, whole.value


@pytest.mark.slow
@pytest.mark.parametrize("names", [*([x] for x in OWN), ["trace", "low rank", "lasso"]], ids=str)
@pytest.mark.parametrize("others", [[], [TwinGroup(0.1), Ridge(0.1)]], ids=["alone", "with others"])
def test_a_custom_term_gives_a_whole_fit_with_or_without_its_prox(names, others):
    expected, objective = by_cvxpy([Custom(*OWN[x]) for x in names] + others)
    fits = []
    for given, backend in ((3, "admm"), (2, "scs")):
        spec = SPEC.replace(terms=[Custom(*OWN[x][:given]) for x in names] + others)
        fits.append(fit := pdrcon.solve(spec, S))
        assert (fit.backend, fit.status) == (backend, "optimal")
        assert distance(fit.precision, expected) < 1e-6
        assert fit.objective == pytest.approx(objective, abs=1e-6)
        assert fit.loss == pytest.approx(np.vdot(S, expected) - np.linalg.slogdet(expected)[1])
        assert np.array_equal(fit.precision == 0, np.abs(expected) < 1e-7)
        assert pdrcon.certify(spec, S, expected).optimal
        assert not pdrcon.certify(
            spec, S, pdrcon.solve(SPEC.replace(terms=others), S).precision
        ).optimal
    assert fits[0].graph == fits[1].graph


@pytest.mark.parametrize("term", [Ridge(2.0), Custom(cp.sum_squares)], ids=["built in", "custom"])
@pytest.mark.parametrize("backend", ["scs", "clarabel"])
def test_the_problem_that_users_see_keeps_a_square(term, backend):
    problem = pdrcon.compile(PDRCONSpec(terms=[term]), np.eye(4), backend)
    problem.cvxpy.solve(solver=backend.upper())
    # Each diagonal entry minimises -log(t) + t + t^2.
    assert problem.theta.value == pytest.approx(np.eye(4) / 2, abs=1e-3)


@pytest.mark.parametrize("name", ["lasso", "ridge", "low rank"])
@pytest.mark.parametrize("given", [2, 3])
def test_the_gap_of_a_custom_term_bounds_the_loss_of_any_matrix(name, given):
    spec = SPEC.replace(terms=[Custom(*OWN[name][:given])])
    best, objective = by_cvxpy(spec.terms)
    found = pdrcon.certify(spec, S, best + 0.01 * np.ones((6, 6)))
    assert 0 < found.objective - objective <= found.gap < 1


def test_a_missed_constraint_has_no_objective():
    spec = SPEC.replace(terms=[Custom(*OWN["trace"])])
    assert pdrcon.certify(spec, S, np.eye(6)).objective == np.inf
    assert pdrcon.certify(spec, S, np.eye(6) / 2).objective < np.inf


@pytest.mark.parametrize(
    "term",
    [NonPositive(), Ridge(0.5), TwinGroup(0.2), *(Custom(*OWN[x], name=x) for x in OWN)],
    ids=lambda term: term.name,
)
@pytest.mark.slow
def test_units_change_no_model(term):
    case = Case(SPEC.replace(terms=[term]), S)
    expected = pdrcon.solve(case.spec, S)
    for backend in [name for name in ACCURACY if not refused(name, PDRCONSpec(terms=[term]))]:
        for factor in (1e-4, 1e4):
            other = rescaled(case, factor)
            fit = pdrcon.solve(other.spec, other.S, backend)
            assert fit.graph == expected.graph, (backend, factor)
            assert distance(fit.precision * factor, expected.precision) < ACCURACY[backend]


@pytest.mark.parametrize(
    ("term", "backend", "message"),
    [
        (Ridge(1), "newton", r'newton backend cannot take Ridge.*"admm"'),
        (TwinGroup(1), "nested-admm", "cannot take TwinGroup"),
        (Custom(cp.trace, name="mine"), "admm", r"'mine'.*no proximal map.*scs"),
        (Custom(lambda T: -cp.norm1(T), name="mine"), "scs", "'mine'.* is not convex"),
        (Custom(constraints=lambda T: [cp.abs(T) >= 1]), "auto", "Custom.* is not convex"),
        (Custom(cp.abs), "auto", "Sum it"),
        (Custom(lambda T: 3.0), "auto", "cvxpy expression"),
        (Custom(lambda T: T[7, 7]), "auto", "fails on a 6 x 6"),
        (Custom(constraints=lambda T: [True]), "auto", "list of cvxpy constraints"),
        (Custom(lambda T: T[0, 1] * cp.Parameter()), "auto", "no value"),
    ],
)
def test_what_a_backend_cannot_take_is_refused_by_name(term, backend, message):
    with pytest.raises(InputError, match=message):
        pdrcon.compile(SPEC.replace(terms=[term]), S, backend)


@pytest.mark.parametrize(
    ("prox", "message"),
    [(lambda x, step: x / (1 + step), "does not match"), (lambda x, step: x[0], "6 x 6")],
)
def test_a_wrong_prox_gives_no_answer(prox, message):
    with pytest.raises(InputError, match=message):
        pdrcon.solve(SPEC.replace(terms=[Custom(cp.sum_squares, prox=prox)]), S)


def test_constraints_that_nothing_meets():
    with pytest.raises(NoSolutionError, match="infeasible"):
        pdrcon.solve(SPEC.replace(terms=[Custom(constraints=lambda T: cp.trace(T) <= -1)]), S)


@pytest.mark.parametrize("factor", [1e-4, 1.0, 1e4])
def test_parts_have_names_and_duals_are_in_the_users_units(factor):
    cap = Custom(lambda T: 0 * T[0, 0], lambda T: [cp.trace(T) <= 3 / factor], name="cap")
    spec = PDRCONSpec(vertex="equal", across="free", terms=[NonPositive(), cap, Ridge(0), Ridge(0)])
    problem = pdrcon.compile(spec, S * factor, "scs")
    assert list(problem.parts()) == [
        *("loss", "lasso", "inside fusion", "cap", "Ridge", "Ridge 2"),
        *("vertex ties", "NonPositive", "cap constraint"),
    ]
    with pytest.raises(InputError, match="solve first"):
        problem.duals()
    fit, duals = problem.solve(), problem.duals()
    assert problem.parts()["loss"].value == pytest.approx(fit.loss, abs=1e-6)
    # Stationarity: the multipliers make up the difference between the two covariances.
    excess = (fit.covariance - S * factor) / factor
    ties = np.concatenate((duals["vertex ties"], -duals["vertex ties"]))
    assert np.allclose(excess.diagonal(), (duals["cap constraint"] + ties) / factor, atol=1e-5)
    assert np.allclose(2 * excess[np.triu_indices(6, 1)], duals["NonPositive"] / factor, atol=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_a_conic_fit_exactly_at_a_threshold_has_no_edge_of_rounding(seed):
    S = np.abs(np.cov(samples(30, 4, seed).T)) + np.eye(4)
    spec = PDRCONSpec(pdrcon.thresholds(S).diagonal, terms=[NonPositive()])
    assert pdrcon.solve(spec, S, "scs").graph.n_edges == 0


@pytest.mark.parametrize("term", [Ridge(0.0), TwinGroup(0.0)], ids=repr)
def test_a_term_of_no_weight_leaves_an_ill_conditioned_fit_optimal(term):
    axes = np.linalg.qr(samples(6, 6, seed=1))[0]
    variances = np.geomspace(1, 1e-7, 6)
    fit = pdrcon.solve(PDRCONSpec(terms=[term]), axes * variances @ axes.T)
    assert fit.status == "optimal"
    assert distance(fit.precision, axes / variances @ axes.T) < 1e-6


@pytest.mark.parametrize("term", [Ridge(0.0), TwinGroup(0.0)], ids=repr)
def test_a_term_of_no_weight_is_not_passed_to_a_conic_solver(term):
    plain, void = (pdrcon.solve(SPEC.replace(terms=x), S, "clarabel") for x in ([], [term]))
    assert void.iterations == plain.iterations
    assert void.objective == pytest.approx(plain.objective, abs=1e-9)
    first, second = [
        formulate(SPEC.replace(terms=x), S, np.ones(6)).problem.get_problem_data("CLARABEL")[0]["A"]
        for x in ([], [term])
    ]
    assert first.shape == second.shape
