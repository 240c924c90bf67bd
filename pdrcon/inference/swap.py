"""A randomisation test of whether the sides differ at all, which works when p > n."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from pdrcon.base import checks
from pdrcon.base.arrays import Array, Table
from pdrcon.base.errors import InputError, collecting_remarks
from pdrcon.base.parallel import run_jobs
from pdrcon.base.resources import check_memory
from pdrcon.base.text import Described
from pdrcon.data import resampling
from pdrcon.data.paired import PairedData, data_sides, refuse_missing, subject_groups, with_rows
from pdrcon.fitting import tails
from pdrcon.inference.differences import twin_places
from pdrcon.inference.information import check_data, likelihood_in
from pdrcon.model.spec import PDRCONSpec, has_gains, loss_of
from pdrcon.search.defaults import for_real_data
from pdrcon.search.searches import Wanted, searched
from pdrcon.search.swaps import Swappable, obstacle, swappable

_SWAPS_PER_JOB, _CELLS_AT_ONCE, _ARRAYS = 100, 2_000_000, 12
_ROUNDING = 1e-10
_REWEIGHINGS = 5


@dataclass(frozen=True, eq=False, repr=False)
class SwapTest(Described):
    """The evidence against the two sides being exchangeable.

    Attributes
    ----------
    statistic : float
        The largest standardised difference between a correlation and its twins.
    p_value : float
        The share of random swaps, the data included, that give a statistic at least as large.
    entries : DataFrame
        A row for each twin pair of correlations, largest first: ``source``, ``target``,
        ``twin_source``, ``twin_target``, ``difference``, ``z``, and ``p_adjusted``, the share of
        swaps whose largest difference is as large as this one. With more sides a row names the two
        twins that are furthest apart. Under ``ties="precision"`` the entries are covariances.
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
    spec: PDRCONSpec | None = None,
) -> SwapTest:
    """Test whether the sides differ at all, by exchanging them within random subjects.

    The null hypothesis is that subjects are independent, and that the sides are exchangeable once
    their means, their spreads and any hidden factors are removed. The subjects of independent
    groups are dealt out anew. Nothing depends on the order of the subjects.

    Parameters
    ----------
    data : PairedData
        The data, with their samples.
    swaps : int
        The number of random swaps. The least p-value is 1 / (swaps + 1).
    seed, n_jobs, progress
        As in `select`.
    spec : PDRCONSpec, optional
        Gives the ties, the loss and the factors, and what is not stated is as in `learn`. Under
        ``ties="precision"`` the spreads are compared too, and under `StudentT` an outlying subject
        has less weight. With ``factors=0`` no model is fitted.

    Returns
    -------
    SwapTest

    Examples
    --------
    >>> pdrcon.swap_test(pdrcon.simulate(10, 500, symmetry=0).data, 99).p_value
    0.01
    """
    import pandas as pd

    resampling.samples_of(data, "The swap test")
    check_data(data, "The swap test")
    refuse_missing(data, "The swap test", "learn with swaps, or ")
    given = likelihood_in(spec, "The swap test")
    if reason := obstacle(given, data):
        raise InputError(f"The swap test cannot be used here: {reason}")
    swaps, generator = checks.count("swaps", swaps, 1), resampling.generator(seed)
    remedy = "Use learn with swaps, or keep fewer pairs with top= (--top)."
    check_memory(f"A swap test of {data.p:,} variables", 8.0 * _ARRAYS * data.p**2, remedy)
    moments = _moments_of(data, given, generator)
    if not len(moments.members[0]):
        raise InputError(
            'One pair has no correlations to compare. State ties="precision" (--ties).'
        )
    orders = np.array_split(moments.subjects.draw(generator, swaps), 1 + swaps // _SWAPS_PER_JOB)
    label = "swaps" if progress else None
    null = np.sort(
        np.concatenate(list(run_jobs(partial(_largest, moments), orders, n_jobs, label)))
    )

    values = moments.of(moments.subjects.own, moments.weights)
    size, every = moments.statistics(values), np.arange(len(values))
    lowest, highest = values.argmin(axis=1), values.argmax(axis=1)
    a, b = np.sort([lowest, np.where(highest == lowest, 1, highest)], axis=0)
    difference = values[every, a] - values[every, b]
    p_adjusted = (1 + swaps - np.searchsorted(null, size * (1 - _ROUNDING))) / (1 + swaps)
    sources, targets = np.array(data.names, dtype=object)[np.array(moments.members)]
    columns = {
        "source": sources[every, a],
        "target": targets[every, a],
        "twin_source": sources[every, b],
        "twin_target": targets[every, b],
        "difference": difference,
        "z": size * np.sign(difference),
        "p_adjusted": p_adjusted,
    }
    table = pd.DataFrame(columns).iloc[np.argsort(-size, kind="stable")].reset_index(drop=True)
    return SwapTest(float(size.max()), float(p_adjusted.min()), table)


@dataclass(frozen=True, eq=False)
class _Moments:
    """Weighted subjects, and the correlations or covariances among which twins are compared."""

    subjects: Swappable
    weights: Array
    has_gains: bool

    @cached_property
    def members(self) -> tuple[Array, Array]:
        """The rows and the columns of the entries, with twins side by side."""
        sides = data_sides(self.subjects.data)
        return sides.members(*twin_places(sides, vertices=not self.has_gains))

    def of(self, X: Array, weights: Array) -> Array:
        """Return those entries, for some subjects."""
        Y = self._scaled(X, weights)
        return np.asarray((Y.T @ Y)[self.members])

    def statistics(self, values: Array) -> Array:
        """Return how far any twin is from the mean of them all, in standard errors."""
        return np.asarray((np.abs(self._centred(values)) / self._errors).max(axis=1))

    def _scaled(self, X: Array, weights: Array) -> Array:
        """Centre the rows, and scale them so that their products sum to the entries."""
        Y = np.zeros(X.shape)
        for who, block in self._groups:
            shares = weights[who] / weights[who].sum()
            Y[who, block] = (X[who, block] - shares @ X[who, block]) * np.sqrt(shares)[:, None]
        if self.has_gains:
            Y /= np.maximum(np.linalg.norm(Y, axis=0), np.finfo(float).tiny)
        return Y

    @cached_property
    def _groups(self) -> list[tuple[Array | slice, slice]]:
        return subject_groups(self.subjects.data)

    @cached_property
    def _shares(self) -> Array:
        """Each twin's weight in their mean."""
        sizes = np.array(data_sides(self.subjects.data).sizes or [1] * self.members[0].shape[1])
        return np.asarray(sizes / sizes.sum())

    def _centred(self, values: Array) -> Array:
        return np.asarray(values - (values @ self._shares)[..., None])

    @cached_property
    def _errors(self) -> Array:
        """The standard errors, from the subjects' own terms. No swap changes them."""
        Y, sides = self._scaled(self.subjects.own, self.weights), data_sides(self.subjects.data)
        means, errors = self.of(self.subjects.own, self.weights) @ self._shares, []
        parts = 1 + len(Y) * self.members[0].size // _CELLS_AT_ONCE
        for i, j, mean in zip(
            *(np.array_split(x, parts) for x in (*self.members, means)), strict=True
        ):
            terms = Y[:, i] * Y[:, j]
            size = np.square(terms).sum(axis=(0, 2))
            if self.has_gains:  # A subject also moves the spreads.
                terms -= mean[:, None] * (Y[:, i] ** 2 + Y[:, j] ** 2) / 2
            if sides.independent:
                pooled = np.square(terms).sum(axis=0) @ self._shares**2
                variances = np.outer(pooled, 1 / self._shares - 1)
            else:
                variances = np.square(self._centred(terms)).mean(axis=2).sum(axis=0)[:, None]
            errors.append(
                np.sqrt(np.where(variances > _ROUNDING * size[:, None], variances, np.inf))
            )
        return np.concatenate(errors)


def _largest(moments: _Moments, orders: Array) -> Array:
    """Return the largest statistic of each swapped copy."""
    is_dealt = data_sides(moments.subjects.data).independent
    copies = (
        moments.of(
            moments.subjects.permuted(x), moments.weights[x] if is_dealt else moments.weights
        )
        for x in orders
    )
    return np.array([moments.statistics(values).max() for values in copies])


def _moments_of(data: PairedData, given: PDRCONSpec, generator: np.random.Generator) -> _Moments:
    """Take out of the subjects all that may differ between the sides."""
    spec, fit = for_real_data(given, data), None
    if spec.factors != 0:
        with collecting_remarks(silent=True):
            fit = searched(given, data, Wanted()).fit
    if fit is not None and fit.spec.factors:
        X = swappable(data, fit, generator).own
    elif data_sides(data).independent:
        X = resampling.samples_of(data, "The swap test")[resampling.standard_order(data)]
    else:
        X = resampling.independent_subjects(data, "The swap test")
    sides, weights = data_sides(data), np.ones(len(X))
    is_seen = ~np.isnan(X)
    for _ in range(_REWEIGHINGS):
        shares = weights[:, None] * is_seen / (weights @ is_seen)
        X = X - np.nansum(shares * X, axis=0)
        spreads = np.sqrt(np.nansum(shares * X**2, axis=0))
        spreads = spreads if has_gains(spec) else sides.shared(spreads)
        if not loss_of(spec).weighs_subjects:
            break
        # No exchange of sides changes this distance.
        distances, p = np.nansum((X / spreads) ** 2, axis=1), int(is_seen[0].sum())
        weights = tails.by_rough_distances(distances, p, loss_of(spec).df)[0]
    X = X / spreads if has_gains(spec) else X
    return _Moments(Swappable(with_rows(data, X), X), weights, has_gains(spec))
