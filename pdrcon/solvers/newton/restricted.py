"""Newton's method on a list of entries, under any symmetry and with any kind of inverse.

A proximal step finds a face, and Newton's step finishes on it. On a face the zeros, the ties and
the signs are fixed, so the penalty is linear. An MLE has one face, which is its graph.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg import cho_solve

from pdrcon.base.arrays import Array
from pdrcon.base.interrupts import checkpoint
from pdrcon.model import linalg
from pdrcon.model.entries import Entries
from pdrcon.model.linked import LinkedPenalty
from pdrcon.model.paired import is_smooth
from pdrcon.solvers.kernels import inverse
from pdrcon.solvers.newton import kernels
from pdrcon.solvers.newton.face import MOST_DIRECT, cholesky, solve_by_products
from pdrcon.solvers.newton.products import Product, routes

# By self-concordance, a step that promises less than this decrease can be taken whole.
SAFE_DECREASE, ARMIJO = 1e-3, 1e-3
MOST_HALVINGS, _MOST_FACES, _MOST_PAST_A_KINK = 40, 25, 4
_PROGRESS, _NO_DECREASE, _MOST_STALLS = 0.7, 1e-9, 6
# Going a hair too far makes sure that a kink is hit.
HAIR = 1e-9
# Up to so many entries a factorisation is the cheaper. Beyond, it waits for so many products.
_FEW, _MOST_PRODUCTS = 250, 150
# A system is solved as well as quadratic convergence can use, or this far beyond the tolerance.
_ROUGHEST, _OVERSHOOT = 0.2, 0.1
_ROUNDING = 1e-14


class Inverse(Protocol):
    """The inverse W of a positive definite T, which is zero but on a list of entries."""

    @property
    def w(self) -> Array:
        """The values of W at those entries."""

    @property
    def log_det(self) -> float:
        """The log determinant of T, with any weights of the loss."""

    def products(self, chosen: Array) -> tuple[Product, Product]:
        """Return the maps to ``W D W`` and to ``T D T``, for D on some of the entries."""

    def hessian(self, face: Entries) -> Array | None:
        """Return the Hessian between the classes of a face, if it can be formed."""


@dataclass(frozen=True)
class DenseInverse:
    """An `Inverse` that holds both matrices whole."""

    index: Array
    T: Array
    W: Array
    plain_log_det: float
    weights: Array | None

    @classmethod
    def of(cls, index: Array, p: int, weights: Array | None, t: Array) -> "DenseInverse | None":
        """Invert the matrix with these values. Return None unless it is positive definite."""
        T = np.zeros((p, p))
        kernels.scatter(index, t, T)
        inverted = inverse(T)
        return None if inverted is None else cls(index, T, *inverted, weights)

    @property
    def w(self) -> Array:
        """See `Inverse`."""
        return np.asarray(self.W[self.index[0], self.index[1]])

    @property
    def log_det(self) -> float:
        """See `Inverse`."""
        if self.weights is None:
            return self.plain_log_det
        return 2 * float(self.weights @ np.log(np.linalg.cholesky(self.T).diagonal()))

    def products(self, chosen: Array) -> tuple[Product, Product]:
        """See `Inverse`."""
        own = self.index.take(chosen, axis=1)
        return routes(self.W, self.T, own, self.index, np.empty(self.W.shape))

    def hessian(self, face: Entries) -> Array | None:
        """See `Inverse`."""
        if len(face.rows) > MOST_DIRECT:
            return None
        roots = 1.0 if self.weights is None else np.sqrt(self.weights[face.rows])
        return linalg.log_det_hessian(self.W, *face, roots)


class Point(NamedTuple):
    """The values of a positive definite matrix that meets the constraints."""

    problem: "Restricted"
    t: Array
    inverse: Inverse
    objective: float
    length: float = 0.0
    """That of the Newton step which led here."""

    @property
    def loss(self) -> float:
        """The objective without the penalty."""
        own = self.problem
        return float(own.counts @ (own.weights * own.s * self.t)) - self.inverse.log_det


@dataclass
class Progress:
    """Counts the steps that lower neither the objective nor the residual, as in rounding."""

    least_decrease: float = _NO_DECREASE
    stalls: int = 0
    _least_residual: float = np.inf

    def note(self, residual: float, decrease: float) -> None:
        """Take in the residual before a step, and what the step gained."""
        if residual <= _PROGRESS * self._least_residual:
            self.stalls = 0
        elif decrease < self.least_decrease:
            self.stalls += 1
        self._least_residual = min(self._least_residual, residual)

    @property
    def has_ended(self) -> bool:
        """Whether more steps are of no use."""
        return self.stalls == _MOST_STALLS


@dataclass(frozen=True)
class Restricted:
    """The problem on some entries of the upper triangle, row by row, with every vertex."""

    rows: Array
    columns: Array
    s: Array
    weights: Array
    """How often the loss counts at each entry."""
    penalty: LinkedPenalty
    invert: Callable[[Array], Inverse | None]

    @cached_property
    def counts(self) -> Array:
        """How often each entry stands in the matrix."""
        return np.asarray(2.0 - (self.rows == self.columns))

    def point(self, t: Array, inverse: Inverse | None = None) -> Point | None:
        """Return the point with these values, or None unless it is positive definite."""
        checkpoint()
        if (inverse := inverse or self.invert(t)) is None:
            return None
        linear = self.counts @ (self.weights * self.s * t + self.penalty.shares(t))
        return Point(self, t, inverse, float(linear) - inverse.log_det)

    def step(self, here: Point, residual: float, tol: float) -> Point:
        """Take one iteration from a point that has this KKT residual."""
        if not is_smooth(self.penalty):
            here = self._proximal_step(here)
        accuracy = min(_ROUGHEST, max(residual, _OVERSHOOT * tol / max(residual, tol)))
        for _ in range(_MOST_FACES):
            here, is_blocked = self._face_step(here, accuracy)
            if not is_blocked:
                break
        return here

    def _curvatures(self, here: Point) -> Array:
        variances = here.inverse.w[self.rows == self.columns]
        return np.asarray(self.weights * variances[self.rows] * variances[self.columns])

    def _proximal_step(self, here: Point) -> Point:
        """Free the entries that want to move, by a step that is short enough to gain."""
        descent, curvatures = self.weights * (here.inverse.w - self.s), self._curvatures(here)
        slack = _ROUNDING * (self.rows[-1] + 1 + abs(here.objective))
        for factor in 2.0 ** np.arange(MOST_HALVINGS):
            h = factor * curvatures
            there = self.point(self.penalty.prox(here.t + descent / h, h))
            if there is not None and there.objective <= here.objective + slack:
                return there
        return here

    def _face_step(self, here: Point, accuracy: float) -> tuple[Point, bool]:
        """Take Newton's step on the face. Also say whether it met a kink."""
        penalty, t = self.penalty, here.t
        free = np.flatnonzero((t != 0) | (penalty.pooled(penalty.lasso, t) == 0))
        slopes = self.counts * (self.weights * (self.s - here.inverse.w) + penalty.slope(t))
        labels = np.unique(penalty.classes(t)[free], return_inverse=True)[1]
        gradient = np.bincount(labels, slopes[free])
        moves, step = self._direction(here, free, labels, gradient, accuracy), np.zeros(len(t))
        step[free], promised = moves[labels], -float(gradient @ moves)

        kink = (1 + HAIR) * penalty.first_kink(t, step)
        lengths = 0.5 ** np.arange(MOST_HALVINGS)
        for length in (*lengths[lengths > kink][:_MOST_PAST_A_KINK], *(min(kink, 1) * lengths)):
            is_blocked = length >= kink
            trial = penalty.clipped(t, t + length * step) if is_blocked else t + length * step
            if (there := self.point(trial)) is None:
                continue
            is_safe = abs(promised) * length < SAFE_DECREASE and length <= kink
            gain = 0.0 if length > kink else ARMIJO * length * promised
            if is_safe or there.objective < here.objective - gain:
                return there._replace(length=float(length)), bool(is_blocked)
        return here._replace(length=0.0), False

    def _direction(
        self, here: Point, free: Array, labels: Array, gradient: Array, accuracy: float
    ) -> Array:
        """Solve Newton's system for the classes of the free entries."""
        step, order = None, np.argsort(labels, kind="stable")
        if len(free) > _FEW:
            step, is_done = solve_by_products(
                *self._maps(here, free, labels), gradient, accuracy, _MOST_PRODUCTS
            )
            if is_done:
                return step
        starts = np.flatnonzero(np.diff(labels[order], prepend=-1))
        face = Entries(self.rows[free[order]], self.columns[free[order]], starts)
        if (hessian := here.inverse.hessian(face)) is not None:
            return np.asarray(cho_solve((cholesky(hessian), False), -gradient, check_finite=False))
        if step is None:
            step, _ = solve_by_products(
                *self._maps(here, free, labels), gradient, accuracy, _MOST_PRODUCTS
            )
        return step

    def _maps(self, here: Point, free: Array, labels: Array) -> tuple[Product, Product]:
        """Return the Hessian of the classes, and ``T R T`` as its rough inverse."""
        by_W, by_T = here.inverse.products(free)
        counts, weights, curvatures = (
            x[free] for x in (self.counts, self.weights, self._curvatures(here))
        )
        # A class's gradient is shared out between its entries as their curvatures are.
        shares = curvatures / np.bincount(labels, counts * curvatures)[labels]
        return (
            lambda d: np.bincount(labels, counts * weights * by_W(d[labels])),
            lambda r: np.bincount(labels, counts * shares / weights * by_T(shares * r[labels])),
        )
