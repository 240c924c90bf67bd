"""Properties of every backend. ``make deep`` runs 2,000 examples of each."""

from functools import partial

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import assume, event, example, given
from hypothesis import strategies as st
from sklearn.covariance import graphical_lasso

import pdrcon
from pdrcon import NoSolutionError, PairedGraph, PDRCONSpec
from pdrcon.model.penalty import lower
from pdrcon.solvers.conic.formulation import formulate
from pdrcon.terms import NonPositive
from pdrcon.testing import Case, cases, covariances, graphs, properties
from tests.helpers import ACCURACY, BUILT_IN, CONIC, distance, samples, swap

# Statuses are asserted, so that a failure shows the case and not only a warning.
pytestmark = pytest.mark.filterwarnings("ignore::pdrcon.ConvergenceWarning")

THEOREMS = [
    properties.diagonal_theorem,
    properties.block_diagonal_theorem,
    properties.symmetric_theorem,
]
EQUIVARIANCE = [properties.swapping_blocks, properties.permuting_pairs, properties.rescaling]


def fit_of(case, backend="auto", **options):
    """Solve a case that has a solution. Other cases go to `test_a_refusal_is_justified`."""
    try:
        fit = pdrcon.solve(case.spec, case.S, backend, **options)
    except NoSolutionError:
        assume(False)
    if not fit.converged and backend in BUILT_IN:
        # Rounding alone leaves a KKT residual of about 1e-16 times the condition number.
        assert fit.status == "inaccurate", (fit, case)
        assert np.linalg.cond(2 * np.eye(len(case.S)) - fit.partial_correlation) > 1e7, (fit, case)
        event("beyond double precision, and said so")
        assume(False)
    if backend.endswith("admm") and "newton" in {step.method for step in fit.history}:
        event(f"{backend} was finished by Newton")
        hard = {"admm": 100, "nested-admm": 20}[backend]
        assert np.linalg.cond(fit.precision) > hard, "Newton must not cover for a faulty ADMM"
    return fit


def assert_too_hard_for(backend, fit):
    """Only a conic solver may end uncertified, and only on an ill-conditioned problem."""
    event(f"{backend}: gave up")
    assert backend in CONIC
    assert np.linalg.cond(fit.precision) > 1e4


def answer_of(backend, **options):
    def answer(case):
        fit = fit_of(case, backend, **options)
        if fit.certificate.gap == np.inf:
            assert_too_hard_for(backend, fit_of(case))
        assume(fit.converged)  # Only a conic solver gets here uncertified, and it said so.
        return fit.precision

    return answer


def assert_consistent(first, second):
    """Weak duality both ways, and matrices as close as their certificates promise."""
    for one, other in ((first, second), (second, first)):
        if one.objective < np.inf:
            assert one.objective - one.certificate.gap <= other.objective + 1e-8
    bound = first.certificate.error_bound + second.certificate.error_bound
    assert distance(second.precision, first.precision) <= 1.01 * bound + 1e-8


@pytest.mark.parametrize("reference", CONIC)
@pytest.mark.parametrize("terms", [False, True], ids=["plain", "terms"])
@given(st.data())
def test_admm_agrees_with_the_conic_solvers(reference, terms, data):
    case = data.draw(cases(terms=terms))
    # Screening would solve some cases in closed form, and rests on the normal form besides.
    ours, theirs = fit_of(case, "admm", screening=False), fit_of(case, reference)
    assert ours.history[0].method == "admm"
    event(f"{reference}: {theirs.status}")
    if theirs.certificate.gap == np.inf:
        assert_too_hard_for(reference, ours)
    assert_consistent(ours, theirs)
    if theirs.converged:
        assert distance(ours.precision, theirs.precision) <= ACCURACY[reference]
        assert ours.objective == pytest.approx(theirs.objective, abs=1e-5)
    # This holds even where the conic solver fails: by its own objective, it cannot do better.
    problem = pdrcon.compile(case.spec, case.S, reference)
    problem.theta.value = ours.precision
    assert problem.cvxpy.objective.value == pytest.approx(ours.objective, abs=1e-6)
    assert all(np.abs(c.violation()).max() == 0 for c in problem.cvxpy.constraints)


