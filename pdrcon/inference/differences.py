"""Which edges differ from their twins: a contrast of each, with false-discovery control."""

import numpy as np

from pdrcon.base import checks
from pdrcon.base.arrays import Array, Table
from pdrcon.base.errors import InputError
from pdrcon.base.resources import blas_threads_for, check_memory
from pdrcon.base.sides import Sides
from pdrcon.data.paired import PairedData, as_data, data_sides
from pdrcon.fitting.engine import residuals_at
from pdrcon.fitting.mle import mle
from pdrcon.inference.information import check_data, likelihood_in, spec_for_test
from pdrcon.model.graph import PairedGraph, provenance_of, unequal_places
from pdrcon.model.spec import PDRCONSpec, has_gains
from pdrcon.search.contrast import Ending, benjamini_hochberg
from pdrcon.search.defaults import for_real_data
from pdrcon.search.differences import contrast_columns
from pdrcon.search.searches import Wanted, searched

_BYTES_PER_ROW = 300


def edge_differences(
    data: PairedData,
    *,
    graph: PairedGraph | None = None,
    level: float = 0.95,
    progress: bool = False,
    spec: PDRCONSpec | None = None,
) -> Table:
    """Test, for every edge, whether it differs from its twin.

    Both are estimated given the neighbours that either end has on either side, as in
    `LearnedGraph.differences`, and the error is that of the jackknife. p may exceed n, but there is
    then little power: finding nothing is no evidence that the sides are alike.

    Parameters
    ----------
    data : PairedData
        The data, of two sides. A covariance matrix gets the errors of normal data.
    graph : PairedGraph, optional
        The graph that gives the neighbours. By default that of `learn`.
    level : float
        The coverage of each interval.
    progress : bool
        Whether to show the progress of `learn` on stderr.
    spec : PDRCONSpec, optional
        Gives the ties, the loss and the factors. What is not stated is as the graph was found, or
        else as in `learn`.

    Returns
    -------
    DataFrame
        A row for each twin pair of possible edges, most significant first: ``source``, ``target``,
        ``twin_source``, ``twin_target``, the ``estimate`` and ``twin_estimate``, their
        ``difference``, its ``std_error``, ``lower``, ``upper``, ``z`` and ``p_value``. The rows
        whose ``p_adjusted`` (Benjamini and Hochberg) is at most 0.1 have a false discovery rate of
        about 0.1. The estimates are partial correlations, and stand as ``value`` and ``twin_value``
        too. Under ``ties="precision"`` they are entries of the precision matrix, and ``unit`` is
        what a difference is divided by to be on the scale of partial correlations.

    Examples
    --------
    >>> table = pdrcon.edge_differences(pdrcon.simulate(10, 2000, symmetry=1, degree=2).data)
    >>> len(table), bool(table.p_adjusted.min() > 0.1)
    (20, True)
    """
    import pandas as pd

    sides, level = data_sides(data := as_data(data)), checks.fraction("level", level)
    if sides.count != 2:
        raise InputError(f"edge_differences is for two sides, not {sides}. Use learn with swaps.")
    check_data(data, "edge_differences")
    remedy = "Use learn with swaps, or keep fewer pairs with top= (--top)."
    check_memory(f"A table for {data.p:,} variables", _BYTES_PER_ROW * data.p**2 / 4, remedy)
    ending, places = _ending(data, graph, spec, progress), twin_places(sides, vertices=False)
    with blas_threads_for(data.p):
        contrasts = ending.contrast().at(places)
    if ending.residuals is not None:
        # The t weights follow a difference, and so widen its error, only where the graph has it.
        is_free = np.isin(sides.orbits(*places), sides.orbits(*unequal_places(ending.graph)))
        shares = np.where(is_free, 1.0, ending.residuals.slope(data))
        contrasts = contrasts._replace(errors=contrasts.errors * shares)
    columns = contrast_columns(data.names, sides, places, contrasts, level) | {
        "difference": contrasts.differences,
        "std_error": contrasts.errors,
        "z": contrasts.z,
        "p_value": contrasts.p_values,
        "p_adjusted": benjamini_hochberg(contrasts.p_values),
    }
    if ending.has_gains:
        columns["value"], columns["twin_value"] = contrasts.estimates
    else:
        columns["unit"] = np.sqrt(sides.shared(ending.precision.diagonal()))[places].prod(axis=0)
    order = np.argsort(contrasts.p_values, kind="stable")
    return pd.DataFrame(columns).iloc[order].reset_index(drop=True)


def twin_places(sides: Sides, vertices: bool) -> Array:
    """Return a row and a column for each entry that has twins, and may be other than zero."""
    first, second = np.triu_indices(sides.n_stems, 0 if vertices else 1)
    first, second = first[first < sides.width], second[first < sides.width]
    inside = np.array([first, sides.variable(second, np.array(0))])
    if sides.independent:
        return inside
    # Of two sides, the entry that joins two twins is its own twin.
    first, second = np.triu_indices(sides.width, 1 if sides.count == 2 else 0)
    return np.hstack((inside, [first, second + sides.width]))


def _ending(
    data: PairedData, graph: PairedGraph | None, spec: PDRCONSpec | None, progress: bool
) -> Ending:
    if graph is None or not provenance_of(graph):
        spec = likelihood_in(spec, "edge_differences")
        if graph is None:
            return searched(spec, data, Wanted(progress=progress)).ending
        spec = for_real_data(spec, data)
    fit = mle(graph, data, spec=spec_for_test(graph, spec, "edge_differences"))
    residuals = None if data.samples is None else residuals_at(fit, data)
    return Ending(data, fit.graph, fit.precision, residuals, has_gains(fit.spec))
