"""How far a matrix is from optimal, judged from that matrix alone.

One proximal gradient step from T yields a point Y of the penalty's dual ball, and with it the
KKT violation ``G = inv(T) - S - Y`` and a lower bound on the optimum. docs/solvers.md derives both.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pdrcon.model import linalg
from pdrcon.model.arrays import Array, Table, equal_fields
from pdrcon.model.penalty import Penalty
from pdrcon.model.text import Described
from pdrcon.model.twins import twin, twin_entries

ERROR_PER_TOL = 100
"""An answer is optimal when its KKT residual is within tol and its error bound within 100 tol."""


@dataclass(frozen=True, eq=False, repr=False)
class Certificate(Described):
    """The evidence for or against a matrix being the solution.

    Attributes
    ----------
    objective : float
        The objective at the matrix. Infinite if it is not positive definite, or misses a
        constraint by more than `tol`.
    gap : float
        The duality gap, an upper bound on ``objective - optimum``. Never negative; infinite if no
        lower bound was found.
    kkt_residual : float
        The largest violation of the optimality conditions, on the scale of a correlation.
    tol : float
        The tolerance that `optimal` applies.
    """

    objective: float
    gap: float
    kkt_residual: float
    tol: float
    _names: tuple[str, ...] = ()
    _violations: Array | None = None

    __eq__ = equal_fields

    @property
    def error_bound(self) -> float:
        """A bound on any entry's distance from the solution, relative to its largest entry."""
        return self.gap + math.sqrt(self.gap * (self.gap + 2))

    @property
    def optimal(self) -> bool:
        """Whether the KKT residual is at most `tol` and the error bound at most ``100 * tol``."""
        return self.kkt_residual <= self.tol and self.error_bound <= ERROR_PER_TOL * self.tol

    def violations(self) -> Table:
        """List the entries that violate optimality by more than `tol`, worst first.

        Returns
        -------
        DataFrame
            ``source`` and ``target``; the entry's ``value``; the value ``proposed`` by one
            proximal step; the ``residual``; and the ``reason`` in words.
        """
        import pandas as pd

        found = np.empty((0, 7)) if self._violations is None else self._violations
        row, column, value, proposed, residual, is_tied, gets_tied = found.T
        names = np.array(self._names, dtype=object)
        reasons = {
            "should be zero": (proposed == 0) & (value != 0),
            "should not be zero": (proposed != 0) & (value == 0),
            "should equal its twin": gets_tied > is_tied,
            "should differ from its twin": gets_tied < is_tied,
            "too small": proposed > value,
        }
        return pd.DataFrame(
            {
                "source": names[row.astype(int)],
                "target": names[column.astype(int)],
                "value": value,
                "proposed": proposed,
                "residual": residual,
                "reason": np.select(list(reasons.values()), list(reasons), "too large"),
            }
        )

    def report(self, most: int = 10) -> str:
        """Return the verdict, and a table of the `most` worst violations."""
        table = self.violations()
        if table.empty:
            return repr(self)
        rows = table.head(most).to_string(index=False, float_format="{:.4g}".format)
        return f"{self!r}\nEntries that violate optimality: {len(table)}. The worst:\n{rows}"

    def _facts(self) -> dict[str, Any]:
        verdict = "optimal" if self.optimal else "not certified"
        if self.objective == math.inf:
            singular = self.kkt_residual == math.inf
            verdict += ": not positive definite" if singular else ": a constraint is violated"
        return {
            "Verdict": f"{verdict} (tol {self.tol:g})",
            "Objective": f"{self.objective:.10g}",
            "Duality gap": f"{self.gap:.1e}",
            "KKT residual": f"{self.kkt_residual:.1e}",
            "Error bound": f"{self.error_bound:.1e}",
        }


class Assessment(NamedTuple):
    """A certificate, and what was worked out on the way to it."""

    certificate: Certificate
    covariance: Array
    loss: float
    """``tr(S T) - log det T``."""
    entries: Array
    stepped: Array
    """The values at the flat `entries` after one proximal step. All other entries are zero."""

    def stepped_matrix(self) -> Array:
        """Return the matrix after one proximal step, which has exact zeros and ties."""
        matrix = np.zeros(self.covariance.shape)
        matrix.put(self.entries, self.stepped)
        return matrix


def assess(
    S: Array, penalty: Penalty, theta: Array, tol: float, names: tuple[str, ...] = ()
) -> Assessment:
    """Certify a symmetric matrix for the normal form."""
    p = len(S)
    if (inverted := linalg.inverse(theta)) is None:
        nothing = np.empty(0, dtype=int)
        refusal = Certificate(math.inf, math.inf, math.inf, tol, names)
        return Assessment(refusal, np.full((p, p), np.nan), math.inf, nothing, nothing)
    W, log_det = inverted

    # Everywhere else the entry and its twin are zero, and rightly so.
    entries = twin_entries((theta != 0) | (np.abs(W - S) > penalty.lasso))
    rows, columns = np.divmod(entries, p)
    local, t, s = penalty.take(entries), theta.take(entries), S.take(entries)
    scale = np.sqrt(theta.diagonal()[rows] * theta.diagonal()[columns])
    descent = W.take(entries) - s
    z = local.prox(t + descent * scale**2, scale**-2)
    G = (z - t) / scale**2
    residuals = np.abs(G) / np.sqrt(W.diagonal()[rows] * W.diagonal()[columns])

    loss, shares = float(s @ t) - log_det, local.terms(t)
    objective = gap = math.inf
    if (np.abs(local.project(t) - t) <= tol * scale).all():
        objective = loss + float(shares.sum())
        # penalty(T) - <Y, T> is exactly zero for twins whose signs and order the step keeps.
        slack = shares - (descent - G) * t
        gap = float(np.abs(slack + twin(slack))[_leaves_face(local, t, z)].sum()) / 2
        gap += _log_det_gap(W, log_det, entries, t, G)

    wrong = np.flatnonzero((residuals > tol) & (rows <= columns))
    found = None
    if len(wrong):
        ties = [(x == twin(x)) & (local.fusion > 0) for x in (t, z)]
        wrong = wrong[np.argsort(-residuals[wrong], kind="stable")]
        found = np.column_stack((rows, columns, t, z, residuals, *ties))[wrong]
    certificate = Certificate(objective, gap, float(residuals.max()), tol, names, found)
    return Assessment(certificate, W, loss, entries, z)


def _leaves_face(penalty: Penalty, t: Array, z: Array) -> Array:
    """Mark the twins for which a subgradient at z need not be one at t."""
    difference = t - twin(t)
    sign = (penalty.lasso > 0) & (t != 0) & (np.sign(t) != np.sign(z))
    order = (penalty.fusion > 0) & (difference != 0) & (np.sign(difference) != np.sign(z - twin(z)))
    leaves: Array = sign | twin(sign) | order
    return leaves


def _log_det_gap(W: Array, log_det: float, entries: Array, t: Array, G: Array) -> float:
    """Return the likelihood's part of the gap, ``-log det(I - T G) - tr(T G)``."""
    size = linalg.local_norm(len(W), entries, t, G)
    if size < 1e-3:
        # A bound that is tight to 0.1%. The difference of log determinants would be all rounding.
        return size**2 / (2 * (1 - size))
    dual = W.copy()
    dual.put(entries, W.take(entries) - G)
    return abs(-linalg.log_det(dual) - log_det - float(t @ G))
