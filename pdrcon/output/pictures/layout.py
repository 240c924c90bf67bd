"""Where the vertices go, within the square from -1 to 1, and their labels, so that none overlap."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from pdrcon.base import checks
from pdrcon.base.arrays import Array
from pdrcon.base.errors import InputError
from pdrcon.base.sides import Sides
from pdrcon.output.pictures import style
from pdrcon.output.pictures.excerpt import Excerpt

CIRCLE_UP_TO = 12
CENTRE = 0.52
"""How far each side's centre is from the middle."""

# The room that unpaired variables take.
_MIDLINE = 0.2
_CIRCLE, _OVAL = np.array([0.3, 0.8]), np.array([0.43, 0.98])
_SPRING_WORK, _PULL_ACROSS, _STRENGTH_POWER, _GIVEN = 20_000, 0.2, 3, 0.38
_MOST_SWEEPS, _LENGTH_POWER, _LEAST_GAIN = 30, 1.5, 1e-9
# An edge bends by a few of these steps to stay clear of vertices, unless there are too many edges.
_BEND, _BENDS, _MOST_BENT = 0.06, np.array([0, 1, -1, 2, -2, 3, -3, 4, -4]), 600
_ALONG = np.linspace(0, 1, 33)[:, None]

FONT_SIZES = (9.0, 8.0, 7.0, 6.5, 6.0, 5.5, 5.0)
# Where a label may go: which way from its vertex, and how far along that edge of the vertex.
_WAYS = np.array([(0, 1), (0, -1), (1, 0), (-1, 0), *[(0, 1), (0, -1)] * 4], dtype=float)
_SLIDES = np.array([0, 0, 0, 0, 0.5, 0.5, -0.5, -0.5, 0.95, 0.95, -0.95, -0.95])
_AIR, _SLIDE_COST, _ATTEMPTS = 0.6, 2.0, 4
# The font shrinks until labels cover less than this share. Only a few get the two largest sizes.
_MOST_COVERED, _FEW = 0.16, 24


def mirrored(drawn: Excerpt, groups: Array | None) -> Array:
    """Spread the vertices evenly, with neighbours and the members of a group near each other."""
    sides = drawn.sides
    pairs = drawn.pairs[drawn.pairs < sides.width]
    count, groups = len(pairs), None if groups is None else groups[: len(pairs)]
    if count <= CIRCLE_UP_TO:
        rank = np.argsort(np.argsort(np.zeros(count) if groups is None else groups, kind="stable"))
        angle = np.pi / 2 + 2 * np.pi * (rank + 0.25) / max(count, 1)
        left = _CIRCLE * np.column_stack((np.cos(angle), np.sin(angle)))
    else:
        lines = drawn.only(sides.side[drawn.columns] < sides.count)
        i, j = (np.searchsorted(pairs, sides.stem[ends]) for ends in (lines.rows, lines.columns))
        inside = ~sides.are_across(lines.rows, lines.columns)
        adjacent = np.zeros((count, count))
        pulls = lines.strengths**_STRENGTH_POWER * np.where(inside, 1, _PULL_ACROSS)
        np.add.at(adjacent, (i, j), pulls * (i != j))
        adjacent = (adjacent + adjacent.T) / (adjacent.max() or 1)
        left = _OVAL * _seated(adjacent, groups)
    return _on_every_side(left, sides, len(drawn.pairs) - count)


def centres(sides: Sides) -> Array:
    """Return where the middle of each side is."""
    if sides.count == 2:
        return np.multiply([-1, 1], CENTRE + _MIDLINE * bool(sides.unpaired) / 2)
    return np.asarray((2 * np.arange(sides.count) + 1) / sides.count - 1)


def _on_every_side(points: Array, sides: Sides, unpaired: int) -> Array:
    """Repeat a side's points. Two sides mirror each other around any unpaired variables."""
    along = np.linspace(1, -1, 2 * unpaired + 1)[1::2]
    if sides.count == 2:
        left = points * (1 - _MIDLINE * bool(sides.unpaired), 1) + (centres(sides)[0], 0)
        return np.vstack((left, left * (-1, 1), np.column_stack((0 * along, along))))
    below = _MIDLINE * bool(unpaired)
    panels = [points * (2 / sides.count, 1 - below) + (x, below) for x in centres(sides)]
    return np.vstack((*panels, np.column_stack((-along, np.full(unpaired, -1.0)))))


