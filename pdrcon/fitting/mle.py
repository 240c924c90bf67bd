"""The MLE of a graph, in silence, and only as exact as its caller needs."""

import math
from itertools import islice
from typing import NamedTuple

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.base.errors import NoSolutionError
from pdrcon.base.interrupts import deferred
from pdrcon.base.lazy import changed
from pdrcon.base.resources import blas_threads_for
from pdrcon.data.paired import PairedData, data_sides, side_size, with_covariance
from pdrcon.fitting import em
from pdrcon.fitting.binding import Binding
from pdrcon.fitting.diagnosis import explaining_divergence
from pdrcon.fitting.engine import solve_quietly
from pdrcon.fitting.fit import Fit
from pdrcon.likelihood.likelihood import Expectation, Likelihood
from pdrcon.model.graph import PairedGraph, is_paired, with_vertices
from pdrcon.model.spec import PDRCONSpec, filled, has_gains, loss_of, on_sides
from pdrcon.model.terms.custom import refit_terms
from pdrcon.solvers import choice
from pdrcon.solvers.presolve.existence import AboveCeilingError, UnboundedError
from pdrcon.solvers.registry import settings_for

MOST_EM_STEPS = 300
"""With more factors than the data identify, the likelihood is so flat that EM takes longer."""

_DEVIANCE_ERROR, _SLACK_RANGE = 1e-6, (1e-13, 5e-9)
# EM has no dual bound. It gives up on a ceiling that is this many times further than it expects.
_OUT_OF_REACH = 30
_TOL_PER_ROOT_SLACK, _ROUGHEST_TOL = 0.02, 0.003
# A move that takes Newton more steps leads to a nearly singular matrix, which no search keeps.
_MOST_STEPS_NEARBY = 20


class Estimate(NamedTuple):
    """A graph's MLE, without a certificate of its own."""

    graph: PairedGraph
    precision: Array
    covariance: Array
    deviance: float
    status: str
    is_hard: bool = False
    """Whether its Newton steps had to be factorised, as those of a graph nearby then will."""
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
    problem = Binding(spec, data, choice.for_refit(spec), automatic=True)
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
        from pdrcon.solvers.newton.likelihood import Start, maximise
    n = side_size(data, "A search")
    likelihood = Likelihood.of(refit_spec(graph, spec) if has_gains(spec) else spec, data)
    slack = max(error / n, float(np.clip(_DEVIANCE_ERROR / n, *_SLACK_RANGE)))
    warm = start.precision if isinstance(start, Estimate) else start
    with blas_threads_for(data.p):
        if likelihood.stages:
            with explaining_divergence(spec.replace(lambda1=0.0, lambda2=0.0), data):
                return _by_em(graph, spec, likelihood, warm, slack, ceiling / n)
        if is_paired(graph) and not refit_terms(spec.terms, data.p):
            guess = Start(warm)
            if isinstance(start, Estimate):
                guess = Start(warm, start.covariance, start.is_hard)
            if maximum := maximise(data.covariance, graph.matrix, guess, slack, ceiling / n):
                T, W, least, is_hard = maximum
                return Estimate(graph, T, W, n * least, "optimal", is_hard)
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
