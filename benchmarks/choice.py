"""The problems on which the rule of "auto" is fitted. None of them is a case of the benchmark."""

import itertools
from collections.abc import Iterator
from functools import partial

import numpy as np

import pdrcon
from benchmarks import measure
from pdrcon import PairedData, PDRCONSpec

BACKENDS = ("rows", "newton", "admm")


def _covariance(kind: str, p: int, rng: np.random.Generator) -> np.ndarray:
    if kind == "chain":
        return 0.9 ** np.abs(np.subtract.outer(np.arange(p), np.arange(p)))
    if kind == "one factor":
        return 0.3 * np.eye(p) + 0.7
    if kind == "twins":
        return np.kron([[1, 0.97], [0.97, 1]], _covariance("wishart", p // 2, rng))
    root = rng.standard_normal((p, 2 * p))
    return root @ root.T / (2 * p)


def races() -> Iterator[tuple[str, int, float, float, bool, dict[str, float]]]:
    """Yield each problem's kind, p, n / p, share of the top lambda1, fusion, and times."""
    rng, kinds = np.random.default_rng(1), ("chain", "one factor", "twins", "wishart")
    for kind, p, ratio, share, fused in itertools.product(
        kinds, (30, 140), (0.5, 3), (0.3, 0.05, 0.01, 0.002), (False, True)
    ):
        X = rng.multivariate_normal(np.zeros(p), _covariance(kind, p, rng), int(ratio * p))
        data = PairedData.from_samples(X)
        lambda1 = share * pdrcon.thresholds(data).diagonal
        spec = PDRCONSpec(lambda1, fused * lambda1 / 2)
        calls = {name: partial(pdrcon.solve, spec, data, name) for name in (*BACKENDS, "auto")}
        times = {
            name: measure.in_child(call, limit=3, budget=0.1).seconds
            for name, call in calls.items()
        }
        yield kind, p, ratio, share, fused, times
