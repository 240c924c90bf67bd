"""Each subject's slope of the likelihood, from which come the tests that need no normal data."""

from typing import NamedTuple

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.base.resources import check_memory
from pdrcon.data.paired import PairedData, design_of, subject_groups
from pdrcon.likelihood.residuals import Residuals
from pdrcon.model.graph import ABSENT, PairedGraph, entries_of, labels_at
from pdrcon.model.linalg import geometric_means

_ARRAYS, _MOST_LEVERAGE = 5, 0.999


class Untied(NamedTuple):
    """The entries of a graph's upper triangle, each as a parameter of its own."""

    rows: Array
    columns: Array

    @classmethod
    def of(cls, graph: PairedGraph, data: PairedData) -> "Untied":
        """List a graph's entries, if there is room for their information and their scores."""
        rows, columns, _ = entries_of(graph)
        cells = len(rows) * (len(rows) + (0 if data.samples is None else len(data.samples)))
        what = f"A test of {graph.n_parameters:,} parameters"
        check_memory(what, 8.0 * _ARRAYS * cells, "Use a sparser graph.")
        return cls(rows, columns)

    @property
    def starts(self) -> Array:
        """Where each parameter's entries start."""
        return np.arange(len(self.rows))

    def slopes(self, graph: PairedGraph, T: Array, has_gains: bool) -> Array:
        """Return how each entry of T moves with each parameter of a graph that they cover.

        With gains those are the vertices and the partial correlations.
        """
        own = labels_at(graph, self.rows, self.columns)
        present, slopes = np.flatnonzero(own >= 0), np.zeros((len(own), graph.n_parameters))
        rows, columns = self.rows[present], self.columns[present]
        if not has_gains:
            slopes[present, own[present]] = 1.0
            return slopes
        # T_ij = -r_ij sqrt(T_ii T_jj). On the diagonal the two halves add up to 1.
        unit = geometric_means(T.diagonal())[rows, columns]
        slopes[present, own[present]] = -unit * (rows != columns)
        for end in (rows, columns):
            slopes[present, labels_at(graph, end, end)] += T[rows, columns] / T[end, end] / 2
        return slopes

    def products(self, data: PairedData, rows: Array) -> Array:
        """Return what each subject adds to ``tr(S T)`` for a unit of each entry."""
        rows = rows.copy()
        for who, _ in subject_groups(data):
            n, rank = len(rows[who]), design_of(data)[who].rank if data.covariates else 1
            rows[who] *= np.sqrt(n / (n - rank + 1 - data.ddof))
        return np.asarray(rows[:, self.rows] * rows[:, self.columns] * self._counts)

    def scores(self, data: PairedData, rows: Array, W: Array, F: Array) -> Array:
        """Return the slope of each subject's deviance in each entry: its products less their mean.

        W is the inverse of T. A subject shows only the part of it that its observed values do.
        """
        assert data.samples is not None
        scores, whole = self.products(data, rows), W + F @ F.T
        is_absent = np.isnan(data.samples)
        if not (F.size or is_absent.any()):
            return np.asarray(scores - W[self.rows, self.columns] * self._counts)
        patterns, kinds = np.unique(is_absent, axis=0, return_inverse=True)
        for kind, seen in enumerate(map(np.flatnonzero, ~patterns)):
            shown = W[:, seen] @ np.linalg.solve(whole[np.ix_(seen, seen)], W[seen])
            scores[kinds.ravel() == kind] -= shown[self.rows, self.columns] * self._counts
        return scores

    @property
    def _counts(self) -> Array:
        return np.asarray(2.0 - (self.rows == self.columns))


def leverages(residuals: Residuals, graph: PairedGraph) -> Array:
    """Return each subject's largest leverage among a parameter's ends and their neighbours."""
    X = residuals.rows
    bases = (np.linalg.qr(X[:, near])[0] for near in graph.matrix != ABSENT)
    h = np.column_stack([(Q**2).sum(axis=1) for Q in bases]) + residuals.leverages[:, None]
    rows, columns, starts = entries_of(graph)
    largest = np.maximum.reduceat(np.maximum(h[:, rows], h[:, columns]), starts, axis=1)
    return np.asarray(np.minimum(largest, _MOST_LEVERAGE))
