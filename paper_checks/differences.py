"""Seeded studies of the differences that `learn` supports, with no option but the swaps."""

import os
from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import pdrcon
from paper_checks import models, runner
from paper_checks.claims import Claim, bounded
from pdrcon import PairedData, PDRCONSpec, datasets
from pdrcon.model.linalg import partial_correlation
from pdrcon.model.symmetry import twin
from pdrcon.search.halves import strengths_of

SWAPS, LEVEL = 20, 0.1
_ROUNDING = 1e-9


def _all_together(data: PairedData, seed: int) -> PairedData:
    data = models.with_factors(models.lognormal(models.standardised(data), seed), seed, 1)
    return models.with_gains(models.heavy_tailed(data, seed, 3), seed)


SPOILINGS: dict[str, Callable[[PairedData, int], PairedData]] = {
    "none": lambda data, _: data,
    "unequal spreads": models.with_gains,
    "t, 3 df": partial(models.heavy_tailed, df=3),
    "hidden factor": partial(models.with_factors, count=1),
    "lognormal": lambda data, seed: models.lognormal(models.standardised(data), seed),
    "all together": _all_together,
}
# The sides, and how many variables of each a null takes at random.
REAL_NULLS = {"cancer": 15, "thickness": 10, "three visits": 6, "three fluids": 6}


@cache
def real_table(name: str) -> np.ndarray:
    """Return public data by subject, side and variable."""
    public = Path(os.environ.get("PDRCON_DATA", ""), "public")
    left, right = (public / f"{side}.aparc_table_thickness.tsv" for side in ("lh", "rh"))
    data = {
        "cancer": datasets.breast_cancer,
        "BRCA": partial(pdrcon.read, public / "BRCA.RData"),
        "KIRC": partial(pdrcon.read, public / "KIRC.RData"),
        "thickness": partial(pdrcon.read, left, right=right, exclude=["*MeanThickness*"]),
        "three visits": partial(pdrcon.read, public / "sai_anxiety_3times.csv", n_sides=3),
        "three fluids": partial(pdrcon.read, public / "qmdiab_3fluids.csv", n_sides=3),
    }[name]()
    return data.samples.reshape(len(data.samples), data.n_sides, -1)


def _data(X: np.ndarray) -> PairedData:
    return PairedData.from_samples(X.reshape(len(X), -1), n_sides=X.shape[1], as_is=True)


def _varying(X: np.ndarray) -> np.ndarray:
    return np.flatnonzero((X.std(axis=0) > 0).all(axis=0))


def _learn(data: PairedData, seed: int, swaps: int = SWAPS) -> pdrcon.LearnedGraph:
    # A table that fails a check by chance is scored like any other.
    data = PairedData.from_samples(data.samples, n_sides=data.n_sides, as_is=True)
    return pdrcon.learn(PDRCONSpec(), data, swaps=swaps, seed=seed)


def _verdict(kind: str, data: PairedData, seed: int) -> list[dict]:
    found = _learn(data, seed)
    q_values = {"edge": found.differences.q_value, "variable": found.nodes.q_value}
    return [{"kind": kind} | {name: bool((own <= LEVEL).any()) for name, own in q_values.items()}]


def null(spoiling: str, seed: int) -> list[dict]:
    """Test a planted model that has one network on both sides."""
    truth = pdrcon.simulate(16, 150, symmetry=1, seed=seed, degree=2.5, unit_spread=0.4)
    return _verdict(spoiling, SPOILINGS[spoiling](truth.data, seed), seed)


def real_null(name: str, width: int, seed: int) -> list[dict]:
    """Test a real table, with each subject's standardised sides in a random order.

    Each side then gets its own spreads back. A width of 0 takes all the variables.
    """
    rng, X = np.random.default_rng((seed, 12)), real_table(name)
    X = X[:, :, rng.choice(_varying(X), width, replace=False) if width else _varying(X)]
    Z = (X - X.mean(axis=0)) / X.std(axis=0)
    Z = np.take_along_axis(Z, rng.random((*X.shape[:2], 1)).argsort(axis=1), axis=1)
    return _verdict(
        f"{name}, {X.shape[2]} variables", _data(rng.permutation(Z) * X.std(axis=0)), seed
    )


def _positions(table: pd.DataFrame, names: tuple[str, ...]) -> tuple[np.ndarray, np.ndarray]:
    i, j = (table[end].map(names.index).to_numpy(int) for end in ("source", "target"))
    return i, j


def scored(found: pdrcon.LearnedGraph, T: np.ndarray) -> dict:
    """Score the edges, and the supported differences of partial correlations."""
    R, names = partial_correlation(T), found.graph.names
    differs = ~np.isclose(R, twin(R), _ROUNDING, _ROUNDING)
    is_true = differs[_positions(found.differences.query("q_value <= @LEVEL"), names)]
    own, true = np.triu(found.graph.matrix, 1) > 0, np.triu(T, 1) != 0
    return {
        "F1": float(2 * (own & true).sum() / (own.sum() + true.sum())),
        "false discovery rate": float((~is_true).sum() / max(len(is_true), 1)),
        "power": float(is_true.sum() / (np.triu(differs, 1).sum() / 2)),
    }


