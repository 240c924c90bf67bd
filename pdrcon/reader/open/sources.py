"""Opening each kind of file, by its own library, as a table of labelled cells."""

import bz2
import gzip
import html
import io
import lzma
import re
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from itertools import accumulate
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from pdrcon.base import checks
from pdrcon.base.arrays import Array, Table
from pdrcon.base.errors import InputError, OptionError, require, warn
from pdrcon.reader.open import cells, delimited, r_objects
from pdrcon.reader.open.cells import Rows
from pdrcon.reader.options import Options

NO_VALUE = "That formula has no stored value. Open the workbook in a spreadsheet, and save it."

_BARE = re.compile(rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f([^>]*)>([^<]*)</f>(<v ?/>|<v></v>)?</c>')
_STORED = re.compile(rb"(?<=</f>)<v>[^<]+</v>")
_NEVER_CALCULATED = re.compile(rb'fullCalcOnLoad="(1|true)"')
_FILLS_A_RANGE = re.compile(rb't="array" ref="\w+:')

LABELS = "value labels"
"""The key in a table's `attrs` of the labels of its coded columns."""
MOST_BYTES = 500_000_000
"""The largest file that is read, once unpacked."""

_ROWS_AT_ONCE = 1000

# Whole signatures, since a table's first column may well be called RDX_T or PAR1_T.
_PACKED: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b\x08": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\0": lzma.open,
}
_FOREIGN = {
    rb"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1": "an old Excel",
    rb"%PDF-\d\.\d\s": "a PDF",
}
# Each signature, with what the file is called and pyreadstat's function for it.
_STATISTICAL = {
    rb"\$FL[23]@\(#\)": ("an SPSS file", "read_sav"),
    rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\0": ("a Stata file", "read_dta"),
    rb"HEADER RECORD\*{7}LIB": ("a SAS transport file", "read_xport"),
    rb"\0{12}\xc2\xea\x81\x60": ("a SAS file", "read_sas7bdat"),
}
_ZIP = b"PK\x03\x04"
_T = TypeVar("_T")


def sheets_in(content: bytes) -> dict[str, Rows]:
    """Return every sheet, with rows of equal length."""
    book = require("openpyxl", "files").load_workbook(
        io.BytesIO(_without_placeholders(content)), read_only=True, data_only=True
    )
    sheets = {}
    for page in book.worksheets:
        page.reset_dimensions()  # Some programs record a size that cuts the table short.
        lines = enumerate(page.iter_rows(values_only=True), 1)
        rows = {k: _filled(row) for k, row in lines if row}
        width = max(map(len, rows.values()), default=0)
        sheets[page.title] = {k: row + [""] * (width - len(row)) for k, row in rows.items() if row}
    return sheets


def has_numbers(rows: Rows) -> bool:
    """Say whether a sheet can hold a table of numbers."""
    return sum(sum(map(cells.is_number, row)) > 1 for row in rows.values()) > 1


def _filled(row: tuple[object, ...]) -> list[str]:
    """Return a row's cells up to the last one with a value. Formatting alone can pad it far."""
    left, texts = len(row) - row.count(None), []
    for cell in row:
        if not left:
            break
        left -= cell is not None
        texts.append(
            cells.Typed(cell) if type(cell) is float else "" if cell is None else str(cell)
        )
    return texts


def _without_placeholders(content: bytes) -> bytes:
    """Empty the cells whose formulas have no value, and name the first of them."""
    book = zipfile.ZipFile(io.BytesIO(content))
    parts = {name: book.read(name) for name in book.namelist()}
    pages = [name for name in parts if name.startswith("xl/worksheets/")]
    # A writer that cannot calculate stores 0 for every formula. Among other values, 0 is one too.
    stored = {value for name in pages for value in _STORED.findall(parts[name])}
    are_idle = stored == {b"<v>0</v>"} and _NEVER_CALCULATED.search(parts["xl/workbook.xml"])
    if are_idle:
        parts |= {name: _STORED.sub(b"", parts[name]) for name in pages}
    bare = [match for name in pages for match in _BARE.finditer(parts[name])]
    # The other cells of such a range hold plain zeros, which cannot be told from values.
    if ranges := [match for match in bare if _FILLS_A_RANGE.search(match[2])]:
        raise InputError(_described(ranges[0]))
    if bare:
        warn(_described(bare[0]))
    return _zipped(parts) if are_idle else content


def _described(cell: re.Match[bytes]) -> str:
    return f"Cell {cell[1].decode()} holds ={html.unescape(cell[3].decode())}. {NO_VALUE}"


def _zipped(parts: dict[str, bytes]) -> bytes:
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as book:
        for name, part in parts.items():
            book.writestr(name, part)
    return buffer.getvalue()


def open_table(path: Path, options: Options) -> Table:
    """Read a file of any kind. Its content decides the kind, whatever its name."""
    content, name = _content(path), options.sheet
    for magic, kind in _FOREIGN.items():
        if re.match(magic, content):
            raise InputError(f"This is {kind} file. Save it as CSV or xlsx.")
    if content.startswith(_ZIP) and _are_arrays(_members(content)):
        with _read_as("a NumPy archive"):
            return _array(_choose(np.load(io.BytesIO(content)), name, "array"))
    if content.startswith(_ZIP):
        with _read_as("an xlsx workbook"):
            every = sheets_in(content)
        sheets = {x: rows for x, rows in every.items() if x == name or has_numbers(rows)}
        if name is None and len(sheets) == 1 < len(every):
            warn(f"Read the sheet {next(iter(sheets))!r}, the only one with a table of numbers.")
        return cells.as_table(_choose(sheets, name, "sheet"), options)
    if re.match(r_objects.SIGNATURE, content):
        with _read_as("an R file"):
            return _choose(r_objects.tables_in(content), name, "object")()
    if name is not None:
        raise InputError("sheet= (--sheet) applies only to xlsx, R and npz files. Leave it out.")
    if content.startswith(b"\x93NUMPY"):
        with _read_as("a NumPy array"):
            return _array(np.load(io.BytesIO(content)))
    if content.startswith(b"PAR1\x15"):
        with _read_as("a Parquet file"):
            return _parquet(content)
    for magic, (kind, function) in _STATISTICAL.items():
        if re.match(magic, content):
            with _read_as(kind):
                return _statistical(function, content)
    return delimited.table_of(content, options)


