"""A randomisation test of full symmetry, which needs no fit and so works when p > n."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from pdrcon.errors import InputError
from pdrcon.model import checks
from pdrcon.model.arrays import Array, Table
from pdrcon.model.data import PairedData
from pdrcon.model.text import Described
from pdrcon.stats import resampling
from pdrcon.stats.parallel import run_jobs

_ENTRIES_PER_JOB = 2000


@dataclass(frozen=True, eq=False, repr=False)
class SwapTest(Described):
    """The evidence against the two sides being exchangeable.

    Attributes
    ----------
    statistic : float
        The largest standardised difference between a covariance and its twin.
    p_value : float
        The share of random swaps, the data included, that give one as large.
    entries : DataFrame
        A row for each twin pair of covariances, largest first: ``source``, ``target``,
        ``twin_source``, ``twin_target``, ``difference``, ``z``, and ``p_adjusted``, the share of
        swaps whose largest difference is as large as this one.
    """

    statistic: float
    p_value: float
    entries: Table

    def _facts(self) -> dict[str, Any]:
        top = self.entries.iloc[0]
        return {
            "Statistic": f"{self.statistic:.3f}",
            "p-value": f"{self.p_value:.3g}",
            "Largest at": f"{top.source} with {top.target}",
            "Pairs at 5%": f"{(self.entries.p_adjusted <= 0.05).sum()} of {len(self.entries)}",
        }


def swap_test(
    data: PairedData,
    swaps: int = 1999,
    *,
    seed: int = 0,
    n_jobs: int | None = None,
    progress: bool = False,
) -> SwapTest:
    """Test full symmetry by exchanging left and right within random subjects.

    The null hypothesis is that subjects are independent, and that the two sides are exchangeable
    once their means are removed. The means may differ. The level is exact for Gaussian data, and
    approximate otherwise.

    Parameters
    ----------
    data : PairedData
        The data, with their samples.
    swaps : int
        The number of random swaps. The least p-value is 1 / (swaps + 1).
    seed, n_jobs, progress
        As in `select`.

    Returns
    -------
    SwapTest

    Examples
    --------
    >>> import pdrcon
    >>> swap_test(pdrcon.simulate(10, 500, symmetry=0).data, 99).p_value
    0.01
    """
    import pandas as pd

    X = resampling.samples_of(data, "The swap test")
    if data.ranks:
        raise InputError(
            "The swap test compares covariances, not ranks. Leave out ranks= (--ranks)."
        )
    Z, q = _contrasts(X), data.p // 2
    signs = resampling.generator(seed).choice(
        (-1.0, 1.0), (checks.integer("swaps", swaps, 1), len(Z))
    )

    (a, b), (c, d) = np.triu_indices(q), np.triu_indices(q, 1)
    pairs = np.column_stack((np.concatenate((a, c)), np.concatenate((b, d + q))))
    chunks = np.array_split(pairs, 1 + len(pairs) // _ENTRIES_PER_JOB)
    results = run_jobs(
        partial(_differences, Z, signs), chunks, n_jobs, "entries" if progress else None
    )
    by_chunk, peaks = zip(*results, strict=True)
    z, null = np.concatenate(by_chunk), np.sort(np.max(peaks, axis=0))
    p_adjusted = (1 + len(null) - np.searchsorted(null, np.abs(z) * (1 - 1e-10))) / (1 + len(null))

    i, j = pairs.T
    names = np.array(data.names, dtype=object)
    S = data.covariance
    columns = {
        "source": names[i],
        "target": names[j],
        "twin_source": names[i - q],
        "twin_target": names[j - q],
    }
    table = pd.DataFrame(
        {**columns, "difference": S[i, j] - S[i - q, j - q], "z": z, "p_adjusted": p_adjusted}
    )
    table = table.iloc[np.argsort(-np.abs(z), kind="stable")].reset_index(drop=True)
    return SwapTest(float(np.abs(z).max()), float(p_adjusted.min()), table)


def _contrasts(X: Array) -> Array:
    """Return n - 1 orthonormal contrasts of the rows, each close to one centred row.

    Centred rows are dependent, which would make the test liberal. For Gaussian data these are not.
    """
    centred = X - X.mean(axis=0)
    return np.asarray(centred[:-1] - centred[-1] / (np.sqrt(len(X)) + 1))


def _differences(Z: Array, signs: Array, pairs: Array) -> tuple[Array, Array]:
    """Return these entries' standardised differences, and the largest of them under each swap."""
    (i, j), q = pairs.T, Z.shape[1] // 2
    # A swap changes the sign of a subject's term, and leaves the sum of squares alone.
    terms = Z[:, i] * Z[:, j] - Z[:, i - q] * Z[:, j - q]
    size = np.sqrt((terms**2).sum(axis=0))
    terms /= np.where(size > 0, size, 1.0)
    return terms.sum(axis=0), np.abs(signs @ terms).max(axis=1)
