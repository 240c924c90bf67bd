"""Likelihood-ratio tests between nested graphs."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import block_diag, solve_triangular
from scipy.special import chdtrc

from pdrcon.base.arrays import Array
from pdrcon.base.errors import InputError, NoSolutionError
from pdrcon.base.interrupts import checkpoint
from pdrcon.base.lazy import changed
from pdrcon.base.resources import blas_threads_for
from pdrcon.base.text import Described
from pdrcon.data.paired import PairedData, as_data, data_sides, side_of_subjects, with_samples
from pdrcon.fitting.engine import residuals_at
from pdrcon.fitting.fit import Fit
from pdrcon.fitting.mle import graph_mle, spec_for_mle
from pdrcon.inference.information import (
    Untied,
    check_data,
    complete_information,
    identified_mle,
    spec_for_test,
)
from pdrcon.model import linalg
from pdrcon.model.graph import ABSENT, TIED, PairedGraph, aligned_graph, is_paired, provenance_of
from pdrcon.model.spec import PDRCONSpec, factors_of, has_gains, spec_sides
from pdrcon.model.symmetry import by_symmetry, twin
from pdrcon.solvers.existence import subjects

_PURPOSE = "A likelihood-ratio test"
# Beyond this factor the corrected statistic is too widely spread for a chi-squared variable.
_LARGEST_FACTOR = 2.0

# A chi-squared variable with more degrees of freedom is as good as normal.
_MOST_DEGREES = 1e6

_LEAST_DRAWS, _MOST_DRAWS = 20, 200
# Drawing stops at this standard error of the mean, in standard deviations of the statistic.
_ACCURACY = 0.05
_SHRINKAGE = 0.02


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
    submodel : Fit
        The MLE under the null hypothesis.
    model : Fit
        The MLE under the alternative.
    """

    statistic: float
    df: int
    p_value: float
    submodel: Fit
    model: Fit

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
    submodel : PairedGraph
        The null hypothesis.
    model : PairedGraph
        The alternative.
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


def flipped_p_value(null: Fit, model: PairedGraph, data: PairedData) -> float:
    """Test `null.graph` against `model`. It is NaN if simulated data seldom have an MLE.

    The score statistic is the squared length of the sum of the subjects' efficient scores. Flipping
    their signs gives its null distribution whatever the tails, and three moments of that are known
    exactly, so nothing is drawn.
    """
    untied = Untied.of(model, data)
    efficient = _efficient(null, null.precision, null.covariance, model, untied, data)
    rows, F = residuals_at(null, data).rows, null.loadings.to_numpy()
    E = untied.scores(data, rows, null.covariance, F) @ efficient
    statistic = np.square(E.sum(axis=0)).sum() / _inflation(null, model, untied, data, efficient)
    return _tail(E, float(statistic))


def _efficient(
    null: Fit, T: Array, W: Array, model: PairedGraph, untied: Untied, data: PairedData
) -> Array:
    """Return what whitens the entries' scores at T, and takes the submodel's part off them."""
    H = complete_information(W, data_sides(data), *untied, untied.starts)
    small, large = (untied.slopes(graph, T, has_gains(null.spec)) for graph in (null.graph, model))
    small, large = (
        solve_triangular(np.linalg.cholesky(B.T @ H @ B), B.T, lower=True).T for B in (small, large)
    )
    return np.asarray(large - small @ (small.T @ H @ large))


def _inflation(
    null: Fit, model: PairedGraph, untied: Untied, data: PairedData, at_the_truth: Array
) -> float:
    """Simulate the mean of the statistic over that of its flips, on normal subjects.

    Fitting the submodel correlates the scores. At the true parameters they are not correlated, so
    the same sum there takes most of the noise out of the simulation.
    """
    assert data.samples is not None
    rng, root, sides = (
        np.random.default_rng(0),
        np.linalg.cholesky(null.covariance),
        data_sides(data),
    )
    normal, no_factors = PDRCONSpec(ties=null.spec.ties), np.empty((data.p, 0))
    is_own = (side_of_subjects(data)[:, None] == sides.side) | (not sides.independent)

    def draw(_: int) -> tuple[float, float]:
        checkpoint()
        X = rng.standard_normal(is_own.shape) @ root.T
        drawn = with_samples(data, np.where(is_own, X, np.nan))
        assert drawn.samples is not None
        try:
            fit = graph_mle(null.graph, normal, drawn, null.precision)
        except NoSolutionError:
            return math.nan, math.nan
        centred = np.nan_to_num(drawn.samples - np.nanmean(drawn.samples, axis=0))
        E = untied.scores(drawn, centred, fit.covariance, no_factors)
        E = E @ _efficient(null, fit.precision, fit.covariance, model, untied, drawn)
        known = changed(drawn, covariates=(), ddof=0)
        exact = untied.scores(known, X * is_own, null.covariance, no_factors) @ at_the_truth
        noise = np.square(exact.sum(axis=0)).sum() - np.square(exact).sum()
        return float(np.square(E.sum(axis=0)).sum() - noise), float(np.square(E).sum())

    # A ratio under 1 is more often the simulation's error than a reason for a laxer test.
    return float(np.maximum(mean_ratio(draw, model.n_parameters - null.graph.n_parameters), 1.0))


