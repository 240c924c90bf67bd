"""Problems too large for p x p arrays, and F, the time of the one pass that none can avoid."""

import os
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

import pdrcon
from benchmarks import tables
from pdrcon import PairedData, PDRCONSpec
from pdrcon.model.spec import filled
from pdrcon.solvers.sparse.tiles import TILE

_TILES_TIMED = 200
_Job = tuple[str, np.ndarray, Callable[[PairedData], object]]


def one_pass(n: int, p: int) -> float:
    """Return F: the seconds of half of ``X'X`` in single precision, from a sample of its tiles."""
    left, right = np.random.default_rng(0).standard_normal((2, TILE, n), np.float32)
    began = time.perf_counter()
    for _ in range(_TILES_TIMED):
        left @ right.T
    return (time.perf_counter() - began) / _TILES_TIMED * (p / TILE) ** 2 / 2


def _fit(lambda1: float, data: PairedData) -> None:
    assert pdrcon.solve(PDRCONSpec(lambda1, lambda1 / 10), data).converged


def jobs() -> Iterator[_Job]:
    """Yield each job's name, its samples, and what is done with them."""
    for p, lambda1 in ((10_000, 0.17), (20_000, 0.19), (50_000, 0.21), (100_000, 0.22)):
        yield (
            f"Fit: planted ({p:,}, 500), {lambda1}",
            tables.large_planted(p, 500),
            partial(_fit, lambda1),
        )
    search, X = (
        partial(pdrcon.learn, filled(PDRCONSpec()), search="regressions"),
        tables.expression(40_000, 114),
    )
    yield "Fit: expression (40,000, 114), 0.8", X / X.std(axis=0), partial(_fit, 0.8)
    yield "Regressions: expression (40,000, 114)", X, search
    X = pdrcon.read(Path(os.environ.get("PDRCON_DATA", ""), "public", "BRCA.RData")).samples
    yield "Regressions: BRCA (7,598, 113)", X, search
    for lambda1 in (0.85, 0.7, 0.6):
        yield f"Fit: BRCA, {lambda1}", X / X.std(axis=0), partial(_fit, lambda1)
    yield "Selection: BRCA", X, partial(pdrcon.select, PDRCONSpec())


def run(work: Callable[[PairedData], object], X: np.ndarray) -> None:
    """Build the data, and do the work."""
    work(PairedData.from_samples(X))
