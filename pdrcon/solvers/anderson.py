"""Anderson acceleration of a fixed-point iteration, with a safeguard."""

import numpy as np

from pdrcon.base.arrays import Array

_RIDGE, _FLOOR = 1e-10, 1e-14
# A residual that changes by a smaller share of itself is a drift.
_STEADY, _SAME_DRIFT = 1e-3, 0.1
# A long step leaves the floor of a curved valley, and this many plain ones lead back to it.
_BACK_TO_THE_FLOOR = 3


class Anderson:
    """Proposes the next point of ``x <- x + residual(x)`` from the last few steps.

    A proposal that raises the residual is dropped for the plain step, unless `grace` plain steps
    from it bring the residual down again. A caller that has a better test is not `guarded`.
    """

    def __init__(
        self, size: int, memory: int, floor: float = _FLOOR, guarded: bool = True, grace: int = 0
    ) -> None:
        self._floor, self._guarded, self._grace = floor, guarded, grace
        self._steps, self._changes = np.empty((memory, size)), np.empty((memory, size))
        self._gram = np.zeros((memory, memory))
        self.reset()

    def reset(self) -> None:
        """Forget the past, as when the iteration itself has changed."""
        self._count = self._misses = 0
        self._last: tuple[Array, Array, float] | None = None

    def propose(self, x: Array, residual: Array) -> Array:
        """Return the point to try next."""
        r, plain = residual.ravel(), (x + residual).ravel()
        size = float(r @ r)
        if (last := self._last) is None:
            self._last = plain, r, size
            return plain.reshape(x.shape)
        if self._guarded and size > last[2] and self._count:
            self._misses += 1
            if self._misses <= self._grace:
                return plain.reshape(x.shape)
            self.reset()
            return last[0].reshape(x.shape)

        self._last, self._misses = (plain, r, size), 0
        slot = self._count % len(self._gram)
        self._count += 1
        k = min(self._count, len(self._gram))
        np.subtract(plain, last[0], out=self._steps[slot])
        np.subtract(r, last[1], out=self._changes[slot])
        self._gram[slot, :k] = self._gram[:k, slot] = self._changes[:k] @ self._changes[slot]
        gram = self._gram[:k, :k]
        # The ridge keeps the weights bounded when the residual hardly changes.
        ridge = np.diag(_RIDGE * gram.diagonal() + self._floor * size + np.finfo(float).tiny)
        weights = np.linalg.solve(gram + ridge, self._changes[:k] @ r)
        proposal: Array = (plain - weights @ self._steps[:k]).reshape(x.shape)
        return proposal


class Striding:
    """Anderson acceleration for an iteration that can drift along a flat valley.

    There the residual stays the same, which gives Anderson nothing to go by. So it takes a long
    step, and one twice as long each time that the iteration settles on the same drift again.
    """

    def __init__(self, size: int, memory: int) -> None:
        self._anderson = Anderson(size, memory, _STEADY**2, grace=_BACK_TO_THE_FLOOR)
        self.reset()

    def reset(self) -> None:
        """Forget the past, as when the iteration itself has changed."""
        self._anderson.reset()
        self._stride, self._last, self._drift = 1.0, np.zeros(1), np.zeros(1)

    def propose(self, x: Array, residual: Array) -> Array:
        """Return the point to try next."""
        last, self._last, size = self._last, residual, np.linalg.norm(residual)
        if np.linalg.norm(residual - last) >= _STEADY * size:
            return self._anderson.propose(x, residual)
        is_same = np.linalg.norm(residual - self._drift) < _SAME_DRIFT * size
        self._stride, self._drift = 2 * (self._stride if is_same else 1.0), residual
        self._anderson.reset()
        return np.asarray(x + self._stride * residual)