@pytest.mark.parametrize("backend", ["auto", "newton", "rows", "nested-admm"])
@given(cases())
def test_the_built_in_backends_agree(backend, case):
    ours, admm = fit_of(case, backend), fit_of(case, "admm")
    assert_consistent(ours, admm)
    assert distance(ours.precision, admm.precision) <= 1e-6


def least_slope(case):
    """Minimise the objective's linear part over the unit-trace cone, by cvxpy alone.

    A solution exists exactly when that is positive.
    """
    # In units that ignore the vertices' fusion, its cost is so large that Clarabel errs by 1e-5.
    variances = lower(case.spec.replace(lambda1=0.0), len(case.S)).diagonal_variances(case.S)
    form = formulate(case.spec, case.S, np.sqrt(variances))
    (X,) = form.problem.variables()
    linear = sum(form.problem.objective.expr.args[1:])
    search = cp.Problem(cp.Minimize(linear), [*form.problem.constraints, X >> 0, cp.trace(X) == 1])
    return search.solve(solver="CLARABEL")


@st.composite
def cases_on_the_brink(draw):
    """Singular data with no lasso, where only ties and zeros can make a solution exist."""
    case = draw(cases())
    values, vectors = np.linalg.eigh(case.S)
    rank = draw(st.integers(1, len(values) - 1))
    root = np.sqrt(case.S.diagonal())[:, None] * (vectors[:, -rank:] + 2)
    return Case(case.spec.replace(lambda1=0.0), root @ root.T)


@given(cases() | cases_on_the_brink())
def test_a_refusal_is_justified(case):
    try:
        fit = pdrcon.solve(case.spec, case.S)
    except NoSolutionError:
        event("refused")
        assert least_slope(case) < 1e-6
    else:
        event("solved")
        assert not fit.converged or least_slope(case) > -1e-6


def test_the_least_slope_is_zero_where_a_symmetric_direction_is_free():
    # S and its twin have rank 4 together, which leaves two symmetric directions.
    rows = [[0.032, 0, 0.013, -7.9, 116, 0], [4.64, 0.0317, 3.36, 23.4, 353, 0.393]]
    for seed in range(10):
        root = rows * (1 + 1e-3 * samples(2, 6, seed))
        spec = PDRCONSpec(0, 1400, across="equal")
        assert least_slope(Case(spec, root.T @ root)) == pytest.approx(0, abs=1e-6)


@given(covariances(), st.data())
def test_what_has_no_solution_is_refused(S, data):
    # A variable and its copy, joined by an edge that nothing penalises or ties.
    S[-1] = S[0]
    S[:, -1] = S[:, 0]
    codes = data.draw(graphs(len(S), ties=False)).matrix.copy()
    codes[0, -1] = codes[-1, 0] = 1
    case = Case(PDRCONSpec(graph=PairedGraph(codes)), S)
    assert least_slope(case) < 1e-6
    with pytest.raises(NoSolutionError):
        pdrcon.solve(case.spec, case.S, data.draw(st.sampled_from(BUILT_IN + CONIC)))


@pytest.mark.parametrize("backend", BUILT_IN)
@given(cases())
@pytest.mark.slow
def test_screening_changes_no_answer(backend, case):
    on, off = (fit_of(case, backend, screening=choice) for choice in (True, False))
    assert distance(on.precision, off.precision) <= 1e-6


@pytest.mark.parametrize("theorem", THEOREMS)
@pytest.mark.parametrize(
    ("backend", "screening"),
    [("auto", True), *((name, False) for name in BUILT_IN + CONIC if name != "auto")],
)
@given(cases())
def test_the_papers_theorems(theorem, backend, screening, case):
    theorem(answer_of(backend, screening=screening), case, ACCURACY[backend])


