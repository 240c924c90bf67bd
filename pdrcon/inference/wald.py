"""Standard errors of the MLE, and tests of the differences between twins."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtr, stdtrit

from pdrcon.base import checks
from pdrcon.base.arrays import Array, Table
from pdrcon.base.errors import InputError, NoSolutionError
from pdrcon.base.lazy import keys_of
from pdrcon.data.paired import PairedData, as_data, data_sides, refuse_missing, side_size
from pdrcon.data.resampling import samples_of
from pdrcon.fitting.engine import residuals_at
from pdrcon.fitting.fit import Fit
from pdrcon.inference.information import (
    Untied,
    check_data,
    complete_information,
    identified_mle,
    information,
    leverages,
    spec_for_test,
)
from pdrcon.model import linalg
from pdrcon.model.graph import (
    ABSENT,
    PairedGraph,
    entries_of,
    is_chosen,
    labels_at,
    relabelled,
    side_of,
    sides_of,
    symmetry_of,
)
from pdrcon.model.spec import PDRCONSpec, factors_of, has_gains
from pdrcon.solvers.existence import subjects

_PURPOSE = "A Wald table"
_OF_DIFFERENCES = (
    "difference",
    "difference_std_error",
    "difference_p_value",
    "difference_p_adjusted",
)

_AS_GOOD_AS_NORMAL = 1e15


class Errors(NamedTuple):
    """The variance of some parameters, and how each one's ratio to its error is distributed."""

    variance: Array
    degrees: Array
    shortfall: Array
    """By this factor the error is too small, in a sample of this size."""


def wald_table(
    graph: PairedGraph,
    data: PairedData,
    *,
    level: float = 0.95,
    errors: str | None = None,
    spec: PDRCONSpec | None = None,
) -> Table:
    """Estimate a graph's parameters, with their errors, and test each against its twin.

    If the same data chose the graph, only ``difference_p_adjusted`` allows for that choice. The
    other figures are then for each row alone, and are too favourable.

    Parameters
    ----------
    graph : PairedGraph
    data : PairedData
        The data, with their sample size.
    level : float
        The coverage of the intervals.
    errors : {"robust", "model"}, optional
        "robust" gives sandwich errors (HC3) from the subjects' own scores, which need no normal
        data, and is the default for samples. "model" gives the asymptotic errors of the Fisher
        information. A covariance matrix gets those, with tests that allow for its sample size.
    spec : PDRCONSpec, optional
        Gives the likelihood, as in `mle`. The errors allow for the estimated weights and loadings.
        Under ``ties="partial_correlation"`` an edge's parameter is its partial correlation, and
        the vertices are not compared.

    Returns
    -------
    DataFrame
        A row for each free parameter; tied twins share one. It has the ``source``, ``target``,
        ``side`` and ``symmetry`` of `PairedGraph.edges`, then ``estimate``, ``std_error``,
        ``lower``, ``upper`` and ``p_value``. With two sides, where an entry is not tied to its
        twin, ``difference`` is the entry less its twin, with ``difference_std_error``,
        ``difference_p_value``, and ``difference_p_adjusted`` by Holm's method. That is over all
        such pairs, or over all possible pairs if data chose the graph. An absent twin is
        estimated for this, and is not taken as zero.

    Examples
    --------
    >>> data = pdrcon.PairedData.from_covariance([[1.0, 0.0], [0.0, 0.5]], n=200)
    >>> pdrcon.wald_table(pdrcon.PairedGraph([[1, 0], [0, 1]]), data).std_error.round(3).tolist()
    [0.1, 0.2]
    """
    import pandas as pd

    if errors is not None and checks.choice("errors", errors, ("model", "robust")) == "robust":
        samples_of(data, 'errors="robust"')
    refuse_missing(data := as_data(data), "wald_table", "likelihood_ratio_test, or ")
    spec, level = spec_for_test(graph, spec, _PURPOSE), checks.fraction("level", level)
    check_data(data, _PURPOSE)
    fit = identified_mle(graph, data, spec, _PURPOSE)
    own, names = errors_of(fit, data, errors), np.array(fit.names, dtype=object)
    i, j = _first_entries(fit.graph)
    estimates, error = _values(fit)[i, j], np.sqrt(own.variance.diagonal())
    columns = {
        "source": names[i],
        "target": names[j],
        "side": side_of(i, j, fit.names, sides_of(fit.graph)),
        "symmetry": symmetry_of(fit.graph, i, j),
        "estimate": estimates,
        "std_error": error,
        "lower": estimates - widths(own, level),
        "upper": estimates + widths(own, level),
        "p_value": p_values(estimates / error, own.degrees, own.shortfall),
    }
    differences = np.full((len(_OF_DIFFERENCES), len(i)), np.nan)
    if sides_of(fit.graph).count == 2:
        if (wider := _with_absent_twins(fit.graph)) != fit.graph:
            fit = _wider_mle(wider, data, spec)
            own = errors_of(fit, data, errors)
        differences = _differences(fit, own, i, j, is_chosen(graph))
    return pd.DataFrame(columns | dict(zip(_OF_DIFFERENCES, differences, strict=True)))


