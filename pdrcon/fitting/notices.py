"""What a user should know about fitting this spec to these data."""

import numpy as np

from pdrcon.base import checks
from pdrcon.base.errors import warn
from pdrcon.data.dependence import dependent_names, is_semidefinite
from pdrcon.data.margins import looks_standardised
from pdrcon.data.paired import PairedData, data_sides, variances_of
from pdrcon.fitting.fit import Fit
from pdrcon.likelihood.identification import are_identified
from pdrcon.model.graph import PairedGraph, has_ties, tied_vertices
from pdrcon.model.penalty import general_terms, model_graph
from pdrcon.model.spec import PDRCONSpec, has_gains, is_penalised, may_tie, on_sides
from pdrcon.model.twins import SYMMETRIES

_SCALE_RATIO = 10
_WHY = "Ties depend on the variables' units (section 4 of the paper)"


def note_trusted_maps(spec: PDRCONSpec) -> None:
    """Say so if a certificate will rest on a user's proximal map."""
    if (terms := general_terms(spec)) and all(term.trust_prox for term in terms):
        warn(
            f"With trust_prox=True the certificate holds only if the proximal map of {terms[0]!r} "
            "is right. Leave that out to have it checked."
        )


def has_identified_factors(fit: Fit) -> bool:
    """Say whether the data determine a fit's factors, and so its precision matrix."""
    if not fit.spec.factors:
        return True
    graph = fit.graph if is_penalised(fit.spec) else model_graph(fit.spec, fit.names)
    return are_identified(fit.sparse, fit.loadings.to_numpy(), graph)


def note_unidentified(fit: Fit) -> None:
    """Say so if other loadings, with another precision matrix, fit as well."""
    if not has_identified_factors(fit):
        warn(
            "The factors are not identified: other loadings, with another precision matrix, fit "
            "these data as well or nearly so. Only the covariance that they imply together is "
            "determined. Give fewer factors (--factors), a sparser graph, or more variables."
        )


def notify(spec: PDRCONSpec, data: PairedData) -> None:
    """Issue a `Notice` for an indefinite or singular covariance, and where ties mean little."""
    note_trusted_maps(spec)
    if not is_semidefinite(data):
        warn(
            "The covariance is not positive semidefinite, as happens with rank or pairwise "
            "correlations. A solution exists only if lambda1 is large enough."
        )
    elif names := dependent_names(data):
        warn(
            f"{checks.listing(names)} are linearly dependent, or nearly so, as with a copy or a "
            "total. Their edges only reflect that. Leave the copy or the total out, with its twin, "
            "by exclude= (--exclude)."
        )
    note_freed_vertices(spec, spec.graph)
    if not has_gains(spec):
        _note_units(spec, data)


def note_freed_vertices(spec: PDRCONSpec, graph: PairedGraph | None) -> None:
    """Say so if a graph ties vertices that the spec leaves free."""
    if has_gains(spec) and graph is not None and tied_vertices(graph).any():
        warn(
            'With ties="partial_correlation" every variable has a spread of its own, so the '
            "graph's tied vertices are taken as free."
        )


def _note_units(spec: PDRCONSpec, data: PairedData) -> None:
    """Say so where the units of the twins decide which entries of the precision can be tied."""
    imposed = spec.graph is not None and has_ties(spec.graph)
    if not (
        imposed or (may_tie(on_sides(spec, data_sides(data))) and any(map(spec.fusion, SYMMETRIES)))
    ):
        return
    if data.ranks:
        warn(
            f"Rank correlations have no units. {_WHY}, so ties found here say little about the "
            "original scale."
        )
        return
    if data.transform == "normal":
        warn(
            "Normal scores give every variable the same spread, so the spreads of the two sides "
            'cannot be compared. For positive values, transform="log" (--transform) keeps them.'
        )
        return
    variances = variances_of(data)
    widest, narrowest = (data_sides(data).by_stem(variances, own) for own in (np.max, np.min))
    apart = np.flatnonzero(widest > _SCALE_RATIO**2 * narrowest)
    if len(apart):
        warn(
            f"{checks.listing((data.names[i] for i in apart), 3)}: the standard deviation differs "
            f"from the twin's by a factor over {_SCALE_RATIO}. {_WHY}, so they mean little "
            'unless both sides are on the same scale. Use ties="partial_correlation" (--ties).'
        )
    elif looks_standardised(data):
        warn(
            f"The data look standardised: every variance is 1. {_WHY}, so ties found here "
            "say little about the original scale."
        )
