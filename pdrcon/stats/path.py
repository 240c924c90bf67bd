"""Fits along a sequence of penalties, each started from the one before."""

from collections.abc import Iterable, Iterator
from typing import TypeAlias

from pdrcon.errors import NoSolutionError
from pdrcon.fit import Fit
from pdrcon.model.arrays import Array
from pdrcon.problem import Problem
from pdrcon.solvers.task import Settings

Lambdas: TypeAlias = tuple[float, float]


def walk(
    problem: Problem, line: Iterable[Lambdas], settings: Settings, warm: Array | None = None
) -> Iterator[Fit | None]:
    """Yield the fit at each pair of lambdas, or None where there is no solution. Never warns."""
    for lambda1, lambda2 in line:
        spec = problem.spec.replace(lambda1=lambda1, lambda2=lambda2)
        try:
            fit = problem._fit(spec, settings, warm)
        except NoSolutionError:
            yield None
        else:
            warm = fit.precision
            yield fit
