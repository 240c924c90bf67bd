"""Pictures of many runs: a simulation study, and performance profiles (Dolan and Moré, 2002)."""

from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from pdrcon.base import checks
from pdrcon.base.arrays import Table
from pdrcon.base.errors import InputError
from pdrcon.base.runs import BenchTable, StudyTable
from pdrcon.data.names import shortened
from pdrcon.output.pictures import style
from pdrcon.output.pictures.style import Width

# The methods of one scenario share this much of the way to the next.
_SPREAD = 0.5

_MARKS, _ROOM = 7, 2


def study(
    table: Table, ax: Axes | None = None, *, measure: str = "f1", width: Width = None
) -> Axes:
    """Draw each method's mean in each scenario, with bars of two standard errors.

    Parameters
    ----------
    table : DataFrame
        The result of `pdrcon.study`.
    ax : matplotlib.axes.Axes, optional
    measure : str
        One of its columns.
    width : {"single", "onehalf", "double"} or float, optional
        The width of a new figure: 85, 130 or 180 mm, or that many millimetres.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not {"scenario", "method", "status"} <= set(getattr(table, "columns", ())):
        raise InputError("table must be the result of pdrcon.study.")
    checks.choice("measure", measure, list(table.select_dtypes("number")))
    summary = StudyTable(table).summary(measure)[measure]
    scenarios, methods = table.scenario.unique(), table.method.unique()
    ax, places = style.axes(ax, width), np.arange(len(scenarios))
    for k, (method, (colour, marker)) in enumerate(zip(methods, cycle(style.LOOKS))):
        own = summary.xs(method, level="method").reindex(scenarios)
        x = places + _SPREAD * ((k + 0.5) / len(methods) - 0.5)
        ax.errorbar(x, own["mean"], 2 * own["se"], fmt="none", color=colour, capsize=2)
        ax.plot(x, own["mean"], marker, color=colour, label=shortened(str(method)))
    ax.set_xticks(places, [shortened(str(name)) for name in scenarios], **style.AS_TEXT)
    ax.set_xlim(-0.5, len(scenarios) - 0.5)
    ax.set_ylabel(f"Mean {measure}, with two standard errors", **style.AS_TEXT)
    return style.finished(ax, outside=True)


def profiles(table: Table, ax: Axes | None = None, *, width: Width = None) -> Axes:
    """Draw the share of problems that each solver solves within a multiple of the best time.

    Parameters
    ----------
    table : DataFrame
        The result of `testing.benchmark`, or some of its rows.
    ax : matplotlib.axes.Axes, optional
    width : {"single", "onehalf", "double"} or float, optional
        The width of a new figure: 85, 130 or 180 mm, or that many millimetres.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not ({"problem", "solver", "seconds"} <= set(getattr(table, "columns", ())) and len(table)):
        raise InputError("table must have some rows of the result of pdrcon.testing.benchmark.")
    ratios = BenchTable(table).ratios()
    finite = ratios.to_numpy()[np.isfinite(ratios.to_numpy())]
    end = _ROOM * finite.max(initial=1.0)
    ax = style.axes(ax, width, (7.6, 4.2))
    for k, ((name, own), (colour, marker)) in enumerate(zip(ratios.items(), cycle(style.LOOKS))):
        # Each solver has its markers at other places, so that none hide another's.
        marked = end ** ((np.arange(_MARKS) + (k + 0.5) / ratios.shape[1]) / _MARKS)
        x = np.unique([1.0, *own[own < np.inf], *marked, end])
        shares = np.searchsorted(np.sort(own), x, side="right") / len(own)
        looks: dict[str, Any] = {
            "color": colour,
            "marker": marker,
            "markevery": list(np.searchsorted(x, marked)),
        }
        line = "-" if k < len(style.LOOKS) else "--"
        ax.step(x, shares, line, where="post", markersize=5, label=shortened(str(name)), **looks)
    ax.set(xscale="log", xlim=(1, end), ylim=(-0.02, 1.02))
    ax.set_xlabel("Time, as a multiple of the best on the same problem")
    ax.set_ylabel(f"Share of {len(ratios)} problems solved")
    return style.finished(ax, outside=True)
