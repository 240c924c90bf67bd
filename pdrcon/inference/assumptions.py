"""Whether the data and the model suit a test that rests on the likelihood."""

import numpy as np

from pdrcon.base.errors import InputError
from pdrcon.data.paired import PairedData
from pdrcon.fitting.fit import Fit
from pdrcon.fitting.notices import has_identified_factors
from pdrcon.fitting.scoring import mle, spec_for_mle
from pdrcon.model.graph import PairedGraph
from pdrcon.model.spec import PDRCONSpec
from pdrcon.selection.graphs.refusals import refuse_doubts


def check_data(data: PairedData, purpose: str) -> None:
    """Refuse the data on which no test holds its level."""
    if data.ranks:
        raise InputError(
            f"{purpose} works on covariances, and not on ranks. In place of ranks= (--ranks), use "
            'transform="normal" (--transform normal).'
        )
    refuse_doubts(data, purpose)


def spec_for_test(graph: PairedGraph, spec: PDRCONSpec | None, purpose: str) -> PDRCONSpec:
    """Return the spec of a graph's MLE, unless it has constraints, which no test allows for."""
    spec = spec_for_mle(graph, spec)
    if spec.terms:
        raise InputError(
            f"{purpose} does not hold under the constraints of {spec.terms[0]!r}. For the model "
            "without them, give spec.replace(terms=())."
        )
    return spec


def likelihood_in(spec: PDRCONSpec | None, purpose: str) -> PDRCONSpec:
    """Return a spec that states only the loss, the factors and the ties that this one does."""
    if spec is None:
        return PDRCONSpec()
    spec_for_test(PairedGraph(np.eye(2)), spec, purpose)
    return PDRCONSpec(loss=spec.loss, factors=spec.factors, ties=spec.ties)


def identified_mle(graph: PairedGraph, data: PairedData, spec: PDRCONSpec, purpose: str) -> Fit:
    """Return a graph's MLE, unless its parameters cannot be told from those of the factors."""
    fit = mle(graph, data, spec=spec)
    if not has_identified_factors(fit):
        raise InputError(
            f"{purpose} needs identified parameters, and with factors={spec.factors} those of this "
            "graph are not. Give fewer factors (--factors), or a sparser graph."
        )
    return fit
