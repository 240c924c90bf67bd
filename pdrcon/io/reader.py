"""Reading paired data, and matrices that go with them, from files."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

from pdrcon.base import checks
from pdrcon.base.arrays import Array, Table
from pdrcon.data import frames
from pdrcon.data.labels import align, labelled_matrix
from pdrcon.data.paired import PairedData, was_reordered
from pdrcon.data.pairing import Rule, are_serial
from pdrcon.errors import InputError, warn
from pdrcon.io import layout
from pdrcon.io.cells import Dialect
from pdrcon.io.sources import open_table


def read(
    path: str | PathLike[str],
    *,
    ddof: int = 0,
    pairing: Rule = None,
    exclude: Iterable[str] = (),
    drop_incomplete: bool = False,
    drop_constant: bool = False,
    ranks: str | None = None,
    right: str | PathLike[str] | None = None,
    subject: str | None = None,
    group: str | None = None,
    sides: Sequence[str] | None = None,
    variables: str | None = None,
    n: int | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: bool | None = None,
    skip_rows: int = 0,
) -> PairedData:
    """Read paired data from a delimited text file, gzipped or not, or an xlsx, npy or R file.

    What is left at None is found out from the file. A doubt is an error that names the option
    which settles it. Files of up to 500 MB, once unpacked, are read.

    Parameters
    ----------
    path : str or path
        The file.
    ddof, pairing, exclude, drop_incomplete, drop_constant, ranks
        As in `PairedData.from_samples`.
    right : str or path, optional
        A second file with the right side, if `path` has only the left.
    subject, group : str, optional
        The two columns that identify the rows of a long table.
    sides : pair of str, optional
        The two values of `group` to use, left first. For two files, what to call the sides.
    variables : {"columns", "rows"}, optional
        Which way the table lies.
    n : int, optional
        The sample size, if the file is a covariance matrix.
    sheet : str, optional
        The sheet of a workbook, or the object in an RData file.
    encoding, delimiter, decimal : str, optional
        How the text is written.
    header : bool, optional
        Whether a line of names comes first.
    skip_rows : int
        The number of lines to pass over at the top.

    Returns
    -------
    PairedData
        Its `pairing` says how the twins were matched.
    """
    dialect = Dialect(encoding, delimiter, decimal, header, checks.count("skip_rows", skip_rows, 0))
    options: dict[str, Any] = {
        "drop_incomplete": drop_incomplete,
        "drop_constant": drop_constant,
        "ranks": ranks,
    }
    exclude = [exclude] if isinstance(exclude, str) else list(exclude)
    if variables is not None:
        checks.choice("variables", variables, ("columns", "rows"))
    if (subject is None) != (group is None):
        raise InputError("A long table needs both subject= and group= (--subject, --group).")
    long, two = subject is not None, right is not None
    if long + two + (n is not None) > 1 or ((long or two) and pairing is not None):
        raise InputError(
            "Give only one of right, subject with group, and n; "
            "and pairing with neither of the first two."
        )

    if subject is not None and group is not None:
        with _naming(path):
            table = frames.without(open_table(Path(path), sheet, dialect), exclude)
            return PairedData.from_long(table, subject, group, ddof, sides=sides, **options)
    if right is not None:
        tables = [_numbers(file, sheet, dialect, variables, exclude)[0] for file in (path, right)]
        _check_excluded(exclude, tables)
        first, second = (table.drop(columns=exclude, errors="ignore") for table in tables)
        return PairedData.from_groups(first, second, ddof, sides=sides or ("L", "R"), **options)

    table, transposed = _numbers(path, sheet, dialect, variables, exclude)
    with _naming(path):
        _check_excluded(exclude, [table])
        if n is not None or (variables is None and frames.is_matrix(table)):
            if ddof or any(options.values()):
                raise InputError(
                    "The file is a covariance matrix, so ddof, "
                    "ranks and the drop options do not apply. Leave them out."
                )
            if n is None:
                warn("The table is square and symmetric, so it is taken as a covariance matrix.")
            matrix = layout.square(table)
            kept = [k for k, name in enumerate(matrix.columns) if name not in exclude]
            square = matrix.iloc[kept, kept] if matrix.shape[0] == matrix.shape[1] else matrix
            return PairedData.from_covariance(square, n, pairing=pairing)
        table = table.drop(columns=exclude, errors="ignore")
        if (split := layout.sides_in_rows(table, transposed, pairing)) is not None:
            return PairedData.from_groups(*split[:2], ddof, sides=sides or split[2], **options)
        if sides is not None:
            raise InputError(
                "sides= (--sides) does not apply to this table. "
                "Give the two markers as pairing= (--pairing)."
            )
        return PairedData.from_samples(table, ddof, pairing=pairing, **options)


def _numbers(
    path: str | PathLike[str],
    sheet: str | None,
    dialect: Dialect,
    variables: str | None,
    exclude: list[str],
) -> tuple[Table, bool]:
    """Return a file's numbers with the variables in columns, and whether that took a transpose."""
    with _naming(path):
        table = open_table(Path(path), sheet, dialect)
        gone = [name for name in exclude if name in table.columns]
        square = table.shape[0] in (table.shape[1], table.shape[1] - 1) and not gone
        corner = str(table.columns[0]) if len(table.columns) else ""
        matrix = frames.subjects_in_index(table) if square else None
        if matrix is not None and variables is None and frames.is_matrix(matrix):
            return matrix, False
        table = frames.subjects_in_index(frames.without(table, gone)) if matrix is None else matrix
        transposed = variables == "rows" or (
            variables is None and layout.variables_are_rows(table, corner)
        )
        if transposed:
            table = (table if frames.has_row_names(table) else table.reset_index(drop=True)).T
        table.attrs["excluded"] = gone
        return table, transposed


def _check_excluded(exclude: list[str], tables: list[Table]) -> None:
    seen = {name for table in tables for name in (*table.columns, *table.attrs.get("excluded", ()))}
    frames.without(tables[0], [name for name in exclude if name not in seen])


def read_matrix(path: str | PathLike[str], data: PairedData) -> Array:
    """Read a precision matrix, or a graph's codes, and put it in the order of ``data.names``."""
    with _naming(path):
        table = layout.square(frames.subjects_in_index(open_table(Path(path), None, Dialect())))
        named_rows = frames.has_row_names(table)
        matrix, labels = labelled_matrix(
            "The matrix", table if named_rows else table.reset_index(drop=True)
        )
        # R heads the columns of a bare matrix V1, V2 and so on.
        if labels and are_serial(labels) and not set(labels) & set(data.names):
            labels = None
        if labels is None and was_reordered(data):
            raise InputError(
                "The matrix has no names, and pairing changed the order of the data's columns. "
                "Give it a header with the variables' names."
            )
        return align("The matrix", matrix, labels, data.names)


@contextmanager
def _naming(path: str | PathLike[str]) -> Iterator[None]:
    if not isinstance(path, str | PathLike):
        raise InputError(
            f"A path is needed, not a {type(path).__name__}. For a table in memory, "
            "use PairedData.from_samples."
        )
    try:
        yield
    except InputError as error:
        raise InputError(f"{Path(path).name}: {error}") from None
