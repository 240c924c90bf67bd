"""Putting each label beside its vertex, so that no two overlap."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from pdrcon.base.arrays import Array
from pdrcon.plot import style

FONT_SIZES = (9.0, 8.0, 7.0, 6.5, 6.0, 5.5, 5.0)
# Where a label may go: which way from its vertex, and how far along that edge of the vertex.
_WAYS = np.array([(0, 1), (0, -1), (1, 0), (-1, 0), *[(0, 1), (0, -1)] * 4], dtype=float)
_SLIDES = np.array([0, 0, 0, 0, 0.5, 0.5, -0.5, -0.5, 0.95, 0.95, -0.95, -0.95])
_AIR, _SLIDE_COST, _ATTEMPTS = 0.6, 2.0, 4
# The font shrinks until labels cover less than this share. Only a few get the two largest sizes.
_MOST_COVERED, _FEW = 0.16, 24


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
        for size in FONT_SIZES[2 * (len(points) > _FEW) :]:
            for text in self._texts:
                text.set(fontsize=size, visible=True)
            sizes = np.array([x.get_window_extent(renderer).size for x in self._texts]) / per_point
            if sizes.prod(axis=1).sum() < room or size == FONT_SIZES[-1]:
                centres = place(points, sizes, self._radius, bounds, ink)
                if not np.isnan(centres).any():
                    break
        for text, offset in zip(self._texts, centres - points, strict=True):
            text.set(position=np.nan_to_num(offset), visible=not np.isnan(offset[0]))
        lost = np.isnan(centres[:, 0]).sum()
        self._apology.set_text(f"{lost} names have no room" if lost else "")
