"""The problem as the paper writes it, in cvxpy.

This is the judge of the built-in solvers, so it is written from the spec, and not from their
normal form.
"""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.model.spec import PDRCONSpec


@dataclass(frozen=True)
class Formulation:
    """A cvxpy problem, its precision matrix, and the two lambdas as DPP parameters."""

    problem: Any
    theta: Any
    lambda1: Any
    lambda2: Any
    units: list[Array]
    """What each constraint was divided by."""


def formulate(spec: PDRCONSpec, S: Array, scale: Array | None = None) -> Formulation:
    """Write the model in cvxpy.

    With `scale`, the variable is the precision of ``Y_i / scale_i``. The problem is the same, but
    its cones see numbers near 1.
    """
    p, q = len(S), len(S) // 2
    L, R = slice(0, q), slice(q, p)
    lambda1 = cp.Parameter(nonneg=True, name="lambda1", value=spec.lambda1)
    lambda2 = cp.Parameter(nonneg=True, name="lambda2", value=spec.lambda2)
    X = cp.Variable((p, p), symmetric=True, name="theta")
    unit = np.ones((p, p)) if scale is None else 1 / np.outer(scale, scale)
    theta = X if scale is None else cp.multiply(unit, X)

    def capped(unit: Array, strength: float) -> Array:
        """Keep the cost of a unit near 1 too, where a penalty dwarfs the variances."""
        return unit if scale is None or strength == 0 else np.minimum(unit, 1 / strength)

    ones, off_diagonal = np.ones((p, p)), 1 - np.eye(q)
    codes = ones if spec.graph is None else spec.graph.matrix
    lasso = ones if spec.lasso_weights is None else spec.lasso_weights
    fusion = ones if spec.fusion_weights is None else spec.fusion_weights
    if not spec.penalize_diagonal:
        lasso = lasso * (1 - np.eye(p))

    zero = (codes == 0) | np.isinf(lasso)
    objective = -cp.log_det(X) + cp.sum(cp.multiply(S, theta))
    objective += lambda1 * _l1(theta, np.where(zero, 0, lasso), capped(unit, spec.lambda1))
    constraints = _vanishes(theta, zero, unit)

    for name, entries, block, other in (
        ("vertex", np.eye(q), (L, L), (R, R)),
        ("inside", off_diagonal, (L, L), (R, R)),
        ("across", off_diagonal, (L, R), (R, L)),
    ):
        mode = getattr(spec, name)
        difference = theta[block] - theta[other]
        size = np.maximum(unit[block], unit[other])
        weights = (fusion[block] + fusion[other]) / 2
        forced = (codes[block] == 2) | (mode == "equal") | (np.isinf(weights) & (mode != "free"))
        implied = zero[block] & zero[other]
        constraints += _vanishes(difference, forced & (entries > 0) & ~implied, size)
        if mode not in ("free", "equal"):
            strength = lambda2 if mode == "fused" else mode
            objective += strength * _l1(
                difference, np.where(forced, 0, weights) * entries, capped(size, spec.fusion(name))
            )

    problem = cp.Problem(cp.Minimize(objective), [constraint for constraint, _ in constraints])
    return Formulation(problem, theta, lambda1, lambda2, [unit for _, unit in constraints])


def _upper(matrix: Any, mask: Array, unit: Array) -> tuple[Any, tuple[Array, ...]]:
    """Pick the marked entries of a symmetric or antisymmetric matrix, each once, in their unit."""
    index = np.nonzero(np.triu(mask))
    return cp.multiply(1 / unit[index], matrix[index]), index


def _l1(matrix: Any, weights: Array, unit: Array) -> Any:
    """Return ``sum(weights * |matrix|)``."""
    if not weights.any():
        return 0.0
    entries, index = _upper(matrix, weights > 0, unit)
    return (weights * unit * (2 - np.eye(len(weights))))[index] @ cp.abs(entries)


def _vanishes(matrix: Any, mask: Array, unit: Array) -> list[tuple[Any, Array]]:
    """Return the constraint that the marked entries are zero, with its units, if any are marked."""
    if not mask.any():
        return []
    entries, index = _upper(matrix, mask, unit)
    return [(entries == 0, unit[index])]
