"""The MLEs that searches need: in silence, and as cheaply as a score allows."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.data.paired import PairedData, sample_size
from pdrcon.errors import NoSolutionError
from pdrcon.fit import Fit
from pdrcon.likelihood import under_graph
from pdrcon.model.graph import PairedGraph
from pdrcon.model.spec import PDRCONSpec
from pdrcon.model.terms.term import Term, refit_terms
from pdrcon.problem import Problem, solve_quietly
from pdrcon.resources import blas_threads_for
from pdrcon.solvers import backends
from pdrcon.solvers.backends import able_backend

NO_MLE, OUTSCORED = "no_mle", "outscored"
_DEVIANCE_ERROR, _SLACK_RANGE = 1e-6, (1e-13, 5e-9)


class Estimate(NamedTuple):
    """A graph's MLE, without a certificate of its own."""

    graph: PairedGraph
    precision: Array
    covariance: Array
    deviance: float
    status: str


def quiet_mle(
    graph: PairedGraph,
    data: PairedData,
    warm: Array | None,
    terms: Sequence[Term] = (),
) -> Fit | None:
    """Return a graph's MLE under the constraints of `terms`, or None if there is none."""
    spec = PDRCONSpec(graph=graph, terms=refit_terms(terms))
    problem = Problem(spec, data, able_backend("auto", spec.terms) if spec.terms else "newton")
    try:
        return under_graph(solve_quietly(problem, warm=warm))
    except NoSolutionError:
        return None


def quick_mle(
    graph: PairedGraph,
    data: PairedData,
    warm: Array | None,
    terms: Sequence[Term] = (),
    ceiling: float = math.inf,
) -> Estimate | str:
    """Return a graph's MLE, `NO_MLE`, or `OUTSCORED` if its deviance must exceed `ceiling`."""
    n = sample_size(data.n, "A search")
    if not refit_terms(terms):
        likelihood = backends.module("newton.likelihood")
        slack = float(np.clip(_DEVIANCE_ERROR / n, *_SLACK_RANGE))
        try:
            with blas_threads_for(data.p):
                found = likelihood.maximise(data.covariance, graph.matrix, warm, slack, ceiling / n)
        except likelihood.AboveCeilingError:
            return OUTSCORED
        if found is not None:
            return Estimate(graph, found.precision, found.covariance, n * found.loss, "optimal")
    if (fit := quiet_mle(graph, data, warm, terms)) is None:
        return NO_MLE
    return Estimate(graph, fit.precision, fit.covariance, fit.deviance, fit.status)
