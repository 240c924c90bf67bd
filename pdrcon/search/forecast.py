"""What each move would gain, by the quadratic model of the likelihood around an MLE.

With the information K of a place and its gradient, one formula gives the best values and the
deviance in each of the five states. So one routine adds, drops, ties and unties.

A place's neighbourhood is its two pairs of variables, and their strongest neighbours. Eliminating
the parameters inside it leaves K, at a cost that does not grow with the graph. This imports numba.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.base.jit import inner_kernel, vector_kernel
from pdrcon.data.paired import PairedData, has_missing, sample_size
from pdrcon.fitting.likelihood import Likelihood
from pdrcon.fitting.mle import Estimate
from pdrcon.model.graph import ABSENT, TIED
from pdrcon.search.moves import (
    BOTH,
    NONE,
    OTHER,
    OWN,
    PARAMETERS,
    SHARED,
    Change,
    Costs,
    Move,
    Rules,
    changes,
    current,
    occupied,
    reachable,
    shortlisted,
    with_shortlist,
)

# So many empty places are tried for each pair of variables, and in a small graph so many in all.
_SHORTLIST, _LEAST_SHORTLIST = 4, 300
# A neighbourhood has so many neighbours of each end. Up to one more pair, it is the whole graph.
_NEIGHBOURS = 5
_NEARLY_ONE, _ROUNDING = 1 - 1e-9, 1e-12
_TINY = 1e-75
_DIRECTIONS = {OWN: (1, 0), OTHER: (0, 1), SHARED: (1, 1)}


class LocalModels(NamedTuple):
    """The quadratic model at some places. A *rival* is an edge at an end of a place."""

    information: Array
    """A 2 x 2 matrix for each place."""
    gradient: Array
    rivals: Array
    """Three rows: the place that a rival belongs to, and the rival's row and column."""
    variances: Array
    """Of each rival, with its place held still."""
    slopes: Array
    """How far each rival falls as the two entries of its place rise."""


class _Outlook(NamedTuple):
    """Each array has a row for each place, and then a column for each state."""

    gains: Array
    quadratic: Array
    """By how much the quadratic model of the deviance falls, allowed or not."""
    steps: Array
    """How far the two entries move."""
    covariances: Array
    """Of the two entries, times n / 2."""


