"""The stage of gains, under which ties are ties of partial correlations.

The precision is ``T_ij = K_ij / (a_i a_j)``, where the vertices of K are tied within `groups`,
which are usually twins. Entries of K are then equal exactly where the partial correlations are. The
product of a group's *spreads* a is held at that of its standard deviations, so K has no units.
"""

from typing import NamedTuple

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.model.symmetry import group_means

_MOST_HALVINGS = 30
# Keeps a Newton step downhill where the fit is still far from the data.
_LEAST_CURVATURE = 0.05


class Gains(NamedTuple):
    """The groups of the variables, their variances, and the weights of their losses."""

    groups: Array
    variances: Array
    weights: Array

    def spreads(self, T: Array) -> Array:
        """Return the spreads that tie the vertices of T."""
        residuals = T.diagonal() ** -0.5
        excess = group_means(np.log(np.sqrt(self.variances) / residuals), self.groups)
        return np.asarray(residuals * np.exp(excess))

    def units(self, T: Array) -> Array:
        """Return what each entry of T is multiplied by to give K."""
        return np.outer(spreads := self.spreads(T), spreads)

    def centred(self, x: Array) -> Array:
        """Take each group's mean off, so that ``exp(x)`` keeps the product of its spreads."""
        return np.asarray(x - group_means(x, self.groups))

    def imbalance(self, T: Array, S: Array) -> float:
        """Return the largest slope of the loss in a gain, which is zero at a solution."""
        slopes = self.centred(self.weights * ((T * S).sum(axis=1) - 1))
        return float(np.abs(slopes / self.weights).max())

    def improved(self, T: Array, S: Array) -> Array:
        """Return the spreads after a Newton step on the loss of ``G T G``, for a diagonal G."""
        M, w = self.weights[:, None] * T * S, self.weights
        sums = M.sum(axis=1)
        leads = np.unique(self.groups, return_index=True)[1][self.groups]
        own = np.flatnonzero(leads != np.arange(len(T)))
        # Each variable that does not lead its group moves against the one that does.
        curved = M + np.diag(np.maximum(sums, _LEAST_CURVATURE * w))
        curved = curved[own] - curved[leads[own]]
        slopes = (sums - w)[own] - (sums - w)[leads[own]]
        moves = np.linalg.solve(curved[:, own] - curved[:, leads[own]], -slopes)
        step: Array = np.bincount(own, moves, len(T)) - np.bincount(leads[own], moves, len(T))
        step = step / max(np.abs(step).max(), 1.0)
        for _ in range(_MOST_HALVINGS):
            rise = np.expm1(step)
            if rise @ M @ (2 + rise) - 2 * w @ step <= np.finfo(float).eps * np.abs(M).sum():
                break
            step = step / 2
        return np.asarray(self.spreads(T) / (1 + rise))