@pytest.mark.parametrize("check", EQUIVARIANCE)
@pytest.mark.parametrize("backend", BUILT_IN)
@given(cases())
@pytest.mark.slow
def test_equivariance(check, backend, case):
    check(answer_of(backend), case, 1e-6)


@pytest.mark.parametrize("field", ["diagonal", "block_diagonal", "symmetric"])
@given(cases())
def test_sharp_thresholds_from_both_sides(field, case):
    p, name = len(case.S), "lambda2" if field == "symmetric" else "lambda1"

    def departure(value):
        T = fit_of(Case(case.spec.replace(**{name: value}), case.S), screening=False).precision
        inside = np.kron(np.eye(2), np.ones((p // 2, p // 2)))
        form = {"diagonal": T * np.eye(p), "block_diagonal": T * inside, "symmetric": swap(T)}
        return np.abs((T - form[field]) / np.sqrt(np.outer(T.diagonal(), T.diagonal()))).max()

    sharp = getattr(pdrcon.sharp_thresholds(case.spec, case.S), field)
    largest = case.S.max()
    if sharp == np.inf:
        assert departure(10 * largest) > 0
    else:
        assert departure(sharp * (1 + 1e-6) + 1e-12 * largest) <= 1e-7
        # Below this, a change of 1% in the penalty is lost in the solver's tolerance.
        if sharp > 1e-5 * largest:
            assert departure(sharp * 0.99) > 0


def block_formula(spec, T):
    """The penalty as the paper writes it."""
    q, ones = len(T) // 2, np.ones(T.shape)
    U, V = (
        ones if w is None else np.nan_to_num(w, posinf=0)
        for w in (spec.lasso_weights, spec.fusion_weights)
    )
    strength = {"free": 0, "equal": 0, "fused": spec.lambda2}
    vertex, inside, across = (strength.get(m, m) for m in (spec.vertex, spec.inside, spec.across))
    within = np.abs(T[:q, :q] - T[q:, q:]) * (V[:q, :q] + V[q:, q:]) / 2
    between = np.abs(T[:q, q:] - T[q:, :q]) * (V[:q, q:] + V[q:, :q]) / 2
    lasso = (U * np.abs(T)).sum() - (not spec.penalize_diagonal) * np.trace(U * np.abs(T))
    fusion = vertex * np.trace(within) + inside * (within.sum() - np.trace(within))
    return spec.lambda1 * lasso + fusion + across * between.sum()


def random_symmetric(p, seed):
    M = np.random.default_rng(seed).standard_normal((p, p))
    return M + M.T


@given(cases(), st.integers(0, 999))
def test_lowered_weights_give_the_block_formula(case, seed):
    penalty = lower(case.spec, len(case.S))
    T = penalty.project(random_symmetric(len(case.S), seed))
    assert penalty.shares(T).sum() == pytest.approx(
        block_formula(case.spec, T), rel=1e-9, abs=1e-12 * case.S.max()
    )


@given(cases(extreme=False) | cases(extreme=False, terms=True), st.integers(0, 999))
@example(Case(PDRCONSpec(0, 2.39e-6, terms=[NonPositive()] * 2), np.eye(2)), 152)
def test_the_proximal_step_against_cvxpy(case, seed):
    p = len(case.S)
    x = random_symmetric(p, seed)
    curvature = np.exp(random_symmetric(p, seed + 1) / 3)
    form = formulate(case.spec, np.zeros((p, p)))
    penalty = sum(form.problem.objective.expr.args[1:])
    closeness = cp.sum(cp.multiply(curvature, (form.theta - x) ** 2)) / 2
    problem = cp.Problem(cp.Minimize(penalty + closeness), form.problem.constraints)
    # With its acceleration SCS can fail to converge where one penalty is tiny.
    problem.solve(solver="SCS", eps_abs=1e-9, eps_rel=1e-9, acceleration_lookback=0)
    assert np.abs(lower(case.spec, p).prox(x, curvature) - form.theta.value).max() < 1e-6


# On this covariance scikit-learn comes to rest at a duality gap of 0.13.
STALLS = np.array(
    [
        [1.0791256, 0.16120507, 0.08799854, -0.23571968],
        [0.16120507, 1.5158312, -0.20524839, -1.31644692],
        [0.08799854, -0.20524839, 0.03914911, 0.16835225],
        [-0.23571968, -1.31644692, 0.16835225, 1.15191591],
    ]
)


@pytest.mark.slow
@pytest.mark.parametrize("backend", BUILT_IN)
@given(covariances(extreme=False), st.floats(0.1, 1), st.booleans())
@example(S=STALLS, share=1.0, diagonal=False)
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_no_fusion_is_scikit_learns_graphical_lasso(backend, S, share, diagonal):
    S = S + 0.2 * np.diag(S.diagonal())  # scikit-learn's solver breaks down near singularity.
    alpha = share * S.diagonal().min()
    shifted = S + diagonal * alpha * np.eye(len(S))
    solve = partial(graphical_lasso, shifted, alpha, tol=1e-10, enet_tol=1e-12, max_iter=2000)
    case = Case(PDRCONSpec(alpha, penalize_diagonal=diagonal), S)
    try:
        _, expected, costs = solve(mode="cd", return_costs=True)
        its_gap = abs(costs[-1][1])
    except FloatingPointError:
        its_gap = np.inf
    if not its_gap < 1e-6:
        event("scikit-learn did not converge, so SCS stands in")
        expected = pdrcon.solve(case.spec, S, "scs").precision
    assert distance(fit_of(case, backend).precision, expected) < 1e-4


@pytest.mark.parametrize("backend", BUILT_IN)
@given(covariances(), st.data())
def test_the_mle_solves_the_likelihood_equations(backend, S, data):
    codes = data.draw(graphs(len(S))).matrix
    T = fit_of(Case(PDRCONSpec(graph=PairedGraph(codes)), S), backend).precision
    assert not T[codes == 0].any()
    assert (swap(T) == T)[codes == 2].all()
    W = np.linalg.inv(T)
    R, size = W - S, np.sqrt(np.outer(W.diagonal(), W.diagonal()))
    assert (np.abs(R) <= 1e-7 * size)[codes == 1].all()
    assert (np.abs(R + swap(R)) <= 1e-7 * (size + swap(size)))[codes == 2].all()


@given(covariances(), st.data())
def test_the_fully_symmetric_mle_is_an_ordinary_one(S, data):
    edges = data.draw(graphs(len(S), ties=False)).matrix
    graph = PairedGraph(edges * swap(edges))
    tied = PDRCONSpec(vertex="equal", inside="equal", across="equal", graph=graph)
    ordinary = fit_of(Case(PDRCONSpec(graph=graph), (S + swap(S)) / 2))
    assert distance(fit_of(Case(tied, S), screening=False).precision, ordinary.precision) < 1e-6


@pytest.mark.parametrize("check", THEOREMS + EQUIVARIANCE)
@given(cases(terms=True))
@pytest.mark.slow
def test_terms_keep_the_theorems_and_the_equivariance(check, case):
    check(answer_of("auto"), case, 1e-6)


@given(cases(terms=True))
def test_a_certificate_knows_the_terms(case):
    with_terms = fit_of(case).precision
    without = fit_of(Case(case.spec.replace(terms=[]), case.S)).precision
    assert pdrcon.certify(case.spec, case.S, with_terms).optimal
    verdict = pdrcon.certify(case.spec, case.S, without, tol=1e-8)
    assert distance(without, with_terms) <= verdict.error_bound + 1e-6
