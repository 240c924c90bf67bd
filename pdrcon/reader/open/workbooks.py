"""The sheets of an xlsx workbook, as rows of cells."""

import html
import io
import re
import zipfile

from pdrcon.base.errors import InputError, require, warn
from pdrcon.reader.open import cells
from pdrcon.reader.open.cells import Rows

NO_VALUE = "That formula has no stored value. Open the workbook in a spreadsheet, and save it."

_BARE = re.compile(rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f([^>]*)>([^<]*)</f>(<v ?/>|<v></v>)?</c>')
_STORED = re.compile(rb"(?<=</f>)<v>[^<]+</v>")
_NEVER_CALCULATED = re.compile(rb'fullCalcOnLoad="(1|true)"')
_FILLS_A_RANGE = re.compile(rb't="array" ref="\w+:')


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
