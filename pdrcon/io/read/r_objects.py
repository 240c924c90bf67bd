"""The tables in R's files. Objects of other kinds are passed over."""

import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pdrcon.base.arrays import Array, Table
from pdrcon.base.errors import require, warn

SIGNATURE = rb"RD[XAB][23]\r?\n[XAB]\r?\n|X\n\0\0\0[\x02\x03]|A\r?\n[23]\r?\n\d{6}\r?\n"
_RAW, _TEXT = 24, 9  # R's numbers for two types that are stored alike.
# With any other class, what R stores need not be what it shows.
_PLAIN_CLASSES = {
    *("factor", "ordered", "Date", "POSIXct", "POSIXt", "AsIs", "matrix", "array", "table"),
    *("numeric", "double", "integer", "character", "data.frame", "ts", "mts"),
    *("labelled", "haven_labelled", "haven_labelled_spss", "vctrs_vctr"),
}


def tables_in(content: bytes) -> dict[str, Callable[[], Table]]:
    """Return a function for each data frame or matrix in the file, which converts it."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        parsed = _parsed(content)
    objects = _named(parsed.object) if content.startswith(b"RD") else [("object", parsed.object)]
    return {
        name: partial(_table, value, parsed.extra.encoding)
        for name, value in objects
        if _is_table(value)
    }


def _parsed(content: bytes) -> Any:
    rdata = require("rdata", "files")
    try:
        return rdata.parser.parse_data(
            content, extension=".rda" if content[:2] == b"RD" else ".rds"
        )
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

    known = rdata.parser.DEFAULT_ALTREP_MAP
    body = memoryview(content)[start.end() :]
    return Parser(body, expand_altrep=True, altrep_constructor_dict=known).parse_all()


def _named(pairs: Any) -> Iterator[tuple[str, Any]]:
    """Yield the names and the values of a list of R's objects or attributes."""
    while pairs is not None and pairs.tag is not None:
        symbol = pairs.tag.referenced_object or pairs.tag
        value, pairs = pairs.value
        yield symbol.value.value.decode(errors="replace"), value


def _is_table(value: Any) -> bool:
    attributes = dict(_named(value.attributes))
    return "row.names" in attributes or ("dim" in attributes and len(attributes["dim"].value) == 2)


def _table(value: Any, encoding: str | None) -> Table:
    import pandas as pd

    def convert(part: Any) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # It warns of classes that convert well.
            return require("rdata", "files").conversion.convert(part, default_encoding=encoding)

    def values_of(name: str, part: Any) -> Any:
        stated = dict(_named(part.attributes)).get("class")
        classes = [] if stated is None else list(map(str, convert(stated)))
        if "integer64" in classes:
            return convert(replace(part, value=_integers(part.value)))
        if unknown := [own for own in classes if own not in _PLAIN_CLASSES]:
            warn(
                f"{name} has the R class {unknown[0]!r}, and is read as the values that R stores. "
                "If those are not what R shows, convert it with as.numeric, and save it again."
            )
        return convert(replace(part, value=_with_quiet_nans(part.value)))

    attributes = dict(_named(value.attributes))
    if "row.names" not in attributes:
        matrix = values_of("The matrix", value)
        return matrix.to_pandas() if hasattr(matrix, "to_pandas") else pd.DataFrame(matrix)
    parts = []
    for name, column in zip(convert(attributes["names"]), value.value, strict=True):
        declared = {k: convert(x) for k, x in _named(column.attributes) if k.startswith("na_")}
        parts.append(_columns(str(name), values_of(repr(str(name)), column), declared))
    table, rows = pd.concat(parts, axis=1), convert(attributes["row.names"])
    counted = np.ma.is_masked(rows) or list(rows) == list(range(1, len(table) + 1))
    return table if counted else table.set_axis(rows)


def _integers(doubles: Array) -> Array:
    """Read the 64-bit integers that the package bit64 keeps in doubles. The least one is NA."""
    integers = np.ma.getdata(doubles).astype(float).view(np.int64)
    return np.where(integers == np.iinfo(np.int64).min, np.nan, integers)


def _with_quiet_nans(values: Any) -> Any:
    """Replace R's NA among doubles. It is a signalling NaN, so numpy would warn at each use."""
    is_double = isinstance(values, np.ndarray) and values.dtype.kind == "f"
    return np.where(np.isnan(values), np.nan, values) if is_double else values


def _columns(name: str, values: Any, declared: dict[str, Any]) -> Table:
    """Convert a column of a data frame, which may be a matrix, or have codes for missing values."""
    import pandas as pd

    if isinstance(values, list):
        values = pd.Series(values, dtype=object)
    frame = values.to_pandas() if hasattr(values, "to_pandas") else values
    table = pd.DataFrame(frame).reset_index(drop=True)
    table.columns = [name] if table.shape[1] == 1 else [f"{name}.{x}" for x in table.columns]
    if "na_values" in declared:
        table = table.mask(table.isin(list(declared["na_values"])))
    if "na_range" in declared:
        low, high = declared["na_range"]
        table = table.mask((table >= low) & (table <= high))
    return table
