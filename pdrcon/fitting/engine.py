"""One solve: from a problem, through a backend and any EM around it, to a certified fit."""

import math
from dataclasses import dataclass, replace
from functools import partial

from pdrcon.base.arrays import Array, read_only
from pdrcon.base.interrupts import deferred, in_background, interruptible
from pdrcon.base.lazy import changed
from pdrcon.base.resources import blas_threads_for, check_memory
from pdrcon.data.paired import PairedData, data_sides, design_of, has_missing, variances_of
from pdrcon.fitting import em
from pdrcon.fitting.convex import (
    Binding,
    Warm,
    certified_fit,
    convex_fit,
    precision_of,
    solution_in_own_units,
    status_of,
)
from pdrcon.fitting.em import m_step_at, with_imbalance
from pdrcon.fitting.factors import leave_no_variance, strongest_first
from pdrcon.fitting.fit import Fit, observed_precision
from pdrcon.fitting.likelihood import Expectation, Likelihood, Residuals, residuals_of
from pdrcon.fitting.notices import explaining_divergence
from pdrcon.fitting.reweighting import Tangent
from pdrcon.model.certificate import of_fixed_point
from pdrcon.model.graph import with_vertices
from pdrcon.model.penalty import general_terms
from pdrcon.model.spec import (
    PDRCONSpec,
    given_gains,
    has_gains,
    is_penalised,
    loss_of,
    needs_reweighting,
    on_sides,
)
from pdrcon.solvers import driver, registry
from pdrcon.solvers.registry import BACKENDS, settings_for
from pdrcon.solvers.task import Settings, Solution, Step

# From this order on a compiled call can take a second, which Ctrl-C should not wait for.
_SLOW_STEPS_FROM = 250
# The share of the tolerance that the last M steps get, and the change at which EM is at rest.
_M_STEP_ACCURACY, _EM_AT_REST = 0.1, 1e-4
# An earlier M step gets this share of the last change.
_EARLY_ACCURACY = 1e-4
# The last E step gets this share of the tolerance. Means for prediction need this accuracy.
_E_STEP_ACCURACY, _MEANS_ACCURACY = 0.1, 1e-9
# EM gives up after so many M steps that neither converged nor gained, or once those have taken as
# many iterations as a single one may.
_MOST_SHORTFALLS = 30
# At this pace EM would not converge within its limit. A likelihood with no maximum leads to it.
_MOST_IDLE_STEPS = 150
_ARRAYS = 7
_WITHOUT_ARRAYS = (
    'Use fewer variables. Only backend="auto" can do without p x p arrays, for complete normal '
    "data of the same subjects, with a positive lambda1, ties of the precision, and no weights, "
    "terms or hidden variables."
)


def solve_quietly(
    problem: Binding,
    spec: PDRCONSpec | None = None,
    settings: Settings | None = None,
    warm: Warm = None,
) -> Fit:
    """Solve and certify, with no checks and no warnings. The layers above get their fits here.

    `spec` is the problem's own with other lambdas.
    """
    spec, data = on_sides(spec or problem.spec, data_sides(problem.data)), problem.data
    settings = settings or settings_for(problem.backend)
    if not (is_sparse := is_for_sparse_path(problem, spec)):
        check_memory(f"A fit at p = {data.p:,}", 8.0 * _ARRAYS * data.p**2, _WITHOUT_ARRAYS)
    if needs_reweighting(spec):
        return _by_reweighting(problem, spec, settings, warm)
    if (likelihood := Likelihood.of(spec, data)).stages:
        work = partial(_by_em, problem, spec, settings, warm, likelihood)
    elif is_sparse:
        with deferred():
            from pdrcon.fitting.large import large_fit
        work = partial(large_fit, problem, spec, settings)
    else:
        work = partial(convex_fit, problem, spec, settings, warm, data.covariance)
    slow_steps = BACKENDS[problem.backend].conic or general_terms(spec)
    with interruptible(), blas_threads_for(data.p), explaining_divergence(spec, data):
        return in_background(work) if slow_steps or data.p >= _SLOW_STEPS_FROM else work()


