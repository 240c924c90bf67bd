"""The forest plot of the differences between twin edges."""

import numpy as np
from matplotlib.axes import Axes

from pdrcon.base import checks
from pdrcon.base.arrays import Table
from pdrcon.base.errors import InputError
from pdrcon.plot import style
from pdrcon.plot.style import Width

_NEEDED = ("source", "target", "difference", "lower", "upper", "p_value", "p_adjusted")


def forest(
    table: Table, ax: Axes | None = None, *, most: int = 20, fdr: float = 0.1, width: Width = None
) -> Axes:
    """Draw the most significant differences between twin edges, with their intervals.

    By default they are differences of partial correlations. Under ``ties="precision"``
    they are of entries of the precision matrix, scaled and with the sign of partial correlations,
    and those differ wherever the sides' spreads do. Each interval holds for its edge alone, and not
    for the selection.

    Parameters
    ----------
    table : DataFrame
        From `edge_differences`.
    ax : matplotlib.axes.Axes, optional
    most : int
        How many to show.
    fdr : float
        The false discovery rate at which a difference gets a filled mark.
    width : {"single", "onehalf", "double"} or float, optional
        The width of a new figure: 85, 130 or 180 mm, or that many millimetres.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not set(_NEEDED) <= set(getattr(table, "columns", ())):
        raise InputError("forest draws the table of edge_differences(data). Give it that.")
    top = table.sort_values("p_value", kind="stable")[: checks.count("most", most, 1)]
    unit, quantity = 1.0, "This edge's partial correlation less its twin's"
    if "unit" in top:  # A higher entry of the precision matrix is a lower partial correlation.
        unit, quantity = -top.unit, "Twin's entry of the precision matrix less this edge's, scaled"
    middle, *ends = ((top[x] / unit).to_numpy() for x in ("difference", "lower", "upper"))
    low, high = np.sort(ends, axis=0)
    significant, rows = (
        top.p_adjusted.to_numpy() <= checks.fraction("fdr", fdr),
        np.arange(len(top)),
    )
    ax = style.edge_axes(ax, width, list(top.source), list(top.target))
    ax.axvline(0, color=style.GREY, linewidth=0.8)
    for own, colour, fill, label in (
        (significant, style.BLUE, style.BLUE, f"found at an FDR of {fdr:g}"),
        (~significant, style.GREY, "white", "not found"),
    ):
        if own.any():
            ax.hlines(rows[own], low[own], high[own], colour, linewidth=1.2)
            ax.plot(middle[own], rows[own], "o", mec=colour, mfc=fill, ms=4.5, label=label)
    ax.set_xlabel(f"{quantity}\n(the intervals are not adjusted for the number of edges)")
    if len(top):
        ax.legend(
            title=f"The {len(top)} most significant of {len(table):,}",
            loc="lower right",
            bbox_to_anchor=(1, 1),
            ncols=2,
            frameon=False,
            fontsize=style.SMALL_PRINT,
            title_fontsize=style.SMALL_PRINT,
        )
    return ax
