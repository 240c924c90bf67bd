"""A spec's weight matrices, and the labels that came with them."""

from typing import Any, NamedTuple

import numpy as np

from pdrcon.base.arrays import Array, read_only
from pdrcon.base.errors import InputError
from pdrcon.base.labels import align, labelled_matrix

WEIGHTS = ("lasso_weights", "fusion_weights")
_ROUNDING = 1e-8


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
