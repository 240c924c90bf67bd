"""What the search by regressions cannot take."""

from pdrcon.data.paired import PairedData, data_sides, has_missing
from pdrcon.model.spec import PDRCONSpec

LEAST_FOR_FACTORS = 100
"""The regressions take the first components for the factors, which needs many variables."""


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
