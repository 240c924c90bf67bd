"""How an edge looks, and the legend that says so. Dash gives its sign, and width its strength."""

import textwrap
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from pdrcon.base.arrays import Array
from pdrcon.model.graph import tied_vertices
from pdrcon.output.pictures import style
from pdrcon.output.pictures.excerpt import Excerpt
from pdrcon.output.pictures.style import GREY, INK

COLOURS = {
    # Tied, and not tied.
    "positive": ("#8EC6EA", "#00457E"),
    "negative": ("#F5B46B", "#9B2D00"),
    "unknown": ("#BDBDBD", "#1A1A1A"),
}
TO_TWIN = "#4DBB9D"
"""An edge between twins can be neither."""
UNSUPPORTED, UNSUPPORTED_WORDS = "#C4C4C4", "not tied, but may be chance"
TIED_WORDS, TIED_ON_ALL = {1: "tied", 2: "tied to its twin"}, "tied on all sides"
DASH = (3.6, 2.0)
"""A negative edge's stroke and gap, in points."""

_THINNEST, _THICKEST, _UNKNOWN = 0.35, 4.2, 1.6
_LEAST_FOR_THICKEST = 0.25

_SYMBOLS = "os^DvPX"
_GROUP_COLOURS = (style.GREEN, style.PURPLE, INK, style.ORANGE, style.BLUE, style.RED)
_LETTER_WIDTH = 0.56


def signs(drawn: Excerpt) -> list[str]:
    """Name the sign of each edge."""
    if drawn.values is None:
        return ["unknown"] * len(drawn.rows)
    return ["negative" if value < 0 else "positive" for value in drawn.values]


def colours(drawn: Excerpt) -> list[str]:
    """Return the colour of each edge."""
    by_tie = [
        TO_TWIN if joins_twins else COLOURS[sign][int(is_dark)]
        for sign, is_dark, joins_twins in zip(
            signs(drawn), drawn.are_dark, drawn.join_twins, strict=True
        )
    ]
    return list(map(str, np.where(drawn.unsupported, UNSUPPORTED, by_tie)))


def pale_words(drawn: Excerpt) -> str:
    """Say what a pale edge stands for."""
    words = TIED_WORDS.get(drawn.sides.count, TIED_ON_ALL)
    return words + ", or has no twin" * bool(drawn.sides.unpaired)


def dark_words(drawn: Excerpt) -> str:
    """Say what a dark edge stands for."""
    if drawn.sides.count == 1:
        return "not tied"
    if drawn.sides.count > 2:
        return "not tied on all sides" if drawn.q_values is None else "differs between sides"
    return "not tied" if drawn.q_values is None else "differs from its twin"


def layers(drawn: Excerpt) -> Array:
    """Mark the edges that are drawn over the others."""
    return np.asarray(drawn.are_unequal & ~drawn.unsupported)


def widths(drawn: Excerpt, values: Array | None = None) -> Array:
    """Return the width in points of each edge, or of other `values` on the same scale."""
    if drawn.values is None:
        return np.full(len(drawn.rows), _UNKNOWN)
    sizes = np.abs(drawn.values if values is None else values)
    return np.asarray(
        _THINNEST + (_THICKEST - _THINNEST) * sizes / max(strongest(drawn), _LEAST_FOR_THICKEST)
    )


def strongest(drawn: Excerpt) -> float:
    """Return the size of the largest partial correlation that is drawn as a line."""
    lines = np.empty(0) if drawn.values is None else drawn.values[~drawn.rings]
    return float(np.abs(lines).max(initial=0.0))


def symbol(group: int | None) -> tuple[str, str]:
    """Return the marker and the colour of a group's vertices."""
    if group is None:
        return "o", GREY
    return _SYMBOLS[group % len(_SYMBOLS)], _GROUP_COLOURS[group % len(_GROUP_COLOURS)]


def dash(sign: str, width: float) -> Any:
    """Return the line style of an edge. matplotlib would stretch a dash with the line's width."""
    return (0, tuple(x / width for x in DASH)) if sign == "negative" else "solid"


def add(ax: Axes, drawn: Excerpt, groups: list[str], present: Collection[int]) -> None:
    """Put the legend under the axes, headed by what is left out."""
    handles = [*_of_lines(drawn.only(~drawn.rings)), *_of_vertices(drawn)]
    for number, name in enumerate(groups):
        marker, colour = symbol(number)
        handles += [_mark(name, marker, colour, colour)] * (number in present)
    narrow = style.is_narrow(ax)
    size = style.SMALL_PRINT - narrow
    letters = int(style.size_in_points(ax)[0] / (_LETTER_WIDTH * size))
    box = ax.legend(
        handles,
        [""] * len(handles),
        title=textwrap.fill(" ".join(drawn.remarks), letters) or None,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        ncols=2 if narrow else 4,
        frameon=False,
        fontsize=size,
        title_fontsize=size,
        handlelength=2.6,
        borderaxespad=0,
    )
    # A legend would drop a label that begins with an underscore.
    for text, handle in zip(box.get_texts(), handles, strict=True):
        text.set(text=handle.get_label(), **style.AS_TEXT)
    box.get_title().set(multialignment="center", **style.AS_TEXT)


def _line(label: str, sign: str, tied: bool, width: float = 1.8, **more: Any) -> Line2D:
    colour = COLOURS[sign][not tied]
    look = {"color": colour, "lw": width, "ls": dash(sign, width), "solid_capstyle": "butt", **more}
    return Line2D([], [], label=label, **look)


def _mark(label: str, marker: str, fill: str, outline: str, **more: Any) -> Line2D:
    return Line2D([], [], ls="", marker=marker, mfc=fill, mec=outline, label=label, **more)


def _of_lines(lines: Excerpt) -> Iterator[Line2D]:
    twins, others = (lines.only(lines.join_twins == own) for own in (True, False))
    others = others.only(~others.unsupported)
    present = set(zip(signs(others), (~others.are_dark).tolist(), strict=True))
    for sign in COLOURS:
        for tied, words in ((True, pale_words(lines)), (False, dark_words(lines))):
            if (sign, tied) in present:
                yield _line(words if sign == "unknown" else f"{sign}, {words}", sign, tied)
    if lines.unsupported.any():
        yield _line(UNSUPPORTED_WORDS, "unknown", False, color=UNSUPPORTED)
    for sign in sorted(set(signs(twins)), reverse=True):
        words = "joins twins" if sign == "unknown" else f"{sign}, joins twins"
        yield _line(words, sign, False, color=TO_TWIN)
    if (lines.kinds == "asymmetric").any():
        yield _line("no twin in the graph", "unknown", False, 0.8, marker="d", ms=4, mfc="white")
    if lines.values is not None and len(lines.rows):
        sizes = np.unique([float(f"{x:.2g}") for x in (abs(lines.values).min(), strongest(lines))])
        for size, width in zip(sizes, widths(lines, sizes), strict=True):
            yield _line(f"partial correlation {size:.2g}", "unknown", False, width)


def _of_vertices(drawn: Excerpt) -> Iterator[Line2D]:
    is_tied = tied_vertices(drawn.graph)[drawn.variables]
    if is_tied.any():
        yield _mark("filled: tied vertex", "o", GREY, INK)
    if not is_tied.all():
        yield _mark("open: free vertex", "o", "white", INK)
    for sign in sorted(set(signs(drawn.only(drawn.rings))), reverse=True):
        label = (
            "dotted: negative edge to twin" if sign == "negative" else "ring: an edge to its twin"
        )
        yield _mark(label, "o", "white", TO_TWIN, ms=8, mew=1.3)
