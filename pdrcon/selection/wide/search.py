"""The search by regressions. Each pass shortlists partners, and then moves while anything gains."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pdrcon.base.arrays import Array, read_only
from pdrcon.base.errors import NoSolutionError
from pdrcon.base.interrupts import checkpoint
from pdrcon.base.lazy import is_large
from pdrcon.base.parallel import with_progress
from pdrcon.data.paired import PairedData, data_sides, sample_size, variances_of
from pdrcon.data.products import SampleCovariance
from pdrcon.fitting.scoring import price_of_factors
from pdrcon.likelihood import tails
from pdrcon.model.spec import PDRCONSpec, factors_of, given_gains, has_gains, loss_of
from pdrcon.selection.graphs import evidence, states
from pdrcon.selection.graphs.descent import costs_for
from pdrcon.selection.graphs.moves import Rules
from pdrcon.selection.graphs.states import NONE, PARAMETERS
from pdrcon.selection.wide import kernels
from pdrcon.selection.wide.places import Places
from pdrcon.solvers.sparse.tiles import unit_rows

# A pass looks again at the pairs that have moved. The later ones add little.
_PASSES, _PASSES_IF_LARGE = 8, 3
_PASSES_THAT_REWEIGH, _LEAST_DF = 2, 1.0
# Two pairs have every kind of place: inside, between twins and across.
_TWO_PAIRS = 4
_MOST_MOVES = 2 * evidence.MOST_REPEATS


class Occupied(NamedTuple):
    """The places that are occupied at the end, and what was taken out of the subjects."""

    places: Places
    weights: Array | None
    df: float | None
    scores: Array
    """An orthonormal column for each factor."""
    loadings: Array


@dataclass(frozen=True)
class Regressions:
    """All that the search needs, but for the data."""

    spec: PDRCONSpec
    gamma: float

    @property
    def rules(self) -> Rules:
        """What the spec allows among two pairs, which stand for any."""
        return Rules.of(given_gains(self.spec), _TWO_PAIRS)

    def search(
        self, data: PairedData, progress: bool = False, weighed: Occupied | None = None
    ) -> Occupied:
        """Search from the empty graph. The t weights are new, or those of another search."""
        if variances_of(data).min() <= 0:
            raise NoSolutionError("A variable is constant among these subjects.")
        weights, df = (weighed.weights, weighed.df) if weighed else (None, None)
        sides, (root, *hidden) = data_sides(data), self._without_factors(data, weights)
        own = np.array([sides.variable(np.arange(sides.width), np.array(side)) for side in (0, 1)])
        places = Places(root, sides, own, np.full(sides.width, NONE))
        pairs, passes = np.arange(sides.width), _PASSES_IF_LARGE if is_large(data.p) else _PASSES
        partners, unit = np.full((sides.width, kernels.SHORTLIST), -1), None
        reweighs = loss_of(self.spec).weighs_subjects and not weighed
        for number in with_progress(range(passes), passes, "passes" if progress else None):
            if reweighs and number < _PASSES_THAT_REWEIGH:
                weights, df = self._weights(places, weights)
                root, *hidden = self._without_factors(data, weights)
                places, unit = _with(places, root, own), None
            unit = unit_rows(places.root) if unit is None else unit
            partners[pairs] = kernels.shortlists(places.answers.residuals, unit, pairs, sides.width)
            listed = np.array([np.nonzero(partners >= 0)[0], partners[partners >= 0]])
            places = _with(places, places.root, np.hstack((own, listed)))
            pairs = self._descend(places, data)
            if not len(pairs):
                break
        return Occupied(_with(places, places.root, own[:, :0]), weights, df, *hidden)

    def score(self, data: PairedData, end: Occupied) -> float:
        """Return the eBIC of the regressions, in which each edge stands twice."""
        n, factors = sample_size(data.n, "A search"), factors_of(self.spec)
        edges = 2 * costs_for(data, self.gamma).edge * PARAMETERS[end.places.states].sum()
        # A component is made of the variables, and so explains up to n of their noise.
        price = edges + price_of_factors(data, factors) + n * factors
        return float(n * np.log(end.places.answers.variances).sum() + price)

    def _without_factors(self, data: PairedData, weights: Array | None) -> tuple[Array, ...]:
        """Return the variables less their first components, then those, and their loadings."""
        root = _root(data, weights)
        if not (count := factors_of(self.spec)):
            return root, np.empty((root.shape[1], 0)), np.empty((data.p, 0))
        from scipy.sparse.linalg import svds

        unit = root / np.linalg.norm(root, axis=1, keepdims=True)
        start = np.random.default_rng(0).standard_normal(min(unit.shape))
        scores = svds(unit, count, v0=start)[2][::-1].T
        loadings = root @ scores
        return read_only(root - loadings @ scores.T), scores, loadings

    def _descend(self, places: Places, data: PairedData) -> Array:
        """Make batches of moves until none gains. Return the pairs that have moved."""
        n, cost, sides = (
            sample_size(data.n, "A search"),
            costs_for(data, self.gamma).edge,
            places.sides,
        )
        first, second = sides.stem[places.rows[0]], sides.stem[places.columns[0]]
        is_across = sides.are_across(places.rows[0], places.columns[0])
        kinds = np.array([0 * first, (first != second) + 2 * is_across])
        gains, new, made = (
            np.zeros(len(first)),
            places.states.copy(),
            np.zeros(len(first), dtype=int),
        )
        rules, has_moved, is_touched = (
            self.rules,
            np.zeros(sides.width, dtype=bool),
            np.ones(sides.width, dtype=bool),
        )
        while is_touched.any():
            checkpoint()
            own = np.flatnonzero(is_touched[first] | is_touched[second])
            old, is_full = places.states[own], 2 * sides.by_stem(places.degrees, np.max) >= n
            reachable = states.reachable(rules, kinds[:, own], old)
            may_grow = ~(is_full[first[own]] | is_full[second[own]])
            reachable &= may_grow[:, None] | (PARAMETERS[old, None] > PARAMETERS)
            deviances = places.explained(own, n, has_gains(self.spec), rules.is_nonpositive)
            gains[own], new[own] = evidence.best_moves(deviances, cost, old, reachable)

            hopeful = np.flatnonzero((gains > 0) & (made < _MOST_MOVES))
            is_touched = np.zeros(sides.width, dtype=bool)
            order = hopeful[np.argsort(-gains[hopeful], kind="stable")]
            batch = kernels.independent(order, first, second, is_touched)
            places.move(batch, new[batch], sides.variables(np.flatnonzero(is_touched)))
            made[batch] += 1
            has_moved |= is_touched
        return np.flatnonzero(has_moved)

    def _weights(self, places: Places, old: Array | None) -> tuple[Array, float]:
        """Weigh each subject by the sum of its squared residuals, which stands for its distance."""
        residuals, p = places.answers.residuals, places.sides.p
        distances = np.einsum("ij,ij->j", residuals, residuals, dtype=float) / (
            1.0 if old is None else old
        )
        distances *= p / np.median(distances)
        df = getattr(loss_of(self.spec), "df", None) or tails.best_df(distances, p, _LEAST_DF)
        weights = tails.weights(distances, p, df)
        return weights / weights.mean(), df


def _root(data: PairedData, weights: Array | None) -> Array:
    """Return a row for each variable, so that the products of the rows are the covariances."""
    assert data.samples is not None
    root = SampleCovariance(
        data.samples, len(data.samples) - sample_size(data.n, "A search") + data.ddof
    ).root
    if weights is None:
        return root
    means = root @ weights / weights.sum()
    return read_only(np.asarray((root - means[:, None]) * np.sqrt(weights)))


def _with(places: Places, root: Array, more: Array) -> Places:
    """Keep the occupied places, add some empty ones, and regress every variable again."""
    p, is_occupied = places.sides.p, places.states != NONE
    occupied = np.array([places.rows[0], places.columns[0]])[:, is_occupied]
    rows, columns = every = states.distinct(np.hstack((occupied, more)), p)
    own = np.full(len(rows), NONE)
    own[np.searchsorted(rows * p + columns, occupied[0] * p + occupied[1])] = places.states[
        is_occupied
    ]
    return Places(root, places.sides, every, own)
