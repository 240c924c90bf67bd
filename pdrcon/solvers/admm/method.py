"""ADMM with a closed-form proximal step, scaling, adaptive rho and Anderson acceleration.

It splits the normal form into the loss of T and ``penalty(Z)`` with T = Z, and is
written as an iteration on the one matrix ``V = Z + U``, which is what Anderson accelerates.
T, Z, V and S are in scaled variables, in which T has about a unit diagonal. Twins whose vertices
are tied start from the same scale, and others from their own.
"""

from collections.abc import Iterator
from itertools import count

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.model import linalg
from pdrcon.solvers.admm.stopping import StoppingTest
from pdrcon.solvers.numerics.anderson import Anderson
from pdrcon.solvers.task import Solution, Task

# The iterations after which rho and the units are reviewed, and the change that is acted on.
_EARLY_REVIEWS, _REVIEW_EVERY = (2, 4, 8, 12, 16), 20
_WORTH_A_RESTART = 2
_RHO_FACTOR = 1.3
# Anderson's memory costs little on small problems.
_SMALL, _LONG_MEMORY, _SHORT_MEMORY = 40, 20, 5


def iterate(task: Task, start: Array, tol: float) -> Iterator[Solution]:
    """Run ADMM from a positive definite `start` until the certificate holds."""
    p = len(start)
    labels = np.zeros(p) if task.blocks is None else task.blocks
    blocks = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    anderson = Anderson(p * p, memory=_LONG_MEMORY if p <= _SMALL else _SHORT_MEMORY)
    unit, rho = _unit(start.diagonal()), 1.0
    S = task.S * unit
    V = start / unit + _first_multiplier(task, start) * unit / rho
    curvature = rho / unit**2
    should_stop = StoppingTest(task, tol)

    for k in count():
        answer = task.prox(V * unit, curvature)
        Z = answer / unit
        theta = _loss_step(task, blocks, 2 * Z - V, S, rho)
        difference = theta - Z

        residual = float(np.abs(difference).max())
        yield Solution(answer, "admm", residual, rho)
        if should_stop(answer, residual):
            return
        if k in _EARLY_REVIEWS or (k + 1) % _REVIEW_EVERY == 0:
            drift = theta.diagonal()
            new_rho = _balanced_rho(theta / _unit(drift))
            if np.abs(np.log(new_rho / drift**2 / rho)).max() > np.log(_WORTH_A_RESTART):
                point, multiplier = theta * unit, (V - Z) * rho / unit
                unit, rho = unit * _unit(drift), new_rho
                S = task.S * unit
                V = point / unit + multiplier * unit / rho
                curvature = rho / unit**2
                anderson.reset()
                continue
        V = anderson.propose(V, difference)


def _unit(diagonal: Array) -> Array:
    """Return the unit of each entry that gives a matrix with this diagonal a unit one."""
    root = np.sqrt(diagonal)
    return np.outer(root, root)


def _balanced_rho(theta: Array) -> float:
    """Return a typical curvature of ``-log det`` at theta, whose Hessian is ``W (x) W``."""
    inverted = linalg.inverse(theta)
    if inverted is None:
        return 1.0
    W, log_det = inverted
    # Two averages of the squared eigenvalues of W: the first suits dense problems, the second
    # those with a few extreme eigenvalues.
    by_norm = np.linalg.norm(W) / np.linalg.norm(theta)
    geometric = np.exp(-2 * log_det / len(W))
    return float(_RHO_FACTOR * np.sqrt(by_norm * geometric))


def _first_multiplier(task: Task, start: Array) -> Array:
    """Return the point of the dual ball nearest to ``inv(start) - S``, zero between blocks."""
    inverted = linalg.inverse(start)
    assert inverted is not None
    R, step = inverted[0] - task.S, _unit(start.diagonal()) ** 2
    Y: Array = R + (start - task.prox(start + R * step, 1 / step)) / step
    return Y if task.blocks is None else Y * (task.blocks[:, None] == task.blocks)


def _loss_step(task: Task, blocks: list[Array], M: Array, S: Array, rho: float) -> Array:
    """Apply the loss's proximal map, by smaller eigenproblems where the task allows."""
    if len(blocks) > 1:
        parts = ((x, linalg.submatrix(M, x), linalg.submatrix(S, x)) for x in blocks)
        solved = ((index, task.loss.prox(own, data, rho)) for index, own, data in parts)
        return linalg.block_diagonal(np.zeros(len(M)), solved)
    if not task.symmetric:
        return task.loss.prox(M, S, rho)
    # A matrix that equals its twin falls apart into the sum and the difference of its blocks.
    q = len(M) // 2
    plus, minus = (
        task.loss.prox(M[:q, :q] + sign * M[:q, q:], S[:q, :q] + sign * S[:q, q:], rho)
        for sign in (1, -1)
    )
    inside, across = (plus + minus) / 2, (plus - minus) / 2
    return np.block([[inside, across], [across, inside]])
