"""From the bytes of a text file to rows of cells."""

import codecs
import csv
import io
import re
from collections import Counter
from dataclasses import replace

from pdrcon.errors import InputError, warn
from pdrcon.io.cells import Dialect, Rows, is_number

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_DELIMITERS = ("\t", ";", "|", ",", " ")
_SAMPLE_LINES = 40


def rows_of(content: bytes, dialect: Dialect) -> tuple[Rows, Dialect]:
    """Return the rows by line number, and the dialect with its delimiter filled in."""
    text = re.sub(r"\r\n?", "\n", _decode(content, dialect.encoding).replace("\r\r\n", "\n"))
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(
            "This is not a text, xlsx, npy or R file. Save it as CSV, "
            "or give encoding= (--encoding)."
        )
    delimiter = {"tab": "\t", r"\t": "\t", "space": " "}.get(
        dialect.delimiter or "", dialect.delimiter
    )
    if delimiter is not None and len(delimiter) != 1:
        raise InputError(f'delimiter must be one character, "tab" or "space", not {delimiter!r}.')
    delimiter = delimiter or _delimiter(text)
    return _split(text, delimiter), replace(dialect, delimiter=delimiter)


def _decode(content: bytes, encoding: str | None) -> str:
    encoding = encoding or next((v for mark, v in _MARKS.items() if content.startswith(mark)), None)
    start = content[:200]
    if encoding is None and 3 * start.count(0) > len(start):
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        return content.decode(encoding or "utf-8")
    except (UnicodeError, LookupError) as error:
        if encoding is not None:
            raise InputError(
                f"The file cannot be read as {encoding} ({error}). Give its encoding= (--encoding)."
            ) from None
    # Digits are the same in every code page, so a wrong guess can spoil only the names.
    warn(
        "The file is not UTF-8, and was read as Windows-1252. If names look wrong, "
        "give encoding= (--encoding)."
    )
    return "".join(map(_windows_1252().__getitem__, content))


def _windows_1252() -> list[str]:
    """Return a character for every byte, the five that the code page leaves out included."""
    return [bytes([k]).decode("cp1252", "ignore") or chr(k) for k in range(256)]


def _split(text: str, delimiter: str) -> Rows:
    if delimiter == " ":
        text = re.sub(r"(?m)^ | $", "", re.sub(r"[ \t]+", " ", text))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        return {reader.line_num: row for row in reader}  # noqa: B035
    except csv.Error as error:
        raise InputError(
            f"Line {reader.line_num} cannot be read ({error}). Look for an unclosed quote."
        ) from None


def _delimiter(text: str) -> str:
    """Choose the delimiter that cuts the last lines into equal rows of numbers."""
    lines = [line for line in text.split("\n") if re.search(r"\d", line)][-_SAMPLE_LINES:]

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

    return max(_DELIMITERS, key=merit)
