"""The search of a wide table, by regressions alone. It needs no p x p array, and imports numba."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pdrcon.base.arrays import Array, read_only
from pdrcon.base.errors import NoSolutionError
from pdrcon.base.lazy import Listed, is_large
from pdrcon.base.parallel import with_progress
from pdrcon.data.covariance import SampleCovariance
from pdrcon.data.paired import PairedData, design_of, sample_size, variances_of
from pdrcon.fitting import tails
from pdrcon.fitting.fit import ESTIMATED, Fit, InverseOf
from pdrcon.fitting.likelihood import Residuals
from pdrcon.fitting.mle import price_of_factors, refit_spec
from pdrcon.model.certificate import Certificate
from pdrcon.model.spec import PDRCONSpec, factors_of, given_gains, has_gains, loss_of
from pdrcon.search.contrast import Ending
from pdrcon.search.defaults import LEAST_FOR_FACTORS
from pdrcon.search.descent import costs_for
from pdrcon.search.kernels import Variables
from pdrcon.search.moves import PARAMETERS, Rules
from pdrcon.search.regressions import PASSES, Places, Regressions
from pdrcon.solvers.sparse.tiles import TILE
from pdrcon.solvers.task import Step

_PASSES_IF_LARGE, _PASSES_THAT_REWEIGH = 3, 2
# Two pairs have every kind of place: inside, between twins and across.
_TWO_PAIRS = 4


class _End(NamedTuple):
    """The regressions at the end, and what was taken out of the subjects for them."""

    regressions: Regressions
    weights: Array | None
    df: float | None
    scores: Array
    """An orthonormal column for each factor."""
    loadings: Array


@dataclass(frozen=True)
class Plan:
    """All that the search needs, but for the data."""

    spec: PDRCONSpec
    gamma: float

    def search(self, data: PairedData, progress: bool = False, weighed: _End | None = None) -> _End:
        """Search from the empty graph. The t weights are new, or those of another search."""
        if variances_of(data).min() <= 0:
            raise NoSolutionError("A variable is constant among these subjects.")
        weights, df = (weighed.weights, weighed.df) if weighed else (None, None)
        variables, *hidden = self._without_factors(data, weights)
        own = Regressions(
            Rules.of(given_gains(self.spec), _TWO_PAIRS),
            costs_for(data, self.gamma),
            sample_size(data.n, "A search"),
            has_gains(self.spec),
            Places.empty(variables),
        )
        passes = _PASSES_IF_LARGE if is_large(data.p) else PASSES
        reweighs = loss_of(self.spec).weighs_subjects and not weighed
        for number in with_progress(range(passes), passes, "passes" if progress else None):
            if reweighs and number < _PASSES_THAT_REWEIGH:
                weights, df = self._weights(own.places, weights)
                variables, *hidden = self._without_factors(data, weights)
                own.places = own.places.renewed(variables)
            if not own.make_a_pass():
                break
        return _End(own, weights, df, *hidden)

    def score(self, data: PairedData, end: _End) -> float:
        """Return the eBIC of the regressions, in which each edge stands twice."""
        own, factors = end.regressions, factors_of(self.spec)
        edges = 2 * own.costs.edge * PARAMETERS[own.places.states].sum()
        # A component is made of the variables, and so explains up to n of their noise.
        price = edges + price_of_factors(data, factors) + own.n * factors
        return float(own.n * np.log(own.places.lists.variances).sum() + price)

    def _without_factors(
        self, data: PairedData, weights: Array | None
    ) -> tuple[Variables, Array, Array]:
        """Return the variables less their first components, then those, and their loadings."""
        root = _root(data, weights)
        scores, loadings = np.empty((root.shape[1], 0)), np.empty((data.p, 0))
        if count := factors_of(self.spec):
            from scipy.sparse.linalg import svds

            unit = root / np.linalg.norm(root, axis=1, keepdims=True)
            start = np.random.default_rng(0).standard_normal(min(unit.shape))
            scores = svds(unit, count, v0=start)[2][::-1].T
            loadings = root @ scores
            root = read_only(root - loadings @ scores.T)
        return Variables(root, np.einsum("ij,ij->i", root, root), False), scores, loadings

    def _weights(self, places: Places, old: Array | None) -> tuple[Array, float]:
        """Weigh each subject by the sum of its squared residuals, which stands for its distance."""
        p = places.sides.p
        strips = map(places.residuals, np.split(np.arange(p), range(TILE, p, TILE)))
        distances = np.sum([np.einsum("ij,ij->j", own, own) for own in strips], axis=0)
        weights, df = tails.by_rough_distances(
            distances / (1.0 if old is None else old), p, loss_of(self.spec).df
        )
        return weights / weights.mean(), df


def _root(data: PairedData, weights: Array | None) -> Array:
    """Return a row for each variable, so that the products of the rows are the covariances."""
    assert data.samples is not None
    root = SampleCovariance(
        data.samples, len(data.samples) - sample_size(data.n, "A search") + data.ddof
    ).root
    if weights is None:
        return root
    means = root @ weights / weights.sum()
    return read_only(np.asarray((root - means[:, None]) * np.sqrt(weights)))


def searched(
    plan: Plan, data: PairedData, most_factors: int, progress: bool
) -> tuple[Plan, Fit, Ending]:
    """Add up to so many factors while the eBIC falls. Return the plan, its fit and its end."""
    end = plan.search(data, progress)
    for count in range(1, 1 + most_factors * (data.p >= LEAST_FOR_FACTORS)):
        richer = replace(plan, spec=plan.spec.replace(factors=count))
        # Under other weights the two scores could not be compared.
        rival = richer.search(data, progress, end)
        if not richer.score(data, rival) < plan.score(data, end):
            break
        plan, end = richer, rival
    if most_factors and plan.spec.factors and end.weights is not None:
        end = plan.search(data, progress)
    ending = ending_of(plan, data, end)
    assert isinstance(ending.precision, Listed)
    unmade: dict[str, Any] = {
        "precision": ending.precision,
        "covariance": InverseOf(ending.precision),
    }
    fit = Fit(
        spec=refit_spec(ending.graph, plan.spec),
        **unmade,
        graph=ending.graph,
        certificate=Certificate(math.inf, math.inf, math.inf, 0.0, data.names),
        status=ESTIMATED,
        backend="regressions",
        history=(Step(0, 0, "regressions", math.inf, 0.0, 0.0),),
        n=data.n,
        loss=math.nan,
        df=end.df,
        weights=None if end.weights is None else read_only(end.weights),
        _loadings=read_only(end.loadings) if plan.spec.factors else None,
    )
    return plan, fit, ending


def ending_of(plan: Plan, data: PairedData, end: _End | None = None) -> Ending:
    """Return where a search of these data ends, or has ended."""
    end = end or plan.search(data)
    n = len(end.scores)
    leverages = design_of(data).leverages(np.ones(n) if end.weights is None else end.weights)
    rows = end.regressions.places.variables.rows.T * np.sqrt(n)
    residuals = Residuals(rows, leverages + (end.scores**2).sum(axis=1), None, end.df)
    return Ending(data, *end.regressions.estimates(data.names), residuals, has_gains(plan.spec))
