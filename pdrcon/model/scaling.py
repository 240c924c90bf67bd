"""Giving each pair of twins a unit of its own. Dividing both by one factor keeps every tie."""

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.model.twins import twin

SCALES = ("none", "pairs")


def pair_scales(S: Array) -> Array:
    """Return, for each variable, the root of the mean of its variance and its twin's."""
    variances = (S.diagonal() + twin(S.diagonal())) / 2
    # A pair can be constant in a subsample, and then has no unit to remove.
    return np.sqrt(np.where(variances > 0, variances, 1.0))


def entry_units(scale: str, S: Array) -> Array | None:
    """Return what a spec's `scale` multiplies each entry of T by, before any penalty sees it."""
    if scale == "none":
        return None
    scales = pair_scales(S)
    return np.outer(scales, scales)


def scaled_covariance(scale: str, S: Array) -> Array:
    """Return the covariance on which the unscaled spec has the same graph."""
    units = entry_units(scale, S)
    return S if units is None else S / units
