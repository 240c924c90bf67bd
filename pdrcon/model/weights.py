"""What multiplies the penalties entry by entry: a spec's weights, and the units of the pairs."""

from typing import Any, NamedTuple

import numpy as np

from pdrcon.base.arrays import Array, read_only
from pdrcon.base.errors import InputError
from pdrcon.base.labels import align, labelled_matrix
from pdrcon.base.sides import plain_sides
from pdrcon.data.covariance import Covariance
from pdrcon.model.symmetry import group_means

WEIGHTS = ("lasso_weights", "fusion_weights")
_ROUNDING = 1e-8

SCALES = ("none", "pairs")
REWEIGHTS = ("adaptive", "mcp", "scad")
# In multiples of its weight: the size at which a penalty starts to flatten, and that at which it is
# flat. These are the values of Zhang (2010), and of Fan and Li (2001).
_KNEES = {"mcp": (0.0, 3.0), "scad": (1.0, 3.7)}


class Weights(NamedTuple):
    """A matrix that has been checked. Without labels it goes by position."""

    matrix: Array
    labels: tuple[str, ...] | None

    def aligned(self, name: str, names: tuple[str, ...]) -> "Weights":
        """Return the weights in the order of `names`, and with those names."""
        matrix = align(f"The spec's {name}", self.matrix, self.labels, names)
        return Weights(read_only(matrix), names)


def checked_weights(name: str, value: Any) -> Weights:
    """Copy a user's array or DataFrame, and refuse what cannot be weights."""
    if isinstance(value, Weights):
        return value
    weights, labels = labelled_matrix(name, value)
    for wrong, remedy in (
        (~(weights >= 0), "Weights must be non-negative numbers."),
        (~np.isclose(weights, weights.T, rtol=_ROUNDING, atol=0), "Make the matrix symmetric."),
    ):
        if wrong.any():
            i, j = np.argwhere(wrong)[0]
            place = f"{labels[i]}, {labels[j]}" if labels else f"{i}, {j}"
            raise InputError(f"{name} has {weights[i, j]:g} at ({place}). {remedy}")
    return Weights(read_only(weights / 2 + weights.T / 2), tuple(labels) if labels else None)


def pair_scales(S: Covariance, groups: Array | None = None) -> Array:
    """Return the root of the mean variance in each variable's group, which by default is a pair."""
    variances = group_means(S.diagonal(), plain_sides(len(S)).stem if groups is None else groups)
    # A pair can be constant in a subsample, and then has no unit to remove.
    return np.sqrt(np.where(variances > 0, variances, 1.0))


def entry_units(scale: str | None, S: Array, groups: Array | None = None) -> Array | None:
    """Return what a spec's `scale` multiplies each entry of T by, before any penalty sees it."""
    if scale != "pairs":
        return None
    scales = pair_scales(S, groups)
    return np.outer(scales, scales)


def scaled_covariance(scale: str | None, S: Array, groups: Array | None = None) -> Array:
    """Return the covariance on which the unscaled spec has the same graph."""
    units = entry_units(scale, S, groups)
    return S if units is None else S / units


def tangent_factors(kind: str, values: Array, weights: Array) -> Array:
    """Return the slopes of a concave penalty at some values, as shares of its weights at zero."""
    sizes = _in_weights(values, weights)
    if kind == "adaptive":
        return np.asarray(1 / (1 + sizes))
    bends, ends = _KNEES[kind]
    return np.asarray(np.clip((ends - sizes) / (ends - bends), 0, 1))


def tangent_heights(kind: str, values: Array, weights: Array) -> Array:
    """Return the heights at zero of those tangents, for MCP or SCAD."""
    bends, ends = _KNEES[kind]
    sizes = np.clip(_in_weights(values, weights), bends, ends)
    return np.asarray(
        np.where(weights < np.inf, weights, 0.0) ** 2 * (sizes**2 - bends**2) / (2 * (ends - bends))
    )


def _in_weights(values: Array, weights: Array) -> Array:
    sizes: Array = np.divide(np.abs(values), weights, out=np.zeros(values.shape), where=weights > 0)
    return sizes
