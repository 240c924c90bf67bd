"""The order in which a selection visits its grid, and which candidate wins."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from copy import copy
from functools import partial
from typing import Any, TypeAlias

from pdrcon.base.arrays import Table
from pdrcon.base.checks import GRID_CANDIDATES
from pdrcon.base.errors import InputError, NoSolutionError
from pdrcon.base.parallel import run_jobs, with_progress
from pdrcon.fitting.convex import Warm
from pdrcon.fitting.fit import CONVERGED
from pdrcon.fitting.path import Lambdas
from pdrcon.tuning.criteria import SKIPPED, Candidate
from pdrcon.tuning.grids import Grid, Setting

Criterion: TypeAlias = Callable[[Sequence[Lambdas], Warm], Iterator[Candidate]]
Criteria: TypeAlias = Mapping[Setting, Criterion]
"""The criterion at each setting of what is tuned beside the lambdas."""
_Rows: TypeAlias = list[dict[str, Any]]


def two_stage(
    criteria: Criteria,
    grid: Grid,
    progress: bool,
    comparable: bool = True,
    patience: tuple[int | None, int | None] = (None, None),
) -> tuple[Table, Candidate]:
    """Search lambda1 at lambda2 = 0 in every setting, then lambda2 at the best of those.

    If the two stages' scores are not `comparable`, the second stage's winner stands. Each stage
    has its own `patience`.
    """
    first = [(x, 0.0) for x in grid.lambda1]

    def first_stage() -> Iterator[Candidate]:
        warm = None
        for setting, score in criteria.items():
            for k, candidate in enumerate(_along(score, setting, first, warm, patience[0])):
                warm = candidate.fit if k == 0 else warm
                yield candidate

    def shown(stage: int, candidates: Iterable[Candidate], count: int) -> Iterable[Candidate]:
        return with_progress(candidates, count, f"lambda{stage}" if progress else None)

    rows, best = _scan(1, shown(1, first_stage(), len(criteria) * len(first)))
    lambda1 = _checked(best).lambdas[0]
    if second := [(lambda1, x) for x in grid.lambda2(lambda1)]:
        candidates = _along(criteria[best.setting], best.setting, second, best.fit, patience[1])
        more, rival = _scan(2, shown(2, candidates, len(second)))
        rows = rows + more
        best = min(best, rival, key=_rank) if comparable else rival
    return _table(rows, best), _checked(best)


def full_grid(
    criteria: Criteria, grid: Grid, progress: bool, n_jobs: int | None, patience: int | None
) -> tuple[Table, Candidate]:
    """Try every pair of lambdas in every setting. Each value of lambda1 is a job of its own."""
    count = len(criteria) * len(grid.lambda1) * len(grid.lambda2(grid.lambda1[0]))
    if count > GRID_CANDIDATES:
        raise InputError(
            f"The grid has {count:,} candidates, but the limit is {GRID_CANDIDATES:,}. "
            "Lower grid_size (--grid-size)."
        )
    lines = [[(x, y) for y in (*grid.lambda2(x), 0.0)] for x in grid.lambda1]
    jobs = [(score, setting, line) for setting, score in criteria.items() for line in lines]
    rows: _Rows = []
    best = None
    for more, rival in run_jobs(
        partial(_line, patience), jobs, n_jobs, "grid" if progress else None
    ):
        rows, best = rows + more, min(best or rival, rival, key=_rank)
    assert best is not None
    return _table(rows, best), _checked(best)


def _line(
    patience: int | None, job: tuple[Criterion, Setting, list[Lambdas]]
) -> tuple[_Rows, Candidate]:
    score, setting, line = job
    # A fresh copy remembers nothing of other lines, so no result depends on the number of workers.
    return _scan(1, _along(copy(score), setting, line, None, patience))


def _along(
    score: Criterion, setting: Setting, line: list[Lambdas], warm: Warm, patience: int | None
) -> Iterator[Candidate]:
    for candidate in _patiently(score(line, warm), line, patience):
        yield candidate._replace(setting=setting)


def _patiently(
    candidates: Iterator[Candidate], line: list[Lambdas], patience: int | None
) -> Iterator[Candidate]:
    """Stop scoring a line after `patience` candidates in a row that are worse than its best."""
    best, worse = math.inf, 0
    for k, candidate in enumerate(candidates, 1):
        yield candidate
        score = candidate.score if candidate.status in CONVERGED else math.inf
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
    return unscored, candidate.status not in CONVERGED, score, -lambda1, -lambda2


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
                    **dict(candidate.setting),
                    "n_edges": fit.graph.n_edges if fit else math.nan,
                    "n_parameters": fit.n_parameters if fit else math.nan,
                    **({"rank": fit.rank} if fit and fit.spec.latent else {}),
                    **candidate.columns,
                    "status": candidate.status,
                }
            )
            yield candidate

    return rows, min(recorded(), key=_rank)


def _table(rows: _Rows, best: Candidate) -> Table:
    import pandas as pd

    for row in rows:
        is_in_setting = all(row[name] == value for name, value in best.setting)
        row["selected"] = is_in_setting and (row["lambda1"], row["lambda2"]) == best.lambdas
    return pd.DataFrame(rows)


def _checked(best: Candidate) -> Candidate:
    if best.fit is None or math.isnan(best.score):
        raise NoSolutionError(
            "No candidate could be scored: none has both a solution and an MLE. Give a grid with "
            "larger values of lambda1, or score the penalised estimates with refit=False. If a "
            "variable is constant in a fold, leave it out, or penalise the diagonal."
        )
    return best
