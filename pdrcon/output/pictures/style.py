"""What the pictures share. Shape or dash carries each meaning, so that grey loses nothing."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeAlias

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pdrcon.base import checks
from pdrcon.base.arrays import Array
from pdrcon.base.errors import InputError
from pdrcon.base.sides import Sides
from pdrcon.data import names

# From the palette of Okabe and Ito, which colour-blind readers can tell apart.
BLUE, RED, GREEN = "#0072B2", "#D55E00", "#009E73"
ORANGE, SKY, PURPLE = "#E69F00", "#56B4E9", "#CC79A7"
INK, GREY, FAINT = "#1A1A1A", "#8C8C8C", "#E8E8E8"
LOOKS = tuple(zip((BLUE, RED, GREEN, INK, PURPLE, ORANGE, SKY, GREY), "os^Dv<>P", strict=True))
"""A colour and a marker for each of several series."""
COLOURS = {
    "parametric": BLUE,
    "structural": RED,
    "asymmetric": INK,
    "self-twin": GREEN,
    "unpaired": PURPLE,
}
LEGEND = {
    "parametric": "parametric: tied to its twin",
    "structural": "structural: twin present, not tied",
    "asymmetric": "asymmetric: twin absent",
    "self-twin": "joins a variable to its twin",
    "unpaired": "has no twin",
}
AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
"""Keeps a user's label from being typeset as mathematics."""

Width: TypeAlias = str | float | None
COLUMNS = {"single": 85, "onehalf": 130, "double": 180}
"""The usual widths of journals' figures, in millimetres."""
NARROW, SMALL_PRINT = 5.0, 7.0

SHOW_ALL_UP_TO = 60
_MM_PER_INCH, _WIDTHS = 25.4, (50, 1500)
_LIST_MARGIN, _LINE_HEIGHT = 1.2, 0.105
_OFF_SCREEN = ContextVar("off_screen", default=False)


@contextmanager
def off_screen() -> Iterator[None]:
    """Make new figures without pyplot, so that no window opens and none is left behind."""
    token = _OFF_SCREEN.set(True)
    try:
        yield
    finally:
        _OFF_SCREEN.reset(token)


class TextFigure(Figure):
    """A figure whose text stays text in SVG and PDF, so that it can be searched and edited."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        """Save as `Figure.savefig` does."""
        with rc_context({"svg.fonttype": "none", "pdf.fonttype": 42, "ps.fonttype": 42}):
            super().savefig(*arguments, **options)


def inches(width: Width) -> float:
    """Return the inches of a journal's column, or of so many millimetres."""
    if isinstance(width, str):
        return COLUMNS[checks.choice("width", width, COLUMNS)] / _MM_PER_INCH
    return checks.number("width, in millimetres,", width, *_WIDTHS) / _MM_PER_INCH


def axes(ax: Axes | None, width: Width, size: tuple[float, float] = (6.4, 4.2)) -> Axes:
    """Return the given axes, or new ones: of this size in inches, or in its shape at a `width`."""
    if ax is not None:
        if width is not None:
            raise InputError("width is for a new figure. Give either ax or width.")
        return ax
    if width is not None:
        size = inches(width), inches(width) * size[1] / size[0]
    if _OFF_SCREEN.get():
        figure: Figure = TextFigure(size, layout="constrained")
    else:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=size, layout="constrained", FigureClass=TextFigure)
    ax = figure.add_subplot()
    if size[0] < NARROW:
        ax.tick_params(labelsize=SMALL_PRINT)
        for axis in (ax.xaxis, ax.yaxis):
            axis.label.set_fontsize(SMALL_PRINT)
    return ax


def edge_axes(
    ax: Axes | None, width: Width, sources: Sequence[str], targets: Sequence[str]
) -> Axes:
    """Return axes with a labelled row for each edge. In a narrow figure a label takes two lines."""
    lines = 2 if inches(width or "double") < NARROW else 1
    labels = names.of_edges(sources, targets, "\n" if lines == 2 else " ")
    return listed_axes(ax, width, labels, lines)


def listed_axes(ax: Axes | None, width: Width, labels: Sequence[str], lines: int = 1) -> Axes:
    """Return axes with a row for each label, which takes so many lines."""
    across, count = inches(width or "double"), len(labels)
    ax = axes(ax, width, (across, _LIST_MARGIN + _LINE_HEIGHT * (lines + 0.5) * max(count, 4)))
    ax.set_yticks(range(count), labels, fontsize=SMALL_PRINT + 1 - lines, **AS_TEXT)
    ax.set_ylim(max(count, 1) - 0.4, -0.6)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def is_narrow(ax: Axes) -> bool:
    """Say whether the axes have about one column of a journal."""
    return size_in_points(ax)[0] < 72 * NARROW * 0.8


def size_in_points(ax: Axes) -> tuple[float, float]:
    """Return the width and height that the axes have now."""
    return ax.bbox.width * 72 / ax.figure.dpi, ax.bbox.height * 72 / ax.figure.dpi


def shown_variables(present: Array, sides: Sides, isolated: bool | None) -> Array:
    """List the variables to draw. Twins stay together, and go only if none has an edge."""
    p = len(present)
    busy = sides.shared(np.count_nonzero(present, axis=0) > 1, np.any)
    keep_all = p <= SHOW_ALL_UP_TO if isolated is None else isolated
    return np.arange(p) if keep_all or not busy.any() else np.flatnonzero(busy)


def omitted(shown: Array, sides: Sides) -> str | None:
    """Say how many pairs a picture leaves out."""
    hidden = sides.n_stems - len(np.unique(sides.stem[shown]))
    return f"Not shown: {hidden} pairs with no edges" if hidden else None


def finished(ax: Axes, outside: bool = False) -> Axes:
    """Open the frame, and add a legend. One `outside` the axes may hold the labels of users."""
    ax.spines[["top", "right"]].set_visible(False)
    # matplotlib would hide a label that begins with an underscore.
    lines = [
        line for line in ax.lines if not str(line.get_label()).startswith(("_child", "_nolegend"))
    ]
    if lines:
        place: dict[str, Any] = (
            {"loc": "center left", "bbox_to_anchor": (1, 0.5)} if outside else {}
        )
        legend = ax.legend(lines, [""] * len(lines), frameon=not outside, fontsize=9, **place)
        for text, line in zip(legend.get_texts(), lines, strict=True):
            text.set(text=line.get_label(), **(AS_TEXT if outside else {}))
    return ax
