"""EM around any solver of the convex problem, with Anderson acceleration.

An accelerated step is kept only if it does not raise the objective, so EM's descent is kept too.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.base.interrupts import checkpoint
from pdrcon.data.missing import EStep, Moments
from pdrcon.model import linalg
from pdrcon.solvers.numerics.anderson import Anderson
from pdrcon.solvers.presolve.existence import UnboundedError

MOST_STEPS = 2000

_MEMORY, _ROUNDING = 6, 1e-14
# Past this variance inflation the likelihood is running away.
_RUNAWAY = 1e10

MStep: TypeAlias = Callable[[Array, Array | None], tuple[Array, float]]
"""``m_step(S, warm)`` returns the solution for a complete covariance, and its penalty."""


class Round(NamedTuple):
    """Where one step of EM has led."""

    precision: Array
    expected: Array
    """The covariance that this precision leads one to expect, given what was observed."""
    shift: Array
    loss: float
    objective: float
    change: float
    """How far the moments moved, on the scale of correlations."""


def rounds(e_step: EStep, m_step: MStep, warm: Array | None) -> Iterator[Round]:
    """Yield each step of EM, without end."""
    given, T, best = e_step.start, warm, np.inf
    p, variances = len(given.covariance), given.covariance.diagonal()
    if variances.min() <= 0:
        raise UnboundedError((variances <= 0).astype(float), strictly=False)
    if warm is not None and linalg.log_det(warm) > -np.inf:
        given = e_step.expect(warm, given.shift)[0]
    root = np.sqrt(variances)
    unit = np.outer(np.append(root, np.ones(len(given.shift))), root)
    anderson, plain = Anderson(unit.size, _MEMORY), given
    while True:
        checkpoint()
        try:
            trial, penalty = m_step(given.covariance, T)
            expected, loss = e_step.expect(trial, given.shift)
        except UnboundedError:
            if given is plain:
                raise
            loss = penalty = np.inf
        if given is not plain and not loss + penalty <= best + _ROUNDING * (p + abs(best)):
            anderson.reset()
            given = plain
            continue
        if (growth := trial.diagonal() * variances).max() > _RUNAWAY:
            raise UnboundedError(growth, strictly=False)
        T, best, plain = trial, loss + penalty, expected
        here = np.vstack(given) / unit
        step = np.vstack(expected) / unit - here
        yield Round(T, expected.covariance, given.shift, loss, best, float(np.abs(step).max()))
        S, shift = np.vsplit(anderson.propose(here, step) * unit, [p])
        given = Moments((S + S.T) / 2, shift) if S.diagonal().min() > 0 else plain
