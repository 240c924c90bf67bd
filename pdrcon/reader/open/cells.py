"""From rows of cells, as a text file or a sheet holds them, to a table with a header."""

import math
import re
from collections.abc import Iterable
from itertools import islice
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pdrcon.base import checks
from pdrcon.base.arrays import Array, Table
from pdrcon.base.errors import InputError, OptionError, warn
from pdrcon.base.text import as_flags
from pdrcon.reader.names.twins import readings
from pdrcon.reader.options import Options

Rows: TypeAlias = dict[int, list[str]]
"""The cells of each line, by line number."""

MISSING = {"", "na", "n/a", "nan", "null", "none", "<na>", ".", "-", "?", "#n/a", "#null!"}
_WORDS = MISSING | {"inf"}
_NOISE = str.maketrans({"\u2212": "-", "\u200b": None, "\xa0": " ", "\u202f": " ", "\u2009": " "})
_NUMBER = r"[-+]?(([1-9]\d?\d?([G '\u2019]\d{3})+|\d+)([P]\d*)?|[P]\d+)([eE][-+]?\d+)?"
_FORMS = {
    point: re.compile(_NUMBER.replace("P", point).replace("G", group))
    for point, group in zip(".,", ",.", strict=True)
}
_LOOK_AHEAD, _MOSTLY_FILLED = 200, 0.75


class Typed(str):
    """A cell that its file declares to be a number. No decimal mark applies to it."""


def clean(cell: str) -> str:
    """Take off a cell what editors and spreadsheets add to it."""
    if isinstance(cell, Typed):
        return cell
    cell = cell.strip() if cell.isascii() else cell.translate(_NOISE).strip()
    # Spreadsheets get an apostrophe before text that would otherwise be a formula.
    return cell[1:] if cell[:1] == "'" and cell[1:2] in ("=", "+", "-", "@") else cell


def is_number(cell: str) -> bool:
    """Say whether a cell is a number, with either decimal mark."""
    cell = clean(cell)
    return any(form.fullmatch(cell) for form in _FORMS.values())


def _is_text(cell: str) -> bool:
    return not is_number(cell) and cell.casefold().lstrip("+-") not in _WORDS


class Cells(NamedTuple):
    """The body of a table as text, with its header if it has one."""

    header: list[str] | None
    lines: list[int]
    cells: Array


def as_table(rows: Rows, options: Options) -> Table:
    """Find the header and the body, and convert the numbers. Text that is no number stays text."""
    import pandas as pd

    grid = grid_of(rows, options)
    used = used_columns(grid)
    try:
        points = dict.fromkeys(used, decimal_mark(grid.cells, options))
    except OptionError:  # Columns that came from different programs may each be clear.
        points = {k: decimal_mark(grid.cells[:, k], options) for k in used}
    table = pd.DataFrame({k: converted(grid.cells[:, k], points[k]) for k in used})
    return labelled(table, grid.header, grid.lines)


def grid_of(rows: Rows, options: Options) -> Cells:
    """Find the header and the body."""
    kept = ((k, list(map(clean, row))) for k, row in rows.items() if k > options.skip_rows)
    header, body = _header_and_body({k: row for k, row in kept if any(row)}, options.header)
    width = max(map(_filled_width, body.values()))
    if header is not None:
        header = _aligned(header, body, width)
        width = len(header)
    elif (short := next((k for k, row in body.items() if len(row) < width), None)) is not None:
        raise InputError(
            f"Line {short} has {len(body[short])} cells, but others have {width}. Complete it, "
            "or remove it."
        )
    padded = [(row + [""] * (width - len(row)))[:width] for row in body.values()]
    return Cells(header, list(body), np.array(padded, dtype=object))


def used_columns(grid: Cells) -> list[int]:
    """List the columns that have a heading or a value."""
    header, cells = grid.header, grid.cells
    used = [k for k in range(cells.shape[1]) if (header and header[k]) or any(cells[:, k])]
    if header is not None and (nameless := [k + 1 for k in used[1:] if not header[k]]):
        raise InputError(f"Column {nameless[0]} has values but no heading. Name it, or remove it.")
    return used


