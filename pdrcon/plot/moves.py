"""The picture of a search over graphs."""

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from pdrcon.base import checks
from pdrcon.plot import style
from pdrcon.plot.style import Width
from pdrcon.selection.graphs.result import LearnedGraph

_LOOKS = {
    "add": (style.BLUE, "^"),
    "drop": (style.RED, "v"),
    "tie": (style.GREEN, "o"),
    "untie": (style.ORANGE, "s"),
    "swap": (style.INK, "x"),
}


def search(found: LearnedGraph, ax: Axes | None = None, *, width: Width = None) -> Axes:
    """Draw the eBIC along a search, with a mark for each move, and where other starts ended.

    Parameters
    ----------
    found : LearnedGraph
    ax : matplotlib.axes.Axes, optional
    width : {"single", "onehalf", "double"} or float, optional
        The width of a new figure: 85, 130 or 180 mm, or that many millimetres.

    Returns
    -------
    matplotlib.axes.Axes
    """
    checks.instance("found", found, LearnedGraph)
    ax, moves, starts = style.axes(ax, width), found.moves, found.starts
    own = starts[starts.selected].iloc[0]
    # Within a step only the last value is exact. The others are spread evenly before it.
    last = np.append(0, np.flatnonzero(~moves.step.duplicated(keep="last")) + 1)
    exact = np.append(own.start_ebic, moves.ebic.to_numpy()[last[1:] - 1]) - found.ebic
    count = np.arange(len(moves) + 1)
    above = np.interp(count, last, exact)
    ax.plot(count, above, color=style.GREY, linewidth=1, marker=".", markevery=[0])
    kinds = np.array([move.split()[0] for move in moves.move])
    for kind, (colour, marker) in _LOOKS.items():
        if len(at := np.flatnonzero(kinds == kind) + 1):
            size = 5 if len(moves) < 100 else 3
            ax.plot(at, above[at], marker, color=colour, markersize=size, label=kind)
    for other in starts[~starts.selected].itertuples():
        label = f"end from the {other.start}"
        ax.axhline(other.ebic - found.ebic, color=style.GREY, ls="--", lw=1, label=label, zorder=0)
    ax.set(xlabel=f"Moves from the {own.start}", ylabel="eBIC, above that at the end")
    ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    ax.spines[["top", "right"]].set_visible(False)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False, fontsize=8)
    return ax
