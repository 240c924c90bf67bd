"""Pictures of tables of findings: differences, variables, stable edges and hidden factors."""

from itertools import cycle

import numpy as np
from matplotlib.axes import Axes

from pdrcon.base import checks
from pdrcon.base.arrays import Table
from pdrcon.base.errors import InputError
from pdrcon.base.lazy import held, listed
from pdrcon.base.text import counted, printable
from pdrcon.model.graph import names_in, sides_of
from pdrcon.model.spec import has_gains
from pdrcon.model.symmetry import twin
from pdrcon.output.pictures import style
from pdrcon.output.pictures.style import Width
from pdrcon.search.differences import LEVEL
from pdrcon.search.halves import Stability, stability_sides
from pdrcon.search.result import LearnedGraph, q_values_to_trust
from pdrcon.search.story import in_words

_NEEDED = ("source", "target", "difference", "lower", "upper", "p_value", "p_adjusted")

_SPAN = 0.64

_MOST_SHOWN = 5
_MARGIN = 1.1


def forest(
    table: Table | LearnedGraph,
    ax: Axes | None = None,
    *,
    most: int = 20,
    fdr: float = 0.1,
    width: Width = None,
) -> Axes:
    """Draw the most significant differences between twin edges, with their intervals.

    By default they are differences of partial correlations. Under ``ties="precision"``
    they are of entries of the precision matrix, scaled and with the sign of partial correlations,
    and those differ wherever the sides' spreads do. Each interval holds for its edge alone, and not
    for the selection.

    Parameters
    ----------
    table : DataFrame or LearnedGraph
        The table of `edge_differences`. Of a learned graph it draws the supported differences
        alone, each with both its estimates.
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
    if isinstance(table, LearnedGraph):
        return _supported(
            table, ax, checks.count("most", most, 1), checks.fraction("fdr", fdr), width
        )
    if not set(_NEEDED) <= set(getattr(table, "columns", ())):
        raise InputError("forest draws the table of edge_differences, or the result of learn.")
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


def _supported(found: LearnedGraph, ax: Axes | None, most: int, fdr: float, width: Width) -> Axes:
    if q_values_to_trust(found) is None:
        raise InputError("This result has no test of differences to rely on. Give learn swaps=20.")
    every = in_words(found.differences.query("q_value <= @fdr and kind != 'vertex'"), found.graph)
    top = every[:most].sort_values("difference", ascending=False, kind="stable")
    ax, rows = (
        style.edge_axes(ax, width, list(top.variable), list(top["with"])),
        np.arange(len(top)),
    )
    ax.axvline(0, color=style.GREY, linewidth=0.8)
    ax.hlines(rows, top.lower, top.upper, style.BLUE, linewidth=1.2)
    ax.plot(top.difference, rows, "o", color=style.BLUE, ms=4.5)
    beside = {"transform": ax.get_yaxis_transform(), "va": "center", **style.AS_TEXT}
    for row, own in enumerate(top.itertuples()):
        text = f"{own.side}: {own.estimate:.2f}, {own.other_side}: {own.other_estimate:.2f}"
        ax.text(1.02, row, printable(text), fontsize=style.SMALL_PRINT, **beside)
    quantity = "partial correlation" if has_gains(found.spec) else "entry of the precision matrix"
    ax.set_xlabel(
        f"The first {quantity} less the second, with a 95% interval\n"
        "(too favourable, as these subjects also chose the edges)",
        fontsize=style.SMALL_PRINT + 1,
    )
    count = f"The first {len(top)} of " * (len(top) < len(every)) + counted(
        len(every), "difference"
    )
    ax.set_title(f"{count}, supported at q = {fdr:g}", fontsize=style.SMALL_PRINT + 2)
    return ax


def nodes(
    found: LearnedGraph, ax: Axes | None = None, *, most: int = 25, width: Width = None
) -> Axes:
    """Draw each variable's strength on every side, the most rewired variable first.

    A mark is filled if the swaps support that the variable is rewired. With subsamples, a line is
    the 95% interval of a strength.

    Parameters
    ----------
    found : LearnedGraph
    ax : matplotlib.axes.Axes, optional
    most : int
        How many variables to show.
    width : {"single", "onehalf", "double"} or float, optional
        The width of a new figure: 85, 130 or 180 mm, or that many millimetres.

    Returns
    -------
    matplotlib.axes.Axes
    """
    checks.instance("found", found, LearnedGraph)
    table, names, q = found.nodes, names_in(found.graph), sides_of(found.graph).width
    strengths, count = (
        np.sum(names.sides.split(table.strength.to_numpy()), axis=0),
        names.sides.count,
    )
    order = np.lexsort((-strengths, -np.nan_to_num(table.rewiring[:q])))
    top = order[: checks.count("most", most, 1)]
    is_tested = q_values_to_trust(found) is not None
    is_rewired = (table.q_value.to_numpy()[top] <= LEVEL) & is_tested
    ax = style.listed_axes(ax, width, names.of(top))
    for side, (colour, marker) in zip(range(count), cycle(style.LOOKS), strict=False):
        own, rows = (
            table.iloc[top + side * q],
            np.arange(len(top)) + _SPAN * ((side + 0.5) / count - 0.5),
        )
        if "strength_lower" in own:
            ax.hlines(rows, own.strength_lower, own.strength_upper, colour, linewidth=0.9)
        fills = np.where(is_rewired, colour, "white").tolist()
        ax.scatter(
            own.strength, rows, 18, fills, marker=marker, edgecolors=colour, zorder=3, clip_on=False
        )
        ax.plot([], [], marker, color=colour, markersize=4, label=names.titles[side])
    ax.set_xlim(left=0)
    ax.set_xlabel("Strength: the sum of the sizes of its partial correlations")
    tested = f"filled if rewired at q = {LEVEL:g}" if is_tested else "rewiring not tested"
    legend = ax.legend(
        ax.lines[-count:],
        [""] * count,
        title=f"{len(top)} of {q:,} variables; {tested}",
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=count,
        frameon=False,
        fontsize=style.SMALL_PRINT,
        title_fontsize=style.SMALL_PRINT,
    )
    for text, title in zip(legend.get_texts(), names.titles, strict=True):
        text.set(text=title, **style.AS_TEXT)
    return ax


def stability(
    result: Stability | LearnedGraph, ax: Axes | None = None, *, most: int = 40, width: Width = None
) -> Axes:
    """Draw the most stable twin pairs of edges, each as a bar split by what the subsamples found.

    Parameters
    ----------
    result : Stability or LearnedGraph
    ax : matplotlib.axes.Axes, optional
    most : int
        How many pairs to show.
    width : {"single", "onehalf", "double"} or float, optional
        The width of a new figure: 85, 130 or 180 mm, or that many millimetres.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if isinstance(result, LearnedGraph):
        if result.stability is None:
            raise InputError("This graph was learned without subsamples. Give learn subsamples=.")
        result = result.stability
    checks.instance("result", result, Stability)
    stability_sides(result).require_paired("plot.stability", "Look at the table of frequencies.")
    edge, tie, asymmetry = (held(result, name) for name in ("edge", "tie", "asymmetry"))
    sides, ends = stability_sides(result), np.array(listed(edge).ends)
    rows, columns = sides.members(*ends[:, ends[0] != ends[1]])
    i, j = np.unique([rows[:, 0], columns[:, 0]], axis=1)
    mate = twin(np.arange(sides.p))
    tied, own, other = tie[i, j], asymmetry[i, j], asymmetry[mate[i], mate[j]]
    untied, joins_twins = edge[i, j] - tied - own, j == mate[i]
    joining, untied = untied * joins_twins, untied * ~joins_twins
    top = np.argsort(-(tied + untied + own + other + joining), kind="stable")[
        : checks.count("most", most, 1)
    ]
    # Sorted from one side's edges, through the shared ones, to the other side's.
    top = top[np.lexsort((-tied[top], joining[top], np.round(other - own, 6)[top]))]
    ax = style.edge_axes(ax, width, *([result.names[k] for k in end[top]] for end in (i, j)))
    start = np.zeros(len(top))
    for share, label, colour, hatch in (
        (own, "only the edge named", style.INK, ""),
        (tied, "both, tied", style.SKY, ""),
        (untied, "both, not tied", style.RED, "////"),
        (other, "only its twin", "white", "...."),
        (joining, "joins twins", style.GREEN, "xxx"),
    ):
        if not share[top].any():
            continue
        ax.barh(
            np.arange(len(top)),
            share[top],
            0.75,
            start,
            color=colour,
            hatch=hatch,
            edgecolor=style.INK,
            linewidth=0.4,
            label=label,
        )
        start = start + share[top]
    ax.set(xlim=(0, 1), xlabel=f"Share of {result.subsamples} subsamples")
    ax.legend(
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=2 if style.is_narrow(ax) else 5,
        frameon=False,
        fontsize=style.SMALL_PRINT,
        columnspacing=1,
    )
    return ax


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
    if found.method == "regressions":  # Its MLE could take hours, so the data's spreads stand in.
        spreads = np.fmax(found.nodes.sd.to_numpy(), np.linalg.norm(F, axis=1))
    else:
        spreads = np.sqrt(found.mle.covariance.diagonal() + (F**2).sum(axis=1))
    correlations = F / spreads[:, None]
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
