"""Transforms of the samples, and the choice of the pairs that vary most."""

from collections.abc import Callable, Sequence

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.base.errors import InputError, warn

TRANSFORMS = ("log", "normal")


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
    """Replace each value by the normal quantile of its rank among the values of both twins.

    Each side first loses its median. One map then serves both, so that a tie keeps its meaning.
    """
    from scipy.special import ndtri
    from scipy.stats import rankdata

    pooled = np.vstack(np.hsplit(X - np.nanmedian(X, axis=0), 2))
    is_missing = np.isnan(pooled)
    ranks = rankdata(np.where(is_missing, np.inf, pooled), axis=0)
    shares = np.where(is_missing, np.nan, ranks / (1 + (~is_missing).sum(axis=0)))
    return np.hstack(np.vsplit(ndtri(shares), 2))


def most_varying(X: Array, top: int) -> Array:
    """Mark both twins of the `top` pairs with the largest mean variance."""
    values = np.ma.masked_invalid(X)
    variances = values.var(axis=0).filled(0.0).reshape(2, -1).mean(axis=0)
    kept = np.zeros(len(variances), dtype=bool)
    kept[np.argsort(-variances, kind="stable")[:top]] = True
    return np.tile(kept, 2)
