"""Turning any symmetric matrix into one that a solver can start from."""

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.model import linalg
from pdrcon.solvers.task import Task


def positive_definite(task: Task, theta: Array) -> Array:
    """Add just enough of the best diagonal matrix, which keeps the zeros and the ties."""
    if linalg.log_det(theta) > -np.inf:
        return theta
    diagonal = _diagonal(task)
    for shift in 2.0 ** np.arange(-6, 60):
        if linalg.log_det(shifted := theta + shift * diagonal) > -np.inf:
            return np.asarray(shifted)
    return diagonal


def feasible(task: Task, warm: Array) -> Array:
    """Make a matrix meet the constraints, and give it its best scale."""
    start = task.penalty.project(warm)
    if task.blocks is not None:
        start *= task.blocks[:, None] == task.blocks
    start = positive_definite(task, start)
    if task.has_terms:
        return start
    linear = np.vdot(task.S, start) + task.penalty.shares(start).sum()
    return start * (len(start) / linear) if linear > 0 else _diagonal(task)


def _diagonal(task: Task) -> Array:
    return np.diag(1 / task.penalty.diagonal_variances(task.S))
