"""Parts of a whole, such as proportions or centred log-ratios, whose sum is fixed."""

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.base.errors import warn
from pdrcon.base.sides import Sides

# A sum is constant if it has under this share of the variance that independent parts would give it.
_ROUNDING = 1e-3
_LEAST_ROWS, _ROWS_LOOKED_AT = 6, 500


def doubt_constant_sums(X: Array, sides: Sides) -> None:
    """Raise a doubt if the variables of a side have the same sum in every sample."""
    constant = sum(map(_has_constant_sum, sides.split(X[:: 1 + len(X) // _ROWS_LOOKED_AT])))
    if constant:
        which = "Each side has" if constant == sides.count else "A side has"
        warn(
            f"{which} a constant sum, as parts of a whole and centred log-ratios do. That alone "
            "links every part to every other, negatively, and leaving one out does not undo it. "
            'Give absolute amounts, or raw counts with transform="counts" (--transform counts).',
            is_doubt=True,
        )


def _has_constant_sum(side: Array) -> bool:
    side = side[np.isfinite(side).all(axis=1)]
    if len(side) < _LEAST_ROWS or not (unit := np.abs(side).max()):
        return False
    side = side / unit
    return bool(side.sum(axis=1).var() < _ROUNDING * side.var(axis=0).sum())
