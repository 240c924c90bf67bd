"""Anderson acceleration of a fixed-point iteration, with a safeguard."""

import numpy as np

from pdrcon.base.arrays import Array

_RIDGE, _FLOOR = 1e-10, 1e-14


class Anderson:
    """Proposes the next point of ``x <- x + residual(x)`` from the last few steps.

    A proposal that raises the residual is dropped for the plain step, so the iteration keeps the
    convergence of the plain one.
    """

    def __init__(self, size: int, memory: int) -> None:
        self._steps, self._changes = np.empty((memory, size)), np.empty((memory, size))
        self._gram = np.zeros((memory, memory))
        self.reset()

    def reset(self) -> None:
        """Forget the past, as when the iteration itself has changed."""
        self._count = 0
        self._last: tuple[Array, Array, float] | None = None

    def propose(self, x: Array, residual: Array) -> Array:
        """Return the point to try next."""
        r, plain = residual.ravel(), (x + residual).ravel()
        size = float(r @ r)
        last, self._last = self._last, (plain, r, size)
        if last is None:
            return plain.reshape(x.shape)
        if size > last[2] and self._count:
            self.reset()
            return last[0].reshape(x.shape)

        slot = self._count % len(self._gram)
        self._count += 1
        k = min(self._count, len(self._gram))
        np.subtract(plain, last[0], out=self._steps[slot])
        np.subtract(r, last[1], out=self._changes[slot])
        self._gram[slot, :k] = self._gram[:k, slot] = self._changes[:k] @ self._changes[slot]
        gram = self._gram[:k, :k]
        # The ridge keeps the weights bounded when the residual hardly changes.
        ridge = np.diag(_RIDGE * gram.diagonal() + _FLOOR * size + np.finfo(float).tiny)
        weights = np.linalg.solve(gram + ridge, self._changes[:k] @ r)
        proposal: Array = (plain - weights @ self._steps[:k]).reshape(x.shape)
        return proposal
