"""EM around any solver of the convex problem, with Anderson acceleration.

An accelerated step is kept only if it does not raise the objective, so EM's descent is kept too.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import NamedTuple, TypeAlias

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.base.errors import NoSolutionError
from pdrcon.base.interrupts import checkpoint
from pdrcon.data.paired import PairedData, data_sides
from pdrcon.fitting.gains import Gains
from pdrcon.fitting.likelihood import Expectation, Likelihood
from pdrcon.model import linalg
from pdrcon.model.certificate import Certificate
from pdrcon.model.paired import snapped
from pdrcon.model.spec import PDRCONSpec, given_gains
from pdrcon.solvers.anderson import Anderson
from pdrcon.solvers.existence import UnboundedError
from pdrcon.solvers.task import Task, task_of

MOST_STEPS = 2000

_MEMORY, _ROUNDING = 6, 1e-14
# Past this variance inflation the likelihood is running away.
_RUNAWAY = 1e10
# Past this precision, in units of a variable's own variance, only rounding is left of its spread.
_COLLAPSED = 1e22
# Steps are measured in new units once a variance has moved by this factor.
_OUTGROWN = 4
# `settle` takes steps this small for rounding, once so many have failed to halve them.
_SETTLED, _NEARLY_SETTLED, _STALLED_AFTER = 1e-12, 1e-8, 10

MStep: TypeAlias = Callable[[Array, Array | None], tuple[Array, float]]
"""``m_step(S, warm)`` returns the solution for a complete covariance, and its penalty.

