"""The theorems of section 4, the classes of section 5, and appendices A and C."""

from collections.abc import Iterator
from itertools import product

import numpy as np

import pdrcon
from paper_checks.claims import Claim, same
from pdrcon import PairedGraph, PDRCONSpec


def _graph(free: str, tied: str) -> PairedGraph:
    """Build a graph on 1, 2, 3 and their twins a, b, c from lists of entries."""
    matrix = np.eye(6, dtype=int)
    for code, entries in ((1, free), (2, tied)):
        for i, j in ([*map("123abc".index, entry)] for entry in entries.split()):
            matrix[i, j] = matrix[j, i] = code
    return PairedGraph(matrix, names=["1", "2", "3", "1'", "2'", "3'"])


# The text does not list the inside edges of the last two examples, so these have a chain.
EXAMPLES = {
    "C.1": _graph("12 ab", "23 bc 11 aa"),
    "C.2": _graph("2c 3b ab ac bc", "1b 2a"),
    "C.3": _graph("12 ab 23 bc 1a 2b", "11 22 33 aa bb cc 1b 2a 2c 3b"),
    "C.4": _graph("1a 2b", "11 22 33 aa bb cc 1b 2a 2c 3b 12 ab 23 bc"),
}


# For the examples: tied vertices, then structural and parametric edges, inside and across.
PRINTED = {
    "classes": 9,
    "C.1": (2, 2, 2, 0, 0),
    "C.2": (0, 0, 0, 2, 2),
    "C.3": (6, 4, 0, 0, 4),
    "C.4": (6, 0, 4, 0, 4),
}


def _swap(matrix: np.ndarray) -> np.ndarray:
    return np.roll(matrix, len(matrix) // 2, axis=(0, 1))


def _small(what: str, values: list[np.ndarray], bound: float = 1e-6) -> Claim:
    worst = max(np.abs(value).max() for value in values)
    return Claim(what, "0", f"at most {worst:.0e}", worst <= bound)


def claims() -> Iterator[Claim]:
    """Check each statement on simulated data."""
    yield from _theorems()
    yield from _classes()
    yield from _appendix_a()
    yield from _appendix_c()


def _theorems() -> Iterator[Claim]:
    # Screening rests on these theorems, so it is off.
    for backend in ("admm", "scs"):
        asymmetric, edges, across = [], [], []
        for seed in range(5):
            S = pdrcon.simulate(10, 8 + 10 * seed, seed=seed).data.covariance
            top = pdrcon.thresholds(S)
            lambdas = (
                (0.1 * top.diagonal, top.symmetric),
                (top.diagonal, 0.2),
                (top.block_diagonal, 0.2),
            )
            first, second, third = (
                pdrcon.solve(PDRCONSpec(*pair), S, backend, screening=False).precision
                for pair in lambdas
            )
            asymmetric.append((first - _swap(first)) / first.max())
            edges.append(np.triu(second, 1) / second.max())
            across.append(third[:5, 5:] / third.max())
        yield _small(f"Theorem 1: asymmetry at the threshold ({backend})", asymmetric)
        yield _small(f"Diagonal proposition: edges ({backend})", edges)
        yield _small(f"Block proposition: across-block edges ({backend})", across)


def _classes() -> Iterator[Claim]:
    data = pdrcon.simulate(10, 100, symmetry=0).data
    classes = product(("free", "fused", "equal"), repeat=3)
    optima = {
        round(pdrcon.solve(PDRCONSpec(0.1, 0.1, *modes), data).objective, 7) for modes in classes
    }
    why = "Three choices for each of three symmetries multiply to 27, and each has its own optimum."
    slip = (PRINTED["classes"], len(optima)) == (3 + 3 + 3, 3 * 3 * 3)
    yield same(
        "Submodel classes", PRINTED["classes"], len(optima), explanation=why, demonstrated=slip
    )


def _appendix_a() -> Iterator[Claim]:
    S = pdrcon.simulate(6, 50, symmetry=0).data.covariance
    graph = EXAMPLES["C.4"]
    fit = pdrcon.mle(graph, S)
    ordinary = pdrcon.mle(PairedGraph(graph.matrix > 0), (S + _swap(S)) / 2)
    yield _small(
        "A: MLE less the ordinary MLE of (S + JSJ)/2", [fit.precision - ordinary.precision]
    )
    for name in ("covariance", "partial_correlation"):
        yield _small(
            f"A: asymmetry of the {name}", [getattr(fit, name) - _swap(getattr(fit, name))]
        )


def _recovered(precision: np.ndarray) -> PairedGraph:
    """Find a model's graph from its covariance alone, by a fit that is not told the graph."""
    fit = pdrcon.solve(PDRCONSpec(), np.linalg.inv(precision), tol=1e-12)
    T, small = fit.precision, 1e-9 * fit.precision.max()
    present = np.abs(T) > small
    tied = present & (np.abs(T - _swap(T)) <= small) & ~np.roll(np.eye(6, dtype=bool), 3, axis=0)
    return PairedGraph(present.astype(int) + tied)


def _appendix_c() -> Iterator[Claim]:
    keys = [
        "tied_vertices",
        *(f"{b}_{k}" for b in ("inside", "across") for k in ("structural", "parametric")),
    ]
    S = pdrcon.simulate(6, 50, symmetry=0).data.covariance
    for name, graph in EXAMPLES.items():
        T = pdrcon.mle(graph, S).precision
        counts = _recovered(T).summary()
        yield same(
            f"{name}: tied vertices, then symmetric edges by kind",
            PRINTED[name],
            [counts[k] for k in keys],
        )
        yield same(
            f"{name}: the MLE is fully symmetric", name == "C.4", np.array_equal(T, _swap(T))
        )
    (side,) = set(
        _recovered(pdrcon.mle(EXAMPLES["C.2"], S).precision)
        .edges()
        .query("symmetry == 'parametric'")
        .side
    )
    why = "The pair joins the two blocks, and the example later rules out inside-block symmetry."
    yield Claim(
        "C.2: the tied pair's block", "inside", side, side == "inside", why, side == "across"
    )
    try:
        _graph("", "1a")
    except pdrcon.InputError:
        outcome = "refused"
    else:
        outcome = "accepted"
    yield Claim("C.4: a tie on the edge {1, 1'}", "not considered", outcome, outcome == "refused")
