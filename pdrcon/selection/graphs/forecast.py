"""What each move would gain, by the quadratic model of the likelihood around an MLE.

With the information K of a place and its gradient, one formula gives the best values and the
deviance in each of the five states. So one routine adds, drops, ties and unties.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.data.paired import PairedData, has_missing, sample_size
from pdrcon.fitting.mle import Estimate
from pdrcon.likelihood.likelihood import Likelihood
from pdrcon.model.graph import TIED
from pdrcon.selection.graphs import states
from pdrcon.selection.graphs.moves import Change, Costs, Move, Rules
from pdrcon.selection.graphs.neighbourhood import LocalModels, local_models
from pdrcon.selection.graphs.states import BOTH, NONE, OTHER, OWN, PARAMETERS, SHARED

# So many empty places are tried for each pair of variables, and in a small graph so many in all.
_SHORTLIST, _LEAST_SHORTLIST = 4, 300
# A neighbourhood has so many neighbours of each end. Up to one more pair, it is the whole graph.
_NEIGHBOURS = 5
_NEARLY_ONE, _ROUNDING = 1 - 1e-9, 1e-12
_TINY = 1e-75
_DIRECTIONS = {OWN: (1, 0), OTHER: (0, 1), SHARED: (1, 1)}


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
            may_exchange = exchanges & (states.current(codes, places) == NONE)
            places = places[:, may_exchange | (self._bounds(places).max(axis=1) > least)]
        local = self._local(places, rivals=exchanges)
        outlook = self._outlook(places, local.information, local.gradient)
        old, q = states.current(codes, places), self.data.p // 2

        def move(gain: float, k: int, new: int, *first: Change) -> Move:
            i, j = places[:, k].tolist()
            return Move(float(gain), (*first, *states.changes(i, j, q, int(old[k]), new)))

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

        old = states.current(self.mle.graph.matrix, places)
        quadratic = won = fit - fit[np.arange(len(i)), old, None]
        added = PARAMETERS - PARAMETERS[old, None]
        # Far from zero the quadratic errs, as it would for a correlation among so many subjects.
        is_pooled = ((old == SHARED)[:, None] | (np.arange(5) == SHARED)) & (i != j)[:, None]
        subjects = self._n * (1 + is_pooled)
        won = np.select(
            [added > 0, added < 0], [_from_score(won, subjects), -_from_wald(-won, subjects)], won
        )
        gains = won - added * np.where(i == j, self.costs.vertex, self.costs.edge)[:, None]

        allowed = states.reachable(self.rules, places, old)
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
        i, j = states.occupied(self.mle.graph.matrix)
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
        columns = states.shortlist(np.arange(q), G, unit, codes, self.rules, most)
        return states.with_shortlist(codes, columns)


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