def open_labels(path: Path) -> list[list[str]]:
    """Read a small text or xlsx file, which need hold no numbers, as rows of equal length."""
    if (content := _content(path)).startswith(_ZIP):
        with _read_as("an xlsx workbook"):
            rows = next(iter(sheets_in(content).values()))
    else:
        rows = delimited.rows_of_labels(content)
    filled = [own for row in rows.values() if any(own := list(map(cells.clean, row)))]
    width = max(map(len, filled), default=0)
    return [row + [""] * (width - len(row)) for row in filled]


def _content(path: Path) -> bytes:
    """Return a file's bytes, unpacked. A workbook and an archive of arrays stay as they are."""
    try:
        _check_size(path.stat().st_size)
        with path.open("rb") as file:
            content = file.read(MOST_BYTES + 1)
        for magic, unpack in _PACKED.items():
            if re.match(magic, content):
                content = unpack(io.BytesIO(content)).read(MOST_BYTES + 1)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        cause = getattr(error, "strerror", None) or f"it is damaged ({error})"
        raise InputError(
            f"The file cannot be read: {cause}. Check the path and the file."
        ) from None
    _check_size(len(content))
    if not content.startswith(_ZIP):
        return content
    if _are_arrays(names := _members(content)) or "xl/workbook.xml" in names:
        return content
    if len(names) != 1:
        raise InputError(
            f"This is a zip archive of {checks.listing(names)}. Unpack it, and give the table. "
            "Save a spreadsheet of another kind as CSV or xlsx."
        )
    with _read_as("a zip archive"):
        return zipfile.ZipFile(io.BytesIO(content)).read(names[0])


def _members(content: bytes) -> list[str]:
    """List the files in a zip archive, less the notes that macOS adds."""
    with _read_as("an xlsx workbook or a zip archive"):
        parts = zipfile.ZipFile(io.BytesIO(content)).infolist()
    _check_size(sum(part.file_size for part in parts))
    return [x.filename for x in parts if not (x.is_dir() or x.filename.startswith("__MACOSX"))]


def _are_arrays(names: list[str]) -> bool:
    return all(name.endswith(".npy") for name in names)


@contextmanager
def _read_as(kind: str) -> Iterator[None]:
    try:
        yield
    except (InputError, ModuleNotFoundError):
        raise
    except Exception as error:  # Each library fails in its own ways on a damaged file.
        raise InputError(
            f"The file cannot be read as {kind} ({error}). Save it again, or as CSV."
        ) from None


def _check_size(size: int) -> None:
    if size > MOST_BYTES:
        raise InputError(
            f"The file holds over {MOST_BYTES / 1e6:g} MB, which is the limit. Keep only the "
            "variables that you need, or load it yourself and use PairedData.from_samples."
        )


def _choose(tables: Mapping[str, _T], name: str | None, what: str) -> _T:
    if name is None and len(tables) == 1:
        return next(iter(tables.values()))
    if not tables:
        raise InputError(f"The file has no {what} with a table of numbers. Save the table alone.")
    if name is None or name not in tables:
        raise OptionError(
            f"Choose the {what} with sheet= (--sheet), from {checks.listing(tables)}.",
            *({"sheet": own} for own in tables),
        )
    return tables[name]


def _array(array: Array) -> Table:
    import pandas as pd

    if array.ndim != (1 if array.dtype.names else 2):
        raise InputError(f"The array must be n x p, but its shape is {array.shape}.")
    return pd.DataFrame(array if array.dtype.names else checks.real_array("The file", array))


def _statistical(function: str, content: bytes) -> Table:
    """Read an SPSS, Stata or SAS file. Its declared missing values become NaN."""
    read = getattr(require("pyreadstat", "files"), function)
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "table")).write_bytes(content)
        table, notes = read(str(path))
    # Codes stay numbers, as a rating scale has labels too. As covariates they are groups.
    coded = {
        name: labels
        for name, labels in notes.variable_value_labels.items()
        if name in table and table[name].dropna().isin(list(labels)).all()
    }
    table = table.astype(dict.fromkeys(coded, "category")).replace("", np.nan)
    table.attrs[LABELS] = coded
    return table


def _parquet(content: bytes) -> Table:
    import pandas as pd
    from pyarrow.parquet import ParquetFile

    # Repeated values take next to no room in the file, so its own sizes say little.
    batches = ParquetFile(io.BytesIO(content)).iter_batches(_ROWS_AT_ONCE)
    for size in accumulate(batch.nbytes for batch in batches):
        _check_size(size)
    table = pd.read_parquet(io.BytesIO(content))
    # An index of several levels holds keys, and one without a name only what filtering left.
    is_unnamed = table.index.name is None and table.index.dtype.kind in "iu"
    return table.reset_index(drop=is_unnamed) if is_unnamed or table.index.nlevels > 1 else table
