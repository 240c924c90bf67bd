"""Working out a certificate from a matrix alone.

One proximal gradient step from T yields a point Y of the penalty's dual ball, and with it the
KKT violation ``G = inv(T) - S - Y`` and a lower bound on the optimum. docs/theory.md derives both.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from pdrcon.base.arrays import Array
from pdrcon.base.lazy import Listed
from pdrcon.model import linalg
from pdrcon.model.certificate import Certificate, widened
from pdrcon.model.linalg import Split
from pdrcon.model.linked import LinkedPenalty
from pdrcon.model.loss import DTrace, Loss, worth
from pdrcon.model.paired import Penalty

_EPS = float(np.finfo(float).eps)
_MOST_REFINED = 4000
_MOST_EXTENDED = 300
# The trace is summed in extended precision once its terms are this much larger than their sum.
CANCELLING = 1e5
# A cheap bound on r is kept if it is under this many tolerances, and tiny anyway.
_CHEAP_PER_TOL, _CHEAP_AT_MOST = 70, 1e-6
# Below this r the bound r^2 / (2 - 2r) is tight to 0.1%.
_TIGHT = 1e-3

# Past this variance inflation the inverse of S has too few digits to rest a bound on.
_MOST_INFLATION = 1e10


@dataclass(frozen=True)
class ProximalStep:
    """A step from T, on some flat entries or on all. Every array runs over those entries."""

    entries: Array
    penalty: Penalty
    t: Array
    descent: Array
    """Minus the gradient of the loss."""
    scale: Array
    """The root of each entry's step length."""
    shift: Array | float = 0.0
    """Taken off the descent direction. Any shift yields a valid dual point."""

    @cached_property
    def z(self) -> Array:
        """Where the step ends."""
        length = self.scale**2
        return self.penalty.prox(self.t + (self.descent - self.shift) * length, 1 / length)

    @cached_property
    def G(self) -> Array:
        """The violation of the KKT conditions."""
        violation: Array = (self.z - self.t) / self.scale**2 + self.shift
        return violation

    @property
    def Y(self) -> Array:
        """The dual point, which is a subgradient of the penalty at z."""
        return np.asarray(self.descent - self.G)

    def residuals(self, size: Array) -> Array:
        """Return the violations, each relative to its `size`. Entries that stay tied have one."""
        G, size = (self.penalty.pooled(x, self.t, self.z) for x in (self.G, size))
        return np.asarray(np.abs(G) / size)

    def slack(self, counts: Array | float = 1.0) -> float:
        """Return the penalty's part of the gap: its height at T above its tangent at z."""
        # It is measured from z, where it vanishes, so that no large products have to cancel.
        slack = self.penalty.rise(self.z, self.t) - self.Y * (self.t - self.z)
        return float(abs((counts * slack).sum()))

    def violations(self, residuals: Array, tol: float, p: int) -> Array | None:
        """Tabulate the entries at fault for `Certificate.violations`, worst first."""
        if residuals.max() <= tol:
            return None
        rows, columns = np.divmod(self.entries, p)
        wrong = (residuals > tol) & (rows <= columns)
        ties = [self.penalty.is_tied(x) for x in (self.t, self.z)]
        by_column = (rows, columns, self.t, self.z, residuals, *ties)
        table = np.column_stack([x[wrong] for x in by_column])
        return np.asarray(table[np.argsort(-residuals[wrong], kind="stable")])


def all_entries(p: int) -> Array:
    """Return the flat indices of a whole matrix, in its shape."""
    return np.arange(p * p).reshape(p, p)


class Assessment(NamedTuple):
    """A certificate, and what was worked out on the way to it."""

    certificate: Certificate
    covariance: Array
    loss: float
    """``tr(S T) - log det T``."""
    entries: Array
    stepped: Array
    """The values at the flat `entries` after one proximal step. All other entries are zero."""
    split: Split | None = None
    """In the latent model, both matrices after that step."""

    def stepped_matrix(self) -> Array:
        """Return the matrix after one proximal step, which has exact zeros and ties."""
        return linalg.scatter(len(self.covariance), self.entries, self.stepped)


