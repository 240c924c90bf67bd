"""Section 8: the breast-cancer analysis, from the data through selection."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np
from scipy.stats import chi2

import pdrcon
from paper_checks.claims import Claim, same
from pdrcon import PairedData, PairedGraph, PDRCONSpec, datasets, plot

CUT = 1e-4
"""Dropping estimates below this size accounts for two of the differences."""

# Total edges; then all, structural and parametric edges, inside the blocks and across them.
TABLE_1 = {
    "fV": (117, 110, 18, 24, 7, 0, 0),
    "sub1": (110, 110, 18, 24, 0, 0, 0),
    "sub2": (49, 42, 18, 24, 7, 0, 0),
    "sub3": (117, 110, 0, 42, 7, 0, 0),
    "fVIA": (300, 286, 0, 286, 14, 0, 10),
}
DENSITY = {"fV": 0.74, "sub1": 0.70, "sub2": 0.31, "sub3": 0.74, "fVIA": 1.90}
# Parameters and deviance; then the test's statistic, degrees of freedom and critical value.
TABLE_2 = {
    "fV": (194, 12242.22),
    "sub1": (187, 12285.79, 43.56, 7, 14.07),
    "sub2": (126, 14218.92, 1976.69, 68, 88.25),
    "sub3": (185, 12393.96, 151.73, 9, 16.92),
}
# How far each printed deviance lies below the minimum. Only this much is ever explained.
SHORTFALL = {"fV": 0.06, "sub1": 0.04, "sub2": 0.03, "sub3": 0.09}
# Edges, and those at LRP2.
TEXT_COUNTS = {"Tumour": (56, 16), "Healthy": (54, 37), "Across-block": (7, 5), "Tied": (24, 12)}
PARAMETER_RATIO = {"fVIA over fV": 1.3}
# From a separate solver, run to a duality gap of 1e-11.
EXACT_DEVIANCE = {
    "fV": 12242.284,
    "sub1": 12285.835,
    "sub2": 14218.946,
    "sub3": 12394.050,
    "fVIA": 11428.750,
}


def after_cut(fit: pdrcon.Fit) -> PairedGraph:
    """Return a fit's graph without the edges whose estimate is below the cut."""
    kept = (np.abs(fit.precision) >= CUT) | np.eye(fit.graph.p, dtype=bool)
    return PairedGraph(fit.graph.matrix * kept, names=fit.names)


@cache
def analysis() -> tuple[PairedData, pdrcon.Selection, pdrcon.Selection, dict[str, PairedGraph]]:
    """Return the data, the paper's two selections, and its five graphs."""
    data = datasets.breast_cancer(ddof=1)
    fv = pdrcon.select(PDRCONSpec(vertex="equal", scale="none"), data)
    fvia = pdrcon.select(
        PDRCONSpec(vertex="equal", inside="equal", across="equal", scale="none"), data
    )
    graphs = {
        "fV": fv.graph,
        "sub1": fv.graph.drop_across(),
        "sub2": fv.graph.drop_asymmetric(),
        "sub3": fv.graph.tie_structural(),
        "fVIA": fvia.graph,
    }
    return data, fv, fvia, graphs


def printed_claims() -> Iterator[Claim]:
    """Check every figure that the paper prints."""
    _, fv, fvia, graphs = analysis()
    yield from _table_1(graphs, fvia.fit)
    yield from _table_2(graphs)
    yield from _text_counts(fv.graph)
    ratio = fvia.graph.n_parameters / fv.graph.n_parameters
    yield same(
        "Parameters of fVIA over those of fV", PARAMETER_RATIO["fVIA over fV"], round(ratio, 1)
    )


def claims(output: Path) -> Iterator[Claim]:
    """Check Tables 1 and 2 and the text's counts, and draw the figures of appendix D."""
    data, fv, fvia, graphs = analysis()
    for name in ("fV", "fVIA"):
        figure = plot.symmetry_matrix(graphs[name]).figure
        figure.savefig(output / f"appendix_d_{name}.png", dpi=120, bbox_inches="tight")
    yield from printed_claims()

    tops = list(vars(pdrcon.thresholds(data)).values())
    yield same("(exact) The three thresholds", (6.480706, 2.223821, 3.751179), tops, 1e-6)
    yield same("(exact) fV: lambdas", (0.8345337, 0.1875589), (fv.lambda1, fv.lambda2), 1e-7)
    yield same("(exact) fVIA: lambda1", 0.5200177, fvia.lambda1, 1e-7)
    yield same("(exact) fVIA: Table 1", (304, 288, 0, 288, 16, 0, 12), _counts(fvia.graph))
    sharp = pdrcon.sharp_thresholds(fvia.spec, data).diagonal
    yield same("(exact) fVIA: sharp diagonal threshold", 2.98454, sharp, 1e-5)
    for name, graph in graphs.items():
        deviance = pdrcon.mle(graph, data).deviance
        yield same(f"(exact) {name}: deviance", EXACT_DEVIANCE[name], deviance, 1e-3)