def _tail(E: Array, statistic: float) -> float:
    """Return the chance that flipped rows of E have a sum of this squared length, or more."""
    E = E / (unit := np.linalg.norm(E) or 1.0)
    if len(E) < E.shape[1]:  # The same products of rows, from fewer columns.
        E = np.asarray(np.linalg.qr(E.T, mode="r")).T
    own, C = np.square(E).sum(axis=1), E.T @ E
    variance = 2 * (np.square(C).sum() - own @ own)
    third = 8 * (np.vdot(C @ C, C) - 3 * own @ (E @ C * E).sum(axis=1) + 2 * (own**3).sum())
    if not variance > 0:
        return 1.0
    degrees = min(8 * variance**3 / third**2, _MOST_DEGREES) if third > 0 else _MOST_DEGREES
    excess = (statistic / unit**2 - own.sum()) * math.sqrt(2 * degrees / variance)
    return float(chdtrc(degrees, np.maximum(degrees + excess, 0.0)))


def bartlett_factor(null: Fit, model: PairedGraph, n: int) -> float:
    """Simulate the test of `null.graph` against `model` on n subjects. NaN if MLEs seldom exist.

    The mean is simulated. Each simulated covariance is also shrunk towards the truth, until the
    statistic is a quadratic form with a known mean. The two statistics rise and fall together, so
    their ratio needs far fewer draws than the mean alone would.
    """
    df = model.n_parameters - null.graph.n_parameters
    rng, root = np.random.default_rng(0), np.linalg.cholesky(null.covariance)
    sides = spec_sides(null.spec, model.p)
    # Independent groups each have their block and their size, which is n for the smallest.
    sizes = [n + own - min(sides.sizes) for own in sides.sizes] or [n] * sides.count
    parts = list(zip(sides.blocks, sizes, strict=True)) if sides.independent else [(slice(None), n)]
    n, centring = sum(size for _, size in parts), float(np.mean([x / (x - 1) for _, x in parts]))

    def draw(k: int) -> tuple[float, float]:
        S = block_diag(*(_sample_covariance(rng, root[own, own], size - 1) for own, size in parts))
        # With alternating signs the cubic terms cancel.
        shrunk = null.covariance + (-1) ** k * _SHRINKAGE * (S - null.covariance)
        exact, quadratic = (
            _deviance(null.graph, own, n, null) - _deviance(model, own, n, null)
            for own in (S, shrunk)
        )
        return exact, quadratic / _SHRINKAGE**2

    # The quadratic form has the mean df, but for the degree of freedom that centring takes.
    return mean_ratio(draw, df) * centring


def mean_ratio(draw: Callable[[int], tuple[float, float]], df: int) -> float:
    """Draw pairs until the ratio of their means is accurate. It is NaN if most of them are."""
    draws = []
    for k in range(_MOST_DRAWS):
        if math.isfinite(sum(pair := draw(k))):
            draws.append(pair)
        if len(draws) >= _LEAST_DRAWS and _standard_error(np.array(draws), df) < _ACCURACY:
            break
    return float(np.divide(*np.mean(draws, axis=0))) if len(draws) >= _LEAST_DRAWS else math.nan


def _standard_error(draws: Array, df: int) -> float:
    """Return that of the simulated mean, in standard deviations of the statistic."""
    exact, quadratic = (draws / draws.mean(axis=0)).T
    return float(np.std(exact - quadratic)) * math.sqrt(df / 2 / len(draws))


def _sample_covariance(rng: np.random.Generator, root: Array, df: int) -> Array:
    """Draw a Wishart matrix with the mean ``root root'``, at a cost that does not grow with df."""
    p, rank = len(root), min(len(root), df)
    factor = np.tril(rng.standard_normal((p, rank)))
    np.fill_diagonal(factor, np.sqrt(rng.chisquare(df - np.arange(rank))))
    factor = root @ factor
    return np.asarray(factor @ factor.T / df)


def _deviance(graph: PairedGraph, S: Array, n: int, start: Fit) -> float:
    """Return the deviance of a graph's MLE, or NaN if it has none."""
    tied = graph.matrix == TIED
    if (
        is_paired(graph) and (graph.matrix != ABSENT).all()
    ):  # Two such models have their MLE in closed form.
        if not tied.any():
            return n * (graph.p + linalg.log_det(S))
        if (tied == (by_symmetry(graph.p, 1, 1, 1) > 0)).all():
            return n * (graph.p + linalg.log_det((S + twin(S)) / 2))
    try:
        normal = PDRCONSpec(ties=start.spec.ties)
        data = PairedData(S, n, graph.names, _sides=spec_sides(start.spec, graph.p))
        return graph_mle(graph, normal, data, start.precision).deviance
    except NoSolutionError:
        return math.nan
