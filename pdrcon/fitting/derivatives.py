"""How a convex fit moves with its lambdas and its covariance, until its next break point.

While the zeros, the ties and the signs stay, the conditions of optimality are smooth. Their
derivative is Newton's system on that face. docs/theory.md derives it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_solve

from pdrcon.base.arrays import Array, read_only
from pdrcon.base.errors import NoSolutionError, warn
from pdrcon.base.interrupts import deferred
from pdrcon.base.sides import SYMMETRIES
from pdrcon.fitting.optimum import AT_A_BREAK, Optimum
from pdrcon.model import linalg
from pdrcon.model.linked import LinkedPenalty
from pdrcon.model.paired import finite
from pdrcon.model.penalty import lower
from pdrcon.model.spec import ridge_of, unit_groups
from pdrcon.model.symmetry import group_means

# Up to so many entries the Hessian is factorised at once. Beyond, it waits for so many products.
_FEW, _MOST_PRODUCTS, _ACCURACY = 250, 1000, 5e-7
_MOST_FACES = 20
_ONE_SIDED = (
    "This fit is at a break point, where its graph changes, so the derivative is one-sided."
)


@dataclass(frozen=True, eq=False)
class Gradient:
    """The derivatives of some loss of a fit's precision matrix.

    Attributes
    ----------
    lambda1, lambda2 : float
    covariance : ndarray, p x p
        A symmetric change dS of the covariance changes the loss by ``sum(covariance * dS)``.
    """

    lambda1: float
    lambda2: float
    covariance: Array


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """The linear algebra of one fit. All vectors run over the entries of its `Optimum`."""

    own: Optimum

    def derivative(self, lambda1: float, lambda2: float, dS: Array | None) -> Array:
        """Return the change of the precision matrix along a direction, in the data's units."""
        own, units = self.own, self._units
        pulls, growth = np.zeros(len(own.rows)), np.zeros(len(own.rows))
        if dS is not None:
            growth = self._growth(dS.diagonal())
            pulls = own.weights * (own.at(dS) / units - growth * own.at(own.task.S))
        change = self._forward(lambda1, lambda2, pulls)
        return own.matrix((change - growth * own.at(own.K)) / units)

    def gradient(self, G: Array) -> Gradient:
        """Take the gradient of a loss in the precision matrix back to the problem's inputs."""
        own, slopes = self.own, self.own.at(G) / self._units
        if own.is_at_a_break:
            warn(f"{_ONE_SIDED} It holds for the changes that keep this graph.")
        adjoint = self._newton(own.z, slopes)
        counted = self._counts * adjoint
        by_covariance = own.matrix(own.weights * adjoint / self._units)
        if own.task.units is not None:  # The units follow the variances.
            terms = own.weights * adjoint * own.at(own.task.S) + slopes * own.at(own.K)
            ends, twice = np.append(own.rows, own.columns), np.tile(self._counts * terms / 2, 2)
            by_unit = group_means(np.bincount(ends, twice), unit_groups(own.spec, len(G)))
            by_covariance[np.diag_indices(len(G))] -= by_unit / own.task.units.diagonal()
        return Gradient(
            float(counted @ (finite(self._unit.lasso) * np.sign(own.z))),
            float(counted @ self._fusion_slope(own.z)),
            read_only(by_covariance),
        )

    def next_break(self, way: float, most: float, accuracy: float) -> float:
        """Forecast how far lambda1 can go up (1) or down (-1), to `most`, with the same graph."""
        own, lasso = self.own, way * finite(self._unit.lasso)
        rate = self._rate(self._change(own.z, way, 0.0, 0.0), 0.0)

        def holds(step: float) -> bool:
            penalty = own.penalty.with_lasso(np.maximum(own.penalty.lasso + step * lasso, 0.0))
            return own.are_alike(own.z, own.prox(own.x + step * rate, penalty))

        if holds(most):
            return np.inf
        low, high = 0.0, most
        while high - low > accuracy:
            middle = (low + high) / 2
            low, high = (middle, high) if holds(middle) else (low, middle)
        return low

    @cached_property
    def _counts(self) -> Array:
        return np.asarray(2.0 - (self.own.rows == self.own.columns))

    @cached_property
    def _units(self) -> Array | float:
        return 1.0 if self.own.task.units is None else self.own.at(self.own.task.units)

    @cached_property
    def _unit(self) -> LinkedPenalty:
        """What each lambda multiplies. A symmetry with a strength of its own has no part in it."""
        spec = self.own.spec
        fixed = {name: 0.0 for name in SYMMETRIES if not isinstance(getattr(spec, name), str)}
        unit = spec.replace(lambda1=1.0, lambda2=1.0, **fixed)
        return self.own.listed(lower(unit, len(self.own.K), True))

    def _fusion_slope(self, z: Array) -> Array:
        return self._unit.with_lasso(0 * z).slope(z)

    def _growth(self, variances: Array) -> Array:
        """Return the relative change of each entry's unit, for a change of the variances."""
        own = self.own
        if own.task.units is None:
            return np.zeros(len(own.rows))
        halves = group_means(variances, unit_groups(own.spec, len(own.K))) / 2
        relative = halves / own.task.units.diagonal()
        return np.asarray(relative[own.rows] + relative[own.columns])

    def _change(self, z: Array, lambda1: float, lambda2: float, pulls: Array | float) -> Array:
        by_lasso = lambda1 * finite(self._unit.lasso) * np.sign(z)
        return self._newton(z, pulls + by_lasso + lambda2 * self._fusion_slope(z))

    def _rate(self, change: Array, pulls: Array | float) -> Array:
        """Return how the end of the gradient step moves."""
        own = self.own
        curved = own.weights * own.at(own.W @ own.matrix(change) @ own.W)
        return np.asarray(change - (curved + ridge_of(own.spec) * change + pulls) / own.curvatures)

    def _forward(self, lambda1: float, lambda2: float, pulls: Array) -> Array:
        """Return the change on the face on which a very short step along the direction ends."""
        own, spec, root = self.own, self.own.spec, np.sqrt(self.own.curvatures)
        speeds = (abs(lambda1) * finite(self._unit.lasso) + abs(lambda2) + np.abs(pulls)) / root
        if not speeds.any():
            return 0 * pulls
        step = AT_A_BREAK * np.abs(own.y / root).max() / speeds.max()

        def forecast(step: float, rate: Array) -> Array:
            first, second = np.maximum(
                (spec.lambda1 + step * lambda1, spec.lambda2 + step * lambda2), 0
            )
            moved = lower(spec.replace(lambda1=first, lambda2=second), len(own.K), True)
            return own.prox(own.x + step * rate, own.listed(moved))

        change = self._change(own.z, lambda1, lambda2, pulls)
        rate = self._rate(change, pulls)
        last, z = own.z, forecast(step, rate)
        if not (own.are_alike(last, z) and own.are_alike(last, forecast(-step, rate))):
            warn(f"{_ONE_SIDED} It holds for a step forward along this direction.")
        for _ in range(_MOST_FACES):
            if own.are_alike(last, z):
                return change
            change = self._change(z, lambda1, lambda2, pulls)
            last, z = z, forecast(step, self._rate(change, pulls))
        raise NoSolutionError("Too many edges change at this break point. Move lambda1 a little.")

    def _newton(self, z: Array, slopes: Array) -> Array:
        """Return minus the inverse Hessian times some slopes, on the face of z."""
        own, penalty = self.own, self.own.penalty
        classes = penalty.classes(z)
        is_held = np.bincount(classes, (penalty.lasso > 0) | own.is_signed)[classes] > 0
        free = np.flatnonzero((z != 0) | ~is_held)
        labels = np.unique(classes[free], return_inverse=True)[1]
        gradient = np.bincount(labels, (self._counts * slopes)[free])
        moves = self._by_products(free, labels, gradient) if len(free) > _FEW else None
        change = np.zeros(len(z))
        change[free] = (self._factorised(free, labels, gradient) if moves is None else moves)[
            labels
        ]
        return change

    def _factorised(self, free: Array, labels: Array, gradient: Array) -> Array:
        with deferred():
            from pdrcon.solvers.newton.face import MOST_DIRECT, cholesky

        if len(free) > MOST_DIRECT:
            raise NoSolutionError(
                "This fit is too ill-conditioned for a derivative. Raise lambda1."
            )
        own, order = self.own, np.argsort(labels, kind="stable")
        entries, starts = free[order], np.flatnonzero(np.diff(labels[order], prepend=-1))
        ends, roots = (own.rows[entries], own.columns[entries]), np.sqrt(own.weights[entries])
        hessian = linalg.log_det_hessian(own.W, *ends, starts, roots)
        hessian += np.diag(ridge_of(own.spec) * np.bincount(labels, self._counts[free]))
        return np.asarray(cho_solve((cholesky(hessian), False), -gradient, check_finite=False))

    def _by_products(self, free: Array, labels: Array, gradient: Array) -> Array | None:
        """Solve by conjugate gradients, with ``K R K`` as a rough inverse, unless that is slow."""
        with deferred():
            from pdrcon.solvers.newton import face, kernels, products

        own, room, ridge = self.own, np.empty(self.own.W.shape), ridge_of(self.own.spec)
        index = np.array([own.rows, own.columns, own.rows], dtype=np.int32).take(free, axis=1)
        W, K = (np.require(x, requirements=["C", "W"]) for x in (own.W, own.K))
        by_K = products.routes(W, K, index, index, room)[1]
        counts, weights, curvatures = (x[free] for x in (self._counts, own.weights, own.curvatures))
        shares = curvatures / np.bincount(labels, counts * curvatures)[labels]

        def hessian(moves: Array) -> Array:
            d = moves[labels]
            curved = weights * kernels.sandwich(W, index, d, room) + ridge * d
            return np.bincount(labels, counts * curved)

        def rough_inverse(r: Array) -> Array:
            return np.bincount(labels, counts * shares / weights * by_K(shares * r[labels]))

        moves, is_done = face.solve_by_products(
            hessian, rough_inverse, gradient, _ACCURACY, _MOST_PRODUCTS
        )
        return moves if is_done else None
