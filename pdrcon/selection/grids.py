"""The penalties that a selection tries."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from pdrcon.base import checks
from pdrcon.base.arrays import Array
from pdrcon.base.errors import InputError
from pdrcon.base.interrupts import checkpoint, deferred
from pdrcon.base.sides import plain_sides
from pdrcon.data.paired import PairedData, covariance_of, data_sides, with_covariance
from pdrcon.data.products import Covariance, in_units, rows_of
from pdrcon.data.samples import correlations
from pdrcon.fitting.problem import Problem
from pdrcon.likelihood.likelihood import Likelihood
from pdrcon.model.loss import DTrace, Loss, worth
from pdrcon.model.penalty import lower
from pdrcon.model.scaling import pair_scales, scaled_covariance
from pdrcon.model.spec import (
    PDRCONSpec,
    given_gains,
    has_gains,
    is_paired_spec,
    loss_of,
    spec_sides,
    spec_symmetry,
    unit_groups,
)
from pdrcon.model.thresholds import fusion_to_tie
from pdrcon.model.twins import SYMMETRIES, twin
from pdrcon.selection.sharp import lambda1_to_vanish, lambda2_to_tie
from pdrcon.solvers.choice import takes_sparse_path
from pdrcon.solvers.presolve.screening import OVER_ROUNDING

# Exactly at a sharp threshold, rounding decides whether the last entry has given way.
_MARGIN = 1 + 1e-7
_SHORT_STEP = 1e-4
_STRIP = 64


@dataclass(frozen=True)
class Grid:
    """The values of lambda1, and the positive values of lambda2 to try with each, largest first."""

    lambda1: list[float]
    lambda2: Callable[[float], list[float]]
    fuses: bool


def typical(problem: Problem) -> PairedData:
    """Return the data that a grid should suit: outliers count for little, and factors are off."""
    data, likelihood = problem.data, Likelihood.of(problem.spec, problem.data)
    if not likelihood.stages or likelihood.start.covariance is data.covariance:
        return data
    return with_covariance(data, likelihood.start.covariance)


def make_grid(
    spec: PDRCONSpec,
    data: PairedData,
    size: int,
    top: str,
    lambda1_grid: ArrayLike | None,
    lambda2_grid: ArrayLike | None,
    subsamples: Iterable[Array] = (),
) -> Grid:
    """Build the default grids, or check the user's.

    The defaults start high enough for the covariances of these `subsamples` too.
    """
    size = checks.count("grid_size", size, 1)
    first = None if lambda1_grid is None else user_grid("lambda1_grid", lambda1_grid)
    second = None if lambda2_grid is None else user_grid("lambda2_grid", lambda2_grid)
    fuses = any(getattr(given_gains(spec), name) == "fused" for name in SYMMETRIES)
    fuses = fuses and spec_symmetry(spec, data.p).permutations.size > 0
    if second and second[0] > 0 and not fuses:
        raise InputError(
            'lambda2_grid has no effect, since no symmetry is "fused". Leave it out, or fuse one.'
        )
    sharp = checks.choice("grid_top", top, ("paper", "sharp")) == "sharp"
    (top1, depth1), (top2, depth2) = (
        _tops_by_strips(spec, covariance_of(data))
        if _has_plain_tops(spec, data)
        else _paper_tops(spec, data.covariance)
    )
    if sharp:
        needed = np.triu(lambda1_to_vanish(spec.replace(lambda2=0.0), data), 1)
        top1 = float(needed[needed < np.inf].max()) * _MARGIN
    reach = np.zeros(2)
    for S in subsamples:
        reach = np.maximum(reach, [top * _MARGIN for top, _ in _paper_tops(spec, S)])

    def lambda2(lambda1: float) -> list[float]:
        if second or not fuses:
            return [x for x in second or [] if x > 0]
        exact = lambda2_to_tie(spec.replace(lambda1=lambda1), data)[0] if sharp else np.inf
        top = exact * _MARGIN if exact < np.inf else top2
        return [x for x in _log_grid(top, depth2, size, reach[1]) if x > 0]

    return Grid(
        first or _log_grid(top1, depth1, size, reach[0]), lambda2, fuses and second != [0.0]
    )


def _paper_tops(spec: PDRCONSpec, S: Array) -> list[tuple[float, float]]:
    """Return the paper's diagonal and symmetric thresholds, each entry divided by its weight.

    They come from the gradient at a diagonal matrix, which for the likelihood is S.
    """
    unit = lower(
        spec.replace(lambda1=1.0, lambda2=1.0, **dict.fromkeys(SYMMETRIES, "fused")), len(S)
    )
    groups, weights = unit_groups(spec, len(S)), spec_sides(spec, len(S)).weights
    S = correlations(S) if has_gains(spec) else scaled_covariance(spec.scale, S, groups)
    for_edges, for_ties = S if weights is None else S * weights, S
    if not loss_of(spec).is_likelihood:
        for_edges = _gradient(loss_of(spec), np.diag(1 / S.diagonal()), S)
        for_ties = _gradient(loss_of(spec), np.diag(pair_scales(S, groups) ** -2), S)
    if loss_of(spec).is_quadratic and spec.penalize_diagonal:
        # Its diagonal shrinks by 1 - lambda1.
        for_edges = for_edges / (1 + np.abs(for_edges).max())
    of_edges = _top(np.triu(np.abs(for_edges), 1), unit.lasso)
    if is_paired_spec(spec):
        return [of_edges, _top(np.abs(for_ties - twin(for_ties)) / 2, unit.fusion)]
    at_the_top = replace(unit, lasso=unit.lasso * (of_edges[0] or 1.0))
    return [of_edges, (fusion_to_tie(at_the_top, for_ties, weights), 1.0)]


def _has_plain_tops(spec: PDRCONSpec, data: PairedData) -> bool:
    is_sparse = takes_sparse_path(spec.replace(lambda1=1.0), data_sides(data))
    return is_sparse and is_paired_spec(spec) and data.p % 2 == 0 and not has_gains(spec)


def _tops_by_strips(spec: PDRCONSpec, S: Covariance) -> list[tuple[float, float]]:
    """Return the `_paper_tops` of unit weights, from a few rows and their twins at a time."""
    sides = plain_sides(len(S))
    S = in_units(S, pair_scales(S, unit_groups(spec, len(S)))) if spec.scale == "pairs" else S
    of_edges = of_ties = 0.0
    for stems in np.array_split(np.arange(sides.width), 1 + sides.width // _STRIP):
        checkpoint()
        strip = rows_of(S, variables := sides.variables(stems))
        left, right = np.split(strip, 2)
        of_ties = max(of_ties, float(np.abs(left - right[:, sides.exchange(0, 1)]).max()) / 2)
        strip[np.arange(len(variables)), variables] = 0.0
        of_edges = max(of_edges, float(np.abs(strip).max()))
    return [(of_edges * OVER_ROUNDING, 1.0), (of_ties, 1.0)]


def _gradient(loss: Loss, T: Array, S: Array) -> Array:
    if loss.is_quadratic:
        return DTrace().gradient(T, S)
    with deferred():
        from pdrcon.solvers.conic.prox import prox
    step = _SHORT_STEP * float(T.max()) ** 2 / worth(loss, T, S)
    return np.asarray((T - prox(loss.as_term(S), T, step)) / step)


def _top(sizes: Array, weights: Array) -> tuple[float, float]:
    """Return the top of a grid, and how far a few light weights have raised it above the usual."""
    counted = (weights > 0) & (weights < np.inf) & (sizes > 0)
    if not counted.any():
        return 0.0, 1.0
    top = float((sizes[counted] / weights[counted]).max())
    return top, max(1.0, top * float(np.median(weights[counted]) / sizes[counted].max()))


def _log_grid(top: float, depth: float, size: int, reach: float) -> list[float]:
    """Return `size` values from `top`, or `reach` if higher, to ``top / (depth * size)``."""
    if top == 0:
        return [0.0]
    return [float(x) for x in np.geomspace(max(top, reach), top / (depth * size), size)]


def user_grid(name: str, values: ArrayLike) -> list[float]:
    """Check a user's grid, and sort it from the largest penalty down."""
    grid = np.atleast_1d(checks.real_array(name, values))
    if grid.ndim != 1 or grid.size == 0:
        raise InputError(f"{name} must be a non-empty list of numbers, not of shape {grid.shape}.")
    checks.count("grid_size", grid.size, 1, f"The length of {name}")
    return sorted({checks.number(f"Each of {name}", float(x)) for x in grid}, reverse=True)
