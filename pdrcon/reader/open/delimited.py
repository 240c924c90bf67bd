"""Delimited text. pyarrow parses it, once its first lines have shown how it is written.

If that fails, a slow second look, cell by cell, reads what is irregular or names the line at fault.
"""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pdrcon.base.arrays import Array, Table
from pdrcon.base.errors import InputError, collecting_remarks, warn
from pdrcon.reader.frames import IS_OURS
from pdrcon.reader.open import cells
from pdrcon.reader.open.cells import Rows, is_number
from pdrcon.reader.options import Options

TITLES = "titles"
"""The key in a table's `attrs` of the titles of a series matrix's samples."""

# With their ranks, for a file that is text in several. Digits are the same in every code page.
_ENCODINGS = {"utf_8": 1, "utf_16": 1, "utf_32": 1, "cp1252": 2, "utf_16_le": 3, "utf_16_be": 3}
_MOST_MESS = 2.5  # A table is no prose, so only what is full of control characters is no text.
_NO_TEXT = (
    "This is not a text file in Unicode or Windows-1252, nor any other kind that pdrcon reads. "
    "Save it as CSV, or give its encoding= (--encoding)."
)
_DELIMITERS = ("\t", ";", "|", ",", " ")
_SAMPLE_LINES = 40
# The first lines are at least so many, and so many bytes.
_HEAD_LINES, _HEAD_BYTES = 25, 100_000
# Threads share the blocks of a piece, and only one piece is held twice in memory.
_BLOCK_BYTES, _PIECE_BLOCKS = 2**21, 8
# pyarrow takes kilobytes for each column of each block, which only enough lines make up for.
_BLOCK_LINES, _COLUMNS_PER_LINE = 1000, 400
_LINE_END = re.compile(b"\n")
_GEO_TABLE = b"!series_matrix_table_begin"


def table_of(content: bytes, options: Options) -> Table:
    """Read a text file as a table, labelled by its header and its line numbers."""
    content, titles = _without_geo_notes(_as_utf8(content, options.encoding))
    options = replace(options, delimiter=_stated(options) or _delimiter(_last_lines(content)))
    if options.delimiter == " ":
        content = re.sub(rb"(?m)^ | $", b"", re.sub(rb"[ \t]+", b" ", content))
    with collecting_remarks(silent=True) as remarked:
        table = _quick_read(content, options)
    if table is None:
        table = cells.as_table(_split(content.decode(), options.delimiter), options)
    else:
        for remark in remarked:
            warn(remark.message)
    if titles and len(titles) == table.shape[1] - 1:
        table.attrs[TITLES] = dict(zip(table.columns[1:], titles, strict=True))
    return table


def rows_of_labels(content: bytes) -> Rows:
    """Split a small file that need hold no numbers."""
    text = _as_utf8(content, None).decode()
    first = text.strip().partition("\n")[0]
    return _split(text, max(_DELIMITERS[:-1], key=first.count))


def _as_utf8(content: bytes, encoding: str | None) -> bytes:
    """Recode a file, and give it plain line ends."""
    from charset_normalizer import from_bytes

    if encoding is not None:
        try:
            content = content.decode(encoding).encode(errors="replace")
        except (UnicodeError, LookupError) as error:
            raise InputError(
                f"The file cannot be read as {encoding} ({error}). Give its encoding= (--encoding)."
            ) from None
    elif matches := from_bytes(content, threshold=_MOST_MESS, cp_isolation=list(_ENCODINGS)):
        found = min(matches, key=lambda match: _ENCODINGS[match.encoding])
        content = content if found.encoding == "utf_8" else found.output()
        if found.encoding == "cp1252":
            warn("The file was read as Windows-1252. If names look wrong, give --encoding.")
    else:
        raise InputError(_NO_TEXT)
    content = content.removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a\0")
    if b"\0" in content:
        raise InputError(_NO_TEXT)
    return re.sub(b"\r\r\n|\r\n?", b"\n", content) if b"\r" in content else content


def _stated(options: Options) -> str | None:
    names = {"tab": "\t", r"\t": "\t", "space": " "}
    delimiter = names.get(options.delimiter or "", options.delimiter)
    if delimiter is not None and len(delimiter) != 1:
        raise InputError(f'delimiter must be one character, "tab" or "space", not {delimiter!r}.')
    return delimiter


def _without_geo_notes(content: bytes) -> tuple[bytes, list[str]]:
    """Blank the notes around a series matrix from GEO. Return it with its samples' titles."""
    if not content.startswith(b"!") or _GEO_TABLE not in content:
        return content, []
    titles = re.search(rb"(?m)^!Sample_title\t(.*)", content)
    return re.sub(rb"(?m)^!.*", b"", content), _split(titles[1].decode(), "\t")[1] if titles else []


def _line_start(content: bytes, line: int) -> int:
    """Return the offset of a line, counted from 1, or the end."""
    offset = 0
    for _ in range(line - 1):
        if (offset := content.find(b"\n", offset) + 1) == 0:
            return len(content)
    return offset


