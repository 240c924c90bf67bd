"""What a certificate needs to know of a loss near one precision matrix."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.model import linalg
from pdrcon.model.duality import gaussian_loss, log_det_gap
from pdrcon.model.loss import DTrace, Loss, worth
from pdrcon.model.step import all_entries

_EPS = float(np.finfo(float).eps)
# Past this variance inflation the inverse of S has too few digits to rest a bound on.
_MOST_INFLATION = 1e10


class Local(NamedTuple):
    """A loss at a positive definite matrix, with the units in which to judge a step from there."""

    value: float
    covariance: Array
    descent: Array
    """Minus the gradient."""
    scale: Array
    """The root of each entry's step length."""
    size: Array
    """What each entry's KKT violation is measured against."""
    gap: Callable[[Array], float]
    """The loss's part of the duality gap, given the KKT violation."""
    worth: float = 1.0
    """The unit of the loss."""
    sharpness: float | None = None
    """What turns a gap into an error bound, as in `Certificate`."""


def gaussian(S: Array, K: Array, tol: float) -> Local | None:
    """Describe the Gaussian loss at K, unless K is not positive definite."""
    if (inverted := linalg.inverse(K)) is None:
        return None
    W, log_det = inverted
    entries, scale = all_entries(len(K)), linalg.geometric_means(K.diagonal())

    def gap(G: Array) -> float:
        return log_det_gap(entries, K, G, scale, inverted, tol)

    value = gaussian_loss(S, K, S * K, log_det)
    return Local(value, W, W - S, scale, linalg.geometric_means(W.diagonal()), gap)


def unweighted_tol(tol: float, weights: Array | None) -> float:
    """Return the tolerance for the unweighted loss that gives `tol` with the groups' weights.

    The gap grows by up to the ratio of the weights, and the error bound by the root of that.
    """
    return tol if weights is None else tol * math.sqrt(weights.min() / weights.max())


def of_groups(S: Array, K: Array, tol: float, weights: Array) -> Local | None:
    """Describe the Gaussian loss of independent groups, whose variables have these weights."""
    if (near := gaussian(S, K, unweighted_tol(tol, weights))) is None:
        return None
    w, gap = weights[:, None], near.gap
    logarithms = 2 * np.log(np.linalg.cholesky(K).diagonal())
    return near._replace(
        value=float(weights @ ((S * K).sum(axis=1) - logarithms)),
        descent=near.descent * linalg.geometric_means(weights),
        scale=near.scale / linalg.geometric_means(np.sqrt(weights)),
        size=near.size * linalg.geometric_means(weights),
        gap=lambda G: float(weights.max()) * gap(G / w),
    )


def dtrace(S: Array, T: Array, units: Array | None) -> Local | None:
    """Describe the D-trace loss. Its dual needs the inverse of S, so a singular S has no bound."""
    if (inverted := linalg.inverse(T)) is None:
        return None
    curvature = (S.diagonal() + S.diagonal()[:, None]) / 2
    size = curvature * linalg.geometric_means(T.diagonal())
    value, descent = DTrace().value(T, S), -DTrace().gradient(T, S)
    unit = float(np.exp(np.log(T.diagonal()).mean()))
    near = Local(value, inverted[0], descent, curvature**-0.5, size, _no_gap, unit, 0.0)
    inverse = linalg.inverse(S)
    if inverse is None or (inverse[0].diagonal() * S.diagonal()).max() > _MOST_INFLATION:
        return near
    P = inverse[0]
    rounding = _EPS * float(np.linalg.norm(np.abs(S) @ np.abs(T)) * np.sqrt(P.diagonal().max()))

    def gap(G: Array) -> float:
        return (math.sqrt(abs(np.vdot(P @ G, G))) + rounding) ** 2 / 2

    in_data_units = 1.0 if units is None else 1 / units
    reach = np.minimum.outer(P.diagonal(), P.diagonal()) * in_data_units**2
    sharpness = float(np.abs(T * in_data_units).max() ** 2 / reach.max())
    return near._replace(gap=gap, sharpness=sharpness)


def custom(loss: Loss, S: Array, T: Array) -> Local | None:
    """Give the units for a custom loss. Its value and its slope come with those of the terms."""
    if (inverted := linalg.inverse(T)) is None:
        return None
    unit, root = worth(loss, T, S), linalg.geometric_means(T.diagonal())
    flat = np.zeros(T.shape)
    return Local(0.0, inverted[0], flat, root / math.sqrt(unit), unit / root, _no_gap, unit, 0.0)


def _no_gap(G: Array) -> float:
    return math.inf