def _counts(graph: PairedGraph) -> list[float]:
    counts = graph.summary()
    return [
        counts["n_edges"],
        *(v for k, v in counts.items() if k.startswith(("inside", "across"))),
    ]


def _table_1(graphs: dict[str, PairedGraph], fvia: pdrcon.Fit) -> Iterator[Claim]:
    def column(graph: PairedGraph) -> tuple[float, ...]:
        return (*_counts(graph), round(100 * graph.summary()["density"], 2))

    sizes = np.unique(np.abs(fvia.precision))[1:3]
    for name, graph in graphs.items():
        printed, why = (*TABLE_1[name], DENSITY[name]), {}
        if name == "fVIA":
            why["demonstrated"] = column(after_cut(fvia)) == printed
            why["explanation"] = (
                f"Two twin pairs have tiny estimates, {sizes[0]:.1e} and {sizes[1]:.1e}. Dropping "
                f"entries below {CUT:g}, a usual step after an iterative solver, gives the table."
            )
        yield same(f"Table 1, {name}: counts and density", printed, column(graph), **why)


def _table_2(graphs: dict[str, PairedGraph]) -> Iterator[Claim]:
    for name, (parameters, printed, *test) in TABLE_2.items():
        found = _test_against_fv(name)
        ours, slack = round(found.submodel.deviance, 2), _slack_to_reach(name, printed)
        yield same(f"Table 2, {name}: parameters", parameters, graphs[name].n_parameters)
        why = (
            f"The printed value is {ours - printed:.2f} below the certified minimum. A matrix that "
            f"misses the model's zeros and ties by {slack:.0e} attains it."
        )
        known = round(ours - printed, 2) == SHORTFALL[name] and slack < CUT
        yield same(f"Table 2, {name}: deviance", printed, ours, explanation=why, demonstrated=known)
        if test:
            critical = round(float(chi2.ppf(0.95, found.df)), 2)
            yield same(f"Table 2, {name}: df and critical value", test[1:], (found.df, critical))
            yield same(
                f"Table 2, {name}: test statistic",
                test[0],
                round(found.statistic, 2),
                explanation="It is the difference of the printed deviances, less 0.01 of rounding.",
                demonstrated=round(printed - TABLE_2["fV"][1] - test[0], 2) == 0.01,
            )
            apart = round(printed - TABLE_2["fV"][1], 2)
            yield same(f"Table 2, {name}: the statistic fits its deviances", test[0], apart, 0.015)
            yield Claim(
                f"{name} is rejected at 5%", "yes", f"p = {found.p_value:.1e}", found.p_value < 0.05
            )


@cache
def _test_against_fv(name: str) -> object:
    data, *_, graphs = analysis()
    return pdrcon.likelihood_ratio_test(graphs[name], graphs["fV"], data)


@cache
def _slack_to_reach(name: str, deviance: float) -> float:
    """Step off the model until the deviance falls to a given value. Return the largest change."""
    data, fit = analysis()[0], _test_against_fv(name).submodel
    direction = np.sign(fit.covariance - data.covariance) * (fit.graph.matrix != 1)
    for size in np.geomspace(1e-9, 1e-3, 61):
        moved = fit.precision + size * direction
        if data.n * (np.vdot(data.covariance, moved) - np.linalg.slogdet(moved)[1]) <= deviance:
            return float(size)
    return np.inf


def _text_counts(graph: PairedGraph) -> Iterator[Claim]:
    edges = graph.edges()
    hub = edges.source.str.startswith("LRP2_") | edges.target.str.startswith("LRP2_")
    for what, chosen in (
        ("Tumour", edges.side == "left"),
        ("Healthy", edges.side == "right"),
        ("Across-block", edges.side == "across"),
        ("Tied", edges.symmetry == "parametric"),
    ):
        ours = chosen.sum(), (chosen & hub).sum()
        yield same(f"{what} edges, and those at LRP2", TEXT_COUNTS[what], ours)
