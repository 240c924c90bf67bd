"""Seeded studies of `learn` with more than two sides, and with independent groups."""

from collections.abc import Callable, Iterable, Iterator
from itertools import combinations, product
from pathlib import Path

import numpy as np
import pandas as pd

import pdrcon
from paper_checks import models, runner
from paper_checks.claims import Claim, bounded
from paper_checks.differences import LEVEL, SWAPS, real_table
from pdrcon import PairedData, PDRCONSpec
from pdrcon.model.spec import filled

WIDTH, MANY, FEW = 20, 300, 80
PAPERS = filled(PDRCONSpec())


def _insides(matrix: np.ndarray, sides: int) -> np.ndarray:
    """Return the entries above the diagonal of each side, a row for a side."""
    i, j = np.triu_indices(WIDTH, 1)
    return np.array([matrix[i + k * WIDTH, j + k * WIDTH] for k in range(sides)])


def _ties(labels: np.ndarray) -> np.ndarray:
    return np.array([(a == b) & (a != 0) for a, b in combinations(labels, 2)])


def _f1(found: np.ndarray, true: np.ndarray) -> float:
    return float(2 * (found & true).sum() / (found.sum() + true.sum()))


def _two_at_a_time(tables: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Learn each two sides apart. A side has an edge if most of its searches found it."""
    votes, ties = [[] for _ in tables], []
    for a, b in combinations(range(len(tables)), 2):
        found = pdrcon.learn(PAPERS, PairedData.from_groups(tables[a], tables[b]))
        labels = _insides(found.graph.classes, 2)
        votes[a].append(labels[0] != 0)
        votes[b].append(labels[1] != 0)
        ties.append(_ties(labels)[0])
    return np.mean(votes, axis=1) >= 0.5, np.array(ties)


def recovered(sides: int, independent: bool, n: int, seed: int) -> list[dict]:
    """Score the edges and ties inside the sides, and the supported differences of any kind."""
    X, T = models.many_sides(sides, WIDTH, n, seed, independent)
    tables = np.hsplit(X, sides)
    data = PairedData.from_groups(*tables, independent=independent)
    found = pdrcon.learn(PAPERS, data, swaps=SWAPS, seed=seed)
    labels, true = _insides(found.graph.classes, sides), _insides(T, sides)
    edges, ties = _two_at_a_time(tables)

    table = found.differences.query("q_value <= @LEVEL")
    i, j = (table[end].map(data.names.index).to_numpy(int) for end in ("source", "target"))
    moved = np.arange(sides)[:, None] * WIDTH
    differs = np.ptp(T[(i + moved) % data.p, (j + moved) % data.p], axis=0) > 0
    return [
        {
            "sides": sides,
            "independent": independent,
            "n": n,
            "edges": _f1(labels != 0, true != 0),
            "ties": _f1(_ties(labels), _ties(true)),
            "edges, two at a time": _f1(edges, true != 0),
            "ties, two at a time": _f1(ties, _ties(true)),
            "false discovery rate": float((~differs).sum() / max(len(differs), 1)),
            "power": float(differs.sum() / (np.ptp(true, axis=0) > 0).sum()),
        }
    ]


def _finds_any(data: PairedData, seed: int) -> bool:
    found = pdrcon.learn(PDRCONSpec(), data, swaps=SWAPS, seed=seed)
    return bool((found.differences.q_value <= LEVEL).any())


def halves(seed: int) -> list[dict]:
    """Test the left cortex of a random half of the ABIDE subjects against that of the others."""
    X = np.random.default_rng((seed, 13)).permutation(real_table("thickness"))
    groups = np.array_split(X[:, 0], 2)
    return [
        {"any": _finds_any(PairedData.from_groups(*groups, independent=True, as_is=True), seed)}
    ]


def claims(output: Path, quick: bool, n_jobs: int) -> Iterator[Claim]:
    """Run the studies, and print their table."""

    def run(job: Callable, settings: Iterable[tuple], seeds: int) -> pd.DataFrame:
        seeded = [(*own, seed) for own in settings for seed in range(seeds)]
        return runner.run(job, seeded, output, n_jobs)

    settings = product(*(([3], [False]) if quick else ((3, 4), (False, True))), (MANY, FEW))
    means = (
        run(recovered, settings, 3 if quick else 20).groupby(["sides", "independent", "n"]).mean()
    )
    for (sides, independent, n), row in means.iterrows():
        where = f"{sides} {'groups' if independent else 'sides'}, n = {n}"
        # With many subjects two sides at a time find nearly all too, which leaves nothing to gain.
        for what, least in (("edges", 0.95), ("ties", 0.9)):
            if n == MANY:
                yield bounded(f"F1 of {what}: {where}", row[what], low=least)
            else:
                gain = row[what] - row[f"{what}, two at a time"]
                yield bounded(f"Gain in F1 of {what}: {where}", gain, low=0)
        yield bounded(f"False discovery rate: {where}", row["false discovery rate"], high=0.13)
    print(f"\n{means.round(3).to_string()}")
    if quick:
        return
    share = run(halves, [()], 50)["any"].mean()
    yield bounded("Random halves of ABIDE with any difference", share, high=0.12)
