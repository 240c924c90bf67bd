"""Reading paired data, and matrices that go with them, from files."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from os import PathLike, fspath
from pathlib import Path

from pdrcon.base import checks
from pdrcon.base.arrays import Array, from_arguments
from pdrcon.base.errors import InputError, collecting_remarks
from pdrcon.base.labels import align, labelled_matrix
from pdrcon.base.origin import Origin, call_text, defaults_of, messages
from pdrcon.data.paired import PairedData, was_reordered, with_remarks
from pdrcon.io.read.cells import Dialect
from pdrcon.io.read.formulas import NO_VALUE
from pdrcon.io.read.lists import NamePairs
from pdrcon.io.read.shapes import Shape, check_shape, of_one_file, of_two_files
from pdrcon.io.read.sources import open_table
from pdrcon.tables import frames, layout, vocabulary
from pdrcon.tables.pairing import OneSideError, Rule, are_serial
from pdrcon.tables.preparation import Options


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
    subject: str | Sequence[str] | None = None,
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
    missing: str = "error",
    covariates: Iterable[str] = (),
    drop_unpaired: bool = False,
    na_values: Iterable[object] = (),
    include: Iterable[str] = (),
    rename: NamePairs | None = None,
    pairs: NamePairs | None = None,
    sample_sheet: str | PathLike[str] | None = None,
    transform: str | None = None,
    lags: int = 0,
    top: int | None = None,
    drop_repeats: bool = False,
    n_sides: int = 2,
    keep_unpaired: bool = False,
    independent: bool = False,
    as_is: bool = False,
) -> PairedData:
    """Read paired data from text, or an xlsx, npy, R, SAS, SPSS, Stata or Parquet file.

    An option that is left at None is detected from the file. If the file is ambiguous, an error
    names the option that settles it. Files of up to 500 MB, once unpacked, are read.

    Parameters
    ----------
    path : str or path
        The file.
    ddof, pairing, exclude, include, drop_incomplete, drop_constant, drop_unpaired, ranks
        As in `PairedData.from_samples`.
    missing, covariates, na_values, transform, lags, top, drop_repeats
        Likewise.
    n_sides, keep_unpaired, independent
        Likewise. With `independent`, a long table needs no `subject`.
    as_is : bool
        Whether a doubt is a notice, and no refusal. Beside those of `PairedData.from_samples`, the
        doubts are a text file whose names do not show the twins, and files joined by position.
    right : str or path, optional
        A second file with the right side, if `path` has only the left.
    subject : str or list of str, optional
        The column, or the columns, that name the subjects.
    group : str, optional
        The column that gives the side, in a long table or a sample sheet.
    sides : pair of str, optional
        The two values of `group` to use, left first, or two of each subject's "first", "second"
        and "last". For two files, what to call the sides.
    variables : {"columns", "rows"}, optional
        Whether the variables are in the columns or in the rows.
    n : int, optional
        The sample size, if the file is a covariance matrix.
    sheet : str, optional
        The sheet of a workbook, or the object in an RData file.
    encoding, delimiter, decimal : str, optional
        The encoding, the character between the cells, and the decimal mark.
    header : bool, optional
        Whether a line of names comes first.
    skip_rows : int
        The number of lines to skip at the top.
    rename : dict or path, optional
        Old names and new ones, or a file of those two columns.
    pairs : dict or path, optional
        Left names and their twins, or a file of those. The other columns are paired by name.
    sample_sheet : str or path, optional
        A table with a row for each sample, in which `subject`, `group` and `covariates` are found.
        Where the data show their own sides, it has a row for each subject, with the `covariates`.

    Returns
    -------
    PairedData
        Its `pairing` says how the twins were matched.
    """
    given = dict(locals())
    given["skip_rows"] = checks.count("skip_rows", skip_rows, 0)
    dialect = from_arguments(Dialect, given)
    options = from_arguments(Options, given | {"is_file": True})
    shape = from_arguments(Shape, given)
    check_shape(shape, right is not None, independent)
    files = [path] if right is None else [path, right]
    with collecting_remarks() as remarked:
        try:
            data = _of_files(files, sheet, dialect, ddof, shape, options)
        except InputError as error:
            causes = [text for text in messages(remarked) if text.endswith(NO_VALUE)]
            raise (InputError(f"{error} {causes[0]}") if causes else error) from None
    facts = (("Read from", " and ".join(Path(file).name for file in files)),)
    call = call_text("read", repr(fspath(path)), given, defaults_of(read))
    return with_remarks(data, remarked, Origin(facts, calls=(f"data = {call}",)))


def _of_files(
    files: Sequence[str | PathLike[str]],
    sheet: str | None,
    dialect: Dialect,
    ddof: int,
    shape: Shape,
    options: Options,
) -> PairedData:
    tables = []
    for file in files:
        with _naming(file):
            tables.append(open_table(Path(file), sheet, dialect))
    if len(tables) == 2:
        return of_two_files(tables[0], tables[1], ddof, shape, options)
    with _naming(path := files[0]):
        try:
            return of_one_file(tables.pop(), ddof, shape, options)
        except OneSideError as error:
            raise OneSideError(error.side, _other_file(Path(path), error.side)) from None


def _other_file(path: Path, side: str) -> str | None:
    """Find the file beside this one that is named for the other side."""
    name = re.sub(rf"(?<![a-z]){side}(?![a-z])", vocabulary.OTHER_SIDE[side], path.name)
    return (
        str(path.with_name(name)) if name != path.name and path.with_name(name).exists() else None
    )


def read_matrix(path: str | PathLike[str], data: PairedData) -> Array:
    """Read a precision matrix, or a graph's codes, and put it in the order of ``data.names``."""
    with _naming(path):
        table = layout.square(
            frames.numeric(frames.with_ids(open_table(Path(path), None, Dialect())))
        )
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
        error.args = (f"{Path(path).name}: {error}",)
        raise
