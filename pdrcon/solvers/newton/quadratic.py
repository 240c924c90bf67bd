"""The local model that a Newton step minimises: a quadratic plus the penalty, on a working set."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.solvers.newton import kernels
from pdrcon.solvers.task import Task


@dataclass(frozen=True)
class Quadratic:
    """``<g, D> + tr(W D W D)/2 + penalty(T + D)``, with each vector over the working set."""

    T: Array
    W: Array
    scratch: Array
    index: Array
    t: Array
    s: Array
    g: Array
    lasso: Array
    fusion: Array
    count: Array
    """How often each entry stands in the matrix: once on the diagonal, twice off it."""

    @cached_property
    def inflation(self) -> float:
        """The largest variance inflation factor, a cheap lower bound on the condition number."""
        return float((self.T.diagonal() * self.W.diagonal()).max())

    @property
    def is_smooth(self) -> bool:
        """Whether the working set meets constraints only, and no kink of the penalty."""
        return not self.lasso.any() and bool(((self.fusion == 0) | (self.fusion == np.inf)).all())

    def hessian(self, d: Array) -> Array:
        """Return ``W D W``, and leave ``D W`` in the scratch matrix."""
        return kernels.sandwich(self.W, self.index, d, self.scratch)

    def penalty(self, x: Array) -> float:
        """Return the penalty at a point that meets the constraints."""
        return kernels.penalty(self.index, x, self.lasso, self.fusion)

    def value(self, x: Array, curved: Array) -> float:
        """Return the model at x, given ``curved = hessian(x - t)``."""
        return float((self.count * (x - self.t)) @ (self.g + curved / 2)) + self.penalty(x)

    def matrix(self, x: Array) -> Array:
        """Return the symmetric matrix with the values x."""
        result = np.zeros(self.T.shape)
        kernels.scatter(self.index, x, result)
        return result

    def residuals(self) -> tuple[float, float]:
        """Return the KKT residual of T, and a bound on the violations' norm in the metric at T."""
        return kernels.residuals(
            self.T, self.W, self.index, self.t, self.g, self.lasso, self.fusion
        )


def expand(task: Task, T: Array, W: Array, scratch: Array, room: Array) -> Quadratic:
    """Build the model around T, on the entries that are non-zero or want to be."""
    A, B = task.penalty.lasso, task.penalty.fusion
    index = room[:, : kernels.scan(T, W, task.S, A, B, room)].copy()
    return Quadratic(T, W, scratch, index, *kernels.gather(index, T, W, task.S, A, B))


def violations(task: Task, T: Array, W: Array) -> tuple[float, float]:
    """Return `Quadratic.residuals` for another backend's answer."""
    room = np.empty((3, len(T) * (len(T) + 1) // 2), dtype=np.int32)
    return expand(task, T, W, np.empty(0), room).residuals()