def labelled(table: Table, header: list[str] | None, lines: Iterable[int]) -> Table:
    """Give a table, whose columns go by their places in the file, its headings and lines."""
    import pandas as pd

    names = [header[k] for k in table.columns] if header else []
    is_numbered = not header or _counts([name for name in names if name])
    table.index = pd.Index(lines, name="line")
    table.columns = range(table.shape[1]) if is_numbered else pd.Index(names, dtype=object)
    return table


def _filled_width(row: list[str]) -> int:
    return next(k for k in range(len(row), 0, -1) if row[k - 1])


def _counts(cells: list[str]) -> bool:
    """Say whether the cells just count from 0 or from 1."""
    return any(cells == list(map(str, range(start, start + len(cells)))) for start in (0, 1))


def _header_and_body(rows: Rows, stated: bool | None) -> tuple[list[str] | None, Rows]:
    """Skip titles and comments. The header is a line of text above the numbers."""
    last_first = (row[:_LOOK_AHEAD] for row in reversed(rows.values()))
    places = ([k for k, cell in enumerate(row) if is_number(cell)] for row in last_first)
    numbers = list(islice((row for row in places if row[1:] or row[:1] > [0]), _LOOK_AHEAD))
    share = np.bincount([k for row in numbers for k in row] or [0])
    columns = np.flatnonzero(2 * share > share.max())

    def count(kind: Any, line: int) -> int:
        return sum(kind(rows[line][k]) for k in columns if k < len(rows[line]))

    def is_comment(line: int) -> bool:
        return rows[line][0].startswith("#") and 2 * count(is_number, line) <= len(columns)

    first = next((k for k in rows if 2 * count(is_number, k) > len(columns)), None)
    if first is None:
        raise InputError(
            "No table of numbers was found. Check the file, or give its delimiter= (--delimiter)."
        )
    above, line = [k for k in rows if k < first], None
    headings = [
        k
        for k in above
        if 2 * count(_is_text, k) > len(columns) - 1 and sum(map(bool, rows[k])) > 1
    ]
    if stated is not False and headings:
        line = _names_line(
            rows, [k for k in headings if not is_comment(k)] or headings[-1:], columns
        )
    elif stated or (stated is None and _heads_with_numbers(rows, first)):
        line = first
    start = first if line is None else line + 1
    above = [k for k in above if k != line and not is_comment(k)]
    units = [k for k in above if k >= start and not count(is_number, k) and count(_is_text, k)]
    for skipped, where in (
        ([k for k in above if k < start], "above"),
        (units, "under the names of"),
    ):
        if skipped:
            titles = checks.listing((" ".join(rows[k]).strip()[:40] for k in skipped), 2)
            warn(f"Skipped the lines {where} the table: {titles}.")
    body = {
        k: row for k, row in rows.items() if k >= start and k not in units and not is_comment(k)
    }
    if not body:
        raise InputError("The file has a header, but no rows of numbers.")
    if line is None:
        return None, body
    header = [rows[line][0].lstrip("# "), *rows[line][1:]]
    return header[1:] if rows[line][0] == "#" and len(header) > len(rows[first]) else header, body


def _heads_with_numbers(rows: Rows, first: int) -> bool:
    """Say whether the first row of numbers is a header that numbers the columns."""
    cells = [cell for cell in rows[first] if cell]
    below = [cell for k in list(rows)[-20:] if k > first for cell in rows[k] if is_number(cell)]
    whole = np.mean([cell.lstrip("-").isdigit() for cell in below]) if below else 1.0
    if _counts(cells) and (whole < 0.6 or len(cells) > 5):
        return True
    if len(cells) > 3 and all(map(str.isdigit, cells[1:])) and whole < 0.3:
        raise OptionError(
            f"Line {first} has only whole numbers, unlike the rest. Say whether it is a header, "
            "with header=True or False (--header, --no-header).",
            {"header": True},
            {"header": False},
        )
    return False


