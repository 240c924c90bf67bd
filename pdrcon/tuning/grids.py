"""The penalties that a selection tries, and any further values that it tunes with them."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from pdrcon.base import checks
from pdrcon.base.arrays import Array, Table
from pdrcon.base.errors import InputError
from pdrcon.base.interrupts import checkpoint, deferred
from pdrcon.base.sides import SYMMETRIES, plain_sides
from pdrcon.data.covariance import Covariance, correlations, in_units, rows_of
from pdrcon.data.paired import PairedData, covariance_of, data_sides, with_covariance
from pdrcon.fitting.likelihood import Likelihood
from pdrcon.fitting.problem import Problem
from pdrcon.model.loss import DTrace, Loss, worth
from pdrcon.model.penalty import general_terms, lower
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
from pdrcon.model.symmetry import twin
from pdrcon.model.terms.term import reweighted
from pdrcon.model.thresholds import fusion_to_tie
from pdrcon.model.weights import pair_scales, scaled_covariance
from pdrcon.solvers.registry import takes_sparse_path
from pdrcon.solvers.screening import OVER_ROUNDING
from pdrcon.tuning.sharp import lambda1_to_vanish, lambda2_to_tie

# Exactly at a sharp threshold, rounding decides whether the last entry has given way.
_MARGIN = 1 + 1e-7
_SHORT_STEP = 1e-4
_STRIP = 64

Setting: TypeAlias = tuple[tuple[str, float], ...]
"""A value for each tuned name."""

FIELDS = ("latent", *SYMMETRIES)
# A tuned name heads a column of the path, beside these.
_TAKEN = (
    *("stage", "lambda1", "lambda2", "n_edges", "n_parameters", "rank", "factors"),
    *("deviance", "ebic", "cv", "stars", "status", "selected"),
)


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


def settings_of(tune: Any, spec: PDRCONSpec) -> list[Setting]:
    """List every combination of a user's values, from the largest down."""
    if tune is None:
        return [()]
    if not isinstance(tune, Mapping):
        raise InputError(f'tune must be a dict, such as {{"latent": [0.2, 0.5]}}, not {tune!r}.')
    grids = {_checked_name(name, spec): user_grid(f"tune[{name!r}]", x) for name, x in tune.items()}
    size = math.prod(map(len, grids.values()))
    checks.count("grid_size", size, 1, "The number of combinations in tune")
    return [tuple(zip(grids, values, strict=True)) for values in product(*grids.values())]


def refuse_unscored(spec: PDRCONSpec, settings: Sequence[Setting]) -> None:
    """Refuse to let the eBIC of refits choose a weight whose effect it cannot count."""
    for term in general_terms(spec):
        if len({dict(setting).get(term.name) for setting in settings}) > 1:
            raise InputError(
                f"The eBIC cannot tune the weight of {term!r}: the refit drops its penalty, so "
                'all weights would score alike. Give the term n_parameters=, or use criterion="cv".'
            )


def tuned(spec: PDRCONSpec, setting: Setting) -> PDRCONSpec:
    """Return the spec with these values in place of its own."""
    values = dict(setting)
    fields = {name: values.pop(name) for name in FIELDS if name in values}
    terms = [reweighted(x, values[x.name]) if x.name in values else x for x in spec.terms]
    return spec.replace(**fields, terms=terms)


def at_chosen_setting(path: Table) -> Table:
    """Return the rows of a selection's path at which every tuned name has its chosen value."""
    names = tuned_columns(path)
    return path[(path[names] == path[names][path.selected].iloc[0]).all(axis=1)]


def tuned_columns(path: Table) -> list[str]:
    """Return the names that a selection's path shows to have been tuned."""
    return [name for name in path.columns if name not in _TAKEN]


def _checked_name(name: str, spec: PDRCONSpec) -> str:
    weighted = [term.name for term in spec.terms if hasattr(term, "weight")]
    if name in ("lambda1", "lambda2"):
        raise InputError(f"select tunes {name} anyway. Give its values as {name}_grid.")
    if name not in (*FIELDS, *weighted):
        raise InputError(
            f"tune cannot vary {name!r}. It takes {checks.listing((*FIELDS, *weighted))}: a field "
            "of the spec, or the name of one of its terms that has a weight."
        )
    if [*FIELDS, *_TAKEN, *(term.name for term in spec.terms)].count(name) > 1:
        raise InputError(f"The name {name!r} is taken twice. Give the term a name= of its own.")
    return name
