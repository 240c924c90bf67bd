"""The sides' networks, next to each other. Two sides are mirror images."""

from collections.abc import Iterable, Mapping
from itertools import compress
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from pdrcon.base import checks
from pdrcon.base.arrays import Array
from pdrcon.base.text import printable
from pdrcon.model.graph import PairedGraph, tied_vertices
from pdrcon.output.pictures import excerpt, layout, strokes, style
from pdrcon.output.pictures.excerpt import Excerpt
from pdrcon.output.pictures.layout import Labels
from pdrcon.output.pictures.style import INK, Width
from pdrcon.tuning.select import Result

_MOST_INCHES, _TOP, _FLATTEST, _TALLEST = 22, 1.16, 0.42, 0.92
_LEGEND_INCHES, _NARROW_LEGEND_INCHES = 0.8, 1.1
_RING_WIDTH, _DIAMOND = 1.8, 2.8


def networks(
    graph: PairedGraph | Result,
    ax: Axes | None = None,
    *,
    isolated: bool | None = None,
    cut: float | None = None,
    around: Iterable[str] | None = None,
    groups: Mapping[str, object] | None = None,
    positions: Mapping[str, Any] | None = None,
    width: Width = None,
) -> Axes:
    """Draw the sides next to each other on one layout, with the edges between them.

    An edge's width is its partial correlation. It is dashed if that is negative, and pale if the
    edge is tied to its twin. A variable may be named in full, or by the stem that twins share.

    Parameters
    ----------
    graph : Fit, Selection, LearnedGraph or PairedGraph
        A graph alone has no signs or strengths.
    ax : matplotlib.axes.Axes, optional
    isolated : bool, optional
        Whether to show twins that have no edges. By default, up to 60 variables.
    cut : float, optional
        Show an edge only if its partial correlation, or its twin's, is at least this large.
        0 shows all. By default, as many as can be read. The legend states the cut.
    around : list of str, optional
        Show only the edges at these variables and their twins.
    groups : dict, optional
        A group for each variable. Its members share a symbol, and are drawn together.
    positions : dict or DataFrame, optional
        x and y for each variable. Those of stems, or of one side only, are mirrored.
    width : {"single", "onehalf", "double"} or float, optional
        The width of a new figure: 85, 130 or 180 mm, or that many millimetres.

    Returns
    -------
    matplotlib.axes.Axes
    """
    drawn = excerpt.narrowed(excerpt.whole(graph), cut, around, isolated, _area(ax, width))
    return _draw(drawn, ax, width, groups, positions)


def differences(
    graph: PairedGraph | Result,
    ax: Axes | None = None,
    *,
    isolated: bool | None = None,
    cut: float | None = None,
    around: Iterable[str] | None = None,
    groups: Mapping[str, object] | None = None,
    positions: Mapping[str, Any] | None = None,
    width: Width = None,
) -> Axes:
    """Draw as `networks` does, but only the edges that are not tied to their twins.

    After `learn` with `swaps`, it draws the supported ones alone. If there are none, all are grey.

    Parameters
    ----------
    graph, ax, around, groups, positions, width
        As in `networks`.
    isolated : bool, optional
        Whether to show twins that have no such edges. By default not.
    cut : float, optional
        The least difference between the partial correlations of an edge and of its twin.

    Returns
    -------
    matplotlib.axes.Axes
    """
    drawn = excerpt.differing(excerpt.whole(graph))
    drawn = excerpt.narrowed(drawn, cut, around, isolated, _area(ax, width))
    return _draw(drawn, ax, width, groups, positions)


def _area(ax: Axes | None, width: Width) -> float:
    across = style.inches(width or "double") if ax is None else style.size_in_points(ax)[0] / 72
    return (across / style.inches("double")) ** 2


def _draw(
    drawn: Excerpt,
    ax: Axes | None,
    width: Width,
    groups: Mapping[str, object] | None,
    positions: Mapping[str, Any] | None,
) -> Axes:
    members, group_names = _groups(drawn, groups)
    if positions is None:
        points = layout.mirrored(drawn, members if group_names else None)
    else:
        points = layout.given(drawn, positions)
    ax = style.axes(ax, width, _size(drawn, width))
    ax.set(xlim=(-1, 1), ylim=(-1.05, _TOP))
    if positions is not None:
        reach = np.abs(points[:, 1]).max() + _TOP - 1
        ax.set(ylim=(-reach, 1.1 * reach), aspect="equal")
    ax.set_axis_off()

    radius = 4.5 if len(drawn.pairs) <= layout.CIRCLE_UP_TO and not style.is_narrow(ax) else 2.8
    ink = _draw_lines(ax, drawn.only(~drawn.rings), points)
    _draw_vertices(ax, drawn, points, radius, members if group_names else None)
    reach = radius + 2 * _RING_WIDTH if drawn.rings.any() else radius
    Labels(ax, drawn.names.of(drawn.variables), points, reach, ink)
    means = [
        points[drawn.sides.side[drawn.variables] == k, 0].sum() for k in range(drawn.sides.count)
    ]
    centres = layout.centres(drawn.sides)[np.argsort(np.argsort(means, kind="stable"))]
    for x, title in zip((centres + 1) / 2, drawn.names.titles, strict=True):
        font: dict[str, Any] = {
            "ha": "center",
            "va": "top",
            "fontsize": 10,
            "fontweight": "bold",
            **style.AS_TEXT,
        }
        ax.text(x, 1, title * (drawn.sides.count > 1), transform=ax.transAxes, **font)
    strokes.add(ax, drawn, group_names, set(members))
    return ax


