"""The checks of `diagnose` that look for particular variables or rows."""

from functools import lru_cache
from itertools import combinations

import numpy as np
from scipy.linalg import lapack
from scipy.special import ndtri

from pdrcon.base import checks
from pdrcon.base.arrays import Array, constant
from pdrcon.data.covariance import covariance
from pdrcon.data.names import names_of
from pdrcon.data.paired import (
    PairedData,
    complete_rows,
    data_sides,
    groups_apart,
    has_missing,
    once_per_data,
)

# A variable is named if it has this share of the largest part in a dependence.
_INVOLVED = 0.05
# Variables are dependent if a combination of them has under this share of their variance.
_UNEXPLAINED = 1e-4
_ROUNDING = 1e-10

_NEIGHBOURS = np.array([1, 2, 4, 8])
_LEAST_ROWS, _MOST_ROWS = 30, 1500
_MOST_COLUMNS, _ROWS_PER_COLUMN = 40, 3
_REFERENCES = 3

_BY_CHANCE, _LEAST_SUBJECTS = 1e-3, 10
# Twins are expected to agree if the typical pair is correlated this much, and few oppose.
_AGREEMENT, _FEW = 0.15, 1 / 3
# One side sits at the end of a scale if this much more of its subjects have that value.
_MORE_AT_THE_END = 0.25


@once_per_data
def is_semidefinite(data: PairedData) -> bool:
    """Say whether the covariance is positive semidefinite, up to rounding."""
    if data.samples is not None and data.ranks is None:
        return True
    shifted = data.covariance.copy()
    np.fill_diagonal(shifted, shifted.diagonal() * (1 + _ROUNDING * data.p))
    return bool(lapack.dpotrf(shifted.T, clean=False, overwrite_a=True)[1] == 0)


@once_per_data
def dependent_names(data: PairedData) -> list[str]:
    """Name the variables that are linearly dependent, or nearly so, and not just as n <= p."""
    n, sides = data.n or 0, data_sides(data)
    if sides.independent:
        return [name for group in groups_apart(data) for name in dependent_names(group)]
    if n <= data.p:
        return []
    S = data.covariance
    if has_missing(data):
        complete = complete_rows(data)
        if (n := len(complete)) <= data.p or constant(complete).any():
            return []
        S = covariance(complete, 0, None)
    least = _UNEXPLAINED * (n - data.p) / n  # With few subjects, chance explains the more.
    factor, failed = lapack.dpotrf(S.T, clean=False)
    if not failed and (factor.diagonal() ** 2 > least * S.diagonal()).all():
        return []
    root = np.sqrt(S.diagonal())
    values, vectors = np.linalg.eigh(S / np.outer(root, root))
    parts = np.linalg.norm(vectors[:, values < max(least, _ROUNDING)], axis=1)
    return [data.names[k] for k in np.flatnonzero(parts > _INVOLVED * parts.max())]


def mutual_neighbours(X: Array) -> tuple[float, float]:
    """Return the share of mutual neighbours beyond chance, and that in standard errors.

    Both are NaN if there are too few rows.

    Near copies are each other's nearest neighbours. Among independent rows fewer neighbours are
    mutual, and their number hardly depends on the distribution.
    """
    count = min(X.shape[1], _MOST_COLUMNS, max(len(X) // _ROWS_PER_COLUMN, 1))
    X = X[:, np.linspace(0, X.shape[1] - 1, count).astype(int)]
    # Exact copies have a check of their own. This also sorts the rows.
    X = np.unique(np.where(np.isnan(X), np.nanmedian(X, axis=0), X), axis=0)
    if len(X) < _LEAST_ROWS:
        return np.nan, np.nan
    # Ranks, with equal values in a random order, leave no skew and no lattice.
    order = np.lexsort((np.random.default_rng(0).random(X.shape), X), axis=0)
    scores = ndtri((order.argsort(axis=0) + 1) / (len(X) + 1))
    excess = _mutual_shares(scores) - _by_chance(*X.shape)
    standard_errors = excess * np.sqrt(min(len(X), _MOST_ROWS) * _NEIGHBOURS)
    clearest = standard_errors.argmax()
    return float(excess[clearest]), float(standard_errors[clearest])


@lru_cache
def _by_chance(n: int, p: int) -> Array:
    rng = np.random.default_rng(0)
    draws = [_mutual_shares(rng.standard_normal((n, p))) for _ in range(_REFERENCES)]
    return np.asarray(np.mean(draws, axis=0))


def _mutual_shares(scores: Array) -> Array:
    """Return, for each number of nearest neighbours, the share of them that are mutual."""
    whitened = np.linalg.svd(scores, full_matrices=False)[0].astype(np.float32)
    # A slice along the main axis keeps near copies together.
    Z = whitened[np.argsort(np.abs(whitened[:, 0]))[:_MOST_ROWS]]
    distances = (Z**2).sum(axis=1) - 2 * Z @ Z.T  # Less what is the same along a row.
    np.fill_diagonal(distances, np.inf)
    most, rows = _NEIGHBOURS[-1], np.arange(len(Z))[:, None]
    nearest = np.argpartition(distances, most, axis=1)[:, :most]
    nearest = nearest[rows, distances[rows, nearest].argsort(axis=1)]
    is_returned = nearest[nearest] == rows[:, :, None]
    return np.array([is_returned[:, :k, :k].sum() / (k * len(Z)) for k in _NEIGHBOURS])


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
