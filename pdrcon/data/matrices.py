"""Putting a labelled matrix left block first, when there are no data to say how."""

from collections.abc import Callable

from pdrcon.base.arrays import Array
from pdrcon.base.labels import align
from pdrcon.reader.names.twins import plausible_orders


def left_block_first(
    matrix: Array,
    labels: tuple[str, ...],
    is_valid: Callable[[Array, tuple[str, ...]], bool] = lambda matrix, names: True,
) -> tuple[Array, tuple[str, ...]]:
    """Take the likeliest order of the labels in which the matrix is valid, or else its own."""
    for names in plausible_orders(labels):
        if is_valid(ordered := align("The matrix", matrix, labels, names), names):
            return ordered, names
    return matrix, labels
