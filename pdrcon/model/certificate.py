"""The evidence that a matrix is, or is not, the solution."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pdrcon.base.arrays import Array, Table, equal_fields
from pdrcon.base.text import Described

ERROR_PER_TOL = 100
"""An answer is optimal when its KKT residual is within tol and its error bound within 100 tol."""
_RESIDUAL_COLUMN, _COLUMNS = 4, 7


@dataclass(frozen=True, eq=False, repr=False)
class Certificate(Described):
    """The evidence for or against a matrix being the solution.

    Attributes
    ----------
    objective : float
        The objective at the matrix. Infinite if it is not positive definite, or misses a
        constraint by more than `tol`. If it misses one by less, the larger of its objective and
        that of the nearest matrix that meets them.
    gap : float
        The duality gap, an upper bound on ``objective - optimum``. Never negative; infinite if no
        lower bound was found, as none is where the problem is not convex.
    kkt_residual : float
        The largest violation of the optimality conditions, on the scale of a correlation.
    tol : float
        The tolerance that `optimal` applies.
    cause : str or None
        From `certify`: the usual mistake, if there is one, that would make this matrix optimal.
    """

    objective: float
    gap: float
    kkt_residual: float
    tol: float
    _names: tuple[str, ...] = ()
    _violations: Array | None = None
    _sharpness: float | None = None
    """None for a likelihood. Else a relative error e costs at least ``sharpness e^2 / 2``."""

    cause: str | None = field(default=None, kw_only=True)
    _step_gap: float | None = field(default=None, kw_only=True)
    """Where the problem is not convex, the gap of the M step for the expected covariance."""

    __eq__ = equal_fields

    @property
    def error_bound(self) -> float:
        """A bound on any entry's distance from the solution, relative to its largest entry."""
        return self._error(self.gap) if is_convex(self) else math.inf

    @property
    def optimal(self) -> bool:
        """Whether the KKT residual is at most `tol` and the error bound at most ``100 * tol``.

        Where the problem is not convex, the bound in that test is that of the M step of EM. The
        matrix is then a stationary point, and there may be a better one.
        """
        error = self._error(self.gap if self._step_gap is None else self._step_gap)
        return self.kkt_residual <= self.tol and error <= ERROR_PER_TOL * self.tol

    @property
    def stationary(self) -> bool:
        """Whether the KKT residual is at most `tol`, in a problem for which no dual is known.

        That is all that can be said there: the gap and the error bound are infinite.
        """
        if not is_convex(self):
            return self.optimal
        return self._sharpness == 0 and self.kkt_residual <= self.tol and self.objective < math.inf

    def _error(self, gap: float) -> float:
        if self._sharpness is None:
            return gap + math.sqrt(gap) * math.sqrt(gap + 2)
        if not 2 * gap < self._sharpness:
            return math.inf
        error = math.sqrt(2 * gap / self._sharpness)
        return error / (1 - error)

    def violations(self) -> Table:
        """List the entries that violate optimality by more than `tol`, worst first.

        Returns
        -------
        DataFrame
            ``source`` and ``target``; the entry's ``value``; the value ``proposed`` by one
            proximal step; the ``residual``; and the ``reason`` in words.
        """
        import pandas as pd

        table = np.empty((0, _COLUMNS)) if self._violations is None else self._violations
        row, column, value, proposed, residual, is_tied, gets_tied = table.T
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
        if self.stationary:
            verdict = "stationary, but this loss has no dual bound here"
        if self.stationary and not is_convex(self):
            verdict = "a stationary point"
        if self.objective == math.inf:
            singular = self.kkt_residual == math.inf
            verdict += ": not positive definite" if singular else ": a constraint is violated"
        return {
            "Verdict": f"{verdict} (tol {self.tol:g})",
            "Objective": f"{self.objective:.10g}",
            "Duality gap": gap_text(self),
            "KKT residual": f"{self.kkt_residual:.1e}",
            "Error bound": f"{self.error_bound:.1e}" if is_convex(self) else "none",
        } | ({"Likely cause": self.cause} if self.cause else {})


