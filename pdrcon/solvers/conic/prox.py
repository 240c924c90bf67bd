"""Proximal maps from the cvxpy form of terms: for certificates, and to check a term's own map."""

from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.base.cones import solve_by_scs
from pdrcon.base.errors import NoSolutionError
from pdrcon.model.paired import Penalty
from pdrcon.model.terms.term import Term
from pdrcon.solvers.conic.formulation import term_parts
from pdrcon.solvers.splitting import Splitting, Tangent

# At a kink the gap is linear in the error of the point, and must be near the square of the bound.
_EPS, _GAP_STEPS = 1e-13, 100_000
_RESIDUAL_EPS, _RESIDUAL_STEPS = 1e-10, 50_000
# The least value enters a gap only times a tiny number, so a safe margin costs nothing.
_ROUGH_EPS, _ROUGH_MARGIN = 1e-5, 0.1


def tangent(
    splitting: Splitting, x: Array, curvature: Array, worth: float, is_for_a_gap: bool
) -> Tangent:
    """Return the proximal point of the whole penalty, and the slope there of the split terms.

    `worth` is the unit of the objective.
    """
    unit = np.sqrt(worth / curvature)
    (own, X), (copied, copy) = _symmetric_variable(len(x)), _symmetric_variable(len(x))
    costs, constraints = _normal_form(splitting.penalty, X, unit)
    for variable, terms in ((X, splitting.penalty.terms), (copy, splitting.terms)):
        own_costs, conditions = _written(terms, variable, unit)
        costs, constraints = costs + own_costs, constraints + conditions
    agree = own == copied
    upper = np.triu_indices(len(x))
    count = 2 - np.eye(len(x))[upper]
    closeness = count / 2 @ cp.square(own) - (count * (x / unit)[upper]) @ own
    problem = cp.Problem(cp.Minimize(sum(costs) / worth + closeness), [agree, *constraints])
    error = _solve(problem, [own, copied], splitting.terms, is_for_a_gap)

    half = np.zeros(x.shape)
    half[upper] = agree.dual_value / 2
    point = splitting.penalty.snapped(copy.value * unit, unit)
    return Tangent(splitting.terms, point, (half + half.T) * worth / unit, error * worth)


def least_value(terms: tuple[Term, ...], unit: Array) -> float:
    """Return the least that some terms can cost, over the semidefinite matrices."""
    triangle, X = _symmetric_variable(len(unit))
    costs, constraints = _written(terms, X, unit)
    if not costs:
        return 0.0
    problem = cp.Problem(cp.Minimize(sum(costs)), [X >> 0, *constraints])
    error = solve_by_scs(problem, _ROUGH_EPS, [triangle])
    return -np.inf if error is None else float(problem.value) - _ROUGH_MARGIN - error


def _written(terms: Sequence[Term], X: Any, unit: Array) -> tuple[list[Any], list[Any]]:
    """Write some terms of ``unit * X``, as costs and constraints."""
    parts = [term_parts(term, X, unit) for term in terms]
    costs = [cost for cost, _ in parts if cost is not None]
    return costs, [constraint for _, own in parts for constraint, _ in own]


def _symmetric_variable(p: int) -> tuple[Any, Any]:
    """Return a variable for one triangle, and the symmetric matrix that it fills."""
    triangle = cp.Variable(p * (p + 1) // 2)
    position, upper = np.zeros((p, p), dtype=int), np.triu_indices(p)
    position[upper] = position.T[upper] = np.arange(triangle.size)
    return triangle, cp.symmetric_wrap(cp.reshape(triangle[position.ravel()], (p, p), order="C"))


def _normal_form(penalty: Penalty, X: Any, unit: Array) -> tuple[list[Any], list[Any]]:
    """Write the lasso and the fusion of ``unit * X``, as costs and constraints."""
    first, second, fusion = penalty.pairs
    own, other = np.divmod(first, len(unit)), np.divmod(second, len(unit))
    size = np.maximum(unit[own], unit[other])
    parts = [(penalty.lasso * unit, X)]
    if len(fusion):
        difference = cp.multiply(unit[own] / size, X[own]) - cp.multiply(
            unit[other] / size, X[other]
        )
        parts.append((fusion * size * (2 - (own[0] == own[1])), difference))
    costs, constraints = [], []
    for weights, entries in parts:
        if (paid := (weights > 0) & (weights < np.inf)).any():
            costs.append(weights[paid] @ cp.abs(entries[paid]))
        if (forced := weights == np.inf).any():
            constraints.append(entries[forced] == 0)
    return costs, constraints


def prox(term: Term, x: Array, step: float) -> Array:
    """Return a term's proximal map, from its cvxpy form alone."""
    size = float(np.abs(x).max()) or 1.0
    triangle, X = _symmetric_variable(len(x))
    cost, constraints = term_parts(term, X, np.full(x.shape, size))
    objective = cp.sum_squares(X - x / size) / 2 + (0 if cost is None else step / size**2 * cost)
    problem = cp.Problem(cp.Minimize(objective), [constraint for constraint, _ in constraints])
    _solve(problem, [triangle], (term,))
    return np.asarray(X.value * size)


def prox_fault(term: Term, x: Array, step: float, tol: float) -> str | None:
    """Say where a term's own proximal map is furthest from cvxpy's, if it is off by over `tol`."""
    given, wanted = term.prox(x, step), prox(term, x, step)
    error = np.abs(given - wanted)
    # At x = 0 nothing gives a scale, and cvxpy's zero is only rounding error.
    size = max(np.abs(x).max() or 1.0, np.abs(wanted).max())
    if error.max() <= tol * size:
        return None
    i, j = np.unravel_index(error.argmax(), error.shape)
    return (
        f"With step {step:.6g} it takes {x[i, j]:.6g} at ({i}, {j}) to {given[i, j]:.6g}, "
        f"where cvxpy gets {wanted[i, j]:.6g}."
    )


def _solve(
    problem: Any, near_one: list[Any], terms: tuple[Term, ...], is_for_a_gap: bool = True
) -> float:
    notice = None
    if checked := [term for term in terms if term.has_prox and not term.trust_prox]:
        notice = (
            f"SCS is checking {checked[0]!r} by its cvxpy form, which is large. That can take "
            "minutes for each fit. To decline, test the term with pdrcon.testing.check_term at a "
            "small size, and give it trust_prox=True."
        )
    if is_for_a_gap:
        error = solve_by_scs(problem, _EPS, near_one, notice, _GAP_STEPS)
    else:
        error = solve_by_scs(problem, _RESIDUAL_EPS, near_one, notice, _RESIDUAL_STEPS)
    if error is None:
        raise NoSolutionError(
            f"The problem is infeasible: no matrix meets the constraints of {list(terms)} and of "
            "the rest of the spec. Loosen them."
        )
    return error
