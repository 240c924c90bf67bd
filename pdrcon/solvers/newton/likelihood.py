"""The maximised likelihood of a graph, for searches that need many and no whole certificate.

It works on the graph's entries alone, a component at a time. With G the gradient there, shared out
between tied twins in any way, the loss is within about ``r^2 / 2`` of its minimum, where
``r^2 = tr(T G T G)``. docs/theory.md proves that.
"""

import math
from typing import NamedTuple

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.base.interrupts import checkpoint
from pdrcon.model import linalg
from pdrcon.model.graph import ABSENT, TIED
from pdrcon.model.symmetry import twin
from pdrcon.solvers.existence import AboveCeilingError
from pdrcon.solvers.kernels import inverse
from pdrcon.solvers.newton import kernels
from pdrcon.solvers.newton.face import SmoothSteps
from pdrcon.solvers.newton.method import line_search
from pdrcon.solvers.newton.products import Quadratic, average_ties, hessian_and_inverse
from pdrcon.solvers.screening import paired_parts

_MOST_STEPS = 30
_ROUGHEST = 0.25
# The copies cost more than they save once a part holds this share of the variables.
_WORTH_SPLITTING = 0.8
# Past this variance inflation rounding needs the care of the full method.
_MOST_INFLATION = 1e5
_SHRINK = (1.0, 0.9, 0.7, 0.4, 0.0)
# A start is too near a singular matrix if it multiplies a variance by this.
_MOST_GROWTH = 10
# A slack over this needs no proof: a whole step is taken to leave this share of what it gains.
_ROUGH_SLACK, _LEFT_BY_A_STEP = 1e-8, 0.25
# Where there is no MLE, r is at least 1 and each step doubles a diagonal entry.
_BOUND_HOLDS, _SETTLED = 0.25, 1.3


class Maximum(NamedTuple):
    """An MLE, its inverse, and ``tr(S T) - log det T``."""

    precision: Array
    covariance: Array
    loss: float
    is_hard: bool
    """Whether conjugate gradients were too slow."""


class Start(NamedTuple):
    """A guess at the MLE, which need not keep to the graph, and its inverse if that is known."""

    precision: Array | None = None
    covariance: Array | None = None
    is_hard: bool = False


def maximise(S: Array, codes: Array, warm: Start, slack: float, ceiling: float) -> Maximum | None:
    """Get within `slack` of a graph's least loss. Return None if that needs the full method."""
    own = S.diagonal()
    variances = np.where(codes.diagonal() == TIED, (own + twin(own)) / 2, own)
    if variances.min() <= 0:
        return None
    present = codes != ABSENT
    labels = linalg.component_labels(present | twin(present))
    parts = paired_parts(labels)
    if parts and len(parts[-1]) > _WORTH_SPLITTING * len(S):
        return _connected(S, codes, variances, warm, slack, ceiling)

    maxima = []
    loss = len(S) + float(np.log(variances).sum())
    for index in parts:
        loss -= len(index) + float(np.log(variances[index]).sum())
        # Only for the last part, which is the largest, is the loss of all the rest known.
        room = ceiling - loss if index is parts[-1] else math.inf
        T, W = (None if x is None else linalg.submatrix(x, index) for x in warm[:2])
        start = Start(T, W, warm.is_hard and index is parts[-1])
        maximum = _connected(
            linalg.submatrix(S, index),
            linalg.submatrix(codes, index),
            variances[index],
            start,
            slack / len(parts),
            room,
        )
        if maximum is None:
            return None
        maxima.append((index, maximum))
        loss += maximum.loss
    T = linalg.block_diagonal(1 / variances, ((index, x.precision) for index, x in maxima))
    W = linalg.block_diagonal(variances, ((index, x.covariance) for index, x in maxima))
    return Maximum(T, W, loss, any(x.is_hard for _, x in maxima))


