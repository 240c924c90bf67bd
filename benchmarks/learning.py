"""The speed of `learn`: beside a release, as p grows, and on the first run."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import pdrcon
from benchmarks import cases, measure, solvers, tables

_RELEASES = ("now", "0.2.0")
_RACED = {
    "planted (200, 300)": partial(tables.planted, 200, 300, 1),
    "planted (1000, 500)": partial(tables.planted, 1000, 500, 1),
    "cancer": lambda: cases.cancer().samples,
    "brain (400, 200)": partial(tables.brain, 400, 200),
    "expression (400, 114)": partial(tables.expression, 400, 114),
    "expression (800, 114)": partial(tables.expression, 800, 114),
}
_GROWING = [(tables.planted, p, 500) for p in (200, 500, 1000, 2000, 5000)]
_GROWING += [(tables.expression, p, 114) for p in (200, 400, 800, 1800)]
_FIRST_RUN = "from pdrcon import *; learn(PDRCONSpec(), simulate(60, 300, degree=2.5).data)"


def _python(release: str, *arguments: str | Path, **variables: str) -> str:
    command, environment = [sys.executable, "-P", *arguments], solvers.environment(release)
    environment |= {"OPENBLAS_NUM_THREADS": "1", **variables}
    return subprocess.check_output(command, env=environment, text=True)


def race() -> Iterator[tuple[str, float, float, float]]:
    """Yield each case, our seconds, the release's, and our excess eBIC as a share of its price."""
    script = Path(__file__).with_name("fresh_learn.py")
    for name, table in _RACED.items():
        with tempfile.TemporaryDirectory() as folder:
            np.save(path := Path(folder, "X.npy"), table())
            now, then = (np.array(_python(x, script, path).split(), float) for x in _RELEASES)
        yield name, now[0], then[0], (now[1] - then[1]) / then[2]


def growth() -> Iterator[tuple[str, measure.Run, float]]:
    """Yield each case, its run, and E(p)."""
    learn = partial(pdrcon.learn, pdrcon.PDRCONSpec())
    for small in (tables.brain(120, 100), tables.planted(120, 300)):
        learn(pdrcon.PairedData.from_samples(small))
    for table, p, n in _GROWING:
        run = measure.in_child(
            partial(learn, pdrcon.PairedData.from_samples(table(p, n))), limit=600
        )
        yield f"{table.__name__} ({p}, {n})", run, measure.unit(p)


def first_runs() -> Iterator[float]:
    """Yield the seconds of a process that learns with an empty kernel cache, now and then."""
    for release in _RELEASES:
        with tempfile.TemporaryDirectory() as cache:
            call = partial(_python, release, "-c", _FIRST_RUN, NUMBA_CACHE_DIR=cache)
            yield measure.fastest(call)[0]
