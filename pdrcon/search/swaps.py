"""The q-values of a graph's differences, from searches on data whose sides were exchanged.

In a swapped copy no difference is real. So the differences that a search finds there show how many
of the real search's are chance.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr, bdtrc

from pdrcon.base.arrays import Array, read_only
from pdrcon.base.errors import NoSolutionError
from pdrcon.base.parallel import run_jobs
from pdrcon.base.resources import check_memory
from pdrcon.base.sides import Sides
from pdrcon.data import resampling
from pdrcon.data.paired import (
    PairedData,
    data_sides,
    design_of,
    has_missing,
    side_of_subjects,
    with_rows,
)
from pdrcon.fitting import factors, tails
from pdrcon.fitting.engine import mean_coefficients
from pdrcon.fitting.fit import ESTIMATED, Fit, observed_precision
from pdrcon.fitting.missing import Absences
from pdrcon.model.spec import PDRCONSpec, has_gains
from pdrcon.search.contrast import Ending, Searcher
from pdrcon.search.differences import (
    COVERAGE,
    LEAST_SWAPS,
    LEVEL,
    Calibration,
    Evidence,
    evidence_of,
)

# A copy that fails counts against every difference: of a vertex, of an edge and of a pair.
_OF_A_FAILURE = Evidence(np.array([[0, 0], [0, 1]]), np.full(2, np.inf), np.full(1, np.inf))
# More copies are drawn, so many at a time, while the verdict has this chance of being luck.
_MORE_COPIES, _MOST_COPIES, _LUCK = 10, 100, 0.1
# No copy would come this many standard deviations out.
_BEYOND_DOUBT = 8
# A false discovery rate is in doubt within this factor of the level.
_NEAR_THE_LEVEL = 1.5


@dataclass(frozen=True, eq=False)
class Swappable:
    """Centred subjects whose sides are exchangeable if nothing differs."""

    data: PairedData
    own: Array
    common: Array | float = 0.0
    """What the factors add. They may differ by side, so it is not swapped."""

    def draw(self, generator: np.random.Generator, count: int) -> Array:
        """Draw, for each copy, an order of independent groups' subjects, or of each one's sides."""
        sides, subjects = data_sides(self.data), len(self.own)
        check_memory(f"Drawing {count:,} swaps", 8.0 * count * subjects * sides.count, "Use fewer.")
        if sides.independent:
            return generator.random((count, subjects)).argsort(axis=1)
        orders = generator.random((count, subjects, sides.count)).argsort(axis=2)
        # The sides go by their values, so that the order in which they are listed plays no part.
        listed = _standard_order(self.own, sides)
        return np.asarray(listed[orders][..., np.argsort(listed)])

    def permuted(self, order: Array) -> Array:
        """Return the subjects' own parts in a drawn order."""
        sides, X = data_sides(self.data), self.own
        if not sides.independent:
            return np.take_along_axis(X, sides.permutation(order), axis=1)
        is_own, dealt = side_of_subjects(self.data)[:, None] == sides.side, X.copy()
        dealt[is_own] = X[is_own].reshape(len(X), -1)[order].ravel()
        return dealt

    def copy(self, order: Array) -> PairedData:
        """Return the data in a drawn order."""
        return with_rows(self.data, self.common + self.permuted(order))


class Overall(NamedTuple):
    """How the real differences, taken together, stand among those of the copies."""

    copies: int
    as_large: int
    lead: float
    """How many of the copies' standard deviations they are beyond the copies' mean."""

    @property
    def p_value(self) -> float:
        """That of there being no difference at all."""
        return (1 + self.as_large) / (1 + self.copies)

    @property
    def least_q_value(self) -> float:
        """Return the p-value with each copy counted twice, as one false finding misleads."""
        return (1 + 2 * self.as_large) / (1 + self.copies)


