"""Whether the data suit a test that rests on the Gaussian likelihood."""

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.data.paired import PairedData, as_data, refuse_gaps, sample_size
from pdrcon.errors import InputError, warn
from pdrcon.selection.resampling import samples_of

_HARMLESS_KURTOSIS, _STANDARD_ERRORS = 0.5, 5


def gaussian_sample_size(data: PairedData, purpose: str) -> int:
    """Return n for a test that rests on the Gaussian likelihood."""
    if (data := as_data(data)).ranks:
        warn(
            f"{purpose} assumes a sample covariance. On rank correlations it is only a rough guide."
        )
    elif data.samples is not None and _has_heavy_tails(data.samples):
        warn(
            f"{purpose} assumes normal data, but these have heavy tails or outliers, so its "
            "p-values are too small. Transform the variables, or use swap_test, "
            'edge_differences, or wald_table with errors="robust" (--errors).'
        )
    return sample_size(data.n, purpose)


def _has_heavy_tails(X: Array) -> bool:
    """Say whether the mean kurtosis is well above a normal one, and beyond chance."""
    squares = ((X - np.nanmean(X, axis=0)) / np.nanstd(X, axis=0)) ** 2
    excess = float(np.nanmean(squares**2)) - 3
    return excess > max(_HARMLESS_KURTOSIS, _STANDARD_ERRORS * (24 / X.size) ** 0.5)


def centred_subjects(data: PairedData, purpose: str) -> Array:
    """Return the centred samples, for a method that takes its variances from the subjects."""
    X = samples_of(data, purpose)
    if data.ranks:
        raise InputError(f"{purpose} works on covariances, not ranks. Leave out ranks= (--ranks).")
    refuse_gaps(data, purpose, "likelihood_ratio_test, or ")
    # Residuals are smaller than errors, by the degrees of freedom that the covariates took.
    return np.asarray((X - X.mean(axis=0)) * np.sqrt(len(X) / sample_size(data.n, purpose)))
