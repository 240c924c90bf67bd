"""Subjects drawn from a known model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import cholesky

from pdrcon.base import checks
from pdrcon.base.arrays import Array
from pdrcon.base.resources import check_memory
from pdrcon.base.text import Described, facts_of
from pdrcon.data.paired import PairedData, with_rows
from pdrcon.model.graph import PairedGraph, sides_of

_COPIES = 5


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(Described):
    """Simulated data, and the truth behind them.

    Attributes
    ----------
    data : PairedData
    precision : ndarray
    graph : PairedGraph
    """

    data: PairedData
    precision: Array
    graph: PairedGraph

    def _facts(self) -> dict[str, Any]:
        return {"Subjects": self.data.n, "Variables": self.data.p, **facts_of(self.graph)}


def check_room(n: int, p: int) -> None:
    """Refuse to draw more subjects than memory holds."""
    check_memory(f"Drawing {n:,} subjects", 8.0 * _COPIES * n * p, "Use fewer.")


def subjects(graph: PairedGraph, scatter: Array, df: float | None, n: int, seed: int) -> PairedData:
    """Draw normal subjects, or with `df` those of a t distribution, for a graph's variables."""
    sides, n, seed = sides_of(graph), checks.count("n", n, 2), checks.integer("seed", seed, 0)
    check_room(n, graph.p)
    X = np.random.default_rng(seed).standard_normal((n, graph.p)) @ cholesky(scatter)
    if df is not None:
        X /= np.sqrt(np.random.default_rng((seed, 1)).chisquare(df, (n, 1)) / df)
    if sides.independent:
        shares = np.cumsum(sides.sizes or np.ones(sides.count))
        groups = np.searchsorted(n * shares / shares[-1], np.arange(n) + 0.5)
        X[groups[:, None] != sides.side] = np.nan
    labels = PairedData(np.empty((0, 0)), None, graph.names, pairing="as in the fit", _sides=sides)
    return with_rows(labels, X)
