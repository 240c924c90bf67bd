"""Whether the differences of a learned graph hold in other subjects."""

import numpy as np

from pdrcon.base import checks
from pdrcon.base.arrays import Array, Table
from pdrcon.base.errors import InputError, collecting_remarks, warn
from pdrcon.base.labels import only_names
from pdrcon.base.lazy import Listed, held, listed
from pdrcon.base.resources import blas_threads_for
from pdrcon.data.paired import PairedData, data_sides, with_variables
from pdrcon.fitting.fit import Fit
from pdrcon.model.graph import sides_of
from pdrcon.model.spec import PDRCONSpec, loss_of
from pdrcon.search.contrast import Contrasts, benjamini_hochberg
from pdrcon.search.defaults import refuse_doubts
from pdrcon.search.differences import contrast_columns
from pdrcon.search.searches import Wanted, searched

_ESTIMATES = ("estimate", "twin_estimate", "lower", "upper")


def confirmation(fit: Fit, findings: Table, gamma: float, data: PairedData) -> Table:
    """Lay out `LearnedGraph.confirm`, for some rows of a table of differences."""
    checks.instance("new_data", data, PairedData)
    refuse_doubts(data, "confirm")
    position = {name: k for k, name in enumerate(fit.names)}
    ends = ["source", "target", "twin_source", "twin_target"]
    table = findings[ends].reset_index(drop=True)
    kept = _shared_variables(fit, data)
    data = with_variables(data, only_names(fit.names, kept), sides_of(fit.graph).only(kept))
    # The positions among the variables that are kept, or -1.
    new = np.where(kept, np.cumsum(kept) - 1, -1)
    i, j, k, m = new[table.map(position.get).to_numpy(int).T]
    is_known = (i >= 0) & (j >= 0)
    figures = dict.fromkeys((*_ESTIMATES, "p_value", "q_value"), np.nan)
    table = table.assign(**figures, same_sign=np.nan).astype({"same_sign": "boolean"})
    if not is_known.any():
        return table

    places, twins = np.array([i, j])[:, is_known], np.array([k, m])[:, is_known]
    contrasts = _contrasts(fit, gamma, data, new, places, twins)
    columns = contrast_columns(data.names, data_sides(data), places, contrasts)
    for name in _ESTIMATES:
        table.loc[is_known, name] = columns[name]
    before = (findings.estimate - findings.twin_estimate).fillna(_as_stored(fit, findings))
    agrees = np.sign(before.to_numpy()[is_known]) == np.sign(contrasts.differences)
    p_values = np.where(agrees, contrasts.p_values / 2, 1 - contrasts.p_values / 2)
    table.loc[is_known, "p_value"] = p_values
    table.loc[is_known, "q_value"] = benjamini_hochberg(p_values)
    table.loc[is_known, "same_sign"] = agrees
    return table


def _as_stored(fit: Fit, findings: Table) -> Table:
    """Return the sign of each difference, for a stored result that holds no estimates."""
    apart = findings.value - findings.twin_value
    return apart if fit.spec.ties == "partial_correlation" else -apart


def _shared_variables(fit: Fit, data: PairedData) -> Array:
    """Mark the variables that the new data have too, with all their twins. Name the others."""
    sides, present = sides_of(fit.graph), set(data.names)
    if data.n_sides != sides.count:
        raise InputError(
            f"The graph has {sides.count} sides, but the new data have {data.n_sides}."
        )
    is_present = np.array([name in present for name in fit.names])
    kept = sides.shared(is_present, np.all)
    if not kept[: sides.width].any():
        raise InputError(
            f"The new data have none of the graph's pairs, such as {fit.names[0]!r} and its twin. "
            f"They have {checks.listing(data.names, 3)}. Name them alike, or give rename= "
            "(--rename)."
        )
    if not is_present.all():
        lacking = (name for name in fit.names if name not in present)
        warn(
            f"The new data lack {checks.listing(lacking)}. Differences there cannot be tested, and "
            "those beside them are estimated without them."
        )
    return kept


def _contrasts(
    fit: Fit, gamma: float, data: PairedData, new: Array, places: Array, twins: Array
) -> Contrasts:
    """Contrast given entries. A search of the new data adds its neighbours, weights and factors."""
    # The default loss is kept only where the new data allow it.
    loss = (
        None
        if loss_of(fit.spec).weighs_subjects and loss_of(fit.spec).df is None
        else fit.spec.loss
    )
    spec = PDRCONSpec(ties=fit.spec.ties, loss=loss, factors=None if fit.spec.factors else 0)
    with collecting_remarks(silent=True):
        ending = searched(spec, data, Wanted(gamma)).ending
    T = listed(held(fit, "precision"))
    rows, columns = new[np.array(T.ends)]
    is_kept = (rows >= 0) & (columns >= 0)
    before = Listed.of(data.p, rows[is_kept], columns[is_kept], T.values[is_kept])
    i, j = data_sides(data).members(*places)
    members = [((a == i.T) & (b == j.T)).argmax(axis=0) for a, b in (places, twins)]
    with blas_threads_for(data.p):
        return ending.contrast(before).at(places, np.array(members))
