"""The loss: how badly a precision matrix T fits a covariance S."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pdrcon.base.arrays import Array


@dataclass(frozen=True)
class Gaussian:
    """The paper's loss, ``tr(S T) - log det T``."""

    def expression(self, T: Any, S: Array) -> Any:
        """Write the loss of a cvxpy expression."""
        import cvxpy as cp

        return -cp.log_det(T) + cp.sum(cp.multiply(S, T))

    def prox(self, M: Array, S: Array, rho: float) -> Array:
        """Minimise the loss plus ``rho/2 |T - M|^2`` over T."""
        values, vectors = np.linalg.eigh(M - S / rho)
        # The positive root of t^2 - m t - 1/rho, in the form that does not cancel.
        root = np.abs(values) + np.sqrt(values**2 + 4 / rho)
        vectors *= np.sqrt(np.where(values > 0, root / 2, 2 / (rho * root)))
        return np.asarray(vectors @ vectors.T)
