"""Seeded studies of what pdrcon adds to the paper. None of this is the paper's claim."""

from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np

import pdrcon
from paper_checks import runner
from paper_checks.claims import Claim
from pdrcon import PairedData, PairedGraph

NOISE = {
    "normal": lambda rng, shape: rng.standard_normal(shape),
    "lognormal": lambda rng, shape: rng.lognormal(size=shape),
    "t3": lambda rng, shape: rng.standard_t(3, shape),
}


def _draw(covariance: np.ndarray, n: int, seed: tuple[int, ...]) -> PairedData:
    """Draw Gaussian data whose sides have different means."""
    noise = np.random.default_rng(seed).standard_normal((n, len(covariance)))
    return PairedData.from_samples(
        noise @ np.linalg.cholesky(covariance).T + np.arange(len(covariance))
    )


def coverage(batch: int) -> list[dict]:
    """Check the 95% intervals of 100 data sets, for the parameters and for twin differences."""
    truth, rows = pdrcon.simulate(10, 2, density=0.3), []
    T = truth.precision
    position = {name: k for k, name in enumerate(truth.data.names)}
    for k in range(100):
        table = pdrcon.wald_table(truth.graph, _draw(np.linalg.inv(T), 2000, (batch, k)))
        i, j = (table[end].map(position).to_numpy() for end in ("source", "target"))
        errors = (
            (table.difference - T[i, j] + T[i - 5, j - 5]) / table.difference_std_error
        ).dropna()
        inside = (table.lower <= T[i, j]) & (T[i, j] <= table.upper)
        rows.append(
            {"parameters": inside.mean(), "twin differences": (errors.abs() <= 1.96).mean()}
        )
    return rows


def swap(p: int, n: int, planted: float, batch: int) -> list[dict]:
    """Test 100 data sets from a symmetric model with one variance multiplied by `planted`."""
    scale = np.sqrt([planted] + [1] * (p - 1))
    covariance = np.linalg.inv(pdrcon.simulate(p, 2, symmetry=1).precision) * np.outer(scale, scale)
    tests = (
        pdrcon.swap_test(_draw(covariance, n, (p, n, batch, k)), 199, seed=100 * batch + k)
        for k in range(100)
    )
    return [
        {"p": p, "n": n, "planted": planted, "rejected": test.p_value <= 0.05} for test in tests
    ]


def swap_level(kind: str, n: int, batch: int) -> list[dict]:
    """Test 100 null data sets of one distribution, as drawn and sorted by row total."""
    rng, rows = np.random.default_rng((n, batch)), []
    for k in range(100):
        X = NOISE[kind](rng, (n, 10))
        for order, Y in (("as drawn", X), ("sorted", X[np.argsort(X.sum(axis=1))])):
            test = pdrcon.swap_test(PairedData.from_samples(Y), 199, seed=100 * batch + k)
            rows.append({"kind": kind, "n": n, "order": order, "rejected": test.p_value <= 0.05})
    return rows


def _in_band(what: str, share: float, low: float, high: float) -> Claim:
    return Claim(what, f"{low:.0%} to {high:.0%}", f"{share:.1%}", low <= share <= high)


def claims(output: Path, quick: bool, n_jobs: int) -> Iterator[Claim]:
    """Run the studies of the Wald table and of the swap test."""
    data = pdrcon.simulate(8, 200).data
    T = np.linalg.inv(data.covariance)
    table = pdrcon.wald_table(PairedGraph(np.ones((8, 8))), data)
    exact = np.sqrt((np.outer(T.diagonal(), T.diagonal()) + T**2) / 200)[np.triu_indices(8)]
    error = np.abs(table.std_error / exact - 1).max()
    yield Claim("Saturated model: standard errors, off by", "0", f"{error:.0e}", error < 1e-6)
    for what, share in (
        runner.run(coverage, product(range(2 if quick else 10)), output, n_jobs).mean().items()
    ):
        yield _in_band(f"95% intervals at n = 2,000 cover the {what}", share, 0.93, 0.97)

    sizes = [(50, 40)] if quick else [(10, 40), (100, 40), (20, 200), (10, 20)]
    nulls = [(p, n, 1, batch) for p, n in sizes for batch in range(10)]
    planted = [
        (20, n, factor, b)
        for n in (40, 200)
        for factor in (1.5, 2, 3)
        for b in range(1 if quick else 3)
    ]
    rates = (
        runner.run(swap, nulls + planted, output, n_jobs)
        .groupby(["planted", "p", "n"])
        .rejected.mean()
    )
    for (p, n), share in rates[1].items():
        yield _in_band(f"Swap test rejects, of 1,000 nulls at p = {p}, n = {n}", share, 0.03, 0.07)
    if not quick:
        levels = runner.run(swap_level, product(NOISE, (20, 100), range(10)), output, n_jobs)
        for (kind, n, order), share in (
            levels.groupby(["kind", "n", "order"]).rejected.mean().items()
        ):
            yield _in_band(
                f"It rejects, of 1,000 {kind} nulls at n = {n}, {order}", share, 0, 0.075
            )
    for n in (40, 200):
        power = rates.drop(1).xs(n, level="n")
        found = ", ".join(f"{share:.0%}" for share in power)
        yield Claim(
            f"Its power at n = {n}, one variance times 1.5, 2, 3",
            "rising",
            found,
            power.iloc[-1] > power.iloc[0],
        )
