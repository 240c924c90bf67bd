"""The built-in terms. Each acts on an entry and its twins alone, and joins the proximal map."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np

from pdrcon.base import checks
from pdrcon.base.arrays import Array
from pdrcon.base.sides import plain_sides
from pdrcon.model.symmetry import twin
from pdrcon.model.terms.term import Term, Written

Minimiser: TypeAlias = Callable[[Array, Array], Array]
"""``minimiser(pull, h)`` minimises some penalty plus ``sum(h z^2 / 2 - pull z)`` over z."""

_MOST_STEPS = 60
_LAST_DIGITS = 1e-15


class AsLasso(NamedTuple):
    """The penalty ``<shift, T> + sum(width |T|)``, which holds T back at least as a term does."""

    shift: Array | float
    width: Array | float


class PairwiseTerm(Term):
    """A term whose proximal map composes exactly with the others'. docs/theory.md has proofs."""

    rank: ClassVar[int]
    """A term goes around those of lower rank."""
    is_lasso: ClassVar[bool] = False
    """Whether `as_lasso` gives the very same solution."""

    def is_void(self) -> bool:
        """Whether the term costs nothing and forbids nothing."""
        return False

    def value(self, T: Array) -> float:
        """Return the penalty of a matrix, whether it meets the constraints or not."""
        return float(self.shares(np.asarray(T, dtype=float)).sum())

    def prox(self, x: Array, step: float) -> Array:
        """Minimise ``step * penalty(z) + |z - x|^2 / 2`` over the z that meet the constraints."""
        x = np.asarray(x, dtype=float)
        return self.around(np.divide)(x / step, np.full(x.shape, 1 / step))

    def shares(self, T: Array) -> Array:
        """Return each entry's share of the penalty."""
        return np.zeros(T.shape)

    def rise(self, start: Array, end: Array) -> Array:
        """Return by how much each share grows from one matrix to another."""
        return np.asarray(self.shares(end) - self.shares(start))

    def project(self, T: Array) -> Array:
        """Return the nearest matrix that meets the constraints."""
        return T

    def variances(self, variances: Array) -> Array:
        """Return what the term makes of the variances of the best diagonal matrix."""
        return variances

    def around(self, inner: Minimiser) -> Minimiser:
        """Add this term to the penalty that `inner` minimises."""
        raise NotImplementedError

    def as_lasso(self, reach: Array) -> AsLasso:
        """Return a lasso to stand in for the term, where no multiplier exceeds `reach`."""
        raise NotImplementedError


def off_diagonal(p: int) -> Array:
    """Return the p x p matrix with ones off the diagonal, and zeros on it."""
    return 1 - np.eye(p)


@dataclass(frozen=True)
class NonPositive(PairwiseTerm):
    """The constraint ``T_ij <= 0`` off the diagonal: no partial correlation is negative.

    Examples
    --------
    >>> pdrcon.terms.NonPositive().prox([[1.0, 0.5], [0.5, 1.0]], 1.0).tolist()
    [[1.0, 0.0], [0.0, 1.0]]
    """

    rank = 0
    is_lasso = True

    def constraints(self, T: Any) -> list[Any]:
        """Return the constraints on a cvxpy expression."""
        return [T[np.triu_indices(T.shape[0], 1)] <= 0]

    def project(self, T: Array) -> Array:
        """Set the positive entries off the diagonal to zero."""
        clipped = np.minimum(T, 0.0)
        np.fill_diagonal(clipped, T.diagonal())
        return clipped

    def around(self, inner: Minimiser) -> Minimiser:
        """Clip the answer of `inner`."""
        return lambda pull, h: self.project(inner(pull, h))

    def as_lasso(self, reach: Array) -> AsLasso:
        """Charge a positive entry twice its `reach`, and a negative one nothing."""
        weights = reach * off_diagonal(len(reach))
        return AsLasso(shift=weights, width=weights)

    def rescaled(self, factor: float) -> "NonPositive":
        """Return the term itself, as signs have no unit."""
        return self

    def without_penalty(self) -> "NonPositive":
        """Return the term itself."""
        return self

    def written(self, latex: bool) -> Written:
        """Write the constraint."""
        return Written((), (r"\theta_{ij} \le 0 \ (i \ne j)" if latex else "T_ij <= 0 (i != j)",))


