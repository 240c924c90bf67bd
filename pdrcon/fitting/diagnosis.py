"""What users are told when a solve does not go as asked: the cause, and the remedy."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from pdrcon.base import checks
from pdrcon.base.errors import ConvergenceWarning, NoSolutionError, warn
from pdrcon.data.dependence import dependent_names
from pdrcon.data.paired import PairedData
from pdrcon.fitting.em import CollapseError
from pdrcon.fitting.fit import Fit
from pdrcon.model.certificate import is_convex
from pdrcon.model.penalty import general_terms
from pdrcon.model.spec import PDRCONSpec, loss_of
from pdrcon.solvers import choice, registry
from pdrcon.solvers.presolve.existence import UnboundedError

# A variable is named if it carries this share of the largest one's part in a divergence.
_INVOLVED = 0.01
_UNEQUAL = 1e3


def warn_unless_converged(fit: Fit) -> None:
    """Say why a fit is not optimal, and what to do."""
    if fit.converged:
        return
    limit, certificate = fit.status == "iteration_limit", fit.certificate
    cause = "reached max_iter" if limit else "could get no closer"
    gap, doubt = "", ""
    if is_convex(certificate):
        gap, is_conic = f"gap {certificate.gap:.1e}, ", registry.BACKENDS[fit.backend].conic
        if certificate.gap == np.inf and not (limit or is_conic):
            doubt = " A solution may not exist."
    if general_terms(fit.spec):
        doubt = " Check too that the terms leave a solution, and that any prox is exact."
    if fit.spec.factors:
        doubt += (
            " The likelihood may be flat in the loadings, or have no maximum: try fewer factors."
        )
    warn(
        f"{fit.backend} {cause} after {fit.iterations} iterations, so the answer is not certified "
        f"(KKT residual {certificate.kkt_residual:.1e}, {gap}tol {certificate.tol:g}). "
        f"{_remedy(fit)}.{doubt}",
        ConvergenceWarning,
    )


def _remedy(fit: Fit) -> str:
    spec = fit.spec
    is_beyond_newton = spec.latent is not None or general_terms(spec)
    if is_beyond_newton and spec.scale != "pairs" and _has_unequal_variances(fit):
        return 'The variances are very unequal: use scale="pairs", or raise tol'
    is_conic = registry.BACKENDS[fit.backend].conic
    if is_conic and any(term.form(_any_matrix(fit))[1] for term in general_terms(spec)):
        return (
            "A conic solver needs a matrix that meets each nonlinear constraint strictly: write "
            "one that can only just be met as an equality, or raise tol"
        )
    if fit.status == "iteration_limit":
        return "Raise max_iter"
    if not is_conic:
        return "The problem is ill-conditioned: raise lambda1 or tol"
    other = "raise lambda1 or tol" if choice.refused("admm", spec) else 'use backend="auto"'
    return f"The problem is ill-conditioned for a conic solver: {other}"


def _has_unequal_variances(fit: Fit) -> bool:
    variances = fit.covariance.diagonal()
    return bool(variances.max() > _UNEQUAL * variances.min())


def _any_matrix(fit: Fit) -> Any:
    import cvxpy as cp

    return cp.Variable(fit.precision.shape, symmetric=True)


def note_hand_over(fit: Fit, asked: str) -> None:
    """Say so if Newton finished a fit for which another backend was asked."""
    if asked in ("auto", "newton") or all(step.method != "newton" for step in fit.history):
        return
    cause, remedy = "could not converge alone", ""
    if asked.endswith("admm"):
        cause = f"got stuck, or had not converged after {registry.PATIENCE} iterations"
        remedy = " Give max_iter to let it run alone."
    warn(f"{fit.backend} {cause}, so Newton's method finished the fit.{remedy}")


@contextmanager
def explaining_divergence(spec: PDRCONSpec, data: PairedData) -> Iterator[None]:
    """Turn a solver's proof of divergence into a `NoSolutionError` that names the variables."""
    try:
        yield
    except UnboundedError as error:
        order = np.argsort(-error.weights)
        involved = order[error.weights[order] > _INVOLVED * error.weights.max()]
        names = checks.listing((data.names[i] for i in involved), 5)
        what = "maximum likelihood estimate" if spec.lambda1 == spec.lambda2 == 0 else "solution"
        raise NoSolutionError(
            f"The {what} does not exist: {_why_unbounded(error, names, spec, data)}"
        ) from None


def _why_unbounded(error: UnboundedError, names: str, spec: PDRCONSpec, data: PairedData) -> str:
    if isinstance(error, CollapseError) and loss_of(spec).weighs_subjects:
        return (
            f"so many subjects share one value of {names} that StudentT gives all the others no "
            "weight. Leave it out with its twin by exclude= (--exclude), or use the Gaussian loss."
        )
    remedy = "Raise lambda1" + ("" if spec.penalize_diagonal else ", penalise the diagonal")
    remedy += ", impose a sparser graph, or add subjects"
    if error.strictly:
        cause = "the covariance is indefinite, and the penalty is too small to make up for it"
    else:
        cause = "the covariance is singular, to working precision, where nothing holds the fit"
        if data.n is not None and data.n <= data.p:
            cause += f" (n = {data.n} subjects for p = {data.p} variables)"
        elif spec.factors and not dependent_names(data):
            cause, remedy = "the factors leave no variance of its own", "Give fewer factors"
    return f"{cause}. The likelihood grows without bound along a combination of {names}. {remedy}."
