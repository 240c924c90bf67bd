"""Penalties at which the solution becomes diagonal, block diagonal or fully symmetric."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdrcon.base.arrays import Array
from pdrcon.base.errors import warn
from pdrcon.base.sides import Sides
from pdrcon.data.paired import PairedData, as_data, data_sides, has_missing
from pdrcon.model import linalg
from pdrcon.model.linked import LinkedPenalty
from pdrcon.model.paired import Penalty, finite
from pdrcon.model.penalty import lower
from pdrcon.model.spec import PDRCONSpec, aligned_spec, spec_symmetry, units_for
from pdrcon.model.symmetry import twin

_ROUNDING = 1e-14


@dataclass(frozen=True)
class Thresholds:
    """Three penalties, at and above which the solution takes a simple form.

    Attributes
    ----------
    diagonal : float
        The lambda1 from which the graph has no edges.
    block_diagonal : float
        The lambda1 from which no edge joins two sides, or a side and an unpaired variable.
    symmetric : float
        The lambda2 from which every entry equals its twin.
    """

    diagonal: float
    block_diagonal: float
    symmetric: float


def thresholds(
    data: PairedData | ArrayLike, *, scale: str = "none", links: Any = "all", lambda1: float = 0.0
) -> Thresholds:
    """Return the sufficient conditions of the paper's section 4, for any number of sides.

    They assume unit weights, and the third that no symmetry is "free".

    Parameters
    ----------
    data : PairedData or array_like
        The data, or a covariance matrix.
    scale, links
        Those of the spec for which the thresholds are meant.
    lambda1 : float
        The symmetric threshold holds up to this lambda1. That matters only for independent groups
        of unequal sizes, and for all other data it holds at any lambda1.

    Returns
    -------
    Thresholds

    Examples
    --------
    >>> pdrcon.thresholds([[2.0, 0.5], [0.5, 1.0]])
    Thresholds(diagonal=0.5, block_diagonal=0.5, symmetric=0.5)
    """
    if has_missing(data := as_data(data)):
        warn("With missing values only the diagonal threshold is proved. The others are guides.")
    spec = aligned_spec(
        PDRCONSpec(lambda1, 1.0, scale=scale, links=links), data.names, data_sides(data)
    )
    sides, units = data_sides(data), units_for(spec, data.covariance)
    S = data.covariance if units is None else data.covariance / units
    sizes = np.abs(S) * (1.0 if sides.weights is None else sides.weights)
    tops = from_entries(sizes, sides, fusion_to_tie(lower(spec, data.p), S, sides.weights))
    if spec_symmetry(spec, data.p).keeps_sides:
        return tops
    return replace(tops, block_diagonal=tops.diagonal)  # Fusion can then pull an edge across.


def from_entries(lambda1: Array, sides: Sides, symmetric: float) -> Thresholds:
    """Gather the lambda1 that each entry needs in order to vanish into the two thresholds."""
    between = lambda1[sides.side[:, None] != sides.side]
    return Thresholds(float(np.triu(lambda1, 1).max()), float(between.max(initial=0.0)), symmetric)


def fusion_to_tie(penalty: Penalty, S: Array, weights: Array | None = None) -> float:
    """Return the multiple of a penalty's fusion that is enough to make every orbit one class.

    It is the largest, over the subsets A of an orbit, of what A pulls away with, divided by the
    weight of the pairs that leave A. Dinkelbach's method finds it: the worst subsets for one
    multiple are those that the proximal map leaves above zero.
    """
    if not isinstance(penalty, LinkedPenalty):
        apart, is_fused = np.abs(S - twin(S)) / 2, penalty.fusion > 0
        return float((apart[is_fused] / penalty.fusion[is_fused]).max(initial=0.0))
    w, flat = np.ones(S.shape) * (1.0 if weights is None else weights), np.zeros(S.shape)
    w = linalg.symmetric_part(w)
    pulls = w * (S - penalty.pooled(w * S, flat) / penalty.pooled(w, flat))
    # Under unequal weights the lasso shrinks the groups unequally, in either direction.
    shrinkage = finite(penalty.lasso) * (
        w * penalty.pooled(flat + 1, flat) / penalty.pooled(w, flat) - 1
    )
    return max(
        _largest_ratio(penalty, pulls + sign * shrinkage)
        for sign in ((1, -1) if shrinkage.any() else (0,))
    )


def _largest_ratio(penalty: LinkedPenalty, pulls: Array) -> float:
    first, second, fusion = penalty.pairs
    orbits = linalg.joined_labels(first, second, pulls.size)
    ratio, above = 0.0, pulls > 0
    while True:
        leaves = above.take(first) != above.take(second)
        cuts = np.bincount(orbits[first[leaves]], fusion[leaves], pulls.size)
        sums = np.bincount(orbits, (pulls * above).ravel(), pulls.size)
        larger = float((sums[cuts > 0] / cuts[cuts > 0]).max(initial=0.0))
        if not larger > ratio * (1 + _ROUNDING):
            return ratio
        ratio, flat = larger, np.zeros(pulls.shape)
        above = replace(penalty, lasso=flat, fusion=ratio * fusion, terms=()).prox(pulls) > 0
