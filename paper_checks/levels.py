"""The level and the power of every test that pdrcon offers, with no option given."""

from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import pdrcon
from paper_checks import runner
from paper_checks.claims import Claim, bounded
from pdrcon import PairedData, PairedGraph, PDRCONSpec, datasets
from pdrcon.model.symmetry import by_symmetry

BATCH, LEVEL, MOST = 50, 0.05, 0.08
WIDTH, N = 5, 100
ROWS = ("normal", "t3", "lognormal", "real")
# The alternative adds this much of the first variable to the last, on one side, or to a mean.
EFFECT, SHIFT = 0.6, 0.5


@cache
def _cancer() -> np.ndarray:
    """Return the centred genes that have no heap of equal values, by subject, side and gene."""
    samples = datasets.breast_cancer().samples
    X = (samples - samples.mean(axis=0)).reshape(len(samples), 2, -1)
    return X[:, :, (np.diff(np.sort(X, axis=0), axis=0) > 0).mean(axis=0).min(axis=0) > 0.5]


def null_rows(kind: str, sides: int, width: int, n: int, rng: np.random.Generator) -> np.ndarray:
    """Draw subjects with exchangeable sides and the mean 0. Real ones have random genes."""
    if kind == "real":
        # A third side is one more gene's tumour tissue.
        genes = rng.choice(_cancer().shape[2], (sides - 1, width), replace=False)
        X = np.concatenate([_cancer()[:, :, own] for own in genes], axis=1)[:, :sides]
        X = rng.permutation(X)[:n]
        return np.take_along_axis(X, rng.random((len(X), sides, 1)).argsort(axis=1), axis=1)
    chain = 0.4 ** np.abs(np.subtract.outer(range(width), range(width)))
    Z = rng.multivariate_normal(np.zeros(width), chain, (n, sides + 1), method="cholesky")
    X = np.sqrt(0.7) * Z[:, 1:] + np.sqrt(0.3) * Z[:, :1]
    if kind == "t3":
        return X / np.sqrt(rng.chisquare(3, (n, 1, 1)) / 3)
    return np.exp(X) - np.exp(0.5) if kind == "lognormal" else X


