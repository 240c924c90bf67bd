"""From the tables of one file or two, in whatever shape, to rows of subjects."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

from pdrcon.base import checks
from pdrcon.base.arrays import Table
from pdrcon.base.errors import InputError, OptionError, collecting_remarks, refuse_unless, warn
from pdrcon.base.text import as_flags
from pdrcon.reader import columns, frames
from pdrcon.reader.clean import covariates
from pdrcon.reader.names.twins import readings
from pdrcon.reader.open import cells
from pdrcon.reader.open.delimited import TITLES
from pdrcon.reader.open.sources import LABELS, open_labels
from pdrcon.reader.options import File, Options, Shaped, as_list
from pdrcon.reader.pair import pairing, several
from pdrcon.reader.shape import layout, long
from pdrcon.reader.shape.long import keys_of

_OF_SAMPLES = (
    *("ddof", "ranks", "covariates", "na_values", "transform", "lags", "top", "rename", "pairs"),
    *("drop_incomplete", "drop_constant", "drop_repeats", "drop_unpaired"),
)


def name_pairs(
    what: str, given: Mapping[str, str] | File, present: list[str]
) -> list[tuple[str, str]]:
    """Return pairs of names, the first of each a column. A file may have a header."""
    if isinstance(given, Mapping):
        rows = [[str(a), str(b)] for a, b in given.items()]
    else:
        rows = [row[:2] for row in open_labels(Path(given)) if not any(row[2:])]
        rows = rows[1:] if rows and not set(rows[0]) & set(present) else rows
    if not rows or not all(len(row) == 2 and all(row) for row in rows):
        raise InputError(f"{what} (--{what}) must have two names on each line, and no more.")
    if unknown := [first for first, _ in rows if first not in present]:
        raise InputError(
            f"{what} (--{what}) names {checks.listing(unknown)}, but the columns are "
            f"{checks.listing(present)}. Correct the names."
        )
    return [(first, second) for first, second in rows]


def sample_sheet(path: File) -> Table:
    """Read a table that has a header, and a row for each sample."""
    import numpy as np
    import pandas as pd

    rows = open_labels(Path(path))
    if len(rows) < 2:
        raise InputError(f"{Path(path).name} needs a header, and a row for each sample.")
    body = np.array(rows[1:], dtype=object)
    return pd.DataFrame({name: body[:, k] for k, name in enumerate(rows[0])}, dtype=object)


def column_of_samples(sheet: Table, names: list[str]) -> tuple[str, int]:
    """Return the column of a sheet that holds most of these names, and how many it holds."""
    counts = {name: int(sheet[name].isin(names).sum()) for name in sheet if sheet[name].is_unique}
    return max(counts.items(), key=lambda item: item[1], default=("", 0))


def with_sheet(table: Table, sheet: Table, options: Options) -> Table:
    """Turn a table that has a row for each sample into a long one, by the sheet's columns."""
    names, subject, group = list(map(str, table.index)), options.subject, options.group
    key, count = column_of_samples(sheet, names)
    if not count:
        raise InputError(
            f"No column of the sample sheet holds the names of the samples, such as {names[0]!r}. "
            "Give it one, with each sample once."
        )
    if count < len(names):
        listed = set(sheet[key])
        absent = [name for name in names if name not in listed]
        warn(f"Left out, as the sample sheet does not list them: {checks.listing(absent)}.")
    sheet = sheet[sheet[key].isin(names)].set_index(key, drop=False).rename_axis(None)
    sheet = sheet.mask(sheet.map(lambda cell: cell.casefold() in cells.MISSING))
    if not subject or group is None:
        remedies = keys_of(sheet)
        advice = f": {' or '.join(map(as_flags, remedies))}" if remedies else ""
        raise OptionError(
            f"Say which of the sample sheet's columns, {checks.listing(sheet.columns)}, give the "
            f"subject and the side, with subject= and group= (--subject, --group){advice}.",
            *remedies,
        )
    keys = sheet[columns.resolved([*as_list(subject), group], columns.names_of(sheet))]
    adjusters = columns.of_covariates(options.covariates, columns.names_of(sheet))
    own = {name: cells.converted(sheet[name].fillna("").to_numpy(), ".") for name in adjusters}
    return keys.assign(**own).join(table.set_axis(names))