def calibrated(
    ending: Ending,
    search: Searcher,
    fit: Fit,
    swaps: int,
    seed: int,
    n_jobs: int | None,
    progress: bool,
) -> Calibration:
    """Run the swaps, and give each unequal place and each pair its q-value."""
    (real, contrasts), p_value = evidence_of(ending), 1.0 if swaps else None
    q_values, of_pairs = (
        np.full(len(own), 1.0 if swaps else np.nan) for own in (real.statistics, real.rewiring)
    )
    if swaps and len(real.statistics):
        generator = resampling.generator(seed)
        subjects = swappable(ending.data, fit, generator)
        job, label = partial(_on_copy, search, subjects), "swaps" if progress else None
        nulls = _nulls(
            real,
            swaps,
            lambda k: list(run_jobs(job, list(subjects.draw(generator, k)), n_jobs, label)),
        )
        overall = overall_test(real, nulls)
        swaps, p_value, least = overall.copies, overall.p_value, overall.least_q_value
        rates = rates_of(real.of_entries(), [x.of_entries() for x in nulls])
        # No difference is supported whose own interval covers zero.
        alone = contrasts.p_values * LEVEL / (1 - COVERAGE)
        q_values = np.clip(np.maximum(rates, alone), least, 1)
        rates = rates_of(real.of_pairs(), [x.of_pairs() for x in nulls])
        of_pairs[real.rewiring > 0] = np.clip(rates, least, 1)
    return Calibration(
        places=read_only(real.places),
        statistics=read_only(real.statistics),
        q_values=read_only(q_values),
        swaps=swaps,
        rewiring_q_values=read_only(of_pairs),
        contrasts=contrasts,
        p_value=p_value,
    )


def _on_copy(search: Searcher, subjects: Swappable, order: Array) -> Evidence:
    try:
        return evidence_of(search(subjects.copy(order)))[0]
    except NoSolutionError:
        return _OF_A_FAILURE


def _nulls(real: Evidence, swaps: int, draw: Callable[[int], list[Evidence]]) -> list[Evidence]:
    nulls = draw(swaps)
    while LEAST_SWAPS <= len(nulls) < _MOST_COPIES and _is_in_doubt(real, nulls):
        nulls += draw(_MORE_COPIES)
    return nulls


def _is_in_doubt(real: Evidence, nulls: Sequence[Evidence]) -> bool:
    """Say whether other copies might well give another verdict."""
    (copies, as_large, lead), level = (overall := overall_test(real, nulls)), LEVEL / 2
    if as_large and bdtrc(as_large - 1, copies, level) <= _LUCK:
        return False
    passes = overall.least_q_value <= LEVEL
    passes = passes and (lead >= _BEYOND_DOUBT or bdtr(as_large, copies, level) <= _LUCK)
    rate = rates_of(real.of_entries(), [x.of_entries() for x in nulls]).min()
    return not passes or LEVEL / _NEAR_THE_LEVEL < rate < LEVEL * _NEAR_THE_LEVEL


def overall_test(real: Evidence, nulls: Sequence[Evidence]) -> Overall:
    """Rank the real search among the copies, by one large difference or by many small ones.

    Each search has the sums of its 1, 2, 4 and more largest statistics. Its score is the one that
    stands out most among all the searches, so all are treated alike, and the test is exact.
    """
    searches = [x.statistics for x in (real, *nulls) if np.isfinite(x.statistics).all()]
    failures = 1 + len(nulls) - len(searches)
    counts = 2 ** np.arange(len(max(searches, key=len)).bit_length() + 1)
    sums = np.array([[np.sort(x)[::-1][:k].sum() for k in counts] for x in searches])
    scores = _standardised(sums, sums).max(axis=1)
    lead = _standardised(sums[0], sums[1:]).max() if len(sums) > 1 else 0.0
    return Overall(len(nulls), failures + int((scores[1:] >= scores[0]).sum()), float(lead))


def _standardised(values: Array, among: Array) -> Array:
    # A statistic's own error is at least 1, however alike the copies are.
    return np.asarray((values - among.mean(axis=0)) / np.maximum(among.std(axis=0), 1.0))


