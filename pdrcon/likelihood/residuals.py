"""What each subject shows of the network, once all else in the likelihood is taken out."""

from typing import NamedTuple

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.data.paired import PairedData, data_sides, design_of, has_missing, subject_groups
from pdrcon.likelihood import factors
from pdrcon.likelihood.missing import Absences


class Residuals(NamedTuple):
    """The subjects less their means and factors, completed, times the roots of their weights."""

    rows: Array
    """They are zero outside an independent group's own variables."""
    leverages: Array
    """Each subject's share in what was taken out."""
    uncertainty: Array | None = None
    """What the sums of products lack, as missing values and factors are only estimated."""
    df: float | None = None

    def slope(self, data: PairedData) -> float:
        """Return how far the weighted covariance follows the true one.

        It is under 1 for the t distribution, as a subject's weight falls when its distance grows.
        """
        sides = data_sides(data)
        p = sides.width if sides.independent else data.p
        return 1.0 if self.df is None else (self.df + p) / (self.df + p + 2)


def residuals_of(
    data: PairedData,
    coefficients: Array,
    T: Array,
    F: Array,
    weights: Array | None = None,
    df: float | None = None,
) -> Residuals:
    """Return the residuals at given means, precision T, loadings F and t weights."""
    assert data.samples is not None
    (n, p), design = data.samples.shape, design_of(data)
    centred, K = data.samples - design.means(coefficients), factors.marginal_precision(T, F)
    weights = np.ones(n) if weights is None else weights
    rows, leverages, uncertainty = np.zeros((n, p)), np.empty(n), np.zeros((p, p))
    for who, block in subject_groups(data):
        own = Absences(np.isnan(centred[who, block])).complete(centred[who, block], K[block, block])
        rows[who, block] = own.rows * np.sqrt(weights[who])[:, None]
        uncertainty[block, block] = len(own.rows) * own.uncertainty
        leverages[who] = design[who].leverages(weights[who])
    if F.size:
        of_scores = np.linalg.inv(np.eye(F.shape[1]) + F.T @ T @ F)
        kept = np.eye(p) - F @ of_scores @ F.T @ T
        rows, uncertainty = rows @ kept.T, kept @ uncertainty @ kept.T + n * F @ of_scores @ F.T
    return Residuals(rows, leverages, uncertainty if F.size or has_missing(data) else None, df)
