"""The information that the data hold on a graph's parameters."""

from itertools import pairwise

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.base.sides import Sides
from pdrcon.data.paired import PairedData, data_sides
from pdrcon.fitting import em
from pdrcon.fitting.fit import Fit
from pdrcon.likelihood.likelihood import Likelihood
from pdrcon.model import linalg

# A step on the scale of partial correlations, and the accuracy of the E step after it.
_NUDGE, _ACCURACY = 1e-5, 1e-10


def complete_information(
    W: Array, sides: Sides, rows: Array, columns: Array, starts: Array
) -> Array:
    """Return the Hessian of the mean deviance of complete normal data, at the covariance W."""
    weights = np.ones(sides.p) if sides.weights is None else sides.weights
    return linalg.log_det_hessian(
        W * linalg.geometric_means(np.sqrt(weights)), rows, columns, starts
    )


def information(fit: Fit, data: PairedData, rows: Array, columns: Array, starts: Array) -> Array:
    """Return the Hessian of the mean deviance, in the parameters of a list of entries.

    By Fisher's identity the gradient is ``S - inv(T)``, for the S that the E step expects. So
    what the weights, the df and the loadings take away is the derivative of that S.
    """
    weights = np.ones(data.p) if (own := data_sides(data).weights) is None else own
    hessian = complete_information(fit.covariance, data_sides(data), rows, columns, starts)
    if not (likelihood := Likelihood.of(fit.spec, data).without_gains).stages:
        return hessian
    T, counts = fit.precision, (2.0 - (rows == columns)) * weights[rows]
    here, scales = em.settle(likelihood, T), linalg.geometric_means(T.diagonal())
    for k, (first, end) in enumerate(pairwise([*starts, len(rows)])):
        i, j = rows[first:end], columns[first:end]
        nudged, step = T.copy(), _NUDGE * scales[i, j].min()
        nudged[i, j] = nudged[j, i] = T[i, j] + step
        moved = em.settle(likelihood, nudged, _ACCURACY, here).covariance - here.covariance
        hessian[k] += np.add.reduceat(counts * moved[rows, columns], starts) / step
    return linalg.symmetric_part(hessian)
