"""The backward search on the twin lattice, of Roverato and Nguyen (arXiv:2303.05561)."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from pdrcon.base import checks
from pdrcon.base.errors import InputError, NoSolutionError
from pdrcon.base.interrupts import interruptible
from pdrcon.base.parallel import with_progress
from pdrcon.base.resources import one_blas_thread
from pdrcon.data.margins import margins_of
from pdrcon.data.paired import PairedData, as_data, data_sides, sample_size
from pdrcon.fitting.mle import Estimate, graph_mle, mle, parameter_cost
from pdrcon.fitting.record import recorded
from pdrcon.model.graph import FREE, PairedGraph
from pdrcon.model.spec import PDRCONSpec, filled
from pdrcon.model.symmetry import twin
from pdrcon.search.log import move_row, move_table
from pdrcon.search.moves import Change, changed
from pdrcon.search.result import LearnedGraph


class _Test(NamedTuple):
    """A move, and the test of where it leads against the saturated model."""

    p_value: float
    change: Change
    mle: Estimate | None


@dataclass(frozen=True)
class _Tester:
    data: PairedData
    saturated: Estimate

    def __call__(self, here: Estimate, change: Change) -> _Test:
        graph = changed(here.graph, [change])
        try:
            fit = graph_mle(graph, PDRCONSpec(), self.data, here.precision)
        except NoSolutionError:
            return _Test(0.0, change, None)
        n = sample_size(self.data.n, "A backward search")
        statistic = max((n - 1) / n * (fit.deviance - self.saturated.deviance), 0.0)
        df = self.saturated.graph.n_parameters - graph.n_parameters
        return _Test(float(chdtrc(df, statistic)), change, fit)


@recorded
@interruptible()
def backward_search(
    data: PairedData, alpha: float = 0.05, *, gamma: float = 0.5, progress: bool = False
) -> LearnedGraph:
    """Simplify the saturated model while it fits, by the method of Roverato and Nguyen.

    A model is accepted if its likelihood-ratio test against the saturated one has a p-value of at
    least `alpha`. Each step makes the accepted move with the largest p-value, and a rejected move
    never returns. The work grows with the fourth power of p, or faster.

    Parameters
    ----------
    data : PairedData
        The data, with more subjects than variables.
    alpha : float
        The level of the tests.
    gamma : float
        For the eBIC that is reported. It does not steer the search.
    progress : bool
        Whether to show a progress bar on stderr.

    Returns
    -------
    LearnedGraph

    Examples
    --------
    >>> data = pdrcon.PairedData.from_covariance([[1.0, 0.05], [0.05, 1.1]], n=100)
    >>> pdrcon.backward_search(data).graph.matrix.tolist()
    [[2, 0], [0, 2]]
    """
    import pandas as pd

    data = as_data(data)
    data_sides(data).require_paired("A backward search", "Use learn.")
    n, alpha = sample_size(data.n, "A backward search"), checks.fraction("alpha", alpha)
    if n <= data.p:
        raise InputError(
            "A backward search starts from the saturated model, so it needs more subjects than "
            f"variables, but n = {n} and p = {data.p}. Use learn."
        )
    cost = parameter_cost(data, checks.number("gamma", gamma))
    full = mle(PairedGraph(np.full((data.p, data.p), FREE), names=data.names), data)
    saturated = Estimate(full.graph, full.precision, full.covariance, full.deviance, full.status)
    here, rows = saturated, []
    first = score = saturated.deviance + cost * saturated.graph.n_parameters
    with one_blas_thread():
        steps = _steps(_Tester(data, saturated), alpha)
        for step, test in enumerate(with_progress(steps, None, "steps" if progress else None), 1):
            assert test.mle is not None
            here, before = test.mle, score
            score = here.deviance + cost * here.graph.n_parameters
            figures = {"step": step, "gain": before - score, "ebic": score, "p_value": test.p_value}
            rows.append(move_row([test.change], data.names) | figures)
    final = mle(here.graph, data, warm_start=here.precision)
    start = {"start": "saturated graph", "start_ebic": first, "ebic": score}
    starts = pd.DataFrame(
        [start | {"n_edges": here.graph.n_edges, "n_moves": len(rows), "selected": True}]
    )
    moves = move_table(rows, tested=True)
    return LearnedGraph(
        filled(PDRCONSpec()),
        final,
        score,
        float(gamma),
        moves,
        starts,
        "backward search",
        _margins=margins_of(data),
    )


def _steps(test: _Tester, alpha: float) -> Iterator[_Test]:
    """Yield each move that is made."""
    here, orbit = test.saturated, data_sides(test.data).orbits
    moves, reserves = _first_moves(test, alpha)
    while accepted := [x for x in (test(here, move) for move in moves) if x.p_value >= alpha]:
        best = max(accepted, key=lambda x: x.p_value)
        yield best
        assert best.mle is not None
        here = best.mle
        # This retires the move itself, and after a single drop that of the twin edge too.
        retired = orbit(*np.array(best.change[1:]))
        moves = [x.change for x in accepted if orbit(*np.array(x.change[1:])) != retired]
        moves += [reserves[best.change]] if best.change in reserves else []


def _first_moves(test: _Tester, alpha: float) -> tuple[list[Change], dict[Change, Change]]:
    """List the moves from the saturated model, and the drop that each tie holds in reserve."""
    left, mate = range(data_sides(test.data).width), twin(np.arange(test.data.p)).tolist()
    moves = [Change("tie", i, i) for i in left] + [Change("drop", i, mate[i]) for i in left]
    reserves = {}
    for i, j in itertools.combinations(left, 2):
        for end in (j, mate[j]):
            tie, both = Change("tie", i, end), Change("drop pair", i, end)
            if test(test.saturated, tie).p_value < alpha:
                moves += [Change("drop", i, end), Change("drop", mate[i], mate[end])]
                continue
            moves.append(tie)
            if test(test.saturated, both).p_value >= alpha:
                reserves[tie] = both
    return moves, reserves
