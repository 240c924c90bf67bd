"""Exact reductions that shrink a problem before any solver sees it."""

from collections.abc import Iterator

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.model import linalg
from pdrcon.model.paired import Penalty
from pdrcon.model.symmetry import by_symmetry, twin, twin_index
from pdrcon.solvers.task import Task

# Small components are solved in batches of about this size, to share the cost of a call.
_BATCH = 64
# Cutting out a part with over this share of the variables costs more than it saves.
_NEARLY_ALL = 0.9
# A threshold may come from another product of the same samples, which differs by rounding.
OVER_ROUNDING = 1 + 1e-12


def symmetrise(task: Task) -> Task:
    """Tie all twins beforehand where the paper's symmetry theorem says that they end up tied."""
    S, A, B = task.S, task.penalty.lasso, task.penalty.fusion
    for part in (np.diagonal, np.asarray):  # The diagonal settles most cases at no cost.
        s, a, b = part(S), part(A), part(B)
        is_tied = np.abs(s - twin(s)) / (2 * OVER_ROUNDING) <= b
        if not ((is_tied | (a == np.inf)) & (a == twin(a))).all():
            return task
    ties = by_symmetry(len(S), np.inf, np.inf, np.inf)
    ties[np.isinf(A)] = 0.0
    return Task((S + twin(S)) / 2, Penalty(A, ties), symmetric=True)


def component_labels(task: Task) -> Array:
    """Label the variables so that the solution is zero between labels.

    Zero is optimal between components exactly when ``prox(S)`` vanishes there. Under fusion an
    edge also joins its twin's ends, so that the mirror image of a component is a component.
    """
    S, A, B, p = task.S, task.penalty.lasso, task.penalty.fusion, len(task.S)
    joined = np.abs(S) > A
    if task.penalty.fuses:
        upper = np.flatnonzero((joined | twin(joined))[: p // 2])
        lower = twin_index(upper, p)
        s, t, a, b = S.take(upper), S.take(lower), A.take(upper), A.take(lower)
        alone = np.maximum(np.abs(s) - a, np.abs(t) - b) > B.take(upper)
        joined.ravel()[upper] = joined.ravel()[lower] = alone | (np.abs(s + t) > a + b)
    return linalg.component_labels(joined)


def split(task: Task) -> Iterator[tuple[Array, Task]]:
    """Yield the independent parts of a problem, each with its variables.

    A variable in no part has no edges, and keeps its value in the best diagonal matrix.
    """
    p, labels = len(task.S), component_labels(task)
    fused = task.penalty.fuses
    if fused:
        parts = paired_parts(labels)
    else:
        is_alone = np.bincount(labels)[labels] == 1
        parts = _evened(_batches(labels, is_alone, _BATCH), np.flatnonzero(is_alone))
    if max(map(len, parts), default=0) > _NEARLY_ALL * p:
        yield np.arange(p), Task(task.S, task.penalty, labels, task.symmetric)
        return
    for index in parts:
        S, A = linalg.submatrix(task.S, index), linalg.submatrix(task.penalty.lasso, index)
        B = linalg.submatrix(task.penalty.fusion, index) if fused else np.zeros(S.shape)
        yield index, Task(S, Penalty(A, B), labels[index], task.symmetric and fused)


def paired_parts(labels: Array) -> list[Array]:
    """Group components whose mirror images are components, so that twins stay together."""
    q = len(labels) // 2
    pairs = np.minimum(labels[:q], labels[q:])
    lefts = _batches(pairs, np.bincount(labels)[pairs] == 1, _BATCH // 2)
    return [np.concatenate((left, left + q)) for left in lefts]


def batch_numbers(sizes: Array, most: int) -> Array:
    """Put some groups into batches of up to so many members, the smallest groups first.

    A group of size 0 gets the number 0, and the batches count from 1.
    """
    numbers, number, filled = np.zeros(len(sizes), dtype=int), 0, most
    for group in np.argsort(sizes, kind="stable")[np.count_nonzero(sizes == 0) :].tolist():
        if (filled := filled + sizes[group]) > most:
            number, filled = number + 1, sizes[group]
        numbers[group] = number
    return numbers


def _batches(labels: Array, is_alone: Array, most: int) -> list[Array]:
    numbers = batch_numbers(np.bincount(labels, ~is_alone), most)[labels]
    return [np.flatnonzero(numbers == number) for number in range(1, numbers.max() + 1)]


def _evened(parts: list[Array], alone: Array) -> list[Array]:
    """Give every part an even size, as solvers expect. Without fusion any pairing will do."""
    odd = [part for part in parts if len(part) % 2]
    # p is even, so the odd parts and the lone variables together are even in number.
    odd += list(alone[: len(odd), None])
    merged = [np.sort(np.concatenate((odd[k], odd[-1 - k]))) for k in range(len(odd) // 2)]
    return [part for part in parts if len(part) % 2 == 0] + merged