def is_convex(certificate: Certificate) -> bool:
    """Say whether a certificate is of a convex problem, where a stationary point is the best."""
    return certificate._step_gap is None


def gap_text(certificate: Certificate) -> str:
    """Write the duality gap, or why there is none."""
    if is_convex(certificate):
        return f"{certificate.gap:.1e}"
    return "none, as the problem is not convex"


def of_fixed_point(m_step: Certificate, extra_loss: float, share: float) -> Certificate:
    """Turn the certificate of an M step into that of the likelihood whose E step led to it.

    A variable that only a `share` of the subjects have moves the expected covariance by only that
    share of its misfit. So the M step was held to that share of the tolerance, as is undone here.
    """
    violations = m_step._violations
    if violations is not None:
        violations = violations.copy()
        violations[:, _RESIDUAL_COLUMN] /= share
    return replace(
        m_step,
        objective=m_step.objective + extra_loss,
        gap=math.inf,
        kkt_residual=m_step.kkt_residual / share,
        tol=float(f"{m_step.tol / share:.15g}"),
        _violations=violations,
        _step_gap=m_step.gap,
    )


def of_tangent(step: Certificate, drift: float, height: float, tol: float) -> Certificate:
    """Turn the certificate of a weighted lasso into that of the concave penalty that it touches.

    The slopes of the two differ by up to `drift` at the matrix, and their values by `height`.
    """
    return replace(
        step,
        objective=step.objective + height,
        gap=math.inf,
        kkt_residual=step.kkt_residual + drift,
        tol=tol,
        _step_gap=step.gap if is_convex(step) else step._step_gap,
    )


def rescaled_certificate(certificate: Certificate, units: Array, shift: float) -> Certificate:
    """Return the certificate of ``T / units``, whose objective is higher by `shift`."""
    violations = certificate._violations
    if violations is not None:
        violations = violations.copy()
        rows, columns = violations[:, :2].astype(int).T
        violations[:, 2:4] /= units[rows, columns, None]
    return replace(certificate, objective=certificate.objective + shift, _violations=violations)


def of_parts(
    parts: Iterable[tuple[Array, Certificate]], tol: float, names: tuple[str, ...], units: Array
) -> Certificate:
    """Join the certificates of a block-diagonal matrix, and divide each variable by its unit.

    Each part comes with its variables. The zeros between the parts must be optimal.
    """
    objective, gap, residual = 2 * float(np.log(units).sum()), 0.0, 0.0
    tables = [np.empty((0, _COLUMNS))]
    for variables, own in parts:
        objective, gap = objective + own.objective, gap + own.gap
        residual = max(residual, own.kkt_residual)
        if own._violations is not None:
            ends = variables[own._violations[:, :2].astype(int)]
            values = own._violations[:, 2:_RESIDUAL_COLUMN] / units[ends].prod(axis=1)[:, None]
            tables.append(np.hstack((ends, values, own._violations[:, _RESIDUAL_COLUMN:])))
    table = np.vstack(tables)
    table = table[np.argsort(-table[:, _RESIDUAL_COLUMN], kind="stable")]
    table = table[table[:, _RESIDUAL_COLUMN] > tol]
    return Certificate(objective, gap, residual, tol, names, table if len(table) else None)


def widened(
    certificate: Certificate, proved: Certificate, distance: float, objective: float
) -> Certificate:
    """Give a matrix the gap and the error bound that follow from those of one at a `distance`."""
    bound = proved.error_bound + distance * (1 + proved.error_bound)
    gap = math.inf
    if bound < math.inf:
        implied = bound / (2 + 2 / bound)
        if proved._sharpness is not None:
            implied = proved._sharpness * (bound / (1 + bound)) ** 2 / 2
        gap = max(proved.gap + (objective - proved.objective), implied)
    return replace(certificate, objective=objective, gap=gap)
