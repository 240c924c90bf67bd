"""From a file's table, of whatever shape, to paired data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from typing import Any

from pdrcon.base import checks
from pdrcon.base.arrays import Table
from pdrcon.base.errors import InputError, collecting_remarks, warn
from pdrcon.data.paired import PairedData, of_long_table, of_one_table, of_tables
from pdrcon.io.read import lists
from pdrcon.io.read.lists import NamePairs
from pdrcon.tables import columns, covariates, frames, layout, pairing, preparation, reshape
from pdrcon.tables.preparation import Options, WithSheet


@dataclass(frozen=True)
class Shape:
    """The arguments of `read` that say what the rows and the columns are."""

    subject: columns.Names | None
    group: str | None
    sides: Sequence[str] | None
    pairing: pairing.Rule
    variables: str | None
    n: int | None
    rename: NamePairs | None
    pairs: NamePairs | None
    sample_sheet: str | PathLike[str] | None


def check_shape(shape: Shape, two_files: bool, independent: bool) -> None:
    """Refuse options that contradict each other."""
    if shape.variables is not None:
        checks.choice("variables", shape.variables, ("columns", "rows"))
    if shape.group is not None and not (shape.subject or independent):
        raise InputError("A long table needs both subject= and group= (--subject, --group).")
    is_long, is_matrix = shape.group is not None, shape.n is not None
    if is_long + two_files + is_matrix > 1 or (is_matrix and shape.sample_sheet is not None):
        raise InputError("Give only one of right, group and n, and no sample_sheet with n.")
    if is_long and (shape.pairing is not None or shape.pairs is not None):
        raise InputError("In a long table sides= (--sides) takes the place of pairing and pairs.")
    if shape.pairs is not None and shape.pairing is not None:
        raise InputError("Give pairs (--pairs) or pairing (--pairing), and not both.")


def of_one_file(table: Table, ddof: int, shape: Shape, options: Options) -> PairedData:
    """Build the data of one table."""
    if shape.sample_sheet is not None:
        sheet = lists.sample_sheet(shape.sample_sheet)
        if _needs_the_sheets_sides(table, sheet, shape):
            return _with_sheet(table, sheet, ddof, shape, options)
        options = _with_subjects(sheet, options)
    if shape.group is not None:
        table = _renamed([_with_labels(table, shape.group, shape.sides)], shape.rename)[0]
        return of_long_table(table, shape.subject, shape.group, ddof, shape.sides, options)
    if (matrix := _as_matrix(table, shape)) is not None:
        return _of_matrix(matrix, ddof, shape, options)
    titles = table.attrs.get("titles")
    table, rest = columns.without_present(table, options.exclude)
    table, is_transposed = _oriented(table, shape, options)
    table, options = _renamed([table], shape.rename)[0], replace(options, exclude=rest)
    table = layout.by_titles(table, titles) if titles and is_transposed else table
    if (
        split := layout.sides_in_rows(table, is_transposed, shape.pairing, options.n_sides)
    ) is not None:
        return of_tables(split[0], ddof, shape.sides or split[1], options)
    if shape.sides is not None:
        raise InputError(
            "sides= (--sides) does not apply to this table. "
            "Give the two markers as pairing= (--pairing)."
        )
    rule = shape.pairing
    is_guessed = (
        is_transposed
        and options.n_sides != 1
        and shape.variables is None
        and rule is None
        and not shape.pairs
    )
    patterns = pairing.readings(columns.names_of(table)) if is_guessed else []
    # A repeated name is given the suffix 2, which marks no side.
    if is_guessed and all(pattern.markers == ("", "2") for pattern in patterns):
        raise InputError(
            "The variables are in the rows, but no names show the sides. Give a table of sample, "
            "subject and side as sample_sheet= (--sample-sheet), or else state variables=."
        )
    if shape.pairs is not None:
        names = columns.names_of(columns.only(columns.without(table, rest), options.include))
        names = [name for name in names if name not in options.covariate_columns(names)]
        rule = pairing.completed(names, lists.name_pairs("pairs", shape.pairs, names))
    return of_one_table(table, ddof, rule, options)


def of_two_files(
    left: Table, right: Table, ddof: int, shape: Shape, options: Options
) -> PairedData:
    """Build the data of two tables, one for each side."""
    if shape.sample_sheet is not None:
        options = _with_subjects(lists.sample_sheet(shape.sample_sheet), options)
    tables, rests = zip(
        *(columns.without_present(x, options.exclude) for x in (left, right)), strict=True
    )
    options = replace(options, exclude=[name for name in rests[0] if name in rests[1]])
    by_file = replace(shape, pairing="halves")  # Neither file can be a long table.
    left, right = tables
    if not (
        shape.subject
        or options.independent
        or shape.variables == "rows"
        or layout.variables_are_rows(left)
    ):
        spared = options.covariate_columns(columns.names_of(left))
        right, key = reshape.on_shared_key(left, right, spared)
        by_file = replace(by_file, subject=key)
    left, right = _renamed([_oriented(x, by_file, options)[0] for x in (left, right)], shape.rename)
    if shape.pairs is not None:
        twins = lists.name_pairs("pairs", shape.pairs, columns.names_of(left))
        right = right.rename(columns={other: own for own, other in twins})
    sides = shape.sides or layout.tissues(left, right) or ("L", "R")
    if shape.pairing is not None:
        stated = columns.as_list(shape.pairing)
        if len(stated) != 2 or set(map(str, stated)) != set(layout.tissues(left, right) or ()):
            raise InputError("With two files, name the sides by sides= (--sides), not pairing.")
        if stated != layout.tissues(left, right):
            left, right, sides = right, left, stated
    return of_tables([left, right], ddof, sides, options)


def _oriented(table: Table, shape: Shape, options: Options) -> tuple[Table, bool]:
    """Put the variables in the columns and the IDs in the index. Say if that took a transpose."""
    if not table.shape[1]:
        raise InputError("No column is left. Exclude fewer.")
    heading, may_turn = str(table.columns[0]), shape.variables is None and not shape.subject
    if shape.variables == "rows":
        return layout.transposed(table), True
    if may_turn and layout.variables_are_rows(table):
        warn("The variables are in the rows, by the look of the labels and the numbers.")
        return layout.transposed(table), True
    subject = columns.resolved(shape.subject, columns.names_of(table))
    is_open = (
        options.n_sides != 1
        and shape.pairing is None
        and shape.pairs is None
        and shape.rename is None
    )
    table = preparation.labelled_rows(table, is_open, options, subject)
    if may_turn:
        layout.refuse_if_unclear(table, heading)
    return table, False


def _renamed(tables: list[Table], rename: NamePairs | None) -> list[Table]:
    if rename is None:
        return tables
    present = [name for table in tables for name in columns.names_of(table)]
    new = dict(lists.name_pairs("rename", rename, present))
    return [table.rename(columns=lambda name: new.get(str(name), name)) for table in tables]


def _with_labels(table: Table, group: str, sides: Sequence[str] | None) -> Table:
    """Put the labels of a coded column of sides in place of its codes, unless `sides` are codes."""
    labels = table.attrs.get("value_labels", {}).get(group)
    if not labels or not set(sides or ()) <= set(labels.values()):
        return table
    return table.assign(**{group: table[group].astype(object).map(labels)})


def _needs_the_sheets_sides(table: Table, sheet: Table, shape: Shape) -> bool:
    """Say whether a sheet has a row for each sample, and not one for each subject."""
    names = columns.names_of(table)
    if shape.group is not None:
        return shape.group not in names or shape.group in sheet
    is_paired = shape.pairing or shape.pairs or pairing.readings(names)
    return not is_paired or lists.column_of_samples(sheet, names)[1] > 1


def _with_subjects(sheet: Table, options: Options) -> Options:
    """Take those of the covariates that are in a sheet of subjects from there."""
    present = columns.names_of(sheet)
    wanted = columns.split(options.covariates, present)
    there = [name for name in wanted if columns.matching(covariates.bare([name])[0], present)]
    if not there:
        raise InputError(
            f"Say which of the sample sheet's columns, {checks.listing(present)}, to adjust for, "
            "with covariates= (--covariates)."
        )
    given = vars(replace(options, covariates=[name for name in wanted if name not in there]))
    return WithSheet(**given, covariates_of=partial(lists.of_subjects, sheet, there, options.as_is))


def _with_sheet(
    table: Table, sheet: Table, ddof: int, shape: Shape, options: Options
) -> PairedData:
    table, rest = columns.without_present(table, options.exclude)
    if lists.column_of_samples(sheet, columns.names_of(table))[1] > 1:
        table = layout.transposed(table)
    else:
        table = frames.with_ids(table, options.covariate_columns(columns.names_of(table)))
    own = options.covariate_columns(columns.names_of(sheet))
    table = lists.with_sheet(
        _renamed([table], shape.rename)[0], sheet, shape.subject, shape.group, own
    )
    assert shape.group is not None
    options = replace(options, exclude=rest)
    return of_long_table(table, shape.subject, shape.group, ddof, shape.sides, options)


class MatrixError(InputError):
    """The file is a covariance matrix, and an option is for samples."""


def _as_matrix(table: Table, shape: Shape) -> Table | None:
    """Return the table's numbers, if it is said to be a covariance matrix or looks like one."""
    if shape.n is not None:
        return frames.numeric(frames.with_ids(table))
    if shape.variables is not None or shape.subject or table.shape[1] - len(table) not in (0, 1):
        return None
    try:
        with collecting_remarks(silent=True):
            matrix = frames.numeric(frames.with_ids(table))
    except InputError:
        return None
    return matrix if frames.is_matrix(matrix) else None


def _of_matrix(table: Table, ddof: int, shape: Shape, options: Options) -> PairedData:
    layout_options: dict[str, Any] = {
        "n_sides": options.n_sides,
        "keep_unpaired": options.keep_unpaired,
        "independent": options.independent,
        "as_is": options.as_is,
    }
    chooses = Options(options.exclude, include=options.include, is_file=True, **layout_options)
    if ddof or options != chooses or shape.rename or shape.pairs:
        raise MatrixError(
            "The file is a covariance matrix, so ddof, ranks, and the options for missing values, "
            "covariates, dropping and renaming do not apply, and nor do transform, lags and top. "
            "Leave them out."
        )
    if shape.n is None:
        warn("The table is square and symmetric, so it is taken as a covariance matrix.")
    matrix = layout.square(table)
    names = columns.only(columns.without(matrix, options.exclude), options.include).columns
    kept = [k for k, name in enumerate(matrix.columns) if name in names]
    square = matrix.iloc[kept, kept] if matrix.shape[0] == matrix.shape[1] else matrix
    return PairedData.from_covariance(square, shape.n, pairing=shape.pairing, **layout_options)
