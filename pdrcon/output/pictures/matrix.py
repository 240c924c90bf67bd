"""Pictures laid out as the upper triangle of a p x p matrix."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from pdrcon.base import checks
from pdrcon.base.arrays import Array
from pdrcon.data.names import shortened
from pdrcon.model.graph import ABSENT, TIED, PairedGraph, sides_of, symmetry_of
from pdrcon.output.pictures import style
from pdrcon.output.pictures.style import COLOURS, GREY, LEGEND, Width

# In points. In a smaller cell the names and the grid are a smear.
_LEAST_NAMED_CELL, _MARK_SIZES = 2.5, (4.5, 15.0)
# The share of a cell that each letter of the names takes from the grid.
_LETTER_WIDTH = 0.5
# Each kind's marker, and whether it is filled.
_MARKERS: dict[str, tuple[Any, bool]] = {
    "parametric": ("o", True),
    "structural": ("o", False),
    "asymmetric": ((2, 2, -45), False),
    "self-twin": ("D", True),
    "unpaired": ("^", True),
    "tied vertex": ("s", True),
    "free vertex": ("s", False),
}


def symmetry_matrix(
    graph: PairedGraph, ax: Axes | None = None, *, isolated: bool | None = None, width: Width = None
) -> Axes:
    """Draw a graph as in the paper's appendix D, with a symbol for each kind of symmetry.

    Parameters
    ----------
    graph : PairedGraph
    ax : matplotlib.axes.Axes, optional
    isolated : bool, optional
        Whether to show twins that have no edges. By default, up to 60 variables.
    width : {"single", "onehalf", "double"} or float, optional
        The width of a new figure: 85, 130 or 180 mm, or that many millimetres.

    Returns
    -------
    matplotlib.axes.Axes
    """
    checks.instance("graph", graph, PairedGraph)
    shown = style.shown_variables(graph.matrix != ABSENT, sides := sides_of(graph), isolated)
    ax, cell = _triangle(ax, width, [shortened(graph.names[i]) for i in shown], sides.side[shown])
    rows, columns = np.nonzero(np.triu(graph.matrix[np.ix_(shown, shown)]))
    i, j = shown[rows], shown[columns]
    vertex = np.where(graph.matrix[i, j] == TIED, "tied vertex", "free vertex")
    kinds = np.where(i == j, vertex, symmetry_of(graph, i, j))
    _mark(ax, rows, columns, kinds, np.full(len(rows), np.clip(0.72 * cell, *_MARK_SIZES)))
    _legend(ax, [kind for kind in _MARKERS if kind in kinds], style.omitted(shown, sides))
    return ax


def _triangle(
    ax: Axes | None, width: Width, names: Sequence[str], side_of: Array
) -> tuple[Axes, float]:
    """Draw the labelled grid. Return it, and the side of a cell in points."""
    p = len(names)
    side = float(np.clip(3.5 + 0.085 * p, 5.2, 18))
    ax = style.axes(ax, width, (side, side))
    cell = min(style.size_in_points(ax)) / (p + _LETTER_WIDTH * max(map(len, names)))
    ticks, end = np.arange(p), p - 0.5
    for border in np.flatnonzero(np.diff(side_of)) + 0.5:
        ax.plot([border, border, end], [-0.5, border, border], color=GREY, linewidth=0.9)
    ax.set(xlim=(-0.5, end), ylim=(end, -0.5), aspect="equal")
    ax.spines[["left", "bottom"]].set_visible(False)
    ax.spines[["top", "right"]].set_color(GREY)
    ax.xaxis.tick_top()
    ax.yaxis.tick_right()
    ax.tick_params(length=0, pad=2)
    # There are no axis labels, and to place them matplotlib would measure every name again.
    ax.xaxis.set_label_coords(0.5, 0)
    ax.yaxis.set_label_coords(0, 0.5)
    if cell > _LEAST_NAMED_CELL:
        ax.hlines(ticks, ticks, end, color=style.FAINT, linewidth=0.5, zorder=0)
        ax.vlines(ticks, -0.5, ticks, color=style.FAINT, linewidth=0.5, zorder=0)
        font = {"fontsize": min(0.92 * cell, 10.0), **style.AS_TEXT}
        ax.set_xticks(ticks, names, rotation=90, **font)
        ax.set_yticks(ticks, names, **font)
    return ax, cell


def _look(kind: str) -> tuple[Any, str, str]:
    """Return a kind's marker, outline colour and fill."""
    (marker, filled), colour = _MARKERS[kind], COLOURS.get(kind, GREY)
    return marker, colour, colour if filled else "white"


def _mark(ax: Axes, rows: Array, columns: Array, kinds: Array, sizes: Array) -> None:
    for kind in _MARKERS:
        if (chosen := kinds == kind).any():
            marker, colour, fill = _look(kind)
            size = sizes[chosen] * {"asymmetric": 1.45, "self-twin": 0.8}.get(kind, 1)
            paint: dict[str, Any] = {"marker": marker, "linewidths": np.clip(size / 7, 0.6, 1.8)}
            paint |= {"color": colour} if kind == "asymmetric" else {"ec": colour, "fc": fill}
            ax.scatter(columns[chosen], rows[chosen], size**2, **paint)


def _legend(ax: Axes, kinds: Sequence[str], title: str | None) -> None:
    handles = [
        Line2D([], [], ls="", marker=marker, mec=colour, mfc=fill, mew=1.3, ms=7)
        for marker, colour, fill in map(_look, kinds)
    ]
    size = float(np.clip(min(style.size_in_points(ax)) / 48, 7.5, 13))
    labels = [LEGEND.get(kind, kind) for kind in kinds]
    place: dict[str, Any] = {"loc": "lower left", "alignment": "left", "borderaxespad": 0}
    ax.legend(
        handles, labels, title=title, frameon=False, fontsize=size, title_fontsize=size, **place
    )
