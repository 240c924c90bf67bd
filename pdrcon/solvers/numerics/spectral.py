"""The proximal map of ``-log det``, split into smaller eigenproblems where the task allows."""

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.model import linalg


def log_det_prox(M: Array, rho: float) -> Array:
    """Minimise ``-log det T + rho/2 |T - M|^2`` over T."""
    values, vectors = np.linalg.eigh(M)
    # The positive root of t^2 - m t - 1/rho, in the form that does not cancel.
    root = np.abs(values) + np.sqrt(values**2 + 4 / rho)
    vectors *= np.sqrt(np.where(values > 0, root / 2, 2 / (rho * root)))
    theta: Array = vectors @ vectors.T
    return theta


def symmetric_prox(M: Array, rho: float) -> Array:
    """Do the same for an M equal to its twin, in the halves ``M_LL + M_LR`` and ``M_LL - M_LR``."""
    q = len(M) // 2
    plus, minus = (log_det_prox(M[:q, :q] + sign * M[:q, q:], rho) for sign in (1, -1))
    inside, across = (plus + minus) / 2, (plus - minus) / 2
    return np.block([[inside, across], [across, inside]])


def block_prox(M: Array, rho: float, blocks: list[Array]) -> Array:
    """Do the same among block-diagonal matrices."""
    theta = np.zeros(M.shape)
    for index in blocks:
        theta[np.ix_(index, index)] = log_det_prox(linalg.submatrix(M, index), rho)
    return theta
