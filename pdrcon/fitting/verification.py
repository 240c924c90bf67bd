"""Judging a matrix from any solver."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from pdrcon.base import checks
from pdrcon.base.arrays import Array
from pdrcon.base.errors import InputError
from pdrcon.base.labels import finite_matrix
from pdrcon.data.paired import PairedData
from pdrcon.fitting import em
from pdrcon.fitting.causes import causes
from pdrcon.fitting.em import m_step_at, with_imbalance
from pdrcon.fitting.engine import solve_quietly
from pdrcon.fitting.factors import leave_no_variance, low_rank_within, marginal_precision
from pdrcon.fitting.likelihood import Expectation, Likelihood, not_convex
from pdrcon.fitting.notices import note_trusted_maps
from pdrcon.fitting.problem import compile
from pdrcon.fitting.reweighting import Tangent
from pdrcon.model import linalg
from pdrcon.model.certificate import Certificate, of_fixed_point
from pdrcon.model.duality import judge
from pdrcon.model.penalty import general_terms, lower
from pdrcon.model.spec import (
    PDRCONSpec,
    factors_of,
    has_gains,
    is_paired_spec,
    loss_of,
    needs_reweighting,
)
from pdrcon.solvers.certification import assess_task, in_data_units
from pdrcon.solvers.task import Solution


def certify(
    spec: PDRCONSpec,
    data: PairedData | ArrayLike,
    precision: ArrayLike,
    *,
    tol: float = 1e-5,
    low_rank: ArrayLike | None = None,
) -> Certificate:
    """Judge a precision matrix from any solver.

    Parameters
    ----------
    spec, data
        The problem, as in `compile`.
    precision : array_like or DataFrame, p x p
        The answer to judge, with labels, or else in the order of ``data.names``. It is judged
        as it stands: an asymmetry, or a constraint missed, counts against it.
    tol : float
        The KKT residual up to which it counts as optimal.
    low_rank : array_like or DataFrame, p x p, optional
        For a spec with `latent`, the matrix L. `precision` is then ``T - L``, and the error bound
        covers that difference alone. With `factors` alone, `precision` is T, and the loadings that
        suit it best are worked out. It may also be ``T - L``, as in the refit of a selection.

    Returns
    -------
    Certificate
        ``print(certificate.report())`` lists the entries at fault. If the matrix is optimal for a
        neighbouring problem, ``certificate.cause`` says which. Where the problem is not convex,
        an optimal matrix is a stationary point, and has no gap or error bound.

    Examples
    --------
    >>> import numpy as np
    >>> S = [[2.0, 0.5], [0.5, 1.0]]
    >>> pdrcon.certify(pdrcon.PDRCONSpec(), S, np.linalg.inv(S)).optimal
    True
    >>> pdrcon.certify(pdrcon.PDRCONSpec(lambda1=0.1), S, np.linalg.inv(S)).optimal
    False
    """
    problem = compile(spec, data)
    spec, data = problem.spec, problem.data
    K, L = finite_matrix("precision", precision, data.names), _low_rank(low_rank, spec, data)
    tol = checks.fraction("tol", tol)
    note_trusted_maps(spec)
    if needs_reweighting(spec):
        T = linalg.symmetric_part(K if L is None else K + L)
        if spec.reweight == "adaptive":
            T = solve_quietly(compile(spec.replace(reweight=None), data)).sparse
        tangent = Tangent.at(spec, data, T)
        return tangent.certificate(certify(tangent.spec, data, K, tol=tol, low_rank=L), 0.0, tol)
    if spec.factors and spec.latent is None:
        return _with_factors(spec, data, K, L, tol)
    verdict = _verdict(spec, data, K, L, tol)
    is_usual = loss_of(spec).is_likelihood and spec.latent is None and not general_terms(spec)
    is_usual = is_usual and is_paired_spec(spec)
    if verdict.optimal or not_convex(spec, data) or not is_usual:
        return verdict
    with np.errstate(all="ignore"):  # A matrix of absurd size overflows, and then has no cause.
        named = causes(spec, data, linalg.symmetric_part(K), verdict)
    return replace(verdict, cause=", or ".join(named) or None)


def _verdict(
    spec: PDRCONSpec, data: PairedData, K: Array, L: Array | None, tol: float
) -> Certificate:
    """Judge the precision K, and in the latent model its low-rank part."""
    likelihood, S, loss = Likelihood.of(spec, data), data.covariance, np.inf
    if likelihood.stages and (expected := _expected(likelihood, K)) is not None:
        is_improper = leave_no_variance(linalg.symmetric_part(K), expected.loadings)
        S, loss = expected.covariance, np.inf if is_improper else expected.loss
    task, share = m_step_at(spec, data, K, S), likelihood.least_share
    task_loss = np.inf

    def certify_symmetric(K: Array, L: Array | None) -> Certificate:
        nonlocal task_loss
        solution = Solution(task.in_own_units(K if L is None else K + L), "given")
        if L is not None:
            solution = solution._replace(low_rank=task.in_own_units(L))
        assessment = in_data_units(task, assess_task(task, solution, tol * share, data.names))
        task_loss = assessment.loss
        return assessment.certificate

    verdict = judge(certify_symmetric, K, L)
    if not likelihood.stages:
        return verdict
    if not np.isfinite(loss + task_loss):
        verdict = replace(verdict, kkt_residual=np.inf)
        return of_fixed_point(verdict, np.inf, share)
    return of_fixed_point(with_imbalance(verdict, likelihood, K, S), loss - task_loss, share)


def _expected(likelihood: Likelihood, K: Array) -> Expectation | None:
    """Take the E step at any matrix, unless it is not positive definite or is of absurd size."""
    K = linalg.symmetric_part(K)
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError, ValueError):
        if np.isfinite(linalg.log_det(K)):
            expected = em.settle(likelihood, K)
            return expected if np.isfinite(expected.covariance).all() else None
    return None


def _with_factors(
    spec: PDRCONSpec, data: PairedData, K: Array, L: Array | None, tol: float
) -> Certificate:
    """Judge K as the precision given the factors, or else as that of the observed variables."""
    if L is not None and L.any():
        return _as_observed(spec, data, K, L, tol)
    verdict = _verdict(spec, data, K, None, tol)
    misses_the_graph = verdict.objective == np.inf and not has_gains(spec)
    if misses_the_graph and (expected := _expected(Likelihood(data, loss_of(spec)), K)) is not None:
        project = lower(spec.replace(terms=()), data.p).project
        L = low_rank_within(
            linalg.symmetric_part(K), expected.covariance, factors_of(spec), project
        )
        if (other := _as_observed(spec, data, K, L, tol)).optimal:
            return other
    return verdict


def _as_observed(spec: PDRCONSpec, data: PairedData, K: Array, L: Array, tol: float) -> Certificate:
    """Judge ``T = K + L``, and how far K is from what T and its best loadings imply."""
    verdict = _verdict(spec, data, K + L, None, tol)
    if (expected := _expected(Likelihood.of(spec, data), K + L)) is None:
        return verdict
    implied = marginal_precision(linalg.symmetric_part(K + L), expected.loadings)
    apart = float(np.abs((K - implied) / linalg.geometric_means(implied.diagonal())).max())
    return replace(verdict, kkt_residual=max(verdict.kkt_residual, apart))


def _low_rank(value: ArrayLike | None, spec: PDRCONSpec, data: PairedData) -> Array | None:
    is_needed = spec.latent is not None
    if (value is None and is_needed) or (value is not None and not (is_needed or spec.factors)):
        raise InputError(
            "A spec with latent= is judged by both its matrices, and one with neither that nor "
            "factors has no low-rank part. Give both latent= and low_rank= (--latent and "
            "--low-rank), or neither."
        )
    return None if value is None else finite_matrix("low_rank", value, data.names)
