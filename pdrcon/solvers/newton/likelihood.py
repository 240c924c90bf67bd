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
from pdrcon.base.jit import inner_kernel, pasted_kernel, vector_kernel
from pdrcon.model import linalg
from pdrcon.model.graph import ABSENT, TIED, PairedGraph, entries_of, is_paired, sides_of
from pdrcon.model.symmetry import twin
from pdrcon.solvers.driver import assembled
from pdrcon.solvers.existence import AboveCeilingError
from pdrcon.solvers.kernels import copied, factorise, inverse, invert, is_finite, solve_definite
from pdrcon.solvers.newton import kernels
from pdrcon.solvers.newton.face import SmoothSteps
from pdrcon.solvers.newton.method import line_search
from pdrcon.solvers.newton.products import Quadratic, average_ties, hessian_and_inverse
from pdrcon.solvers.newton.restricted import ARMIJO, MOST_HALVINGS, SAFE_DECREASE
from pdrcon.solvers.registry import has_short_rows
from pdrcon.solvers.screening import paired_parts
from pdrcon.solvers.task import Solution

FACTORISED = "factorised newton"
"""The method of an MLE whose steps had to be factorised, as those of a graph nearby then will."""
# Up to so many parameters the Hessian is factorised at each step, in one compiled call.
_FEW_IF_PAIRED, _FEW = 200, 2000
_FOUND, _ABOVE_THE_CEILING, _TOO_HARD = range(3)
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


class _Classes(NamedTuple):
    """The loss ``costs' t - log det T``, in the values t of a graph's classes."""

    entries: Array
    """The rows, the columns and the classes of the entries."""
    shares: Array
    """How often each entry counts."""
    costs: Array
    weights: Array
    """How often each variable's loss counts."""


def maximise(
    S: Array, graph: PairedGraph, warm: Solution | None, slack: float, ceiling: float
) -> Solution | None:
    """Get within `slack` of a graph's least loss. Return None if that is for the backends.

    A `warm` start need not keep to the graph.
    """
    if graph.n_parameters <= (_FEW_IF_PAIRED if is_paired(graph) else _FEW):
        return _in_one_call(S, graph, warm, slack, ceiling)
    is_nearby = warm is not None and warm.inverse is not None
    if not is_paired(graph) or (not is_nearby and _suits_rows(graph.matrix)):
        return None
    return _by_parts(S, graph.matrix, warm, slack, ceiling)


def _suits_rows(codes: Array) -> bool:
    return not (codes == TIED).any() and has_short_rows(np.count_nonzero(codes, axis=1))


def _by_parts(
    S: Array, codes: Array, warm: Solution | None, slack: float, ceiling: float
) -> Solution | None:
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
        start = warm and _on(warm, index, index is parts[-1])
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
    T, inverse = assembled(maxima, variances)
    method = FACTORISED if any(x.method == FACTORISED for _, x in maxima) else "newton"
    return Solution(T, method, inverse=inverse, loss=loss)


def _on(warm: Solution, index: Array, is_largest: bool) -> Solution:
    inverted = warm.inverse and (linalg.submatrix(warm.inverse[0], index), math.nan)
    return Solution(
        linalg.submatrix(warm.theta, index),
        warm.method if is_largest else "newton",
        inverse=inverted,
    )


def _connected(
    S: Array, codes: Array, variances: Array, warm: Solution | None, slack: float, ceiling: float
) -> Solution | None:
    index, scratch = _working_set(codes), np.empty(S.shape)
    i, j, mates = index
    entries, count = np.ravel_multi_index((i, j), S.shape), 2.0 - (i == j)
    s, lasso = S.take(entries), np.zeros(len(i))
    fusion = np.where(mates != np.arange(len(i)), np.inf, 0.0)
    diagonal = np.where(i == j, 1 / variances[i], 0.0)
    newton_step, guesses = SmoothSteps(warm is not None and warm.method == FACTORISED), [diagonal]
    if warm is not None:
        t = average_ties(warm.theta.take(entries), index)
        guesses = [share * t + (1 - share) * diagonal for share in _SHRINK]
        if warm.inverse is not None:
            W = warm.inverse[0]
            # The quadratic model at the guess knows how the rest should make up for lost entries.
            g = average_ties(
                s - 2 * W.take(entries) + kernels.sandwich(W, index, t, scratch), index
            )
            model = Quadratic(warm.theta, W, scratch, index, t, s, g, lasso, fusion, count)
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
        here = Solution(
            T, FACTORISED if newton_step.is_hard else "newton", inverse=(W, log_det), loss=loss
        )
        if promised * _LEFT_BY_A_STEP <= slack and slack > _ROUGH_SLACK:
            return here
        products = hessian_and_inverse(model, index)
        squared_norm = float((count * g) @ products[1](g))
        if squared_norm <= min(2 * slack, _BOUND_HOLDS):
            return here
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


