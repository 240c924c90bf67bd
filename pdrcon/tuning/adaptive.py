"""Weights from a first fit, which spare what looks strong and press on the rest."""

import numpy as np

from pdrcon.base.arrays import Array, read_only
from pdrcon.data.covariance import correlations
from pdrcon.data.paired import PairedData, as_data, sample_size
from pdrcon.fitting.problem import solve
from pdrcon.model.linalg import geometric_means
from pdrcon.model.spec import PDRCONSpec, has_gains, spec_symmetry
from pdrcon.model.weights import Weights


def adaptive_spec(spec: PDRCONSpec, data: PairedData) -> PDRCONSpec:
    """Fit a spec, and return it with lasso and fusion weights taken from that fit.

    A weight is ``1 / (1 + sqrt(n) |r|)``, where r is the entry, or its mean difference from its
    twins, on the scale of partial correlations. So what the first fit drops or ties keeps the
    weight 1, and can come back. Weights that the spec has already are multiplied by these.

    Parameters
    ----------
    spec : PDRCONSpec
        Its lambdas give the first fit. Small ones, as cross-validation picks, suit best.
    data : PairedData
        The data, with their sample size.

    Returns
    -------
    PDRCONSpec
        Give it to `select`, since the best lambdas have changed.
    """
    n = sample_size(as_data(data).n, "Adaptive weighting")
    fit = solve(spec, data)
    spec, T = fit.spec, fit.sparse
    if has_gains(spec):
        T = correlations(T)
    scale, (first, second, _) = geometric_means(T.diagonal()), spec_symmetry(spec, len(T)).pairs
    gaps = 2 * np.abs(T.take(first) - T.take(second)) / (scale.take(first) + scale.take(second))
    ends = np.append(first, second)
    apart = np.bincount(ends, np.tile(gaps, 2), T.size) / np.maximum(
        np.bincount(ends, minlength=T.size), 1
    )
    apart = np.maximum(apart.reshape(T.shape), apart.reshape(T.shape).T)

    def weights(size: Array, given: Array | None) -> Weights:
        matrix = (1.0 if given is None else given) / (1 + np.sqrt(n) * np.abs(size))
        return Weights(read_only(matrix), fit.names)

    return spec.replace(
        lasso_weights=weights(T / scale, spec.lasso_weights),
        fusion_weights=weights(apart, spec.fusion_weights),
    )
