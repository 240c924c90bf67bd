"""What each move would gain, by the quadratic model of the likelihood around an MLE.

A *cut* imposes one more constraint, and loses its Wald statistic. An *extension* frees one more
direction, and gains its score statistic. With the Hessian H = L L' of the present parameters, both
are vectors in the coordinates of L, and their inner product says how they help each other.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from pdrcon.base.arrays import Array
from pdrcon.data.paired import PairedData, incomplete_samples, sample_size
from pdrcon.model.graph import ABSENT, FREE, TIED, parameter_entries
from pdrcon.model.linalg import nonzero
from pdrcon.model.twins import twin
from pdrcon.selection.graphs.moves import Change, Costs, Move, Rules
from pdrcon.selection.refit import Estimate
from pdrcon.solvers.numerics.information import hessian_along, hessian_between

# New edges get an exact forecast only if a rough one ranks them among so many.
_LEAST_SHORTLIST, _SHORTLIST_PER_PARAMETER = 300, 0.7
_MOST_SWAPS, _CUTS_AT_ONCE = 200, 64
_NEARLY_ONE, _ROUNDING, _MEANS_TO = 1 - 1e-9, 1e-12, 1e-6


class _Options(NamedTuple):
    """Cuts or extensions, side by side."""

    kinds: Array
    i: Array
    j: Array
    size: Array
    """A cut's present value, or an extension's gradient."""
    variance: Array
    """Of that size, times n / 2."""
    vectors: Array

    def change(self, k: int) -> Change:
        return Change(str(self.kinds[k]), int(self.i[k]), int(self.j[k]))


@dataclass(frozen=True)
class Forecast:
    """The moves from one graph, best first."""

    mle: Estimate
    data: PairedData
    rules: Rules
    costs: Costs

    def single_moves(self, least: float) -> list[Move]:
        """List the cuts and the extensions that would gain over `least`."""
        extensions = self._extensions(self._hopeful(least))
        kinds = ((self._cuts, self._cut_gains), (extensions, self._extension_gains(extensions)))
        moves = [
            Move(float(gains[k]), (options.change(k),))
            for options, gains in kinds
            for k in np.flatnonzero(gains > least).tolist()
        ]
        return sorted(moves, reverse=True)

    def swaps(self, least: float) -> list[Move]:
        """List the best pairs of a cut and an extension, of those that would gain over `least`."""
        cuts, extensions = self._cuts, self._extensions(slice(None))
        gains, firsts, seconds = np.empty(0), np.empty(0, int), np.empty(0, int)
        for rows in np.array_split(np.arange(len(cuts.i)), 1 + len(cuts.i) // _CUTS_AT_ONCE):
            coupling = cuts.vectors[rows] @ extensions.vectors.T
            size, variance = cuts.size[rows, None], cuts.variance[rows, None]
            gradient = extensions.size - coupling * (size / variance)
            won = gradient**2 / (extensions.variance + coupling**2 / variance)
            saved = self._costs_of(cuts)[rows, None] - self._costs_of(extensions)
            gain = self._n / 2 * (won - size**2 / variance) + saved
            a, b = np.nonzero(gain > least)
            gains, firsts, seconds = (
                np.append(gains, gain[a, b]),
                np.append(firsts, rows[a]),
                np.append(seconds, b),
            )
        return [
            Move(float(gains[k]), (cuts.change(firsts[k]), extensions.change(seconds[k])))
            for k in np.argsort(-gains)[:_MOST_SWAPS]
        ]

    @property
    def _n(self) -> int:
        return sample_size(self.data.n, "A search")

    def _costs_of(self, options: _Options) -> Array:
        return np.where(options.i == options.j, self.costs.vertex, self.costs.edge)

    @cached_property
    def _cut_gains(self) -> Array:
        wald = self._n / 2 * self._cuts.size**2 / self._cuts.variance
        # For an edge with the partial correlation r, the Wald statistic is n r^2 / (1 + r^2).
        subjects = self._n * (1 + (self._cuts.kinds == "drop pair"))
        squared = wald / np.maximum(subjects - wald, wald)
        lost = np.where(self._cuts.kinds == "tie", wald, _ratio_statistic(squared, subjects))
        return np.asarray(self._costs_of(self._cuts) - lost)

    def _extension_gains(self, extensions: _Options) -> Array:
        score = self._n / 2 * extensions.size**2 / extensions.variance
        # And the score statistic is n r^2.
        subjects = self._n * (1 + (extensions.kinds != "add"))
        return np.asarray(_ratio_statistic(score / subjects, subjects) - self._costs_of(extensions))

    def _hopeful(self, least: float) -> Array | slice:
        """Mark the extensions that could gain over `least`, by a bound that costs next to nothing.

        No parameter is estimated less well than in the saturated model, if all is observed.
        """
        if self._visible:
            return slice(None)
        T, q, ((i, j, paired), kinds, gradient) = (
            self.mle.precision,
            self.data.p // 2,
            self._candidates,
        )

        def covariance(a: Array, b: Array, c: Array, d: Array) -> Array:
            return np.asarray((T[a, c] * T[b, d] + T[a, d] * T[b, c]) / 2)

        own, other = covariance(i, j, i, j), covariance(i - q, j - q, i - q, j - q)
        of_difference = own + other - 2 * covariance(i, j, i - q, j - q)
        most = np.select(
            [kinds == "untie", paired == 1], [of_difference, np.maximum(own, other)], own
        )
        at_best = _Options(kinds, i, j, gradient, 1 / most, np.empty(0))
        return np.asarray(self._extension_gains(at_best) > least)

    @cached_property
    def _parameters(self) -> Array:
        codes = self.mle.graph.matrix
        rows, columns, starts = parameter_entries(codes != ABSENT, codes == TIED)
        i, j = rows[starts], columns[starts]
        return np.array([i, j, codes[i, j] == TIED])

    @cached_property
    def _inverse_root(self) -> Array:
        """Return the inverse of L'. Raise LinAlgError if H is singular to working precision."""
        H = self._hessian(self._parameters, self._parameters, lower=True)
        U, failed = lapack.dpotrf(H.T, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError
        return np.asarray(lapack.dtrtri(U, overwrite_c=True)[0])

    def _hessian(self, first: Array, second: Array, lower: bool = False) -> Array:
        return self._over_subjects(lambda W: hessian_between(W, first, second, lower))

    def _over_subjects(self, information: Callable[[Array], Array]) -> Array:
        """Average some information over the subjects, each of whom shows only a part of W."""
        if not self._visible:
            return information(self.mle.covariance)
        return np.asarray(sum(share * information(W) for share, W in self._visible))

    @cached_property
    def _visible(self) -> list[tuple[float, Array]]:
        incomplete = incomplete_samples(self.data)
        return (
            list(incomplete.visible(self.mle.precision, self.mle.covariance)) if incomplete else []
        )

    @cached_property
    def _cuts(self) -> _Options:
        (i, j, paired), p = self._parameters, self.data.p
        values, roots = self.mle.precision[i, j], np.ascontiguousarray(self._inverse_root)
        drops = np.flatnonzero(i != j)

        mate_i, mate_j = np.sort([(i + p // 2) % p, (j + p // 2) % p], axis=0)
        both_free = self.mle.graph.matrix[mate_i, mate_j] == FREE
        own, mate = i * p + j, mate_i * p + mate_j
        ties = np.flatnonzero((paired == 0) & both_free & self.rules.may_tie[i, j] & (own < mate))
        mates = np.searchsorted(own, mate[ties])

        chosen = np.concatenate((drops, ties))
        kinds = np.concatenate((np.where(paired[drops], "drop pair", "drop"), ["tie"] * len(ties)))
        vectors = roots[chosen]
        vectors[len(drops) :] -= roots[mates]
        size = np.concatenate((values[drops], values[ties] - values[mates]))
        return _Options(kinds, i[chosen], j[chosen], size, _squares(vectors), vectors)

    @cached_property
    def _candidates(self) -> tuple[Array, Array, Array]:
        """Return the directions of the extensions, their kinds and their gradients."""
        W, q = self.mle.covariance, self.data.p // 2
        S, incomplete = self.data.covariance, incomplete_samples(self.data)
        G = (
            incomplete.settled(self.mle.precision, _MEANS_TO)[0].covariance if incomplete else S
        ) - W
        i, j, paired = directions = self._directions(G)
        kinds = np.select(
            [paired == 1, self.mle.graph.matrix[i, j] == TIED], ["add pair", "untie"], "add"
        )
        return directions, kinds, (2 - (i == j)) * (G[i, j] + paired * G[i - q, j - q])

    def _extensions(self, chosen: Array | slice) -> _Options:
        directions, kinds, gradient = (
            np.ascontiguousarray(x[..., chosen]) for x in self._candidates
        )
        vectors = self._hessian(directions, self._parameters)
        if len(vectors):
            vectors = blas.dtrmm(
                1.0, self._inverse_root, vectors.T, trans_a=True, overwrite_b=True
            ).T
        curvature = self._over_subjects(lambda visible: hessian_along(visible, directions))
        curvature = np.maximum(
            curvature, _ROUNDING * hessian_along(self.mle.covariance, directions)
        )
        variance = np.maximum(curvature - _squares(vectors), _ROUNDING * curvature)
        return _Options(kinds, directions[0], directions[1], gradient, variance, vectors)

    def _directions(self, G: Array) -> Array:
        """List the extensions at the present edges, and a shortlist of those elsewhere."""
        codes, rules, p = self.mle.graph.matrix, self.rules, self.data.p
        # The exact score lies between those with the curvatures of W and of the inverse of T.
        weight = np.sqrt(self.mle.precision.diagonal() / self.mle.covariance.diagonal())
        weights, both = np.outer(weight, weight), G + twin(G)
        alone = G**2 * weights
        together = both**2 / (1 / weights + 1 / twin(weights))
        occupied = (codes != ABSENT) | (twin(codes) != ABSENT)
        singles = np.triu((codes != FREE) & rules.may_exist & ~rules.must_tie)
        pairs = _one_of_each_pair(p) & ((codes == ABSENT) | (twin(codes) == ABSENT)) & rules.may_tie
        for term in self.rules.constraints:
            singles &= occupied | (term.project(-G) != 0)
            pairs &= occupied | (term.project(-both) != 0)

        rough = np.concatenate((alone[singles & ~occupied], together[pairs & ~occupied]))
        most = max(_LEAST_SHORTLIST, int(_SHORTLIST_PER_PARAMETER * self._parameters.shape[1]))
        least = np.partition(rough, -most)[-most] if len(rough) > most else -np.inf
        chosen = [
            nonzero(mask & (occupied | (size > least)))
            for mask, size in ((singles, alone), (pairs, together))
        ]
        return np.hstack([(i, j, np.full(len(i), paired)) for paired, (i, j) in enumerate(chosen)])


def _one_of_each_pair(p: int) -> Array:
    upper = np.triu(np.ones((p // 2, p // 2), dtype=bool), 1)
    return np.block([[upper, upper], [np.zeros((p // 2, p), dtype=bool)]])


def _squares(vectors: Array) -> Array:
    return np.asarray(np.einsum("ij,ij->i", vectors, vectors))


def _ratio_statistic(squared_correlation: Array, subjects: Array) -> Array:
    """Return the likelihood-ratio statistic of an edge with this partial correlation."""
    return np.asarray(-subjects * np.log1p(-np.minimum(squared_correlation, _NEARLY_ONE)))
