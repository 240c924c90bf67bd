"""What `learn` and the tests take for a spec's unstated choices, and the data that they refuse."""

import math
from collections.abc import Iterator

import numpy as np

from pdrcon.base import checks
from pdrcon.base.errors import AS_IS, OptionError, Remark, warn
from pdrcon.base.text import counted
from pdrcon.data.diagnose import OF_ROWS, REPEATED_ROWS, findings, in_words
from pdrcon.data.paired import (
    PairedData,
    data_sides,
    doubts_of,
    has_missing,
    sample_size,
    subject_groups,
)
from pdrcon.data.symptoms import dependent_names
from pdrcon.fitting.factors import most_factors
from pdrcon.model.graph import tied_vertices
from pdrcon.model.loss import GAUSSIAN, StudentT
from pdrcon.model.spec import PDRCONSpec, filled, may_tie, on_sides
from pdrcon.search.descent import costs_for

MOST_FOR_THE_FULL_SEARCH = 300
"""With more variables the regressions find nearly as much, in a hundredth of the time."""

# With fewer subjects for each, a factor costs too little to keep noise out.
_MOST_FACTORS_TRIED, _SUBJECTS_PER_FACTOR = 10, 10
# A variable is lumpy if this share of the subjects have one value.
_LUMP, _USUAL_DF = 0.25, 4

_LEAST_SUBJECTS = 6
# There is no network to find if an edge needs a partial correlation beyond this.
_STRONGEST_NEEDED = 0.97

LEAST_FOR_FACTORS = 100
"""The regressions take the first components for the factors, which needs many variables."""


def for_real_data(spec: PDRCONSpec, data: PairedData) -> PDRCONSpec:
    """Fill in the ties, the loss and the scale. Factors stay unstated, if any may be chosen."""
    # Vertices can be tied only in the paper's sense.
    ties_vertices = spec.vertex == "equal" or (spec.graph and tied_vertices(spec.graph).any())
    is_paper = ties_vertices or not may_tie(on_sides(spec, data_sides(data)))
    chosen = filled(
        spec,
        scale="pairs",
        ties="precision" if is_paper else "partial_correlation",
        loss=StudentT() if _suits_t(data) else GAUSSIAN,
    )
    return chosen.replace(factors=None) if spec.factors is None and factors_to_try(data) else chosen


def factors_to_try(data: PairedData) -> int:
    """Return the most factors that a search will add."""
    n = sample_size(data.n, "A search")
    most = min(most_factors(data.p, n), _MOST_FACTORS_TRIED, n // _SUBJECTS_PER_FACTOR)
    return 0 if data_sides(data).independent else most


def _suits_t(data: PairedData) -> bool:
    """Say whether there are subjects to weigh, and few enough of them share their values.

    The t weights collapse if the share who agree in k variables reaches ``1 - k / (df + p)``.
    """
    if data.samples is None or data.ranks:
        return False
    for who, block in subject_groups(data):
        X = data.samples[who, block]
        shares = (np.nanmedian(X, axis=0) == X).sum(axis=0) / (~np.isnan(X)).sum(axis=0)
        limits = 1 - np.arange(1, len(shares) + 1) / (_USUAL_DF + len(shares))
        if (np.sort(shares)[::-1] >= np.maximum(limits, _LUMP)).any():
            return False
    return True


def refuse_doubts(data: PairedData, purpose: str) -> None:
    """Refuse data that are in doubt, unless they are to be taken as they are."""
    for doubt in doubts(data, purpose):
        if not data.as_is:
            raise OptionError(f"{doubt.message} {AS_IS}", *filter(None, [doubt.remedy]))
        warn(doubt.message)


def doubts(data: PairedData, purpose: str) -> Iterator[Remark]:
    """Yield each doubt, with the options that settle it if there is only one way."""
    n = min(data_sides(data).sizes or [sample_size(data.n, purpose)])
    needed = math.sqrt(-math.expm1(-costs_for(data, 0.0).edge / n))
    if n < _LEAST_SUBJECTS or needed > _STRONGEST_NEEDED:
        where = " in a group" * data_sides(data).independent
        yield Remark(
            f"With {counted(n, 'subject')}{where} for {data.p:,} variables there are too few "
            "subjects to find any network, and finding no difference would mean nothing. Add "
            "subjects, or keep fewer variables with top= (--top) if there are at least "
            f"{_LEAST_SUBJECTS}.",
            {},
        )
    yield from (Remark(message, {}) for message in doubts_of(data))
    for row in findings(data):
        if row.check in OF_ROWS and not row.holds:
            yield Remark(
                in_words(row), {"drop_repeats": True} if row.check == REPEATED_ROWS else {}
            )
    if names := dependent_names(data):
        yield Remark(
            f"{checks.listing(names)} are linearly dependent, or nearly so, and their edges would "
            "only restate that. Leave the copy or the total out, with its twin, by exclude= "
            "(--exclude).",
            {},
        )


def beyond_regressions(spec: PDRCONSpec, data: PairedData) -> str | None:
    """Name a part of the spec or of the data that needs the full search, if there is one."""
    parts = {
        "a covariance matrix without its samples": data.samples is None,
        "ranks=": data.ranks,
        "missing values": has_missing(data),
        str(data_sides(data)): not data_sides(data).are_paired,
        "links=": not isinstance(spec.links, str),
        f"factors= among under {LEAST_FOR_FACTORS} variables": spec.factors
        and data.p < LEAST_FOR_FACTORS,
        "graph=": spec.graph is not None,
        "weights": spec.lasso_weights is not None or spec.fusion_weights is not None,
    }
    return next((name for name, is_given in parts.items() if is_given), None)
