"""The two sides' networks, as mirror images."""

from typing import Any

import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from pdrcon.base import checks
from pdrcon.base.arrays import Array
from pdrcon.base.text import printable
from pdrcon.data import markers
from pdrcon.model.graph import ABSENT, TIED, PairedGraph, symmetry_of
from pdrcon.plot import style
from pdrcon.plot.style import COLOURS, GREY, INK, LEGEND
from pdrcon.selection.results import Result

# Each kind's width and dash. As in the paper, a tied edge is thick.
_LINES: dict[str, tuple[float, Any]] = {
    "parametric": (2.6, "solid"),
    "structural": (1.5, (0, (4, 1.6))),
    "asymmetric": (0.7, "solid"),
    "self-twin": (1.5, (0, (1, 1.5))),
}
_CIRCLE_UP_TO = 12
_OFFSET = 1.3


def networks(
    graph: PairedGraph | Result, ax: Axes | None = None, *, isolated: bool | None = None
) -> Axes:
    """Draw the two sides on one mirrored layout, with the edges between them.

    Parameters
    ----------
    graph : PairedGraph or Fit
    ax : matplotlib.axes.Axes, optional
    isolated : bool, optional
        Whether to show twins that have no edges. By default, up to 60 variables.

    Returns
    -------
    matplotlib.axes.Axes
    """
    graph = graph.graph if isinstance(graph, Result) else graph
    checks.instance("graph", graph, PairedGraph)
    shown = style.shown_variables(graph.matrix != ABSENT, isolated)
    codes, q = graph.matrix[np.ix_(shown, shown)], len(shown) // 2
    width = float(np.clip(2.0 * np.sqrt(q), 7.5, 22))
    ax = style.axes(ax, width, 0.5 * width)
    left = _layout(codes[:q, :q] + codes[q:, q:] != ABSENT) - (_OFFSET, 0)
    points = np.vstack((left, left * (-1, 1)))
    ax.set(xlim=(-2.55, 2.55), ylim=(-1.2, 1.3), aspect="equal")
    ax.set_axis_off()

    rows, columns = np.nonzero(np.triu(codes, 1))
    kinds = symmetry_of(graph, shown[rows], shown[columns])
    for i, j, kind in zip(rows, columns, kinds, strict=True):
        bend = _bend(points, int(i), int(j))
        thickness, dash = _LINES[kind]
        line = {
            "lw": thickness,
            "ls": dash,
            "color": COLOURS[kind],
            "alpha": 0.85,
            "zorder": thickness / 3,
        }
        ax.add_patch(
            FancyArrowPatch(
                points[i], points[j], arrowstyle="-", connectionstyle=f"arc3,rad={bend}", **line
            )
        )
    fill = np.where(codes.diagonal() == TIED, GREY, "white")
    ax.scatter(
        points[:, 0],
        points[:, 1],
        s=110 if q <= _CIRCLE_UP_TO else 38,
        c=fill,
        edgecolors=INK,
        linewidths=0.8,
        zorder=2,
    )
    _label(ax, points, tuple(map(printable, graph.names)), shown)
    _legend(ax, set(kinds), set(fill), style.omitted(len(shown), graph.p))
    return ax


def _layout(adjacent: Array) -> Array:
    """Place one side's vertices evenly in the unit disc, neighbours near each other."""
    import networkx as nx

    q, k = len(adjacent), np.arange(len(adjacent))
    if q <= _CIRCLE_UP_TO:
        angle = np.pi / 2 + 2 * np.pi * (k + 0.25) / q
        return np.column_stack((0.85 * np.cos(angle), 0.85 * np.sin(angle)))
    springs = nx.spring_layout(
        nx.from_numpy_array(adjacent & ~np.eye(q, dtype=bool)), seed=0, iterations=300
    )
    wanted = np.array([springs[i] for i in range(q)])
    wanted -= np.median(wanted, axis=0)
    # The seeds of a sunflower are evenly spread and seldom in line, which keeps labels apart.
    angle, radius = k * np.pi * (3 - np.sqrt(5)), np.sqrt((k + 0.5) / q)
    seats: Array = 1.08 * radius[:, None] * np.column_stack((np.cos(angle), np.sin(angle)))
    for _ in range(20):
        placed = seats[linear_sum_assignment(cdist(wanted, seats, "sqeuclidean"))[1]]
        wanted = (adjacent @ placed) / adjacent.sum(axis=1, keepdims=True)
    return np.asarray(placed)


def _bend(points: Array, i: int, j: int) -> float:
    """Return the least curvature that keeps an edge clear of the vertices that it passes."""
    a, b, t = points[i], points[j], np.linspace(0, 1, 60)[:, None]
    others = np.delete(points, (i, j), axis=0)
    normal = np.array([b[1] - a[1], a[0] - b[0]])
    # Trying the upward side first makes twin edges bend as mirror images.
    bends = (
        np.array([0, 1, -1, 2, -2, 3, -3, 4, -4])
        * np.copysign(0.06, normal[1])
        / max(1, np.hypot(*normal) / 1.5)
    )

    def room(bend: float) -> float:
        curve = a + t * (b - a) + 2 * t * (1 - t) * bend * normal
        return float(cdist(curve, others).min(initial=0.5 / np.sqrt(len(points))))

    return float(max(bends, key=room))


def _label(ax: Axes, points: Array, names: tuple[str, ...], shown: Array) -> None:
    """Name the vertices by their stems and the sides by their markers, where names have both."""
    q = len(names) // 2
    twins = tuple((i, i + q) for i in range(q))
    pattern = next((found for found in markers.patterns(names) if found.pairs == twins), None)
    labels, titles = (pattern.stems * 2, pattern.sides) if pattern else (names, ("Left", "Right"))
    size = float(np.clip(style.size_in_points(ax)[0] / (19 * np.sqrt(len(shown) / 2)), 4, 10))
    halo = [patheffects.withStroke(linewidth=2.2, foreground="white")]
    rise = 7 if len(shown) <= 2 * _CIRCLE_UP_TO else 4
    for point, i in zip(points, shown, strict=True):
        font = {"ha": "center", "va": "bottom", "fontsize": size, **style.AS_TEXT}
        ax.annotate(
            labels[i], point, (0, rise), textcoords="offset points", path_effects=halo, **font
        )
    for x, title in zip((-_OFFSET, _OFFSET), titles, strict=True):
        ax.text(x, 1.22, title, ha="center", fontsize=13, fontweight="bold", **style.AS_TEXT)


def _legend(ax: Axes, kinds: set[str], fills: set[str], title: str | None) -> None:
    handles = [
        Line2D([], [], lw=width, ls=dash, color=COLOURS[kind], label=LEGEND[kind])
        for kind, (width, dash) in _LINES.items()
        if kind in kinds
    ]
    for fill, label in ((GREY, "tied vertex"), ("white", "free vertex")):
        if fill in fills:
            handles.append(Line2D([], [], ls="", marker="o", mfc=fill, mec=INK, label=label))
    ax.legend(
        handles=handles,
        title=title,
        loc="upper center",
        bbox_to_anchor=(0.5, 0.02),
        ncols=3,
        frameon=False,
        fontsize=9,
    )
