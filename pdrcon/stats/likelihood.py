"""Maximum likelihood under a graph, and likelihood-ratio tests between graphs."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdrcon.base import checks
from pdrcon.base.arrays import Array
from pdrcon.base.text import Described
from pdrcon.data.paired import PairedData, as_data, sample_size
from pdrcon.errors import InputError, warn
from pdrcon.fit import Fit
from pdrcon.model.graph import PairedGraph, aligned_graph
from pdrcon.model.spec import PDRCONSpec
from pdrcon.problem import solve

_HARMLESS_KURTOSIS, _STANDARD_ERRORS = 0.5, 5


def mle(
    graph: PairedGraph,
    data: PairedData | ArrayLike,
    *,
    backend: str = "auto",
    tol: float | None = None,
    max_iter: int | None = None,
    warm_start: Fit | ArrayLike | None = None,
    verbose: bool = False,
) -> Fit:
    """Maximise the likelihood under a graph's zeros and ties.

    Parameters
    ----------
    graph : PairedGraph
        The model. Built-in backends meet its constraints exactly.
    data : PairedData or array_like
        The data, or a covariance matrix.
    backend, tol, max_iter, warm_start, verbose
        As in `solve`.

    Returns
    -------
    Fit
        Its `deviance` is the paper's.

    Raises
    ------
    NoSolutionError
        If the MLE does not exist. The message names the variables involved.

    Examples
    --------
    >>> mle(PairedGraph([[2, 0], [0, 2]]), [[3.0, 0.5], [0.5, 1.0]]).precision.tolist()
    [[0.5, 0.0], [0.0, 0.5]]
    """
    checks.instance("graph", graph, PairedGraph)
    fit = solve(
        PDRCONSpec(graph=graph),
        data,
        backend,
        tol=tol,
        max_iter=max_iter,
        warm_start=warm_start,
        verbose=verbose,
    )
    return under_graph(fit)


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


def gaussian_sample_size(data: PairedData, purpose: str) -> int:
    """Return n for a test that rests on the Gaussian likelihood."""
    if (data := as_data(data)).ranks:
        warn(
            f"{purpose} assumes a sample covariance. On rank correlations it is only a rough guide."
        )
    elif data.samples is not None and _has_heavy_tails(data.samples):
        warn(
            f"{purpose} assumes normal data, but these have heavy tails or outliers, so its "
            "p-values are too small. Transform the variables, or use swap_test."
        )
    return sample_size(data.n, purpose)


def _has_heavy_tails(X: Array) -> bool:
    """Say whether the mean kurtosis is well above a normal one, and beyond chance."""
    squares = ((X - X.mean(axis=0)) / X.std(axis=0)) ** 2
    excess = float((squares**2).mean()) - 3
    return excess > max(_HARMLESS_KURTOSIS, _STANDARD_ERRORS * (24 / X.size) ** 0.5)


def under_graph(fit: Fit) -> Fit:
    """Give an MLE its model's graph, in which an estimate of zero is still a parameter."""
    assert fit.spec.graph is not None
    return replace(fit, graph=fit.spec.graph)


def ebic(deviance: float, n_parameters: int, n: int, p: int, gamma: float) -> float:
    """Return the extended BIC of Foygel and Drton, as the paper uses it."""
    return float(deviance + n_parameters * (np.log(n) + 4 * gamma * np.log(p)))
