"""How an ADMM starts, when it changes its units and its rho, and when it stops."""

import math

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.model import linalg
from pdrcon.solvers.certification import assess_task
from pdrcon.solvers.existence import UnboundedError
from pdrcon.solvers.task import AT_REST, RUNAWAY, Solution, Task

# The iterations after which rho and the units are reviewed, and the change that is acted on.
_EARLY_REVIEWS, _REVIEW_EVERY = (2, 4, 8, 12, 16), 20
_WORTH_A_RESTART = 2
_RHO_FACTOR = 1.3
# Anderson's memory costs little on small problems.
_SMALL, _LONG_MEMORY, _SHORT_MEMORY = 40, 20, 5

# Once the residual is this far below the tolerance, only a refined gap can still certify.
_REFINE_BELOW = 1e-3
# Newton cannot finish any other than a plain fit, so one that no longer gains is given up.
_STALLED_AFTER = 2000
# Below this KKT residual only rounding is left, so fewer checks without a gain are enough.
_ROUNDING, _STALLED_IN_ROUNDING = 1e-13, 30


def memory_for(p: int) -> int:
    """Return how many steps Anderson acceleration remembers."""
    return _LONG_MEMORY if p <= _SMALL else _SHORT_MEMORY


def is_review(k: int) -> bool:
    """Say whether this iteration is one at which the progress is looked at."""
    return k in _EARLY_REVIEWS or (k + 1) % _REVIEW_EVERY == 0


def retuned(theta: Array, unit: Array, rho: float) -> tuple[Array, float] | None:
    """Return the units and the rho that suit a scaled iterate, unless the present ones will do."""
    drift = theta.diagonal()
    new_rho = _balanced_rho(theta / linalg.geometric_means(drift))
    if np.abs(np.log(new_rho / drift**2 / rho)).max() > np.log(_WORTH_A_RESTART):
        return unit * linalg.geometric_means(drift), new_rho
    return None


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


def first_multiplier(task: Task, T: Array, precision: Array) -> Array:
    """Return the point of the dual ball nearest to ``inv(precision) - S``, zero between blocks."""
    inverted = linalg.inverse(precision)
    assert inverted is not None
    R, step = task.weighted(inverted[0] - task.S), linalg.geometric_means(precision.diagonal()) ** 2
    Y: Array = R + (T - task.prox(T + R * step, 1 / step)) / step
    return Y if task.blocks is None else Y * (task.blocks[:, None] == task.blocks)


class RunawayError(Exception):
    """The iterates grow without limit, as they do if custom terms leave no solution."""


class StoppingTest:
    """Asks for a certificate once the residual is within tol, and again each time it has halved."""

    def __init__(self, task: Task, tol: float) -> None:
        self._task, self._tol, self._ask_below = task, tol, tol
        self._best, self._waited = math.inf, 0
        self._variances = task.diagonal_variances

    def __call__(self, solution: Solution) -> bool:
        """Say whether the answer is certified, or can get no better."""
        residual = solution.residual
        self._waited += 1
        if residual < self._best / 2:
            self._best, self._waited = residual, 0
        if not self._task.is_plain and self._waited > _STALLED_AFTER:
            return True
        is_in_rounding = not self._task.is_gaussian_lasso and self._best < _ROUNDING
        if is_in_rounding and self._waited > _STALLED_IN_ROUNDING:
            return True
        if self._task.has_terms:  # Without them, existence is settled elsewhere.
            self._refuse_runaway(solution)
        if not residual < RUNAWAY:
            return True
        if residual > self._ask_below:
            return False
        self._ask_below = residual / 2
        refine = residual < _REFINE_BELOW * self._tol
        verdict = assess_task(
            self._task, solution, self._tol, refine=refine, by_maps=True
        ).certificate
        return verdict.optimal or verdict.stationary or residual < AT_REST

    def _refuse_runaway(self, solution: Solution) -> None:
        growth = np.abs(solution.theta.diagonal() * self._variances)
        if not max(growth.max(), solution.residual, solution.step) > RUNAWAY:
            return
        if self._task.splitting:
            raise RunawayError
        if self._task.loss.is_likelihood:
            # The stand-in has a solution, and misleads only where the covariance is indefinite.
            raise UnboundedError(growth, strictly=True)
