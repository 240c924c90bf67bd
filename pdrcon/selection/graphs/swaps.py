"""The q-values of a graph's differences, from searches on data whose sides were exchanged.

In a swapped copy no difference is real. So the differences that a search finds there show how many
of the real search's are chance.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr, bdtrc

from pdrcon.base.arrays import Array, read_only
from pdrcon.base.errors import NoSolutionError
from pdrcon.base.parallel import run_jobs
from pdrcon.fitting.fit import Fit
from pdrcon.selection import resampling
from pdrcon.selection.graphs.copies import Swappable, swappable
from pdrcon.selection.graphs.differences import (
    COVERAGE,
    LEAST_SWAPS,
    LEVEL,
    Calibration,
    Evidence,
    evidence_of,
)
from pdrcon.selection.graphs.ending import Ending, Searcher

# A copy that fails counts against every difference: of a vertex, of an edge and of a pair.
_OF_A_FAILURE = Evidence(np.array([[0, 0], [0, 1]]), np.full(2, np.inf), np.full(1, np.inf))
# More copies are drawn, so many at a time, while the verdict has this chance of being luck.
_MORE_COPIES, _MOST_COPIES, _LUCK = 10, 100, 0.1
# No copy would come this many standard deviations out.
_BEYOND_DOUBT = 8
# A false discovery rate is in doubt within this factor of the level.
_NEAR_THE_LEVEL = 1.5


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