def rates_of(real: tuple[Array, Array], nulls: Sequence[tuple[Array, Array]]) -> Array:
    """Estimate the false discovery rate at each statistic, given whether each is of a vertex.

    Vertices and edges are counted apart, so that neither pays for the other's mistakes.
    """
    (is_vertex, statistics), copies = real, len(nulls)
    null_is_vertex, null_statistics = map(np.concatenate, zip(*nulls, strict=True))
    least = np.empty(len(statistics))
    for kind in (True, False):
        cuts, null = statistics[is_vertex == kind], null_statistics[null_is_vertex == kind]
        rates = (1 + _count_from(cuts, null)) / (copies * _count_from(cuts, cuts))
        order = np.argsort(cuts)
        rates[order] = np.minimum.accumulate(rates[order])
        least[is_vertex == kind] = rates
    return least


def _count_from(cuts: Array, values: Array) -> Array:
    """Count the values that are at least as large as each cut."""
    return np.asarray(len(values) - np.searchsorted(np.sort(values), cuts))


def obstacle(spec: PDRCONSpec, data: PairedData) -> str | None:
    """Say why these data cannot be swapped, and what to do about it, if that is so."""
    if data.samples is None:
        return "a covariance matrix has no subjects to swap. Start from the samples."
    if data_sides(data).count == 1:
        return "these data have no sides to exchange."
    if not isinstance(spec.links, str):
        return 'the tests compare whole sides, so links must be "all" or "chain".'
    if data.ranks:
        return 'ranks do not put twins on one scale. Use transform="normal" (--transform) instead.'
    if data.covariates and has_missing(data) and not data_sides(data).independent:
        return (
            "residuals from covariates cannot be swapped where values are missing. Use "
            "drop_incomplete=True (--drop-incomplete) in place of missing=."
        )
    return None


def _standard_order(X: Array, sides: Sides) -> Array:
    sizes = np.abs(X / np.nanstd(X, axis=0))
    return np.argsort([np.nansum(np.sqrt(own)) for own in sides.split(sizes)])


def swappable(data: PairedData, fit: Fit, generator: np.random.Generator) -> Swappable:
    """Take the means, the spreads and the factors of a fit out of its data."""
    copy = with_rows(data, _exchangeable_rows(data, fit))
    X = resampling.samples_of(copy, "swaps")
    common = _factors_part(X, fit, generator)
    # Twins with equal partial correlations can be exchanged once their spreads are equal too.
    spreads = _spreads(fit, data) if has_gains(fit.spec) else np.ones(data.p)
    return Swappable(copy, (X - common) / spreads, common / spreads if fit.spec.factors else 0.0)


def _spreads(fit: Fit, data: PairedData) -> Array:
    if fit.status != ESTIMATED:
        return np.sqrt(fit.covariance.diagonal())
    X = resampling.samples_of(data, "swaps")
    centred = X - np.average(X, axis=0, weights=fit.weights)
    variances = np.average(centred**2, axis=0, weights=fit.weights)
    return np.asarray(np.sqrt(variances - (fit.loadings.to_numpy() ** 2).sum(axis=1)))


def _exchangeable_rows(data: PairedData, mle: Fit) -> Array:
    """Return centred, uncorrelated rows, in an order that does not depend on the table's."""
    if data.covariates and not data_sides(data).independent:
        return resampling.independent_subjects(data, "swaps")
    X = resampling.samples_of(data, "swaps")
    centred = X - design_of(data).means(mean_coefficients(mle, data))
    return np.asarray(centred[resampling.standard_order(data)])


def _factors_part(X: Array, fit: Fit, generator: np.random.Generator) -> Array | float:
    """Draw what the factors add to each centred subject."""
    if not (F := fit.loadings.to_numpy()).size:
        return 0.0
    if fit.status == ESTIMATED:  # Among so many variables the scores are as good as known.
        standardised = F / (spreads := X.std(axis=0))[:, None]
        return np.asarray(np.linalg.lstsq(standardised, (X / spreads).T)[0].T @ F.T)
    absences = Absences(np.isnan(X))
    completed = absences.complete(X, observed_precision(fit))
    noise = generator.standard_normal((len(X), F.shape[1]))
    if fit.df is not None:
        noise /= np.sqrt(tails.weights(completed.distances, absences.observed, fit.df))[:, None]
    return np.asarray(factors.drawn_scores(fit.precision, F, completed.rows, noise) @ F.T)