def of_subjects(sheet: Table, wanted: list[str], as_is: bool, table: Table) -> Table:
    """Look up the covariates of a table's rows, in a sheet that has a row for each subject."""
    import pandas as pd

    sheet = pd.DataFrame({x: cells.converted(own.to_numpy(), ".") for x, own in sheet.items()})
    if frames.has_row_names(table):
        names = list(map(frames.as_label, table.index))
        labels = sheet.apply(frames.as_labels)
        key, count = column_of_samples(labels, names)
        if 2 * count < len(names):
            raise InputError(
                f"No column of the sample sheet holds most of the IDs, such as {names[0]!r}. Give "
                "it one, with each subject once."
            )
        sheet = sheet.set_axis(labels[key]).reindex(names)
    elif len(sheet) == len(table):
        refuse_unless(
            as_is,
            "The table has no IDs, so only position can join the sample sheet's rows to it. Give "
            "both a column of IDs, and name the table's with subject= (--subject).",
        )
    else:
        raise InputError(
            f"The table has {len(table)} rows and no IDs, and the sample sheet has {len(sheet)}. "
            "Give both a column of IDs, and name the table's with subject= (--subject)."
        )
    return covariates.chosen(sheet.set_axis(table.index), wanted)


class MatrixError(InputError):
    """The file is a covariance matrix, and an option is for samples."""


def check(options: Options) -> None:
    """Refuse options that contradict each other."""
    is_long, is_matrix = options.group is not None, options.n is not None
    shapes = is_long + is_matrix + (options.right is not None)
    if shapes > 1 or (is_matrix and options.sample_sheet is not None):
        raise InputError("Give only one of right, group and n, and no sample_sheet with n.")
    if is_long and (options.pairing is not None or options.pairs is not None):
        raise InputError("In a long table sides= (--sides) takes the place of pairing and pairs.")
    if options.pairs is not None and options.pairing is not None:
        raise InputError("Give pairs (--pairs) or pairing (--pairing), and not both.")


def shaped(tables: list[Table], options: Options) -> Shaped:
    """Decide the shape of the samples. This is the one place that does."""
    # pandas copies a table's notes at every step, so they are taken off first.
    notes = [(x.attrs.pop(TITLES, None), x.attrs.pop(LABELS, {})) for x in tables]
    (titles, labels), table, lookup = notes[0], tables[0], None
    if options.sample_sheet is not None:
        sheet = sample_sheet(options.sample_sheet)
        if len(tables) == 1 and _needs_the_sheets_sides(table, sheet, options):
            return _of_samples(table, sheet, options)
        there, others = _covariates_in(sheet, options)
        lookup = partial(of_subjects, sheet, there, options.as_is)
        options = replace(options, covariates=others)
    if len(tables) == 2:
        found = _of_two(tables, options)
    elif (group := options.group) is None:
        found = _of_one(table, titles, options)
    else:
        # A coded column of sides goes by its labels, unless `sides` are codes.
        if group in labels and set(options.sides or ()) <= set(labels[group].values()):
            table = table.assign(**{group: table[group].astype(object).map(labels[group])})
        found = long.split(_renamed([table], options)[0], options)
    return replace(found, covariates_of=lookup)


def _of_one(table: Table, titles: dict[str, str] | None, options: Options) -> Shaped:
    table, rest = columns.without_present(table, options.exclude)
    table, is_transposed = _oriented(table, options)
    table, options = _renamed([table], options)[0], replace(options, exclude=rest)
    table = layout.by_titles(table, titles) if titles and is_transposed else table
    if (split := layout.sides_in_rows(table, is_transposed, options)) is not None:
        return split
    if options.sides is not None:
        raise InputError(
            "sides= (--sides) does not apply to this table. "
            "Give the two markers as pairing= (--pairing)."
        )
    if options.pairs is not None:
        names = columns.names_of(columns.only(columns.without(table, rest), options.include))
        adjusters = columns.of_covariates(options.covariates, names)
        names = [name for name in names if name not in adjusters]
        rule = pairing.completed(names, name_pairs("pairs", options.pairs, names))
        return Shaped([table], replace(options, pairing=rule))
    is_open = is_transposed and options.n_sides != 1 and not (options.variables or options.pairing)
    # A repeated name is given the suffix 2, which marks no side.
    if is_open and all(x.markers == ("", "2") for x in readings(columns.names_of(table))):
        raise InputError(
            "The variables are in the rows, but no names show the sides. Give a table of sample, "
            "subject and side as sample_sheet= (--sample-sheet), or else state variables=."
        )
    return Shaped([table], options)


