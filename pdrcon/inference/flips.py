"""The p-value of a submodel from the subjects' efficient scores, with their signs flipped.

The score statistic is the squared length of their sum. Flipping signs at random gives its null
distribution whatever the tails, and three moments of that are known exactly, so nothing is drawn.
"""

import math

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import chdtrc

from pdrcon.base.arrays import Array
from pdrcon.base.errors import NoSolutionError
from pdrcon.base.interrupts import checkpoint
from pdrcon.base.lazy import changed
from pdrcon.data.paired import PairedData, data_sides, side_of_subjects, with_samples
from pdrcon.fitting.engine import residuals_at
from pdrcon.fitting.fit import Fit
from pdrcon.fitting.mle import graph_mle
from pdrcon.inference.bartlett import mean_ratio
from pdrcon.inference.information import complete_information
from pdrcon.inference.scores import Untied
from pdrcon.model.graph import PairedGraph
from pdrcon.model.spec import PDRCONSpec, has_gains

# A chi-squared variable with more degrees of freedom is as good as normal.
_MOST_DEGREES = 1e6


def flipped_p_value(null: Fit, model: PairedGraph, data: PairedData) -> float:
    """Test `null.graph` against `model`. It is NaN if simulated data seldom have an MLE."""
    untied = Untied.of(model, data)
    efficient = _efficient(null, null.precision, null.covariance, model, untied, data)
    rows, F = residuals_at(null, data).rows, null.loadings.to_numpy()
    E = untied.scores(data, rows, null.covariance, F) @ efficient
    statistic = np.square(E.sum(axis=0)).sum() / _inflation(null, model, untied, data, efficient)
    return _tail(E, float(statistic))


def _efficient(
    null: Fit, T: Array, W: Array, model: PairedGraph, untied: Untied, data: PairedData
) -> Array:
    """Return what whitens the entries' scores at T, and takes the submodel's part off them."""
    H = complete_information(W, data_sides(data), *untied, untied.starts)
    small, large = (untied.slopes(graph, T, has_gains(null.spec)) for graph in (null.graph, model))
    small, large = (
        solve_triangular(np.linalg.cholesky(B.T @ H @ B), B.T, lower=True).T for B in (small, large)
    )
    return np.asarray(large - small @ (small.T @ H @ large))


def _inflation(
    null: Fit, model: PairedGraph, untied: Untied, data: PairedData, at_the_truth: Array
) -> float:
    """Simulate the mean of the statistic over that of its flips, on normal subjects.

    Fitting the submodel correlates the scores. At the true parameters they are not correlated, so
    the same sum there takes most of the noise out of the simulation.
    """
    assert data.samples is not None
    rng, root, sides = (
        np.random.default_rng(0),
        np.linalg.cholesky(null.covariance),
        data_sides(data),
    )
    normal, no_factors = PDRCONSpec(ties=null.spec.ties), np.empty((data.p, 0))
    is_own = (side_of_subjects(data)[:, None] == sides.side) | (not sides.independent)

    def draw(_: int) -> tuple[float, float]:
        checkpoint()
        X = rng.standard_normal(is_own.shape) @ root.T
        drawn = with_samples(data, np.where(is_own, X, np.nan))
        assert drawn.samples is not None
        try:
            fit = graph_mle(null.graph, normal, drawn, null.precision)
        except NoSolutionError:
            return math.nan, math.nan
        centred = np.nan_to_num(drawn.samples - np.nanmean(drawn.samples, axis=0))
        E = untied.scores(drawn, centred, fit.covariance, no_factors)
        E = E @ _efficient(null, fit.precision, fit.covariance, model, untied, drawn)
        known = changed(drawn, covariates=(), ddof=0)
        exact = untied.scores(known, X * is_own, null.covariance, no_factors) @ at_the_truth
        noise = np.square(exact.sum(axis=0)).sum() - np.square(exact).sum()
        return float(np.square(E.sum(axis=0)).sum() - noise), float(np.square(E).sum())

    # A ratio under 1 is more often the simulation's error than a reason for a laxer test.
    return float(np.maximum(mean_ratio(draw, model.n_parameters - null.graph.n_parameters), 1.0))


def _tail(E: Array, statistic: float) -> float:
    """Return the chance that flipped rows of E have a sum of this squared length, or more."""
    E = E / (unit := np.linalg.norm(E) or 1.0)
    if len(E) < E.shape[1]:  # The same products of rows, from fewer columns.
        E = np.asarray(np.linalg.qr(E.T, mode="r")).T
    own, C = np.square(E).sum(axis=1), E.T @ E
    variance = 2 * (np.square(C).sum() - own @ own)
    third = 8 * (np.vdot(C @ C, C) - 3 * own @ (E @ C * E).sum(axis=1) + 2 * (own**3).sum())
    if not variance > 0:
        return 1.0
    degrees = min(8 * variance**3 / third**2, _MOST_DEGREES) if third > 0 else _MOST_DEGREES
    excess = (statistic / unit**2 - own.sum()) * math.sqrt(2 * degrees / variance)
    return float(chdtrc(degrees, np.maximum(degrees + excess, 0.0)))
