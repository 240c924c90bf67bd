"""Fits along a sequence of penalties, each started from the one before."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from pdrcon.base import checks
from pdrcon.base.errors import InputError, NoSolutionError
from pdrcon.base.lazy import changed
from pdrcon.base.resources import check_memory
from pdrcon.data.paired import PairedData
from pdrcon.fitting.convex import Warm
from pdrcon.fitting.engine import is_for_sparse_path, solve_quietly
from pdrcon.fitting.fit import Fit, optimum_of, sensitivity_of
from pdrcon.fitting.likelihood import require_convex
from pdrcon.fitting.problem import Problem, compile
from pdrcon.fitting.record import record
from pdrcon.model.graph import edge_parameters
from pdrcon.model.paired import finite
from pdrcon.model.penalty import lower
from pdrcon.model.spec import PDRCONSpec, require_dual
from pdrcon.solvers.registry import BACKENDS, settings_for
from pdrcon.solvers.task import Settings

Lambdas: TypeAlias = tuple[float, float]
_Solver: TypeAlias = Callable[[float, Fit | None], Fit]

_WHOLE, _BYTES_PER_ENTRY = "The whole path", 17.0
# A fit stays this share of lambda1 inside its graph's stretch, and needs this tolerance to tell.
_MARGIN, _TOL = 5e-7, 1e-10
# Under this share of the first break point, margins shrink no further.
_SMALL = 0.01
# A step of over this share of lambda1 is checked by a forecast from its far end too.
_LONG = 0.25
# Forecasts leave out the zeros that use less than this share of their bounds.
_REACH = 0.2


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

    With no sequence, return the whole path: a fit for each graph, from the empty one down to the
    spec's lambda1. Each fit but the last is at its break point, which is the least lambda1 that has
    its graph, to about six digits.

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
    >>> fits = pdrcon.solve_path(pdrcon.PDRCONSpec(0.1), [[2.0, 0.5], [0.5, 1.0]])
    >>> [(round(fit.spec.lambda1, 4), fit.graph.n_edges) for fit in fits]
    [(0.5, 0), (0.1, 1)]
    """
    problem = compile(spec, data, backend)
    if lambda1 is None and lambda2 is None:
        return _whole_path(problem, tol, max_iter)
    first = checks.real_array("lambda1", spec.lambda1 if lambda1 is None else lambda1).ravel()
    second = checks.real_array("lambda2", spec.lambda2 if lambda2 is None else lambda2).ravel()
    if len(first) != len(second) and 1 not in (len(first), len(second)):
        raise InputError(
            f"lambda1 has {len(first)} values and lambda2 has {len(second)}. "
            "Give as many of each, or one of either."
        )
    length = checks.count("grid_size", max(len(first), len(second)), 0, "The length of the path")
    if not is_for_sparse_path(problem, problem.spec.replace(lambda1=first.min(initial=1.0))):
        _check_room(length, problem.data.p, "Use fewer.")
    fits: list[Fit] = []
    for a, b in zip(*np.broadcast_arrays(first, second), strict=True):
        warm = fits[-1] if fits else None
        fits.append(
            problem.solve(lambda1=a, lambda2=b, tol=tol, max_iter=max_iter, warm_start=warm)
        )
    return fits


def _check_room(length: int, p: int, remedy: str) -> None:
    check_memory(f"A path of {length:,} fits", _BYTES_PER_ENTRY * length * p**2, remedy)


def _whole_path(problem: Problem, tol: float | None, max_iter: int | None) -> list[Fit]:
    spec, data = problem.spec, problem.data
    require_convex(spec, data, _WHOLE, "Give a grid as lambda1=.")
    require_dual(spec, _WHOLE)
    if BACKENDS[problem.backend].conic:
        raise InputError(f"{_WHOLE} needs exact zeros, which {problem.backend} does not give.")
    usual = settings_for(problem.backend, tol, max_iter)
    tight = replace(usual, tol=min(usual.tol, _TOL))

    def solved(lambda1: float, warm: Fit | None) -> Fit:
        own = spec.replace(lambda1=lambda1)
        fit = solve_quietly(problem, own, tight, warm)
        return fit if fit.converged else solve_quietly(problem, own, usual, fit)

    last = problem.solve(tol=tol, max_iter=max_iter)
    length = edge_parameters(last.graph)
    checks.count("grid_size", length, 0, "The length of the path down to the spec's lambda1")
    _check_room(length, data.p, "Raise the spec's lambda1.")
    fits = _at_the_breaks(solved, _emptiest(solved, last), spec.lambda1)
    return [changed(x, origin=record("solve", data, {"spec": x.spec}, {}, [])) for x in fits]


def _emptiest(solved: _Solver, last: Fit) -> Fit:
    """Return a fit that has no edge on which the lasso acts."""
    task = optimum_of(last, _WHOLE, 1.0).task
    weights = np.triu(finite(lower(last.spec.replace(lambda1=1.0), len(task.S)).lasso), 1)
    needed = np.abs(task.weighted(task.S))[weights > 0] / weights[weights > 0]
    top = max(float(needed.max(initial=0.0)) * (1 + _MARGIN), last.spec.lambda1)
    while (fit := solved(top, None)).precision[weights > 0].any():
        top = 2 * top or _SMALL  # Edges with no lasso can make others needed.
    return fit


def _at_the_breaks(solved: _Solver, here: Fit, end: float) -> Iterator[Fit]:
    """Yield the last fit of each graph. A break is neared by Newton's method, and then crossed."""
    least, crossings = _SMALL * here.spec.lambda1, 0
    while (now := here.spec.lambda1) > end:
        margin = _MARGIN * max(now, least)
        room = _room(here, -1.0, now - end, margin)
        is_near = room <= 2 * margin
        # If rounding hid the break last time, go further.
        step = room + margin * 2**crossings if is_near else room - margin
        there = _not_too_far(solved, here, max(now - step, end), margin)
        crossings = crossings + 1 if is_near and there.graph == here.graph else 0
        if there.graph != here.graph:
            yield here
        here = there
    yield here


def _not_too_far(solved: _Solver, here: Fit, target: float, margin: float) -> Fit:
    """Solve at a lower lambda1. Go back until no graph can lie between the two fits."""
    now, tries = here.spec.lambda1, 0
    while True:
        there, step = solved(target, here), now - target
        is_same = there.graph == here.graph
        if step <= 4 * margin or (is_same and step <= _LONG * now):
            return there
        back = _room(there, 1.0, step, margin) + margin * 2**tries
        if is_same and back > step / 2:
            return there
        target, tries = target + (step / 2 if is_same or back >= step else back), tries + 1


def _room(fit: Fit, way: float, most: float, margin: float) -> float:
    return sensitivity_of(fit, _WHOLE, _REACH).next_break(way, most, margin / 4)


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
