"""Standard errors of the MLE, and tests of the differences between twins."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from pdrcon.base import checks
from pdrcon.base.arrays import Array, Table
from pdrcon.data.paired import PairedData, as_data, refuse_gaps, sample_size
from pdrcon.errors import InputError
from pdrcon.inference.adjust import holm
from pdrcon.inference.assumptions import centred_subjects, gaussian_sample_size
from pdrcon.inference.sandwich import sandwich
from pdrcon.likelihood import mle
from pdrcon.model import linalg
from pdrcon.model.graph import (
    ABSENT,
    TIED,
    PairedGraph,
    differences,
    parameter_entries,
    symmetry_of,
)
from pdrcon.model.twins import side_of
from pdrcon.resources import check_memory


def wald_table(
    graph: PairedGraph, data: PairedData, *, level: float = 0.95, errors: str = "model"
) -> Table:
    """Estimate a graph's parameters, with errors from the Fisher information.

    The errors are asymptotic, and take the graph as given. If the same data chose it, the
    intervals are too short and the p-values too small.

    Parameters
    ----------
    graph : PairedGraph
    data : PairedData
        The data, with their sample size.
    level : float
        The coverage of the intervals.
    errors : {"model", "robust"}
        "robust" gives sandwich errors (HC3), from the subjects' own scores. They hold for heavy
        tails too, and need the samples.

    Returns
    -------
    DataFrame
        A row for each free parameter; tied twins share one. It has the ``source``, ``target``,
        ``side`` and ``symmetry`` of `PairedGraph.edges`, then ``estimate``, ``std_error``,
        ``lower``, ``upper`` and ``p_value``. Where the entry is not tied to its twin,
        ``difference`` is the entry less its twin, with ``difference_std_error``,
        ``difference_p_value``, and ``difference_p_adjusted`` by Holm's method over all such pairs.

    Examples
    --------
    >>> data = PairedData.from_covariance([[1.0, 0.0], [0.0, 0.5]], n=200)
    >>> wald_table(PairedGraph([[1, 0], [0, 1]]), data).std_error.round(3).tolist()
    [0.1, 0.2]
    """
    import pandas as pd
    from scipy.special import ndtr, ndtri

    robust = checks.choice("errors", errors, ("model", "robust")) == "robust"
    refuse_gaps(as_data(data), "wald_table", "likelihood_ratio_test, or ")
    X = centred_subjects(data, 'errors="robust"') if robust else None
    n = (
        sample_size(data.n, "A Wald table")
        if robust
        else gaussian_sample_size(data, "A Wald table")
    )
    width = ndtri((1 + checks.fraction("level", level)) / 2)
    fit = mle(graph, data)
    T, graph = fit.precision, fit.graph
    q = graph.p // 2
    names = np.array(fit.names, dtype=object)
    rows, columns, starts = parameter_entries(graph.matrix != ABSENT, graph.matrix == TIED)
    check_memory(
        f"A table of {len(starts):,} parameters", 32.0 * len(rows) ** 2, "Use a sparser graph."
    )
    variance = _inverse(n / 2 * linalg.log_det_hessian(fit.covariance, rows, columns, starts))
    if X is not None:
        variance = sandwich(X, graph, variance)
    i, j, own = rows[starts], columns[starts], np.arange(len(starts))
    error = np.sqrt(variance.diagonal())

    # An absent twin is a known zero. It gets the extra, last position, which has no variance.
    position = np.full(T.shape, len(own))
    position[i, j] = position[j, i] = own
    mate = position[i - q, j - q]
    tested = differences(graph)[i, j]
    variance = np.pad(variance, (0, 1))
    difference = np.where(tested, T[i, j] - T[i - q, j - q], np.nan)
    spread = np.sqrt(
        np.where(tested, error**2 + variance[mate, mate] - 2 * variance[own, mate], np.nan)
    )
    p_difference = 2 * ndtr(-np.abs(difference) / spread)
    adjusted = np.full(len(own) + 1, np.nan)
    first = np.flatnonzero(tested & (own < mate))
    adjusted[first] = adjusted[mate[first]] = holm(p_difference[first])

    return pd.DataFrame(
        {
            "source": names[i],
            "target": names[j],
            "side": side_of(i, j, graph.p),
            "symmetry": symmetry_of(graph, i, j),
            "estimate": T[i, j],
            "std_error": error,
            "lower": T[i, j] - width * error,
            "upper": T[i, j] + width * error,
            "p_value": 2 * ndtr(-np.abs(T[i, j]) / error),
            "difference": difference,
            "difference_std_error": spread,
            "difference_p_value": p_difference,
            "difference_p_adjusted": adjusted[:-1],
        }
    )


def _inverse(information: Array) -> Array:
    try:
        return np.asarray(cho_solve(cho_factor(information), np.eye(len(information))))
    except np.linalg.LinAlgError:
        raise InputError(
            "The Fisher information is singular to working precision, as the MLE only just "
            "exists. Use a sparser graph, or remove nearly collinear variables."
        ) from None
