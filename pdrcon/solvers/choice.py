"""Which backend "auto" takes."""

import numpy as np
from scipy.linalg import eigvalsh

from pdrcon.solvers.task import Task

_ADMM_FROM = 120
_ADMM_CONDITION = (1000, 15_000)


def choose(task: Task) -> str:
    """Pick the backend for one part of a problem.

    ADMM is faster where the lasso leaves over half of the entries in play, and S with the lasso's
    diagonal has a condition number from 1,000 to 15,000. Elsewhere Newton is.
    """
    S, A, p = task.S, task.penalty.lasso, len(task.S)
    if p < _ADMM_FROM or np.count_nonzero((A > 0) & (np.abs(S) > A)) < p * p / 2:
        return "newton"
    root = np.sqrt(S.diagonal() + A.diagonal())
    low, high = eigvalsh((S + np.diag(A.diagonal())) / np.outer(root, root))[[0, -1]]
    least, most = _ADMM_CONDITION
    return "admm" if least * low < high < most * low else "newton"
