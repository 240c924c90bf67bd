"""When an ADMM stops."""

from pdrcon.base.arrays import Array
from pdrcon.model.duality import assess
from pdrcon.solvers.task import AT_REST, Task

# Once the residual is this far below the tolerance, only a refined gap can still certify.
_REFINE_BELOW = 1e-3


class StoppingTest:
    """Asks for a certificate once the residual is within tol, and again each time it has halved."""

    def __init__(self, task: Task, tol: float) -> None:
        self._task, self._tol, self._ask_below = task, tol, tol

    def __call__(self, answer: Array, residual: float) -> bool:
        """Say whether the answer is certified, or can get no better."""
        if residual > self._ask_below:
            return False
        self._ask_below = residual / 2
        refine = residual < _REFINE_BELOW * self._tol
        found = assess(self._task.S, self._task.penalty, answer, self._tol, refine=refine)
        return found.certificate.optimal or residual < AT_REST