def is_for_sparse_path(problem: Binding, spec: PDRCONSpec) -> bool:
    """Say whether a problem is solved part by part, with no p x p array."""
    is_open = problem.screening and (problem.backend == "auto" or problem.automatic)
    is_open = is_open and registry.takes_sparse_path(spec, data_sides(problem.data))
    # A constant variable, which a subsample can have, needs the dense path's test of existence.
    return (
        is_open
        and not Likelihood.of(spec, problem.data).stages
        and variances_of(problem.data).min() > 0
    )


def _by_reweighting(problem: Binding, spec: PDRCONSpec, settings: Settings, warm: Warm) -> Fit:
    """Start from the plain lasso, and reweight until a fit solves the problem that it implies."""
    used, is_adaptive = spec.replace(reweight=None), spec.reweight == "adaptive"
    least, drift, history = _M_STEP_ACCURACY * settings.tol, 1.0, list[Step]()
    most = settings.max_iter if settings.patience is None else em.MOST_STEPS
    record = driver.recorder(history, settings.verbose)
    for k in range(most + 1):
        tol = least if is_adaptive else max(least, _EARLY_ACCURACY * min(drift, 1.0))
        inner = replace(settings, tol=tol, verbose=False)
        warm = fit = solve_quietly(replace(problem, spec=used), used, inner, warm)
        tangent = Tangent.at(spec, problem.data, fit.sparse)
        drift, used = tangent.drift(used), tangent.spec
        record(0, k, Solution(fit.sparse, "reweighting", drift, 1.0))
        is_settled = k == 1 if is_adaptive else drift <= settings.tol / 2 and tol == least
        if is_settled or (k and fit.certificate.kkt_residual > max(drift, tol)):
            break
    certificate = tangent.certificate(fit.certificate, drift, settings.tol)
    status = status_of(certificate, k == most)
    return changed(fit, spec=spec, certificate=certificate, status=status, history=tuple(history))


@dataclass
class _MStep:
    """The backend as EM calls it. It remembers its last fit, and how often it fell short."""

    problem: Binding
    spec: PDRCONSpec
    settings: Settings
    last: Warm
    change: float = 1.0
    """That of the last round, which says how accurate the next need be."""
    least_residual: float = math.inf
    shortfalls: int = 0
    wasted_iterations: int = 0

    def __call__(self, S: Array, start: Array | None) -> tuple[Array, float]:
        settings = replace(self.settings, tol=max(self.settings.tol, _EARLY_ACCURACY * self.change))
        warm = start if self.spec.latent is None else self.last
        self.last = fit = convex_fit(self.problem, self.spec, settings, warm, S)
        residual, before = fit.certificate.kkt_residual, self.least_residual
        self.least_residual = min(residual, before)
        if not fit.converged and residual > before / 2:
            self.shortfalls += 1
            self.wasted_iterations += fit.iterations
        return fit.precision, fit.objective - fit.loss

    @property
    def is_hopeless(self) -> bool:
        """Whether the backend keeps failing, and not just for a limit that the user has set."""
        has_wasted = self.wasted_iterations >= self.settings.max_iter
        is_own_limit = self.settings.patience is not None
        return is_own_limit and (has_wasted or self.shortfalls > _MOST_SHORTFALLS)


