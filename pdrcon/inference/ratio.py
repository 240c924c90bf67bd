"""Likelihood-ratio tests between nested graphs."""

import math
from dataclasses import dataclass
from typing import Any

from scipy.special import chdtrc

from pdrcon.base.errors import InputError
from pdrcon.base.resources import blas_threads_for
from pdrcon.base.text import Described
from pdrcon.data.paired import PairedData, as_data, data_sides
from pdrcon.fitting.fit import Fit
from pdrcon.fitting.scoring import spec_for_mle
from pdrcon.inference.assumptions import check_data, identified_mle, spec_for_test
from pdrcon.inference.bartlett import bartlett_factor
from pdrcon.inference.flips import flipped_p_value
from pdrcon.model.graph import PairedGraph, aligned_graph, provenance_of
from pdrcon.model.spec import PDRCONSpec, factors_of
from pdrcon.selection.interpolation import subjects

_PURPOSE = "A likelihood-ratio test"
# Beyond this factor the corrected statistic is too widely spread for a chi-squared variable.
_LARGEST_FACTOR = 2.0


@dataclass(frozen=True, eq=False, repr=False)
class LikelihoodRatioTest(Described):
    """A submodel tested against a model that contains it.

    Attributes
    ----------
    statistic : float
        The difference of the two deviances.
    df : int
        The difference of the numbers of parameters.
    p_value : float
        It holds its level in small samples, and with samples under heavy tails too. It takes the
        graphs as given, and is too small if the same data chose them. The paper's is
        ``scipy.stats.chi2.sf(statistic, df)``.
    submodel, model : Fit
        The two MLEs.
    """

    statistic: float
    df: int
    p_value: float
    submodel: Fit
    model: Fit

    def __setstate__(self, state: dict[str, Any]) -> None:
        # An earlier release kept the p-value that holds its level beside the paper's.
        corrected = state.pop("p_value_corrected", math.nan)
        vars(self).update(state if math.isnan(corrected) else state | {"p_value": corrected})

    def _facts(self) -> dict[str, Any]:
        return {
            "p-value": f"{self.p_value:.3g}",
            "Statistic": self.statistic,
            "df": self.df,
        }


def likelihood_ratio_test(
    submodel: PairedGraph, model: PairedGraph, data: PairedData, *, spec: PDRCONSpec | None = None
) -> LikelihoodRatioTest:
    """Test whether a submodel fits as well as a model that contains it.

    With samples, the p-value comes from flipping the signs of the subjects' efficient scores, which
    needs no normal data. For a covariance matrix the statistic is divided by its mean under the
    submodel, over its degrees of freedom (Bartlett's correction). Both take 20 to 800 further MLEs
    on data that are simulated from a fixed seed.

    Parameters
    ----------
    submodel, model : PairedGraph
        The null hypothesis and the alternative.
    data : PairedData
        The data, with their sample size.
    spec : PDRCONSpec, optional
        Gives the likelihood, as in `mle`. What is not stated is as the model was found.

    Returns
    -------
    LikelihoodRatioTest

    Examples
    --------
    >>> data = pdrcon.PairedData.from_covariance([[1, 0.3], [0.3, 1]], n=50)
    >>> full = pdrcon.PairedGraph([[1, 1], [1, 1]])
    >>> round(pdrcon.likelihood_ratio_test(full.drop_across(), full, data).statistic, 2)
    4.72
    """
    data = as_data(data)
    submodel = aligned_graph("The submodel", submodel, data.names, data_sides(data))
    model = aligned_graph("The model", model, data.names, data_sides(data))
    spec = spec_for_test(model if provenance_of(model) else submodel, spec, _PURPOSE)
    submodel, model = (spec_for_mle(graph, spec).graph or graph for graph in (submodel, model))
    if not submodel.is_submodel_of(model):
        swapped = model.is_submodel_of(submodel)
        raise InputError(
            "The graphs are not nested: the submodel must keep every zero and tie of the model. "
            + ("Give the smaller graph first." if swapped else "Compare them by eBIC instead.")
        )
    check_data(data, _PURPOSE)
    small, large = (identified_mle(graph, data, spec, _PURPOSE) for graph in (submodel, model))
    statistic = max(small.deviance - large.deviance, 0.0)
    df = model.n_parameters - submodel.n_parameters
    with blas_threads_for(data.p):
        p_value = _p_value(small, large.graph, statistic, data) if df else 1.0
    if math.isnan(p_value):
        raise InputError(
            "The larger model is too big for so few subjects, and no p-value would hold its level. "
            "Compare sparser graphs, or use swap_test."
        )
    return LikelihoodRatioTest(statistic, df, p_value, small, large)


def _p_value(null: Fit, model: PairedGraph, statistic: float, data: PairedData) -> float:
    if data.samples is not None:
        return flipped_p_value(null, model, data)
    factor = bartlett_factor(null, model, subjects(data) - factors_of(null.spec))
    df = model.n_parameters - null.graph.n_parameters
    return float(chdtrc(df, statistic / factor)) if factor <= _LARGEST_FACTOR else math.nan
