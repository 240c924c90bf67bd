"""The picture of hidden factors."""

import numpy as np
from matplotlib.axes import Axes

from pdrcon.base import checks
from pdrcon.base.errors import InputError
from pdrcon.model.graph import names_in, sides_of
from pdrcon.plot import style
from pdrcon.plot.style import Width
from pdrcon.selection.graphs.result import LearnedGraph

_MOST_SHOWN = 5
_MARGIN = 1.1


def loadings(found: LearnedGraph, ax: Axes | None = None, *, width: Width = None) -> Axes:
    """Draw each variable's correlation with the five strongest factors, against its twin's.

    A factor that acts alike on both sides lies along the diagonal.

    Parameters
    ----------
    found : LearnedGraph
        The result of `learn` with `factors`.
    ax : matplotlib.axes.Axes, optional
    width : {"single", "onehalf", "double"} or float, optional
        The width of a new figure: 85, 130 or 180 mm, or that many millimetres.

    Returns
    -------
    matplotlib.axes.Axes
    """
    checks.instance("found", found, LearnedGraph)
    if not (F := found.loadings.to_numpy()).size:
        raise InputError("This result has no factors to draw. Give learn factors= (--factors).")
    (sides := sides_of(found.graph)).require_paired("plot.loadings", "Look at found.loadings.")
    correlations = F / np.sqrt(found.mle.covariance.diagonal() + (F**2).sum(axis=1))[:, None]
    ax = style.axes(ax, width, (5.1, 4.2))
    ax.axline((0, 0), slope=1, color=style.GREY, linewidth=0.8)
    for number, (own, (colour, marker)) in enumerate(
        zip(correlations.T, style.LOOKS[:_MOST_SHOWN], strict=False), 1
    ):
        label = f"factor {number}: {np.mean(own**2):.0%} of the variance"
        ax.plot(*sides.split(own), marker, color=colour, markersize=3.5, label=label)
    reach = _MARGIN * max(np.abs(correlations).max(), np.finfo(float).eps)
    ax.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    left, right = names_in(found.graph).titles
    ax.set_xlabel(f"Correlation with the factor: {left}", **style.AS_TEXT)
    ax.set_ylabel(f"Correlation with the factor: {right}", **style.AS_TEXT)
    ax.locator_params(nbins=5)
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(
        frameon=False,
        fontsize=style.SMALL_PRINT,
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=2,
    )
    return ax
