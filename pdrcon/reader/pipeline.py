"""The last two stages, which every shape of table goes through: pair, and clean."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from pdrcon.base import checks
from pdrcon.base.arrays import Array, Table
from pdrcon.base.design import Design
from pdrcon.base.errors import InputError, warn
from pdrcon.base.labels import only_names
from pdrcon.reader import frames
from pdrcon.reader.clean import covariates, oddities, transforms, usable
from pdrcon.reader.options import Options, Shaped
from pdrcon.reader.pair import several, wide
from pdrcon.reader.pair.pairing import Pairing, pair


class Prepared(NamedTuple):
    """Samples that are ready to be adjusted and multiplied."""

    values: Array
    pairing: Pairing
    design: Design | None
    covariates: tuple[str, ...]
    all_pairs: int
    """The number of pairs before `top` chose among them."""


def cleaned(
    X: Array, twins: Pairing, row: Callable[[int], str], adjusters: Table | None, options: Options
) -> Prepared:
    """Transform, choose pairs, settle missing values and constants, and point out what is odd."""
    rows = np.arange(len(X))
    if options.independent:
        X, rows = usable.stacked(X, twins.sides)
        twins = replace(twins, sides=replace(twins.sides, independent=True))
    all_pairs = twins.sides.n_stems

    def name_of(i: int) -> str:
        return row(rows[i])

    if adjusters is not None:
        known = covariates.known_rows(adjusters.iloc[rows], options.drop_incomplete)
        X, rows = X[known], rows[known]
    if options.drop_repeats and (repeated := usable.repeated_rows(X)).any():
        first = name_of(int(repeated.argmax()))
        warn(f"Dropped as copies: {repeated.sum()} of the rows, the first on {first}.")
        X, rows = X[~repeated], rows[~repeated]
    if X.size:  # Before any transform hides them.
        oddities.refuse_codes(X, twins, name_of, options.as_is)
    if options.transform == "counts":
        X, twins = _only(transforms.expressed(X, twins, name_of), X, twins)
        X, all_pairs = (
            transforms.normalised_logarithms(X, twins.sides, name_of),
            twins.sides.n_stems,
        )
    elif X.size:
        oddities.constant_sums(X, twins.sides)
        transforms.doubt_unequal_totals(X, twins.sides)
    # What is dropped must not decide how the logarithms are taken, and `top` goes by those.
    if options.top is not None:
        if options.drop_constant and options.transform == "log":
            X, twins = _only(usable.varying_columns(X, twins, drop=True), X, twins)
        logs = options.transform == "log"
        X = transforms.logarithms(X, twins.names, name_of) if logs else X
        X, twins = _only(transforms.most_varying(X, twins.sides, options.top), X, twins)
    likelihood = options.missing == "likelihood"
    kept = usable.usable_rows(X, twins, name_of, options.drop_incomplete, likelihood)
    if not kept.all():
        X, rows = X[kept], rows[kept]
    if len(X) < 2:
        raise InputError(f"There must be at least 2 subjects, but there are {len(X)}.")
    if options.lags and (np.ptp(rows) >= len(rows) or np.isnan(X).any()):
        raise InputError(
            "lags (--lags) needs an unbroken series, but some rows have missing values. Use a "
            "stretch that has none, or leave out the variables that have them."
        )
    X, twins = _only(usable.varying_columns(X, twins, options.drop_constant), X, twins)
    if options.transform == "log" and options.top is None:
        X = transforms.logarithms(X, twins.names, name_of)
    oddities.note(X, twins, name_of, outliers=options.transform != "normal")
    if options.transform == "normal":
        X = transforms.normal_scores(X)
    if adjusters is None:
        return Prepared(X, twins, None, (), all_pairs)
    design = covariates.design_of(adjusters.iloc[rows])
    return Prepared(X, twins, design, tuple(adjusters.columns), all_pairs)


def _only(kept: Array, X: Array, twins: Pairing) -> tuple[Array, Pairing]:
    if kept.all():
        return X, twins
    if not kept[: twins.sides.width].any():
        raise InputError("No variable that has a twin is left. Drop fewer, or give n_sides=1.")
    order, names = tuple(compress(twins.order, kept)), only_names(twins.names, kept)
    fewer = replace(twins, names=names, order=order, sides=twins.sides.only(kept))
    return np.ascontiguousarray(X[:, kept]), fewer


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
