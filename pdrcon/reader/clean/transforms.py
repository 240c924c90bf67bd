"""Logarithms, normal scores and counts, and the choice of the pairs that vary most."""

from collections.abc import Callable, Sequence

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.base.errors import InputError, warn
from pdrcon.base.sides import Sides
from pdrcon.reader.pair.pairing import Pairing

LEAST_COUNT = 10
LEAST_GENES = 15
"""A size factor from fewer genes holds enough of each gene's own noise to link them all."""

# Scores and ratings seldom reach this value, and counts that are worth modelling do.
_LARGE_COUNT = 200
# The totals are unequal from this coefficient of variation, and so many standard errors.
_UNEQUAL, _STANDARD_ERRORS = 0.15, 4
# A subject's two libraries have sizes of their own. A common factor that goes with the subject, as
# a head's size does, is correlated beyond this.
_OF_THE_SUBJECT = 0.7
# With fewer genes the size factors make more false edges than they take away.
_WORTH_ADJUSTING = 6
_ROWS_LOOKED_AT = 500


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


def expressed(X: Array, twins: Pairing, row: Callable[[int], str]) -> Array:
    """Mark the pairs that reach the least count in half of the samples of each side."""
    if twins.sides.unpaired:
        raise InputError(
            'transform="counts" (--transform) takes each side for one sample, so it cannot go with '
            "keep_unpaired. Leave that out."
        )
    if (X < 0).any():
        i, j = np.argwhere(X < 0)[0]
        raise InputError(
            f"{twins.names[j]!r} is {X[i, j]:g} on {row(i)}, so it is no count. Give "
            f'transform="counts" '
            "(--transform) the raw counts, or mark a code with na_values= (--na-values)."
        )
    is_rare = (X < LEAST_COUNT).sum(axis=0) > (X >= LEAST_COUNT).sum(axis=0)
    kept = ~twins.sides.by_stem(is_rare, np.any)
    if kept.sum() < 2:
        raise InputError(
            f'transform="counts" (--transform) needs several genes that reach {LEAST_COUNT} in '
            f"half of the samples of each side, and there are {kept.sum()}. Give it the raw counts."
        )
    if not kept.all():
        warn(
            f"Left out {(~kept).sum():,} of {len(kept):,} genes, which are under {LEAST_COUNT} in "
            "most samples of a side."
        )
    if kept.sum() < LEAST_GENES:
        warn(
            f"The library sizes are estimated from only {kept.sum()} genes, which gives them "
            "negative edges that are not real. Start from all the genes, and choose with top= "
            "(--top)."
        )
    return kept[twins.sides.stem]


def normalised_logarithms(X: Array, sides: Sides, row: Callable[[int], str]) -> Array:
    """Return ``log(10 + x / s)``, where s is the sample's median ratio to the typical sample.

    These are the size factors of Anders and Huber (2010), with zeros left out of the typical one.
    With a smaller offset, the noise of sampling would make the rarest genes vary most.
    """
    samples = X.reshape(sides.count * len(X), -1)
    with np.errstate(divide="ignore"):
        logarithms = np.log(samples)
    typical = np.ma.masked_invalid(logarithms).mean(axis=0).filled(0.0)
    ratios = np.exp(logarithms - typical)
    ratios[np.isnan(ratios).all(axis=1)] = 1.0
    sizes = np.nanmedian(ratios, axis=1)
    if not sizes.all():
        raise InputError(
            f"Most genes are zero in a sample on {row(int(sizes.argmin()) // sides.count)}, so it "
            "has no library size. Leave that subject out."
        )
    return np.asarray(np.log(LEAST_COUNT + samples / sizes[:, None]).reshape(X.shape))


def doubt_unequal_totals(X: Array, sides: Sides) -> None:
    """Raise a doubt if the values may be counts, and rise and fall together within each sample."""
    X = X[:: 1 + len(X) // _ROWS_LOOKED_AT]
    if (X < 0).any() or not (X >= _LARGE_COUNT).any() or (np.floor(X) < X).any():
        return
    logarithms = np.ma.masked_invalid(np.log1p(X))
    parts = sides.split((logarithms - logarithms.mean(axis=0)).filled(0.0))
    if (spread := max(_spread_of_totals(part[part.any(axis=1)]) for part in parts)) < _UNEQUAL:
        return
    left, right = parts[0].sum(axis=1), parts[-1].sum(axis=1)
    is_own = left @ right < _OF_THE_SUBJECT * np.linalg.norm(left) * np.linalg.norm(right)
    is_own, genes = is_own or sides.count == 1, sides.width
    warn(
        "The row totals are unequal: the variables of a sample rise and fall together by about "
        f"{spread:.0%}. If these are counts from sequencing, that is the library size, and it "
        f'links every gene to every other. Use transform="counts" (--transform counts)'
        f"{'' if genes >= LEAST_GENES else ', best on the table of all the genes'}.",
        remedy={"transform": "counts"} if genes >= _WORTH_ADJUSTING and is_own else None,
        is_doubt=is_own,
    )


def _spread_of_totals(centred: Array) -> float:
    """Return the root of the mean covariance of the logarithms, or 0 if that may be chance."""
    if not centred.size:
        return 0.0
    n, q = centred.shape
    # The variance of a row's sum, and what it would be if the variables were independent.
    total, apart = float(np.square(centred.sum(axis=1)).mean()), float(np.square(centred).sum()) / n
    if total <= apart * (1 + _STANDARD_ERRORS * np.sqrt(2 / n)):
        return 0.0
    return float(np.sqrt((total - apart) / (q * (q - 1))))
