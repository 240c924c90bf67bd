"""Reading paired data, and matrices that go with them, from files."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from os import PathLike, fspath
from pathlib import Path
from typing import Any

from pdrcon.base.arrays import Array
from pdrcon.base.errors import InputError, collecting_remarks
from pdrcon.base.labels import align, labelled_matrix
from pdrcon.base.origin import Origin, call_text, defaults_of, messages
from pdrcon.data.paired import PairedData, built, was_reordered, with_remarks
from pdrcon.reader import frames
from pdrcon.reader.names import vocabulary
from pdrcon.reader.names.twins import are_serial
from pdrcon.reader.open.sources import NO_VALUE, open_table
from pdrcon.reader.options import OF_FILES, Options, among, taking
from pdrcon.reader.pair.pairing import OneSideError
from pdrcon.reader.shape import files, layout


@taking(OF_FILES)
def read(path: str | PathLike[str], **options: Any) -> PairedData:
    """Read paired data from text, or an xlsx, NumPy, R, SAS, SPSS, Stata or Parquet file.

    An option that is left at None is found from the file's names and structure. If the file is
    ambiguous, an error names the options that settle it. Files of up to 500 MB, once unpacked, are
    read.

    Parameters
    ----------
    path : str or path
        The file.
    **options

    Returns
    -------
    PairedData
        Its `pairing` says how the twins were matched.
    """
    files.check(own := Options(**among(OF_FILES, options), is_file=True))
    paths = [path] if own.right is None else [path, own.right]
    with collecting_remarks() as remarked:
        try:
            data = _of_files(paths, own)
        except InputError as error:
            causes = [text for text in messages(remarked) if text.endswith(NO_VALUE)]
            raise (InputError(f"{error} {causes[0]}") if causes else error) from None
    facts = (("Read from", " and ".join(Path(file).name for file in paths)),)
    defaults = defaults_of(read)
    call = call_text("read", repr(fspath(path)), {**defaults, **options}, defaults)
    return with_remarks(data, remarked, Origin(facts, calls=(f"data = {call}",)))


def _of_files(paths: Sequence[str | PathLike[str]], options: Options) -> PairedData:
    tables = []
    for path in paths:
        with _naming(path):
            tables.append(open_table(Path(path), options))
    with _naming(path) if len(paths) == 1 else nullcontext():
        if (matrix := files.as_matrix(tables, options)) is not None:
            names = ("pairing", "n_sides", "keep_unpaired", "independent", "as_is")
            stated = {name: getattr(options, name) for name in names}
            return PairedData.from_covariance(matrix, options.n, **stated)
        try:
            return built(files.shaped(tables, options))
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
        table = layout.square(frames.numeric(frames.with_ids(open_table(Path(path), Options()))))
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
