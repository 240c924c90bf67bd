"""From the bytes of a text file to UTF-8 with plain line ends."""

import codecs

from pdrcon.base.errors import InputError, warn

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def as_utf8(content: bytes, encoding: str | None) -> bytes:
    """Recode a file. One that needs nothing is not copied."""
    if encoding is not None or not content.isascii() or b"\0" in content:
        content = _decode(content, encoding).replace("\ufeff", "").encode(errors="replace")
    if b"\r" in content:
        for end in (b"\r\r\n", b"\r\n", b"\r"):
            content = content.replace(end, b"\n")
    content = content.rstrip(b"\x1a\0")
    if b"\0" in content:
        raise InputError(
            "This is not a text file, nor any other kind that pdrcon reads. Save it as CSV, "
            "or give encoding= (--encoding)."
        )
    return content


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