def assess(
    S: Array,
    penalty: Penalty,
    theta: Array,
    tol: float,
    names: tuple[str, ...] = (),
    refine: bool = True,
    inverted: tuple[Array, float] | None = None,
) -> Assessment:
    """Certify a symmetric matrix for the normal form, whether it meets the constraints or not.

    `inverted` is its inverse and log determinant, if they have been worked out from it already.
    """
    p = len(S)
    if (inverted := inverted or linalg.inverse(theta)) is None:
        return refusal(p, tol, names)
    W, log_det = inverted

    if penalty.terms:
        entries = all_entries(p)
    else:  # Everywhere else the entry and its twins are zero, and rightly so.
        gradient = W - S
        entries = penalty.closure((theta != 0) | (np.abs(gradient, out=gradient) > penalty.lasso))
        del gradient
    step = _step(entries, S, penalty, theta, W)
    residuals = step.residuals(linalg.entry_scale(W, entries))
    loss = gaussian_loss(S, theta, S.take(entries) * step.t, log_det)
    violations = step.violations(residuals, tol, p)
    certificate = Certificate(math.inf, math.inf, float(residuals.max()), tol, names, violations)

    objective = loss + float(step.penalty.shares(step.t).sum())
    missed = np.abs(step.penalty.project(step.t) - step.t)
    if not missed.any():
        certificate = replace(certificate, objective=objective, gap=_gap(step, W, log_det, tol))
        if refine and violations is None and not certificate.optimal:
            whole = _step(all_entries(p), S, penalty, theta, W)
            gap = min(certificate.gap, _refined_gap(whole, W, log_det))
            certificate = replace(certificate, gap=gap)
    elif (missed <= tol * step.scale).all():
        # The proofs need a feasible point, so they are applied to the nearest one.
        feasible = penalty.project(theta)
        proved = assess(S, penalty, feasible, tol, refine=refine).certificate
        if proved.objective < math.inf:
            objective = max(objective, proved.objective)
            # This distance is no less than that relative to the largest entry, in any units.
            apart = float((missed / linalg.entry_scale(feasible, entries)).max())
            certificate = widened(certificate, proved, apart, objective)
    return Assessment(certificate, W, loss, entries, step.z)


def judge(
    certify: Callable[[Array, Array | None], Certificate], matrix: Array, low_rank: Array | None
) -> Certificate:
    """Extend a judge of symmetric matrices to any finite ones. Asymmetry counts against them."""
    symmetric = linalg.symmetric_part(matrix)
    with np.errstate(all="ignore"):  # A matrix of absurd size overflows, and is then refused.
        certificate = certify(
            symmetric, None if low_rank is None else linalg.symmetric_part(low_rank)
        )
    if math.isnan(certificate.objective + certificate.gap + certificate.kkt_residual):
        return replace(certificate, objective=math.inf, gap=math.inf, kkt_residual=math.inf)
    skew = sum(np.abs(x / 2 - x.T / 2) for x in (matrix, low_rank) if x is not None)
    if certificate.kkt_residual == math.inf or not np.any(skew):
        return certificate
    root = np.sqrt(symmetric.diagonal())
    asymmetry = float((skew / root / root[:, None]).max())
    distance = float(np.max(skew) / np.abs(symmetric).max())
    judged = replace(certificate, kkt_residual=max(certificate.kkt_residual, asymmetry))
    return widened(judged, certificate, distance, certificate.objective)


def refusal(p: int, tol: float, names: tuple[str, ...]) -> Assessment:
    """Return the assessment of a matrix that is not positive definite."""
    nothing = np.empty(0, dtype=int)
    certificate = Certificate(math.inf, math.inf, math.inf, tol, names)
    return Assessment(certificate, np.full((p, p), np.nan), math.inf, nothing, nothing)


def _step(entries: Array, S: Array, penalty: Penalty, theta: Array, W: Array) -> ProximalStep:
    descent = W.take(entries) - S.take(entries)
    scale = linalg.entry_scale(theta, entries)
    return ProximalStep(entries, penalty.take(entries), theta.take(entries), descent, scale)


def _gap(step: ProximalStep, W: Array, log_det: float, tol: float) -> float:
    return step.slack() + log_det_gap(step.entries, step.t, step.G, step.scale, (W, log_det), tol)


def gaussian_loss(S: Array, theta: Array, products: Array, log_det: float) -> float:
    """Return ``tr(S T) - log det T``, given the non-zero `products` of S and T."""
    if np.abs(products).sum() < CANCELLING * len(S) or len(S) > _MOST_EXTENDED:
        return float(products.sum()) - log_det
    # The trace cancels. Taken from one factor, both terms have rounding errors that cancel too.
    R = lapack.dpotrf(theta)[0].astype(np.longdouble)
    return float((R @ S * R).sum() - 2 * np.log(R.diagonal()).sum())


