"""What the pictures share. Shape or dash carries each meaning, so that grey loses nothing."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pdrcon.base.arrays import Array

# From the palette of Okabe and Ito, which colour-blind readers can tell apart.
BLUE, RED, GREEN = "#0072B2", "#D55E00", "#009E73"
ORANGE, SKY, PURPLE = "#E69F00", "#56B4E9", "#CC79A7"
INK, GREY, FAINT = "#1A1A1A", "#8C8C8C", "#E8E8E8"
COLOURS = {"parametric": BLUE, "structural": RED, "asymmetric": INK, "self-twin": GREEN}
LEGEND = {
    "parametric": "parametric: tied to its twin",
    "structural": "structural: twin present, not tied",
    "asymmetric": "asymmetric: twin absent",
    "self-twin": "joins a variable to its twin",
}
AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
"""Keeps a user's label from being typeset as mathematics."""

_SHOW_ALL_UP_TO = 60
_OFF_SCREEN = ContextVar("off_screen", default=False)


@contextmanager
def off_screen() -> Iterator[None]:
    """Make new figures without pyplot, so that no window opens and none is left behind."""
    token = _OFF_SCREEN.set(True)
    try:
        yield
    finally:
        _OFF_SCREEN.reset(token)


def axes(ax: Axes | None, width: float = 6.4, height: float = 4.2) -> Axes:
    """Return the given axes, or new ones in a figure of this size in inches."""
    if ax is not None:
        return ax
    if _OFF_SCREEN.get():
        return Figure((width, height), layout="constrained").add_subplot()
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(width, height), layout="constrained")[1]


def size_in_points(ax: Axes) -> tuple[float, float]:
    """Return the width and height that the axes have now."""
    return ax.bbox.width * 72 / ax.figure.dpi, ax.bbox.height * 72 / ax.figure.dpi


def shown_variables(present: Array, isolated: bool | None) -> Array:
    """List the variables to draw. Twins stay together, and go only if neither has an edge."""
    p = len(present)
    busy = (present & ~np.eye(p, dtype=bool)).any(axis=0).reshape(2, -1).any(axis=0)
    keep_all = p <= _SHOW_ALL_UP_TO if isolated is None else isolated
    return np.arange(p) if keep_all or not busy.any() else np.flatnonzero(np.tile(busy, 2))


def omitted(shown: int, p: int) -> str | None:
    """Say how many pairs a picture leaves out."""
    return f"Not shown: {(p - shown) // 2} pairs with no edges" if shown < p else None
