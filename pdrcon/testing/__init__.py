"""Tools for testing solvers of this problem: a test bench, and a kit built on Hypothesis."""

from typing import TYPE_CHECKING

from pdrcon.base.errors import require
from pdrcon.testing.bench.comparison import benchmark
from pdrcon.testing.bench.problem import BenchProblem, problems
from pdrcon.testing.properties import Case, Coverage

if TYPE_CHECKING:
    from pdrcon.testing.conformance import check_solver, check_term
    from pdrcon.testing.strategies import cases, covariances, graphs, specs

__all__ = [
    "BenchProblem",
    "Case",
    "Coverage",
    "benchmark",
    "cases",
    "check_solver",
    "check_term",
    "covariances",
    "graphs",
    "problems",
    "specs",
]


def __getattr__(name: str) -> object:
    """Import what needs Hypothesis when it is first used."""
    if name not in __all__:
        raise AttributeError(f"module 'pdrcon.testing' has no attribute {name!r}")
    require("hypothesis", "testing")
    from pdrcon.testing import conformance, strategies

    return getattr(next(x for x in (conformance, strategies) if hasattr(x, name)), name)