def _by_em(
    problem: Binding, spec: PDRCONSpec, settings: Settings, warm: Warm, likelihood: Likelihood
) -> Fit:
    """Run EM until its answer solves the convex problem for the covariance that it expects."""
    ask_below = tol = settings.tol * likelihood.least_share
    inner = replace(settings, tol=_M_STEP_ACCURACY * tol, verbose=False)
    convex = replace(problem, spec=given_gains(problem.spec))
    m_step = _MStep(convex, given_gains(spec), inner, warm)
    most = settings.max_iter if settings.patience is None else em.MOST_STEPS
    history: list[Step] = []
    record = driver.recorder(history, settings.verbose)
    steps = em.rounds(likelihood, m_step, precision_of(warm), expanded=not is_penalised(spec))
    for k, reached in enumerate(steps, 1):
        record(0, k, Solution(reached.precision, "em", reached.change, 1.0))
        was_accurate = _EARLY_ACCURACY * m_step.change <= inner.tol
        m_step.change = min(reached.change, 1.0)
        is_last = k == most or m_step.is_hopeless or reached.idle > _MOST_IDLE_STEPS
        is_last = is_last or leave_no_variance(reached.precision, reached.expected.loadings)
        if reached.change > ask_below and not is_last:
            continue
        assert isinstance(m_step.last, Fit)
        # Loadings can have several local optima, so they are sought as `certify` would, afresh.
        start = None if spec.factors else reached.expected
        expected = em.settle(likelihood, reached.precision, _E_STEP_ACCURACY * tol, start)
        fit = _as_fixed_point(
            problem, spec, m_step.last, reached.precision, expected, tol, k == most
        )
        if fit.converged or is_last or (was_accurate and reached.change < _EM_AT_REST * tol):
            break
        ask_below = max(reached.change / 2, _EM_AT_REST * tol)
    return replace(fit, history=tuple(history))


def _as_fixed_point(
    problem: Binding,
    spec: PDRCONSpec,
    last: Fit,
    T: Array,
    expected: Expectation,
    tol: float,
    hit_limit: bool,
) -> Fit:
    """Certify an M step's answer, T in the data's units, for the covariance that it expects."""
    S, share = expected.covariance, Likelihood.of(spec, problem.data).least_share
    task = m_step_at(spec, problem.data, T, S)
    low_rank = None if spec.latent is None else last.low_rank
    solution = Solution(last.sparse, last.backend, hit_limit=hit_limit, low_rank=low_rank)
    if not has_gains(spec):  # With them, the M step was taken in the task's own units.
        solution = solution_in_own_units(task, solution)
    fit = certified_fit(problem, spec, task, solution, tol)
    certificate = with_imbalance(fit.certificate, Likelihood.of(spec, problem.data), T, S)
    status, loadings = status_of(certificate, hit_limit), strongest_first(expected.loadings, T)
    if leave_no_variance(T, loadings):
        certificate, status = replace(certificate, kkt_residual=math.inf), "inaccurate"
    return replace(
        fit,
        graph=with_vertices(fit.graph, None) if has_gains(spec) else fit.graph,
        status=status,
        certificate=of_fixed_point(certificate, expected.loss - fit.loss, share),
        backend=last.backend,
        loss=expected.loss,
        df=expected.df,
        weights=None if expected.weights is None else read_only(expected.weights),
        _loadings=read_only(loadings) if spec.factors else None,
    )


def mean_coefficients(fit: Fit, data: PairedData) -> Array:
    """Return the coefficients of the samples on their design, under the likelihood of their fit."""
    assert data.samples is not None
    if data_sides(data).independent and fit.weights is None and not has_missing(data):
        return design_of(data).regress_observed(data.samples)
    if not (has_missing(data) or data_sides(data).independent):
        return design_of(data).regress(data.samples, fit.weights)
    likelihood = Likelihood(data, loss_of(fit.spec))
    return likelihood.coefficients(em.settle(likelihood, observed_precision(fit), _MEANS_ACCURACY))


def residuals_at(fit: Fit, data: PairedData) -> Residuals:
    """Return what the subjects show of the network, under the likelihood of their fit."""
    F, means = fit.loadings.to_numpy(), mean_coefficients(fit, data)
    return residuals_of(data, means, fit.precision, F, fit.weights, fit.df)
