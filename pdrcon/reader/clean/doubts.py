"""What links variables that have nothing to do with each other: a batch, or a constant sum."""

from collections.abc import Sequence

import numpy as np
from scipy.special import fdtrc

from pdrcon.base.arrays import Array, Table
from pdrcon.base.errors import warn
from pdrcon.base.sides import Sides
from pdrcon.base.text import as_flags
from pdrcon.reader import frames

# A column matters if it explains this share of a side's variance, and is this far beyond chance.
_MUCH, _BY_CHANCE = 0.15, 1e-3
_ROWS_PER_LEVEL, _COLUMNS_LOOKED_AT = 5, 200
# A sum is constant if it has under this share of the variance that independent parts would give it.
_ROUNDING = 1e-3
_LEAST_ROWS, _ROWS_LOOKED_AT = 6, 500


def left_out(sides: Sequence[tuple[Table, Table]]) -> None:
    """Doubt each column of text that explains much, given each side's text and numbers."""
    for k, name in enumerate(sides[0][0].columns):
        share = max(_explained(labels.iloc[:, k], values) for labels, values in sides)
        if share >= _MUCH:
            remedy = {"covariates": [name]}
            warn(
                f"The column {name!r} explains {share:.0%} of a side's variance, which links the "
                f"variables that it acts on. Adjust for it with covariates= ({as_flags(remedy)}), "
                f"or leave it out with exclude= ({as_flags({'exclude': [name]})}).",
                remedy=remedy,
                is_doubt=True,
            )


def _explained(labels: Table, values: Table) -> float:
    """Return the mean share of the variance that the labels explain, or 0 if that may be chance."""
    values = values.iloc[:, :: 1 + values.shape[1] // _COLUMNS_LOOKED_AT]
    # Ranks, so that no outlier decides.
    ranks = values.apply(frames.as_numbers).rank().reset_index(drop=True)
    groups = ranks.groupby(labels.astype(str).to_numpy(), dropna=False)
    between, within = groups.ngroups - 1, len(ranks) - groups.ngroups
    left = ((ranks - groups.transform("mean")).var() / ranks.var()).mean()
    if not (between and groups.ngroups * _ROWS_PER_LEVEL <= len(ranks) and np.isfinite(left)):
        return 0.0
    ratio = (1 - left) / between / max(left / within, np.finfo(float).tiny)
    is_chance = fdtrc(between, within, ratio) > _BY_CHANCE
    return 0.0 if is_chance else float(1 - left * (between + within) / within)


def constant_sums(X: Array, sides: Sides) -> None:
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
