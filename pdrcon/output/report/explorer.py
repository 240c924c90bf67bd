"""The geometry of the report's network, in the units of its SVG."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from matplotlib.textpath import TextPath

from pdrcon.base.arrays import Array
from pdrcon.base.lazy import is_large
from pdrcon.model.graph import tied_vertices
from pdrcon.output.pictures import excerpt, layout, strokes
from pdrcon.output.pictures.excerpt import Excerpt
from pdrcon.tuning.select import Result

MOST_EDGES = 6000
WIDTH = 1000

_MARGIN, _FLAT, _TALL = 36, 440, 900
# The page holds about this many figures two columns wide, and this many units to their point.
_AREA, _UNITS_PER_POINT = 1.0, 1.5
_LETTER_ALLOWANCE = 1.08


class Vertex(NamedTuple):
    """A variable, and where its label goes."""

    name: str
    label: str
    x: float
    y: float
    tied: bool
    stem: int
    label_at: tuple[float, float] | None
    """None if there is room for the label only when the variable is chosen."""


class Edge(NamedTuple):
    """An edge between two vertices, by their numbers."""

    ends: tuple[int, int]
    path: str
    value: float
    strength: float
    kind: str
    colour: str
    width: float
    words: str


@dataclass(frozen=True)
class Explorer:
    """All that the template draws."""

    vertices: list[Vertex]
    edges: list[Edge]
    titles: list[tuple[float, str]]
    """Each side's name, after the place of its middle."""
    height: float
    radius: float
    font: float
    cut: float
    has_rings: bool
    left_out: int
    pale_words: str
    dark_words: str
    has_unsupported: bool
    focus: list[str]
    """The variables whose neighbourhoods these are, unless all variables are drawn."""


def explorer(result: Result) -> Explorer:
    """Lay out every variable and the strongest edges. The cut starts where a figure's would.

    Of a large graph it takes the neighbourhoods of the variables that differ most.
    """
    every, focus = excerpt.whole(result), []
    if is_large(result.graph.p):
        leading = excerpt.leading(result)
        every, focus = excerpt.neighbourhoods(every, leading), every.names.of(leading)
    least = np.sort(every.strengths)[::-1][MOST_EDGES:].max(initial=-1.0)
    drawn = every.only(every.strengths > least)
    drawn = drawn.only(np.lexsort((drawn.strengths, strokes.layers(drawn))))
    cut, q = excerpt.fitting_cut(drawn, _AREA), len(drawn.pairs)
    is_small = q <= layout.CIRCLE_UP_TO
    height, font = (_FLAT, 14.0) if is_small else (_TALL, 10.5)
    radius = float(np.clip(45 / np.sqrt(q), 2.5, 8))

    def in_units(points: Array) -> Array:
        spans = np.array([WIDTH / 2, _MARGIN - height / 2])
        return np.asarray(np.round(points * spans + (WIDTH / 2, height / 2 + _MARGIN / 3), 1))

    places = layout.mirrored(drawn, None)
    points, curves = in_units(places), in_units(layout.curves(drawn, places))
    shown = (drawn.strengths >= cut) & ~drawn.rings
    spots = _label_spots(drawn, shown, points, curves, (font, radius, height))
    is_tied, variables = tied_vertices(drawn.graph), drawn.variables
    vertices = [
        Vertex(
            name,
            label,
            point[0],
            point[1],
            bool(tied),
            stem,
            None if np.isnan(spot[0]) else tuple(spot),
        )
        for name, label, point, tied, stem, spot in zip(
            [drawn.names.full[k] for k in variables],
            drawn.names.of(variables),
            points,
            is_tied[variables],
            drawn.sides.stem[variables].tolist(),
            spots.round(1),
            strict=True,
        )
    ]
    edges, left_out = _edges(drawn, curves, radius), len(every.rows) - len(drawn.rows)
    middles = (WIDTH / 2 * (1 + layout.centres(drawn.sides))).round(1).tolist()
    titles = list(zip(middles, drawn.names.titles, strict=True)) * (drawn.sides.count > 1)
    has_rings = bool(drawn.rings.any())
    key = strokes.pale_words(drawn), strokes.dark_words(drawn), bool(drawn.unsupported.any())
    return Explorer(
        vertices, edges, titles, height, radius, font, cut, has_rings, left_out, *key, focus
    )


def _label_spots(
    drawn: Excerpt, shown: Array, points: Array, curves: Array, sizes: tuple[float, float, float]
) -> Array:
    """Place every label, or in a large graph those at the edges that are shown at first."""
    (font, radius, height), q = sizes, len(drawn.pairs)
    pairs = drawn.pairs if q <= excerpt.room_for(drawn, _AREA) else drawn.ends(shown)
    named, spots = drawn.sides.variables(pairs), np.full(points.shape, np.nan)
    if len(named):
        widths = [_text_width(label, font) for label in drawn.names.of(named)]
        boxes = np.column_stack((widths, np.full(len(named), 1.2 * font)))
        bounds, ink = np.array([[0, _MARGIN], [WIDTH, height]]), curves[shown].reshape(-1, 2)
        own = np.searchsorted(drawn.variables, named)
        spots[own] = layout.place(points[own], boxes, radius + 2, bounds, ink)
    return spots


def _text_width(label: str, font: float) -> float:
    outline = TextPath((0, 0), "|" + label.replace("$", "S"), size=font)
    return float(_LETTER_ALLOWANCE * outline.vertices[:, 0].max())


def _edges(drawn: Excerpt, curves: Array, radius: float) -> list[Edge]:
    assert drawn.values is not None
    widths = _UNITS_PER_POINT * strokes.widths(drawn)
    widths = np.where(drawn.rings, 0.6 + radius * np.abs(drawn.values) / 2, widths)
    paths = [
        _rings(curve, radius + 2.2) if is_ring else _arc(curve)
        for curve, is_ring in zip(curves, drawn.rings, strict=True)
    ]
    ends = zip(*np.searchsorted(drawn.variables, [drawn.rows, drawn.columns]).tolist(), strict=True)
    columns = (
        ends,
        paths,
        drawn.values,
        drawn.strengths,
        drawn.kinds,
        strokes.colours(drawn),
        widths,
        _words(drawn),
    )
    return [Edge(*own) for own in zip(*columns, strict=True)]


def _words(drawn: Excerpt) -> list[str]:
    """Give each edge's kind, and the q-value of its difference from its twin if it has one."""
    if drawn.q_values is None:
        return list(drawn.kinds)
    tested = zip(drawn.kinds, drawn.q_values[drawn.rows, drawn.columns], strict=True)
    return [kind if np.isnan(q) else f"{kind}, q = {q:.2f}" for kind, q in tested]


def _arc(curve: Array) -> str:
    """Write a parabola as two halves, so that a marker can sit between them."""
    start, middle, end = curve[0], curve[len(curve) // 2], curve[-1]
    control = middle - (end - start) / 4
    return "M{:g},{:g}Q{:.1f},{:.1f} {:g},{:g}T{:g},{:g}".format(*start, *control, *middle, *end)


def _rings(curve: Array, r: float) -> str:
    return "".join(f"M{x - r:.1f},{y:g}a{r:.1f},{r:.1f} 0 1 0 0,-.01" for x, y in curve[[0, -1]])
