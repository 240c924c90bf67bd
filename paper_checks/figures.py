"""The two figures of the simulation study, with the authors' means beside ours."""

import pandas as pd
from matplotlib.figure import Figure

_TITLES = {"none": "No symmetry", "half": "50% symmetry", "full": "Full symmetry"}
_LINES = {
    "pdglasso": ("#0072B2", "-", "o"),
    "glasso": ("#1A1A1A", ":", "s"),
    "glasso, cut": ("#D55E00", "--", "^"),
}


def _panels(rows: dict[str, str], sizes: pd.Index) -> tuple[Figure, dict]:
    figure = Figure(figsize=(11, 2.5 * len(rows) + 0.8), layout="constrained")
    grid = figure.subplots(len(rows), 3, sharex=True, sharey="row")
    for ax, title in zip(grid[0], _TITLES.values(), strict=True):
        ax.set(title=title, xscale="log")
        ax.set_xticks(sizes, map(str, sizes))
        ax.minorticks_off()
    for ax in grid[-1]:
        ax.set_xlabel("Sample size")
    for ax, label in zip(grid[:, 0], rows.values(), strict=True):
        ax.set_ylabel(label)
    panels = {(m, s): grid[i, j] for i, m in enumerate(rows) for j, s in enumerate(_TITLES)}
    return figure, panels


def _with_legend(figure: Figure) -> Figure:
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=5,
        frameon=False,
    )
    return figure


def recovery(means: pd.DataFrame, authors: pd.DataFrame | None) -> Figure:
    """Draw Figure 1: PPV, TPR and the number of parameters."""
    rows = {"ppv": "PPV", "tpr": "TPR", "n_parameters": "Parameters"}
    figure, panels = _panels(rows, means.index.unique("n"))
    for (measure, scenario), ax in panels.items():
        for method, (colour, dash, _) in _LINES.items():
            ax.plot(means.loc[(scenario, method), measure], dash, color=colour, label=method)
        for method, like in (("pdglasso", "pdglasso"), ("glasso", "glasso, cut")):
            if authors is not None:
                theirs, (colour, _, marker) = authors.loc[(scenario, method)], _LINES[like]
                mean, spread = theirs[f"{measure}_mean"], 3 * theirs[f"{measure}_sd"]
                label = f"authors' {method}, 3 sd"
                ax.errorbar(
                    theirs.index,
                    mean,
                    spread,
                    fmt=marker,
                    color=colour,
                    mfc="white",
                    lw=0.8,
                    label=label,
                )
    return _with_legend(figure)


def differences(means: pd.DataFrame, authors: pd.DataFrame | None) -> Figure:
    """Draw Figure 2: pdglasso less glasso. The losses are relative to glasso's."""
    rows = {"f1": "F1, difference", "mcc": "MCC, difference"}
    rows |= {"frobenius": "Frobenius loss, relative", "entropy": "Entropy loss, relative"}
    figure, panels = _panels(rows, means.index.unique("n"))
    for (measure, scenario), ax in panels.items():
        ax.axhline(0, color="0.8")
        lines = [
            (means[measure], name, f"against {name}", _LINES[name][1], _LINES[name][0])
            for name in ("glasso", "glasso, cut")
        ]
        if authors is not None:
            lines.append((authors[f"{measure}_mean"], "glasso", "authors'", "o", "#0072B2"))
        for values, rival, label, form, colour in lines:
            ours, theirs = (values.loc[scenario, method] for method in ("pdglasso", rival))
            change = ours - theirs if measure in ("f1", "mcc") else ours / theirs - 1
            ax.plot(change, form, color=colour, mfc="white", label=label)
    return _with_legend(figure)
