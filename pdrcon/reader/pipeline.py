"""The last two stages, which every shape of table goes through: pair, and clean."""

from functools import partial
from typing import Any

import numpy as np

from pdrcon.base import checks
from pdrcon.base.arrays import Array, Table
from pdrcon.base.errors import InputError, warn
from pdrcon.reader import frames
from pdrcon.reader.clean.steps import Prepared, cleaned
from pdrcon.reader.options import Options
from pdrcon.reader.pair import several, wide
from pdrcon.reader.pair.pairing import Pairing, pair
from pdrcon.reader.shape.shaped import Shaped


def prepared(shaped: Shaped) -> Prepared:
    """Turn one wide table, or one for each side, into checked samples, side by side."""
    tables, options = shaped.tables, shaped.options
    if shaped.sides is not None:
        table, twins, adjusters = several.paired(tables, shaped.sides, shaped.has_order, options)
    elif frames.is_frame(tables[0]):
        table, twins, adjusters = wide.paired(tables[0], options)
    else:
        return _of_array(tables[0], options)
    if shaped.covariates_of is not None:
        more = shaped.covariates_of(table)
        adjusters = more if adjusters is None else adjusters.assign(**dict(more.items()))
    if options.lags and (order := frames.order_in_time(table)) is not None:
        warn("For the lags, the rows are put in the order of their IDs.")
        table, adjusters = table.iloc[order], None if adjusters is None else adjusters.iloc[order]
    if len(twins.order) == table.shape[1]:
        table = frames.numeric(table)
        values = _in_order(table, twins, table.attrs.get(frames.IS_OURS, False))
    else:
        values = np.array(frames.numeric(table.iloc[:, list(twins.order)]), order="C")
    return cleaned(values, twins, partial(frames.row_name, table), adjusters, options)


def _of_array(X: Any, options: Options) -> Prepared:
    for name in ("exclude", "include", "covariates"):
        if getattr(options, name):
            raise InputError(f"{name} needs a DataFrame, since an array's columns have no names.")
    values = checks.real_array("The samples", X)
    if values.ndim != 2:
        raise InputError(f"The samples must be an n x p table, not of shape {values.shape}.")
    if options.na_values:
        import pandas as pd

        values = frames.with_missing_at(pd.DataFrame(values), options.na_values).to_numpy()
    twins = pair(None, values.shape[1], options)
    values = _in_order(values, twins, is_ours=False)
    return cleaned(values, twins, lambda i: f"row {i} (from 0)", None, options)


def _in_order(table: Table | Array, twins: Pairing, is_ours: bool) -> Array:
    """Return the columns, side by side, in an array that no user holds."""
    if frames.is_matrix(table):
        warn(
            "The table is square and symmetric, like a covariance matrix, but its rows are "
            "taken as subjects. For a covariance matrix, use PairedData.from_covariance."
        )
    X = np.asarray(table)
    if twins.order != tuple(range(X.shape[1])):
        return np.ascontiguousarray(X).take(twins.order, axis=1)
    if is_ours and X.flags.c_contiguous:
        X.flags.writeable = True  # pandas hands out locked views.
        return X
    return np.array(X, order="C")
