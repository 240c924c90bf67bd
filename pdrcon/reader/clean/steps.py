"""The steps of cleaning, in their order."""

from collections.abc import Callable
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from pdrcon.base.arrays import Array, Table
from pdrcon.base.design import Design
from pdrcon.base.errors import InputError, warn
from pdrcon.base.labels import only_names
from pdrcon.reader.clean import counts, covariates, doubts, oddities, transforms, usable
from pdrcon.reader.options import Options
from pdrcon.reader.pair.pairing import Pairing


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
        X, twins = _only(counts.expressed(X, twins, name_of), X, twins)
        X, all_pairs = counts.normalised_logarithms(X, twins.sides, name_of), twins.sides.n_stems
    elif X.size:
        doubts.constant_sums(X, twins.sides)
        counts.doubt_unequal_totals(X, twins.sides)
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
