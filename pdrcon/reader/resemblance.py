"""Two ways in which the values can speak against a reading. The user is then asked."""

from collections.abc import Sequence

import numpy as np

from pdrcon.base.arrays import Array, Table
from pdrcon.reader import frames

# Of a large table, this many rows and this many sets of twins are looked at.
_MOST_ROWS, _MOST_TWINS = 2000, 200
# Twins are far more alike if they are this many times nearer, by this margin and beyond chance.
_FACTOR, _MARGIN, _STANDARD_ERRORS, _FAR = 3.0, 0.5, 3.0, 5.0
# Variables in rows explain this share of the ranks, and their spreads vary this much beyond chance.
_ROW_SHARE, _BEYOND_CHANCE = 0.7, 1.5


def are_far_more_alike(
    table: Table, rivals: Sequence[Sequence[int]], twins: Sequence[Sequence[int]]
) -> bool:
    """Say whether one choice of twins is far nearer in centre and spread than another."""
    near, far = (_distance(table, np.array(own[:_MOST_TWINS])) for own in (rivals, twins))
    return far > max(_FACTOR * near, near + _MARGIN + _STANDARD_ERRORS / len(table) ** 0.5)


def _distance(table: Table, twins: Array) -> float:
    """Return how far apart twins are: their centres in deviations, and their log spreads."""
    values = _filled(table.iloc[:, twins.ravel()])
    centres, spreads = (x.reshape(twins.shape) for x in (values.mean(axis=0), values.std(axis=0)))
    spreads = np.maximum(spreads, np.finfo(float).tiny ** 0.5)
    a, b = np.triu_indices(twins.shape[1], 1)
    apart = np.abs(centres[:, a] - centres[:, b]) / np.maximum(spreads[:, a], spreads[:, b])
    return float(np.minimum(apart + np.abs(np.log(spreads[:, a] / spreads[:, b])), _FAR).mean())


def rows_are_like_variables(table: Table) -> bool:
    """Say whether each row has a level and a spread of its own."""
    import pandas as pd

    X = _filled(table.iloc[:_MOST_TWINS, : 2 * _MOST_TWINS])
    ranks, by_chance = pd.Series(X.ravel()).rank().to_numpy().reshape(X.shape), 1 / X.shape[1]
    if ranks.mean(axis=1).var() <= (by_chance + _ROW_SHARE * (1 - by_chance)) * ranks.var():
        return False
    logs = np.log((spreads := X.std(axis=1))[spreads > 0])
    return bool(len(logs) > 2 and logs.var() * 2 * (X.shape[1] - 1) > _BEYOND_CHANCE**2)


def _filled(table: Table) -> Array:
    """Put each column's mean in place of whatever is no finite number."""
    known = np.isfinite(X := frames.numbers_in(table[:_MOST_ROWS]))
    means = np.where(known, X, 0.0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    return np.where(known, X, means)
