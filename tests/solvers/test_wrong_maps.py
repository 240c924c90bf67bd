"""A certificate never rests on a user's proximal map, in any units.

The term is a weighted lasso, so the spec's own weights give the exact solution.
"""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import event, example, given
from hypothesis import strategies as st

import pdrcon
from pdrcon import InputError, Notice, PDRCONSpec
from pdrcon.terms import Custom
from tests.helpers import distance, samples

pytestmark = pytest.mark.filterwarnings("ignore::pdrcon.ConvergenceWarning")


def lasso(weights, factor=1.0, **options):
    def prox(x, step):
        return x - x.clip(-factor * step * weights, factor * step * weights)

    return Custom(lambda T: cp.sum(cp.multiply(weights, cp.abs(T))), prox=prox, **options)


def problem(units, spared, seed=0):
    """Return S, and weights that follow the units, or else leave the first pair alone."""
    p = len(units)
    weights = 0.1 * (1 - np.eye(p)) * np.outer(units, units)
    if spared:
        weights[:: p // 2] = weights[:, :: p // 2] = 0
    return np.cov((samples(80, p, seed) * units).T), weights


@pytest.mark.slow
@given(
    st.lists(st.sampled_from((1.0, 1e-3, 0.005, 0.1, 30.0, 1e3)), min_size=2, max_size=3),
    st.sampled_from((1.0, 0.0, 0.5, 3.0, 1 + 1e-3, 1 + 1e-5, 1 - 1e-6, 1 + 1e-7, 1 - 1e-9)),
    st.booleans(),
    st.integers(0, 99),
)
@example([0.005, 1.0, 1.0], 0.5, True, 0)
@example([1.0, 1.0, 1.0], 1 + 1e-5, True, 0)
def test_the_gap_and_the_bound_hold_or_the_fit_is_refused(units, factor, spared, seed):
    S, weights = problem(np.tile(units, 2), spared, seed)
    plain = PDRCONSpec(1.0, lasso_weights=weights)
    exact = pdrcon.solve(plain, S, tol=1e-11)
    spec = PDRCONSpec(terms=[lasso(weights, factor)])
    misled = pdrcon.solve(plain.replace(lambda1=factor), S).precision
    judged = [(misled, pdrcon.certify(spec, S, misled))]
    assert pdrcon.certify(spec, S, exact.precision).optimal
    try:
        fit = pdrcon.solve(spec, S)
    except InputError as error:
        event("refused")
        assert factor != 1 and "does not match" in str(error)
    else:
        event(fit.status)
        assert fit.converged or factor != 1
        judged.append((fit.precision, fit.certificate))
    for T, certificate in judged:
        assert certificate.objective - exact.objective <= certificate.gap + 1e-12
        assert distance(T, exact.precision) <= certificate.error_bound + 1e-10


@pytest.mark.parametrize("spared", [True, False])
@pytest.mark.parametrize("units", [(0.01, 1, 1), (1e-3, 1, 50), (1e3, 0.1, 7)], ids=str)
def test_units_cost_few_iterations(units, spared):
    fits = []
    for own in (np.ones(6), np.tile(units, 2)):
        S, weights = problem(own, spared)
        fits.append(pdrcon.solve(PDRCONSpec(terms=[lasso(weights)]), S))
    assert fits[1].converged
    assert fits[1].iterations <= 2 * fits[0].iterations


def test_a_term_that_couples_entries_of_unlike_units():
    S, _ = problem(np.tile((0.3, 1, 3), 2), spared=False)

    def prox(x, step):
        return x * max(1 - step / np.linalg.norm(x), 0)

    fit, reference = (
        pdrcon.solve(PDRCONSpec(0.05, terms=[Custom(lambda T: cp.norm(T, "fro"), prox=own)]), S)
        for own in (prox, None)
    )
    assert (fit.backend, fit.status, reference.backend) == ("admm", "optimal", "scs")
    assert distance(fit.precision, reference.precision) < 1e-5


def test_a_long_check_is_announced_and_can_be_declined(monkeypatch):
    S, weights = problem(np.ones(6), spared=False)
    monkeypatch.setattr("pdrcon.base.cones._SLOW_FROM_ROWS", 10)
    with pytest.warns(Notice, match="SCS is checking.*trust_prox=True"):
        checked = pdrcon.solve(PDRCONSpec(terms=[lasso(weights)]), S)
    monkeypatch.setattr("pdrcon.solvers.conic.prox.solve_by_scs", None)
    spec = PDRCONSpec(terms=[lasso(weights, trust_prox=True)])
    for judge in (pdrcon.solve, lambda *given: pdrcon.certify(*given, checked.precision)):
        with pytest.warns(Notice, match="holds only if the proximal map"):
            assert judge(spec, S).objective == pytest.approx(checked.objective)
    with pytest.raises(InputError, match="trust_prox needs"):
        Custom(cp.trace, trust_prox=True)
