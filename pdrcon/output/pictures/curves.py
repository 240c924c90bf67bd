"""Pictures of paths: of the criterion, of the estimates, of a solver and of a search."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from pdrcon.base import checks
from pdrcon.base.errors import InputError
from pdrcon.base.text import printable
from pdrcon.fitting.fit import CONVERGED, Fit, ends_its_graph
from pdrcon.model.graph import sides_of
from pdrcon.model.symmetry import by_symmetry, twin
from pdrcon.output.pictures import style
from pdrcon.output.pictures.style import BLUE, GREY, INK, RED, Width
from pdrcon.search.result import LearnedGraph
from pdrcon.tuning.grids import at_chosen_setting
from pdrcon.tuning.select import Selection

_SYMBOLS = {"lambda1": r"$\lambda_1$", "lambda2": r"$\lambda_2$"}
_CRITERIA = {"ebic": "eBIC", "cv": "Cross-validated loss", "stars": "Instability"}

_LOOKS = {
    "add": (style.BLUE, "^"),
    "drop": (style.RED, "v"),
    "tie": (style.GREEN, "o"),
    "untie": (style.ORANGE, "s"),
    "swap": (style.INK, "x"),
}


def criterion_path(
    selection: Selection | LearnedGraph,
    ax: Axes | None = None,
    *,
    along: str = "lambda1",
    width: Width = None,
) -> Axes:
    """Draw the selection's criterion, such as the eBIC, against one lambda.

    Parameters
    ----------
    selection : Selection or LearnedGraph
        For a learned graph this is `search`.
    ax : matplotlib.axes.Axes, optional
    along : {"lambda1", "lambda2"}
        lambda1 is shown at lambda2 = 0, and lambda2 at the chosen lambda1. Anything else that was
        tuned is held at its chosen value.
    width : {"single", "onehalf", "double"} or float, optional
        The width of a new figure: 85, 130 or 180 mm, or that many millimetres.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if isinstance(selection, LearnedGraph):
        return search(selection, ax)
    checks.instance("selection", selection, Selection)
    first = checks.choice("along", along, _SYMBOLS) == "lambda1"
    path = at_chosen_setting(selection.path)
    score = selection.criterion
    line = path[path.lambda2 == 0 if first else path.lambda1 == selection.lambda1].sort_values(
        along
    )
    ax, zero = style.axes(ax, width), line[line[along] == 0]
    line, chosen = line[line[along] > 0], getattr(selection, along)
    ax.plot(line[along], line[score], "o-", color=BLUE, markersize=4)
    if len(zero):
        ax.axhline(
            zero[score].iloc[0],
            color=GREY,
            ls="--",
            label=f"at {_SYMBOLS[along]} = 0" + (", chosen" if chosen == 0 else ""),
        )
    if len(best := line[line[along] == chosen]):
        ax.plot(
            best[along], best[score], "*", color=RED, markersize=14, label=f"chosen: {chosen:.4g}"
        )
    if len(failed := line[~line.status.isin(CONVERGED)]):
        top = np.full(len(failed), 0.97)
        ax.plot(
            failed[along],
            top,
            "x",
            color=INK,
            transform=ax.get_xaxis_transform(),
            label="left out",
        )
    fixed = (
        f"{_SYMBOLS['lambda2']} = 0"
        if first
        else f"{_SYMBOLS['lambda1']} = {selection.lambda1:.4g}"
    )
    ax.set(xlabel=f"{_SYMBOLS[along]}, at {fixed}", ylabel=_CRITERIA[score])
    ax.ticklabel_format(axis="y", useOffset=False)
    return style.finished(_log_x(ax) if len(line) else ax)


def criterion_map(selection: Selection, ax: Axes | None = None, *, width: Width = None) -> Axes:
    """Draw the criterion of a ``search="grid"`` selection as a heat map.

    Parameters
    ----------
    selection : Selection
    ax : matplotlib.axes.Axes, optional
    width : {"single", "onehalf", "double"} or float, optional
        The width of a new figure: 85, 130 or 180 mm, or that many millimetres.

    Returns
    -------
    matplotlib.axes.Axes
    """
    from matplotlib.colors import PowerNorm

    checks.instance("selection", selection, Selection)
    path, score = at_chosen_setting(selection.path), selection.criterion
    if (path.stage != 1).any():
        raise InputError(
            'A map needs the whole grid. Select with search="grid", or use criterion_path.'
        )
    # With sharp tops each lambda1 has values of lambda2 of its own, so cells go by rank.
    grid = path.assign(rank=path.groupby("lambda1").lambda2.rank() - 1).pivot(
        index="rank", columns="lambda1"
    )
    values = grid[score].astype(float)
    seconds = grid.lambda2
    ax = style.axes(ax, width, (6.6, 5))
    label = _CRITERIA[score]
    if score != "stars":
        values, label = values - values.min().min(), f"{label}, above its least"
    image = ax.imshow(values, origin="lower", aspect="auto", cmap="viridis_r", norm=PowerNorm(0.4))
    ax.figure.colorbar(image, ax=ax, label=label)
    column = list(values.columns).index(selection.lambda1)
    row = list(seconds.iloc[:, column]).index(selection.lambda2)
    ax.plot(column, row, "*", color="white", mec=INK, markersize=15, clip_on=False)
    for axis, ticks in ((ax.xaxis, values.columns), (ax.yaxis, seconds.iloc[:, column].dropna())):
        every = 1 + len(ticks) // 8
        axis.set_ticks(range(0, len(ticks), every), [f"{x:.3g}" for x in list(ticks)[::every]])
    shared = bool((seconds.nunique(axis=1) == 1).all())
    ax.set(
        xlabel=_SYMBOLS["lambda1"],
        ylabel=_SYMBOLS["lambda2"] + ("" if shared else ", in the chosen column"),
    )
    ax.set_title(f"Chosen: {selection.lambda1:.4g} and {selection.lambda2:.4g}", fontsize=10)
    return ax