def _refined_gap(step: ProximalStep, W: Array, log_det: float) -> float:
    """Return the gap at the best dual point nearby, given a step on the whole matrix.

    Zeros and ties leave their multipliers some freedom, and one Newton solve makes the best use of
    it. That matters only where T is ill-conditioned, and magnifies the rounding in G.
    """
    z, penalty = step.z, step.penalty
    # A term can hold an entry at zero too, where no lasso does.
    can_be_held = (penalty.pooled(penalty.lasso, z) > 0) | bool(penalty.terms)
    rows, columns, starts = penalty.face(z, (z != 0) | ~can_be_held)
    if len(rows) > _MOST_REFINED:
        return math.inf
    gradient = np.add.reduceat((2.0 - (rows == columns)) * step.G[rows, columns], starts)
    _, solved, info = lapack.dposv(linalg.log_det_hessian(W, rows, columns, starts), gradient)
    if info:
        return math.inf
    D = np.zeros(W.shape)
    D[rows, columns] = D[columns, rows] = np.repeat(solved, np.diff(starts, append=len(rows)))
    best = W @ D @ W
    return _gap(replace(step, shift=(best + best.T) / 2 - step.G), W, log_det, 0.0)


def log_det_gap(
    entries: Array, t: Array, G: Array, scale: Array, inverted: tuple[Array, float], tol: float
) -> float:
    """Return the likelihood's part of the gap, ``-log det(I - T G) - tr(T G)``, or a bound.

    T, G and ``scale = sqrt(T_ii T_jj)`` are given at the flat `entries`.
    """
    entries, t, G, scale = (x.ravel() for x in (entries, t, G, scale))
    W, log_det = inverted
    size, rounding = _norm(entries, t, G, scale, W.diagonal(), tol)
    if size < _TIGHT:
        return size**2 / (2 * (1 - size))  # A difference of log determinants would be all rounding.
    if rounding > _TIGHT:
        return math.inf
    dual = W.copy()
    dual.put(entries, W.take(entries) - G)
    if (dual_inverted := linalg.dense_inverse(dual)) is None:
        return math.inf
    # Far from the optimum the dual matrix can be much nearer singular than T is.
    reach = np.sqrt(W.diagonal() + dual.diagonal())
    dual_rounding = _EPS * float(reach @ np.abs(dual_inverted[0]) @ reach)
    gap = abs(-dual_inverted[1] - log_det - float(np.vdot(t, G)))
    return gap + rounding * (1 + size) + dual_rounding


def _norm(
    entries: Array, t: Array, G: Array, scale: Array, variances: Array, tol: float
) -> tuple[float, float]:
    """Bound ``r = sqrt(tr(T G T G))``. Also return the part of that which allows for rounding."""
    # The largest row sum bounds the eigenvalues of the scaled T. Most often that is good enough.
    p = len(variances)
    rows, columns = np.divmod(entries, p)
    largest = float(np.bincount(rows, np.abs(t) / scale).max())
    size = largest * float(np.linalg.norm(G * scale))
    if size > min(_CHEAP_PER_TOL * tol, _CHEAP_AT_MOST):
        size = linalg.local_norm(p, entries, t, G)
    # W, and so G, is only known to the last digit times the condition number.
    rounding = _EPS * largest * float(t[rows == columns] @ variances[rows[rows == columns]])
    return size + rounding, rounding


def assess_listed(
    T: Listed, s: Array, w: Array, penalty: LinkedPenalty, objective: float, tol: float
) -> Certificate:
    """Certify a matrix from S and its inverse at its listed entries, which meet the constraints.

    That holds for the whole problem if ``|W - S|`` is within the lasso's weight at all others.
    """
    rows, columns = T.ends
    vertices, variances, is_edge = T.values[rows == columns], w[rows == columns], rows != columns
    scale, size = (np.sqrt(x[rows]) * np.sqrt(x[columns]) for x in (vertices, variances))
    step = ProximalStep(T.keys, penalty, T.values, w - s, scale)
    residuals = step.residuals(size)
    entries = np.append(T.keys, (columns * T.p + rows)[is_edge])
    t, G, scale = (np.append(x, x[is_edge]) for x in (T.values, step.G, scale))
    r = _norm(entries, t, G, scale, variances, tol)[0]
    gap = step.slack(1.0 + is_edge) + r**2 / (2 * (1 - r)) if r < 1 else math.inf
    violations = step.violations(residuals, tol, T.p)
    return Certificate(objective, gap, float(residuals.max()), tol, (), violations)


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
