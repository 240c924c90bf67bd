"""The means of the subjects, as a function of their covariates.

The covariate with the most levels is kept as groups, and the others are regressed within those
(Frisch and Waugh). So a covariate with thousands of levels needs no column for each.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdrcon.base.arrays import Array

COLLINEAR = 1e-10
"""The share of their size below which covariates are taken to repeat each other."""


@dataclass(frozen=True, eq=False)
class Design:
    """Each subject's group, and its row of standardised columns. One group is an intercept.

    Coefficients have a row for each group, and then one for each column.
    """

    groups: Array
    n_groups: int
    columns: Array

    @classmethod
    def intercept(cls, n: int) -> "Design":
        """Return the design of n subjects who have no covariates."""
        return cls(np.zeros(n, dtype=int), 1, np.empty((n, 0)))

    def __getitem__(self, rows: Array | slice) -> "Design":
        return Design(self.groups[rows], self.n_groups, self.columns[rows])

    @cached_property
    def rank(self) -> int:
        """The number of coefficients that these subjects determine."""
        return len(np.unique(self.groups)) + len(_thin_svd(self.centred_columns)[1])

    def means(self, coefficients: Array) -> Array:
        """Return each subject's means, or one row that serves all if there are no covariates."""
        by_group, slopes = coefficients[: self.n_groups], coefficients[self.n_groups :]
        levels = by_group if self.n_groups == 1 else by_group[self.groups]
        return np.asarray(levels + self.columns @ slopes if len(slopes) else levels)

    def regress(self, X: Array, weights: Array | None = None) -> Array:
        """Return the coefficients of weighted least squares, for a table with no missing values."""
        weights = np.ones(len(X)) if weights is None else weights
        by_group = self._group_means(X, weights)
        if not self.columns.size:
            return by_group
        centres, within = self._within_groups(weights)
        left, values, right = _thin_svd(within)
        slopes = right.T / values @ ((left.T * np.sqrt(weights)) @ (X - by_group[self.groups]))
        return np.vstack((by_group - centres @ slopes, slopes))

    def regress_observed(self, X: Array) -> Array:
        """Return each column's coefficients, on the rows in which it is observed."""
        absent = np.isnan(X)
        filled = np.where(absent, 0.0, X)
        coefficients = self.regress(filled)
        for k in np.flatnonzero(absent.any(axis=0) & ~absent.all(axis=0)):
            coefficients[:, [k]] = self.regress(filled[:, [k]], 1.0 - absent[:, k])
        return coefficients

    def leverages(self, weights: Array) -> Array:
        """Return each subject's share in its own fitted mean, under weighted least squares."""
        in_group = weights / np.bincount(self.groups, weights, self.n_groups)[self.groups]
        basis = _thin_svd(self._within_groups(weights)[1])[0]
        return np.asarray(in_group + (basis**2).sum(axis=1))

    @property
    def centred_columns(self) -> Array:
        """The columns, less their means in each group."""
        return self._within_groups(np.ones(len(self.groups)))[1]

    def _group_means(self, X: Array, weights: Array) -> Array:
        """Give a group that has no subjects the mean of all."""
        overall = weights @ X / weights.sum()
        if self.n_groups == 1:
            return np.asarray(overall[None])
        from scipy.sparse import csc_array

        n, totals = len(X), np.bincount(self.groups, weights, self.n_groups)
        shares = weights / np.where(totals > 0, totals, 1.0)[self.groups]
        means = csc_array((shares, self.groups, np.arange(n + 1)), (self.n_groups, n)) @ X
        means[totals == 0] = overall
        return np.asarray(means)

    def _within_groups(self, weights: Array) -> tuple[Array, Array]:
        """Return the columns' means in each group, and what is left of them, weighted."""
        centres = self._group_means(self.columns, weights)
        return centres, np.sqrt(weights)[:, None] * (self.columns - centres[self.groups])


def _thin_svd(within: Array) -> tuple[Array, Array, Array]:
    """Leave out the directions in which nothing but rounding is left of standardised columns."""
    left, values, right = np.linalg.svd(within, full_matrices=False)
    kept = values > COLLINEAR * np.sqrt(len(within))
    return left[:, kept], values[kept], right[kept]
