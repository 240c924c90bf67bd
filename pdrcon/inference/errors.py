"""The errors of a graph's MLE: from the Fisher information, or from the subjects themselves."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtr, stdtrit

from pdrcon.base.arrays import Array
from pdrcon.base.errors import InputError
from pdrcon.data.paired import PairedData, data_sides, side_size
from pdrcon.fitting.engine import residuals_at
from pdrcon.fitting.fit import Fit
from pdrcon.inference.information import complete_information, information
from pdrcon.inference.scores import Untied, leverages
from pdrcon.model import linalg
from pdrcon.model.graph import ABSENT, entries_of
from pdrcon.model.spec import factors_of, has_gains
from pdrcon.selection.interpolation import subjects

_AS_GOOD_AS_NORMAL = 1e15


class Errors(NamedTuple):
    """The variance of some parameters, and how each one's ratio to its error is distributed."""

    variance: Array
    degrees: Array
    shortfall: Array
    """By this factor the error is too small, in a sample of this size."""


def p_values(z: Array, degrees: Array, shortfall: Array) -> Array:
    """Return the two-sided p-values of some ratios to their errors."""
    return np.asarray(2 * stdtr(degrees, -np.abs(z) * shortfall))


def widths(errors: Errors, level: float) -> Array:
    """Return half the length of each parameter's interval."""
    quantiles = stdtrit(errors.degrees, (1 + level) / 2) / errors.shortfall
    return np.asarray(quantiles * np.sqrt(errors.variance.diagonal()))


def errors_of(fit: Fit, data: PairedData, kind: str | None) -> Errors:
    """Return the errors of one kind. Without a kind, those that hold their level on these data."""
    untied, ones = Untied.of(fit.graph, data), np.ones(fit.graph.n_parameters)
    slopes = untied.slopes(fit.graph, fit.precision, has_gains(fit.spec))
    # As in a regression, a variable and its neighbours use up as many degrees of freedom.
    rows, columns, starts = entries_of(fit.graph)
    used, n = (fit.graph.matrix != ABSENT).sum(axis=0), subjects(data) - factors_of(fit.spec)
    left = np.maximum(n - np.maximum.reduceat(np.maximum(used[rows], used[columns]), starts), 1.0)
    if kind != "model" and data.samples is not None:
        return Errors(_sandwich(fit, data, untied, slopes, left), left, ones)
    held = side_size(data, "A Wald table") / 2 * information(fit, data, *untied, untied.starts)
    variance = _inverse(slopes.T @ held @ slopes)
    if kind == "model":
        return Errors(variance, _AS_GOOD_AS_NORMAL * ones, ones)
    return Errors(variance, left, np.sqrt(left / n))


def _sandwich(fit: Fit, data: PairedData, untied: Untied, slopes: Array, left: Array) -> Array:
    """Sum the squares of the subjects' influences, as the HC3 errors of a regression do.

    An outlier draws the fit towards itself, and so hides its influence. So that is divided by one
    less its leverage. This overshoots by the share of the subjects that the fit uses up.
    """
    residuals, sides = residuals_at(fit, data), data_sides(data)
    n, groups = len(residuals.rows), sides.count if sides.independent else 1
    if fit.spec.factors:
        held = n * information(fit, data, *untied, untied.starts)
    else:
        held = n / groups * complete_information(fit.covariance, sides, *untied, untied.starts)
        if fit.df is not None:  # A subject's weight falls as its distance grows.
            products = untied.products(data, residuals.rows)
            held -= products.T @ products / (fit.df + data.p / groups)
    scores = untied.scores(data, residuals.rows, fit.covariance, fit.loadings.to_numpy())
    influences = scores @ slopes @ _inverse(slopes.T @ held @ slopes)
    influences *= np.sqrt(left / min(sides.sizes or [n])) / (1 - leverages(residuals, fit.graph))
    return np.asarray(influences.T @ influences)


def _inverse(matrix: Array) -> Array:
    if (inverted := linalg.dense_inverse(matrix)) is None:
        raise InputError(
            "The Fisher information is singular to working precision, as the MLE only just "
            "exists. Use a sparser graph, or remove nearly collinear variables."
        )
    return inverted[0]
