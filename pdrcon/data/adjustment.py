"""Taking covariates, or the past of a time series, out of the samples by least squares."""

from collections.abc import Sequence
from itertools import compress

import numpy as np
from scipy.linalg import qr

from pdrcon.base import checks
from pdrcon.base.arrays import Array, constant
from pdrcon.base.design import COLLINEAR, Design
from pdrcon.base.errors import InputError, OptionError
from pdrcon.base.sides import Sides
from pdrcon.base.text import as_flags

EXPLAINED = 1e-12
"""What is left of a variable that is explained wholly, as a share of its variance."""
# Enough to decide between subjects who are alike but for rounding.
_PREFERENCE = 1e-4

_ROWS_PER_COEFFICIENT = 3


def residuals(X: Array, design: Design) -> Array:
    """Return what the covariates leave of X."""
    rest, centred = (
        X - own.means(own.regress_observed(X)) for own in (design, Design.intercept(len(X)))
    )
    explained = np.nansum(rest**2, axis=0) <= EXPLAINED * np.nansum(centred**2, axis=0)
    return np.where(explained | constant(X), 0 * rest, rest)


def uncorrelated_residuals(rest: Array, design: Design) -> Array:
    """Turn residuals into as many uncorrelated rows as they have degrees of freedom.

    These are Theil's (1965) BLUS residuals, first for the groups and then for the columns. One
    subject is given up for each coefficient, the earliest where there is a choice, and every other
    stays as near to its own residual as it can.
    """
    rest, Z = (_less_one_per_group(own, design) for own in (rest, design.centred_columns))
    basis, values, _ = np.linalg.svd(Z, full_matrices=False)
    if not (rank := int((values > COLLINEAR * np.sqrt(len(Z))).sum())):
        return rest
    basis, preference = basis[:, :rank], 1 - _PREFERENCE * np.linspace(0, 1, len(Z))
    pivots = qr(basis.T * preference, mode="r", pivoting=True)[1]
    given_up, kept = pivots[:rank], np.sort(pivots[rank:])
    left, values, right = np.linalg.svd(basis[given_up])
    spread = right.T / (1 + values) @ left.T
    return np.asarray(rest[kept] - basis[kept] @ (spread @ rest[given_up]))


def _less_one_per_group(centred: Array, design: Design) -> Array:
    _, first, own, sizes = np.unique(
        design.groups, return_index=True, return_inverse=True, return_counts=True
    )
    shared = centred[first] / (1 + np.sqrt(sizes))[:, None]
    return np.asarray(np.delete(centred - shared[own], first, axis=0))


def check_unexplained(rest: Array, names: Sequence[str], sides: Sides, by: str) -> None:
    """Refuse variables of which the covariates or the lags leave nothing."""
    if (explained := constant(rest)).any():
        both = sides.shared(explained, np.any)
        remedy = {"exclude": list(compress(names, both))}
        raise OptionError(
            f"The {by} explain {checks.listing(compress(names, explained))} wholly, so "
            f"nothing is left to model. Use fewer {by}, or exclude= ({as_flags(remedy)}).",
            remedy,
        )


def innovations(X: Array, sides: Sides, lags: int) -> Array:
    """Regress each variable on the last rows of itself and its twins. The first rows are lost."""
    n = len(X)
    if n < (least := lags + _ROWS_PER_COEFFICIENT * (sides.count * lags + 1)):
        raise InputError(
            f"lags={lags} (--lags) needs at least {least} rows, but there are {n}. Give fewer lags."
        )
    rest = np.empty((n - lags, sides.p))
    for stem in range(sides.n_stems):
        own = sides.variables([stem])
        twins = X[:, own] - X[:, own].mean(axis=0)
        twins_in_own_unit = twins / max(twins.std(), np.finfo(float).tiny)
        earlier = [twins_in_own_unit[lags - k : n - k] for k in range(1, lags + 1)]
        past, present = np.column_stack((np.ones(n - lags), *earlier)), twins[lags:]
        rest[:, own] = present - past @ np.linalg.lstsq(past, present, rcond=COLLINEAR)[0]
    return np.where(rest.var(axis=0) <= EXPLAINED * X.var(axis=0), 0.0, rest)