def _of_two(tables: list[Table], options: Options) -> Shaped:
    if any(_looks_like_a_matrix(table, options) for table in tables):
        raise InputError(
            "The files hold covariance or correlation matrices, and not samples. Give the samples, "
            "or one matrix of both sides with n= (--n). For independent groups, put the two on its "
            "diagonal, with zeros between them, and give independent=True (--independent)."
        )
    (left, lacking), (right, rest) = (columns.without_present(x, options.exclude) for x in tables)
    options = replace(options, exclude=[name for name in lacking if name in rest])
    by_file = replace(options, pairing="halves")  # Neither file can be a long table.
    is_turned = options.variables == "rows" or (left.shape[1] and layout.variables_are_rows(left))
    if not (options.subject or options.independent or is_turned):
        spared = columns.of_covariates(options.covariates, columns.names_of(left))
        right, key = several.on_shared_key(left, right, spared)
        by_file = replace(by_file, subject=key)
    left, right = _renamed([_oriented(table, by_file)[0] for table in (left, right)], options)
    if options.pairs is not None:
        twins = name_pairs("pairs", options.pairs, columns.names_of(left))
        right = right.rename(columns={other: own for own, other in twins})
    tissues, stated = layout.tissues(left, right), as_list(options.pairing)
    if stated and sorted(map(str, stated)) != sorted(tissues or ()):
        raise InputError("With two files, name the sides by sides= (--sides), not pairing.")
    if stated and stated != tissues:
        return Shaped([right, left], options, stated)
    return Shaped([left, right], options, options.sides or tissues or ("L", "R"))


def _oriented(table: Table, options: Options) -> tuple[Table, bool]:
    """Put the variables in the columns and the IDs in the index. Say if that took a transpose."""
    if not table.shape[1]:
        raise InputError("No column is left. Exclude fewer.")
    if options.variables == "rows":
        return layout.transposed(table), True
    if options.variables is None and not options.subject:
        if layout.variables_are_rows(table):
            warn("The variables are in the rows, by the look of the labels.")
            return layout.transposed(table), True
        layout.refuse_if_unclear(table)
    subject = columns.resolved(options.subject, columns.names_of(table))
    return long.labelled_rows(table, options, subject), False


def _renamed(tables: list[Table], options: Options) -> list[Table]:
    if options.rename is None:
        return tables
    present = [name for table in tables for name in columns.names_of(table)]
    new = dict(name_pairs("rename", options.rename, present))
    return [table.rename(columns=lambda name: new.get(str(name), name)) for table in tables]


def _needs_the_sheets_sides(table: Table, sheet: Table, options: Options) -> bool:
    """Say whether a sheet has a row for each sample, and not one for each subject."""
    names = columns.names_of(table)
    if options.group is not None:
        return options.group not in names or options.group in sheet
    is_paired = options.pairing or options.pairs or readings(names)
    return not is_paired or column_of_samples(sheet, names)[1] > 1


def _covariates_in(sheet: Table, options: Options) -> tuple[list[str], list[str]]:
    """Return the covariates that are in a sheet of subjects, and the others."""
    present = columns.names_of(sheet)
    wanted = columns.split(options.covariates, present)
    there = [name for name in wanted if columns.of_covariates([name], present)]
    if not there:
        raise InputError(
            f"Say which of the sample sheet's columns, {checks.listing(present)}, to adjust for, "
            "with covariates= (--covariates)."
        )
    return there, [name for name in wanted if name not in there]


def _of_samples(table: Table, sheet: Table, options: Options) -> Shaped:
    table, rest = columns.without_present(table, options.exclude)
    if column_of_samples(sheet, names := columns.names_of(table))[1] > 1:
        table = layout.transposed(table)
    else:
        table = frames.with_ids(table, columns.of_covariates(options.covariates, names))
    table = with_sheet(_renamed([table], options)[0], sheet, options)
    return long.split(table, replace(options, exclude=rest))


def as_matrix(tables: list[Table], options: Options) -> Table | None:
    """Return the chosen variables of a file that is said to be a covariance, or looks like one."""
    is_samples = len(tables) > 1 or options.group is not None or options.sample_sheet is not None
    if options.n is None and (is_samples or not _looks_like_a_matrix(tables[0], options)):
        return None
    if any(getattr(options, name) for name in _OF_SAMPLES) or options.missing != "error":
        raise MatrixError(
            "The file is a covariance matrix, so ddof, ranks, and the options for missing values, "
            "covariates, dropping and renaming do not apply, and nor do transform, lags and top. "
            "Leave them out."
        )
    if options.n is None:
        warn("The table is square and symmetric, so it is taken as a covariance matrix.")
    matrix = layout.square(frames.numeric(frames.with_ids(tables[0])))
    names = columns.only(columns.without(matrix, options.exclude), options.include).columns
    kept = [k for k, name in enumerate(matrix.columns) if name in names]
    return matrix.iloc[kept, kept] if matrix.shape[0] == matrix.shape[1] else matrix


def _looks_like_a_matrix(table: Table, options: Options) -> bool:
    if options.variables or options.subject or table.shape[1] - len(table) not in (0, 1):
        return False
    try:
        with collecting_remarks(silent=True):
            return frames.is_matrix(frames.numeric(frames.with_ids(table)))
    except InputError:
        return False
