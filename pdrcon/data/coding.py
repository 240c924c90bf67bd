"""Variables that are coded or bounded otherwise on one side, which looks like other wiring."""

from itertools import combinations

import numpy as np
from scipy.special import ndtri

from pdrcon.base import checks
from pdrcon.base.arrays import Array
from pdrcon.data.names import names_of
from pdrcon.data.paired import PairedData, data_sides, once_per_data

_BY_CHANCE, _LEAST_SUBJECTS = 1e-3, 10
# Twins are expected to agree if the typical pair is correlated this much, and few oppose.
_AGREEMENT, _FEW = 0.15, 1 / 3
# One side sits at the end of a scale if this much more of its subjects have that value.
_MORE_AT_THE_END = 0.25


@once_per_data
def reversed_stems(data: PairedData) -> Array:
    """List the variables that clearly oppose their twins, where most agree with theirs."""
    sides, X = data_sides(data), data.samples
    if X is None or sides.independent or len(X) < _LEAST_SUBJECTS:
        return np.empty(0, dtype=int)
    Z = np.nan_to_num((X - np.nanmean(X, axis=0)) / np.nanstd(X, axis=0))
    opposes = np.zeros(sides.width, dtype=bool)
    for first, second in combinations(sides.split(Z), 2):
        terms = first * second
        r, errors = terms.mean(axis=0), terms.std(axis=0) / np.sqrt(len(Z))
        own = r < np.minimum(ndtri(_BY_CHANCE / sides.width) * errors, -np.median(r) / 2)
        opposes |= own & (np.median(r) >= _AGREEMENT and own.mean() <= _FEW)
    return np.flatnonzero(opposes)


@once_per_data
def at_the_end(data: PairedData) -> Array:
    """List the variables that have their least or largest value far more often than a twin does."""
    sides, X = data_sides(data), data.samples
    if X is None or sides.count == 1:
        return np.empty(0, dtype=int)
    counts, is_piled = (~np.isnan(X)).sum(axis=0), np.zeros(data.p, dtype=bool)
    # A difference of two shares has at most this standard error.
    by_chance = -ndtri(_BY_CHANCE / data.p) / np.sqrt(2 * sides.shared(counts, np.min))
    for end in (np.fmin, np.fmax):
        shares = (end.reduce(X) == X).sum(axis=0) / counts
        is_piled |= shares - sides.shared(shares, np.min) > np.maximum(by_chance, _MORE_AT_THE_END)
    return np.flatnonzero(is_piled)


def of_reversal(data: PairedData) -> str:
    """Name the variables that may be reversed."""
    stems = names_of(data.names, data_sides(data)).of(reversed_stems(data))
    verb = "alone opposes its twin" if len(stems) == 1 else "alone oppose their twins"
    return (
        f"{checks.listing(stems)} {verb}, and may be reversed on one side. That would turn the "
        "sign of every edge there. Check the coding."
    )


def of_the_end(data: PairedData) -> str:
    """Name the side and the variables that sit at the end of their scale."""
    names, piled = names_of(data.names, data_sides(data)), at_the_end(data)
    side = np.bincount(names.sides.side[piled]).argmax()
    stems = names.of(piled[names.sides.side[piled] == side])
    return (
        f"The side {names.titles[side]} sits at the end of its scale, a floor or a ceiling, in "
        f"{checks.listing(stems)}. That weakens its correlations, so a difference there need not "
        "be one of wiring."
    )
