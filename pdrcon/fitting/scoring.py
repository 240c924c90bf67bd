"""The MLE and the eBIC of a given graph, as users ask for them."""

import numpy as np
from numpy.typing import ArrayLike

from pdrcon.base import checks
from pdrcon.base.errors import InputError
from pdrcon.data.paired import PairedData, as_data, sample_size, side_size
from pdrcon.fitting.fit import Fit
from pdrcon.fitting.mle import refit_spec, under_graph
from pdrcon.fitting.notices import note_freed_vertices
from pdrcon.fitting.problem import solve
from pdrcon.likelihood.factors import n_loadings
from pdrcon.model.graph import PairedGraph, provenance_of
from pdrcon.model.loss import require_likelihood
from pdrcon.model.spec import PDRCONSpec, factors_of, filled, loss_of
from pdrcon.model.terms.nonpositive import NonPositive


def mle(
    graph: PairedGraph,
    data: PairedData | ArrayLike,
    *,
    backend: str = "auto",
    tol: float | None = None,
    max_iter: int | None = None,
    warm_start: Fit | ArrayLike | None = None,
    verbose: bool = False,
    spec: PDRCONSpec | None = None,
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
    spec : PDRCONSpec, optional
        Gives the likelihood: its loss, factors and ties, and the constraints of its terms. What is
        not stated is as the graph was found, and for a graph made by hand as in the paper. Its
        penalties, classes and graph play no part.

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
    >>> graph = pdrcon.PairedGraph([[2, 0], [0, 2]])
    >>> pdrcon.mle(graph, [[3.0, 0.5], [0.5, 1.0]]).precision.tolist()
    [[0.5, 0.0], [0.0, 0.5]]
    """
    fit = solve(
        spec_for_mle(graph, spec),
        data,
        backend,
        tol=tol,
        max_iter=max_iter,
        warm_start=warm_start,
        verbose=verbose,
    )
    return under_graph(fit)


def as_found(spec: PDRCONSpec | None, graph: PairedGraph) -> PDRCONSpec:
    """Fill in what a spec leaves unstated as the graph was found, or else as in the paper."""
    checks.instance("graph", graph, PairedGraph)
    found = provenance_of(graph)
    if spec is None:
        spec = PDRCONSpec(terms=[NonPositive()] if found and found.is_nonpositive else [])
    checks.instance("spec", spec, PDRCONSpec)
    if found is None or spec.latent is not None or not loss_of(spec).is_likelihood:
        return filled(spec)
    return filled(spec, loss=found.loss, factors=found.factors, ties=found.ties)


def spec_for_mle(graph: PairedGraph, spec: PDRCONSpec | None) -> PDRCONSpec:
    """Check a user's graph and spec, and return the spec of that graph's MLE."""
    spec = as_found(spec, graph)
    require_likelihood(loss_of(spec), "An MLE", "Leave out spec= (--spec), or use solve.")
    if spec.latent is not None:
        raise InputError(
            "An MLE has no penalties, so it cannot take latent=. Give a spec with factors= in its "
            "place, such as that of a selection's mle."
        )
    note_freed_vertices(spec, graph)
    return refit_spec(graph, spec)


def parameter_cost(data: PairedData, gamma: float) -> float:
    """Return what each parameter adds to the extended BIC."""
    return float(np.log(side_size(data, "The eBIC")) + 4 * gamma * np.log(data.p))


def price_of_factors(data: PairedData, factors: int) -> float:
    """Return what the loadings add to the eBIC: log n each, as they are not selected."""
    return parameter_cost(data, 0.0) * n_loadings(data.p, factors)


def ebic(
    graph: PairedGraph, data: PairedData, gamma: float = 0.5, *, spec: PDRCONSpec | None = None
) -> float:
    """Score any graph by the extended BIC of Foygel and Drton, as the paper uses it.

    For d parameters it is the deviance of the MLE plus ``d (log n + 4 gamma log p)``. Lower is
    better, and only differences on the same data mean anything.

    Parameters
    ----------
    graph : PairedGraph
    data : PairedData
        The data, with their sample size.
    gamma : float
        The extra weight on parameters: 0 gives the BIC.
    spec : PDRCONSpec, optional
        Gives the likelihood, as in `mle`. Each free loading of a factor adds log n.

    Returns
    -------
    float

    Raises
    ------
    NoSolutionError
        If the graph has no MLE.

    Examples
    --------
    >>> import numpy as np
    >>> data = pdrcon.PairedData.from_covariance(np.eye(2), n=100)
    >>> round(pdrcon.ebic(pdrcon.PairedGraph([[2, 0], [0, 2]]), data, gamma=0), 2)
    204.61
    """
    data, gamma = as_data(data), checks.number("gamma", gamma)
    sample_size(data.n, "The eBIC")
    return ebic_of(mle(graph, data, spec=spec), data, gamma)


def ebic_of(fit: Fit, data: PairedData, gamma: float) -> float:
    """Return the eBIC of an MLE."""
    price = parameter_cost(data, gamma) * fit.graph.n_parameters
    return fit.deviance + price + price_of_factors(data, factors_of(fit.spec))
