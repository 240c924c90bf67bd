"""Giving each variable and its twins a unit of their own. One factor for all keeps every tie."""

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.base.sides import plain_sides
from pdrcon.data.products import Covariance
from pdrcon.model.symmetry import group_means

SCALES = ("none", "pairs")


def pair_scales(S: Covariance, groups: Array | None = None) -> Array:
    """Return the root of the mean variance in each variable's group, which by default is a pair."""
    variances = group_means(S.diagonal(), plain_sides(len(S)).stem if groups is None else groups)
    # A pair can be constant in a subsample, and then has no unit to remove.
    return np.sqrt(np.where(variances > 0, variances, 1.0))


def entry_units(scale: str | None, S: Array, groups: Array | None = None) -> Array | None:
    """Return what a spec's `scale` multiplies each entry of T by, before any penalty sees it."""
    if scale != "pairs":
        return None
    scales = pair_scales(S, groups)
    return np.outer(scales, scales)


def scaled_covariance(scale: str | None, S: Array, groups: Array | None = None) -> Array:
    """Return the covariance on which the unscaled spec has the same graph."""
    units = entry_units(scale, S, groups)
    return S if units is None else S / units
