"""A page in one file that needs no network. Its template escapes all that it is given."""

import base64
import hashlib
import math
from collections.abc import Iterable, Sequence
from importlib import resources
from typing import Any, NamedTuple

import jinja2
from markupsafe import Markup

from pdrcon.base.arrays import Table
from pdrcon.base.text import printable

# A table opens with about so many cells. Its other rows wait in the page as data.
_MOST_CELLS = 2400

# A first click on a heading sorts the largest number to the top, but for these.
_BY_STRENGTH = ("partial_correlation", "precision", "estimate", "difference")
_LEAST_FIRST = ("q_value", "p_value", "ebic", "step", "stage", "seconds", "weight")


class Listing(NamedTuple):
    """A table as the page shows it."""

    key: str
    headings: list[str]
    is_number: list[bool]
    sorted_first: list[str]
    columns: list[list[str]]
    ends: list[list[int]]
    """The variable, or the two ends of the edge, that each row is about, if any."""

    @property
    def total(self) -> int:
        """The number of rows."""
        return len(self.columns[0])

    @property
    def rows(self) -> list[tuple[str, ...]]:
        """Those that are shown at first."""
        most = _MOST_CELLS // len(self.columns)
        return list(zip(*(column[:most] for column in self.columns), strict=True))

    @property
    def contents(self) -> dict[str, Any]:
        """What the script is given."""
        return {"columns": list(map(coded, self.columns)), "ends": self.ends}


def coded(texts: Sequence[str]) -> tuple[list[str], list[int]]:
    """Return the distinct texts, and the place of each text among them."""
    places: dict[str, int] = {}
    codes = [places.setdefault(text, len(places)) for text in texts]
    return list(map(printable, places)), codes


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
    environment.policies = environment.policies | {"json.dumps_kwargs": {"separators": (",", ":")}}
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


def listing(key: str, table: Table, ends: Iterable[Sequence[int]] = ()) -> Listing:
    """Lay out a table."""
    is_number = [kind.kind in "iuf" for kind in table.dtypes]
    columns = [list(map(_cell, column.tolist())) for _, column in table.items()]
    headings = [name.replace("_", " ") for name in table.columns]
    first = list(map(_sorted_first, table.columns, is_number))
    return Listing(key, headings, is_number, first, columns, list(map(list, ends)))


def _sorted_first(column: str, is_number: bool) -> str:
    if column.endswith(_BY_STRENGTH):
        return "strongest"
    return "largest" if is_number and not column.endswith(_LEAST_FIRST) else "least"


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else ""
    if isinstance(value, float):
        is_large = 1e3 <= abs(value) < 1e9
        return "" if math.isnan(value) else f"{value:.1f}" if is_large else f"{value:.4g}"
    return "" if value is None else str(value)
