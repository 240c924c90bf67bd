"""The MLE and the eBIC of a graph: as users ask for them, and in silence for a search."""

import math
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pdrcon.base import checks
from pdrcon.base.arrays import Array
from pdrcon.base.errors import InputError, NoSolutionError
from pdrcon.base.interrupts import deferred
from pdrcon.base.lazy import changed
from pdrcon.base.resources import blas_threads_for
from pdrcon.data.paired import (
    PairedData,
    as_data,
    data_sides,
    sample_size,
    side_size,
    with_covariance,
)
from pdrcon.fitting import em
from pdrcon.fitting.convex import Binding
from pdrcon.fitting.engine import solve_quietly
from pdrcon.fitting.factors import n_loadings
from pdrcon.fitting.fit import Fit
from pdrcon.fitting.likelihood import Expectation, Likelihood
from pdrcon.fitting.notices import explaining_divergence, note_freed_vertices
from pdrcon.fitting.problem import solve
from pdrcon.model.graph import PairedGraph, aligned_graph, is_paired, provenance_of, with_vertices
from pdrcon.model.loss import require_likelihood
from pdrcon.model.spec import PDRCONSpec, factors_of, filled, has_gains, loss_of, on_sides
from pdrcon.model.terms.custom import refit_terms
from pdrcon.model.terms.pairwise import NonPositive
from pdrcon.solvers import registry
from pdrcon.solvers.existence import AboveCeilingError, UnboundedError
from pdrcon.solvers.registry import settings_for
from pdrcon.solvers.task import Solution

MOST_EM_STEPS = 300
"""With more factors than the data identify, the likelihood is so flat that EM takes longer."""

_DEVIANCE_ERROR, _SLACK_RANGE = 1e-6, (1e-13, 5e-9)
# EM has no dual bound. It gives up on a ceiling that is this many times further than it expects.
_OUT_OF_REACH = 30
_TOL_PER_ROOT_SLACK, _ROUGHEST_TOL = 0.02, 0.003
# A move that takes Newton more steps leads to a nearly singular matrix, which no search keeps.
_MOST_STEPS_NEARBY = 20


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


class Estimate(NamedTuple):
    """A graph's MLE, without a certificate of its own."""

    graph: PairedGraph
    precision: Array
    covariance: Array
    deviance: float
    status: str
    method: str = "newton"
    """That of its last step, which a graph nearby starts with."""
    expected: Expectation | None = None
    """The last E step, if it was found by EM."""


def refit_spec(graph: PairedGraph, spec: PDRCONSpec) -> PDRCONSpec:
    """Return a graph's spec with no penalties: the likelihood and the constraints of another."""
    spec = filled(spec)
    return PDRCONSpec(
        graph=with_vertices(graph, None) if has_gains(spec) else graph,
        terms=refit_terms(spec.terms, graph.p),
        loss=loss_of(spec),
        factors=spec.factors,
        ties=spec.ties,
        # Unlike a likelihood, another loss depends on the units.
        scale="none" if loss_of(spec).is_likelihood else spec.scale,
    )


def under_graph(fit: Fit) -> Fit:
    """Give an MLE its model's graph, in which an estimate of zero is still a parameter."""
    assert fit.spec.graph is not None
    return changed(fit, graph=fit.spec.graph)


def certified_mle(
    graph: PairedGraph,
    spec: PDRCONSpec,
    data: PairedData,
    warm: Array | None,
    max_iter: int | None = None,
    tol: float | None = None,
) -> Fit:
    """Solve the `refit_spec` of a graph. Raise `NoSolutionError` if it has no solution."""
    spec = refit_spec(graph, spec)
    spec = on_sides(spec, data_sides(data))
    problem = Binding(spec, data, registry.able_backend("auto", spec), automatic=True)
    settings = settings_for(problem.backend, tol, max_iter)
    return under_graph(solve_quietly(problem, None, settings, warm))


def graph_mle(
    graph: PairedGraph,
    spec: PDRCONSpec,
    data: PairedData,
    start: Estimate | Array | None = None,
    error: float = 0.0,
    ceiling: float = math.inf,
) -> Estimate:
    """Return a graph's MLE under the likelihood of a spec, to about `error` in the deviance.

    It starts from a precision matrix, or from the MLE of a graph nearby. Every failure is a
    `NoSolutionError`: an `AboveCeilingError` if the deviance cannot get below `ceiling`.
    """
    with deferred():
        from pdrcon.solvers.newton.likelihood import maximise
    n = side_size(data, "A search")
    likelihood = Likelihood.of(refit_spec(graph, spec) if has_gains(spec) else spec, data)
    slack = max(error / n, float(np.clip(_DEVIANCE_ERROR / n, *_SLACK_RANGE)))
    warm = start.precision if isinstance(start, Estimate) else start
    with blas_threads_for(data.p):
        if likelihood.stages:
            with explaining_divergence(spec.replace(lambda1=0.0, lambda2=0.0), data):
                return _by_em(graph, spec, likelihood, warm, slack, ceiling / n)
        if not refit_terms(spec.terms, data.p):
            guess = None if warm is None else Solution(warm, "newton")
            if isinstance(start, Estimate):
                guess = Solution(
                    start.precision, start.method, inverse=(start.covariance, math.nan)
                )
            found = maximise(
                data.covariance,
                aligned_graph("The graph", graph, graph.names, data_sides(data)),
                guess,
                slack,
                ceiling / n,
            )
            if found is not None and found.inverse is not None:
                T, W = found.theta, found.inverse[0]
                return Estimate(graph, T, W, n * found.loss, "optimal", found.method)
    tol = None if is_paired(graph) or not error else _TOL_PER_ROOT_SLACK * math.sqrt(slack)
    most = None if is_paired(graph) or ceiling == math.inf else _MOST_STEPS_NEARBY
    fit = certified_mle(graph, spec, data, warm, most, tol and min(tol, _ROUGHEST_TOL))
    return Estimate(graph, fit.precision, fit.covariance, fit.deviance, fit.status)


def _by_em(
    graph: PairedGraph,
    spec: PDRCONSpec,
    likelihood: Likelihood,
    warm: Array | None,
    slack: float,
    ceiling: float,
) -> Estimate:
    """Run EM until its loss is within about `slack` of the least. Its M step is `graph_mle`."""
    data, terms = likelihood.data, refit_terms(spec.terms, graph.p)
    n, gaussian = side_size(data, "A search"), PDRCONSpec(terms=terms)
    convex = graph if likelihood.gains is None else with_vertices(graph, likelihood.gains.groups)
    last: Estimate

    def m_step(S: Array, start: Array | None) -> tuple[Array, float]:
        nonlocal last
        try:
            last = graph_mle(convex, gaussian, with_covariance(data, S), start, n * slack)
        except NoSolutionError:
            raise UnboundedError(np.linalg.pinv(S).diagonal() * S.diagonal(), False) from None
        return last.precision, 0.0

    status = "iteration_limit"
    for reached in islice(em.rounds(likelihood, m_step, warm, not terms), MOST_EM_STEPS):
        left_to_gain = data.p * reached.change**2
        if left_to_gain <= slack:
            status = last.status
            break
        if reached.objective - ceiling > _OUT_OF_REACH * left_to_gain / likelihood.least_share:
            raise AboveCeilingError
    T, W = reached.precision, last.covariance
    if likelihood.gains is not None:
        W = W * likelihood.gains.units(T)
    return Estimate(graph, T, W, n * reached.objective, status, expected=reached.expected)