@dataclass(frozen=True)
class Ridge(PairwiseTerm):
    """The penalty ``weight / 2 * sum(T_ij^2)``. With the lasso it makes an elastic net.

    Parameters
    ----------
    weight : float
        Its unit is that of S, squared.

    Examples
    --------
    >>> pdrcon.terms.Ridge(1.0).prox([[1.0, 0.5], [0.5, 1.0]], 1.0).tolist()
    [[0.5, 0.25], [0.25, 0.5]]
    """

    weight: float
    rank = 2

    def __post_init__(self) -> None:
        vars(self)["weight"] = checks.number("Ridge's weight", self.weight)

    def is_void(self) -> bool:
        """Whether the weight is zero."""
        return self.weight == 0

    def penalty(self, T: Any) -> Any:
        """Return the penalty of a cvxpy expression."""
        import cvxpy as cp

        return self.weight / 2 * cp.sum_squares(T)

    def shares(self, T: Array) -> Array:
        """Return each entry's share of the penalty."""
        return np.asarray(self.weight / 2 * T**2)

    def around(self, inner: Minimiser) -> Minimiser:
        """Add the weight to the curvature."""
        return lambda pull, h: inner(pull, h + self.weight)

    def variances(self, variances: Array) -> Array:
        """Return the positive root of ``w = variances + weight / w``."""
        return np.asarray((variances + np.sqrt(variances**2 + 4 * self.weight)) / 2)

    def as_lasso(self, reach: Array) -> AsLasso:
        """Return a lasso so heavy that a solution exists, as it does under any ridge."""
        return AsLasso(shift=0.0, width=reach)

    def rescaled(self, factor: float) -> "Ridge":
        """Multiply the weight by the square of `factor`."""
        return Ridge(self.weight * factor**2)

    def written(self, latex: bool) -> Written:
        """Write the penalty."""
        norm = r"\lVert \Theta \rVert_F^2" if latex else "|T|_F^2"
        return Written((f"{self.weight / 2:.7g} {norm}",))


