"""Thresholds that are necessary as well as sufficient. docs/theory.md has the proofs."""

import math

import numpy as np
from numpy.typing import ArrayLike

from pdrcon.base.arrays import Array
from pdrcon.base.errors import InputError, NoSolutionError
from pdrcon.base.sides import SYMMETRIES
from pdrcon.data.paired import PairedData, data_sides, refuse_missing
from pdrcon.fitting.engine import solve_quietly
from pdrcon.fitting.likelihood import not_convex
from pdrcon.fitting.notices import warn_unless_converged
from pdrcon.fitting.problem import compile
from pdrcon.model.linalg import geometric_means, least_weight
from pdrcon.model.loss import GAUSSIAN
from pdrcon.model.penalty import lower
from pdrcon.model.spec import PDRCONSpec, is_paired_spec, loss_of, units_for
from pdrcon.model.symmetry import by_symmetry, twin
from pdrcon.model.thresholds import Thresholds, from_entries
from pdrcon.model.weights import entry_units, scaled_covariance


def sharp_thresholds(spec: PDRCONSpec, data: PairedData | ArrayLike) -> Thresholds:
    """Return the exact penalties from which the solution is diagonal, block diagonal or symmetric.

    The first two are values of lambda1 at the spec's lambda2. The third is a value of lambda2 at
    the spec's lambda1, and costs one fit. A threshold is infinite if no penalty is large enough.

    Parameters
    ----------
    spec : PDRCONSpec
        Any spec without terms, weights and graph included.
    data : PairedData or array_like
        The data, or a covariance matrix.

    Returns
    -------
    Thresholds

    Examples
    --------
    >>> pdrcon.sharp_thresholds(pdrcon.PDRCONSpec(vertex="free"), [[2.0, 0.5], [0.5, 1.0]])
    Thresholds(diagonal=0.5, block_diagonal=0.5, symmetric=inf)
    """
    problem = compile(spec, data)
    spec, data = problem.spec, problem.data
    lambda1 = lambda1_to_vanish(spec, data)
    lambda2, symmetric = lambda2_to_tie(spec, data)
    return from_entries(lambda1, data_sides(data), lambda2 if symmetric else math.inf)


def latent_threshold(spec: PDRCONSpec, data: PairedData | ArrayLike) -> float:
    """Return the exact value of `latent` from which the low-rank part is zero.

    It is the largest eigenvalue of ``S - W``, where W is the covariance that the spec fits without
    `latent`. So it costs one fit.

    Parameters
    ----------
    spec : PDRCONSpec
        Its own `latent` is ignored.
    data : PairedData or array_like
        The data, or a covariance matrix.

    Returns
    -------
    float

    Examples
    --------
    >>> spec = pdrcon.PDRCONSpec(lambda1=0.2, penalize_diagonal=False)
    >>> round(pdrcon.latent_threshold(spec, [[2.0, 0.5], [0.5, 1.0]]), 6)
    0.2
    """
    problem = compile(spec, data)
    spec, data = problem.spec.replace(latent=None), problem.data
    _refuse_other_likelihoods(spec, data)
    fit = solve_quietly(compile(spec, data))
    warn_unless_converged(fit)
    units = units_for(spec, data.covariance)
    return least_weight((fit.covariance - data.covariance) / (1.0 if units is None else units))


def _refuse_other_likelihoods(spec: PDRCONSpec, data: PairedData) -> None:
    refuse_missing(data, "A sharp threshold", 'grid_top="paper" (--grid-top), or ')
    if loss_of(spec) != GAUSSIAN:
        raise InputError(
            f"Sharp thresholds are not known for {loss_of(spec)!r}. Leave out the loss, or use "
            'grid_top="paper".'
        )
    if stages := not_convex(spec, data):
        raise InputError(
            f"Sharp thresholds are not known with {stages[0]}. Leave it out, or use "
            'grid_top="paper".'
        )


def lambda1_to_vanish(spec: PDRCONSpec, data: PairedData) -> Array:
    """Return the lambda1 at which each entry can be zero where the fitted covariance is."""
    _refuse_other_likelihoods(spec, data)
    if not is_paired_spec(spec):
        raise InputError(
            "Sharp thresholds are known only for two sides of the same subjects, with no other "
            'links or classes. Use pdrcon.thresholds, or grid_top="paper" (--grid-top).'
        )
    if spec.latent is not None:
        raise InputError(
            "Sharp thresholds of the lambdas are not known for a spec with latent=. Leave it out, "
            'or use grid_top="paper" (--grid-top).'
        )
    if spec.terms:
        raise InputError(
            f"Sharp thresholds are not known for a spec with terms, such as {spec.terms[0]!r}. "
            'Use pdrcon.thresholds, or grid_top="paper" (--grid-top).'
        )
    S, unit = (
        scaled_covariance(spec.scale, data.covariance),
        lower(spec.replace(lambda1=1.0), data.p),
    )
    alone = _ratio(np.abs(S) - unit.fusion, unit.lasso)
    together = _ratio(np.abs(S + twin(S)), unit.lasso + twin(unit.lasso))
    needed: Array = np.maximum(alone, together)
    return needed


def lambda2_to_tie(spec: PDRCONSpec, data: PairedData) -> tuple[float, bool]:
    """Return the lambda2 that ties all that it fuses, and whether that gives full symmetry."""
    given = np.ones((data.p, data.p)) if spec.fusion_weights is None else spec.fusion_weights
    fused = by_symmetry(data.p, *(getattr(spec, name) == "fused" for name in SYMMETRIES)) > 0
    fused &= given + twin(given) > 0
    problem = compile(spec.replace(fusion_weights=np.where(fused, np.inf, given)), data)
    try:
        fit = solve_quietly(problem)
    except NoSolutionError:
        return math.inf, False
    warn_unless_converged(fit)

    # What the lasso cannot absorb of the gradient is left for the fusion term.
    T = fit.precision
    G = fit.covariance - data.covariance
    if (units := entry_units(spec.scale, data.covariance)) is not None:
        G = G / units
    unit = lower(spec.replace(lambda2=1.0), data.p)
    rest = G - np.where(T != 0, unit.lasso, 0.0) * np.sign(T)
    needed = np.where(T != 0, np.abs(rest - twin(rest)) / 2, np.abs(G) - unit.lasso)
    fused &= unit.fusion > 0
    scale = geometric_means(T.diagonal())
    symmetric = bool((np.abs(T - twin(T)) <= 1e-9 * scale).all())
    return float(_ratio(needed, unit.fusion)[fused].max(initial=0.0)), symmetric


def _ratio(needed: Array, weight: Array) -> Array:
    """Return the least multiple of `weight` that covers `needed`."""
    with np.errstate(divide="ignore"):
        ratio: Array = np.divide(needed, weight, out=np.zeros(needed.shape), where=needed > 0)
    return ratio
