"""The ADMM, with a closed-form proximal step, scaling, adaptive rho and Anderson acceleration.

It splits the normal form into the loss of T and ``penalty(Z)`` with T = Z, and is
written as an iteration on the one matrix ``V = Z + U``, which is what Anderson accelerates.
T, Z, V and S are in scaled variables, in which T has about a unit diagonal. Twins whose vertices
are tied start from the same scale, and others from their own.
"""

from collections.abc import Iterator
from itertools import count

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.base.sides import plain_sides
from pdrcon.model import linalg
from pdrcon.model.loss import GAUSSIAN
from pdrcon.solvers.admm import control, dtrace, latent
from pdrcon.solvers.admm.control import StoppingTest
from pdrcon.solvers.anderson import Anderson
from pdrcon.solvers.task import Solution, Task


def iterate(task: Task, start: Array, tol: float) -> Iterator[Solution]:
    """Run the ADMM that suits the task."""
    if task.latent is not None:
        return latent.iterate(task, start, tol)
    if task.loss.is_quadratic:
        return dtrace.iterate(task, start, tol)
    return _of_the_likelihood(task, start, tol)


def _of_the_likelihood(task: Task, start: Array, tol: float) -> Iterator[Solution]:
    """Run ADMM from a positive definite `start` until the certificate holds."""
    p = len(start)
    labels = np.zeros(p) if task.blocks is None else task.blocks
    blocks = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    anderson = Anderson(p * p, control.memory_for(p))
    unit, rho = linalg.geometric_means(start.diagonal()), 1.0
    S = task.S * unit
    V = start / unit + control.first_multiplier(task, start, start) * unit / rho
    curvature = rho / unit**2
    should_stop = StoppingTest(task, tol)

    for k in count():
        answer = task.prox(V * unit, curvature)
        Z = answer / unit
        theta = _loss_step(task, blocks, 2 * Z - V, S, rho)
        difference = theta - Z

        residual = float(np.abs(difference).max())
        yield (solution := Solution(answer, "admm", residual, rho))
        if should_stop(solution):
            return
        if control.is_review(k) and (better := control.retuned(theta, unit, rho)):
            point, multiplier = theta * unit, (V - Z) * rho / unit
            unit, rho = better
            S = task.S * unit
            V = point / unit + multiplier * unit / rho
            curvature = rho / unit**2
            anderson.reset()
            continue
        V = anderson.propose(V, difference)


def _loss_step(task: Task, blocks: list[Array], M: Array, S: Array, rho: float) -> Array:
    """Apply the loss's proximal map, by smaller eigenproblems where the task allows."""
    if len(blocks) > 1:
        parts = ((x, linalg.submatrix(M, x), linalg.submatrix(S, x)) for x in blocks)
        steps = np.full(len(M), rho) / (1.0 if task.weights is None else task.weights)
        solved = ((x, GAUSSIAN.prox(own, data, steps[x[0]])) for x, own, data in parts)
        return linalg.block_diagonal(np.zeros(len(M)), solved)
    if not task.symmetric:
        return GAUSSIAN.prox(M, S, rho)
    # A matrix that equals its twin falls apart into the sum and the difference of its blocks.
    L, R = plain_sides(len(M)).blocks
    plus, minus = (
        GAUSSIAN.prox(M[L, L] + sign * M[L, R], S[L, L] + sign * S[L, R], rho) for sign in (1, -1)
    )
    inside, across = (plus + minus) / 2, (plus - minus) / 2
    return np.block([[inside, across], [across, inside]])
