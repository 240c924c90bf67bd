"""Transforms of the samples, and the choice of the pairs that vary most."""

from collections.abc import Callable, Sequence

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.base.errors import InputError, warn
from pdrcon.base.sides import Sides


def logarithms(X: Array, names: Sequence[str], row: Callable[[int], str]) -> Array:
    """Return log(x), or log(1 + x) throughout if any value is zero. Refuse negative values."""
    if (X < 0).any():
        i, j = np.argwhere(X < 0)[0]
        raise InputError(
            f"{names[j]!r} is {X[i, j]:g} on {row(i)}, and a negative value has no logarithm. If "
            'the table holds logarithms already, leave out transform="log" (--transform). If the '
            'value is a code, give na_values= (--na-values). Otherwise use transform="normal".'
        )
    if zeros := np.count_nonzero(X == 0):
        warn(
            f"{zeros:,} of the values are zero, so every value x is taken as log(1 + x). That "
            'suits counts. For values mostly under 1, use transform="normal" (--transform).'
        )
    return np.asarray(np.log1p(X) if zeros else np.log(X))


def normal_scores(X: Array) -> Array:
    """Replace each value by the normal quantile of its rank in its own column, at a spread of 1.

    One map for both twins would keep their spreads comparable, but only if their centres were
    known. An error in those gives skewed or discrete twins unequal spreads, which no swap can see.
    """
    from scipy.special import ndtri
    from scipy.stats import rankdata

    is_missing = np.isnan(X)
    ranks = rankdata(np.where(is_missing, np.inf, X), axis=0)
    scores = ndtri(np.where(is_missing, np.nan, ranks / (1 + (~is_missing).sum(axis=0))))
    # Equal values share a rank, which takes more spread from one twin than from the other.
    return np.asarray((scores - np.nanmean(scores, axis=0)) / np.nanstd(scores, axis=0))


def most_varying(X: Array, sides: Sides, top: int) -> Array:
    """Mark all twins of the `top` stems with the largest mean variance."""
    values = np.ma.masked_invalid(X)
    variances = sides.by_stem(values.var(axis=0).filled(0.0))
    kept = np.zeros(len(variances), dtype=bool)
    kept[np.argsort(-variances, kind="stable")[:top]] = True
    return kept[sides.stem]