def _quick_read(content: bytes, options: Options) -> Table | None:
    """Return None for a file that is not as regular as its first lines."""
    import pandas as pd

    reach = _line_start(content, options.skip_rows + _HEAD_LINES) + _HEAD_BYTES
    try:
        head = _split(content[: content.find(b"\n", reach) + 1 or None].decode(), options.delimiter)
        grid = cells.grid_of(head, options)
        used, point = cells.used_columns(grid), cells.decimal_mark(grid.cells, options)
        first, width = grid.lines[0], len(head[grid.lines[0]])
        numeric = [k for k in used if cells.converted(grid.cells[:, k], point).dtype == float]
        body = memoryview(content)[(start := _line_start(content, first)) :]
        lines = content.count(b"\n", start) + (not content.endswith(b"\n"))
        if width <= used[-1] or width > _COLUMNS_PER_LINE * lines or not numeric:
            return None
        values, text = _parsed(body, lines, width, numeric, options.delimiter, point)
    except ValueError:  # Both our refusals and pyarrow's.
        return None
    blank = np.isnan(np.fmax.reduce(values, axis=1))
    end = len(blank) - _trailing_blank_lines(content)
    if blank[:end].any() or not all(_is_plain(own, k in used) for k, own in text.items()):
        return None
    table = pd.DataFrame(values[:end], columns=numeric, copy=False)
    for k in sorted(set(used) - set(numeric)):
        table.insert(used.index(k), k, cells.converted(text[k][:end], point))
    table.attrs[IS_OURS] = True
    return cells.labelled(table, grid.header, range(first, first + end))


def _parsed(
    body: memoryview, lines: int, width: int, numeric: list[int], delimiter: str | None, point: str
) -> tuple[Array, dict[int, Array]]:
    """Return the numeric columns as one array, and the others as text. A row is a line."""
    import pyarrow as pa
    from pyarrow import csv as arrow

    names, floats = list(map(str, range(width))), set(numeric)
    spellings = {form(word) for word in cells.MISSING for form in (str, str.upper, str.title)}
    if width > lines:  # Each column gets a table of these spellings, which can outweigh its values.
        spellings = {word for word in spellings if re.search(re.escape(word).encode(), body)}
    block = max(_BLOCK_BYTES, min(_BLOCK_LINES, lines) * (len(body) // lines + 1))
    piece = _PIECE_BLOCKS * block
    options = (
        arrow.ReadOptions(use_threads=len(body) > piece, block_size=block, column_names=names),
        arrow.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
        arrow.ConvertOptions(
            column_types={x: pa.float64() if int(x) in floats else pa.string() for x in names},
            null_values=sorted(spellings),
            decimal_point=point,
        ),
    )
    values, done = np.empty((lines, len(numeric))), 0
    text = {k: np.empty(lines, dtype=object) for k in range(width) if k not in floats}
    buffers = map(pa.py_buffer, _pieces(body, piece))
    tables = (arrow.read_csv(pa.BufferReader(own), *options) for own in buffers)
    for batch in (batch for table in tables for batch in table.to_batches()):
        rows, done = slice(done, done + len(batch)), done + len(batch)
        values[rows] = batch.select(numeric).to_tensor(null_to_nan=True).to_numpy()
        for k, own in text.items():
            own[rows] = list(map(cells.clean, batch[k].to_pylist()))
    if done != lines:
        raise ValueError("A cell spans several lines.")
    return values, text


def _pieces(body: memoryview, size: int) -> Iterator[memoryview]:
    """Cut a text into whole lines."""
    while body:
        cut = _LINE_END.search(body, size)
        end = cut.end() if cut else len(body)
        yield body[:end]
        body = body[end:]


def _trailing_blank_lines(content: bytes) -> int:
    tail = content[-_HEAD_BYTES:]
    return max(len(tail) - len(tail.rstrip(b"\n")) - 1, 0)


def _is_plain(column: Array, is_used: bool) -> bool:
    """Say whether a column of text holds no comment, stray quote or doubtful decimal mark."""
    doubtful = (
        cell.startswith(("#", '"')) or (("," in cell or "." in cell) and is_number(cell))
        for cell in set(column)
    )
    return not any(doubtful if is_used else column)


def _split(text: str, delimiter: str | None) -> Rows:
    if delimiter == " ":
        text = re.sub(r"(?m)^ | $", "", re.sub(r"[ \t]+", " ", text))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter or ",", skipinitialspace=True)
    # A quoted cell can span lines, so a row is numbered by the line on which it starts.
    rows, line = {}, 1
    try:
        for row in reader:
            rows[line], line = row, reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"Line {line} cannot be read ({error}). Look for an unclosed quote."
        ) from None
    return rows


def _last_lines(content: bytes) -> list[str]:
    """Return the last lines that hold a digit."""
    lines, end = list[str](), len(content)
    while end > 0 and len(lines) < _SAMPLE_LINES:
        start = content.rfind(b"\n", 0, end) + 1
        if re.search(r"\d", line := content[start:end].decode()):
            lines.insert(0, line)
        end = start - 1
    return lines


def _delimiter(lines: list[str]) -> str:
    """Choose the delimiter that cuts the last lines into equal rows of numbers."""

    def merit(delimiter: str) -> tuple[float, float]:
        try:
            rows = list(_split("\n".join(lines), delimiter).values())
        except InputError:
            return 0, 0
        width, count = Counter(map(len, rows)).most_common(1)[0] if rows else (0, 0)
        filled = [cell for row in rows for cell in row[:200] if cell.strip()]
        if width < 2 or not filled:
            return 0, 0
        return round(sum(map(is_number, filled)) / len(filled), 1), count

    best = max(_DELIMITERS, key=merit)
    # Splitting at white space also cuts "3 kg" in two, which shifts the columns.
    is_tabbed = all("\t" in line for line in lines) and not any(map(_has_spaced_numbers, lines))
    return "\t" if best == " " and is_tabbed else best


def _has_spaced_numbers(line: str) -> bool:
    others = (cell for cell in line.split("\t") if not is_number(cell))
    return any(sum(map(is_number, cell.split())) > 1 for cell in others)
