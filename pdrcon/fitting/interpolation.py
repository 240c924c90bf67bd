"""Graphs that are too rich for their sample, so that the MLE nearly reproduces the data."""

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.base.lazy import Symmetric
from pdrcon.data.paired import (
    PairedData,
    data_sides,
    groups_apart,
    has_missing,
    sample_size,
    variances_of,
)
from pdrcon.model.graph import PairedGraph, edge_list

MOST_INFLATION = 1e6
"""Beyond this variance inflation, a variable is reproduced by its neighbours to three digits."""


def subjects(data: PairedData) -> int:
    """Return n, less the missing values of the variable that has most."""
    n = sample_size(data.n, "A search")
    if data_sides(data).independent:
        return min(map(subjects, groups_apart(data)))
    if data.samples is None or not has_missing(data):
        return n
    return n - int(np.isnan(data.samples).sum(axis=0).max())


def crowded_core(graph: PairedGraph, n: int) -> Array:
    """Mark the largest set in which each variable has too many neighbours for n subjects.

    The MLE exists for almost all data if no set has n - 1 neighbours a variable (Gross and
    Sullivant, 2018). Too many is over half of that, since the likelihood runs away long before.
    """
    ends, core = np.array(edge_list(graph)), np.ones(graph.p, dtype=bool)
    while (loose := core & (2 * np.bincount(ends.ravel(), minlength=graph.p) <= n - 1)).any():
        core &= ~loose
        ends = ends[:, core[ends].all(axis=0)]
    return core


def reproduced(precision: Symmetric, data: PairedData) -> Array:
    """Mark the variables that their neighbours leave almost no variance."""
    return np.asarray(precision.diagonal() * variances_of(data) > MOST_INFLATION)
