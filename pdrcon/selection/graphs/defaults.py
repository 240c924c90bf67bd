"""What `learn` and the tests of differences take for the choices that a spec leaves unstated."""

import numpy as np

from pdrcon.data.paired import PairedData, data_sides, sample_size, subject_groups
from pdrcon.likelihood.factors import most_factors
from pdrcon.model.graph import tied_vertices
from pdrcon.model.loss import GAUSSIAN, StudentT
from pdrcon.model.spec import PDRCONSpec, filled, may_tie, on_sides

MOST_FOR_THE_FULL_SEARCH = 300
"""With more variables the regressions find nearly as much, in a hundredth of the time."""

# With fewer subjects for each, a factor costs too little to keep noise out.
_MOST_FACTORS_TRIED, _SUBJECTS_PER_FACTOR = 10, 10
# A variable is lumpy if this share of the subjects have one value.
_LUMP, _USUAL_DF = 0.25, 4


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
