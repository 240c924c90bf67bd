"""From rows of cells, as a text file or a sheet holds them, to a table with a header."""

import math
import re
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from pdrcon.base import checks
from pdrcon.base.arrays import Array, Table
from pdrcon.errors import InputError, warn

Rows: TypeAlias = dict[int, list[str]]
"""The cells of each line, by line number."""

_MISSING = {"", "na", "n/a", "nan", "null", "none", "<na>", ".", "-", "?", "#n/a", "#null!"}
_NOISE = str.maketrans({"\u2212": "-", "\u200b": None, "\xa0": " ", "\u202f": " ", "\u2009": " "})
_NUMBER = r"[-+]?(([1-9]\d?\d?([G '\u2019]\d{3})+|\d+)([P]\d*)?|[P]\d+)([eE][-+]?\d+)?"
_FORMS = {
    point: re.compile(_NUMBER.replace("P", point).replace("G", group))
    for point, group in zip(".,", ",.", strict=True)
}
_LOOK_AHEAD = 200


@dataclass(frozen=True)
class Dialect:
    """How a file is written. None means that it is found out from the file."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    skip_rows: int = 0


def _clean(cell: str) -> str:
    cell = cell.strip() if cell.isascii() else cell.translate(_NOISE).strip()
    # Spreadsheets get an apostrophe before text that would otherwise be a formula.
    return cell[1:] if cell[:1] == "'" and cell[1:2] in ("=", "+", "-", "@") else cell


def is_number(cell: str) -> bool:
    """Say whether a cell is a number, with either decimal mark."""
    cell = _clean(cell)
    return any(form.fullmatch(cell) for form in _FORMS.values())


def _is_text(cell: str) -> bool:
    return not is_number(cell) and cell.casefold().lstrip("+-") not in _MISSING | {"inf"}


def as_table(rows: Rows, dialect: Dialect) -> Table:
    """Find the header and the body, and convert the numbers. Text that is no number stays text."""
    import pandas as pd

    kept = ((k, list(map(_clean, row))) for k, row in rows.items() if k > dialect.skip_rows)
    header, body = _header_and_body({k: row for k, row in kept if any(row)}, dialect.header)
    width = max(map(_filled_width, body.values()))
    if header is not None:
        header = _aligned(header, body, width)
        width = len(header)
    elif (short := next((k for k, row in body.items() if len(row) < width), None)) is not None:
        raise InputError(
            f"Line {short} has {len(body[short])} cells, but others have {width}. Complete it, "
            "or remove it."
        )
    grid = np.array(
        [(row + [""] * (width - len(row)))[:width] for row in body.values()], dtype=object
    )
    used = [k for k in range(width) if (header and header[k]) or any(grid[:, k])]
    if header is not None and (nameless := [k + 1 for k in used[1:] if not header[k]]):
        raise InputError(f"Column {nameless[0]} has values but no heading. Name it, or remove it.")
    point = _decimal_mark(grid, dialect)
    table = pd.DataFrame({k: _column(grid[:, column], point) for k, column in enumerate(used)})
    names = [header[k] for k in used] if header else []
    numbered = not header or _counts([name for name in names if name])
    return table.set_axis(pd.Index(body, name="line")).set_axis(
        table.columns if numbered else names, axis=1
    )


def _filled_width(row: list[str]) -> int:
    return next(k for k in range(len(row), 0, -1) if row[k - 1])


def _counts(cells: list[str]) -> bool:
    """Say whether the cells just count from 0 or from 1."""
    return any(cells == list(map(str, range(start, start + len(cells)))) for start in (0, 1))


def _header_and_body(rows: Rows, stated: bool | None) -> tuple[list[str] | None, Rows]:
    """Skip titles and comments. The header is the last line of text above the numbers."""
    numbers = [
        [k for k, cell in enumerate(row[:_LOOK_AHEAD]) if is_number(cell)]
        for row in list(rows.values())[-_LOOK_AHEAD:]
    ]
    share = np.bincount([k for row in numbers for k in row], minlength=1)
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
        line = max(headings, key=lambda k: (not is_comment(k), k))
    elif stated or (stated is None and _heads_with_numbers(rows, first)):
        line = first
    start = first if line is None else line + 1
    for k in above:
        if k >= start and not is_comment(k) and not count(is_number, k) and count(_is_text, k):
            raise InputError(
                f"Line {k}, under the header, has text and no numbers. If it gives units, "
                "remove it."
            )
    _check_skipped(rows, [k for k in above if k < start and k != line and not is_comment(k)], line)
    body = {k: row for k, row in rows.items() if k >= start and not is_comment(k)}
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
        raise InputError(
            f"Line {first} has only whole numbers, unlike the rest. Say whether it is a header, "
            "with header=True or False (--header, --no-header)."
        )
    return False


def _check_skipped(rows: Rows, skipped: list[int], header: int | None) -> None:
    if not skipped:
        return
    filled = sum(map(bool, rows[skipped[-1]]))
    if (
        header is not None
        and filled > 2
        and len(rows[skipped[-1]]) == len(rows[header]) < 1.34 * filled
    ):
        raise InputError(
            f"Lines {skipped[-1]} and {header} both look like the header. Keep one line of names, "
            f"or skip those above it with skip_rows={header - 1} (--skip-rows)."
        )
    titles = checks.listing((" ".join(rows[k]).strip()[:40] for k in skipped), 2)
    warn(f"Skipped what stands above the table: {titles}.")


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
                "Remove any note, and check for stray delimiters, such as decimal commas."
            )
    return header


def _decimal_mark(grid: Array, dialect: Dialect) -> str:
    """Decide between 1.5 and 1,5 from the cells that can be read in one way only."""
    if dialect.decimal is not None:
        return checks.choice("decimal", dialect.decimal, _FORMS)
    commas = any("," in cell and is_number(cell) for cell in grid.flat)
    if not commas and dialect.delimiter != ";":
        return "."
    proof, doubt = {}, None
    for cell in grid.flat:
        if "," in cell or "." in cell:
            marks = [mark for mark, form in _FORMS.items() if form.fullmatch(cell)]
            if len(marks) == 1:
                proof[marks[0]] = cell
            doubt = cell if len(marks) == 2 else doubt
    if len(proof) == 1:
        return next(iter(proof))
    if not proof and (doubt is None or (dialect.delimiter == ";" and commas)):
        return ","
    seen = (
        f"both {proof['.']!r} and {proof[',']!r}"
        if proof
        else f"{doubt!r}, which can be read in two ways"
    )
    raise InputError(
        f'The decimal mark is unclear: the file has {seen}. Give decimal="." or "," (--decimal).'
    )


def _column(cells: Array, point: str) -> Array:
    if point == "." and "_" not in "".join(cells):
        try:
            return cells.astype(float)
        except ValueError:
            pass
    values = [_value(cell, point) for cell in cells]
    return np.array(values, dtype=object if any(isinstance(x, str) for x in values) else float)


def _value(cell: str, point: str) -> float | str:
    if _FORMS[point].fullmatch(cell):
        return float(re.sub(rf"[^-+\deE{point}]", "", cell).replace(",", "."))
    if cell.casefold() in _MISSING:
        return math.nan
    if cell.casefold().lstrip("+-") == "inf":
        return float(cell)
    # Under a decimal comma "1.5" is a fault, and must not be taken for a number later.
    return f"{cell} (with the decimal mark {point!r})" if is_number(cell) else cell
