"""Seeded studies of `learn`, of `select` and of the tests of differences."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import pdrcon
from paper_checks import models, runner
from paper_checks.claims import Claim, bounded
from pdrcon import PairedData, PairedGraph, PDRCONSpec, datasets
from pdrcon.fitting.mle import graph_mle
from pdrcon.model.linalg import partial_correlation
from pdrcon.model.spec import filled
from pdrcon.model.symmetry import twin

FAMILIES = {
    "planted": models.planted,
    "hubs": models.hubs,
    "lattice": models.lattice,
    "sparse, equal units": partial(models.planted, unit_spread=0),
    "sparse, unequal units": partial(models.planted, unit_spread=1),
    "dense, equal units": lambda p, n, seed: pdrcon.simulate(p, n, seed=seed),
    "dense, unequal units": lambda p, n, seed: pdrcon.simulate(p, n, seed=seed, unit_spread=1),
}
PLAIN, SCALED = PDRCONSpec(), PDRCONSpec(scale="pairs")
PAPERS = filled(PLAIN)


def recovery(
    families: Iterable[str], sizes: Iterable[int], replicates: int, n_jobs: int
) -> pd.DataFrame:
    """Return the mean F1 of `learn`, for models of each family and size with 300 subjects."""
    scenarios = {
        f"{family}, p = {p}": partial(FAMILIES[family], p, 300)
        for family, p in itertools.product(families, sizes)
    }
    table = pdrcon.study(
        {"learn": partial(pdrcon.learn, PAPERS)}, scenarios, replicates, n_jobs=n_jobs
    )
    return runner.means(table, "f1", "tie_f1").droplevel("method")


def comparison(family: str, p: int, replicates: int, n_jobs: int) -> pd.DataFrame:
    """Score each way of choosing a graph. Dense models get gamma = 0."""
    gamma = 0 if "dense" in family else 0.5
    select = partial(pdrcon.select, gamma=gamma, grid_size=20 if p > 20 else 4)
    validated = partial(select, SCALED, criterion="cv")
    refitted = {
        "select": partial(select, PAPERS),
        "select, scaled": partial(select, SCALED),
        "full grid, scaled": partial(select, SCALED, search="grid"),
        "StARS, scaled": partial(select, SCALED, criterion="stars"),
        "adaptive, scaled": partial(select, SCALED.replace(reweight="adaptive")),
        "MCP, scaled": partial(select, SCALED.replace(reweight="mcp")),
    }
    methods = refitted | {
        "cv, scaled": lambda data: validated(data).fit,
        "learn": partial(pdrcon.learn, PAPERS, gamma=gamma),
    }
    table = pdrcon.study(
        methods, {family: partial(FAMILIES[family], p, 300)}, replicates, n_jobs=n_jobs
    )
    return runner.means(table, "f1", "tie_f1", "entropy")


def noise(p: int, n: int, count: int) -> list[dict]:
    """Count the edges that are found in pure noise."""
    rng = np.random.default_rng((p, n))
    sets = (PairedData.from_samples(rng.standard_normal((n, p)), as_is=True) for _ in range(count))
    return [{"p": p, "n": n, "edges": pdrcon.learn(PLAIN, data).graph.n_edges} for data in sets]


def all_graphs() -> Iterator[PairedGraph]:
    """Yield the 400 coloured graphs on two pairs."""
    twins = ((0, 0), (1, 0), (0, 1), (1, 1), (2, 2))
    for a, b, inside, across, first, second in itertools.product(
        (1, 2), (1, 2), twins, twins, (0, 1), (0, 1)
    ):
        upper = np.diag([a, b, a, b])
        upper[[0, 2, 0, 1, 0, 1], [1, 3, 3, 2, 2, 3]] = *inside, *across, first, second
        yield PairedGraph(np.maximum(upper, upper.T))


def exhaustive(seed: int) -> list[dict]:
    """Compare `learn` with a list of every graph, at p = 4."""
    n = (20, 50, 100, 500)[seed % 4]
    data = pdrcon.simulate(4, n, density=0.6, symmetry=seed % 3 / 2, seed=seed, unit_spread=1).data
    cost = np.log(n) + 2 * np.log(4)
    least = min(
        graph_mle(graph, PDRCONSpec(), data).deviance + cost * graph.n_parameters
        for graph in all_graphs()
    )
    return [{"found": bool(pdrcon.learn(PAPERS, data).ebic < least + 1e-5)}]


def discoveries(tails: str, p: int, n: int, seed: int) -> list[dict]:
    """Score the differences that are found at the 0.1 level."""
    truth = models.planted(p, n, seed)
    data = truth.data if tails == "normal" else models.heavy_tailed(truth.data, seed)
    table = pdrcon.edge_differences(data)
    i, j = (table[end].map(data.names.index) for end in ("source", "target"))
    R = partial_correlation(truth.precision)
    differs, found = ~np.isclose(R, twin(R))[i, j], table.p_adjusted <= 0.1
    false = (found & ~differs).sum() / max(found.sum(), 1)
    return [{"tails": tails, "p": p, "n": n, "fdr": false, "power": found[differs].mean()}]


def patience(seed: int) -> list[dict]:
    """Say whether ``patience=3`` changes the winner, on one of many kinds of data."""
    family = list(FAMILIES)[seed % len(FAMILIES)]
    p, n = (20, 40, 60)[seed % 3], (40, 100, 300, 1000)[seed % 4]
    select = partial(
        pdrcon.select, (PAPERS, SCALED)[seed % 5 < 2], FAMILIES[family](p, n, seed).data
    )
    return [{"changed": select().graph != select(patience=3).graph}]


def held_out(fold: int) -> list[dict]:
    """Return the mean deviance of a fifth of the breast-cancer patients, under fits to the rest."""
    X = datasets.breast_cancer().samples
    test = np.random.default_rng(0).permutation(len(X)) % 5 == fold
    data, rest = PairedData.from_samples(X[~test], 1), X[test] - X[~test].mean(axis=0)
    chosen = pdrcon.select(PAPERS, data)
    fits = {"learn": pdrcon.learn(PAPERS, data).mle, "select": chosen.fit, "its MLE": chosen.mle}
    S = rest.T @ rest / len(rest)
    return [
        {k: np.vdot(S, x.precision) - np.linalg.slogdet(x.precision)[1] for k, x in fits.items()}
    ]


def claims(output: Path, quick: bool, n_jobs: int) -> Iterator[Claim]:
    """Run the studies, and print the tables that have no target."""
    product = itertools.product

    def run(job: Callable, small: Iterable[tuple], whole: Iterable[tuple]) -> pd.DataFrame:
        return runner.run(job, small if quick else whole, output, n_jobs)

    families = ["planted"] if quick else ["planted", "hubs", "lattice"]
    f1 = recovery(families, [60] if quick else [60, 100, 200], 3 if quick else 10, n_jobs)
    for name, row in f1.filter(like="planted", axis=0).iterrows():
        yield bounded(f"F1 of edges, {name}", row.f1, low=0.94)
        yield bounded(f"F1 of ties, {name}", row.tie_f1, low=0.96)

    sizes = (6, 7, 8, 10, 12, 15, 20, 30, 50, 100, 200)
    edges = (
        run(noise, [(16, 6, 4), (60, 10, 4)], product((16, 60), sizes, [20]))
        .groupby(["p", "n"])
        .mean()
    )
    yield bounded("Mean edges in noise, at the worst p and n", edges.edges.max(), high=3)
    found = run(exhaustive, product(range(4)), product(range(200))).found.mean()
    yield bounded("Share of global minima, p = 4", found, low=0.95)

    tails = ("normal", "t5")
    settings = [
        (x, *size, seed) for x in tails for size in ((100, 1000), (60, 300)) for seed in range(100)
    ]
    settings += [("normal", 200, 150, seed) for seed in range(10)]
    tested = (
        run(discoveries, product(["normal"], [40], [1000], range(6)), settings)
        .groupby(["tails", "p", "n"])
        .mean()
    )
    yield bounded("False discovery rate at 0.1, at worst", tested.fdr.max(), high=0.13)
    yield bounded(
        "Power at n = 1,000, normal", tested.power["normal"].xs(1000, level="n").min(), low=0.9
    )

    if not quick:
        cancer = datasets.breast_cancer(1)
        learned = pdrcon.learn(PAPERS, cancer).ebic
        yield bounded("eBIC on the breast-cancer data", learned, high=7400)
        selected = pdrcon.ebic(pdrcon.select(PAPERS, cancer).graph, cancer)
        yield bounded("The same, against select's", learned, high=selected)
        deviances = runner.run(held_out, product(range(5)), output, n_jobs).mean()
        yield bounded(
            "Its held-out deviance, against select's",
            deviances.learn,
            high=deviances.drop("learn").min(),
        )
    families = [name for name in FAMILIES if "units" in name]
    settings = [(families[1], 10, 1)] if quick else product(families, [60], [5])
    table = pd.concat(comparison(*setting, n_jobs) for setting in settings)
    for shown in (
        f1,
        edges.unstack(),
        tested,
        run(patience, [(0,)], product(range(100))).mean(),
        table,
    ):
        print(f"\n{shown.round(3).to_string()}")
