"""One whole search, as `learn` runs it on the data, on their halves and on their swapped copies.

Any t weights, loadings and gains are settled first, along with a rough graph and any missing
values. The search then runs on the covariance that they lead one to expect.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.base.errors import NoSolutionError
from pdrcon.data.paired import (
    PairedData,
    design_of,
    divided,
    has_missing,
    sample_size,
    side_size,
    variances_of,
    with_covariance,
)
from pdrcon.fitting import em
from pdrcon.fitting.factors import (
    are_identified,
    best_loadings,
    leave_no_variance,
    residual_covariance,
)
from pdrcon.fitting.likelihood import Expectation, Likelihood, residuals_of
from pdrcon.fitting.mle import graph_mle, parameter_cost, price_of_factors
from pdrcon.model.graph import PairedGraph, with_vertices
from pdrcon.model.linalg import geometric_means, log_det
from pdrcon.model.spec import PDRCONSpec, factors_of, has_gains, loss_of
from pdrcon.search.contrast import Ending
from pdrcon.search.descent import Descent, best, costs_for, descents
from pdrcon.search.moves import AnyRules

# The expected covariance is settled once it moves by under this share of a standard error. In
# real data a few edges come and go for ever, and further rounds end on no better graph.
_MOST_ROUNDS, _SETTLED = 2, 0.5
_MOST_ROUNDS_WITH_FACTORS = 5
# A strong part of the network can outweigh a factor, so each of so many components is tried for it.
_COMPONENTS_TRIED, _SAME_OPTIMUM = 3, 2.0
_SHRINKAGE = 0.1
_DEVIANCE_ERROR, _MEANS_ACCURACY = 0.5, 1e-3


@dataclass(frozen=True)
class Plan:
    """All that a search needs, but for the data."""

    rules: AnyRules
    gamma: float
    start: PairedGraph | None
    spec: PDRCONSpec
    """The likelihood: its loss, its factors and its ties."""
    passed_over: int = 0
    """How many principal components the start of the last factor passes over."""

    def ebic(self, data: PairedData, graph: PairedGraph, deviance: float) -> float:
        """Add to a deviance the price of the graph's parameters, and that of the factors."""
        price = parameter_cost(data, self.gamma) * graph.n_parameters
        return deviance + price + price_of_factors(data, factors_of(self.spec))


class Outcome(NamedTuple):
    """The descents of a search."""

    descents: list[Descent]
    spreads: Array | None = None
    """With gains, what each variable was divided by for them."""
    settled: Expectation | None = None
    """The weights, the loadings and the means that they were made under."""

    @property
    def best(self) -> Descent:
        """The descent that ended lowest."""
        return best(self.descents)

    @property
    def end(self) -> tuple[PairedGraph, Array]:
        """Its last graph, and a precision matrix near that graph's MLE in the original units."""
        graph, T = self.best.end.graph, self.best.end.precision
        if self.spreads is None:
            return graph, T
        return with_vertices(graph, None), T / np.outer(self.spreads, self.spreads)


def search(plan: Plan, data: PairedData, progress: bool = False) -> Outcome:
    """Settle what is hidden, and descend from each start."""
    if variances_of(data).min() <= 0:
        raise NoSolutionError("A variable is constant among these subjects.")
    spreads, settled, is_weighed = (
        None,
        None,
        loss_of(plan.spec).weighs_subjects or plan.spec.factors,
    )
    is_weighed = is_weighed or (has_missing(data) and not plan.rules.takes_missing)
    if is_weighed or has_gains(plan.spec):
        settled = _settled(plan, data)[0]
        data = with_covariance(data, settled.covariance) if is_weighed else data
        if (spreads := settled.spreads) is not None:
            data = divided(data, spreads)
    return Outcome(descents(data, plan.rules, plan.gamma, plan.start, progress), spreads, settled)


def ending_of(plan: Plan, data: PairedData, outcome: Outcome | None = None) -> Ending:
    """Return where a search of these data ends, or has ended."""
    if outcome is None:  # Where the first component would not do, other data rank them otherwise.
        outcome = search(_with_best_start(plan, data) if plan.passed_over else plan, data)
    (graph, T), residuals = outcome.end, None
    if data.samples is not None and not data.ranks:
        likelihood = Likelihood.of(plan.spec, data).without_gains
        own = outcome.settled or likelihood.start
        if has_missing(data):  # The descent may have moved the means.
            own = em.settle(likelihood, T, _MEANS_ACCURACY, own)
        means = (
            likelihood.coefficients(own)
            if own.means.size
            else design_of(data).regress_observed(data.samples)
        )
        residuals = residuals_of(data, means, T, own.loadings, own.weights, own.df)
    return Ending(data, graph, T, residuals, has_gains(plan.spec))


