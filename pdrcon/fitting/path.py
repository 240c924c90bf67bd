"""Fits along a sequence of penalties, each started from the one before."""

from collections.abc import Iterable, Iterator
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from pdrcon.base import checks
from pdrcon.base.errors import InputError, NoSolutionError
from pdrcon.base.resources import check_memory
from pdrcon.data.paired import PairedData
from pdrcon.fitting.convex import Warm
from pdrcon.fitting.engine import is_for_sparse_path, solve_quietly
from pdrcon.fitting.fit import Fit
from pdrcon.fitting.problem import Problem, compile
from pdrcon.model.spec import PDRCONSpec
from pdrcon.solvers.task import Settings

Lambdas: TypeAlias = tuple[float, float]


def solve_path(
    spec: PDRCONSpec,
    data: PairedData | ArrayLike,
    *,
    lambda1: ArrayLike | None = None,
    lambda2: ArrayLike | None = None,
    backend: str = "auto",
    tol: float | None = None,
    max_iter: int | None = None,
) -> list[Fit]:
    """Solve at a sequence of penalties, in the order given. Largest first is fastest.

    Parameters
    ----------
    spec, data
        As in `solve`.
    lambda1, lambda2 : array_like, optional
        The values. One that is left out keeps the spec's; two sequences are taken in step.
    backend, tol, max_iter
        As in `solve`.

    Returns
    -------
    list of Fit

    Examples
    --------
    >>> fits = pdrcon.solve_path(pdrcon.PDRCONSpec(), [[2.0, 0.5], [0.5, 1.0]], lambda2=[0.6, 0.4])
    >>> [fit.graph.n_parameters for fit in fits]
    [2, 3]
    """
    problem = compile(spec, data, backend)
    first = checks.real_array("lambda1", spec.lambda1 if lambda1 is None else lambda1).ravel()
    second = checks.real_array("lambda2", spec.lambda2 if lambda2 is None else lambda2).ravel()
    if len(first) != len(second) and 1 not in (len(first), len(second)):
        raise InputError(
            f"lambda1 has {len(first)} values and lambda2 has {len(second)}. "
            "Give as many of each, or one of either."
        )
    length = checks.count("grid_size", max(len(first), len(second)), 0, "The length of the path")
    if not is_for_sparse_path(problem, problem.spec.replace(lambda1=first.min(initial=1.0))):
        check_memory(f"A path of {length:,} fits", 17.0 * length * problem.data.p**2, "Use fewer.")
    fits: list[Fit] = []
    for a, b in zip(*np.broadcast_arrays(first, second), strict=True):
        warm = fits[-1] if fits else None
        fits.append(
            problem.solve(lambda1=a, lambda2=b, tol=tol, max_iter=max_iter, warm_start=warm)
        )
    return fits


def walk(
    problem: Problem, line: Iterable[Lambdas], settings: Settings, warm: Warm = None
) -> Iterator[Fit | None]:
    """Yield the fit at each pair of lambdas, or None where there is no solution. Never warns."""
    for lambda1, lambda2 in line:
        spec = problem.spec.replace(lambda1=lambda1, lambda2=lambda2)
        try:
            fit = solve_quietly(problem, spec, settings, warm)
        except NoSolutionError:
            yield None
        else:
            warm = fit
            yield fit
