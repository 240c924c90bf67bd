"""Proximal maps by cvxpy: for terms that have none, and to check those that have."""

from typing import Any

import cvxpy as cp
import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.errors import NoSolutionError
from pdrcon.model.penalty import Penalty
from pdrcon.model.terms.term import Term
from pdrcon.model.twins import twin
from pdrcon.solvers.conic import solve_by_scs
from pdrcon.solvers.formulation import term_parts
from pdrcon.solvers.splitting import Splitting, Tangent, snapped

_EPS = 1e-11
AGREEMENT = 1e-5
"""How far a proximal map may be from cvxpy's, relative to the largest entry."""


def tangent(splitting: Splitting, x: Array, curvature: Array) -> Tangent:
    """Return the proximal point of the whole penalty, and the slope there of the split terms."""
    unit = 1 / np.sqrt(curvature)
    X, copy = (cp.Variable(x.shape, symmetric=True) for _ in range(2))
    costs, constraints = _normal_form(splitting.penalty, X, unit)
    for variable, terms in ((X, splitting.penalty.terms), (copy, splitting.terms)):
        for term in terms:
            cost, own = term_parts(term, variable, unit)
            costs += [] if cost is None else [cost]
            constraints += [constraint for constraint, _ in own]
    upper = np.triu_indices(len(x))
    agree = X[upper] == copy[upper]
    # Scaled inside: cvxpy 1.6 and 1.7 lose the square of a bare symmetric variable.
    closeness = cp.sum_squares(X / np.sqrt(2)) - cp.sum(cp.multiply(x / unit, X))
    _solve(sum(costs, closeness), [agree, *constraints], splitting.terms)

    half = np.zeros(x.shape)
    half[upper] = agree.dual_value / 2
    point = snapped(copy.value * unit, unit)
    return Tangent(splitting.terms, point, (half + half.T) / unit)


def _normal_form(penalty: Penalty, X: Any, unit: Array) -> tuple[list[Any], list[Any]]:
    """Write the lasso and the fusion of ``unit * X``, as costs and constraints."""
    other = twin(np.arange(len(unit)))
    size = np.maximum(unit, twin(unit))
    difference = cp.multiply(unit / size, X) - cp.multiply(twin(unit) / size, X[other][:, other])
    costs, constraints = [], []
    for weights, entries in ((penalty.lasso * unit, X), (penalty.fusion * size / 2, difference)):
        if (paid := (weights > 0) & (weights < np.inf)).any():
            costs.append(weights[paid] @ cp.abs(entries[paid]))
        if (forced := weights == np.inf).any():
            constraints.append(entries[forced] == 0)
    return costs, constraints


def prox(term: Term, x: Array, step: float) -> Array:
    """Return a term's proximal map, from its cvxpy form alone."""
    size = float(np.abs(x).max()) or 1.0
    X = cp.Variable(x.shape, symmetric=True)
    cost, constraints = term_parts(term, X, np.full(x.shape, size))
    objective = cp.sum_squares(X - x / size) / 2 + (0 if cost is None else step / size**2 * cost)
    _solve(objective, [constraint for constraint, _ in constraints], (term,))
    return np.asarray(X.value * size)


def prox_fault(term: Term, x: Array, step: float, tol: float = AGREEMENT) -> str | None:
    """Say where a term's own proximal map is furthest from cvxpy's, if it is off by over `tol`."""
    found, wanted = term.prox(x, step), prox(term, x, step)
    error = np.abs(found - wanted)
    # At x = 0 nothing gives a scale, and cvxpy's zero is only rounding error.
    size = max(np.abs(x).max() or 1.0, np.abs(wanted).max())
    if error.max() <= tol * size:
        return None
    i, j = np.unravel_index(error.argmax(), error.shape)
    return (
        f"With step {step:.6g} it takes {x[i, j]:.6g} at ({i}, {j}) to {found[i, j]:.6g}, "
        f"where cvxpy gets {wanted[i, j]:.6g}."
    )


def _solve(objective: Any, constraints: list[Any], terms: tuple[Term, ...]) -> None:
    if not solve_by_scs(cp.Problem(cp.Minimize(objective), constraints), _EPS):
        raise NoSolutionError(
            f"No matrix meets the constraints of {list(terms)} and of the rest of the spec. "
            "Loosen them."
        )
