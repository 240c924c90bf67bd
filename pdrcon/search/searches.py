"""One search of either kind, with the choices made that a spec leaves open."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pdrcon.base import checks
from pdrcon.base.errors import InputError, NoSolutionError, warn
from pdrcon.base.interrupts import deferred
from pdrcon.base.lazy import is_large
from pdrcon.base.resources import blas_threads_for, check_memory
from pdrcon.data.paired import PairedData, data_sides
from pdrcon.fitting.fit import Fit
from pdrcon.fitting.mle import certified_mle, ebic_of, parameter_cost
from pdrcon.fitting.notices import (
    has_identified_factors,
    note_unidentified,
    notify,
    warn_unless_converged,
)
from pdrcon.fitting.problem import compile
from pdrcon.model.graph import PairedGraph, aligned_graph, edge_parameters, with_vertices
from pdrcon.model.loss import GAUSSIAN, require_likelihood
from pdrcon.model.spec import (
    PDRCONSpec,
    given_gains,
    has_gains,
    is_paired_spec,
    loss_of,
    unit_groups,
)
from pdrcon.search import plan as plans
from pdrcon.search.contrast import Ending, Searcher
from pdrcon.search.defaults import (
    MOST_FOR_THE_FULL_SEARCH,
    beyond_regressions,
    factors_to_try,
    for_real_data,
)
from pdrcon.search.log import Log
from pdrcon.search.moves import AnyRules, Rules
from pdrcon.search.orbits import OrbitRules
from pdrcon.search.plan import Plan, search

SEARCHES = ("likelihood", "regressions")

_ARRAYS = 12

FIRST_GAMMA = 0.5

_ROUNDS, _DIGITS = 2, 2
# An edge is kept at odds of 1 to 3, as the F1 is highest at a probability well under a half.
_ODDS_ACCEPTED = 3


class Wanted(NamedTuple):
    """The arguments of `learn` that steer the search."""

    gamma: float | str = FIRST_GAMMA
    start: PairedGraph | None = None
    search: str | None = None
    progress: bool = False


class Searched(NamedTuple):
    """A search's result, and how to repeat it on other data."""

    spec: PDRCONSpec
    gamma: float
    fit: Fit
    ending: Ending
    again: Searcher
    log: Log | None = None
    """The regressions keep none."""


def searched(spec: PDRCONSpec, data: PairedData, wanted: Wanted) -> Searched:
    """Fill in a spec for these data, and search."""
    require_likelihood(loss_of(spec), "learn", 'Use select with criterion="cv".')
    if spec.latent is not None:
        raise InputError(
            "learn has no penalties, so it cannot take latent=. Give it factors= (--factors), "
            "which is the same model with a fixed rank, or use select."
        )
    if spec.reweight:
        raise InputError("learn has no penalties, so it cannot take reweight=. Use select.")
    chosen = for_real_data(spec, data)
    most_factors = factors_to_try(data) if chosen.factors is None else 0
    bound = compile(chosen.replace(lambda1=0.0, lambda2=0.0), data).spec
    run = _by_regressions if _uses_regressions(bound, data, wanted) else _by_likelihood
    notify(bound.replace(lambda2=1.0), data)
    with blas_threads_for(data.p):
        own = None
        if spec.loss is None and bound.loss != GAUSSIAN:
            # The t likelihood has no maximum where many subjects lie in one plane.
            with suppress(NoSolutionError):
                own = run(bound, data, wanted, most_factors)
            if own is None or (own.log and not own.fit.converged):
                own, bound = None, bound.replace(loss=GAUSSIAN)
        own = own or run(bound, data, wanted, most_factors)
    if own.log:
        warn_unless_converged(own.fit)
        note_unidentified(own.fit)
    return own


