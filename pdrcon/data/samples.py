"""From an n x p array of samples, left block first, to a covariance matrix."""

from collections.abc import Callable, Sequence

import numpy as np

from pdrcon.base import checks
from pdrcon.base.arrays import Array
from pdrcon.errors import InputError, warn


def complete_rows(X: Array, names: Sequence[str], row: Callable[[int], str], drop: bool) -> Array:
    """Refuse infinite values, and refuse or drop the subjects with missing ones."""
    if (infinite := np.isinf(X)).any():
        i, j = np.argwhere(infinite)[0]
        raise InputError(
            f"{names[j]!r} is infinite on {row(i)}. Correct it, or mark it as missing."
        )
    if not (incomplete := (missing := np.isnan(X)).any(axis=1)).any():
        return X
    if (empty := missing.all(axis=0)).any():
        raise InputError(
            f"Every value of {names[int(empty.argmax())]!r} is missing. Leave it and its twin out "
            "with exclude= (--exclude)."
        )
    count = f"{incomplete.sum()} of {len(X)} subjects"
    if not drop:
        i, j = np.argwhere(missing)[0]
        raise InputError(
            f"{names[j]!r} has a missing value on {row(i)}. Fill it in, or drop the {count} with "
            "missing values by drop_incomplete=True (--drop-incomplete)."
        )
    warn(f"Dropped {count} for missing values.")
    return np.asarray(X[~incomplete])


def varying_columns(X: Array, names: Sequence[str], drop: bool) -> Array:
    """Refuse constant variables, or mark for keeping the pairs that have none."""
    constant = np.ptp(X, axis=0) == 0
    kept: Array = ~(constant | np.roll(constant, len(constant) // 2))
    if constant.any():
        which = checks.listing(np.asarray(names)[constant])
        if not (drop and kept.any()):
            raise InputError(
                f"{which} is constant, so it has no correlations. Drop such variables and their "
                "twins by drop_constant=True (--drop-constant), if others remain."
            )
        warn(f"Dropped {(~kept).sum() // 2} of {len(kept) // 2} pairs for being constant: {which}.")
    return kept


def covariance(X: Array, ddof: int, ranks: str | None) -> Array:
    """Return the covariance of the columns, or the normal correlation that their ranks imply."""
    if ranks is None:
        with np.errstate(over="ignore", invalid="ignore"):
            centred = X - X.mean(axis=0)
            centred[:, np.ptp(X, axis=0) == 0] = 0  # The mean of a constant has rounding error.
            return np.asarray(centred.T @ centred / (len(X) - ddof))
    from scipy.stats import rankdata

    if ranks == "spearman":
        R = 2 * np.sin(np.pi / 6 * _normalised(covariance(rankdata(X, axis=0), 0, None)))
    else:
        signs = (np.sign(X[i + 1 :] - X[i]) for i in range(len(X) - 1))
        R = np.sin(np.pi / 2 * _normalised(sum((s.T @ s for s in signs), np.zeros((1, 1)))))
    np.fill_diagonal(R, 1.0)
    return np.asarray(R)


def _normalised(products: Array) -> Array:
    # A subsample can hold a constant column, which is then correlated with nothing.
    root = np.sqrt(np.where(products.diagonal() > 0, products.diagonal(), 1.0))
    return np.asarray(products / np.outer(root, root))