def coefficient_paths(
    fits: Sequence[Fit], ax: Axes | None = None, *, most: int = 6, width: Width = None
) -> Axes:
    """Draw how twin edges approach each other, and fuse, along a path.

    A tick marks each fit that is at a break point, as those of the whole path are.

    Parameters
    ----------
    fits : sequence of Fit
        As from `solve_path`. They are drawn against lambda2 if it varies, or else lambda1.
    ax : matplotlib.axes.Axes, optional
    most : int
        How many twin pairs to show: those that are furthest apart somewhere on the path.
    width : {"single", "onehalf", "double"} or float, optional
        The width of a new figure: 85, 130 or 180 mm, or that many millimetres.

    Returns
    -------
    matplotlib.axes.Axes
    """
    fits = _fits(fits)
    along = "lambda2" if len({fit.spec.lambda2 for fit in fits}) > 1 else "lambda1"
    fits.sort(key=lambda fit: getattr(fit.spec, along))
    x = np.array([getattr(fit.spec, along) for fit in fits])
    names = list(map(printable, fits[0].names))
    (sides := sides_of(fits[0].graph)).require_paired("coefficient_paths", "Draw fit.edges().")
    p, q = sides.p, sides.width
    apart = np.max([np.abs(fit.sparse - twin(fit.sparse)) for fit in fits], axis=0)
    i, j = np.nonzero(np.triu(by_symmetry(p, 0, 1, 1))[:q])
    i, j = i[i < j % q], j[i < j % q]
    order = np.argsort(-apart[i, j], kind="stable")[: checks.count("most", most, 1)]
    ax = style.axes(ax, width, (7.6, 4.4))
    ax.axhline(0, color=style.FAINT)
    for (a, b), (colour, marker) in zip(zip(i[order], j[order], strict=True), cycle(style.LOOKS)):
        own, other = (np.array([fit.sparse[a - k, b - k] for fit in fits]) for k in (0, q))
        ends: dict[str, Any] = {"color": colour, "marker": marker, "markevery": [0]}
        ax.plot(x, own, label=f"{names[a]} \u2013 {names[b]}", **ends)
        ax.plot(x, other, "--", mfc="white", **ends)
        if len(met := np.flatnonzero(own == other)):
            ax.plot(x[met[0]], own[met[0]], "|", color=colour, markersize=13, mew=2)
    ax.plot([], [], "--", color=GREY, label="its twin")
    ax.plot([], [], "|", color=GREY, markersize=13, mew=2, label="where they meet")
    if len(breaks := x[list(map(ends_its_graph, fits))]):
        foot: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "label": "break points"}
        ax.plot(breaks, np.full(len(breaks), 0.02), "|", color=INK, mew=0.6, **foot)
    ax.set(xlabel=_SYMBOLS[along], ylabel="Entry of the precision matrix")
    return style.finished(_log_x(ax) if x[0] > 0 else ax, outside=True)


def convergence(
    fits: Sequence[Fit], ax: Axes | None = None, *, against: str = "iteration", width: Width = None
) -> Axes:
    """Draw the residuals of several backends. A conic solver shows only where it ended.

    Parameters
    ----------
    fits : sequence of Fit
    ax : matplotlib.axes.Axes, optional
    against : {"iteration", "seconds"}
        The iterations of a problem's independent parts follow one another.
    width : {"single", "onehalf", "double"} or float, optional
        The width of a new figure: 85, 130 or 180 mm, or that many millimetres.

    Returns
    -------
    matplotlib.axes.Axes
    """
    timed = checks.choice("against", against, ("iteration", "seconds")) == "seconds"
    ax = style.axes(ax, width)
    for fit, (colour, marker) in zip(_fits(fits), cycle(style.LOOKS)):
        x = [
            step.seconds if timed else max(k, step.iteration) for k, step in enumerate(fit.history)
        ]
        y = np.array([step.residual for step in fit.history])
        y = np.maximum(np.where(np.isnan(y), fit.certificate.kkt_residual, y), 1e-16)
        ax.semilogy(
            x,
            y,
            color=colour,
            marker=marker,
            markersize=5,
            markevery=1 + len(x) // 15,
            label=fit.backend,
        )
    ax.set(
        xlabel=against.capitalize(),
        ylabel="Scale-free residual",
        xscale="log" if timed else "linear",
    )
    return style.finished(ax)


def _fits(fits: Sequence[Fit]) -> list[Fit]:
    listed: list[Fit] = [fits] if isinstance(fits, Fit) else list(fits)
    if not listed or not all(isinstance(fit, Fit) for fit in listed):
        raise InputError("fits must be a non-empty list of fits, as from solve or solve_path.")
    return listed


def _log_x(ax: Axes) -> Axes:
    ax.set_xscale("log")
    low, high = ax.get_xlim()
    ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    ax.xaxis.set(major_formatter="{x:g}", minor_formatter=ticker.NullFormatter())
    return ax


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
