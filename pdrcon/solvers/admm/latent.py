"""ADMM for the latent model, whose precision is ``K = T - L``.

It is the ADMM of `method`, with the penalty's step taken in two halves: first for T, and then
for L. Anderson accelerates V and L together.
"""

from collections.abc import Iterator
from itertools import count

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.model import linalg
from pdrcon.model.linalg import positive_part
from pdrcon.model.loss import GAUSSIAN
from pdrcon.solvers.admm import control
from pdrcon.solvers.admm.control import StoppingTest
from pdrcon.solvers.anderson import Striding
from pdrcon.solvers.existence import UnboundedError
from pdrcon.solvers.task import Solution, Task

# A weight is weak below this share of a variance.
_WEAK = 0.1


def iterate(task: Task, start: Array, tol: float) -> Iterator[Solution]:
    """Run ADMM from a positive definite `start` for T, until the certificate holds."""
    assert task.latent is not None
    p, L = len(start), _first_low_rank(task, start)
    weight = max(task.latent, float(task.penalty.lasso[task.penalty.lasso < np.inf].mean()))
    natural, rho, rank = linalg.geometric_means((start - L).diagonal()), 1.0, 0
    unit = _stretched(natural, weight)
    V = (start - L) / unit + control.first_multiplier(task, start, start - L) * unit / rho
    L = L / unit
    anderson = Striding(2 * p * p, control.memory_for(p))
    should_stop = StoppingTest(task, tol)

    for k in count():
        sparse = task.prox((V + L) * unit, rho / unit**2)
        T = sparse / unit
        trace_step = np.diag(task.latent * unit.diagonal() / rho)
        pairs = positive_part(T - V - trace_step, rank)
        new_L, rank = pairs.matrix(), len(pairs.values)
        Z = T - new_L
        K = GAUSSIAN.prox(2 * Z - V, task.S * unit, rho)
        change = np.stack((K - Z, new_L - L))

        residual = float(np.abs(change).max())
        yield (solution := Solution(sparse, "admm", residual, rho, low_rank=new_L * unit))
        if should_stop(solution):
            return
        if control.is_review(k):
            _refuse_unbounded(task, solution)
            if better := control.retuned(K * unit / natural, natural, rho):
                point, multiplier, L = K * unit, (V - Z) * rho / unit, new_L * unit
                natural, rho = better
                unit = _stretched(natural, weight)
                V, L = point / unit + multiplier * unit / rho, L / unit
                anderson.reset()
                continue
        V, L = anderson.propose(np.stack((V, L)), change)


def _stretched(unit: Array, weight: float) -> Array:
    """Lengthen the steps of variables whose variance dwarfs the `weight` of the penalties.

    The loss is then stiff beside the penalties, and T and L would only creep to their split.
    """
    return unit * linalg.geometric_means(np.maximum(_WEAK / (weight * unit.diagonal()), 1))


def _first_low_rank(task: Task, start: Array) -> Array:
    L = task.warm_low_rank
    return L if L is not None and linalg.log_det(start - L) > -np.inf else np.zeros(start.shape)


def _refuse_unbounded(task: Task, solution: Solution) -> None:
    """Raise if the objective falls for ever along this very ray, as it can for an indefinite S."""
    T, L = solution.theta, solution.low_rank
    assert L is not None and task.latent is not None
    slope = np.vdot(task.S, T - L) + task.penalty.shares(T).sum() + task.latent * np.trace(L)
    if slope < 0 and not task.has_terms and linalg.log_det(T - L) > -np.inf:
        raise UnboundedError((T - L).diagonal() * task.S.diagonal(), strictly=True)
