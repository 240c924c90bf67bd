"""The fixed problems, which ``python -m references`` writes to problems.npz.

A covariance is kept as whole-numbered samples and a scale for each variable. So it is small on
disk, and no sum is rounded, which makes it the same on every machine.
"""

import functools
import json
from collections.abc import Mapping
from importlib import resources
from typing import Any

import numpy as np

from pdrcon.base.arrays import Array, read_only
from pdrcon.model.graph import PairedGraph
from pdrcon.model.spec import is_paired_spec
from pdrcon.output.format import decode
from pdrcon.testing.bench.problem import BenchProblem

FILE = resources.files("pdrcon.testing.bench") / "problems.npz"


def problems(*, any_symmetry: bool = False) -> list[BenchProblem]:
    """Return the fixed problems of the test bench, each with its reference solution.

    They cover the 27 classes, weights, imposed graphs, p > n, bad conditioning, wide scales,
    lambdas at a threshold, terms, and the latent model. Up to p = 30, the optimum of the paper's
    model is known to 30 digits. Every other reference carries its certified gap.

    Parameters
    ----------
    any_symmetry : bool
        Whether to add those with more sides, unpaired variables, independent groups, other links
        and other colourings. A solver of the paper's problem cannot take them.

    Returns
    -------
    list of BenchProblem

    Examples
    --------
    >>> first = pdrcon.testing.problems()[0]
    >>> first.name, first.p
    ('one-pair', 2)
    """
    return [problem for problem in _stored() if any_symmetry or is_paired_spec(problem.spec)]


def covariance(samples: Array, scales: Array) -> Array:
    """Return the mean product of whole-numbered samples, in the given scales."""
    whole = samples.astype(np.int64)
    return np.asarray(whole.T @ whole / len(whole) * np.outer(scales, scales))


@functools.cache
def _stored() -> tuple[BenchProblem, ...]:
    with FILE.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
        header = json.loads(arrays["header"].tobytes())
        return tuple(_built(entry, arrays, header["version"]) for entry in header["problems"])


def _built(entry: dict[str, Any], arrays: Mapping[str, Array], version: int) -> BenchProblem:
    def symmetric(part: str) -> Array:
        upper = arrays[f"{entry['name']}.{part}"]
        return read_only(np.where(np.tri(len(upper), dtype=bool), upper.T, upper))

    S = covariance(arrays[f"{entry['name']}.samples"], arrays[f"{entry['name']}.scales"])
    has_digits = f"{entry['name']}.remainder" in arrays
    parts = {key: decode(value, arrays, version) for key, value in entry.items()}
    return BenchProblem(
        **parts if "graph" in parts else parts | {"graph": PairedGraph(symmetric("graph"))},
        S=read_only(S),
        precision=symmetric("precision"),
        too_close=symmetric("too_close"),
        _remainder=symmetric("remainder") if has_digits else None,
    )