def _connected(
    S: Array, codes: Array, variances: Array, warm: Start, slack: float, ceiling: float
) -> Maximum | None:
    index, scratch = _working_set(codes), np.empty(S.shape)
    i, j, mates = index
    entries, count = np.ravel_multi_index((i, j), S.shape), 2.0 - (i == j)
    s, lasso = S.take(entries), np.zeros(len(i))
    fusion = np.where(mates != np.arange(len(i)), np.inf, 0.0)
    diagonal = np.where(i == j, 1 / variances[i], 0.0)
    newton_step, guesses = SmoothSteps(warm.is_hard), [diagonal]
    if warm.precision is not None:
        t = average_ties(warm.precision.take(entries), index)
        guesses = [share * t + (1 - share) * diagonal for share in _SHRINK]
        if (W := warm.covariance) is not None:
            # The quadratic model at the guess knows how the rest should make up for lost entries.
            g = average_ties(
                s - 2 * W.take(entries) + kernels.sandwich(W, index, t, scratch), index
            )
            model = Quadratic(warm.precision, W, scratch, index, t, s, g, lasso, fusion, count)
            if model.inflation < _MOST_INFLATION:
                step = newton_step(model, _ROUGHEST)
                guesses = [t + step, t + step / 2, *guesses]
    T, W, log_det = _start(index, count * s, guesses, variances, scratch)

    promised = math.inf
    for _ in range(_MOST_STEPS):
        checkpoint()
        t, g = T.take(entries), average_ties(s - W.take(entries), index)
        model = Quadratic(T, W, scratch, index, t, s, g, lasso, fusion, count)
        if model.inflation > _MOST_INFLATION:
            return None
        loss = float((count * s) @ t) - log_det
        if promised * _LEFT_BY_A_STEP <= slack and slack > _ROUGH_SLACK:
            return Maximum(T, W, loss, newton_step.is_hard)
        products = hessian_and_inverse(model, index)
        squared_norm = float((count * g) @ products[1](g))
        if squared_norm <= min(2 * slack, _BOUND_HOLDS):
            return Maximum(T, W, loss, newton_step.is_hard)
        if loss > ceiling and _dual_bound(model, entries) > ceiling:
            raise AboveCeilingError
        accuracy = np.sqrt(max(squared_norm / len(S), slack / squared_norm / 2))
        step = newton_step(model, min(_ROUGHEST, accuracy), products)
        decrease = -float((count * g) @ step)
        if (accepted := line_search(model, t + step, log_det, decrease)) is None:
            return None
        T, W, log_det, length = accepted
        is_settled = length == 1 and (T.diagonal() < _SETTLED * model.T.diagonal()).all()
        promised = decrease / 2 if is_settled else math.inf
    return None


def _working_set(codes: Array) -> Array:
    """List one triangle's entries as the kernels expect: by pairs of rows, ties side by side."""
    p, q = len(codes), len(codes) // 2
    present = codes != ABSENT
    i, j = np.divmod(np.flatnonzero(present[:q] | twin(present)[:q]), p)
    i, j = i[j % q >= i], j[j % q >= i]
    rows, columns = np.column_stack((i, i + q)), np.column_stack((j, (j + q) % p))
    kept = present[rows, columns]
    kept[:, 1] &= j != i + q
    to_mate = (codes[rows, columns] == TIED) * np.array([1, -1])
    mates = np.arange(kept.sum()) + to_mate[kept]
    return np.array([rows[kept], columns[kept], mates], dtype=np.int32)


def _start(
    index: Array, costs: Array, guesses: list[Array], variances: Array, scratch: Array
) -> tuple[Array, Array, float]:
    """Take the first guess that is well inside the positive definite cone, at its best scale."""
    T = np.zeros(scratch.shape)
    for t in guesses:
        if (trace := costs @ t) > 0:
            kernels.scatter(index, t * (len(T) / trace), T)
            inverted = inverse(T, scratch)
            if inverted is not None and (inverted[0].diagonal() < _MOST_GROWTH * variances).all():
                return T, *inverted
    raise AssertionError("The last guess is diagonal, and has the right variances.")


def _dual_bound(model: Quadratic, entries: Array) -> float:
    """Bound the least loss from below, by a matrix that agrees with S on the graph's parameters."""
    np.copyto(model.scratch, model.W)
    kernels.scatter(model.index, model.W.take(entries) + model.g, model.scratch)
    return len(model.W) + linalg.log_det(model.scratch)