def _seated(adjacent: Array, groups: Array | None) -> Array:
    """Give each vertex one of as many seats in the unit disc."""
    import networkx as nx

    count, k = len(adjacent), np.arange(len(adjacent))
    network = nx.from_numpy_array(adjacent)
    springs = nx.spring_layout(network, seed=0, iterations=min(300, _SPRING_WORK // count))
    wanted = np.array([springs[i] for i in k])
    wanted -= np.median(wanted, axis=0)
    # The seeds of a sunflower are evenly spread and seldom in line, which keeps labels apart.
    angle, radius = k * np.pi * (3 - np.sqrt(5)), np.sqrt((k + 0.5) / count)
    seats: Array = radius[:, None] * np.column_stack((np.cos(angle), np.sin(angle)))
    forbidden = np.zeros((count, count))
    if groups is not None:  # Each group gets a slice of the disc.
        owners = np.sort(groups)[np.argsort(np.argsort(angle % (2 * np.pi)))]
        forbidden[groups[:, None] != owners] = np.inf
    taken = linear_sum_assignment(cdist(wanted, seats, "sqeuclidean") + forbidden)[1]
    lengths = cdist(seats * _OVAL, seats * _OVAL) ** _LENGTH_POWER
    return np.asarray(seats[_shortened(taken, adjacent, lengths, forbidden)])


def _shortened(taken: Array, adjacent: Array, lengths: Array, forbidden: Array) -> Array:
    """Let two vertices swap seats as long as that shortens the edges."""
    every = np.arange(len(taken))
    cost = adjacent @ lengths[taken] + forbidden  # Of each vertex, at each seat.
    for _ in range(_MOST_SWEEPS):
        before = taken.copy()
        for a in every:
            now = (
                cost[a, taken[a]] + cost[every, taken] - 2 * adjacent[a] * lengths[taken[a], taken]
            )
            gains = now - cost[a, taken] - cost[:, taken[a]]
            if gains[b := gains.argmax()] > _LEAST_GAIN:
                near = np.flatnonzero(pull := adjacent[a] - adjacent[b])
                cost[near] += np.outer(pull[near], lengths[taken[b]] - lengths[taken[a]])
                taken[[a, b]] = taken[[b, a]]
        if np.array_equal(taken, before):
            break
    return taken


def given(drawn: Excerpt, positions: Any) -> Array:
    """Take the user's coordinates. Those of stems, or of one side, are mirrored."""
    if hasattr(positions, "columns"):
        positions = dict(zip(positions.index, positions.to_numpy(), strict=True))
    checks.instance("positions", positions, Mapping)
    sides, points = drawn.sides, np.full((drawn.graph.p, 2), np.nan)
    for name, place in positions.items():
        point = checks.real_array("positions", place)
        if point.shape != (2,) or not np.isfinite(point).all():
            raise InputError(f"positions must give {name!r} two finite numbers, x and y.")
        points[drawn.names.find(name, "positions")[0]] = point
    one_side = [points[block] for block in sides.blocks if not np.isnan(points[block]).all()]
    one_side = one_side if len(one_side) == 1 and not sides.unpaired else []
    points = one_side[0][drawn.pairs] if len(one_side) == 1 else points[drawn.variables]
    if (lacking := np.isnan(points[:, 0])).any():
        names = checks.listing(
            drawn.graph.names[k] for k in drawn.variables[: len(points)][lacking]
        )
        raise InputError(f"positions has no place for {names}. Add them.")
    points -= (points.min(axis=0) + points.max(axis=0)) / 2
    points /= np.abs(points).max() or 1.0
    if not one_side:
        return np.asarray(_OVAL[1] * points)
    return _on_every_side(_GIVEN * points * (1, 2 / sides.count), sides, 0)


def curves(drawn: Excerpt, points: Array) -> Array:
    """Return points along each edge, with the least bend that avoids other vertices."""
    i, j = (np.searchsorted(drawn.variables, ends) for ends in (drawn.rows, drawn.columns))
    if len(i) > _MOST_BENT:
        return np.asarray(points[i, None] + _ALONG * (points[j] - points[i])[:, None])
    found_curves = [_curve(points, a, b) for a, b in zip(i, j, strict=True)]
    return np.array(found_curves).reshape(len(i), len(_ALONG), 2)


def _curve(points: Array, i: int, j: int) -> Array:
    a, b, others = points[i], points[j], np.delete(points, (i, j), axis=0)
    normal = np.array([b[1] - a[1], a[0] - b[0]])
    # Trying one side first, by a rule that a mirror keeps, makes twin edges mirror images.
    step = np.copysign(_BEND, normal[1]) * normal / max(1, 1.5 * np.hypot(*normal))
    tried = [a + _ALONG * (b - a) + 2 * _ALONG * (1 - _ALONG) * k * step for k in _BENDS]
    enough = 0.22 / np.sqrt(len(points))
    return np.asarray(max(tried, key=lambda curve: cdist(curve, others).min(initial=enough)))


def place(points: Array, sizes: Array, radius: float, bounds: Array, ink: Array) -> Array:
    """Return the centre of each label, or NaN if there is no room. Earlier labels choose first.

    A label keeps within `bounds`, and off the vertices. It covers as little `ink` as it can.
    """
    half = sizes / 2 + _AIR
    offsets = _WAYS * (half[:, None] + radius)
    offsets[..., 0] += _SLIDES * np.maximum(half[:, :1] - radius, 0)
    offsets[..., 0] *= np.where(points[:, :1] < bounds[:, 0].mean(), -1, 1)  # Outwards first.
    spots, costs = points[:, None] + offsets, np.empty(offsets.shape[:2])
    for k, own in enumerate(spots):
        near = ink[(abs(ink - points[k]) < 2 * half[k] + radius).all(axis=1)]
        costs[k] = (abs(own[:, None] - near) < half[k]).all(axis=2).sum(axis=1)
        outside = ((own - half[k] < bounds[0]) | (own + half[k] > bounds[1])).any(axis=1)
        on_vertex = (abs(own[:, None] - points) < half[k] + radius - _AIR).all(axis=2).any(axis=1)
        costs[k, outside | on_vertex] = np.inf
    costs += _SLIDE_COST * abs(_SLIDES)
    order, tried = np.arange(len(points)), []
    for _ in range(_ATTEMPTS):  # Those that found no room choose first the next time.
        tried.append(centres := _greedily(spots, half, costs, order))
        if not (lost := np.isnan(centres[order, 0])).any():
            break
        order = np.append(order[lost], order[~lost])
    return min(tried, key=lambda centres: np.isnan(centres).sum())


def _greedily(spots: Array, half: Array, costs: Array, order: Array) -> Array:
    centres = np.full(half.shape, np.nan)
    for k in order:
        taken = (abs(spots[k, :, None] - centres) < half[k] + half).all(axis=2).any(axis=1)
        if (own := np.where(taken, np.inf, costs[k])).min() < np.inf:
            centres[k] = spots[k, own.argmin()]
    return centres


class Labels(Artist):
    """Arranges the labels whenever the axes are drawn, since only then is their size known."""

    def __init__(
        self, ax: Axes, names: Sequence[str], points: Array, radius: float, ink: Array
    ) -> None:
        super().__init__()
        look: dict[str, Any] = {"ha": "center", "va": "center", "zorder": 4, **style.AS_TEXT}
        # A halo would turn the letters into outlines in SVG and PDF.
        look["bbox"] = {"fc": "white", "ec": "none", "alpha": 0.75, "pad": 0.3}
        look["annotation_clip"] = False
        self._texts = [
            ax.annotate(name, point, (0, 0), textcoords="offset points", in_layout=False, **look)
            for name, point in zip(names, points, strict=True)
        ]
        corner: dict[str, Any] = {"transform": ax.transAxes, "ha": "center", "va": "top"}
        self._apology = ax.text(0.5, 1, "", fontsize=FONT_SIZES[-1], in_layout=False, **corner)
        self._ax, self._points, self._radius, self._ink = ax, points, radius, ink
        self._arranged_for: tuple[float, ...] = ()
        self.set(zorder=0, in_layout=False)
        ax.add_artist(self)

    def draw(self, renderer: Any) -> None:
        """Move the labels, which are drawn after this."""
        ax, per_point = self._ax, renderer.points_to_pixels(1.0)
        state = tuple(np.round([*ax.bbox.size / per_point, *ax.viewLim.extents], 2))
        if state == self._arranged_for:
            return
        self._arranged_for = state
        points, ink = (ax.transData.transform(x) / per_point for x in (self._points, self._ink))
        bounds = ax.bbox.get_points() / per_point
        room = _MOST_COVERED * np.ptp(bounds, axis=0).prod()

        def measured(size: float) -> Array:
            for text in self._texts:
                text.set(fontsize=size, visible=True)
            return np.array([x.get_window_extent(renderer).size / per_point for x in self._texts])

        # Measuring is slow, so the smallest font tells which others could fit.
        least = measured(FONT_SIZES[-1])
        largest = max(FONT_SIZES[-1] * np.sqrt(room / least.prod(axis=1).sum()), FONT_SIZES[-1])
        for size in (x for x in FONT_SIZES[2 * (len(points) > _FEW) :] if x <= largest):
            centres = place(points, measured(size), self._radius, bounds, ink)
            if not np.isnan(centres).any():
                break
        for text, offset in zip(self._texts, centres - points, strict=True):
            text.set(position=np.nan_to_num(offset), visible=not np.isnan(offset[0]))
        lost = np.isnan(centres[:, 0]).sum()
        self._apology.set_text(f"{lost} names have no room" if lost else "")
