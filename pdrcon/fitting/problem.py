"""Compile a spec and data to a problem, and solve it."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from pdrcon.base import checks
from pdrcon.base.arrays import Array
from pdrcon.base.errors import InputError, collecting_remarks
from pdrcon.base.interrupts import deferred
from pdrcon.base.labels import align, finite_matrix
from pdrcon.base.lazy import changed
from pdrcon.base.origin import defaults_of
from pdrcon.base.parallel import check_jobs
from pdrcon.base.text import Described
from pdrcon.data.paired import PairedData, as_data, data_sides, on_subjects
from pdrcon.fitting import convex, engine
from pdrcon.fitting.convex import Binding, Warm
from pdrcon.fitting.fit import Fit
from pdrcon.fitting.likelihood import Likelihood, not_convex, require_convex
from pdrcon.fitting.notices import note_hand_over, note_unidentified, notify, warn_unless_converged
from pdrcon.fitting.record import record
from pdrcon.model.linalg import symmetric_part
from pdrcon.model.penalty import general_terms
from pdrcon.model.spec import PDRCONSpec, aligned_spec, filled, known_sides, loss_of
from pdrcon.solvers import registry
from pdrcon.solvers.registry import BACKENDS

if TYPE_CHECKING:
    from pdrcon.solvers.conic.method import ConicProblem


@dataclass(frozen=True, eq=False, repr=False)
class Problem(Binding, Described):
    """A spec bound to data and to a backend. `compile` builds it.

    Attributes
    ----------
    spec : PDRCONSpec
    data : PairedData
    backend : str
    screening : bool
    automatic : bool
        Whether the backend was left to "auto", which may try Clarabel after SCS.
    """

    @property
    def cvxpy(self) -> Any:
        """The ``cvxpy.Problem``, with the parameters "lambda1" and "lambda2". Conic only."""
        return self._conic.plain.problem

    @property
    def theta(self) -> Any:
        """The ``cvxpy.Variable`` for the precision matrix. Conic only."""
        return self._conic.plain.theta

    @property
    def is_dcp(self) -> bool:
        """Whether cvxpy's rules prove the problem convex. Conic only."""
        return bool(self.cvxpy.is_dcp())

    def cones(self) -> dict[str, Any]:
        """Return the dimensions of the cone program that cvxpy derives. Conic only.

        Returns
        -------
        dict
            The number of ``variables``; of ``zero`` and ``nonnegative`` rows; of ``exponential``
            and ``power`` cones; and the size of each ``second_order`` and ``semidefinite`` cone.
        """
        return self._conic.cones()

    def parts(self) -> dict[str, Any]:
        """Return the cvxpy problem's loss, penalties and constraints by name. Conic only.

        Returns
        -------
        dict
            The expressions are ``loss``, ``lasso`` and one for each fused symmetry, such as
            ``inside fusion``. The constraints are ``zeros`` and one for each forced symmetry, such
            as ``vertex ties``. Terms go by their own names.
        """
        return dict(self._conic.plain.parts)

    def duals(self) -> dict[str, Array]:
        """Return the dual values of the last solve, in the data's units. Conic only.

        Returns
        -------
        dict
            An array for each constraint of `parts`, in its shape. A built-in constraint lists
            its entries of the upper triangle row by row, and each stands for both triangles. The
            multipliers of the lasso and of the fusion are in `Fit.dual`.
        """
        if self.theta.value is None:
            raise InputError("There are no dual values yet. Call solve first.")
        constraints = {name: x for name, x in self.parts().items() if hasattr(x, "dual_value")}
        return {name: _flat(x.dual_value) for name, x in constraints.items()}

    def solve(
        self,
        *,
        lambda1: float | None = None,
        lambda2: float | None = None,
        tol: float | None = None,
        max_iter: int | None = None,
        warm_start: Fit | ArrayLike | None = None,
        verbose: bool = False,
        n_jobs: int | None = None,
        progress: bool = False,
    ) -> Fit:
        """Solve the problem.

        Parameters
        ----------
        lambda1, lambda2 : float, optional
            Used in place of the spec's. A conic problem is not compiled again.
        tol, max_iter, warm_start, verbose, n_jobs, progress
            As in `pdrcon.solve`.

        Returns
        -------
        Fit
        """
        changes = {k: v for k, v in (("lambda1", lambda1), ("lambda2", lambda2)) if v is not None}
        spec = self.spec.replace(**changes) if changes else self.spec
        warm = None if warm_start is None else _start(warm_start, self.data)
        settings = registry.settings_for(self.backend, tol, max_iter, verbose)
        check_jobs(n_jobs)
        settings = replace(settings, n_jobs=n_jobs, progress=progress)
        with collecting_remarks() as remarked:
            notify(spec, self.data)
            fit = engine.solve_quietly(self, spec, settings, warm)
            note_hand_over(fit, self.backend)
            warn_unless_converged(fit)
            note_unidentified(fit)
        given = {"spec": spec, "backend": self.backend, "tol": tol, "max_iter": max_iter}
        given["screening"] = self.screening
        return changed(fit, origin=record("solve", self.data, given, _DEFAULTS, remarked))

    @property
    def _is_conic(self) -> bool:
        return BACKENDS[self.backend].conic

    @property
    def _conic(self) -> "ConicProblem":
        if not self._is_conic:
            raise InputError(
                f"The {self.backend} backend has no cvxpy problem. "
                'Compile with backend="clarabel" or backend="scs".'
            )
        require_convex(
            self.spec,
            self.data,
            "The cvxpy form",
            "Each of its steps has one of its own. solve runs them.",
        )
        return convex.conic_form(self, self.data.covariance)

    def _facts(self) -> dict[str, Any]:
        facts = {"Spec": self.spec, "Variables": self.data.p, "Backend": self.backend}
        if self._is_conic and not not_convex(self.spec, self.data):
            facts |= {"DCP": self.is_dcp, "Cones": self.cones()}
        return facts


