"""Bartlett's correction of a likelihood-ratio statistic: its mean under the submodel, over its df.

The mean is simulated. Each simulated covariance is also shrunk towards the truth, until the
statistic is a quadratic form with a known mean. The two statistics rise and fall together, so their
ratio needs far fewer draws than the mean alone would.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import block_diag

from pdrcon.base.arrays import Array
from pdrcon.base.errors import NoSolutionError
from pdrcon.data.paired import PairedData
from pdrcon.fitting.fit import Fit
from pdrcon.fitting.mle import graph_mle
from pdrcon.model import linalg
from pdrcon.model.graph import ABSENT, TIED, PairedGraph, is_paired
from pdrcon.model.spec import PDRCONSpec, spec_sides
from pdrcon.model.twins import by_symmetry, twin

_LEAST_DRAWS, _MOST_DRAWS = 20, 200
# Drawing stops at this standard error of the mean, in standard deviations of the statistic.
_ACCURACY = 0.05
_SHRINKAGE = 0.02


def bartlett_factor(null: Fit, model: PairedGraph, n: int) -> float:
    """Simulate the test of `null.graph` against `model` on n subjects. NaN if MLEs seldom exist."""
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