@dataclass(frozen=True)
class TwinGroup(PairwiseTerm):
    """The penalty ``weight / 2 * sum(sqrt(T_ij^2 + twin(T)_ij^2))``, off the diagonal.

    An edge and its twin appear together, each with a value of its own. Under another symmetry a
    group is all that the links make of an edge.

    Parameters
    ----------
    weight : float
        Its unit is that of S.
    """

    weight: float
    rank = 1

    def __post_init__(self) -> None:
        vars(self)["weight"] = checks.number("TwinGroup's weight", self.weight)

    def is_void(self) -> bool:
        """Whether the weight is zero."""
        return self.weight == 0

    def penalty(self, T: Any) -> Any:
        """Return the penalty of a cvxpy expression."""
        import cvxpy as cp

        q = plain_sides(T.shape[0]).width
        # Each group is written once, and stands four times in the sum: twice if it joins twins.
        (a, b), (c, d) = np.triu_indices(q, 1), np.triu_indices(q)
        i, j = np.concatenate((a, c)), np.concatenate((b, d + q))
        lengths = cp.norm(cp.vstack([T[i, j], T[i + q, (j + q) % (2 * q)]]), 2, axis=0)
        return self.weight * np.where(j == i + q, 1, 2) @ lengths

    def shares(self, T: Array) -> Array:
        """Return each entry's share of the penalty."""
        return np.asarray(self._portion * self._length(T) * off_diagonal(len(T)))

    def rise(self, start: Array, end: Array) -> Array:
        """Go by the difference of the squared lengths, in which no digits are lost."""
        squares, total = (end - start) * (end + start), self._length(start) + self._length(end)
        growth = self._over_groups(np.add, squares) / np.where(total > 0, total, 1.0)
        return np.asarray(self._portion * growth * off_diagonal(len(end)))

    def around(self, inner: Minimiser) -> Minimiser:
        """Find each group's length, at which the term is one more curvature."""
        return partial(self._shrink, inner) if self.weight else inner

    def as_lasso(self, reach: Array) -> AsLasso:
        """Return the lasso whose dual square holds this term's disc."""
        return AsLasso(shift=0.0, width=self.weight * off_diagonal(len(reach)))

    def rescaled(self, factor: float) -> "TwinGroup":
        """Multiply the weight by `factor`."""
        return replace(self, weight=self.weight * factor)

    def written(self, latex: bool) -> Written:
        """Write the penalty."""
        total = "sum_{i != j} sqrt(T_ij^2 + T_i'j'^2)"
        if latex:
            total = r"\sum_{i \ne j} \sqrt{\theta_{ij}^2 + \theta_{i'j'}^2}"
        return Written((f"{self.weight / 2:.7g} {total}",))

    @property
    def _portion(self) -> Array | float:
        """What each entry pays for a unit of its group's length."""
        return self.weight / 2

    def _over_groups(self, combine: np.ufunc, x: Array) -> Array:
        return np.asarray(combine(x, twin(x)))

    def _length(self, z: Array) -> Array:
        return np.asarray(np.sqrt(self._over_groups(np.add, z * z)))

    def _shrink(self, inner: Minimiser, pull: Array, h: Array) -> Array:
        """Return ``t * inner(pull, h t + weight)``, at the t that gives that a length of 1."""
        w = self.weight * off_diagonal(len(pull))
        excess = self._length(inner(pull, np.ones(h.shape))) - w
        alive = excess > 0
        excess = np.where(alive, excess, 1.0)

        def miss(t: Array) -> tuple[Array, Array]:
            """Return a function that rises with t and is nearly linear, and the direction."""
            direction = inner(pull, h * t + w)
            return 1 / np.where(alive, self._length(direction), 1.0) - 1, direction

        # The two curvatures bracket the root. Regula falsi closes in, by the Illinois rule.
        old, t = (
            excess / self._over_groups(np.maximum, h),
            excess / self._over_groups(np.minimum, h),
        )
        (old_miss, _), (new_miss, direction) = miss(old), miss(t)
        for _ in range(_MOST_STEPS):
            moving = (np.abs(new_miss) > _LAST_DIGITS) & (new_miss != old_miss)
            moving &= np.abs(t - old) > _LAST_DIGITS * t
            if not moving.any():
                break
            share = np.divide(new_miss, new_miss - old_miss, out=np.zeros(t.shape), where=moving)
            share = np.clip(share, 0, 1)
            trial = share * old + (1 - share) * t
            trial_miss, direction = miss(trial)
            crossed = trial_miss * new_miss < 0
            old, old_miss = np.where(crossed, t, old), np.where(crossed, new_miss, old_miss / 2)
            t, new_miss = trial, trial_miss
        return np.where(alive, t * direction, 0.0)


@dataclass(frozen=True)
class OrbitGroup(TwinGroup):
    """The same term under any symmetry, whose groups are the entries with one label."""

    labels: Array = field(compare=False, repr=False)

    def penalty(self, T: Any) -> Any:
        """Return the penalty of a cvxpy expression."""
        import cvxpy as cp

        order, starts = self._sorted
        rows, columns = np.divmod(order, len(self.labels))
        sizes, is_edge = np.diff(starts, append=len(order)), rows[starts] != columns[starts]
        total = 0.0
        for size in np.unique(sizes[is_edge]):
            members = (starts[is_edge & (sizes == size)] + np.arange(size)[:, None]).tolist()
            groups = cp.vstack([T[rows[own], columns[own]] for own in members])
            total += cp.sum(cp.norm(groups, 2, axis=0))
        return self.weight * total

    @cached_property
    def _sorted(self) -> tuple[Array, Array]:
        order = np.argsort(self.labels, axis=None, kind="stable")
        return order, np.unique(self.labels.take(order), return_index=True)[1]

    @property
    def _portion(self) -> Array:
        return np.asarray(self.weight / self._over_groups(np.add, np.ones(self.labels.shape)))

    def _over_groups(self, combine: np.ufunc, x: Array) -> Array:
        order, starts = self._sorted
        result = np.empty(x.shape)
        result.put(
            order,
            np.repeat(combine.reduceat(x.take(order), starts), np.diff(starts, append=x.size)),
        )
        return np.asarray((result + result.T) / 2)  # The two triangles sum in different orders.