def _first_entries(graph: PairedGraph) -> tuple[Array, Array]:
    rows, columns, starts = entries_of(graph)
    return rows[starts], columns[starts]


def _values(fit: Fit) -> Array:
    """Return the matrix whose entries are the parameters."""
    if not has_gains(fit.spec):
        return fit.precision
    return np.where(np.eye(fit.graph.p, dtype=bool), fit.precision, fit.partial_correlation)


def _with_absent_twins(graph: PairedGraph) -> PairedGraph:
    """Free each absent entry whose twin is present. A wrong zero would look like a finding."""
    rows, columns, starts = entries = entries_of(graph)
    other = sides_of(graph).exchange(0, 1)
    lone = labels_at(graph, other[rows], other[columns]) < 0
    labels = np.append(entries.labels, len(starts) + np.arange(lone.sum()))
    return relabelled(
        graph, np.append(rows, other[rows[lone]]), np.append(columns, other[columns[lone]]), labels
    )


def _wider_mle(graph: PairedGraph, data: PairedData, spec: PDRCONSpec) -> Fit:
    try:
        return identified_mle(graph, data, spec, _PURPOSE)
    except NoSolutionError:
        raise NoSolutionError(
            f"{_PURPOSE} estimates the absent twin of each edge too, and with those the MLE does "
            "not exist. Give a sparser graph, or use edge_differences."
        ) from None


def _differences(fit: Fit, errors: Errors, i: Array, j: Array, is_chosen: bool) -> Array:
    """Return the rows of `_OF_DIFFERENCES` for some entries, in a graph that has their twins."""
    sides, values, V = sides_of(fit.graph), _values(fit), errors.variance
    other = sides.exchange(0, 1)
    own, mate = labels_at(fit.graph, i, j), labels_at(fit.graph, other[i], other[j])
    tested = np.flatnonzero((mate != own) & ((i != j) | (not has_gains(fit.spec))))
    own, mate, figures = own[tested], mate[tested], np.full((len(_OF_DIFFERENCES), len(i)), np.nan)
    difference = (values[i, j] - values[other[i], other[j]])[tested]
    error = np.sqrt(V[own, own] + V[mate, mate] - 2 * V[own, mate])
    small = (np.minimum(x[own], x[mate]) for x in (errors.degrees, errors.shortfall))
    p = p_values(difference / error, *small)
    # Two classes that are each other's mates have one test between them.
    _, firsts, test = np.unique(keys_of(own, mate, len(V)), return_index=True, return_inverse=True)
    inside, across = sides.width * (sides.width - 1) // 2, not sides.independent
    possible = inside * (1 + across) + sides.width * (sides.unpaired + (not has_gains(fit.spec)))
    adjusted = _holm(p[firsts], max(possible * is_chosen, len(firsts)))
    figures[:, tested] = difference, error, p, adjusted[test]
    return figures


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


def _holm(p_values: Array, tests: int) -> Array:
    """Adjust by Holm's step-down method some p-values that are the least of so many tests."""
    order, adjusted = np.argsort(p_values), np.empty(len(p_values))
    adjusted[order] = np.maximum.accumulate(p_values[order] * (tests - np.arange(len(order))))
    return np.minimum(adjusted, 1.0)
