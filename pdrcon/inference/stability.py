"""How often each edge, tie and asymmetry comes back in subsamples."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from pdrcon.base import checks
from pdrcon.base.arrays import Array, Table, read_only
from pdrcon.base.parallel import run_jobs
from pdrcon.base.text import Described
from pdrcon.data.paired import PairedData
from pdrcon.errors import ConvergenceWarning, NoSolutionError, warn
from pdrcon.model.graph import ABSENT, TIED, PairedGraph, differences
from pdrcon.model.spec import PDRCONSpec
from pdrcon.model.twins import side_of, twin
from pdrcon.notices import notify
from pdrcon.problem import Problem, compile
from pdrcon.selection import resampling
from pdrcon.selection.path import walk
from pdrcon.solvers.backends import settings_for


@dataclass(frozen=True, eq=False, repr=False)
class Stability(Described):
    """Frequencies over subsamples, as p x p matrices with the left block first.

    Attributes
    ----------
    edge : ndarray
        The entry is not zero.
    tie : ndarray
        It is not zero, and is tied to its twin. The diagonal is for the vertices.
    asymmetry : ndarray
        It is not zero, and its twin is.
    difference : ndarray
        It differs from its twin in any way: one is zero, or the two are not tied.
    names : tuple of str
    subsamples : int
        The number of fits behind the frequencies.
    """

    edge: Array
    tie: Array
    asymmetry: Array
    difference: Array
    names: tuple[str, ...]
    subsamples: int

    def table(self) -> Table:
        """List the edges that ever appear, most frequent first, and then the vertices."""
        import pandas as pd

        i, j = np.nonzero(np.triu(self.edge))
        order = np.lexsort((-self.edge[i, j], i == j))
        i, j, names = i[order], j[order], np.array(self.names, dtype=object)
        shares = {
            name: getattr(self, name)[i, j] for name in ("edge", "tie", "asymmetry", "difference")
        }
        return pd.DataFrame(
            {"source": names[i], "target": names[j], "side": side_of(i, j, len(names)), **shares}
        )

    def _facts(self) -> dict[str, Any]:
        kinds = {"Edges": self.edge, "Tied edges": self.tie, "Asymmetric edges": self.asymmetry}
        counts = {
            f"{k} in 80% or more": int((np.triu(x, 1) >= 0.8).sum()) for k, x in kinds.items()
        }
        return {"Subsamples": self.subsamples, **counts}


def stability_selection(
    spec: PDRCONSpec,
    data: PairedData,
    subsamples: int = 100,
    *,
    fraction: float = 0.5,
    seed: int = 0,
    n_jobs: int | None = None,
    progress: bool = False,
) -> Stability:
    """Fit the spec, at its own lambdas, to random subsets of the subjects.

    Parameters
    ----------
    spec : PDRCONSpec
        For example the `spec` of a selection.
    data : PairedData
        The data, with their samples.
    subsamples : int
        The number of subsets.
    fraction : float
        The share of the subjects in each.
    seed, n_jobs, progress
        As in `select`.

    Returns
    -------
    Stability

    Examples
    --------
    >>> import pdrcon
    >>> stability_selection(PDRCONSpec(1.0, 0.5), pdrcon.simulate(6, 100).data, 10).edge.shape
    (6, 6)
    """
    n = len(resampling.samples_of(data, "Stability selection"))
    problem = compile(spec, data)
    subsets = resampling.draw(
        data, subsamples, round(n * checks.fraction("fraction", fraction)), seed
    )
    notify(problem.spec, data)
    counts, used = np.zeros((4, data.p, data.p)), 0
    for graph in run_jobs(
        partial(_graph, problem), subsets, n_jobs, "subsamples" if progress else None
    ):
        if graph is not None:
            present = graph.matrix != ABSENT
            counts += (present, graph.matrix == TIED, present & ~twin(present), differences(graph))
            used += 1
    if not used:
        raise NoSolutionError(
            "No subsample has a certified solution. Raise lambda1, or the fraction."
        )
    if used < len(subsets):
        warn(
            f"{len(subsets) - used} of {len(subsets)} subsamples have no certified solution, "
            "and are left out. Raise lambda1, or the fraction.",
            ConvergenceWarning,
        )
    edge, tie, asymmetry, difference = read_only(counts / used)
    return Stability(edge, tie, asymmetry, difference, data.names, used)


def _graph(problem: Problem, rows: Array) -> PairedGraph | None:
    lambdas = problem.spec.lambda1, problem.spec.lambda2
    (fit,) = walk(resampling.on_rows(problem, rows), [lambdas], settings_for(problem.backend))
    return fit.graph if fit and fit.converged else None
