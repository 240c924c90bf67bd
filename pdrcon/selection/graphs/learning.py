"""`learn`: from the data to a graph, in one call."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pdrcon.base import checks
from pdrcon.base.arrays import Array
from pdrcon.base.errors import InputError, NoSolutionError
from pdrcon.base.interrupts import interruptible
from pdrcon.base.parallel import check_jobs, run_jobs, with_progress
from pdrcon.base.resources import blas_threads_for
from pdrcon.data.paired import PairedData, sample_size
from pdrcon.fitting.diagnosis import warn_unless_converged
from pdrcon.fitting.fit import Fit
from pdrcon.fitting.likelihood import parameter_cost
from pdrcon.fitting.notices import notify
from pdrcon.fitting.problem import Problem, compile
from pdrcon.fitting.record import recorded
from pdrcon.model.graph import PairedGraph, aligned_graph
from pdrcon.model.spec import PDRCONSpec
from pdrcon.model.terms.pairwise import PairwiseTerm
from pdrcon.model.terms.term import refit_terms
from pdrcon.selection import advice, resampling
from pdrcon.selection.criteria import Candidate
from pdrcon.selection.frequencies import frequencies
from pdrcon.selection.graphs.descent import Search, Visit, costs_for
from pdrcon.selection.graphs.moves import Rules
from pdrcon.selection.graphs.result import LearnedGraph, move_row, move_table
from pdrcon.selection.grids import make_grid
from pdrcon.selection.path import Lambdas, walk
from pdrcon.selection.refit import Estimate, quiet_mle
from pdrcon.selection.search import two_stage
from pdrcon.solvers.registry import settings_for

_GRID_SIZE, _PATIENCE = 12, 2
_SUBSAMPLE_SHARE = 0.5


class _Descent(NamedTuple):
    """Where the search went from one start."""

    start: str
    start_ebic: float
    end: Visit
    moves: list[dict[str, Any]]


@recorded
@interruptible()
def learn(
    spec: PDRCONSpec,
    data: PairedData,
    gamma: float = 0.5,
    *,
    start: PairedGraph | None = None,
    subsamples: int = 0,
    seed: int = 0,
    n_jobs: int | None = None,
    progress: bool = False,
) -> LearnedGraph:
    """Search coloured graphs for the least eBIC, whatever the unit of each pair.

    From the best graph of the penalty path, and from the empty graph, it adds, drops, ties, unties
    and swaps parameters while the eBIC of the exact MLE falls. The better end is returned. It is a
    local minimum: another graph may score better still. A graph whose MLE does not exist, or all
    but interpolates the data, is never a candidate.

    Parameters
    ----------
    spec : PDRCONSpec
        Its classes, forced zeros and ties, and `NonPositive` hold throughout. Its weights and
        penalty terms shape only the penalty path. Its lambdas are ignored, and it is scaled by
        pairs.
    data : PairedData
        The data, with their sample size.
    gamma : float
        The eBIC's extra weight on parameters: 0 gives the BIC. With many variables and under about
        100 subjects an edge costs more than the eBIC says, so that noise yields next to none.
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
    import pandas as pd

    checks.instance("spec", spec, PDRCONSpec)
    if others := [term for term in refit_terms(spec.terms) if not isinstance(term, PairwiseTerm)]:
        raise InputError(f"learn cannot keep to the constraints of {others[0]!r}. Use select.")
    problem = compile(spec.replace(scale="pairs", lambda1=0.0, lambda2=0.0), data)
    spec, data = problem.spec, problem.data
    sample_size(data.n, "learn")
    gamma = checks.number("gamma", gamma)
    check_jobs(n_jobs)
    halves = []
    if subsamples is not None and checks.count("subsamples", subsamples, 0):
        size = round(_SUBSAMPLE_SHARE * len(resampling.samples_of(data, "Subsampling")))
        halves = resampling.draw(data, subsamples, size, seed)
    if start is not None:
        start = _checked_start(start, problem)
    notify(spec.replace(lambda2=1.0), data)

    with blas_threads_for(data.p):
        descents = _descents(problem, gamma, start, progress)
    best = _best(descents)
    mle = quiet_mle(best.end.mle.graph, data, best.end.mle.precision, spec.terms)
    assert mle is not None
    warn_unless_converged(mle)
    advice.on_density(mle, data, costs_for(data, gamma).edge, spec)

    stability = None
    if halves:
        job, label = partial(_on_half, problem, gamma, start), "subsamples" if progress else None
        stability = frequencies(run_jobs(job, halves, n_jobs, label), data.names, "Add subjects.")
    starts = pd.DataFrame(
        {
            "start": own.start,
            "start_ebic": own.start_ebic,
            "ebic": _ebic(own.end.mle, data, gamma),
            "n_edges": own.end.mle.graph.n_edges,
            "n_moves": len(own.moves),
            "selected": own is best,
        }
        for own in descents
    )
    score, moves = _ebic(mle, data, gamma), move_table(best.moves)
    return LearnedGraph(spec, mle, score, gamma, moves, starts, "local search", stability)


