"""ADMM for the D-trace loss, as an iteration on ``V = Z + U`` with Anderson acceleration.

Entry (i, j) has the curvature ``rho (S_ii + S_jj) / 2``, which is that of the loss. So the speed
depends on the correlations alone, and the loss's step is one Lyapunov equation.
"""

from collections.abc import Iterator
from itertools import count

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.base.errors import NoSolutionError
from pdrcon.model import linalg
from pdrcon.model.loss import DTrace
from pdrcon.solvers.admm import control
from pdrcon.solvers.admm.control import StoppingTest
from pdrcon.solvers.anderson import Anderson
from pdrcon.solvers.existence import not_definite
from pdrcon.solvers.task import Solution, Task

# Under a lasso, the least eigenvalue of the correlations matters only down to about here.
_LEAST_EIGENVALUE = 0.01
_FLAT_CURVATURE, _NEGLIGIBLE = 1e-12, 1e-6


def iterate(task: Task, start: Array, tol: float) -> Iterator[Solution]:
    """Run ADMM from `start` until the certificate holds."""
    S, variances = task.S, task.S.diagonal()
    unit = linalg.geometric_means(variances)
    spectrum, directions = np.linalg.eigh(S / unit)
    unseen = directions[:, spectrum < _FLAT_CURVATURE]
    rho = float(np.sqrt(max(spectrum[0], _LEAST_EIGENVALUE) * spectrum[-1]))
    curvature = rho * (variances + variances[:, None]) / 2
    values, Q = np.linalg.eigh(S + rho * np.diag(variances))
    means, root = (values + values[:, None]) / 2, np.sqrt(curvature)
    V, previous = start - DTrace().gradient(start, S) / curvature, start
    anderson = Anderson(S.size, control.memory_for(len(S)))
    should_stop = StoppingTest(task, tol)

    for k in count():
        Z = task.prox(V, curvature)
        M = 2 * Z - V
        T = M - Q @ (Q.T @ DTrace().gradient(M, S) @ Q / means) @ Q.T
        difference = (T + T.T) / 2 - Z

        # Where the diagonal vanishes, only the data are left to give a unit.
        diagonal = np.where(Z.diagonal() > 0, Z.diagonal(), 1 / variances)
        residual = float(np.abs(difference / linalg.geometric_means(diagonal)).max())
        yield (solution := Solution(Z, "admm", residual, rho))
        if residual < tol and linalg.log_det(Z) == -np.inf:
            raise not_definite()
        if should_stop(solution):
            return
        if control.is_review(k) and unseen.size:
            _refuse_unbounded(
                task, unseen @ (unseen.T @ ((Z - previous) * unit) @ unseen) @ unseen.T
            )
        previous = Z
        V = anderson.propose(V * root, difference * root) / root


def _refuse_unbounded(task: Task, scaled: Array) -> None:
    """Raise if the objective falls for ever along a direction that the covariance does not see."""
    unit = linalg.geometric_means(task.S.diagonal())
    D = scaled / unit
    missed = np.abs(task.penalty.project(D) - D) * unit
    if task.has_terms or missed.max() > _NEGLIGIBLE * np.abs(scaled).max():
        return
    if task.penalty.shares(D).sum() - np.trace(D) < -_NEGLIGIBLE * np.abs(D).max():
        raise NoSolutionError(
            "The problem is unbounded: the covariance is singular, and the D-trace loss falls "
            "faster than the penalty rises. Raise lambda1, add a Ridge term, or add subjects."
        )
