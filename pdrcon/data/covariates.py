"""Adjusting for covariates, by least squares."""

import re
from collections.abc import Sequence
from itertools import compress

import numpy as np
from scipy.linalg import orth, qr

from pdrcon.base import checks
from pdrcon.base.arrays import Array, Table
from pdrcon.base.text import as_flags
from pdrcon.data import columns, frames
from pdrcon.data.pairing import readings
from pdrcon.data.samples import constant
from pdrcon.errors import InputError, OptionError, warn

_FACTOR = re.compile(r"factor\((.+)\)")
# What is left of a variable that the covariates explain, as a share of its variance.
_ROUNDING = 1e-12
# Enough to decide between subjects who are alike but for rounding.
_PREFERENCE = 1e-4
COLLINEAR = 1e-10
"""The share of the largest singular value below which covariates are taken to repeat each other."""


def bare(names: Sequence[str]) -> list[str]:
    """Take ``factor(...)`` off the names that have it."""
    return [found[1] if (found := _FACTOR.fullmatch(name)) else name for name in names]


def factors(names: Sequence[str], present: Sequence[str]) -> list[str]:
    """Return the columns that are named as ``factor(...)``."""
    return columns.resolved(bare([name for name in names if _FACTOR.fullmatch(name)]), present)


def set_apart(table: Table, names: Sequence[str]) -> tuple[Table, Table]:
    """Split a table into its variables and its covariates, the `names` of which may be stems."""
    present = columns.names_of(table)
    table = table.set_axis(present, axis=1)
    own = table[columns.resolved(bare(names), present)]
    own = own.astype(dict.fromkeys(factors(names, present), "category"))
    rest = table.drop(columns=own.columns)
    if copies := [name for covariate in own for name in _copies(rest, own[covariate])]:
        warn(f"Left out, as the same on both sides as a covariate: {checks.listing(copies)}.")
    return rest.drop(columns=copies), own


def _copies(table: Table, covariate: Table) -> list[str]:
    """List the columns that are a covariate's own twin, or its two sides, and equal it."""
    names, values = [*table.columns, covariate.name], frames.as_numbers(covariate).to_numpy()

    def equal(column: int) -> bool:
        if column == table.shape[1]:
            return True
        own = frames.as_numbers(table.iloc[:, column]).to_numpy()
        both = ~(np.isnan(own) | np.isnan(values))
        return bool(both.any() and (own == values)[both].all())

    twins = (pair for pattern in readings(names, faint=True) for pair in pattern.pairs)
    found = {k for pair in twins if all(map(equal, pair)) for k in pair}
    return [names[k] for k in sorted(found - {table.shape[1]})]


def known_rows(covariates: Table, drop: bool) -> Array:
    """Mark the subjects who have every covariate. Refuse the others, unless they may be dropped."""
    absent = covariates.isna().to_numpy()
    if (empty := absent.all(axis=0)).any():
        names = checks.listing(covariates.columns[empty])
        raise InputError(f"The covariate {names} has no values. Fill it in, or do without it.")
    lacking = absent.any(axis=1)
    if lacking.any():
        names = checks.listing(covariates.columns[absent.any(axis=0)])
        count = f"{lacking.sum()} of {len(lacking)} subjects"
        if not drop or lacking.all():
            raise OptionError(
                f"The covariate {names} is missing for {count}, first on "
                f"{frames.row_name(covariates, lacking.argmax())}. Fill it in, or drop them by "
                "drop_incomplete=True (--drop-incomplete). The likelihood covers only the gaps in "
                "paired variables.",
                {"drop_incomplete": True},
            )
        warn(f"Dropped {count} for a gap in the covariate {names}.")
    return np.asarray(~lacking)


def design_of(covariates: Table) -> Array:
    """Return a standardised column for each numeric covariate, and for each level of the others."""
    import pandas as pd

    parts, text = [], frames.text_columns(covariates)
    for k in range(covariates.shape[1]):
        column = covariates.iloc[:, k]
        if column.dtype.kind == "M":
            raise InputError(f"The covariate {column.name!r} holds dates. Give it as a number.")
        if k in text or isinstance(column.dtype, pd.CategoricalDtype):
            parts.append(pd.get_dummies(frames.as_labels(column)).to_numpy(float))
        else:
            parts.append(frames.numeric(column.to_frame()).to_numpy())
            if np.isinf(parts[-1]).any():
                raise InputError(f"The covariate {column.name!r} has an infinity. Correct it.")
    design = np.hstack(parts)
    design = design[:, np.ptp(design, axis=0) > 0]
    return np.asarray((design - design.mean(axis=0)) / design.std(axis=0))


def with_intercept(design: Array | None, n: int) -> Array:
    """Put a column of ones first."""
    return np.ones((n, 1)) if design is None else np.column_stack((np.ones(n), design))


def regress(X: Array, Z: Array) -> tuple[Array, int]:
    """Return each column's coefficients on the rows in which it is observed, and the rank of Z."""
    absent = np.isnan(X)
    coefficients, _, rank, _ = np.linalg.lstsq(Z, np.where(absent, 0.0, X), rcond=COLLINEAR)
    for k in np.flatnonzero(absent.any(axis=0)):
        rows = ~absent[:, k]
        coefficients[:, k] = np.linalg.lstsq(Z[rows], X[rows, k], rcond=COLLINEAR)[0]
    return coefficients, int(rank)


def residuals(X: Array, design: Array) -> tuple[Array, int]:
    """Return what the covariates leave of X, and their rank beyond the intercept."""
    Z = with_intercept(design, len(X))
    coefficients, rank = regress(X, Z)
    rest = X - Z @ coefficients
    spread = np.nansum((X - regress(X, Z[:, :1])[0]) ** 2, axis=0)
    explained = (np.nansum(rest**2, axis=0) <= _ROUNDING * spread) | constant(X)
    return np.where(explained, 0 * rest, rest), rank - 1


def uncorrelated_residuals(rest: Array, Z: Array) -> Array:
    """Turn residuals into as many uncorrelated rows as they have degrees of freedom.

    These are Theil's (1965) BLUS residuals. One subject is given up for each column of Z, the
    earliest where there is a choice, and every other stays as near to its own residual as it can.
    """
    basis = orth(Z, COLLINEAR)
    rank = basis.shape[1]
    preference = 1 - _PREFERENCE * np.linspace(0, 1, len(Z))
    pivots = qr(basis.T * preference, mode="r", pivoting=True)[1]
    given_up, kept = pivots[:rank], np.sort(pivots[rank:])
    left, values, right = np.linalg.svd(basis[given_up])
    spread = right.T / (1 + values) @ left.T
    return np.asarray(rest[kept] - basis[kept] @ (spread @ rest[given_up]))


def check_unexplained(rest: Array, names: Sequence[str]) -> None:
    """Refuse variables of which the covariates leave nothing."""
    if (explained := constant(rest)).any():
        both = explained | np.roll(explained, len(names) // 2)
        remedy = {"exclude": list(compress(names, both))}
        raise OptionError(
            f"The covariates explain {checks.listing(compress(names, explained))} wholly, so "
            f"nothing is left to model. Use fewer covariates, or exclude= ({as_flags(remedy)}).",
            remedy,
        )
