"""The tables in R's files. Objects of other kinds are passed over."""

import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from pdrcon.base.arrays import Array, Table
from pdrcon.base.errors import require, warn

SIGNATURE = rb"RD[XAB][23]\r?\n[XAB]\r?\n|X\n\0\0\0[\x02\x03]|A\r?\n[23]\r?\n\d{6}\r?\n"
_RAW, _TEXT = 24, 9  # R's numbers for two types that are stored alike.
# With any other class, what R stores need not be what it shows.
_PLAIN_CLASSES = {
    *(
        "factor",
        "ordered",
        "Date",
        "POSIXct",
        "POSIXt",
        "AsIs",
        "matrix",
        "array",
        "table",
        "xtabs",
    ),
    *("numeric", "double", "integer", "character", "data.frame", "ts", "mts"),
    *("labelled", "haven_labelled", "haven_labelled_spss", "vctrs_vctr"),
}
_ATTRIBUTES = ("class", "levels", "na_values", "na_range", "dim", "dimnames")
_Convert: TypeAlias = Callable[[Any], Any]


def tables_in(content: bytes) -> dict[str, Callable[[], Table]]:
    """Return a function for each data frame or matrix in the file, which converts it."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        parsed = _parsed(content)
    objects = _named(parsed.object) if content.startswith(b"RD") else [("object", parsed.object)]
    convert = partial(_converted, parsed.extra.encoding)
    return {
        name: partial(_table, table, convert)
        for outer, value in objects
        for name, table in _tables_within(outer, value, convert)
    }


def _parsed(content: bytes) -> Any:
    parser = require("rdata", "files").parser
    known = {**parser.DEFAULT_ALTREP_MAP, b"deferred_string": _numbers_as_text}
    try:
        extension = ".rda" if content[:2] == b"RD" else ".rds"
        return parser.parse_data(content, altrep_constructor_dict=known, extension=extension)
    except NotImplementedError:
        if (start := re.match(rb"(RDX.\n)?X\n", content)) is None:
            raise
    from rdata.parser._xdr import ParserXDR

    class Parser(ParserXDR):  # type: ignore[misc]
        """rdata has no raw vectors, so they are relabelled as text just before it meets them."""

        def parse_R_object(self, *given: Any, **options: Any) -> Any:
            with self.file.getbuffer() as buffer:
                if buffer[self.file.tell() + 3] == _RAW:
                    buffer[self.file.tell() + 3] = _TEXT
            return super().parse_R_object(*given, **options)

    body = memoryview(content)[start.end() :]
    return Parser(body, expand_altrep=True, altrep_constructor_dict=known).parse_all()


def _numbers_as_text(state: Any) -> tuple[Any, list[Any]]:
    """Expand R's as.character(numbers). rdata would write NA as "nan", and 100000 as "1e+05"."""
    numbers: Array = np.ma.filled(np.ma.asarray(state.value[0].value, float), np.nan)
    zeros = replace(state.value[0], value=np.zeros(len(numbers)))
    expand = require("rdata", "files").parser.DEFAULT_ALTREP_MAP[b"deferred_string"]
    info, cells = expand(replace(state, value=(zeros, state.value[1])))
    texts = (None if np.isnan(x) else f"{x:.15g}".encode() for x in numbers)
    return info, [replace(cell, value=text) for cell, text in zip(cells, texts, strict=True)]


def _named(pairs: Any) -> Iterator[tuple[str, Any]]:
    """Yield the names and the values of a list of R's objects or attributes."""
    while pairs is not None and pairs.tag is not None:
        symbol = pairs.tag.referenced_object or pairs.tag
        value, pairs = pairs.value
        yield symbol.value.value.decode(errors="replace"), value


def _converted(encoding: str | None, part: Any) -> Any:
    """Convert an object without its attributes, since rdata fails on several common classes."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        bare = replace(part, attributes=None, info=replace(part.info, object=False))
        return require("rdata", "files").conversion.convert(bare, default_encoding=encoding)


def _tables_within(name: str, value: Any, convert: _Convert) -> Iterator[tuple[str, Any]]:
    """Yield an object if it is a table, or else the tables in it if it is a list."""
    attributes = dict(_named(value.attributes))
    if "row.names" in attributes or ("dim" in attributes and len(attributes["dim"].value) == 2):
        yield name, value
    elif value.info.type.name == "VEC":
        inner = convert(attributes["names"]) if "names" in attributes else [""] * len(value.value)
        for k, (own, part) in enumerate(zip(inner, value.value, strict=True), 1):
            yield from _tables_within(f"{name}${own or k}", part, convert)


def _table(value: Any, convert: _Convert) -> Table:
    import pandas as pd

    attributes = dict(_named(value.attributes))
    if "row.names" not in attributes:
        return _columns("The matrix", value, convert)
    parts = []
    for name, column in zip(map(str, convert(attributes["names"])), value.value, strict=True):
        part = _columns(repr(name), column, convert).reset_index(drop=True)
        names = [name] if part.shape[1] == 1 else [f"{name}.{x}" for x in part.columns]
        parts.append(part.set_axis(names, axis=1))
    table, rows = pd.concat(parts, axis=1), convert(attributes["row.names"])
    counted = np.ma.is_masked(rows) or list(rows) == list(range(1, len(table) + 1))
    return table if counted else table.set_axis(rows)


def _columns(name: str, part: Any, convert: _Convert) -> Table:
    """Convert a vector, a factor or a matrix, which may have codes for missing values."""
    import pandas as pd

    if "row.names" in (stored := dict(_named(part.attributes))):
        return _table(part, convert)
    attributes = {key: convert(stored[key]) for key in _ATTRIBUTES if key in stored}
    values = pd.Series(_values(name, convert(part), list(map(str, attributes.get("class", ())))))
    if "levels" in attributes:
        values = values.map(dict(enumerate(attributes["levels"], 1))).astype("category")
    if "na_values" in attributes:
        values = values.mask(values.isin(list(attributes["na_values"])))
    if "na_range" in attributes:
        values = values.mask(values.between(*attributes["na_range"]))
    if len(shape := attributes.get("dim", ())) != 2:
        return values.to_frame()
    rows, names = attributes.get("dimnames", (None, None))
    return pd.DataFrame(values.to_numpy().reshape(shape, order="F"), rows, names)


def _values(name: str, stored: Any, classes: list[str]) -> Any:
    if "integer64" in classes:  # The package bit64 keeps them in doubles. The least one is NA.
        integers = np.ma.getdata(stored).astype(float).view(np.int64)
        return np.where(integers == np.iinfo(np.int64).min, np.nan, integers)
    if unknown := [own for own in classes if own not in _PLAIN_CLASSES]:
        warn(
            f"{name} has the R class {unknown[0]!r}, and is read as the values that R stores. "
            "If those are not what R shows, convert it with as.numeric, and save it again."
        )
    if isinstance(stored, list) or stored.dtype.kind not in "biuf":
        return stored
    numbers = np.ma.filled(stored.astype(float), np.nan) if np.ma.is_masked(stored) else stored
    # R's NA among doubles is a signalling NaN, of which NumPy would warn at each use.
    return np.where(np.isnan(numbers), np.nan, numbers) if numbers.dtype.kind == "f" else numbers