def _in_one_call(
    S: Array, graph: PairedGraph, warm: Solution | None, slack: float, ceiling: float
) -> Solution | None:
    entries, weights = entries_of(graph), sides_of(graph).weights
    rows, columns, starts = entries
    weights = np.ones(len(S)) if weights is None else np.array(weights)
    shares = entries.counts * weights[rows]
    costs, sizes = (np.add.reduceat(x, starts) for x in (shares * S[rows, columns], shares))
    is_vertex = rows[starts] == columns[starts]
    if not costs[is_vertex].min() > 0:
        return None
    diagonal = guess = is_vertex * sizes / np.where(is_vertex, costs, 1.0)
    if warm is not None:
        guess = np.add.reduceat(shares * warm.theta[rows, columns], starts) / sizes
    index = np.array([rows, columns, entries.labels], dtype=np.int64)
    T, W = np.zeros(S.shape), np.empty(S.shape)
    problem = _Classes(index, shares, costs, weights)
    ending, loss, log_det = _newton(problem, guess, diagonal, slack, ceiling, T, W)
    if ending == _ABOVE_THE_CEILING:
        raise AboveCeilingError
    return Solution(T, "newton", inverse=(W, log_det), loss=loss) if ending == _FOUND else None


@vector_kernel
def _newton(
    problem: _Classes,
    guess: Array,
    diagonal: Array,
    slack: float,
    ceiling: float,
    T: Array,
    W: Array,
) -> tuple[int, float, float]:
    """Start between a guess and the best diagonal. Return the ending, the loss and the log det."""
    m, scratch = len(guess), np.empty(T.shape)
    t, step, H = np.empty(m), np.empty(m), np.empty((m, m))
    for a in range(m):
        t[a], step[a] = diagonal[a], guess[a] - diagonal[a]
    loss = log_det = decrease = np.inf
    for number in range(_MOST_STEPS):
        before, length = loss, 0.0
        for turn in range(MOST_HALVINGS if number else len(_SHRINK)):
            shorter = 0.5**turn if number else _SHRINK[turn]
            linear = 0.0
            for a in range(m):
                t[a] += (shorter - length) * step[a]
                linear += problem.costs[a] * t[a]
            length, log_det = shorter, _inverted(problem, t, T, scratch, W)
            loss = linear - log_det
            if number:
                is_good = decrease < SAFE_DECREASE or loss < before - ARMIJO * length * decrease
            else:
                is_good = _growth(problem.entries, W, diagonal) < _MOST_GROWTH
            if is_finite(loss) and is_good:
                break
        else:
            break
        if _growth(problem.entries, W, t) > _MOST_INFLATION:
            break
        # Where that step was short, the next would gain less than its square.
        if length == 1 and decrease < _BOUND_HOLDS and decrease**2 <= slack > _ROUGH_SLACK:
            return _FOUND, loss, log_det
        _fill_system(problem, W, H, step)
        decrease = solve_definite(H, step)
        # By self-concordance, the least loss is within this decrease once that is small.
        if decrease <= min(2 * slack, _BOUND_HOLDS):
            return _FOUND, loss, log_det
        if decrease < _BOUND_HOLDS and loss - decrease > ceiling:
            return _ABOVE_THE_CEILING, loss, log_det
        if not is_finite(decrease):
            break
    return _TOO_HARD, loss, log_det


@inner_kernel
def _growth(index: Array, W: Array, t: Array) -> float:
    """Return the largest product of a variance with the value of its vertex."""
    largest = 0.0
    for k in range(index.shape[1]):
        if index[0, k] == index[1, k]:
            largest = max(largest, W[index[0, k], index[0, k]] * t[index[2, k]])
    return largest


@pasted_kernel
def _inverted(problem: _Classes, t: Array, T: Array, scratch: Array, W: Array) -> float:
    """Fill T with the classes' values, and W with its inverse. Return the weighted log det."""
    index, weights, is_even = problem.entries, problem.weights, True
    for i in range(len(T)):
        is_even = is_even and weights[i] == 1
    for k in range(index.shape[1]):
        T[index[0, k], index[1, k]] = T[index[1, k], index[0, k]] = t[index[2, k]]
    log_det = invert(copied(T, scratch), W)
    if is_even or not is_finite(log_det):
        return log_det
    factorise(copied(T, scratch), False)
    log_det = 0.0
    for i in range(len(T)):
        log_det += 2 * weights[i] * np.log(scratch[i, i])
    return log_det


@inner_kernel
def _fill_system(problem: _Classes, W: Array, H: Array, descent: Array) -> None:
    """Fill the Hessian's lower triangle, and minus the gradient."""
    index, shares = problem.entries, problem.shares
    for a in range(len(H)):
        descent[a] = -problem.costs[a]
        for b in range(a + 1):
            H[a, b] = 0.0
    for k in range(index.shape[1]):
        i, j, a = index[0, k], index[1, k], index[2, k]
        descent[a] += shares[k] * W[i, j]
        for e in range(index.shape[1]):
            r, c, b = index[0, e], index[1, e], index[2, e]
            if b > a:
                break
            H[a, b] += shares[k] * (W[i, r] * W[j, c] + (r != c) * W[i, c] * W[j, r])
