"""When an ADMM stops."""

import math

import numpy as np

from pdrcon.solvers.certification.assessment import assess_task
from pdrcon.solvers.presolve.existence import UnboundedError
from pdrcon.solvers.task import AT_REST, RUNAWAY, Solution, Task

# Once the residual is this far below the tolerance, only a refined gap can still certify.
_REFINE_BELOW = 1e-3
# Newton cannot finish any other than a plain fit, so one that no longer gains is given up.
_STALLED_AFTER = 2000
# Below this KKT residual only rounding is left, so fewer checks without a gain are enough.
_ROUNDING, _STALLED_IN_ROUNDING = 1e-13, 30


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
