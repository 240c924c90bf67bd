"""Time and memory, and the search for a solver's loosest sufficient tolerance."""

import math
import multiprocessing
import re
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.linalg import eigh

TARGET = 1e-6
ROUNDS = 4
LIMIT = 12
"""The seconds after which a run is given up."""


@dataclass(frozen=True)
class Run:
    """The outcome of a call. Where there is a `failure`, the figures are of its last try."""

    seconds: float = math.nan
    peak_bytes: float = math.nan
    error: float = math.nan
    tol: float | None = None
    failure: str = ""


def fastest(call: Callable[[], object], budget: float = 0.5) -> tuple[float, object]:
    """Repeat a call for about `budget` seconds. Return its best time, and its result."""
    times = []
    while sum(times) < budget and len(times) < 20:
        began, result = time.perf_counter(), None
        result = call()
        times.append(time.perf_counter() - began)
    return min(times), result


def unit(p: int) -> float:
    """Return E(p), the seconds of one symmetric eigendecomposition under the present threads."""
    M = np.random.default_rng(0).standard_normal((p, p))
    M += M.T
    return fastest(lambda: eigh(M, driver="evd"))[0]


def memory(field: str) -> float:
    """Return a figure of this process from Linux, in bytes."""
    status = Path("/proc/self/status")
    return (
        1024 * float(re.search(rf"{field}:\s*(\d+)", status.read_text())[1])
        if status.exists()
        else math.nan
    )


def error_of(precision: np.ndarray, truth: np.ndarray) -> float:
    """Return the largest error, relative to the largest entry."""
    return float(np.abs(precision - truth).max() / np.abs(truth).max())


def in_child(
    call: Callable[[], np.ndarray],
    truth: np.ndarray | None = None,
    limit: float = LIMIT,
    budget: float = 0.5,
) -> Run:
    """Measure a call in a forked process, which can be given up and has its own peak memory."""

    def child() -> None:
        try:
            before = memory("VmRSS")
            seconds, precision = fastest(call, budget)
            peak = memory("VmHWM") - before
            sender.send(
                Run(seconds, peak, math.nan if truth is None else error_of(precision, truth))
            )
        except Exception as error:
            sender.send(
                Run(failure="refuses: memory" if "GB" in str(error) else type(error).__name__)
            )

    receiver, sender = multiprocessing.Pipe(duplex=False)
    process = multiprocessing.get_context("fork").Process(target=child)
    process.start()
    run = receiver.recv() if receiver.poll(limit) else Run(failure=f"over {limit} s")
    process.kill()
    process.join()
    return run


def loosest(attempt: Callable[[float], Run], tolerances: Iterable[float]) -> Run:
    """Tighten the tolerance until the error is within the target."""
    best = Run(error=math.inf)
    for tol in tolerances:
        run = attempt(tol)
        if run.failure.startswith(("over", "refuses")):
            return run
        if run.error <= TARGET:
            return Run(run.seconds, run.peak_bytes, run.error, tol)
        best = run if run.error < best.error else best
    if best.error == math.inf and run.failure:
        return run
    return Run(best.seconds, best.peak_bytes, failure=f"only {best.error:.0e}")
