"""P-values adjusted for many tests."""

import numpy as np

from pdrcon.base.arrays import Array


def holm(p_values: Array, tests: int) -> Array:
    """Adjust by Holm's step-down method some p-values that are the least of so many tests."""
    order, adjusted = np.argsort(p_values), np.empty(len(p_values))
    adjusted[order] = np.maximum.accumulate(p_values[order] * (tests - np.arange(len(order))))
    return np.minimum(adjusted, 1.0)


def benjamini_hochberg(p_values: Array) -> Array:
    """Adjust p-values so that a cut at any level keeps the false discovery rate to that level."""
    order, adjusted = np.argsort(-p_values), np.empty(len(p_values))
    ranks = np.arange(len(order), 0, -1)
    adjusted[order] = np.minimum.accumulate(p_values[order] * len(order) / ranks)
    return adjusted
