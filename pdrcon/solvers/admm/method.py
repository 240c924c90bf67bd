"""ADMM with a closed-form proximal step, scaling, adaptive rho and Anderson acceleration.

It splits the normal form into ``-log det T + tr(S T)`` and ``penalty(Z)`` with T = Z, and is
written as an iteration on the one matrix ``V = Z + U``, which is what Anderson accelerates.
T, Z, V and S are in scaled variables, in which T has about a unit diagonal. Twins whose vertices
are tied start from the same scale, and others from their own.
"""

import functools
from collections.abc import Callable, Iterator
from itertools import count

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.model import linalg
from pdrcon.solvers.admm.stopping import StoppingTest
from pdrcon.solvers.numerics import spectral
from pdrcon.solvers.numerics.anderson import Anderson
from pdrcon.solvers.task import Iterate, Task

# The iterations after which rho and the units are reviewed, and the change that is acted on.
_EARLY_REVIEWS, _REVIEW_EVERY = (2, 4, 8, 12, 16), 20
_WORTH_A_RESTART = 2
_RHO_FACTOR = 1.3
# Anderson's memory costs little on small problems.
_SMALL, _LONG_MEMORY, _SHORT_MEMORY = 40, 20, 5


def iterate(task: Task, start: Array, tol: float) -> Iterator[Iterate]:
    """Run ADMM from a positive definite `start` until the certificate holds."""
    log_det_prox, p = _spectral_step(task), len(start)
    anderson = Anderson(p * p, memory=_LONG_MEMORY if p <= _SMALL else _SHORT_MEMORY)
    unit, rho = _unit(start.diagonal()), 1.0
    S = task.S * unit
    V = start / unit + _first_multiplier(task, start) * unit / rho
    curvature = rho / unit**2
    should_stop = StoppingTest(task, tol)

    for k in count():
        answer = task.prox(V * unit, curvature)
        Z = answer / unit
        theta = log_det_prox(2 * Z - V - S / rho, rho)
        difference = theta - Z

        residual = float(np.abs(difference).max())
        yield Iterate(answer, "admm", residual, rho)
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


def _spectral_step(task: Task) -> Callable[[Array, float], Array]:
    """Choose the cheapest form of the proximal map of ``-log det``."""
    if task.blocks is not None and len(labels := np.unique(task.blocks)) > 1:
        blocks = [np.flatnonzero(task.blocks == label) for label in labels]
        return functools.partial(spectral.block_prox, blocks=blocks)
    return spectral.symmetric_prox if task.symmetric else spectral.log_det_prox