With gains, both matrices are in the units that those leave, in which the vertices are tied.
"""
_Maximiser: TypeAlias = Callable[[Expectation, Array | None], tuple[Array, float]]


class CollapseError(UnboundedError):
    """The likelihood grows without bound as some variables lose all their spread."""


class Round(NamedTuple):
    """Where one step of EM has led."""

    precision: Array
    expected: Expectation
    objective: float
    change: float
    """How far the expected covariance, and the other parameters moved, in their own units."""
    idle: int
    """The number of steps since that last halved."""


class _Accelerator:
    """Proposes where to take the next step from, given where the last few have led."""

    def __init__(self, start: Expectation, gains: Gains | None) -> None:
        self._gains = gains
        self._variances, self._root = start.variances, np.sqrt(start.covariance.diagonal())
        self._anderson = Anderson(self._packed(start).size, _MEMORY, guarded=False)

    def reset(self) -> None:
        self._anderson.reset()

    def propose(self, given: Expectation, expected: Expectation) -> tuple[Expectation, float]:
        """Return the next point, and the size of the step from `given` to `expected`."""
        ratios = expected.variances / self._variances
        if ratios.min() > 0 and max(ratios.max(), 1 / ratios.min()) > _OUTGROWN:
            self._variances, self._root = expected.variances, self._root * np.sqrt(ratios)
            self.reset()
        here = self._packed(given)
        step = self._packed(expected) - here
        there, p = self._anderson.propose(here, step) * self._root, len(self._root)
        ends = np.cumsum([p, len(given.means), given.loadings.shape[1]])
        S, means, loadings, logarithms = np.split(there, ends)
        S = S * self._root[:, None]
        proposal = Expectation((S + S.T) / 2, means, loadings.T, df=expected.df)
        if self._gains is not None and expected.spreads is not None:
            leap = self._gains.centred(logarithms[0] / self._root - np.log(expected.spreads))
            leap = leap / max(np.abs(leap).max(), 1.0)
            proposal = proposal._replace(spreads=expected.spreads * np.exp(leap))
        return proposal if S.diagonal().min() > 0 else expected, float(np.abs(step).max())

    def _packed(self, own: Expectation) -> Array:
        parts = (own.covariance / self._root[:, None], own.means, own.loadings.T)
        packed: Array = np.concatenate(parts) / self._root
        return packed if own.spreads is None else np.vstack((packed, np.log(own.spreads)))


def rounds(
    likelihood: Likelihood, m_step: MStep, warm: Array | None, expanded: bool = False
) -> Iterator[Round]:
    """Yield each step of EM. Raise `UnboundedError` if the likelihood has no maximum on its way."""
    variances = likelihood.data.covariance.diagonal()
    if variances.min() <= 0:
        raise UnboundedError((variances <= 0).astype(float), strictly=False)
    given = likelihood.start
    if warm is not None and linalg.log_det(warm) > -np.inf:
        given = likelihood.expect(warm, given, expanded)
    maximise = partial(_maximised, m_step, likelihood)
    for reached in _descent(likelihood, maximise, given, warm, expanded):
        precisions = reached.precision.diagonal()
        if (growth := precisions * variances).max() > _COLLAPSED:
            raise CollapseError(growth, strictly=False)
        if (growth := precisions * reached.expected.variances).max() > _RUNAWAY:
            raise UnboundedError(growth, strictly=False)
        yield reached


def _maximised(
    m_step: MStep, likelihood: Likelihood, given: Expectation, warm: Array | None
) -> tuple[Array, float]:
    """Take the M step, in the units of any gains, and return to those of the data."""
    if likelihood.gains is None or given.spreads is None:
        return m_step(given.covariance, warm)
    start = None
    if warm is not None and warm.diagonal().min() > 0:
        start = warm * likelihood.gains.units(warm)
        if data_sides(likelihood.data).are_paired:  # The tuned solvers gain from exact ties.
            start = snapped(start, linalg.geometric_means(start.diagonal()))
    K, penalty = m_step(given.m_step_covariance, start)
    return K / np.outer(given.spreads, given.spreads), penalty


def settle(
    likelihood: Likelihood, T: Array, accuracy: float = _SETTLED, start: Expectation | None = None
) -> Expectation:
    """Take the E step at the means and the loadings that suit T best. This is EM with T held."""
    start = (start or likelihood.start)._replace(spreads=None)
    steps = _descent(likelihood.without_gains, lambda given, warm: (T, 0.0), start, T, False)
    for reached in islice(steps, MOST_STEPS):
        is_stalled = reached.change < _NEARLY_SETTLED and reached.idle > _STALLED_AFTER
        if not reached.change > accuracy or is_stalled:
            break
    return reached.expected


def _descent(
    likelihood: Likelihood, m_step: _Maximiser, given: Expectation, T: Array | None, expanded: bool
) -> Iterator[Round]:
    accelerator, plain, best = _Accelerator(given, likelihood.gains), given, np.inf
    least_change, idle = np.inf, 0
    while True:
        checkpoint()
        try:
            trial, penalty = m_step(given, T)
        except (UnboundedError, NoSolutionError):
            if given is plain:  # A leap can end on an indefinite covariance, which proves nothing.
                raise
            objective = np.inf
        else:
            expected = likelihood.expect(trial, given, expanded)
            objective = expected.loss + penalty
        if given is not plain and not objective <= best + _ROUNDING * (
            likelihood.data.p + abs(best)
        ):
            accelerator.reset()
            given = plain
            continue
        T, best, plain = trial, objective, expected
        given, change = accelerator.propose(given, expected)
        least_change, idle = (change, 0) if change < least_change / 2 else (least_change, idle + 1)
        yield Round(T, expected, objective, change, idle)


def m_step_at(spec: PDRCONSpec, data: PairedData, T: Array, S: Array) -> Task:
    """Return the convex problem that T has to solve, given the covariance S that it expects."""
    gains = Likelihood.of(spec, data).gains
    if gains is None or not T.diagonal().min() > 0:
        return task_of(given_gains(spec), S, data.covariance)
    units = gains.units(T)
    return replace(task_of(given_gains(spec), S / units), units=units)


def with_imbalance(m_step: Certificate, likelihood: Likelihood, T: Array, S: Array) -> Certificate:
    """Add to the certificate of that problem how far any gains are from the best."""
    if (gains := likelihood.gains) is None:
        return m_step
    return replace(m_step, kkt_residual=max(m_step.kkt_residual, gains.imbalance(T, S)))