def as_data(X: np.ndarray, covariates: str = "none") -> PairedData:
    """Adjust for nothing, for five numbers, or for groups of two subjects."""
    n, sides, width = X.shape
    names = [f"v{k}_{side}" for side in "ABC"[:sides] for k in range(width)]
    rng = np.random.default_rng(0)
    adjusters = {
        "none": {},
        "numbers": {f"z{k}": rng.standard_normal(n) for k in range(5)},
        "pairs": {"family": pd.Categorical(np.arange(n) // 2)},
    }[covariates]
    table = pd.DataFrame(X.reshape(n, -1), columns=names).assign(**adjusters)
    # A null that fails a check by chance is still a null.
    options = {"covariates": list(adjusters), "n_sides": sides, "as_is": True}
    return PairedData.from_samples(table, pairing="halves", **options)


def _unequal(X: np.ndarray) -> np.ndarray:
    """Give the first side other spreads, which changes no correlation and no mean of 0."""
    return np.concatenate((X[:, :1] * np.linspace(1.2, 2, X.shape[2]), X[:, 1:]), axis=1)


def _saturated(data: PairedData) -> PairedGraph:
    return PairedGraph(np.ones((data.p, data.p)))


def _wald(X: np.ndarray, covariates: str = "none") -> float:
    data = as_data(X, covariates)
    return pdrcon.wald_table(_saturated(data), data).difference_p_adjusted.min()


def _wald_after_a_search(X: np.ndarray) -> float:
    found = pdrcon.learn(PDRCONSpec(), data := as_data(_unequal(X)))
    return pdrcon.wald_table(found.graph, data).difference_p_adjusted.min()


def _ratio(X: np.ndarray, covariates: str = "none") -> float:
    data = as_data(X, covariates)
    symmetric = PairedGraph(1 + by_symmetry(data.p, 1, 1, 1))
    return pdrcon.likelihood_ratio_test(symmetric, _saturated(data), data).p_value


def _ratio_of_zeros(X: np.ndarray) -> float:
    """Test that the last variable has no edge, after giving it to other subjects."""
    X[:, -1, -1] = np.roll(X[:, -1, -1], 1)
    codes = np.ones((X[0].size,) * 2)
    codes[-1, :-1] = codes[:-1, -1] = 0
    return pdrcon.likelihood_ratio_test(
        PairedGraph(codes), _saturated(data := as_data(X)), data
    ).p_value


def _differences(X: np.ndarray) -> float:
    return pdrcon.edge_differences(as_data(_unequal(X))).p_adjusted.min()


def _swap(X: np.ndarray, covariates: str = "none") -> float:
    return pdrcon.swap_test(as_data(_unequal(X), covariates), 199).p_value


def _swap_of_groups(X: np.ndarray) -> float:
    X, cut = _unequal(X), 2 * len(X) // 5
    data = PairedData.from_groups(X[:cut, 0], X[cut:, 1], independent=True, as_is=True)
    return pdrcon.swap_test(data, 199).p_value


def _margin(column: str, X: np.ndarray) -> float:
    data = as_data(_unequal(X) if column == "mean" else X + np.array([[1], [0]]))
    # These tests do not depend on the model, so the quickest search will do.
    found = pdrcon.learn(
        PDRCONSpec(loss=pdrcon.losses.Gaussian(), factors=0), data, search="regressions"
    )
    return found.nodes[f"{column}_q_value"].min()


TESTS: dict[str, Callable[[np.ndarray], float]] = {
    "wald": _wald,
    "wald after a search": _wald_after_a_search,
    "ratio": _ratio,
    "ratio of zeros": _ratio_of_zeros,
    "edge differences": _differences,
    "swap": _swap,
    "swap of three sides": _swap,
    "swap of groups": _swap_of_groups,
    "means": partial(_margin, "mean"),
    "spreads": partial(_margin, "sd"),
    **{
        f"{name} with {covariates}": partial(test, covariates=covariates)
        for name, test in (("wald", _wald), ("ratio", _ratio), ("swap", _swap))
        for covariates in ("numbers", "pairs")
    },
}
MAIN = list(TESTS)[:10]
# The test, the rows, the variables on a side, and n.
SETTINGS = [
    *product(MAIN, ROWS, [WIDTH], [N]),
    *product(list(TESTS)[10:], ["t3"], [WIDTH], [N]),
    *product(["means"], ["lognormal"], [20], [15, 114]),
    *product(["wald", "ratio of zeros"], ["normal"], [10], [40]),
]
QUICK = [("wald", "t3", WIDTH, N), ("swap of groups", "lognormal", WIDTH, N)]
POWER = list(
    product([x for x in MAIN if x not in ("ratio of zeros", "spreads")], ROWS, [WIDTH], [N])
)


def rejected(test: str, rows: str, width: int, n: int, is_null: bool, batch: int) -> list[dict]:
    """Test a batch of tables."""
    results = []
    for k in range(BATCH):
        rng = np.random.default_rng((width, n, batch, k))
        X = null_rows(rows, 2 + ("three" in test), width, n, rng)
        if not is_null and test == "means":
            X[:, 0, 0] += SHIFT * X[:, :, 0].std()
        elif not is_null:
            X[:, 0, -1] += EFFECT * X[:, 0, 0] * X[:, :, -1].std() / X[:, :, 0].std()
        setting = {"test": test, "rows": rows, "p": 2 * width, "n": n}
        results.append(setting | {"rejected": bool(TESTS[test](X) <= LEVEL)})
    return results


def _draw(covariance: np.ndarray, n: int, seed: tuple[int, ...]) -> PairedData:
    """Draw Gaussian data whose sides have different means."""
    noise = np.random.default_rng(seed).standard_normal((n, len(covariance)))
    return PairedData.from_samples(
        noise @ np.linalg.cholesky(covariance).T + np.arange(len(covariance)), as_is=True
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


def claims(output: Path, quick: bool, n_jobs: int) -> Iterator[Claim]:
    """Hold each test to its level on 500 nulls, and print its power on 100 alternatives."""

    def shares(settings: list[tuple], is_null: bool, batches: int) -> pd.Series:
        jobs = [(*own, is_null, batch) for own in settings for batch in range(batches)]
        results = runner.run(rejected, jobs, output, n_jobs)
        return results.groupby(["test", "rows", "p", "n"], sort=False).rejected.mean()

    for setting, share in shares(QUICK if quick else SETTINGS, True, 10).items():
        yield bounded("Nulls rejected: {}, {}, p = {}, n = {}".format(*setting), share, high=MOST)
    held = runner.run(coverage, product(range(1 if quick else 5)), output, n_jobs).mean()
    for what, share in held.items():
        yield bounded(f"95% Wald intervals at n = 2,000 cover the {what}", share, 0.93, 0.97)
    if not quick:
        print(f"\nPower\n{shares(POWER, False, 2).unstack('rows').round(2).to_string()}")
