"""The report's network: all of it as data, and an overview in the units of its SVG."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from matplotlib.textpath import TextPath

from pdrcon.base.arrays import Array
from pdrcon.base.lazy import is_large
from pdrcon.base.text import printable
from pdrcon.model.graph import tied_vertices
from pdrcon.output.pictures import excerpt, layout, strokes
from pdrcon.output.pictures.excerpt import Excerpt
from pdrcon.output.report.html import coded
from pdrcon.tuning.select import Result

MOST_EDGES = 2500
WIDTH = 1000

_MARGIN, _FLAT, _TALL = 36, 440, 900
# The page holds about this many figures two columns wide, and this many units to their point.
_AREA, _UNITS_PER_POINT = 1.0, 1.5
_LETTER_ALLOWANCE = 1.08
_STEPS = 1000


class Vertex(NamedTuple):
    """A variable, and where its label goes."""

    name: str
    label: str
    x: float
    y: float
    tied: bool
    number: int
    label_at: tuple[float, float] | None
    """None if there is room for the label only when the variable is chosen."""


class Edge(NamedTuple):
    """An edge between two vertices, by their numbers."""

    number: int
    """Its place among all the edges."""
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
    keys = every.rows * result.graph.p + every.columns
    if is_large(result.graph.p):
        leading = excerpt.leading(result)
        every, focus = excerpt.neighbourhoods(every, leading), every.names.of(leading)
    least = np.sort(_strengths(every))[::-1][MOST_EDGES:].max(initial=-1.0)
    drawn = every.only(_strengths(every) > least)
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
    shown = (_strengths(drawn) >= cut) & ~drawn.rings
    spots = _label_spots(drawn, shown, points, curves, (font, radius, height))
    is_tied, variables = tied_vertices(drawn.graph), drawn.variables
    vertices = [
        Vertex(
            name,
            label,
            point[0],
            point[1],
            bool(tied),
            number,
            None if np.isnan(spot[0]) else tuple(spot),
        )
        for name, label, point, tied, number, spot in zip(
            [drawn.names.full[k] for k in variables],
            drawn.names.of(variables),
            points,
            is_tied[variables],
            variables.tolist(),
            spots.round(1),
            strict=True,
        )
    ]
    edges = _edges(drawn, curves, radius, keys)
    middles = (WIDTH / 2 * (1 + layout.centres(drawn.sides))).round(1).tolist()
    titles = list(zip(middles, drawn.names.titles, strict=True)) * (drawn.sides.count > 1)
    has_rings = bool(drawn.rings.any())
    key = strokes.pale_words(drawn), strokes.dark_words(drawn), bool(drawn.unsupported.any())
    return Explorer(vertices, edges, titles, height, radius, font, cut, has_rings, *key, focus)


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


def _edges(drawn: Excerpt, curves: Array, radius: float, keys: Array) -> list[Edge]:
    assert drawn.values is not None
    widths = _UNITS_PER_POINT * strokes.widths(drawn)
    widths = np.where(drawn.rings, 0.6 + radius * np.abs(drawn.values) / 2, widths)
    paths = [
        _rings(curve, radius + 2.2) if is_ring else _arc(curve)
        for curve, is_ring in zip(curves, drawn.rings, strict=True)
    ]
    ends = zip(*np.searchsorted(drawn.variables, [drawn.rows, drawn.columns]).tolist(), strict=True)
    columns = (
        np.searchsorted(keys, drawn.rows * drawn.graph.p + drawn.columns),
        ends,
        paths,
        drawn.values,
        _strengths(drawn),
        drawn.kinds,
        strokes.colours(drawn),
        widths,
        words(drawn),
    )
    return [Edge(*own) for own in zip(*columns, strict=True)]


def contents(result: Result) -> dict[str, Any]:
    """Return every variable and every edge, from which the page answers."""
    every = excerpt.whole(result)
    names, sides = every.names, every.sides
    assert every.values is not None
    texts = {"names": names.full, "stems": names.stems, "labels": names.labels}
    return {
        **{key: list(map(printable, own)) for key, own in texts.items()},
        "titles": names.titles,
        "sideOf": sides.side.tolist(),
        "stemOf": sides.stem.tolist(),
        "first": every.rows.tolist(),
        "second": every.columns.tolist(),
        "values": every.values.round(3).tolist(),
        "strengths": _strengths(every).tolist(),
        "words": coded(words(every)),
        "colours": coded(strokes.colours(every)),
    }


def _strengths(drawn: Excerpt) -> Array:
    """Return what the cut goes by. No cut hides a supported difference."""
    return np.where(drawn.supported, 1.0, np.floor(drawn.strengths * _STEPS) / _STEPS)


def words(drawn: Excerpt) -> list[str]:
    """Say how each edge stands to its twins, with the q-value of any test."""
    kinds, sides = drawn.kinds, drawn.sides
    tied = strokes.TIED_WORDS.get(sides.count, strokes.TIED_ON_ALL)
    untied = "not tied on all sides" if sides.count > 2 else "not tied"
    said = {
        "differs between the sides": drawn.supported,
        f"{untied}, but may be chance": drawn.unsupported,
        f"{untied}, and its twin is not in the graph": (kinds == "asymmetric") & (sides.count == 2),
        untied: drawn.are_dark,
        "joins twins": drawn.join_twins,
        "has no twin": kinds == "unpaired",
    }
    plain = np.select(list(said.values()), list(said), tied).tolist()
    if drawn.q_values is None:
        return list(plain)
    tested = zip(plain, drawn.q_values[drawn.rows, drawn.columns].tolist(), strict=True)
    return [own if np.isnan(q) else f"{own} (q = {q:.2g})" for own, q in tested]


def _arc(curve: Array) -> str:
    """Write a parabola as two halves, so that a marker can sit between them."""
    start, middle, end = curve[0], curve[len(curve) // 2], curve[-1]
    control = middle - (end - start) / 4
    return "M{:g},{:g}Q{:.1f},{:.1f} {:g},{:g}T{:g},{:g}".format(*start, *control, *middle, *end)


def _rings(curve: Array, r: float) -> str:
    return "".join(f"M{x - r:.1f},{y:g}a{r:.1f},{r:.1f} 0 1 0 0,-.01" for x, y in curve[[0, -1]])
