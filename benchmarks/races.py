"""Solvers at equal accuracy. The test bench runs them, and judges their answers."""

from collections.abc import Sequence

import numpy as np

from benchmarks import solvers
from benchmarks.cases import Case
from pdrcon.testing import BenchProblem
from pdrcon.testing.bench.comparison import judged
from pdrcon.testing.bench.runner import Runner

TARGET = 1e-6
LIMIT = 15
"""The seconds after which a run is given up."""
# Taking turns keeps a slow spell of the machine from falling on one solver.
_FURTHER_TURNS, _QUICK_SECONDS = 2, 1.5


def race(run: Runner, case: Case, names: Sequence[str]) -> tuple[BenchProblem, dict[str, dict]]:
    """Return a case's reference, and each solver's row at its loosest sufficient tolerance."""
    problem = BenchProblem.solved(case.name, case.spec, case.data())
    assert problem.error_bound < TARGET
    rows = {name: _loosest(run, name, problem) for name in names}
    for name, row in list(rows.items()) * _FURTHER_TURNS:
        if row["status"] == "solved" and row["seconds"] < _QUICK_SECONDS:
            again = run(solvers.solver(name, row["tol"]), problem)
            row["seconds"] = np.fmin(row["seconds"], again.seconds)
    return problem, rows


def _loosest(run: Runner, name: str, problem: BenchProblem) -> dict:
    """Tighten the tolerance until the error is within the target, or return the closest run."""
    rows = []
    for tol in solvers.tolerances(name):
        rows.append(judged(run(solvers.solver(name, tol), problem), problem, TARGET) | {"tol": tol})
        if rows[-1]["status"] in ("solved", "declined", "timed out"):
            return rows[-1]
    return min(rows, key=lambda row: row.get("error", np.inf))


def cells(rows: dict[str, dict]) -> list[str]:
    """Give the first solver's time in milliseconds, and every other as a multiple of it."""
    first, *others = rows.values()

    def cell(row: dict) -> str:
        ratio = f"{row['seconds'] / first['seconds']:,.1f}x"
        if row["status"] == "inaccurate":
            return f"{ratio}, but only to {row['error']:.0e}"
        return ratio if row["status"] == "solved" else row["status"]

    return [f"{first['seconds'] * 1000:,.1f} ms", *map(cell, others)]
