"""Subsets of the subjects. A subject is a whole row, so no pair is ever broken."""

import math
from collections.abc import Iterable
from itertools import compress

import numpy as np

from pdrcon.base import checks
from pdrcon.base.arrays import Array, constant
from pdrcon.base.errors import InputError, warn
from pdrcon.base.resources import check_memory
from pdrcon.base.sides import Sides
from pdrcon.data.adjustment import uncorrelated_residuals
from pdrcon.data.paired import (
    PairedData,
    data_sides,
    design_of,
    side_of_subjects,
)

_LEAST_RANKED = 3
# The sine of so large a multiple of a number says nothing of that number's sign.
_SCRAMBLE = 1000
_DIGITS = 9


def samples_of(data: PairedData, purpose: str) -> Array:
    """Return the samples, or explain why they are needed."""
    if not isinstance(data, PairedData) or data.samples is None:
        raise InputError(
            f"{purpose} needs the subjects' own values, and a covariance matrix has none. "
            "Start from PairedData.from_samples or from a file of samples."
        )
    return data.samples


def generator(seed: int) -> np.random.Generator:
    """Return the random numbers of a checked seed."""
    return np.random.default_rng(checks.integer("seed", seed, 0))


def standard_order(data: PairedData) -> Array:
    """Order the subjects by their values alone, so that no draw depends on the order of the rows.

    They go by their distance from the centre, which no unit or order of the variables changes.
    """
    X = samples_of(data, "Resampling")
    if data.ranks:
        from scipy.stats import rankdata

        X = rankdata(X, axis=0, nan_policy="omit")
    order = np.lexsort(X.T)
    X = X[order]
    distances = np.nansum(((X - np.nanmean(X, axis=0)) / np.nanstd(X, axis=0)) ** 2, axis=1)
    return np.asarray(order[np.argsort(distances, kind="stable")])


def folds(data: PairedData, count: int, seed: int) -> list[Array]:
    """Split the subjects at random into `count` groups of nearly one size."""
    n = len(samples_of(data, "Cross-validation"))
    count = checks.count("folds", count, 2)
    # Rank correlations are taken within the held-out subjects, and so need a few of them.
    smallest_fold = _LEAST_RANKED if data.ranks else 1
    training = n - math.ceil(n / count)
    if n // count < smallest_fold or training < max(2, data.ddof + 1):
        raise InputError(f"{n} subjects are too few for {count} folds. Change folds (--folds).")
    order = generator(seed).permutation(standard_order(data))
    groups = np.array_split(order, count)
    if data_sides(data).independent:  # Each fold gets its share of every group.
        order = order[np.argsort(side_of_subjects(data)[order], kind="stable")]
        groups = [order[k::count] for k in range(count)]
    _note_constants(data, (np.setdiff1d(np.arange(n), group) for group in groups), "training sets")
    return groups


def _note_constants(data: PairedData, subsets: Iterable[Array], what: str) -> None:
    X = samples_of(data, "Resampling")
    flat = np.array([constant(X[rows]) for rows in subsets])
    if flat.any():
        names = checks.listing(compress(data.names, np.asarray(flat.any(axis=0))))
        warn(
            f"{names} is constant in {flat.any(axis=1).sum()} of {len(flat)} {what}. Those "
            "have no MLE, and no solution unless the diagonal is penalised. Leave the variable "
            "and its twin out with exclude= (--exclude)."
        )


def draw(data: PairedData, count: int, size: int, seed: int) -> list[Array]:
    """Draw `count` subsets of `size` subjects, each without replacement."""
    n, rng = len(samples_of(data, "Subsampling")), generator(seed)
    if not max(1, data.ddof) < size < n:
        raise InputError(
            f"A subsample of {size} of the {n} subjects is too small, or is all of them. "
            "Change its fraction, or add subjects."
        )
    count, order = checks.count("subsamples", count, 2), standard_order(data)
    check_memory(f"Drawing {count:,} subsamples", 8.0 * count * size, "Use fewer.")
    strata = [order[side_of_subjects(data)[order] == k] for k in np.unique(side_of_subjects(data))]

    def subset() -> Array:
        picks = (rng.choice(len(own), round(size * len(own) / n), replace=False) for own in strata)
        return np.concatenate([own[np.sort(x)] for own, x in zip(strata, picks, strict=True)])

    subsets = [subset() for _ in range(count)]
    _note_constants(data, subsets, "subsamples")
    return subsets


def independent_subjects(data: PairedData, purpose: str) -> Array:
    """Return centred rows that are uncorrelated, for a method that treats each as a subject."""
    X = samples_of(data, purpose)
    if not data.covariates:
        X = X[standard_order(data)]
    else:
        order = _order_by_sums(X, data_sides(data))
        X = uncorrelated_residuals(X[order], design_of(data)[order])
    if len(X) < 2:
        raise InputError(f"The covariates leave too few subjects for {purpose}. Use fewer.")
    return np.asarray(X - X.mean(axis=0))


def _order_by_sums(X: Array, sides: Sides) -> Array:
    """Order the subjects, most typical first, so that no exchange of sides changes the order."""
    sums = sides.by_stem(X, np.sum) / np.sqrt(sides.by_stem(X**2, np.sum).mean(axis=0))
    # The residuals of a group of two differ only in sign. Always to keep the positive one would
    # give the rows a mean, so such a tie is broken as if by a coin.
    coin = np.sin(_SCRAMBLE * sums[:, 0])
    return np.lexsort(np.round([coin, (sums**2).mean(axis=1)], _DIGITS))
