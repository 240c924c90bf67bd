"""From a user's table to checked samples, left block first."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from pdrcon.base import checks
from pdrcon.base.arrays import Array, Table
from pdrcon.base.design import Design
from pdrcon.base.errors import InputError, OptionError, refuse_unless, warn
from pdrcon.base.labels import labels_of, variable_names
from pdrcon.base.sides import Sides, plain_sides
from pdrcon.base.text import as_flags
from pdrcon.tables import (
    columns,
    counts,
    covariates,
    frames,
    left_out,
    long,
    markers,
    oddities,
    pairing,
    reshape,
    sums,
    transforms,
    usable,
)
from pdrcon.tables.pairing import Pairing, Rule, Wishes
from pdrcon.tables.resemblance import are_twins

MISSING = ("error", "likelihood")

_ROWS_LOOKED_AT = 2000


@dataclass(frozen=True)
class Options:
    """The arguments of `PairedData.from_samples` that every shape of table takes."""

    exclude: columns.Names = ()
    drop_incomplete: bool = False
    drop_constant: bool = False
    ranks: str | None = None
    missing: str = "error"
    covariates: columns.Names = ()
    drop_unpaired: bool = False
    na_values: Any = ()
    include: columns.Names = ()
    transform: str | None = None
    lags: int = 0
    top: int | None = None
    drop_repeats: bool = False
    n_sides: int = 2
    keep_unpaired: bool = False
    independent: bool = False
    as_is: bool = False
    is_file: bool = False
    """In a file, the order of the rows and of the columns is no statement of the user's."""

    def __post_init__(self) -> None:
        for name in ("exclude", "covariates", "na_values", "include"):
            vars(self)[name] = columns.as_list(getattr(self, name))
        checks.choice("missing", self.missing, MISSING)
        if self.transform is not None:
            checks.choice("transform", self.transform, transforms.TRANSFORMS)
        vars(self)["lags"] = checks.integer("lags", self.lags, 0)
        vars(self)["n_sides"] = checks.integer("n_sides", self.n_sides, 1)
        if self.independent and (self.n_sides == 1 or self.keep_unpaired or self.lags):
            raise InputError(
                "independent (--independent) needs two or more groups with the same variables, and "
                "no time series. Leave out n_sides=1, keep_unpaired and lags."
            )
        if self.top is not None:
            vars(self)["top"] = checks.integer("top", self.top, 1)
        if self.ranks is not None:
            checks.choice("ranks", self.ranks, ("spearman", "kendall"))
            if self.covariates or self.missing == "likelihood":
                raise InputError(
                    'ranks (--ranks) works neither with covariates nor with missing="likelihood". '
                    'Use transform="normal" (--transform) instead.'
                )

    @property
    def wishes(self) -> Wishes:
        """Those that pairing needs."""
        return Wishes(self.n_sides, self.drop_unpaired, self.keep_unpaired)

    def covariate_columns(self, present: Sequence[str]) -> list[str]:
        """Return those of these columns that the covariates stand for."""
        wanted = covariates.bare(columns.split(self.covariates, present))
        return [name for each in wanted for name in columns.matching(each, present)]


@dataclass(frozen=True)
class WithSheet(Options):
    """Options for data of which some covariates are in another file."""

    covariates_of: Callable[[Table], Table] = field(kw_only=True)
    """Looks them up for the rows of a table."""


class Prepared(NamedTuple):
    """Samples that are ready to be adjusted and multiplied."""

    values: Array
    pairing: Pairing
    design: Design | None
    covariates: tuple[str, ...]
    all_pairs: int
    """The number of pairs before `top` chose among them."""


def from_one(X: Any, rule: Rule, options: Options) -> Prepared:
    """Prepare an array or a DataFrame that has a subject a row."""
    if not frames.is_frame(X):
        return _from_array(X, rule, options)
    table, is_text = columns.without(X, options.exclude), X.index.name == "line"
    is_open = rule is None and options.n_sides != 1
    table = labelled_rows(table, is_open, options, ())
    table = frames.with_missing_at(table, options.na_values)
    adjusters = None
    if options.covariates:
        names = columns.split(options.covariates, columns.names_of(table))
        table, adjusters = covariates.set_apart(table, names)
    given = columns.only(table, options.include)
    table = _without_remarks(given, rule, options)
    names_given = labels_of(table)
    if names_given is None or isinstance(rule, str) or not pairing.readings(names_given, True):
        table = frames.numeric(table)  # Text is a likelier fault than an odd number of columns.
    faint = options.drop_unpaired or options.keep_unpaired or table.shape[1] % 2 == 1
    if (
        is_open
        and options.n_sides == 2
        and names_given
        and not pairing.readings(names_given, faint)
    ):
        _refuse_hidden_twins(table, names_given)
    twins = pairing.pair(
        names_given, table.shape[1], rule, options.wishes, partial(_numbers, table)
    )
    if rule is None and (is_text or has_own_names(names_given)) and is_guessed(twins):
        refuse_unless(options.as_is, guess_in_words(twins))
    if table.shape[1] < given.shape[1]:
        sides = twins.sides.split(np.array(twins.order))
        labels = given.iloc[:, frames.text_columns(given)]
        left_out.doubt([(labels, table.iloc[:, own]) for own in sides])
    return _checked(table, twins, adjusters, options)


