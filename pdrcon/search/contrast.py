"""The one statistic for a difference: an entry less its twin, both estimated afresh.

Each is estimated given the neighbours that either end has on any side, so the search's own zeros
and ties play no part. The error is that of the jackknife, which needs no further regression: with P
the inverse of some sums of products, leaving out a subject x adds ``P x x' P / (1 - h)`` to it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.special import stdtr, stdtrit

from pdrcon.base.arrays import Array
from pdrcon.base.interrupts import checkpoint
from pdrcon.base.lazy import Listed, Symmetric, keys_of, partial_correlations
from pdrcon.base.sides import Sides
from pdrcon.data.paired import PairedData, data_sides, sample_size, side_size, subject_groups
from pdrcon.fitting.likelihood import Residuals
from pdrcon.model.graph import PairedGraph

_CELLS_AT_ONCE = 2_000_000
# Two ends together are given at most this share of the subjects as neighbours.
_MOST_NEIGHBOURS = 2 / 3
# Neighbours may be copies of each other, and a subject may be alone in a variable.
_RIDGE, _MOST_LEVERAGE = 1e-10, 0.999
_ROUNDING = 1e-12


class Contrasts(NamedTuple):
    """For each place, the two of its twin entries that differ most clearly."""

    members: Array
    """Two rows, with their positions in `Sides.members`."""
    estimates: Array
    """Two rows, with their partial correlations, or their entries of the precision matrix."""
    errors: Array
    """The standard error of the first less the second."""
    degrees: Array

    @property
    def differences(self) -> Array:
        """The first estimate less the second."""
        return np.asarray(self.estimates[0] - self.estimates[1])

    @property
    def z(self) -> Array:
        """Each difference in standard errors."""
        return np.asarray(self.differences / self.errors)

    @property
    def p_values(self) -> Array:
        """Two-sided, for places that were chosen without these subjects."""
        return np.asarray(2 * stdtr(self.degrees, -np.abs(self.z)))

    def interval(self, level: float) -> tuple[Array, Array]:
        """Return the lower and the upper ends, for the differences."""
        width = stdtrit(self.degrees, (1 + level) / 2) * self.errors
        return self.differences - width, self.differences + width


def neighbours_in(sides: Sides, n: int, *precisions: Symmetric) -> Array:
    """List, in a row for each variable, its neighbours on any side. Rows are filled up with p."""
    p, edges = sides.p, [partial_correlations(T) for T in precisions]
    rows, columns = np.hstack([own.ends for own in edges])
    sizes = np.abs(np.concatenate([own.values for own in edges]))
    # Each orbit is listed once, at its strongest.
    order = np.argsort(-sizes, kind="stable")
    order = order[rows[order] != columns[order]]
    order = order[np.unique(sides.orbits(rows[order], columns[order]), return_index=True)[1]]
    i, j = sides.members(rows[order], columns[order])
    mirrored = Listed.of(p, i, j, np.broadcast_to(sizes[order, None], i.shape))

    ends, others = np.hstack((mirrored.ends, mirrored.ends[::-1]))
    order = np.lexsort((-np.tile(mirrored.values, 2), ends))
    ends, others, sizes = ends[order], others[order], np.tile(mirrored.values, 2)[order]
    ranks = np.arange(len(ends)) - np.searchsorted(ends, ends)
    # A cut by strength treats all sides alike.
    weakest = np.full(p, -1.0)
    if p - 2 > (most := int(_MOST_NEIGHBOURS * n)):
        weakest[ends[ranks == most // 2]] = sizes[ranks == most // 2]
    kept = sizes > weakest[ends]
    near = np.full((p, ranks[kept].max(initial=0) + 1), p)
    near[ends[kept], ranks[kept]] = others[kept]
    return near


@dataclass(frozen=True, eq=False)
class Contrast:
    """Some data, ready for their twin entries to be compared."""

    data: PairedData
    residuals: Residuals | None
    """Without them the covariance is used, and the errors are those of normal data."""
    near: Array
    has_gains: bool
    """Whether partial correlations are compared, and not entries of the precision matrix."""

    def at(self, places: Array, members: Array | None = None) -> Contrasts:
        """Compare given `members` of each place, or else those that differ most clearly."""
        count, sides = places.shape[1], data_sides(self.data)
        found = Contrasts(np.empty((2, count), int), np.empty((2, count)), *np.empty((2, count)))
        # Places of one kind and of about one size are worked on together.
        sizes = (self.near < sides.p).sum(axis=1)[places].sum(axis=0) + 2
        batches = 2 * sizes + sides.are_across(*places)
        for batch in np.unique(batches):
            own = np.flatnonzero(batches == batch)
            cells = batch * sides.count**2 * max(self._columns.shape[1], batch * sides.count**2)
            for part in np.array_split(own, min(len(own), 1 + len(own) * cells // _CELLS_AT_ONCE)):
                checkpoint()
                pair = None if members is None else members[:, part]
                compared = self._compared(*sides.members(*places[:, part]), pair)
                for whole, values in zip(found, compared, strict=True):
                    whole[..., part] = values
        return found

    def _compared(self, i: Array, j: Array, pair: Array | None) -> Contrasts:
        """Compare twin entries, of which each place has a row."""
        variables, every = self._variables(i, j), np.arange(len(i))
        given = (variables[..., 2:] < self.data.p).sum(axis=-1)
        left = np.maximum(self._sizes[i] - given, 1.0)
        X = self._columns[variables]
        P = np.linalg.inv(self._products(variables, X))
        values, scores, Q = self._measured(P[..., :2, :2], i, j, left)
        if self.residuals is None:
            covariances, degrees = self._under_normality(variables, P, Q, left), left - 2
        else:
            covariances, degrees = self._by_jackknife(X, P, Q, i, j, left)

        variances = np.einsum("kaa->ka", covariances)
        apart = variances[:, :, None] + variances[:, None] - 2 * covariances
        keys = keys_of(i, j, self.data.p)
        is_pair = np.triu(keys[:, :, None] != keys[:, None])
        apart = np.maximum(apart, _ROUNDING * variances[:, None] + np.finfo(float).tiny)
        z = (scores[:, :, None] - scores[:, None]) / np.sqrt(apart)
        if pair is None:
            clearest = np.where(is_pair, np.abs(z), -1.0).reshape(len(i), -1).argmax(axis=1)
            pair = np.array(np.divmod(clearest, i.shape[1]))
        a, b = pair
        # The slope between the two estimates brings the error back to their own scale.
        rise, run = (x[every, a] - x[every, b] for x in (values, scores))
        slopes = np.divide(rise, run, out=np.ones(len(i)), where=(rise != 0) & (run != 0))
        errors = np.sqrt(apart[every, a, b]) * np.abs(slopes)
        least = np.maximum(degrees[every, pair].min(axis=0), 1.0)
        return Contrasts(pair, values[every, pair], errors, least)

    def _variables(self, i: Array, j: Array) -> Array:
        """List each entry's two ends, and then its neighbours. The variable p is a blank."""
        p = self.data.p
        given = np.sort(np.concatenate((self.near[i], self.near[j]), axis=-1))
        is_blank = (
            (np.diff(given, prepend=-1) == 0) | (given == i[..., None]) | (given == j[..., None])
        )
        given = np.sort(np.where(is_blank, p, given))
        given = given[..., : (given < p).sum(axis=-1).max()]
        return np.concatenate((i[..., None], np.where(i == j, p, j)[..., None], given), axis=-1)

    def _products(self, variables: Array, X: Array) -> Array:
        """Return the sums of products of each list, in which every variable has the sum 1."""
        products = X @ X.swapaxes(-1, -2)
        if self._rest is not None:
            products += self._rest[variables[..., None], variables[..., None, :]]
        every = np.arange(variables.shape[-1])
        products[..., every, every] = 1 + _RIDGE
        return np.asarray(products)

    def _measured(self, P: Array, i: Array, j: Array, left: Array) -> tuple[Array, Array, Array]:
        """Return the values, the same on a scale of even errors, and that scale's gradient in P."""
        Q, first, second = np.zeros(P.shape), P[..., 0, 0], P[..., 1, 1]
        if self.has_gains:
            root = np.sqrt(first * second)
            r = -P[..., 0, 1] / root
            Q[..., 0, 0], Q[..., 1, 1] = -r / 2 / first, -r / 2 / second
            Q[..., 0, 1] = Q[..., 1, 0] = -1 / 2 / root
            return r, np.arctanh(r), Q / (1 - r**2)[..., None, None]
        units = left / self._norms[i] / self._norms[j]
        values, relative = np.where(i == j, first, P[..., 0, 1]), units / units[:, :1]
        Q[..., 0, 0] = (i == j) / first
        Q[..., 0, 1] = Q[..., 1, 0] = (i != j) * relative / 2
        return values * units, np.where(i == j, np.log(first * relative), values * relative), Q

    def _by_jackknife(
        self, X: Array, P: Array, Q: Array, i: Array, j: Array, left: Array
    ) -> tuple[Array, Array]:
        """Return the covariances of each place's entries, and their degrees of freedom."""
        assert self.residuals is not None
        pulls = P @ X
        leverages = np.minimum((pulls * X).sum(axis=-2) + self.residuals.leverages, _MOST_LEVERAGE)
        changes = (Q @ pulls[..., :2, :] * pulls[..., :2, :]).sum(axis=-2) / (1 - leverages)
        is_seen = self._is_seen[i] & self._is_seen[j]
        seen = np.maximum(is_seen.sum(axis=-1), 1)
        changes -= ((changes * is_seen).sum(axis=-1) / seen)[..., None]
        # The jackknife overstates a variance by the share of the subjects that the fit uses up.
        # A value that was filled in adds to the sums, but not to what is known.
        share = seen / self._counts[i]
        factors = np.sqrt(left / self._counts[i]) / share / self.residuals.slope(self.data)
        changes *= is_seen * factors[..., None]
        return changes @ changes.swapaxes(-1, -2), share * left - 2

    def _under_normality(self, variables: Array, P: Array, Q: Array, left: Array) -> Array:
        """Return the covariances of each place's entries, as those of quadratic forms."""
        assert self._rest is not None
        R = self._rest[variables[:, :, None, :, None], variables[:, None, :, None, :]]
        V = P[:, :, None, :2] @ R @ P[:, None, :, :, :2]
        traces = np.einsum("kaxy,kabyz,kbzw,kabxw->kab", Q, V, Q, V, optimize=True)
        degrees = np.maximum(left - 2, 1.0)
        return np.asarray(2 * traces / np.sqrt(degrees[:, :, None] * degrees[:, None]))

    @cached_property
    def _counts(self) -> Array:
        """How many subjects each variable's side has."""
        data, sides = self.data, data_sides(self.data)
        if sides.sizes:
            return np.repeat(np.array(sides.sizes, dtype=float), sides.width)
        n = (
            sample_size(data.n, "A contrast")
            if self.residuals is None
            else len(self.residuals.rows)
        )
        return np.full(data.p, n / (sides.count if sides.independent else 1))

    @cached_property
    def _sizes(self) -> Array:
        """The same, less the degrees of freedom of the means."""
        if self.residuals is None:
            return np.asarray(self._counts - 1)
        sizes = self._counts.copy()
        for who, block in subject_groups(self.data):
            sizes[block] -= self.residuals.leverages[who].sum()
        return sizes

    @cached_property
    def _norms(self) -> Array:
        """The root of each variable's sum of squares."""
        if (own := self.residuals) is None:
            return np.asarray(np.sqrt(self.data.covariance.diagonal() * self._counts))
        rest = 0.0 if own.uncertainty is None else own.uncertainty.diagonal()
        return np.asarray(np.sqrt(np.einsum("ij,ij->j", own.rows, own.rows) + rest))

    @cached_property
    def _columns(self) -> Array:
        """A row of unit length for each variable, and one of zeros for the blank."""
        if self.residuals is None:
            return np.zeros((self.data.p + 1, 0))
        return np.pad(np.ascontiguousarray((self.residuals.rows / self._norms).T), ((0, 1), (0, 0)))

    @cached_property
    def _rest(self) -> Array | None:
        """What the products of those rows lack."""
        if self.residuals is None:
            rest: Array | None = self.data.covariance * self._counts
        else:
            rest = self.residuals.uncertainty
        return None if rest is None else np.pad(rest / self._norms / self._norms[:, None], (0, 1))

    @cached_property
    def _is_seen(self) -> Array:
        assert self.data.samples is not None
        return np.ascontiguousarray(~np.isnan(self.data.samples.T))


class Ending(NamedTuple):
    """A graph, a precision matrix near its MLE, and what the subjects show under it."""

    data: PairedData
    graph: PairedGraph
    precision: Symmetric
    residuals: Residuals | None
    has_gains: bool

    def contrast(self, *others: Symmetric) -> Contrast:
        """Prepare to compare twins, given the neighbours here and in any other precision matrix."""
        n = round(min(data_sides(self.data).sizes or [side_size(self.data, "A search")]))
        near = neighbours_in(data_sides(self.data), n, self.precision, *others)
        return Contrast(self.data, self.residuals, near, self.has_gains)


Searcher: TypeAlias = Callable[[PairedData], Ending]
"""A whole search, with every choice made."""


def benjamini_hochberg(p_values: Array) -> Array:
    """Adjust the p-values that are known, so that a cut keeps the false discovery rate to it."""
    # SciPy has this too, but scipy.stats takes longer to import than a small table to search.
    q_values, order = p_values.copy(), np.argsort(p_values)[: np.sum(~np.isnan(p_values))]
    rates = p_values[order] * len(order) / np.arange(1, len(order) + 1)
    q_values[order] = np.minimum.accumulate(rates[::-1])[::-1]
    return q_values
