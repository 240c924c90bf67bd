"""From the tables of one file or two, in whatever shape, to rows of subjects."""

from dataclasses import replace
from functools import partial

from pdrcon.base import checks
from pdrcon.base.arrays import Table
from pdrcon.base.errors import InputError, collecting_remarks, warn
from pdrcon.reader import columns, frames
from pdrcon.reader.names.twins import readings
from pdrcon.reader.open.delimited import TITLES
from pdrcon.reader.open.sources import LABELS
from pdrcon.reader.options import Options, as_list
from pdrcon.reader.pair import pairing, subjects
from pdrcon.reader.shape import keys, layout, lists, long
from pdrcon.reader.shape.shaped import Shaped

_OF_SAMPLES = (
    *("ddof", "ranks", "covariates", "na_values", "transform", "lags", "top", "rename", "pairs"),
    *("drop_incomplete", "drop_constant", "drop_repeats", "drop_unpaired"),
)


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
        sheet = lists.sample_sheet(options.sample_sheet)
        if len(tables) == 1 and _needs_the_sheets_sides(table, sheet, options):
            return _of_samples(table, sheet, options)
        there, others = _covariates_in(sheet, options)
        lookup = partial(lists.of_subjects, sheet, there, options.as_is)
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
        rule = pairing.completed(names, lists.name_pairs("pairs", options.pairs, names))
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
        right, key = subjects.on_shared_key(left, right, spared)
        by_file = replace(by_file, subject=key)
    left, right = _renamed([_oriented(table, by_file)[0] for table in (left, right)], options)
    if options.pairs is not None:
        twins = lists.name_pairs("pairs", options.pairs, columns.names_of(left))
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
    return keys.labelled_rows(table, options, subject), False


def _renamed(tables: list[Table], options: Options) -> list[Table]:
    if options.rename is None:
        return tables
    present = [name for table in tables for name in columns.names_of(table)]
    new = dict(lists.name_pairs("rename", options.rename, present))
    return [table.rename(columns=lambda name: new.get(str(name), name)) for table in tables]


def _needs_the_sheets_sides(table: Table, sheet: Table, options: Options) -> bool:
    """Say whether a sheet has a row for each sample, and not one for each subject."""
    names = columns.names_of(table)
    if options.group is not None:
        return options.group not in names or options.group in sheet
    is_paired = options.pairing or options.pairs or readings(names)
    return not is_paired or lists.column_of_samples(sheet, names)[1] > 1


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
    if lists.column_of_samples(sheet, names := columns.names_of(table))[1] > 1:
        table = layout.transposed(table)
    else:
        table = frames.with_ids(table, columns.of_covariates(options.covariates, names))
    table = lists.with_sheet(_renamed([table], options)[0], sheet, options)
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
