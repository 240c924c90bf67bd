"""The stage of heavy tails: the multivariate t distribution, given the squared distances.

`observed` is the number of values that each subject has, or one number for all.
"""

import math
from functools import cache

import numpy as np
from scipy.special import digamma, gammaln

from pdrcon.base.arrays import Array

MOST_DF = 1000.0
"""An estimate stops here, where the tails are as good as normal."""

# With k coefficients for the mean, the likelihood has no bound below ``df = k p / (n - k)``.
_DF_MARGIN, _LEAST_DF = 2, 1.0
_NEARBY = 1.3


def weights(distances: Array, observed: Array | int, df: float) -> Array:
    """Return the expected precision of each subject, which is 1 on average."""
    return np.asarray((df + observed) / (df + distances))


def misfit(distances: Array, observed: Array | int, df: float | None) -> float:
    """Return what takes the place of ``tr(S T)``. It is that itself if there is no df."""
    if df is None:
        return float(distances.mean())
    constant = gammaln((df + observed) / 2) - gammaln(df / 2) - observed / 2 * math.log(df / 2)
    return float(np.mean((df + observed) * np.log1p(distances / df) - 2 * constant))


def least_df(n: int, p: int, coefficients: int) -> float:
    """Return how low an estimate may go, for n subjects whose means have so many coefficients."""
    return max(_DF_MARGIN * coefficients * p / (n - coefficients), _LEAST_DF)


def best_df(
    distances: Array, observed: Array | int, least: float, last: float | None = None
) -> float:
    """Maximise the likelihood over the degrees of freedom, looking first beside the `last`."""
    from scipy.optimize import brentq

    @cache
    def slope(df: float) -> float:
        w = weights(distances, observed, df)
        expected = digamma((df + observed) / 2) - digamma(df / 2) - np.log1p(observed / df)
        return float((w - np.log(w) - expected).sum()) / len(w) - 1

    low, high = (last / _NEARBY, last * _NEARBY) if last else (least, MOST_DF)
    if least < low < high < MOST_DF and slope(low) > 0 > slope(high):
        return float(brentq(slope, low, high))

    if least >= MOST_DF or slope(MOST_DF) <= 0:
        return MOST_DF
    return least if slope(least) >= 0 else float(brentq(slope, least, MOST_DF))


def by_rough_distances(distances: Array, p: int, df: float | None) -> tuple[Array, float]:
    """Return the weights and the df for distances that are only in proportion to the true ones."""
    distances = distances * (p / np.median(distances))
    df = df or best_df(distances, p, _LEAST_DF)
    return weights(distances, p, df), df
