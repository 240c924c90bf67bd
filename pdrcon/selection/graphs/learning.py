"""`learn`: from the data to a graph, in one call."""

from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from pdrcon.base import checks
from pdrcon.base.arrays import Array, Table
from pdrcon.base.errors import InputError, NoSolutionError
from pdrcon.base.interrupts import interruptible
from pdrcon.base.parallel import check_jobs, run_jobs
from pdrcon.base.resources import blas_threads_for
from pdrcon.data.paired import PairedData, sample_size
from pdrcon.fitting.diagnosis import warn_unless_converged
from pdrcon.fitting.likelihood import parameter_cost
from pdrcon.fitting.notices import notify
from pdrcon.fitting.problem import Problem, compile
from pdrcon.fitting.record import recorded
from pdrcon.model.graph import PairedGraph, aligned_graph
from pdrcon.model.spec import PDRCONSpec
from pdrcon.model.terms.pairwise import PairwiseTerm
from pdrcon.model.terms.term import refit_terms
from pdrcon.selection import advice, resampling
from pdrcon.selection.frequencies import frequencies
from pdrcon.selection.graphs.descent import costs_for
from pdrcon.selection.graphs.gamma import estimated_gamma
from pdrcon.selection.graphs.moves import Rules
from pdrcon.selection.graphs.result import LearnedGraph, move_row, move_table
from pdrcon.selection.graphs.starts import Descent, Step, best, descents
from pdrcon.selection.refit import quiet_mle

_SUBSAMPLE_SHARE = 0.5


@recorded
@interruptible()
def learn(
    spec: PDRCONSpec,
    data: PairedData,
    gamma: float | str = 0.5,
    *,
    start: PairedGraph | None = None,
    subsamples: int = 0,
    seed: int = 0,
    n_jobs: int | None = None,
    progress: bool = False,
) -> LearnedGraph:
    """Search coloured graphs for the least eBIC, whatever the unit of each pair.

    It starts from the regression of each variable on its neighbours, and then adds, drops, ties,
    unties and swaps parameters while the eBIC falls. Up to 100 variables it also starts from the
    empty graph, and returns the better end. That is a local minimum: another graph may
    score better still. A graph whose MLE does not exist, or nearly reproduces the data, is never a
    candidate.

    Parameters
    ----------
    spec : PDRCONSpec
        Its classes, forced zeros and ties, and `NonPositive` hold throughout. Its lambdas, finite
        weights and penalty terms play no part.
    data : PairedData
        The data, with their sample size.
    gamma : float or "auto"
        The eBIC's extra weight on parameters: 0 gives the BIC. With many variables and under about
        100 subjects an edge costs more than the eBIC says, so that noise yields next to none.
        "auto" estimates it from the density of the graph, which finds more edges in small samples.
    start : PairedGraph, optional
        Search from this graph alone.
    subsamples : int
        If not 0, search again on so many random halves of the subjects, and count what comes back.
    seed : int
        Seeds those halves. Nothing else is random.
    n_jobs, progress
        As in `select`.

    Returns
    -------
    LearnedGraph

    Examples
    --------
    >>> import pdrcon
    >>> truth = pdrcon.simulate(10, 2000, degree=2)
    >>> learn(PDRCONSpec(), truth.data).graph == truth.graph
    True
    """
    checks.instance("spec", spec, PDRCONSpec)
    if others := [term for term in refit_terms(spec.terms) if not isinstance(term, PairwiseTerm)]:
        raise InputError(f"learn cannot keep to the constraints of {others[0]!r}. Use select.")
    problem = compile(spec.replace(scale="pairs", lambda1=0.0, lambda2=0.0), data)
    spec, data = problem.spec, problem.data
    sample_size(data.n, "learn")
    given_gamma = None if checks.is_auto("gamma", gamma) else checks.number("gamma", gamma)
    check_jobs(n_jobs)
    halves = []
    if subsamples is not None and checks.count("subsamples", subsamples, 0):
        size = round(_SUBSAMPLE_SHARE * len(resampling.samples_of(data, "Subsampling")))
        halves = resampling.draw(data, subsamples, size, seed)
    rules = Rules.of(spec, data.p)
    if start is not None:
        start = _checked_start(start, data, rules)
    notify(spec.replace(lambda2=1.0), data)

    with blas_threads_for(data.p):
        gamma = estimated_gamma(data, rules, start) if given_gamma is None else given_gamma
        ended = descents(data, rules, gamma, start, progress)
    chosen = best(ended)
    mle = quiet_mle(chosen.end.graph, data, chosen.end.precision, spec.terms)
    assert mle is not None
    warn_unless_converged(mle)
    advice.on_density(mle, data, costs_for(data, gamma).edge, spec)

    stability = None
    if halves:
        job, label = partial(_on_half, problem, gamma, start), "subsamples" if progress else None
        stability = frequencies(run_jobs(job, halves, n_jobs, label), data.names, "Add subjects.")
    cost = parameter_cost(data, gamma)
    moves, starts = _moves(chosen, cost), _starts(ended, chosen, cost)
    ebic = mle.deviance + cost * mle.graph.n_parameters
    return LearnedGraph(spec, mle, ebic, gamma, moves, starts, "local search", stability)


def _checked_start(start: PairedGraph, data: PairedData, rules: Rules) -> PairedGraph:
    start = aligned_graph("The start", start, data.names)
    if (broken := rules.broken_by(start)).any():
        i, j = np.argwhere(broken)[0]
        raise InputError(
            f"The start has {start.matrix[i, j]} at ({start.names[i]}, {start.names[j]}), which "
            "the spec's classes or forced zeros rule out. Change either."
        )
    return start


def _on_half(
    problem: Problem, gamma: float, start: PairedGraph | None, rows: Array
) -> PairedGraph | None:
    try:
        data = resampling.on_rows(problem, rows).data
        return best(descents(data, Rules.of(problem.spec, data.p), gamma, start)).end.graph
    except NoSolutionError:
        return None


def _ebic(step: Step, cost: float) -> float:
    return step.deviance + cost * step.n_parameters


def _moves(descent: Descent, cost: float) -> Table:
    """List the moves. Those of one step share its gain in proportion to their forecasts."""
    rows: list[dict[str, Any]] = []
    for number, (before, step) in enumerate(pairwise(descent.steps), 1):
        forecasts = np.array([move.gain for move in step.batch])
        shares = forecasts / forecasts.sum() if len(forecasts) > 1 else [1.0]
        for move, share in zip(step.batch, shares, strict=True):
            row = move_row(move.changes, descent.end.graph.names)
            gain = share * (before.score - step.score)
            rows.append(row | {"step": number, "gain": gain, "ebic": _ebic(step, cost)})
    return move_table(rows)


def _starts(ended: list[Descent], chosen: Descent, cost: float) -> Table:
    import pandas as pd

    return pd.DataFrame(
        {
            "start": descent.start,
            "start_ebic": _ebic(descent.steps[0], cost),
            "ebic": _ebic(descent.steps[-1], cost),
            "n_edges": descent.end.graph.n_edges,
            "n_moves": sum(len(step.batch) for step in descent.steps),
            "selected": descent is chosen,
        }
        for descent in ended
    )