def _ebic(mle: Fit | Estimate, data: PairedData, gamma: float) -> float:
    return mle.deviance + parameter_cost(data, gamma) * mle.graph.n_parameters


def _checked_start(start: PairedGraph, problem: Problem) -> PairedGraph:
    start = aligned_graph("The start", start, problem.data.names)
    if (broken := Rules.of(problem.spec, start.p).broken_by(start)).any():
        i, j = np.argwhere(broken)[0]
        raise InputError(
            f"The start has {start.matrix[i, j]} at ({start.names[i]}, {start.names[j]}), which "
            "the spec's classes or forced zeros rule out. Change either."
        )
    return start


def _descents(
    problem: Problem, gamma: float, start: PairedGraph | None, progress: bool
) -> list[_Descent]:
    data = problem.data
    rules = Rules.of(problem.spec, data.p)
    search = Search(data, rules, costs_for(data, gamma))
    if start is not None:
        starts = {"given graph": search.visit(start, None)}
    else:
        empty = search.visit(rules.empty_graph(data.names), None)
        starts = {"penalty path": _path_start(problem, search, progress), "empty graph": empty}
    if not any(starts.values()):
        raise NoSolutionError(
            "The start has no MLE, or one that all but interpolates the data. Give a sparser start."
        )
    return [
        _descent(name, search, visit, gamma, progress) for name, visit in starts.items() if visit
    ]


def _path_start(problem: Problem, search: Search, progress: bool) -> Visit | None:
    """Run the paper's two stages with the search's own criterion, and return the best graph."""
    best: Visit | None = None

    def score(line: Sequence[Lambdas], warm: Array | None) -> Iterator[Candidate]:
        nonlocal best
        leader: Visit | None = None
        fits = walk(problem, line, settings_for(problem.backend), warm)
        for lambdas, fit in zip(line, fits, strict=True):
            visit = None
            if fit is not None and leader is not None and fit.graph == leader.mle.graph:
                visit = leader
            elif fit is not None and not search.rules.broken_by(fit.graph).any():
                visit = search.visit(fit.graph, fit.precision, leader.score if leader else math.inf)
            leader = visit or leader
            if leader and (best is None or leader.score < best.score):
                best = leader
            yield Candidate(lambdas, fit, "optimal", visit.score if visit else math.inf, {})

    grid = make_grid(problem.spec, problem.data, _GRID_SIZE, "paper", None, None)
    with suppress(NoSolutionError):
        two_stage(score, grid, progress, patience=_PATIENCE)
    return best


def _descent(name: str, search: Search, here: Visit, gamma: float, progress: bool) -> _Descent:
    data, rows = search.data, []
    start_ebic = _ebic(here.mle, data, gamma)
    steps = with_progress(search.descend(here), None, f"from the {name}" if progress else None)
    for step, (batch, there) in enumerate(steps, 1):
        shares = np.array([move.gain for move in batch]) if len(batch) > 1 else np.ones(1)
        gains = (here.score - there.score) * shares / shares.sum()
        after = {"step": step, "ebic": _ebic(there.mle, data, gamma)}
        rows += [
            move_row(move.changes, data.names) | after | {"gain": gain}
            for move, gain in zip(batch, gains, strict=True)
        ]
        here = there
    return _Descent(name, start_ebic, here, rows)


def _best(descents: list[_Descent]) -> _Descent:
    """Return the lowest end. Of two starts that end on one graph, the first."""
    graph = min(descents, key=lambda own: own.end.score).end.mle.graph
    return next(own for own in descents if own.end.mle.graph == graph)


def _on_half(
    problem: Problem, gamma: float, start: PairedGraph | None, rows: Array
) -> PairedGraph | None:
    try:
        return _best(
            _descents(resampling.on_rows(problem, rows), gamma, start, False)
        ).end.mle.graph
    except NoSolutionError:
        return None
