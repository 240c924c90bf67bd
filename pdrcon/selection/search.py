"""The order in which a selection visits its grid, and which candidate wins."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import copy
from functools import partial
from typing import Any, TypeAlias

from pdrcon.base.arrays import Array, Table
from pdrcon.base.errors import InputError, NoSolutionError
from pdrcon.base.limits import GRID_CANDIDATES
from pdrcon.base.parallel import run_jobs, with_progress
from pdrcon.fitting.fit import Fit
from pdrcon.selection.criteria import SKIPPED, Candidate
from pdrcon.selection.grids import Grid
from pdrcon.selection.path import Lambdas

Criterion: TypeAlias = Callable[[Sequence[Lambdas], Array | None], Iterator[Candidate]]
_Rows: TypeAlias = list[dict[str, Any]]


def two_stage(
    score: Criterion,
    grid: Grid,
    progress: bool,
    comparable: bool = True,
    patience: int | None = None,
) -> tuple[Table, Fit]:
    """Search lambda1 at lambda2 = 0, then lambda2 at the best lambda1.

    If the two stages' scores are not `comparable`, the second stage's winner stands.
    """

    def stage(number: int, line: list[Lambdas], warm: Array | None) -> Iterable[Candidate]:
        scored = _patiently(score(line, warm), line, patience)
        return with_progress(scored, len(line), f"lambda{number}" if progress else None)

    rows, best = _scan(1, stage(1, [(x, 0.0) for x in grid.lambda1], None))
    lambda1 = best.lambdas[0]
    if line := [(lambda1, x) for x in grid.lambda2(lambda1)]:
        more, rival = _scan(2, stage(2, line, _winner(best).precision))
        rows = rows + more
        best = min(best, rival, key=_rank) if comparable else rival
    return _table(rows, best), _winner(best)


def full_grid(
    score: Criterion, grid: Grid, progress: bool, n_jobs: int | None, patience: int | None
) -> tuple[Table, Fit]:
    """Try every pair of lambdas. Each value of lambda1 is a job of its own."""
    if (count := len(grid.lambda1) * len(grid.lambda2(grid.lambda1[0]))) > GRID_CANDIDATES:
        raise InputError(
            f"The grid has {count:,} candidates, but the limit is {GRID_CANDIDATES:,}. "
            "Lower grid_size (--grid-size)."
        )
    lines = [[(x, y) for y in (*grid.lambda2(x), 0.0)] for x in grid.lambda1]
    rows: _Rows = []
    best = None
    for more, rival in run_jobs(
        partial(_line, score, patience), lines, n_jobs, "grid" if progress else None
    ):
        rows, best = rows + more, min(best or rival, rival, key=_rank)
    assert best is not None
    return _table(rows, best), _winner(best)


def _line(score: Criterion, patience: int | None, line: list[Lambdas]) -> tuple[_Rows, Candidate]:
    # A fresh copy remembers nothing of other lines, so no result depends on the number of workers.
    return _scan(1, _patiently(copy(score)(line, None), line, patience))


def _patiently(
    candidates: Iterator[Candidate], line: list[Lambdas], patience: int | None
) -> Iterator[Candidate]:
    """Stop scoring a line after `patience` candidates in a row that are worse than its best."""
    best, worse = math.inf, 0
    for k, candidate in enumerate(candidates, 1):
        yield candidate
        score = candidate.score if candidate.status == "optimal" else math.inf
        worse = worse + 1 if score > best else 0
        best = min(best, score)
        if worse == patience:
            yield from (Candidate(lambdas, None, SKIPPED, math.nan, {}) for lambdas in line[k:])
            return


def _rank(candidate: Candidate) -> tuple[bool, bool, float, float, float]:
    """Order by: has a score, converged, the score, then the larger penalties."""
    unscored = math.isnan(candidate.score)
    lambda1, lambda2 = candidate.lambdas
    score = 0.0 if unscored else candidate.score
    return unscored, candidate.status != "optimal", score, -lambda1, -lambda2


def _scan(stage: int, candidates: Iterable[Candidate]) -> tuple[_Rows, Candidate]:
    """Return a row for each candidate, and the best one. Only its matrices are kept."""
    rows: _Rows = []

    def recorded() -> Iterator[Candidate]:
        for candidate in candidates:
            fit = candidate.fit
            rows.append(
                {
                    "stage": stage,
                    "lambda1": candidate.lambdas[0],
                    "lambda2": candidate.lambdas[1],
                    "n_edges": fit.graph.n_edges if fit else math.nan,
                    "n_parameters": fit.n_parameters if fit else math.nan,
                    **candidate.columns,
                    "status": candidate.status,
                }
            )
            yield candidate

    return rows, min(recorded(), key=_rank)


def _table(rows: _Rows, best: Candidate) -> Table:
    import pandas as pd

    for row in rows:
        row["selected"] = (row["lambda1"], row["lambda2"]) == best.lambdas
    return pd.DataFrame(rows)


def _winner(best: Candidate) -> Fit:
    if best.fit is None or math.isnan(best.score):
        raise NoSolutionError(
            "No candidate could be scored: none has both a solution and an MLE. Give a grid with "
            "larger values of lambda1, or score the penalised estimates with refit=False. If a "
            "variable is constant in a fold, leave it out, or penalise the diagonal."
        )
    return best.fit