def _settled(plan: Plan, data: PairedData) -> tuple[Expectation, float]:
    """Alternate a rough graph and its MLE. Also return the last one's eBIC."""
    expected, T, score = _first_expectation(plan, data), None, np.inf
    n, costs = sample_size(data.n, "A search"), costs_for(data, plan.gamma)
    for _ in range(_MOST_ROUNDS_WITH_FACTORS if plan.spec.factors else _MOST_ROUNDS):
        S, graph = expected.m_step_covariance, plan.start
        if graph is None:
            graph, rough = plan.rules.rough_graph(
                S, round(side_size(data, "A search")), data.names, costs
            )
            if T is None and plan.passed_over:  # EM would otherwise go back to the first component.
                spreads = np.ones(data.p) if expected.spreads is None else expected.spreads
                T = _definite(rough) / np.outer(spreads, spreads)
        try:
            reached = graph_mle(graph, plan.spec, data, T, _DEVIANCE_ERROR)
        except NoSolutionError:
            break
        assert reached.expected is not None
        expected, T = reached.expected, reached.precision
        score = plan.ebic(data, graph, reached.deviance)
        change = np.abs((expected.m_step_covariance - S) / geometric_means(S.diagonal())).max()
        if change * np.sqrt(n) < _SETTLED:
            break
    return expected, score


def _first_expectation(plan: Plan, data: PairedData) -> Expectation:
    likelihood = Likelihood.of(plan.spec, data)
    if not plan.passed_over:
        return likelihood.start
    start, r = replace(likelihood, n_factors=0).start, likelihood.n_factors
    T = np.diag(1 / start.variances)
    F = best_loadings(T, start.covariance, r + plan.passed_over)[:, [*range(r - 1), -1]]
    S = residual_covariance(T, F, start.covariance)
    spreads = likelihood.gains and likelihood.gains.spreads(np.diag(1 / S.diagonal()))
    return start._replace(covariance=S, loadings=F, spreads=spreads)


def _definite(T: Array) -> Array:
    """Shrink the edges of a rough precision matrix until it is positive definite."""
    while log_det(T) == -np.inf:
        T = T - _SHRINKAGE * (T - np.diag(T.diagonal()))
    return T


def _with_best_start(plan: Plan, data: PairedData) -> Plan:
    """Start the last factor at the component from which the rough graph scores best."""
    if not plan.spec.factors or plan.start is not None:
        return plan
    tried = min(_COMPONENTS_TRIED, data.p + 1 - plan.spec.factors)
    scores = np.array([_settled(replace(plan, passed_over=k), data)[1] for k in range(tried)])
    first_will_do = scores[0] <= scores.min() + _SAME_OPTIMUM
    return replace(plan, passed_over=0 if first_will_do else int(scores.argmin()))


def search_over_factors(
    plan: Plan, data: PairedData, most: int, progress: bool
) -> list[tuple[Plan, Outcome]]:
    """Add up to so many factors while the eBIC falls. List the searches, the best first."""
    plan = _with_best_start(plan, data)
    found = [(plan, outcome := search(plan, data, progress))]
    least = _score(plan, data, *outcome.end) if most else np.inf
    for count in range(1, most + 1 if least < np.inf else 0):
        plan = _with_best_start(replace(plan, spec=plan.spec.replace(factors=count)), data)
        try:
            outcome = search(plan, data, progress)
        except NoSolutionError:
            break
        if not (score := _score(plan, data, *outcome.end)) < least:
            break
        found, least = [(plan, outcome), *found], score
    return found


def _score(plan: Plan, data: PairedData, graph: PairedGraph, warm: Array) -> float:
    """Score the graph with the plan's factors. It is infinite unless they are identified."""
    try:
        mle = graph_mle(graph, plan.spec, data, warm, _DEVIANCE_ERROR)
    except NoSolutionError:
        return np.inf
    if plan.spec.factors and mle.expected is not None:
        T, F = mle.precision, mle.expected.loadings
        if leave_no_variance(T, F) or not are_identified(T, F, graph):
            return np.inf
    return plan.ebic(data, graph, mle.deviance)
