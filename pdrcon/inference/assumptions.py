"""Whether the data suit a test that rests on the Gaussian likelihood."""

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.base.errors import InputError, warn
from pdrcon.data.covariates import uncorrelated_residuals
from pdrcon.data.paired import PairedData, as_data, design_matrix, refuse_missing, sample_size
from pdrcon.selection.resampling import samples_of, standard_order

_HARMLESS_KURTOSIS, _STANDARD_ERRORS = 0.5, 5
_DIGITS = 9


def gaussian_sample_size(data: PairedData, purpose: str) -> int:
    """Return n for a test that rests on the Gaussian likelihood."""
    if (data := as_data(data)).ranks:
        warn(
            f"{purpose} assumes a sample covariance. On rank correlations it is only a rough guide."
        )
    elif has_heavy_tails(data):
        warn(
            f"{purpose} assumes normal data, but these have heavy tails or outliers, so its "
            "p-values are too small. Transform the variables, or use swap_test, "
            'or wald_table with errors="robust" (--errors).'
        )
    return sample_size(data.n, purpose)


def has_heavy_tails(data: PairedData) -> bool:
    """Say whether the mean kurtosis is well above a normal one, and beyond chance."""
    if (X := data.samples) is None:
        return False
    squares = ((X - np.nanmean(X, axis=0)) / np.nanstd(X, axis=0)) ** 2
    excess = float(np.nanmean(squares**2)) - 3
    return excess > max(_HARMLESS_KURTOSIS, _STANDARD_ERRORS * (24 / X.size) ** 0.5)


def independent_subjects(data: PairedData, purpose: str) -> Array:
    """Return centred rows that are uncorrelated, for a method that treats each as a subject."""
    X = samples_of(data, purpose)
    if data.ranks:
        raise InputError(f"{purpose} works on covariances, not ranks. Leave out ranks= (--ranks).")
    refuse_missing(data, purpose, "likelihood_ratio_test, or ")
    if not data.covariates:
        X = X[standard_order(data)]
    else:
        order = _order_by_sums(X)
        X = uncorrelated_residuals(X[order], design_matrix(data)[order])
    if len(X) < 2:
        raise InputError(f"The covariates leave too few subjects for {purpose}. Use fewer.")
    return np.asarray(X - X.mean(axis=0))


def _order_by_sums(X: Array) -> Array:
    """Order the subjects, most typical first, so that no exchange of sides changes the order."""
    left, right = np.hsplit(X, 2)
    sums = (left + right) / np.sqrt((left**2 + right**2).mean(axis=0))
    return np.lexsort(np.round([sums[:, 0], (sums**2).mean(axis=1)], _DIGITS))
