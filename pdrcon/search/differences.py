"""The twin entries that a graph leaves unequal, and which of them the data support."""

from dataclasses import dataclass
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from pdrcon.base.arrays import Array, Table
from pdrcon.base.lazy import Listed, held
from pdrcon.base.sides import Sides
from pdrcon.data.names import names_of
from pdrcon.fitting.fit import Fit, correlations_of
from pdrcon.model.graph import PairedGraph, labels_at, sides_of, unequal_places
from pdrcon.search.contrast import Contrasts, Ending
from pdrcon.search.halves import Stability

LEVEL = 0.1
"""A difference is called supported up to this q-value."""
LEAST_SWAPS = 10
"""With fewer swaps no p-value is safely under that level."""
COVERAGE = 0.95


class Evidence(NamedTuple):
    """The unequal places of a graph, their squared contrasts, and the sums for each stem."""

    places: Array
    statistics: Array
    rewiring: Array

    def of_entries(self) -> tuple[Array, Array]:
        """Return whether each place is a vertex, and its statistic."""
        return self.places[0] == self.places[1], self.statistics

    def of_pairs(self) -> tuple[Array, Array]:
        """Return the same for the stems that have unequal edges."""
        rewired = self.rewiring[self.rewiring > 0]
        return np.zeros(len(rewired), dtype=bool), rewired


def evidence_of(ending: Ending) -> tuple[Evidence, Contrasts]:
    """Contrast the twins that a search has left unequal."""
    places = unequal_places(ending.graph)
    if ending.has_gains:  # Every variable has a spread of its own.
        places = places[:, places[0] != places[1]]
    contrasts = ending.contrast().at(places)
    statistics = contrasts.z**2
    return Evidence(
        places, statistics, rewiring(places, statistics, sides_of(ending.graph))
    ), contrasts


@dataclass(frozen=True, eq=False)
class Calibration:
    """The rows and columns of the unequal entries, with a statistic and a q-value for each."""

    places: Array
    statistics: Array
    q_values: Array
    swaps: int
    rivals: Array | None = None
    """Only in formats 9 to 11: a variable that might replace an end of each edge, or -1."""
    rewiring_q_values: Array | None = None
    """One for each pair of variables."""
    contrasts: Contrasts | None = None
    p_value: float | None = None
    """That of there being no difference at all."""

    @classmethod
    def untested(cls, graph: PairedGraph) -> "Calibration":
        """List a graph's unequal entries, with no figures."""
        places = unequal_places(graph)
        unknown = np.full(places.shape[1], np.nan)
        return cls(places, unknown, unknown, 0)

    def q_matrix(self, sides: Sides) -> Listed:
        """Return the q-values in a symmetric matrix, at each entry and its twins, or else NaN."""
        i, j = sides.members(*self.places)
        return Listed.of(sides.p, i, j, np.broadcast_to(self.q_values[:, None], i.shape), np.nan)


def rewiring(places: Array, statistics: Array, sides: Sides) -> Array:
    """Sum, for each stem, the statistics of the edges at any of its twins."""
    is_edge = places[0] != places[1]
    ends, own = sides.stem[places[:, is_edge].ravel()], np.tile(statistics[is_edge], 2)
    return np.bincount(ends, own, sides.n_stems).astype(float)


def contrast_columns(
    names: tuple[str, ...],
    sides: Sides,
    places: Array,
    contrasts: Contrasts,
    level: float = COVERAGE,
) -> dict[str, Any]:
    """Name the two entries of each contrast, and give their estimates and its interval."""
    i, j = (np.take_along_axis(x, contrasts.members.T, 1).T for x in sides.members(*places))
    labels, (lower, upper) = np.array(names, dtype=object), contrasts.interval(level)
    return {
        "source": labels[i[0]],
        "target": labels[j[0]],
        "twin_source": labels[i[1]],
        "twin_target": labels[j[1]],
        "estimate": contrasts.estimates[0],
        "twin_estimate": contrasts.estimates[1],
        "lower": lower,
        "upper": upper,
    }


def difference_table(calibration: Calibration, fit: Fit, stability: Stability | None) -> Table:
    """Lay out `LearnedGraph.differences`."""
    import pandas as pd

    sides = sides_of(fit.graph)
    i, j = sides.members(*calibration.places)
    values = np.where(i == j, held(fit, "precision")[i, i] ** -0.5, correlations_of(fit)[i, j])
    labels, every = labels_at(fit.graph, i, j), np.arange(len(i))
    contrasts = calibration.contrasts or _furthest_apart(values)
    columns = contrast_columns(fit.names, sides, calibration.places, contrasts) | {
        "q_value": calibration.q_values,
        "statistic": calibration.statistics,
        "kind": np.select(
            [i[:, 0] == j[:, 0], (labels >= 0).all(axis=1)], ["vertex", "structural"], "asymmetric"
        ),
        "value": values[every, contrasts.members[0]],
        "twin_value": values[every, contrasts.members[1]],
    }
    if calibration.rivals is not None:
        columns["rival"] = np.array([*fit.names, None], dtype=object)[calibration.rivals]
    if stability is not None:
        columns["frequency"] = held(stability, "difference")[i[:, 0], j[:, 0]]
    if sides.count > 2:
        columns |= _by_side(fit, values, labels, sides.are_across(*calibration.places))
    order = np.lexsort((-calibration.statistics, calibration.q_values))
    return pd.DataFrame(columns).iloc[order].reset_index(drop=True)


def _furthest_apart(values: Array) -> Contrasts:
    """Where nothing was estimated afresh, let the two extreme values stand for each orbit."""
    lowest, highest = values.argmin(axis=1), values.argmax(axis=1)
    members = np.sort([lowest, np.where(highest == lowest, 1, highest)], axis=0)
    unknown = np.full(members.shape, np.nan)
    return Contrasts(members, unknown, *unknown)


def _by_side(fit: Fit, values: Array, labels: Array, is_across: Array) -> dict[str, Any]:
    """Say which sides are equal to which, and give each side's value, but for edges across."""
    titles = names_of(fit.names, sides_of(fit.graph)).titles
    patterns = []
    for own in labels[:, : len(titles)].tolist():
        classes = {k: " = ".join(compress(titles, (x == k for x in own))) for k in own}
        patterns.append("; ".join(text + " = 0" * (k < 0) for k, text in classes.items()))
    columns: dict[str, Any] = {
        "sides": np.where(is_across, "across", np.array(patterns, dtype=object))
    }
    return columns | {
        f"value_{title}": np.where(is_across, np.nan, values[:, k])
        for k, title in enumerate(titles)
    }