def _size(drawn: Excerpt, width: Width) -> tuple[float, float]:
    """Return a new figure's inches. More pairs make it taller, and past its room wider too."""
    crowding = len(drawn.pairs) / excerpt.room_for(drawn, _area(None, width))
    across = style.inches(width or "double")
    if width is None:
        across = min(across * np.sqrt(max(crowding, 1)), _MOST_INCHES)
    is_narrow = across < style.NARROW
    is_flat = len(drawn.pairs) <= layout.CIRCLE_UP_TO and not is_narrow
    shape = _FLATTEST if is_flat else np.interp(np.sqrt(crowding), (0, 1), (_FLATTEST, _TALLEST))
    shape *= min(1.0, (2 / drawn.sides.count) ** 0.5)
    return across, shape * across + (_NARROW_LEGEND_INCHES if is_narrow else _LEGEND_INCHES)


def _groups(drawn: Excerpt, groups: Mapping[str, object] | None) -> tuple[Array, list[str]]:
    """Return the number of each shown pair's group, and the groups' names."""
    if groups is None:
        return np.zeros(len(drawn.pairs), dtype=int), []
    groups = groups.to_dict() if hasattr(groups, "to_dict") else groups
    checks.instance("groups", groups, Mapping)
    stem = drawn.sides.stem
    own = {stem[drawn.names.find(x, "groups")[0]]: printable(str(to)) for x, to in groups.items()}
    shown = [own.get(pair, "other") for pair in drawn.pairs]
    names = list(dict.fromkeys([*own.values(), *shown]))
    return np.array(list(map(names.index, shown))), names


def _draw_lines(ax: Axes, lines: Excerpt, points: Array) -> Array:
    """Draw the edges, tied ones first. Return points along them."""
    lines = lines.only(np.lexsort((lines.strengths, strokes.layers(lines))))
    curves, widths = layout.curves(lines, points), strokes.widths(lines)
    if len(curves):
        dashes = [strokes.dash(*own) for own in zip(strokes.signs(lines), widths, strict=True)]
        look: dict[str, Any] = {
            "colors": strokes.colours(lines),
            "linewidths": widths,
            "linestyles": dashes,
        }
        ax.add_collection(LineCollection(list(curves), zorder=1, gid="edges", **look))
    if (alone := lines.kinds == "asymmetric").any():
        x, y = curves[alone, curves.shape[1] // 2].T
        colours = list(compress(strokes.colours(lines), alone))
        look = {"marker": "d", "c": "white", "edgecolors": colours, "linewidths": 0.7, "zorder": 2}
        ax.scatter(x, y, (_DIAMOND + widths[alone] / 2) ** 2, **look)
    return curves.reshape(-1, 2)


def _draw_vertices(
    ax: Axes, drawn: Excerpt, points: Array, radius: float, members: Array | None
) -> None:
    is_tied = tied_vertices(drawn.graph)[drawn.variables]
    own_pairs = np.searchsorted(drawn.pairs, drawn.sides.stem[drawn.variables])
    numbers = 0 * own_pairs if members is None else members[own_pairs]
    for number in np.unique(numbers):
        marker, colour = strokes.symbol(None if members is None else number)
        own = numbers == number
        fills = np.where(is_tied[own], colour, "white")
        outline = INK if members is None else colour
        look: dict[str, Any] = {
            "marker": marker,
            "edgecolors": outline,
            "linewidths": 0.8,
            "zorder": 3,
            "gid": "vertices",
        }
        ax.scatter(points[own, 0], points[own, 1], (2 * radius) ** 2, c=fills, **look)
    rings = drawn.only(drawn.rings)
    if len(rings.rows):
        ends = np.searchsorted(drawn.variables, np.append(rings.rows, rings.columns))
        sizes = np.ones(len(rings.rows)) / 2 if rings.values is None else np.abs(rings.values)
        widths = np.tile(0.3 + _RING_WIDTH * sizes, 2)
        look = {
            "edgecolors": strokes.colours(rings) * 2,
            "linestyles": [":" if sign == "negative" else "-" for sign in strokes.signs(rings)] * 2,
            "linewidths": widths,
        }
        area = (2 * (radius + _RING_WIDTH)) ** 2
        ax.scatter(points[ends, 0], points[ends, 1], area, c="white", zorder=2.5, **look)
