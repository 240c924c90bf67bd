"""How often each edge, tie and asymmetry comes back in subsamples."""

from functools import partial

from pdrcon.base import checks
from pdrcon.base.arrays import Array
from pdrcon.base.parallel import run_jobs
from pdrcon.data import resampling
from pdrcon.data.paired import PairedData
from pdrcon.fitting.notices import notify
from pdrcon.fitting.path import walk
from pdrcon.fitting.problem import Problem, compile, on_rows
from pdrcon.model.graph import PairedGraph
from pdrcon.model.spec import PDRCONSpec
from pdrcon.search.halves import Stability, frequencies
from pdrcon.solvers.registry import settings_for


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
    >>> spec, data = pdrcon.PDRCONSpec(1.0, 0.5), pdrcon.simulate(6, 100).data
    >>> pdrcon.stability_selection(spec, data, 10).edge.shape
    (6, 6)
    """
    n = len(resampling.samples_of(data, "Stability selection"))
    problem = compile(spec, data)
    subsets = resampling.draw(
        data, subsamples, round(n * checks.fraction("fraction", fraction)), seed
    )
    notify(problem.spec, data)
    graphs = run_jobs(partial(_graph, problem), subsets, n_jobs, "subsamples" if progress else None)
    return frequencies(graphs, data.names, "Raise lambda1, or the fraction.")


def _graph(problem: Problem, rows: Array) -> PairedGraph | None:
    lambdas = problem.spec.lambda1, problem.spec.lambda2
    (fit,) = walk(on_rows(problem, rows), [lambdas], settings_for(problem.backend))
    return fit.graph if fit and fit.converged else None