def labelled_rows(
    table: Table, may_be_long: bool, options: Options, subject: Sequence[str]
) -> Table:
    """Move the IDs into the index, unless the table turns out to be a long one."""
    names = labels_of(table)
    if names and may_be_long and not subject and not pairing.readings(names):
        long.refuse_if_long(table)
    spared = options.covariate_columns(names or ())
    return frames.with_ids(table, spared, subject, options.drop_incomplete, options.drop_repeats)


def from_several(given: Sequence[Table], sides: Sequence[str], options: Options) -> Prepared:
    """Prepare several DataFrames, one for each side."""
    tables = reshape.without(given, options.exclude, sides)
    present = list(dict.fromkeys(name for table in tables for name in columns.names_of(table)))
    stems = {f"{name}_{side}": name for name in present for side in sides}
    wanted = [
        x if x in present else stems.get(x, x) for x in columns.split(options.covariates, present)
    ]
    own = columns.resolved(covariates.bare(wanted), present)
    key: list[str] = []
    for k in range(1, 1 if options.independent else len(tables)):
        tables[k], key = reshape.on_shared_key(tables[0], tables[k], own)
    drops = options.drop_incomplete, options.drop_repeats
    tables = [frames.with_ids(table, own, key, *drops) for table in tables]
    if options.drop_repeats:
        copies = [table.index.duplicated() & table.duplicated().to_numpy() for table in tables]
        tables = list(map(frames.without_repeats, tables, copies))
    if options.independent:
        aligned = reshape.own_subjects(tables, sides)
    else:
        aligned = reshape.same_subjects(tables)
        is_array = labels_of(given[0]) is None and given[0].index.name != "line"
        if not (is_array or any(map(frames.has_row_names, tables))):
            refuse_unless(options.as_is or not options.is_file, reshape.BY_POSITION)
    tables = [frames.with_missing_at(table, options.na_values) for table in aligned]
    adjusters = None
    if own:
        factors = dict.fromkeys(covariates.factors(wanted, present), "category")
        tables = [table.set_axis(columns.names_of(table), axis=1) for table in tables]
        tables = [x.astype({k: v for k, v in factors.items() if k in x}) for x in tables]
        adjusters = reshape.merged_covariates(tables, own, sides)
    kept = set(columns.resolved(options.include, present) or present) - set(own)
    tables = [x.loc[:, [name in kept for name in columns.names_of(x)]] for x in tables]
    if options.drop_unpaired:
        tables = [_without_text(table, frames.text_columns(table)) for table in tables]
    table, words, lone = reshape.side_by_side(tables, sides, options.wishes, options.as_is)
    layout = Sides(len(tables), (table.shape[1] - lone) // len(tables), lone)
    checks.divisible(layout.p - lone, layout.count)
    names = variable_names(labels_of(table), layout.p, layout.count)
    return _checked(
        table, Pairing(tuple(range(layout.p)), names, words, layout), adjusters, options
    )


def _numbers(table: Table) -> Array:
    return np.column_stack(
        [frames.as_numbers(column[:_ROWS_LOOKED_AT]) for _, column in table.items()]
    )


def has_own_names(names: Sequence[str] | None) -> bool:
    """Say whether names say more than an array's positions do, as V1 to V20 do not."""
    return names is not None and not pairing.are_serial(names)


def is_guessed(twins: Pairing) -> bool:
    """Say whether columns were paired by position, where there is another way."""
    return twins.by_position and twins.sides.width > 1


def guess_in_words(twins: Pairing) -> str:
    """Say what a pairing by position does, and how to state one."""
    return (
        f"Which columns are twins? No names show it. By position, {twins.words}, the twin of "
        f"{twins.names[0]!r} is {twins.names[twins.sides.width]!r}. State the pairing with "
        'pairing= (--pairing): "halves", "interleaved" or two markers. You may also list the '
        "twins in a file for --pairs, or for no sides give n_sides=1 (--n-sides 1)."
    )


def _refuse_hidden_twins(table: Table, names: Sequence[str]) -> None:
    """Refuse halves, if the numbers show no twins there, but do where a few names are alike."""
    X, halves = frames.numbers_in(table), plain_sides(len(names)).split(np.arange(len(names)))
    pairing.refuse_one_side(names)
    if len(X) < 2 or pairing.are_serial(names) or len(set(names)) < len(names):
        return
    if len(halves) == 2 and are_twins(X, np.transpose(halves), by_correlation_alone=True):
        return
    for pattern in markers.patterns(names):
        if pattern.pairs and are_twins(X, np.array(pattern.pairs)):
            remedy = {"pairing": pattern.sides, "drop_unpaired": True}
            twins = ", ".join(f"{names[a]!r} with {names[b]!r}" for a, b in pattern.pairs[:5])
            raise OptionError(
                f"Only some columns look like twins, by their names and numbers: {twins}. To keep "
                f'just those, give {as_flags(remedy)}. To pair by position, give pairing="halves".',
                remedy,
            )


def _from_array(X: Any, rule: Rule, options: Options) -> Prepared:
    for name in ("exclude", "include", "covariates"):
        if getattr(options, name):
            raise InputError(f"{name} needs a DataFrame, since an array's columns have no names.")
    values = checks.real_array("The samples", X)
    if values.ndim != 2:
        raise InputError(f"The samples must be an n x p table, not of shape {values.shape}.")
    if options.na_values:
        import pandas as pd

        values = frames.with_missing_at(pd.DataFrame(values), options.na_values).to_numpy()
    _note_if_matrix(values)
    twins = pairing.pair(None, values.shape[1], rule, options.wishes)
    values = _in_order(values, twins, is_ours=False)
    return _usable(values, twins, lambda i: f"row {i} (from 0)", None, options)


def _in_order(X: Array, twins: Pairing, is_ours: bool) -> Array:
    """Return the columns, left block first, in an array that no user holds."""
    if twins.order != tuple(range(X.shape[1])):
        return np.ascontiguousarray(X).take(twins.order, axis=1)
    if is_ours and X.flags.c_contiguous:
        X.flags.writeable = True  # pandas hands out locked views.
        return X
    return np.array(X, order="C")


def _without_remarks(table: Table, rule: Rule, options: Options) -> Table:
    """Leave out the columns of text, if the others pair up without them."""
    names, text = labels_of(table), frames.text_columns(table)
    if not text or names is None:
        return table
    if options.drop_unpaired or options.keep_unpaired:
        return _without_text(table, text)
    numbers = [name for k, name in enumerate(names) if k not in text]
    patterns = [
        x
        for x in pairing.readings(numbers, True, options.n_sides)
        if x.known or x.numbered or options.n_sides > 2
    ]
    is_whole = any(x.filled == len(numbers) for x in patterns)
    twins = pairing.looks_paired(names)
    has_twin = twins is not None and any(k in text for pair in twins.pairs for k in pair)
    is_stated = rule is not None and twins is not None
    return _without_text(table, text) if (is_whole or is_stated) and not has_twin else table


def _without_text(table: Table, text: list[int]) -> Table:
    if text:
        warn(f"Left out, for having no numbers: {checks.listing(table.columns[text], 30)}.")
    return frames.dropping(table, text)


def _note_if_matrix(table: Table | Array) -> None:
    if frames.is_matrix(table):
        warn(
            "The table is square and symmetric, like a covariance matrix, but its rows are "
            "taken as subjects. For a covariance matrix, use PairedData.from_covariance."
        )


def _checked(table: Table, twins: Pairing, adjusters: Table | None, options: Options) -> Prepared:
    if isinstance(options, WithSheet):
        more = options.covariates_of(table)
        adjusters = more if adjusters is None else adjusters.assign(**dict(more.items()))
    if options.lags and (order := frames.order_in_time(table)) is not None:
        warn("For the lags, the rows are put in the order of their IDs.")
        table, adjusters = table.iloc[order], None if adjusters is None else adjusters.iloc[order]
    if len(twins.order) == table.shape[1]:
        _note_if_matrix(table := frames.numeric(table))
        values = _in_order(table.to_numpy(), twins, table.attrs.get(frames.IS_OURS, False))
    else:
        values = np.array(frames.numeric(table.iloc[:, list(twins.order)]), order="C")
    return _usable(values, twins, lambda i: frames.row_name(table, i), adjusters, options)


def _usable(
    X: Array, twins: Pairing, row: Callable[[int], str], adjusters: Table | None, options: Options
) -> Prepared:
    """Transform, choose pairs, settle missing values and constants, and point out what is odd."""
    rows = np.arange(len(X))
    if options.independent:
        X, rows = usable.stacked(X, twins.sides)
        twins = replace(twins, sides=replace(twins.sides, independent=True))
        adjusters = None if adjusters is None else adjusters.iloc[rows]
        row = partial(_through, row, rows)
        rows = np.arange(len(X))
    all_pairs = twins.sides.n_stems

    def name_of(i: int) -> str:
        return row(rows[i])

    if adjusters is not None:
        rows = rows[covariates.known_rows(adjusters, options.drop_incomplete)]
        X = X[rows]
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
        sums.doubt_constant_sums(X, twins.sides)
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


def _through(row: Callable[[int], str], rows: Array, i: int) -> str:
    return row(rows[i])


def _only(kept: Array, X: Array, twins: Pairing) -> tuple[Array, Pairing]:
    if kept.all():
        return X, twins
    if not kept[: twins.sides.width].any():
        raise InputError("No variable that has a twin is left. Drop fewer, or give n_sides=1.")
    names = type(twins.names)(compress(twins.names, kept))
    order = tuple(compress(twins.order, kept))
    return np.ascontiguousarray(X[:, kept]), replace(
        twins, names=names, order=order, sides=twins.sides.only(kept)
    )
