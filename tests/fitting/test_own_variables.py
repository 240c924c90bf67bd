"""Terms with variables of their own. A lasso, split into two signs, gives known answers."""

import cvxpy as cp
import numpy as np
import pytest

import pdrcon
from pdrcon import InputError, PDRCONSpec
from pdrcon.model.terms.custom import refit_terms
from pdrcon.model.terms.evaluation import violation
from pdrcon.terms import Custom
from pdrcon.testing import check_term
from tests.helpers import distance, samples


def split_lasso(T):
    u, v = cp.Variable(T.shape, nonneg=True), cp.Variable(T.shape, nonneg=True)
    return cp.sum(u + v), [u - v == T]


def soft(x, step):
    return x - x.clip(-step, step)


@pytest.mark.parametrize("backend", ["scs", "clarabel", "admm"])
@pytest.mark.parametrize("units", [[1, 1, 1], [0.03, 1, 30]])
@pytest.mark.slow
def test_a_lasso_in_variables_of_its_own_is_the_lasso(backend, units):
    S = np.cov((samples(80, 6) * np.tile(units, 2)).T)
    spec = PDRCONSpec(0, 0.05, terms=[Custom(split_lasso, prox=soft, weight=0.1)])
    fit, expected = pdrcon.solve(spec, S, backend), pdrcon.solve(PDRCONSpec(0.1, 0.05), S)
    assert fit.status == "optimal" and fit.graph == expected.graph
    assert distance(fit.precision, expected.precision) <= fit.certificate.error_bound + 1e-7
    assert fit.objective == pytest.approx(expected.objective, abs=1e-6)
    for lambda1 in (0.1001, 0.12):
        wrong = pdrcon.solve(PDRCONSpec(lambda1, 0.05), S).precision
        verdict = pdrcon.certify(spec, S, wrong, tol=1e-6)
        assert not verdict.optimal
        assert distance(wrong, expected.precision) <= verdict.error_bound < np.inf
        assert verdict.objective - verdict.gap <= expected.objective + 1e-10


def test_its_value_and_its_map_follow_its_weight():
    term, x = Custom(split_lasso, prox=soft, weight=0.5), np.array([[2.0, -1.0], [-1.0, 3.0]])
    assert term.value(x) == pytest.approx(3.5)
    assert term.rescaled(4).value(x) == pytest.approx(14)
    assert np.array_equal(term.prox(x, 1.0), soft(x, 0.5))
    assert "+ 0.5 Custom(T)" in PDRCONSpec(terms=[term]).to_text()
    check_term(term, max_examples=5)


def test_a_matrix_that_no_value_of_them_admits_is_refused(small):
    def narrow(T):
        least = cp.Variable()
        return [cp.diag(T) >= least, cp.diag(T) <= 1.01 * least]

    spec = PDRCONSpec(0.5, terms=[Custom(constraints=narrow)])
    fit = pdrcon.solve(spec, small)
    assert fit.converged and np.ptp(np.log(fit.precision.diagonal())) == pytest.approx(np.log(1.01))
    free = pdrcon.solve(PDRCONSpec(0.5), small).precision
    assert pdrcon.certify(spec, small, free).objective == np.inf


def test_a_refit_keeps_what_constrains_the_matrix_and_drops_what_defines_the_cost():
    def capped(T):
        cost, defining = split_lasso(T)
        return cost, [*defining, T[0, 1] <= 0]

    assert refit_terms([Custom(split_lasso)], 4) == ()
    (kept,) = refit_terms([Custom(capped)], 4)
    cost, constraints = kept.form(cp.Constant(np.ones((4, 4))))
    assert cost is None and [each.violation() for each in constraints] == [1]


@pytest.mark.parametrize(
    ("cost", "words"),
    [
        (lambda T: cp.abs(cp.Variable()), "does not depend on T"),
        (lambda T: cp.abs(T[0, 0] - cp.Variable(integer=True)), "not convex"),
        (lambda T: (cp.trace(T), [cp.square(cp.Variable()) >= T[0, 0]]), "not convex"),
    ],
)
def test_a_faulty_term_is_refused(cost, words, small):
    with pytest.raises(InputError, match=words):
        pdrcon.solve(PDRCONSpec(0.1, terms=[Custom(cost)]), small)


def test_a_constraint_may_be_a_cone(small):
    def within(norm):
        spec = PDRCONSpec(0.1, terms=[Custom(constraints=norm)])
        return pdrcon.compile(spec, small)

    cone = within(lambda T: [cp.SOC(0.01 + 0 * T[0, 0], T[0, 1:])])
    plain = within(lambda T: [cp.norm(T[0, 1:]) <= 0.01])
    assert distance(cone.solve().precision, plain.solve().precision) < 1e-5
    assert cone.duals()["Custom"][0] == pytest.approx(plain.duals()["Custom"], rel=1e-3)


def test_its_violation_is_the_distance_to_its_constraints():
    term = Custom(constraints=lambda T: [T[0, 1] == cp.Variable(nonneg=True)])
    assert violation(term.form, np.array([[4.0, -1.5], [-1.5, 9.0]])) == pytest.approx(1.5)
