"""Likelihood-ratio tests between nested graphs."""

from dataclasses import dataclass
from typing import Any

from pdrcon.base.text import Described
from pdrcon.data.paired import PairedData, as_data
from pdrcon.errors import InputError
from pdrcon.fit import Fit
from pdrcon.inference.assumptions import gaussian_sample_size
from pdrcon.likelihood import mle
from pdrcon.model.graph import PairedGraph, aligned_graph


@dataclass(frozen=True, eq=False, repr=False)
class LikelihoodRatioTest(Described):
    """A submodel tested against a model that holds it.

    Attributes
    ----------
    statistic : float
        The difference of the two deviances.
    df : int
        The difference of the numbers of parameters.
    p_value : float
        From the chi-squared distribution. It is optimistic if the same data chose the graphs.
    submodel, model : Fit
        The two MLEs.
    """

    statistic: float
    df: int
    p_value: float
    submodel: Fit
    model: Fit

    def _facts(self) -> dict[str, Any]:
        return {"Statistic": self.statistic, "df": self.df, "p-value": f"{self.p_value:.3g}"}


def likelihood_ratio_test(
    submodel: PairedGraph, model: PairedGraph, data: PairedData
) -> LikelihoodRatioTest:
    """Test whether a submodel fits as well as a model that holds it.

    Parameters
    ----------
    submodel, model : PairedGraph
        The null hypothesis and the alternative.
    data : PairedData
        The data, with their sample size.

    Returns
    -------
    LikelihoodRatioTest

    Examples
    --------
    >>> data = PairedData.from_covariance([[1, 0.3], [0.3, 1]], n=50)
    >>> full = PairedGraph([[1, 1], [1, 1]])
    >>> round(likelihood_ratio_test(full.drop_across(), full, data).p_value, 3)
    0.03
    """
    from scipy.special import chdtrc

    names = as_data(data).names
    submodel = aligned_graph("The submodel", submodel, names)
    model = aligned_graph("The model", model, names)
    if not submodel.is_submodel_of(model):
        swapped = model.is_submodel_of(submodel)
        raise InputError(
            "The graphs are not nested: the submodel must keep every zero and tie of the model. "
            + ("Give the smaller graph first." if swapped else "Compare them by eBIC instead.")
        )
    gaussian_sample_size(data, "A likelihood-ratio test")
    small, large = mle(submodel, data), mle(model, data)
    statistic = max(small.deviance - large.deviance, 0.0)
    df = model.n_parameters - submodel.n_parameters
    return LikelihoodRatioTest(
        statistic, df, float(chdtrc(df, statistic)) if df else 1.0, small, large
    )
