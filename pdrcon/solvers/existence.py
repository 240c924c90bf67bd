"""Telling a problem that has no solution from one that converges slowly.

A solution exists exactly when ``S + Y`` is positive definite for some Y in the penalty's dual ball.
It does not exactly when some non-zero positive semidefinite D has ``tr(S D) + penalty(D) <= 0``.

A graph can also be too rich for its sample, so that its MLE nearly reproduces the data.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import eigvalsh

from pdrcon.base.arrays import Array
from pdrcon.base.errors import NoSolutionError
from pdrcon.base.lazy import Symmetric
from pdrcon.data.paired import (
    PairedData,
    data_sides,
    groups_apart,
    has_missing,
    sample_size,
    variances_of,
)
from pdrcon.model import linalg
from pdrcon.model.graph import PairedGraph, edge_list
from pdrcon.solvers.certification import assess_task
from pdrcon.solvers.task import Solution, Task

# Below this, relative to the variances, an eigenvalue cannot be told from zero.
_ZERO_EIGENVALUE = 1e-10
# Far from the solution each Newton step doubles the matrix, so this many reach any that exists.
_DOUBLINGS = 80
# Growth beyond the best diagonal matrix at which steps are tested, and at which the end is.
_SUSPECT, _HUGE = 1e3, 1e6
_INDEFINITE, _ANY_TOL = 1e-7, 1e-3


class UnboundedError(Exception):
    """The objective falls without bound along some direction D."""

    def __init__(self, weights: Array, strictly: bool) -> None:
        super().__init__()
        self.weights = weights
        """How much of the direction each variable carries."""
        self.strictly = strictly
        """Whether ``tr(S D) + penalty(D)`` is negative, which takes an indefinite S."""


class AboveCeilingError(NoSolutionError):
    """No matrix of the model has a loss as low as the caller needs."""


def shrunk_covariance(task: Task) -> Array:
    """Return a dual point: S with its diagonal raised, and the rest shrunk as the lasso allows."""
    S, A = task.S, task.weighted(task.penalty.lasso, -1)
    binding = np.abs(S) > A
    np.fill_diagonal(binding, False)
    dual: Array = S * (1 - (A[binding] / np.abs(S[binding])).min(initial=1.0))
    np.fill_diagonal(dual, S.diagonal() + A.diagonal())
    return dual


def evidently_exists(task: Task) -> bool:
    """Say whether that one dual point is positive definite, by more than rounding."""
    dual = shrunk_covariance(task)
    np.fill_diagonal(dual, dual.diagonal() * (1 - _ZERO_EIGENVALUE))
    return linalg.log_det(dual) > -np.inf


def not_definite() -> NoSolutionError:
    """Return the error for a loss without a barrier, whose minimiser is no precision matrix."""
    return NoSolutionError(
        "The objective is least at a matrix that is not positive definite, so the problem has no "
        "solution among precision matrices. Keep the lasso off the diagonal "
        "(penalize_diagonal=False), raise lambda1, or add a term that bounds the eigenvalues from "
        "below."
    )


def watch(iterates: Iterator[Solution], task: Task) -> Iterator[Solution]:
    """Pass Newton's iterates on, and raise `UnboundedError` once a step proves divergence."""
    variances, previous = task.diagonal_variances, None
    for k, current in enumerate(iterates):
        growth = current.theta.diagonal() * variances
        if previous is not None and growth.max() > _SUSPECT:
            _test_direction(task, current.theta - previous, variances)
        if k == _DOUBLINGS:
            _test_end(task, current.theta, growth)
        yield current
        previous = current.theta
    _test_end(task, current.theta, growth)


def _test_end(task: Task, theta: Array, growth: Array) -> None:
    """Catch an escape along a curve, which no single step shows: huge, and with no dual bound."""
    if (
        growth.max() > _HUGE
        and assess_task(task, Solution(theta, "newton"), _ANY_TOL).certificate.gap == np.inf
    ):
        raise UnboundedError(growth, strictly=False)


def _test_direction(task: Task, step: Array, variances: Array) -> None:
    scaled = step * np.sqrt(np.outer(variances, variances))
    low, high = eigvalsh(scaled, check_finite=False)[[0, -1]]
    if high <= 0:
        return
    # The best diagonal matrix is in every model, so adding some of it keeps D there.
    D = step + np.diag(max(0.0, -low) / variances)
    slope = (np.vdot(task.weighted(task.S), D) + task.penalty.shares(D).sum()) / (
        D.diagonal() @ variances
    )
    if slope <= _ZERO_EIGENVALUE:
        raise UnboundedError(D.diagonal() * variances, strictly=slope < -_INDEFINITE)


MOST_INFLATION = 1e6
"""Beyond this variance inflation, a variable is reproduced by its neighbours to three digits."""


def subjects(data: PairedData) -> int:
    """Return n, less the missing values of the variable that has most."""
    n = sample_size(data.n, "A search")
    if data_sides(data).independent:
        return min(map(subjects, groups_apart(data)))
    if data.samples is None or not has_missing(data):
        return n
    return n - int(np.isnan(data.samples).sum(axis=0).max())


def crowded_core(graph: PairedGraph, n: int) -> Array:
    """Mark the largest set in which each variable has too many neighbours for n subjects.

    The MLE exists for almost all data if no set has n - 1 neighbours a variable (Gross and
    Sullivant, 2018). Too many is over half of that, since the likelihood runs away long before.
    """
    ends, core = np.array(edge_list(graph)), np.ones(graph.p, dtype=bool)
    while (loose := core & (2 * np.bincount(ends.ravel(), minlength=graph.p) <= n - 1)).any():
        core &= ~loose
        ends = ends[:, core[ends].all(axis=0)]
    return core


def reproduced(precision: Symmetric, data: PairedData) -> Array:
    """Mark the variables that their neighbours leave almost no variance."""
    return np.asarray(precision.diagonal() * variances_of(data) > MOST_INFLATION)
