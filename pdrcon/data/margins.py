"""Each variable's mean and spread, tested against its twin's."""

from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from pdrcon.base.arrays import Array, read_only
from pdrcon.base.sides import Sides
from pdrcon.data.paired import PairedData, data_sides, means_of, once_per_data, variances_of

# A difference under this share of the values themselves is rounding.
_ROUNDING = 1e-12
# Standardised values that were rounded have variances this close. Without n, assume so many rows.
_ALIKE, _USUAL_N = 1e-3, 100


@dataclass(frozen=True, eq=False)
class Margins:
    """Two figures for each variable, and two p-values for each stem. What is unknown is NaN."""

    means: Array
    deviations: Array
    mean_p_values: Array
    deviation_p_values: Array

    @classmethod
    def unknown(cls, sides: Sides) -> "Margins":
        """Return the margins of data that are not at hand."""
        sizes = (sides.p, sides.p, sides.n_stems, sides.n_stems)
        return cls(*(np.full(size, np.nan) for size in sizes))


class _Mean(NamedTuple):
    """Each column's mean, that mean's variance and third moment, and its degrees of freedom."""

    value: Array
    variance: Array
    third: Array
    degrees: Array


@once_per_data
def looks_standardised(data: PairedData) -> bool:
    """Say whether each variable has been divided by its own standard deviation."""
    variances = variances_of(data)
    # Standardising with 1/n and estimating with 1/(n - 1), or the reverse, leaves them off 1.
    is_one = abs(variances[0] - 1) <= 2 / (data.n or _USUAL_N)
    return bool(is_one and np.ptp(variances) < _ALIKE * variances[0])


def margins_of(data: PairedData) -> Margins:
    """Compare twins by t tests: of their values, and of their squared deviations.

    Unlike the test of Pitman and Morgan, the second does not need normal data. Of more than two
    sides each two are compared, with Bonferroni's adjustment.
    """
    sides = data_sides(data)
    unknown = Margins.unknown(sides)
    if data.transform == "normal":
        return unknown
    if data.samples is None:
        return replace(unknown, deviations=read_only(np.sqrt(variances_of(data))))
    assert data.n is not None
    X, means, share = data.samples, means_of(data), data.n / len(data.samples)
    centred = X - np.nanmean(X, axis=0)
    degrees = np.maximum(share * (~np.isnan(X)).sum(axis=0) - 1, 1)
    deviations = np.sqrt(np.nansum(centred**2, axis=0) / degrees)
    if looks_standardised(data):  # Each twin is in a unit of its own, so no test means anything.
        return replace(unknown, means=read_only(means), deviations=read_only(deviations))
    # Twins share a unit, in which no fourth power overflows.
    unit = sides.shared(deviations, np.max)
    skewness = _pooled_skewness(centred / unit, sides)
    of_means = _tested((centred + means) / unit, sides, share, skewness)
    of_spreads = _tested((centred / unit) ** 2, sides, share)
    return Margins(*map(read_only, (means, deviations, of_means, of_spreads)))


def _pooled_skewness(centred: Array, sides: Sides) -> float:
    """Return the mean skewness of the most skewed side. One variable's own is too uncertain."""
    own = np.nanmean(centred**3, axis=0) / np.nanmean(centred**2, axis=0) ** 1.5
    return float(np.abs(np.mean(sides.split(own), axis=1)).max())


def _hall(t: Array, skew: Array) -> Array:
    """Return the size of t after Hall's (1992) correction, for a mean of this skewness."""
    return np.asarray(np.abs(t + skew * t**2 / 3 + skew**2 * t**3 / 27 + skew / 6))


def _tested(X: Array, sides: Sides, share: float, skewness: float = 0.0) -> Array:
    test, p_values = _welch if sides.independent else _paired, np.full(sides.n_stems, np.nan)
    pairs = list(combinations(sides.split(X), 2))
    for first, second in pairs:
        with np.errstate(divide="ignore", invalid="ignore"):  # What cannot be told becomes NaN.
            difference, variance, third, degrees = test(first, second, share)
            error = np.sqrt(variance) + _ROUNDING * np.nansum(np.abs(first), axis=0) / len(first)
            t, skew = difference / error, third / error**3
        # A correction for skew is heeded only where it makes the test stricter.
        pooled = -np.sign(t) * skewness / np.sqrt(degrees + 1)
        own = 2 * stdtr(degrees, -np.min([np.abs(t), _hall(t, skew), _hall(t, pooled)], axis=0))
        p_values[: sides.width] = np.fmin(p_values[: sides.width], own * len(pairs))
    return np.asarray(np.minimum(p_values, 1.0))


def _mean(X: Array, share: float) -> _Mean:
    is_seen = ~np.isnan(X)
    counts = is_seen.sum(axis=0)
    mean = X.sum(axis=0, where=is_seen) / counts
    degrees = np.where(share * counts >= 2, share * counts - 1, np.nan)
    centred = np.where(is_seen, X - mean, 0.0)
    squares = centred * centred
    variance = squares.sum(axis=0) / degrees / counts
    return _Mean(mean, variance, (squares * centred).sum(axis=0) / counts**3, degrees)


def _paired(first: Array, second: Array, share: float) -> _Mean:
    return _mean(first - second, share)


def _welch(first: Array, second: Array, share: float) -> _Mean:
    a, b = _mean(first, share), _mean(second, share)
    variance = a.variance + b.variance
    degrees = variance**2 / (a.variance**2 / a.degrees + b.variance**2 / b.degrees)
    return _Mean(a.value - b.value, variance, a.third - b.third, degrees)
