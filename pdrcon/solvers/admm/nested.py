"""The two-level ADMM of the paper's section 6, written for reading.

The outer loop splits the likelihood from the penalty. The inner one computes the penalty's
proximal step as a generalised lasso with the matrix F. Both adapt their step sizes.
"""

import functools
from collections.abc import Callable, Iterator
from itertools import count

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import factorized

from pdrcon.base.arrays import Array
from pdrcon.model.loss import GAUSSIAN
from pdrcon.model.paired import Penalty, soft
from pdrcon.model.symmetry import twin
from pdrcon.solvers.admm.control import StoppingTest
from pdrcon.solvers.task import AT_REST, Solution, Task

_MOST_INNER = 2000
_BADLY_SCALED = 100
_INNER_ACCURACY = 0.03
# A step size changes when one residual is this many times the other.
_IMBALANCE = 10
_ALWAYS_BALANCE_UNTIL, _BALANCE_EVERY = 100, 10
_INNER_BALANCE_UNTIL, _INNER_RANGE = 8, 4


def iterate(task: Task, start: Array, tol: float) -> Iterator[Solution]:
    """Run steps (1) to (3) of the paper until the certificate holds."""
    unit = _unit(start.diagonal())
    S, Z, U = task.S * unit, start / unit, np.zeros(start.shape)
    step_2 = _penalty_step(task.penalty, unit)
    rho = 1.0
    residual = 1.0
    should_stop = StoppingTest(task, tol)
    yield Solution(start, "nested-admm", np.inf, rho)

    for k in count():
        theta = GAUSSIAN.prox(Z - U, S, rho)  # (1)
        accuracy = max(_INNER_ACCURACY * min(residual, 1.0), AT_REST)
        answer = step_2(theta + U, rho, accuracy)  # (2)
        previous, Z = Z, answer / unit
        U += theta - Z  # (3)

        primal = float(np.linalg.norm(theta - Z) / np.linalg.norm(theta))
        # The gradient is S plus a multiplier, and under a heavy lasso S is the lesser part.
        gradient = max(np.linalg.norm(S), rho * np.linalg.norm(U))
        dual = float(rho * np.linalg.norm(Z - previous) / gradient)
        residual = max(primal, dual)
        yield (solution := Solution(answer, "nested-admm", residual, rho))
        if should_stop(solution):
            return
        if k < _ALWAYS_BALANCE_UNTIL or k % _BALANCE_EVERY == 0:
            factor = _balance(primal, dual)
            rho, U = rho * factor, U / factor


def _balance(primal: float, dual: float) -> float:
    """Return the factor for a step size that keeps the two residuals near each other."""
    if primal > _IMBALANCE * dual:
        return 2.0
    if dual > _IMBALANCE * primal:
        return 0.5
    return 1.0


def _unit(diagonal: Array) -> Array:
    """Return each entry's unit. The paper's one for all fails if the scales differ much."""
    if diagonal.max() <= _BADLY_SCALED * diagonal.min():
        diagonal = np.full(len(diagonal), diagonal.mean())
    return np.outer(np.sqrt(diagonal), np.sqrt(diagonal))


def _twin_pairs(p: int) -> tuple[Array, Array]:
    """Return the flat indices of one triangle, and for each the position of its twin."""
    rows, columns = np.triu_indices(p)
    position = np.zeros((p, p), dtype=int)
    position[rows, columns] = position[columns, rows] = np.arange(len(rows))
    return rows * p + columns, twin(position)[rows, columns]


def _penalty_step(penalty: Penalty, unit: Array) -> Callable[[Array, float, float], Array]:
    """Build step (2): fuse by the inner ADMM, then soft-threshold. Its answer is in data units."""
    entries, mate = _twin_pairs(len(unit))
    scale, lasso, fusion = (x.take(entries) for x in (unit, penalty.lasso, penalty.fusion))

    # Thresholding last is right only for the share of the lasso that twins have in common.
    # The paper's twins share it all. Any excess gets an identity row in F.
    own = lasso * scale**2
    common = np.where(fusion > 0, np.minimum(own, own[mate]), own)
    heavier = np.flatnonzero(own > common)
    a = np.flatnonzero((fusion > 0) & (np.arange(len(mate)) < mate))
    b, size = mate[a], np.maximum(scale[a], scale[mate[a]])
    identity = sparse.eye_array(len(mate), format="csr")
    differences = (
        identity[a] * (scale[a] / size)[:, None] - identity[b] * (scale[b] / size)[:, None]
    )
    weights = np.concatenate((fusion[a] * size, (own[heavier] - common[heavier]) / scale[heavier]))
    fuse = _GeneralisedLasso(sparse.vstack((differences, identity[heavier]), format="csr"))

    def step(target: Array, rho: float, accuracy: float) -> Array:
        z, v = fuse(target.take(entries), weights / rho, accuracy)
        # F z is near zero where v is exactly zero, so v says which ties and zeros to make exact.
        z, tied = z * scale, v[: len(a)] == 0
        zero = np.zeros(len(z), dtype=bool)
        zero[heavier] = v[len(a) :] == 0
        i, j = a[tied], b[tied]
        z[i] = z[j] = (z[i] / scale[i] ** 2 + z[j] / scale[j] ** 2) / (
            scale[i] ** -2 + scale[j] ** -2
        )
        zero[i] = zero[j] = zero[i] | zero[j]
        Z = np.zeros(unit.shape)
        Z.put(entries, np.where(zero, 0.0, soft(z, common / rho)))
        return Z + np.triu(Z, 1).T

    return step


class _GeneralisedLasso:
    """Minimises ``|z - b|^2 / 2 + sum(weights |F z|)`` by steps (i) to (iii) of the paper.

    The paper starts v and t from zero in every call. Keeping them saves most of the iterations.
    """

    def __init__(self, F: sparse.csr_array) -> None:
        self.F, self.transposed = F, F.T.tocsr()
        self.state = np.zeros(F.shape[0]), np.zeros(F.shape[0]), 1.0
        identity = sparse.eye_array(F.shape[1])
        self.inverse = functools.cache(lambda rho: factorized((identity + rho * F.T @ F).tocsc()))

    def __call__(self, b: Array, weights: Array, accuracy: float) -> tuple[Array, Array]:
        v, t, rho = self.state
        if not len(weights):
            return b, v
        accuracy *= np.abs(b).max()
        for m in range(_MOST_INNER):
            z = self.inverse(rho)(b + rho * (self.transposed @ (v - t)))  # (i)
            Fz = self.F @ z
            previous, v = v, soft(Fz + t, weights / rho)  # (ii)
            t = t + Fz - v  # (iii)

            primal, dual = np.abs(Fz - v).max(), rho * np.abs(v - previous).max()
            if max(primal, dual) <= accuracy:
                break
            factor = _balance(primal, dual)
            if m < _INNER_BALANCE_UNTIL and 1 / _INNER_RANGE <= rho * factor <= _INNER_RANGE:
                rho, t = rho * factor, t / factor
        self.state = v, t, rho
        return z, v
