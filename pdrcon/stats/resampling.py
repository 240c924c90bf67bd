"""Subsets of the subjects. A subject is a whole row, so no pair is ever broken."""

from dataclasses import replace

import numpy as np

from pdrcon.errors import InputError
from pdrcon.model import checks, samples
from pdrcon.model.arrays import Array
from pdrcon.model.data import PairedData
from pdrcon.problem import Problem


def samples_of(data: PairedData, purpose: str) -> Array:
    """Return the samples, or explain why they are needed."""
    if not isinstance(data, PairedData) or data.samples is None:
        raise InputError(
            f"{purpose} needs the subjects' own values, and a covariance matrix has none. "
            "Start from PairedData.from_samples or from a file of samples."
        )
    return data.samples


def generator(seed: int) -> np.random.Generator:
    """Return the random numbers of a checked seed."""
    return np.random.default_rng(checks.integer("seed", seed, 0))


def on_rows(problem: Problem, rows: Array) -> Problem:
    """Return the same problem on some of the subjects."""
    data = problem.data
    X = samples_of(data, "Resampling")[rows]
    part = replace(
        data, covariance=samples.covariance(X, data.ddof, data.ranks), n=len(X), samples=X
    )
    return replace(problem, data=part)


def draw(data: PairedData, count: int, size: int, seed: int) -> list[Array]:
    """Draw `count` subsets of `size` subjects, each without replacement."""
    n, rng = len(samples_of(data, "Subsampling")), generator(seed)
    if not max(1, data.ddof) < size < n:
        raise InputError(
            f"A subsample of {size} of the {n} subjects is too small, or is all of them. "
            "Change its fraction, or add subjects."
        )
    return [
        np.sort(rng.choice(n, size, replace=False))
        for _ in range(checks.integer("subsamples", count, 2))
    ]
