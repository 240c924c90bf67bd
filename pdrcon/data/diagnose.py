"""Whether the data are as the model assumes: normal, independent, and driven by nothing hidden.

Each check needs an effect that is large enough to matter, and also beyond chance.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from pdrcon.base import checks
from pdrcon.base.arrays import Array, Table
from pdrcon.base.lazy import LARGE
from pdrcon.base.resources import blas_threads_for
from pdrcon.data import symptoms
from pdrcon.data.covariance import block_of
from pdrcon.data.paired import (
    PairedData,
    as_data,
    covariance_of,
    data_sides,
    groups_apart,
    once_per_data,
)
from pdrcon.data.symptoms import dependent_names, mutual_neighbours
from pdrcon.reader.clean.usable import repeated_rows

_STANDARD_ERRORS, _LEAST_SUBJECTS = 3.5, 10
# A mean kurtosis is far from normal in its own distribution, so it needs more standard errors.
_HARMLESS_KURTOSIS, _KURTOSIS_ERRORS = 0.5, 5
_HARMLESS_SKEW, _SKEW_ERRORS = 0.1, 2.5
_MOST_LEVELS = 7
_HARMLESS_MEMORY, _HARMLESS_REPEATS = 0.1, 0.01
_HARMLESS_MUTUAL, _MUTUAL_ERRORS = 0.1, 4.5
_BY_CHANCE, _MANY_ERRORS = 0.005, 5
_HARMLESS_GAIN = 1.1
# A sparse model has large components too. A factor's is this many times the sixth, and it is
# spread over this share of the variables.
_LEAST_VARIABLES, _COMPONENTS, _STANDS_OUT, _LEAST_REACH = 20, 6, 4, 1 / 3


class Finding(NamedTuple):
    """One row of a diagnosis."""

    check: str
    figure: float
    holds: bool
    remedy: str


@dataclass(frozen=True)
class _Evidence:
    """What several checks need. Missing values count as the mean."""

    data: PairedData
    X: Array

    @cached_property
    def standardised(self) -> Array:
        centred = self.X - np.nanmean(self.X, axis=0)
        return np.asarray(np.nan_to_num(centred / np.nanstd(self.X, axis=0)))

    @cached_property
    def ordered(self) -> Array:
        """Each column in order, with its missing values last."""
        return np.sort(self.X, axis=0)

    @cached_property
    def observed(self) -> Array:
        return np.asarray((~np.isnan(self.X)).sum(axis=0))

    def quantiles(self, share: float) -> Array:
        ranks = np.rint(share * (self.observed - 1)).astype(int)
        return np.asarray(self.ordered[ranks, np.arange(len(ranks))])

    @cached_property
    def levels(self) -> Array:
        return np.asarray(1 + (np.diff(self.ordered, axis=0) > 0).sum(axis=0))

    @cached_property
    def some(self) -> Array:
        """The variables whose correlations are looked at, which in a large table are not all."""
        return np.linspace(0, self.data.p - 1, min(self.data.p, LARGE)).round().astype(int)

    @cached_property
    def squared_correlations(self) -> Array:
        S = block_of(covariance_of(self.data), self.some)
        root = np.sqrt(S.diagonal())
        return np.asarray(np.square(S / root / root[:, None]))


def _tails(seen: _Evidence) -> tuple[float, bool]:
    fourth = np.square(np.square(seen.standardised)).sum(axis=0) / seen.observed
    excess, squares = float(fourth.mean()) - 3, seen.squared_correlations
    error = np.sqrt(24 * np.vdot(squares, squares) / squares.size / len(seen.X))
    return excess, excess <= max(_HARMLESS_KURTOSIS, _KURTOSIS_ERRORS * error)


def _skew(seen: _Evidence, scale: Callable[[Array], Array] = np.asarray) -> tuple[float, bool]:
    """Go by the deciles and the median, which heavy tails do not move."""
    low, middle, high = (scale(seen.quantiles(share)) for share in (0.1, 0.5, 0.9))
    skews = np.abs(low + high - 2 * middle) / np.where(high > low, high - low, 1.0)
    skew = float(np.quantile(np.where(seen.levels > _MOST_LEVELS, skews, 0.0), 0.75))
    return skew, skew <= _HARMLESS_SKEW + _SKEW_ERRORS / np.sqrt(np.median(seen.observed))


def _levels(seen: _Evidence) -> tuple[float, bool]:
    count = np.count_nonzero(seen.levels <= np.minimum(_MOST_LEVELS, seen.observed // 2))
    return float(count), count == 0


def _memory(seen: _Evidence) -> tuple[float, bool]:
    Z = seen.standardised
    correlation = float(np.vdot(Z[1:], Z[:-1]) / np.vdot(Z, Z))
    error = np.sqrt(seen.squared_correlations.mean() / len(Z))
    return correlation, correlation <= max(_HARMLESS_MEMORY, _STANDARD_ERRORS * error)


def _repeats(seen: _Evidence) -> tuple[float, bool]:
    count = int(repeated_rows(seen.X).sum())
    return float(count), count <= _HARMLESS_REPEATS * len(seen.X)


def _near_copies(seen: _Evidence) -> tuple[float, bool]:
    excess, standard_errors = mutual_neighbours(seen.X)
    return excess, excess <= _HARMLESS_MUTUAL or standard_errors <= _MUTUAL_ERRORS


def _others_past(seen: _Evidence) -> tuple[float, bool]:
    """Look for one strong delay, or for many weak ones, in what `lags` has left of a series."""
    if not seen.data.lags:
        return np.nan, True
    Z, p = seen.standardised[:, seen.some], len(seen.some)
    delayed = Z[1:].T @ Z[:-1] / (n := len(Z) - 1)
    # Where the spread varies over time, a product of neighbours varies more than by chance.
    inflation = max(float(np.square(Z[1:]).mean(axis=1) @ np.square(Z[:-1]).mean(axis=1)) / n, 1)
    statistics = n * np.square(delayed) / inflation
    largest = float(np.abs(delayed).max())
    has_one = largest > _HARMLESS_MEMORY and statistics.max() > chdtri(1, _BY_CHANCE / p**2)
    excess, error = statistics.sum() - p**2, np.sqrt(2) * seen.squared_correlations.sum()
    has_many = excess > max(_MANY_ERRORS * error, n * p * _HARMLESS_MEMORY**2)
    return largest, not (has_one or has_many)


def _factors(seen: _Evidence) -> tuple[float, bool]:
    """Give every subject one length first, or an outlier would pass for a factor."""
    from scipy.sparse.linalg import svds

    Z, p = seen.standardised, seen.data.p
    if min(Z.shape) < _LEAST_VARIABLES:
        return np.nan, True
    Z = Z / np.maximum(np.linalg.norm(Z, axis=1, keepdims=True), np.finfo(float).tiny)
    start = np.random.default_rng(0).standard_normal(min(Z.shape))
    _, values, vectors = svds(Z, _COMPONENTS, tol=1e-2, v0=start)
    shares, reach = values**2 / len(Z), 1 / (p * (vectors[values.argmax()] ** 4).sum())
    return float(shares.max()), shares.max() < _STANDS_OUT * shares.min() or reach < _LEAST_REACH


def _gain(seen: _Evidence) -> tuple[float, bool]:
    """Test the mean over subjects of a bounded contrast, which heavy tails do not upset."""
    sides = data_sides(seen.data)
    if seen.data.transform == "normal" or sides.count == 1:
        return np.nan, True
    first, *others = sides.split(np.abs(seen.X - seen.quantiles(0.5)))
    tests = [_gain_of(first, other) for other in others]
    return max(tests, key=lambda test: (not test[1], abs(np.log(test[0]))))


def _gain_of(first: Array, second: Array) -> tuple[float, bool]:
    left, right = np.nanmean(first, axis=0), np.nanmean(second, axis=0)
    gain = float(np.exp(np.median(np.log(right / left))))
    lacks_either = np.isnan(first) | np.isnan(second)
    own, other = (
        (np.where(lacks_either, 0.0, x) / (left + right)).sum(axis=1) for x in (first, second)
    )
    contrasts = (other - own) / np.maximum(other + own, np.finfo(float).tiny)
    is_chance = abs(contrasts.mean()) <= _STANDARD_ERRORS * contrasts.std() / np.sqrt(len(own))
    return gain, is_chance or 1 / _HARMLESS_GAIN < gain < _HARMLESS_GAIN


class Check(NamedTuple):
    """An assumption: what its figure is, what to say if it fails, and how it is tested."""

    figure: str
    fault: str
    remedy: str
    test: Callable[[_Evidence], tuple[float, bool]] | None


TAILS, DEPENDENT_ROWS, REPEATED_ROWS = "tails", "dependent rows", "repeated rows"
SKEW, GAIN, FACTORS, DEPENDENCE = "skew", "gain", "hidden factors", "exact dependence"
FEW_LEVELS, NEAR_COPIES, OTHERS_PAST = "few levels", "near copies", "past of other variables"
REVERSAL, END_OF_SCALE = "reversed variables", "end of the scale"
OF_CODING = (REVERSAL, END_OF_SCALE)
"""The checks whose failure makes sides differ for another reason than their wiring."""
OF_ROWS = (DEPENDENT_ROWS, REPEATED_ROWS, NEAR_COPIES, OTHERS_PAST)
"""The checks that the rows are independent."""
TAKE_LOGARITHMS = (
    'Use transform="log" (--transform log): the values are positive, and their logarithms are not '
    "skewed."
)
CHECKS = {
    TAILS: Check(
        "mean excess kurtosis",
        "The data have heavy tails or outliers",
        "State loss=StudentT() (--loss StudentT), unless many subjects share their values.",
        _tails,
    ),
    SKEW: Check(
        "skew of the deciles, in the most skewed quarter of the variables",
        "The variables are skewed",
        'Use transform="normal" (--transform normal).',
        _skew,
    ),
    FEW_LEVELS: Check(
        f"variables with at most {_MOST_LEVELS} values",
        "Some variables take only a few values",
        'Use transform="normal" (--transform normal), and expect their edges to look weaker.',
        _levels,
    ),
    DEPENDENT_ROWS: Check(
        "mean correlation with the row before",
        "The rows are not independent",
        "For a time series use lags=1 (--lags 1), or more. If the rows are sorted by site, batch "
        "or family, adjust for that with covariates= (--covariates).",
        _memory,
    ),
    REPEATED_ROWS: Check(
        "rows that repeat an earlier one",
        "Some rows are repeated",
        "Keep one of each with drop_repeats=True (--drop-repeats).",
        _repeats,
    ),
    NEAR_COPIES: Check(
        "share of nearest neighbours that are mutual, beyond chance",
        "The rows come in small groups of near copies, as repeated visits or relatives do",
        "Unless they are a time series, keep one row of each group, or its mean.",
        _near_copies,
    ),
    OTHERS_PAST: Check(
        "largest correlation with another variable on the row before",
        "The past of other variables still predicts the rows, so an edge may stand for a delay",
        "Replace the series by the residuals of a vector autoregression on all the variables.",
        _others_past,
    ),
    FACTORS: Check(
        "share of the variance in the first component",
        "A few components stand out and act on most variables, as hidden factors would",
        "learn finds out whether they are, unless their number is stated.",
        _factors,
    ),
    GAIN: Check(
        "spread of a later side over the first's",
        "One side varies more than the other throughout, which unties many twins",
        'State ties="partial_correlation" (--ties partial_correlation).',
        _gain,
    ),
    REVERSAL: Check(
        "variables that oppose their twins, where most agree",
        "A variable may be reversed",
        "",
        None,
    ),
    END_OF_SCALE: Check(
        "variables that are at an end of their scale far more often than a twin",
        "One side is at a floor or a ceiling",
        "",
        None,
    ),
    DEPENDENCE: Check(
        "variables that are linearly dependent",
        "Some variables are linearly dependent",
        "Leave one of them out, with its twin, by exclude= (--exclude): ",
        None,
    ),
}


def diagnose(data: PairedData) -> Table:
    """Check what the model assumes of the data, and name the remedy for each violation.

    Parameters
    ----------
    data : PairedData
        Without samples, or with under ten subjects, only exact dependence is checked.

    Returns
    -------
    DataFrame
        A row for each ``check``: its ``figure``, whether the assumption ``holds``, and if not its
        ``remedy``. Hidden factors are looked for from 20 variables and subjects on.

    Examples
    --------
    >>> import numpy as np
    >>> X = np.random.default_rng(0).lognormal(size=(200, 6))
    >>> table = pdrcon.diagnose(pdrcon.PairedData.from_samples(X))
    >>> list(table.check[~table.holds])
    ['tails', 'skew']
    """
    return as_table(findings(as_data(data)))


def as_table(rows: tuple[Finding, ...]) -> Table:
    """Lay out some findings."""
    import pandas as pd

    return pd.DataFrame(rows, columns=Finding._fields)


@once_per_data
def findings(data: PairedData) -> tuple[Finding, ...]:
    """Run every check that these data allow."""
    if data_sides(data).independent:  # A check holds if it does in every group.
        every = [row for group in groups_apart(data) for row in findings(group)]
        every += _of_coding(data)
        worst = {row.check: row for row in sorted(every, key=lambda row: not row.holds)}
        return tuple(worst[check] for check in CHECKS if check in worst)
    rows = []
    if data.samples is not None and len(data.samples) >= _LEAST_SUBJECTS:
        seen = _Evidence(data, data.samples)
        with blas_threads_for(data.p):
            tested = {name: check.test(seen) for name, check in CHECKS.items() if check.test}
        for name, (figure, holds) in tested.items():
            if not np.isnan(figure):
                rows.append(
                    Finding(name, figure, bool(holds), "" if holds else _remedy(name, seen))
                )
        rows += _of_coding(data)
    names = dependent_names(data)
    remedy = f"{CHECKS[DEPENDENCE].remedy}{checks.listing(names)}." if names else ""
    return (*rows, Finding(DEPENDENCE, float(len(names)), not names, remedy))


def _of_coding(data: PairedData) -> list[Finding]:
    if data.samples is None or data_sides(data).count == 1:
        return []
    tests = {
        REVERSAL: (symptoms.reversed_stems(data), symptoms.of_reversal),
        END_OF_SCALE: (symptoms.at_the_end(data), symptoms.of_the_end),
    }
    return [
        Finding(check, float(len(seen)), not len(seen), words(data) if len(seen) else "")
        for check, (seen, words) in tests.items()
    ]


def _remedy(check: str, seen: _Evidence) -> str:
    """Suit the remedy to these data, and to what has been done to them already."""
    data = seen.data
    if check in (SKEW, FEW_LEVELS) and data.transform == "normal":
        return "Normal scores cannot spread out equal values. Expect those edges to look weaker."
    if check in (SKEW, TAILS) and suits_logarithms(data):
        return TAKE_LOGARITHMS
    return CHECKS[check].remedy


def suits_logarithms(data: PairedData) -> bool:
    """Say whether the samples are positive and skewed, and their logarithms would not be."""
    if data.samples is None or data.transform or not np.nanmin(data.samples) > 0:
        return False
    seen = _Evidence(data, data.samples)
    return not _skew(seen)[1] and _skew(seen, np.log)[1]


def in_words(row: Finding) -> str:
    """Say what a failed check found, and its remedy."""
    if row.check in OF_CODING:
        return row.remedy
    check = CHECKS[row.check]
    return f"{check.fault} ({check.figure}: {row.figure:.3g}). {row.remedy}"


def sentences(rows: tuple[Finding, ...]) -> list[str]:
    """Put the failed checks into words. Exact dependence has its own notice, from every fit."""
    return [in_words(row) for row in rows if not row.holds and row.check != DEPENDENCE]
