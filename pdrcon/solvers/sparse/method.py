"""Newton's method on a sparse factor, with a list of entries that grows until every zero holds."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.base.lazy import Listed, distinct
from pdrcon.base.sides import SYMMETRIES
from pdrcon.data.covariance import Covariance
from pdrcon.model.certificate import Certificate
from pdrcon.model.duality import assess_listed
from pdrcon.model.penalty import lower_on
from pdrcon.model.spec import PDRCONSpec, may_tie, spec_symmetry
from pdrcon.solvers.newton.restricted import Point, Progress, Restricted
from pdrcon.solvers.sparse import factor
from pdrcon.solvers.sparse.factor import Pattern, SparseInverse

# The zeros are first looked at from this KKT residual.
_ROUGH = 1e-3
# An entry comes in if it would at this share of the penalties, which saves it another round.
_NEARLY = 0.99


@dataclass(frozen=True)
class SparseTask:
    """A spec with no weights, and the entries on which its solution is sought."""

    spec: PDRCONSpec
    S: Covariance
    keys: Array
    """The vertices, and the entries of the graph or else those of S that are over lambda1."""
    near: Listed | None = None
    """The entries of S that are over the `cut`, unless no other entry can come in."""
    cut: float = 0.0

    @cached_property
    def pattern(self) -> Pattern:
        """The entries that are not zero after a first step, in their order of elimination."""
        p, keys = len(self.S), self.keys
        if self.near is not None:
            keys = closed(self.spec, p, keys)
            is_vertex = keys % (p + 1) == 0
            keys = keys[
                is_vertex | (lower_on(self.spec, p, keys).prox(self.S[np.divmod(keys, p)]) != 0)
            ]
        return Pattern.of(p, keys)


def iterate(task: SparseTask, tol: float) -> Iterator[tuple[Point, Certificate]]:
    """Run from the best diagonal matrix, to `tol` or to rounding error.

    A certificate has no gap until all the zeros have been checked.
    """
    pattern, T = task.pattern, None
    target = tol if task.near is None else max(tol, _ROUGH)
    watched = (
        None
        if task.near is None
        else closed(task.spec, pattern.p, np.append(task.keys, task.near.keys))
    )
    while True:
        problem, progress = _restricted(task, pattern), Progress()
        here = problem.point(_diagonal(problem) if T is None else T[problem.rows, problem.columns])
        while True:
            assert here is not None
            certificate = _assessed(pattern, here, target)
            if certificate.optimal or progress.has_ended:
                break
            yield here, certificate if watched is None else replace(certificate, gap=np.inf)
            before, here = here.objective, problem.step(here, certificate.kkt_residual, target)
            progress.note(certificate.kkt_residual, before - here.objective)
        here, certificate = _polished(pattern, here, certificate)
        T = Listed(pattern.p, pattern.keys, here.t)
        if watched is None:
            yield here, certificate
            return
        watched, certificate, entering = _with_zeros(task, T, here, watched, tol)
        yield here, certificate
        if certificate.optimal or (
            target == tol and np.isin(entering, T.keys, assume_unique=True).all()
        ):
            return
        kept = T.keys if target == tol else T.keys[here.t != 0]
        pattern, target, here = Pattern.of(pattern.p, distinct(kept, entering)), tol, None


def _with_zeros(
    task: SparseTask, T: Listed, here: Point, watched: Array, tol: float
) -> tuple[Array, Certificate, Array]:
    """Certify a matrix at all its entries. Also return those to watch, and those to let in."""
    assert isinstance(here.inverse, SparseInverse)
    spec, p, bound = task.spec, T.p, task.spec.lambda1
    while True:
        W = factor.inverse_at(here.inverse, watched, task.S, task.cut, bound)
        if len(W.keys) > len(watched):
            watched = closed(spec, p, W.keys)
        if len(W.keys) == len(watched):
            break
    s = task.S[W.ends]
    keys = closed(spec, p, np.append(T.keys, W.keys[~(np.abs(W.values - s) <= _NEARLY * bound)]))
    own, penalty = np.searchsorted(W.keys, keys), lower_on(spec, p, keys)
    t, s, w = T[np.divmod(keys, p)], s[own], W.values[own]
    certificate = assess_listed(Listed(p, keys, t), s, w, penalty, here.objective, tol)
    rows, columns = np.divmod(keys, p)
    h = w[rows == columns][rows] * w[rows == columns][columns]
    eased = replace(penalty, lasso=_NEARLY * penalty.lasso, fusion=_NEARLY * penalty.fusion)
    return watched, certificate, keys[eased.prox(t + (w - s) / h, h) != 0]


def closed(spec: PDRCONSpec, p: int, keys: Array) -> Array:
    """Put some keys in order, and add those that the spec may fuse with them."""
    return spec_symmetry(spec, p).closure(keys) if fuses(spec) else distinct(keys)


def fuses(spec: PDRCONSpec) -> bool:
    """Say whether a spec with no weights draws any twins together."""
    return may_tie(spec) and any(map(spec.fusion, SYMMETRIES))


def _restricted(task: SparseTask, pattern: Pattern) -> Restricted:
    orbits = closed(task.spec, pattern.p, pattern.keys)
    penalty = lower_on(task.spec, pattern.p, orbits).with_zeros(
        ~np.isin(orbits, pattern.keys, assume_unique=True)
    )
    rows, columns = np.divmod(pattern.keys, pattern.p)
    return Restricted(
        rows, columns, task.S[rows, columns], np.ones(len(rows)), penalty, pattern.invert
    )


def _diagonal(problem: Restricted) -> Array:
    """Return the best diagonal matrix. Fusing the variances fuses their reciprocals just so."""
    is_vertex, penalty = problem.rows == problem.columns, problem.penalty
    own = np.where(is_vertex, problem.s + penalty.lasso, 0.0)
    variances = replace(penalty, lasso=np.zeros(len(own))).prox(own)
    return np.asarray(is_vertex / np.where(is_vertex, variances, 1.0))


def _polished(pattern: Pattern, here: Point, certificate: Certificate) -> tuple[Point, Certificate]:
    """Make exact the zeros and ties that rounding misses at a threshold, if that is certified."""
    problem = here.problem
    vertices = here.t[problem.rows == problem.columns]
    unit = np.sqrt(vertices[problem.rows] * vertices[problem.columns])
    t = problem.penalty.snapped(here.t, unit)
    if np.array_equal(t, here.t) or (there := problem.point(t)) is None:
        return here, certificate
    if (polished := _assessed(pattern, there, certificate.tol)).optimal:
        return there._replace(length=here.length), polished
    return here, certificate


def _assessed(pattern: Pattern, here: Point, tol: float) -> Certificate:
    T, problem = Listed(pattern.p, pattern.keys, here.t), here.problem
    return assess_listed(T, problem.s, here.inverse.w, problem.penalty, here.objective, tol)