def compile(
    spec: PDRCONSpec, data: PairedData | ArrayLike, backend: str = "auto", *, screening: bool = True
) -> Problem:
    """Bind a spec to data and to a backend.

    Parameters
    ----------
    spec : PDRCONSpec
        The model.
    data : PairedData or array_like
        The data, or a covariance matrix.
    backend : {"auto", "rows", "newton", "admm", "nested-admm", "clarabel", "scs"}
        The last two go through cvxpy. "auto" is the fastest that can take the spec.
    screening : bool
        Whether built-in backends first split the problem by exact rules. The answer is the same.

    Returns
    -------
    Problem
    """
    checks.instance("spec", spec, PDRCONSpec)
    data = as_data(data, known_sides(spec))
    spec = aligned_spec(filled(spec), data.names, data_sides(data))
    Likelihood.of(spec, data).check()
    if spec.latent is not None and data_sides(data).independent:
        raise InputError("latent= (--latent) cannot go with independent groups. Leave it out.")
    own_loss = [loss_of(spec).as_term(data.covariance)] if loss_of(spec).holds_code else []
    for term in (*general_terms(spec), *own_loss):
        with deferred():
            from pdrcon.solvers.conic.formulation import check_term_form
        check_term_form(term, data.p)
    automatic = backend == "auto"
    backend = registry.able_backend(checks.choice("backend", backend, BACKENDS), spec)
    problem = Problem(spec, data, backend, screening, automatic)
    if problem._is_conic:
        registry.check_size(backend, data.p)
    return problem


def solve(
    spec: PDRCONSpec,
    data: PairedData | ArrayLike,
    backend: str = "auto",
    *,
    tol: float | None = None,
    max_iter: int | None = None,
    warm_start: Fit | ArrayLike | None = None,
    verbose: bool = False,
    screening: bool = True,
    n_jobs: int | None = None,
    progress: bool = False,
) -> Fit:
    """Compile and solve in one call.

    Parameters
    ----------
    spec, data, backend, screening
        As in `compile`.
    tol : float, optional
        An answer is optimal at a KKT residual of `tol` and an error bound of ``100 * tol``.
        By default 1e-8 for built-in backends, 1e-6 for SCS and 1e-4 for Clarabel.
    max_iter : int, optional
        The limit on iterations, for each independent part of the problem. Without it, an ADMM that
        has not converged after 500 iterations is finished by Newton's method, with a notice. "rows"
        hands over whenever it stalls.
    warm_start : Fit or array_like, optional
        Where a built-in backend starts. Conic backends start cold, and so do the parts of a large
        problem.
    verbose : bool
        Whether to print a table of the iterations.
    n_jobs, progress
        As in `select`, for the screening and the independent parts of a problem that has 2,000
        variables or more.

    Returns
    -------
    Fit

    Raises
    ------
    NoSolutionError
        If the objective has no minimiser.

    Warns
    -----
    ConvergenceWarning
        If the status is neither "optimal" nor "stationary".

    Examples
    --------
    >>> fit = pdrcon.solve(pdrcon.PDRCONSpec(lambda1=0.1, lambda2=0.6), [[2.0, 0.5], [0.5, 1.0]])
    >>> fit.status, fit.covariance.round(6).tolist()
    ('optimal', [[1.6, 0.4], [0.4, 1.6]])
    """
    problem = compile(spec, data, backend, screening=screening)
    return problem.solve(
        tol=tol,
        max_iter=max_iter,
        warm_start=warm_start,
        verbose=verbose,
        n_jobs=n_jobs,
        progress=progress,
    )


def on_rows(problem: Problem, rows: Array) -> Problem:
    """Return the same problem on some of the subjects."""
    return replace(problem, data=on_subjects(problem.data, rows))


def _flat(dual: Any) -> Array:
    """Join the parts of a cone's dual value, which cvxpy gives as a list."""
    return np.concatenate([np.ravel(x) for x in dual]) if isinstance(dual, list) else np.array(dual)


def _start(warm_start: Fit | ArrayLike, data: PairedData) -> Warm:
    if isinstance(warm_start, Fit):
        if warm_start.names == data.names:
            return warm_start
        return align("warm_start", warm_start.precision, warm_start.names, data.names)
    return symmetric_part(finite_matrix("warm_start", warm_start, data.names))


_DEFAULTS = defaults_of(solve)
