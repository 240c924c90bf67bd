"""A page in one file that needs no network. Its template escapes all that it is given."""

import base64
import hashlib
import math
from importlib import resources
from typing import Any, NamedTuple

import jinja2
from markupsafe import Markup

from pdrcon.base.arrays import Table
from pdrcon.base.text import printable

MOST_ROWS = 3000

# A first click on a heading sorts the largest number to the top, but for these.
_BY_STRENGTH = (
    "partial_correlation",
    "precision",
    "value",
    "twin_value",
    "estimate",
    "twin_estimate",
)
_LEAST_FIRST = ("q_value", "p_value", "ebic", "step", "stage", "seconds", "weight")


class Listing(NamedTuple):
    """A table as the page shows it."""

    key: str
    headings: list[str]
    is_number: list[bool]
    rows: list[list[str]]
    total: int
    sorted_first: list[str]
    of_variables: bool
    """Whether each row names a variable or an edge of the network."""


def render(template: str, **values: Any) -> str:
    """Fill in one of the templates."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("pdrcon.output.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda x: printable(x) if type(x) is str else x,
    )
    script = (
        resources.files("pdrcon.output.report").joinpath("templates/report.js").read_text("utf-8")
    )
    return environment.get_template(template).render(
        **values,
        base64=_base64,
        script=Markup(script),  # Our own file, and the only thing that is not escaped.
        script_hash=_base64(hashlib.sha256(script.encode()).digest()),
    )


def _base64(content: bytes) -> str:
    return base64.b64encode(content).decode()


def listing(key: str, table: Table) -> Listing:
    """Lay out the first rows of a table."""
    is_number = [kind.kind in "iuf" for kind in table.dtypes]
    rows = [list(map(_cell, row)) for row in table[:MOST_ROWS].itertuples(index=False)]
    headings = [name.replace("_", " ") for name in table.columns]
    first = list(map(_sorted_first, table.columns, is_number))
    of_variables = bool({"source", "left", "variable"} & set(table.columns))
    return Listing(key, headings, is_number, rows, len(table), first, of_variables)


def _sorted_first(column: str, is_number: bool) -> str:
    if column in _BY_STRENGTH:
        return "strongest"
    return "largest" if is_number and not column.endswith(_LEAST_FIRST) else "least"


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else ""
    if isinstance(value, float):
        is_large = 1e3 <= abs(value) < 1e9
        return "" if math.isnan(value) else f"{value:.1f}" if is_large else f"{value:.4g}"
    return "" if value is None else str(value)
