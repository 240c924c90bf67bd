"""The twin entries that a graph leaves unequal, and which of them the data support."""

from dataclasses import dataclass

import numpy as np

from pdrcon.base.arrays import Array, Table
from pdrcon.fitting.fit import Fit
from pdrcon.model.graph import ABSENT, PairedGraph
from pdrcon.selection.frequencies import Stability
from pdrcon.selection.graphs import states

LEVEL = 0.1
"""A difference is called supported up to this q-value."""
LEAST_SWAPS = 10
"""With fewer swaps no p-value is safely under that level."""


@dataclass(frozen=True, eq=False)
class Calibration:
    """The rows and columns of the unequal entries, with a statistic and a q-value for each."""

    places: Array
    statistics: Array
    q_values: Array
    swaps: int

    @classmethod
    def untested(cls, graph: PairedGraph) -> "Calibration":
        """List a graph's unequal entries, with no figures."""
        places = states.unequal(graph.matrix)
        unknown = np.full(places.shape[1], np.nan)
        return cls(places, unknown, unknown, 0)

    def q_matrix(self, p: int) -> Array:
        """Return the q-values in a symmetric matrix, at each entry and its twin, or else NaN."""
        matrix = np.full((p, p), np.nan)
        for i, j in (self.places, self.places - p // 2):
            matrix[i, j] = matrix[j, i] = self.q_values
        return matrix


def difference_table(calibration: Calibration, fit: Fit, stability: Stability | None) -> Table:
    """Lay out `LearnedGraph.differences`."""
    import pandas as pd

    (i, j), q, names = calibration.places, fit.graph.p // 2, np.array(fit.names, dtype=object)
    has_both = (fit.graph.matrix[i, j] != ABSENT) & (fit.graph.matrix[i - q, j - q] != ABSENT)
    values = fit.partial_correlation.copy()
    np.fill_diagonal(values, fit.precision.diagonal() ** -0.5)
    columns = {
        "source": names[i],
        "target": names[j],
        "twin_source": names[i - q],
        "twin_target": names[j - q],
        "kind": np.select([i == j, has_both], ["vertex", "structural"], "asymmetric"),
        "value": values[i, j],
        "twin_value": values[i - q, j - q],
        "statistic": calibration.statistics,
        "q_value": calibration.q_values,
    }
    if stability is not None:
        columns["frequency"] = stability.difference[i, j]
    order = np.lexsort((-calibration.statistics, calibration.q_values))
    return pd.DataFrame(columns).iloc[order].reset_index(drop=True)


def verdict(calibration: Calibration, is_independent: bool = True) -> str:
    """Say in a sentence or two what is known of the differences between the sides."""
    is_vertex = calibration.places[0] == calibration.places[1]
    if not len(is_vertex):
        return "No difference between the sides was found: the graph ties every entry to its twin."
    if calibration.swaps < LEAST_SWAPS:
        return (
            "Differences between the sides were not tested"
            f"{f' with enough swaps, which is {LEAST_SWAPS}' if calibration.swaps else ''}. "
            f"The graph leaves {_counted(is_vertex)} untied, but chance alone can do that."
        )
    passed = calibration.q_values <= LEVEL
    if not passed.any():
        return (
            "No difference between the sides is supported. The graph leaves "
            f"{_counted(is_vertex)} untied, but no more clearly than chance does."
        )
    if not is_independent:
        return (
            "The test of differences cannot be trusted, since the rows are not independent. "
            f"Taken at face value it passes {_counted(is_vertex[passed])}."
        )
    rest = "" if passed.all() else f" Another {(~passed).sum()} are untied, but may be chance."
    return (
        f"A difference between the sides is supported for {_counted(is_vertex[passed])}. "
        f"Up to about {LEVEL:.0%} of such findings are false.{rest}"
    )


def _counted(is_vertex: Array) -> str:
    counts = {"edge": int((~is_vertex).sum()), "variance": int(is_vertex.sum())}
    return " and ".join(f"{k} {what}{'s' * (k > 1)}" for what, k in counts.items() if k)