@dataclass(frozen=True)
class Forecast:
    """The moves from one graph."""

    mle: Estimate
    data: PairedData
    rules: Rules
    costs: Costs

    def moves(self, least: float, exchanges: bool) -> list[Move]:
        """List the moves that would gain over `least`, best first.

        With `exchanges`, a new parameter may also take the place of an edge beside it.
        """
        places, codes = self._places, self.mle.graph.matrix
        if not has_missing(self.data):
            may_exchange = exchanges & (current(codes, places) == NONE)
            places = places[:, may_exchange | (self._bounds(places).max(axis=1) > least)]
        local = self._local(places, rivals=exchanges)
        outlook = self._outlook(places, local.information, local.gradient)
        old, q = current(codes, places), self.data.p // 2

        def move(gain: float, k: int, new: int, *first: Change) -> Move:
            i, j = places[:, k].tolist()
            return Move(float(gain), (*first, *changes(i, j, q, int(old[k]), new)))

        hopeful = np.argwhere(outlook.gains > least).tolist()
        moves = [move(outlook.gains[k, new], k, new) for k, new in hopeful]

        k, i, j = local.rivals
        is_tied = codes[i, j] == TIED
        values = self.mle.precision[i, j, None] - np.einsum(
            "rsa,ra->rs", outlook.steps[k], local.slopes
        )
        spread = np.einsum("ra,rsab,rb->rs", local.slopes, outlook.covariances[k], local.slopes)
        variances = np.maximum(local.variances[:, None] + spread, _TINY)
        lost = _from_wald(self._n / 2 * values**2 / variances, self._n * (1 + is_tied[:, None]))
        gains = outlook.gains[k] + self.costs.edge - lost
        for r, new in np.argwhere(
            (gains > least) & (PARAMETERS[old[k], None] < PARAMETERS)
        ).tolist():
            drop = Change("drop pair" if is_tied[r] else "drop", *sorted((int(i[r]), int(j[r]))))
            moves.append(move(gains[r, new], k[r], new, drop))
        return sorted(moves, reverse=True)

    def _local(self, places: Array, rivals: bool) -> LocalModels:
        codes = self.mle.graph.matrix
        return local_models(*self._visible, self._gradient, codes, self._near, places, rivals)

    @property
    def _n(self) -> int:
        return sample_size(self.data.n, "A search")

    def _outlook(self, places: Array, K: Array, gradient: Array) -> _Outlook:
        """Score the five states of each place, given its information and its gradient."""
        (i, j), T, q = places, self.mle.precision, self.data.p // 2
        values = np.column_stack((T[i, j], T[i - q, j - q] * (j != i + q)))
        pull = np.einsum("kab,kb->ka", K, values) - gradient
        covariances = _covariances(K)
        best = np.einsum("ksab,kb->ksa", covariances, pull)
        fit = self._n / 2 * np.einsum("ksa,ka->ks", best, pull)

        old = current(self.mle.graph.matrix, places)
        quadratic = won = fit - fit[np.arange(len(i)), old, None]
        added = PARAMETERS - PARAMETERS[old, None]
        # Far from zero the quadratic errs, as it would for a correlation among so many subjects.
        is_pooled = ((old == SHARED)[:, None] | (np.arange(5) == SHARED)) & (i != j)[:, None]
        subjects = self._n * (1 + is_pooled)
        won = np.select(
            [added > 0, added < 0], [_from_score(won, subjects), -_from_wald(-won, subjects)], won
        )
        gains = won - added * np.where(i == j, self.costs.vertex, self.costs.edge)[:, None]

        allowed = reachable(self.rules, places, old)
        if self.rules.is_nonpositive:
            allowed &= (best.max(axis=2) <= 0) | (i == j)[:, None]
        return _Outlook(
            np.where(allowed, gains, -np.inf), quadratic, best - values[:, None], covariances
        )

    def _bounds(self, places: Array) -> Array:
        """Bound the gains cheaply: nothing is estimated less well than in the saturated model."""
        (i, j), T, q = places, self.mle.precision, self.data.p // 2
        rows, columns = np.array([i, i - q]), np.array([j, j - q])
        straight = T[rows[:, None], rows] * T[columns[:, None], columns]
        crossed = T[rows[:, None], columns] * T[columns[:, None], rows]
        covariance = (straight + crossed).T / 2
        covariance[j == i + q] *= np.eye(2)
        gradient = ((2 - (i == j)) * self._gradient[rows, columns]).T
        return self._outlook(places, _covariances(covariance)[:, BOTH], gradient).gains

    @cached_property
    def _gradient(self) -> Array:
        S = (self.mle.expected or self.data).covariance
        return np.asarray(S - self.mle.covariance)

    @cached_property
    def _visible(self) -> tuple[Array, Array]:
        """Return the part of the covariance that each kind of subject shows, and their shares."""
        if not has_missing(self.data):
            W = self.mle.covariance
            return (W if W.flags.writeable else W.copy())[None], np.ones(1)
        kinds = Likelihood(self.data).absences.visible(self.mle.precision, self.mle.covariance)
        shares, parts = zip(*kinds, strict=True)
        return np.array(parts), np.array(shares)

    @cached_property
    def _near(self) -> Array:
        """List the neighbours of each pair, by the strength of the edges to them."""
        T, q = self.mle.precision, self.data.p // 2
        if q <= _NEIGHBOURS + 1:
            return np.tile(np.arange(q), (q, 1))
        i, j = occupied(self.mle.graph.matrix)
        squares = sum(T[i - k, j - k] ** 2 / (T[i - k, i - k] * T[j - k, j - k]) for k in (0, q))
        links, link = np.unique(np.append(i * q + j % q, j % q * q + i), return_inverse=True)
        strengths = np.bincount(link, np.tile(squares, 2))
        pairs, others = np.divmod(links, q)
        order = np.lexsort((-strengths, pairs))
        order = order[pairs[order] != others[order]]
        pairs, others = pairs[order], others[order]
        ranks = np.arange(len(pairs)) - np.searchsorted(pairs, pairs)
        near, kept = np.full((q, _NEIGHBOURS), -1), ranks < _NEIGHBOURS
        near[pairs[kept], ranks[kept]] = others[kept]
        return near

    @cached_property
    def _places(self) -> Array:
        """List the occupied places, and for each pair the empty ones with the steepest gradient."""
        codes, G, q = self.mle.graph.matrix, self._gradient, self.data.p // 2
        # The exact score lies between those with the curvatures of W and of the inverse of T.
        unit = (self.mle.precision.diagonal() / self.mle.covariance.diagonal()) ** 0.25
        most = max(_SHORTLIST, _LEAST_SHORTLIST // q)
        columns = shortlisted(np.arange(q), G, unit, codes, self.rules, most)
        return with_shortlist(codes, columns)


def _covariances(K: Array) -> Array:
    """Invert each 2 x 2 information within each state."""
    K = K + np.eye(2) * (_ROUNDING * np.abs(K) + _TINY)
    inverses = np.zeros((len(K), 5, 2, 2))
    for state, direction in _DIRECTIONS.items():
        along = np.outer(direction, direction)
        inverses[:, state] = along / np.abs((K * along).sum(axis=(1, 2), keepdims=True))
    determinants = np.abs(K[:, 0, 0] * K[:, 1, 1] - K[:, 0, 1] ** 2)
    inverses[:, BOTH] = K[:, ::-1, ::-1] * [[1, -1], [-1, 1]] / determinants[:, None, None]
    return inverses


def _from_score(statistic: Array, subjects: Array) -> Array:
    """Return the likelihood ratio of a correlation r whose score statistic is ``n r^2``.

    It goes on rising where no correlation is so strong, as equal forecasts would have no order.
    """
    squared = np.clip(statistic / subjects, 0, _NEARLY_ONE)
    return np.asarray(-subjects * (np.log1p(-squared) + squared) + np.maximum(statistic, 0))


def _from_wald(statistic: Array, subjects: Array) -> Array:
    """Do the same for a Wald statistic, which is ``n r^2 / (1 + r^2)``."""
    rest = np.maximum(subjects - statistic, subjects / 2)
    return _from_score(subjects * statistic / rest, subjects)


def local_models(
    visible: Array, shares: Array, G: Array, codes: Array, near: Array, places: Array, rivals: bool
) -> LocalModels:
    """Eliminate the neighbourhood of each place.

    `visible` holds the covariance that each kind of subject shows, and G is the gradient. A row of
    `near` lists the neighbours of a pair, and then -1.
    """
    pairs, count = 2 + 2 * near.shape[1], places.shape[1]
    most = pairs * (2 * pairs + 1) + 2
    models, found = np.empty((count, 3, 2)), np.empty((count * 8 * pairs * rivals, 6))
    members, entries = np.empty(2 * pairs, np.int64), np.empty((5, most), np.int64)
    room = np.empty((most + 2, most)), np.empty((2 * pairs, 2 * pairs))
    given = visible, shares, G, codes, near, np.ascontiguousarray(places)
    total = _eliminate_each(*given, members, entries, *room, models, found)
    where, figures = found[:total, :3].T.astype(int), found[:total, 3:]
    return LocalModels(models[:, :2], models[:, 2], where, figures[:, 0], figures[:, 1:])


@vector_kernel
def _eliminate_each(
    visible: Array,
    shares: Array,
    G: Array,
    codes: Array,
    near: Array,
    places: Array,
    members: Array,
    entries: Array,
    H: Array,
    W: Array,
    models: Array,
    found: Array,
) -> int:
    """Fill in `models`, and the rivals if `found` has room for any. Return their number."""
    total = 0
    for place in range(places.shape[1]):
        i, j = places[0, place], places[1, place]
        size = _list_members(near, i, j % len(near), members)
        m = _list_parameters(codes, members, size, i, j, entries)
        _fill_information(visible, shares, G, members, size, entries, m + 2, W, H)
        _factorise(H, m)
        for a in range(3):
            for b in range(2):
                models[place, a, b] = H[m + a, m + b] if a >= b else H[m + b, m + a]
        for k in range(m if len(found) else 0):
            row, column = members[entries[0, k]], members[entries[1, k]]
            if row != column and (column % len(near) == i or column % len(near) == j % len(near)):
                found[total, 0], found[total, 1], found[total, 2] = place, row, column
                found[total, 3], found[total, 4], found[total, 5] = _rival(H, m, k)
                total += 1
    return total


@inner_kernel
def _list_members(near: Array, first: int, second: int, members: Array) -> int:
    """List the pairs, the two ends last, and after them their twins. Return the number of pairs."""
    size = 0
    for k in range(2 * near.shape[1]):
        pair = near[second if k % 2 else first, k // 2]
        is_new = pair >= 0 and pair != first and pair != second
        for a in range(size):
            is_new = is_new and members[a] != pair
        if is_new:
            members[size] = pair
            size += 1
    members[size], members[size + 1] = first, second
    size += 1 + (first != second)
    for a in range(size):
        members[size + a] = members[a] + len(near)
    return size


@inner_kernel
def _list_parameters(
    codes: Array, members: Array, size: int, i: int, j: int, entries: Array
) -> int:
    """List the members' parameters, and then the place's two entries. Return the first count.

    A column of `entries` has an entry, its twin, and whether the twin moves with it.
    """
    m, q = 0, len(codes) // 2
    first, second = size - 1 - (i != j % q), size - 1 + size * (j >= q)
    for b in range(size):
        for a in range(b + 1):
            for k in range(4):
                row, column = a + size * (k % 2), b + size * ((k + k // 2) % 2)
                code = codes[members[row], members[column]]
                is_place = a == first and b + size * (k // 2) == second
                is_repeat = k % 2 == 1 and (code == TIED or (a == b and k == 3))
                if code != ABSENT and not is_place and not is_repeat:
                    entries[0, m], entries[1, m], entries[4, m] = row, column, code == TIED
                    m += 1
    entries[0, m], entries[1, m], entries[4, m] = first, second, 0
    entries[0, m + 1], entries[1, m + 1], entries[4, m + 1] = (
        first + size,
        (second + size) % (2 * size),
        0,
    )
    for k in range(m + 2):
        entries[2, k] = (entries[0, k] + size) % (2 * size)
        entries[3, k] = (entries[1, k] + size) % (2 * size)
    return m


@inner_kernel
def _fill_information(
    visible: Array,
    shares: Array,
    G: Array,
    members: Array,
    size: int,
    entries: Array,
    count: int,
    W: Array,
    H: Array,
) -> None:
    """Fill the lower triangle of H with the Hessian, and the row below it with the gradient."""
    for kind in range(len(shares)):
        for a in range(2 * size):
            for b in range(2 * size):
                W[a, b] = visible[kind, members[a], members[b]]
        for a in range(count):
            i, j, k, m = entries[0, a], entries[1, a], entries[2, a], entries[3, a]
            times = 1.0 if i == j else 2.0  # An entry off the diagonal stands twice in the matrix.
            twin_gradient = entries[4, a] * G[members[k], members[m]]
            H[count, a] = times * (G[members[i], members[j]] + twin_gradient)
            for b in range(a + 1):
                total = 0.0
                for side in range(1 + entries[4, b]):
                    r, c = entries[2 * side, b], entries[2 * side + 1, b]
                    total += W[i, r] * W[j, c] + W[i, c] * W[j, r]
                    if entries[4, a]:
                        total += W[k, r] * W[m, c] + W[k, c] * W[m, r]
                total *= shares[kind] * times * (0.5 if entries[0, b] == entries[1, b] else 1.0)
                H[a, b] = total + H[a, b] if kind else total


@inner_kernel
def _factorise(H: Array, m: int) -> None:
    """Take m steps of Cholesky's method, and keep the reciprocal pivots on the diagonal.

    The place's information and gradient are left in the three rows that follow. A parameter about
    which there is no information is held still.
    """
    for a in range(m + 3):
        for b in range(min(a + 1, m + 2)):
            rest = H[a, b]
            for k in range(min(b, m)):
                rest -= H[a, k] * H[b, k]
            if b >= m:
                H[a, b] = rest
            elif b < a:
                H[a, b] = rest * H[b, b]
            else:
                H[a, a] = 1 / np.sqrt(rest) if rest > _ROUNDING * H[a, a] else 0.0


@inner_kernel
def _rival(H: Array, m: int, k: int) -> tuple[float, float, float]:
    """Return a parameter's variance and its two slopes, from its column of the inverse factor."""
    column = H[m + 3]
    variance = first = second = 0.0
    for a in range(k, m):
        rest = 1.0 if a == k else 0.0
        for b in range(k, a):
            rest -= H[a, b] * column[b]
        column[a] = rest * H[a, a]
        variance += column[a] * column[a]
        first += column[a] * H[m, a]
        second += column[a] * H[m + 1, a]
    return variance, first, second