def _uses_regressions(spec: PDRCONSpec, data: PairedData, wanted: Wanted) -> bool:
    options = {
        "start=": wanted.start is not None,
        'gamma="auto"': checks.is_auto("gamma", wanted.gamma),
    }
    beyond = beyond_regressions(spec, data) or next(filter(options.get, options), None)
    if wanted.search is None:
        uses = data.p > MOST_FOR_THE_FULL_SEARCH and not beyond
    else:
        uses = checks.choice("search", wanted.search, SEARCHES) == "regressions"
    if uses and beyond:
        raise InputError(
            f'search="regressions" (--search) cannot take {beyond}. Leave out one of the two, and '
            "for the full search keep fewer pairs with top= (--top)."
        )
    if not uses:
        remedy = "Keep fewer pairs with top= (--top)"
        remedy += (
            f", as the regressions cannot take {beyond}." if beyond else ", or leave out search=."
        )
        check_memory(f"The full search of {data.p:,} variables", 8.0 * _ARRAYS * data.p**2, remedy)
        if is_large(data.p):
            warn(
                f"The full search of {data.p:,} variables can take from minutes to hours. {remedy}"
            )
    return uses


def _by_regressions(
    spec: PDRCONSpec, data: PairedData, wanted: Wanted, most_factors: int
) -> Searched:
    with deferred():
        from pdrcon.search import wide

    plan = wide.Plan(spec, checks.number("gamma", wanted.gamma))
    plan, fit, ending = wide.searched(plan, data, most_factors, wanted.progress)
    return Searched(plan.spec, plan.gamma, fit, ending, partial(wide.ending_of, plan))


def _by_likelihood(
    spec: PDRCONSpec, data: PairedData, wanted: Wanted, most_factors: int
) -> Searched:
    auto_gamma = checks.is_auto("gamma", wanted.gamma)
    rules = (Rules if is_paired_spec(spec) else OrbitRules).of(given_gains(spec), data.p)
    plan = plans.Plan(
        rules,
        FIRST_GAMMA if auto_gamma else checks.number("gamma", wanted.gamma),
        None if wanted.start is None else _checked_start(wanted.start, spec, data, rules),
        PDRCONSpec(loss=spec.loss, factors=spec.factors, ties=spec.ties),
    )
    *richer, plainest = plans.search_over_factors(plan, data, most_factors, wanted.progress)
    # Only the exact MLE shows for certain that factors are determined.
    for plan, outcome in richer:
        with suppress(NoSolutionError):
            own = _finished(spec, data, plan, outcome, wanted)
            if own.fit.converged and has_identified_factors(own.fit):
                return own
    return _finished(spec, data, *plainest, wanted)


def _finished(
    spec: PDRCONSpec, data: PairedData, plan: plans.Plan, outcome: plans.Outcome, wanted: Wanted
) -> Searched:
    """Search again if gamma is to be estimated, and find the exact MLE of the end."""
    if checks.is_auto("gamma", wanted.gamma):
        plan = replace(plan, gamma=estimated_gamma(plan, data))
        outcome = plans.search(plan, data, wanted.progress)
    spec, (graph, warm) = spec.replace(factors=plan.spec.factors), outcome.end
    mle = certified_mle(graph, spec, data, warm)
    log = Log(outcome, parameter_cost(data, plan.gamma), ebic_of(mle, data, plan.gamma))
    ending = plans.ending_of(plan, data, outcome)
    return Searched(spec, plan.gamma, mle, ending, partial(plans.ending_of, plan), log)


def _checked_start(
    start: PairedGraph, spec: PDRCONSpec, data: PairedData, rules: AnyRules
) -> PairedGraph:
    start = aligned_graph("The start", start, data.names, data_sides(data))
    if has_gains(spec):
        start = with_vertices(start, unit_groups(spec, data.p))
    if (broken := rules.broken_by(start)).any():
        i, j = np.argwhere(broken)[0]
        raise InputError(
            f"The start has {start.matrix[i, j]} at ({start.names[i]}, {start.names[j]}), which "
            "the spec's classes or forced zeros rule out. Change either."
        )
    return start


def estimated_gamma(plan: Plan, data: PairedData) -> float:
    """Search at the plan's gamma, estimate it from the graph, and do both once more.

    The term ``4 gamma log p`` is twice the log of the prior odds against an edge. Those odds are
    estimated by the share of entries that hold one (empirical Bayes).
    """
    entries = int(np.triu(plan.rules.may_exist, 1).sum())
    for _ in range(_ROUNDS):
        graph = search(plan, data).best.end.graph
        edges = max(edge_parameters(graph), 1)
        odds = (entries - edges) / edges / _ODDS_ACCEPTED
        gamma = round(math.log(max(odds, 1)) / (2 * math.log(data.p)), _DIGITS)
        plan = replace(plan, gamma=gamma, start=graph)
    return plan.gamma