def _names_line(rows: Rows, headings: list[int], numeric: Iterable[int]) -> int:
    """Choose the header. Under it may come lines of questions or units, and above it a title."""
    width = _filled_width(rows[headings[-1]])
    full = [k for k in headings if sum(map(bool, rows[k])) > max(2, _MOSTLY_FILLED * width)]
    filled = {k: [rows[k][j] for j in numeric if any(rows[k][j : j + 1])] for k in full}
    if len(full) < 2:
        return (full or headings)[-1]
    distinct = [k for k in full if len(set(filled[k])) == len(filled[k])]
    paired = [k for k in distinct if readings(filled[k])]
    if paired and (paired[0] == full[0] or full[0] in distinct):
        return paired[0]
    if full[0] in distinct:
        return full[0]
    remedy = {"skip_rows": (distinct or full[1:])[0] - 1}
    raise OptionError(
        f"Lines {full[0]} and {full[1]} both look like the header, and the first has repeats. "
        f"Keep one line of names, or skip those above it with skip_rows= ({as_flags(remedy)}).",
        remedy,
    )


def _aligned(header: list[str], body: Rows, width: int) -> list[str]:
    """Give every column a heading. R's write.table leaves out that of the row names."""
    header = header[: _filled_width(header)]
    if len(header) == width - 1 and 2 * sum(len(row) >= width for row in body.values()) > len(body):
        first = [row[0] for row in body.values()]
        if len(set(first)) == len(first) and all(x.isdigit() or not is_number(x) for x in first):
            header = ["", *header]
    for line, row in body.items():
        if _filled_width(row) > len(header) or len(row) < 0.5 * len(header):
            raise InputError(
                f"Line {line} has {_filled_width(row)} cells, but the header has {len(header)}. "
                "Remove any note, and name every column. In text, check for stray delimiters too."
            )
    return header


def decimal_mark(grid: Array, options: Options) -> str:
    """Decide between 1.5 and 1,5 from the cells that can be read in one way only."""
    if options.decimal is not None:
        return options.decimal
    commas = any("," in cell and is_number(cell) for cell in grid.flat)
    if not commas and options.delimiter != ";":
        return "."
    proof, doubt = {}, None
    for cell in grid.flat:
        if ("," in cell or "." in cell) and not isinstance(cell, Typed):
            marks = [mark for mark, form in _FORMS.items() if form.fullmatch(cell)]
            if len(marks) == 1:
                proof[marks[0]] = cell
            doubt = cell if len(marks) == 2 else doubt
    if len(proof) == 1:
        return next(iter(proof))
    if not proof and (doubt is None or (options.delimiter == ";" and commas)):
        return ","
    seen = (
        f"both {proof['.']!r} and {proof[',']!r}"
        if proof
        else f"{doubt!r}, which can be read in two ways"
    )
    raise OptionError(
        f'The decimal mark is unclear: the file has {seen}. Give decimal="." or "," (--decimal).',
        *({"decimal": mark} for mark in _FORMS if not proof),
    )


def converted(cells: Array, point: str) -> Array:
    """Return a column as floats if it has no text, and else with its numbers as floats."""
    if point == "." and "_" not in "".join(cells):
        try:
            return cells.astype(float)
        except ValueError:
            pass
    values = [_value(cell, point) for cell in cells]
    return np.array(values, dtype=object if any(isinstance(x, str) for x in values) else float)


def _value(cell: str, point: str) -> float | str:
    if isinstance(cell, Typed):
        return float(cell)
    if cell[:1].isalpha() and cell.casefold() not in _WORDS:
        return cell
    if _FORMS[point].fullmatch(cell):
        return float(re.sub(rf"[^-+\deE{point}]", "", cell).replace(",", "."))
    if cell.casefold() in MISSING:
        return math.nan
    if cell.casefold().lstrip("+-") == "inf":
        return float(cell)
    # Under a decimal comma "1.5" is a fault, and must not be taken for a number later.
    return f"{cell} (with the decimal mark {point!r})" if is_number(cell) else cell
