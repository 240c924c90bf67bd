"""Maximum likelihood under a graph."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from pdrcon.base import checks
from pdrcon.data.paired import PairedData
from pdrcon.fit import Fit
from pdrcon.model.graph import PairedGraph
from pdrcon.model.spec import PDRCONSpec
from pdrcon.problem import solve


def mle(
    graph: PairedGraph,
    data: PairedData | ArrayLike,
    *,
    backend: str = "auto",
    tol: float | None = None,
    max_iter: int | None = None,
    warm_start: Fit | ArrayLike | None = None,
    verbose: bool = False,
) -> Fit:
    """Maximise the likelihood under a graph's zeros and ties.

    Parameters
    ----------
    graph : PairedGraph
        The model. Built-in backends meet its constraints exactly.
    data : PairedData or array_like
        The data, or a covariance matrix.
    backend, tol, max_iter, warm_start, verbose
        As in `solve`.

    Returns
    -------
    Fit
        Its `deviance` is the paper's.

    Raises
    ------
    NoSolutionError
        If the MLE does not exist. The message names the variables involved.

    Examples
    --------
    >>> mle(PairedGraph([[2, 0], [0, 2]]), [[3.0, 0.5], [0.5, 1.0]]).precision.tolist()
    [[0.5, 0.0], [0.0, 0.5]]
    """
    checks.instance("graph", graph, PairedGraph)
    fit = solve(
        PDRCONSpec(graph=graph),
        data,
        backend,
        tol=tol,
        max_iter=max_iter,
        warm_start=warm_start,
        verbose=verbose,
    )
    return under_graph(fit)


def under_graph(fit: Fit) -> Fit:
    """Give an MLE its model's graph, in which an estimate of zero is still a parameter."""
    assert fit.spec.graph is not None
    return replace(fit, graph=fit.spec.graph)


def ebic(deviance: float, n_parameters: int, n: int, p: int, gamma: float) -> float:
    """Return the extended BIC of Foygel and Drton, as the paper uses it."""
    return float(deviance + n_parameters * (np.log(n) + 4 * gamma * np.log(p)))
