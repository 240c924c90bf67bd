"""What a solver is handed: a start that it can use, and simpler tasks that stand in for one."""

from dataclasses import replace

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.model import linalg
from pdrcon.model.paired import Penalty
from pdrcon.model.symmetry import twin, twin_entries
from pdrcon.solvers.task import Task

_MARGIN = 1e-12


def symmetric(theta: Array) -> Array:
    """Average the triangles of an unfinished answer. Whatever is no number becomes zero."""
    return np.asarray(np.nan_to_num(theta / 2 + theta.T / 2, posinf=0.0, neginf=0.0))


def positive_definite(task: Task, theta: Array) -> Array:
    """Add just enough of the best diagonal matrix, which keeps the zeros and the ties."""
    if _is_safely_definite(theta):
        return theta
    diagonal = _diagonal(task)
    for shift in 2.0 ** np.arange(-6, 60):
        if _is_safely_definite(shifted := theta + shift * diagonal):
            return np.asarray(shifted)
    return diagonal


def _is_safely_definite(theta: Array) -> bool:
    """Leave a margin, as a matrix at the very edge passes one factorisation and fails the next."""
    inner = theta.copy()
    np.fill_diagonal(inner, (1 - _MARGIN) * theta.diagonal())
    return bool(linalg.log_det(inner) > -np.inf)


def feasible(task: Task, warm: Array) -> Array:
    """Make a matrix meet the constraints, and give it its best scale."""
    start = task.penalty.project(warm)
    if task.blocks is not None:
        start *= task.blocks[:, None] == task.blocks
    start = positive_definite(task, start)
    if not task.is_plain:
        return start
    entries = twin_entries(start != 0)
    values = start.take(entries)
    linear = task.S.take(entries) @ values + task.penalty.take(entries).shares(values).sum()
    return start * (len(start) / linear) if linear > 0 else _diagonal(task)


def _diagonal(task: Task) -> Array:
    return np.diag(1 / task.diagonal_variances)


def rescued(task: Task, theta: Array) -> Array:
    """Return a start made from a failed answer, unless the best diagonal matrix is better."""
    with np.errstate(all="ignore"):
        candidates = (_diagonal(task), feasible(task, symmetric(theta)))
        # Both have their best scale, so their objectives differ by the log determinant alone.
        return max(candidates, key=lambda start: np.nan_to_num(linalg.log_det(start), nan=-np.inf))


def stand_in(task: Task) -> Task:
    """Return a task without terms that has a solution whenever this one has."""
    if task.is_gaussian_lasso and not task.has_terms:
        return task
    S, lasso = task.S, task.penalty.lasso
    # A multiplier is at most |W - S|, and W is bounded by its diagonal.
    own = task.weighted(S).diagonal() + lasso.diagonal()
    if task.is_linked:
        lent = own.sum() - own
    else:
        lent = np.minimum(task.penalty.fusion.diagonal(), twin(own))
    largest = np.maximum(own + lent, task.diagonal_variances)
    reach = np.sqrt(np.outer(largest, largest)) + task.weighted(np.abs(S))
    for term in task.penalty.terms:
        shift, width = term.as_lasso(reach)
        S, lasso = S + task.weighted(shift + 0 * S, -1), lasso + width
    if task.blocks is not None:
        S = S * (task.blocks[:, None] == task.blocks)
    return Task(S, replace(task.penalty, lasso=lasso, terms=()), task.blocks, weights=task.weights)


def is_exact(task: Task) -> bool:
    """Say whether the stand-in has the very same solution."""
    are_lassos = all(term.is_lasso for term in task.penalty.terms)
    return task.is_gaussian_lasso and task.splitting is None and are_lassos


def without_links(task: Task) -> Task:
    """Turn a task in which no link fuses anything into the paper's, which has tuned solvers.

    Those need an even number of variables, so one may be added that has no edges.
    """
    if task.penalty.fuses or task.has_terms or not (task.is_linked and task.is_gaussian_lasso):
        return task
    S, lasso = padded(task.S), padded(task.weighted(task.penalty.lasso, -1))
    lasso[len(task.S) :, : len(task.S)] = lasso[: len(task.S), len(task.S) :] = np.inf
    return Task(S, Penalty(lasso, np.zeros(S.shape)))


def padded(matrix: Array) -> Array:
    """Return a copy of even order, which may have one more variable that stands alone."""
    larger = np.pad(matrix, (0, len(matrix) % 2))
    larger[len(matrix) :, len(matrix) :] = 1
    return larger