def planted(spoiling: str, p: int, n: int, seed: int) -> list[dict]:
    """Score a planted model, of which a fifth of the edges differ."""
    truth = models.planted(p, n, seed)
    found = _learn(SPOILINGS[spoiling](truth.data, seed), seed)
    return [{"data": spoiling, "p": p, "n": n} | scored(found, truth.precision)]


def covered(spoiling: str, seed: int) -> list[dict]:
    """Count the 95% intervals that hold the truth. `confirm` gets half of the subjects."""
    truth = models.planted(30, 400, seed)
    X, R = SPOILINGS[spoiling](truth.data, seed).samples, partial_correlation(truth.precision)
    first, second = (PairedData.from_samples(own, as_is=True) for own in np.split(X, 2))
    found, rows = pdrcon.learn(PDRCONSpec(), first), []
    tables = {"confirm": found.confirm(second), "edge_differences": pdrcon.edge_differences(second)}
    for name, table in tables.items():
        true = (R - twin(R))[_positions(table, first.names)]
        holds = (table.lower <= true) & (true <= table.upper)
        rows.append({"of": f"{name}, {spoiling}", "held": int(holds.sum()), "all": len(holds)})
    return rows


def strengths(seed: int) -> list[dict]:
    """Do the same for the variables' strengths."""
    truth = models.planted(20, 500, seed)
    nodes = pdrcon.learn(
        PDRCONSpec(), _data(truth.data.samples.reshape(500, 2, -1)), subsamples=20
    ).nodes
    true = strengths_of(truth.precision)
    holds = (nodes.strength_lower <= true) & (true <= nodes.strength_upper)
    return [{"of": "strengths", "held": int(holds.sum()), "all": len(holds)}]


def halves_of(name: str, seed: int) -> list[PairedData]:
    """Split the subjects at random. Of a whole transcriptome, take 100 genes at random."""
    rng, X = np.random.default_rng((seed, 13)), real_table(name)
    parts = np.array_split(rng.permutation(X), 2)
    genes = np.intersect1d(*map(_varying, parts))
    genes = rng.choice(genes, 100, replace=False) if len(genes) > 100 else genes
    return [_data(part[:, :, genes]) for part in parts]


def held_out(name: str, seed: int) -> list[dict]:
    """Try the supported differences of one half of the subjects on the other half."""
    first, second = halves_of(name, seed)
    table = _learn(first, seed).confirm(second)
    counts = {"same sign": table.same_sign.sum(), "confirmed": (table.p_value <= 0.05).sum()}
    return [{"table": name, "supported": len(table)} | {k: int(x) for k, x in counts.items()}]


def claims(output: Path, quick: bool, n_jobs: int) -> Iterator[Claim]:
    """Run the studies, and print their tables."""

    def run(job: Callable, settings: Iterable[tuple], few: int, many: int) -> pd.DataFrame:
        seeded = [(*own, seed) for own in settings for seed in range(few if quick else many)]
        return runner.run(job, seeded, output, n_jobs)

    spoilings = ["all together"] if quick else list(SPOILINGS)[1:]
    nulls = [run(null, product(spoilings), 5, 100)]
    if not quick:
        nulls += [
            run(real_null, REAL_NULLS.items(), 0, 100),
            run(real_null, [("KIRC", 200)], 0, 20),
        ]
    # An exact test at this level rejects one of five nulls in 4 runs of 10, and three in under 1%.
    most = 2 / 5 if quick else LEVEL
    for kind, row in pd.concat(nulls).groupby("kind", sort=False).mean().iterrows():
        for what, share in row.items():
            yield bounded(f"Nulls with a supported {what}: {kind}", share, high=most)

    settings = [(own, 60, 300) for own in list(SPOILINGS)[: 1 if quick else 4]]
    settings += [("none", 400, 300)] + [("none", 200, 150)] * (not quick)
    rates = run(planted, settings, 2, 10).groupby(["data", "p", "n"], sort=False).mean()
    yield bounded(
        "False discovery rate at 0.1, at worst", rates["false discovery rate"].max(), high=0.13
    )
    yield bounded("Power at p = 60, at worst", rates.power.xs(60, level="p").min(), low=0.8)
    yield bounded("F1 at p = 60, at worst", rates.F1.xs(60, level="p").min(), low=0.95)
    print(f"\n{rates.round(3).to_string()}")

    intervals = run(covered, product(["none", "t, 3 df"]), 10, 60), run(strengths, [()], 2, 20)
    for name, row in pd.concat(intervals).groupby("of").sum().iterrows():
        least = 0.9 if quick or name == "strengths" else 0.93
        yield bounded(f"Coverage of 95% intervals: {name}", row.held / row["all"], low=least)
    if not quick:
        sums = run(held_out, product(["cancer", "BRCA"]), 0, 20).groupby("table").sum()
        for name, row in sums.iterrows():
            yield bounded(
                f"Keep their sign in the other half: {name}",
                row["same sign"] / row.supported,
                low=0.85,
            )
        print(f"\n{sums.to_string()}")
