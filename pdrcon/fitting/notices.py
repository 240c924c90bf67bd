"""What users are told about a fit: what its data do to it, and why a solve did not go as asked."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from pdrcon.base import checks
from pdrcon.base.arrays import Array
from pdrcon.base.errors import ConvergenceWarning, NoSolutionError, warn
from pdrcon.base.lazy import is_large
from pdrcon.base.sides import SYMMETRIES
from pdrcon.data.margins import looks_standardised
from pdrcon.data.paired import PairedData, data_sides, once_per_data, sample_size, variances_of
from pdrcon.data.symptoms import dependent_names, is_semidefinite
from pdrcon.fitting.em import CollapseError
from pdrcon.fitting.factors import are_identified
from pdrcon.fitting.fit import Fit
from pdrcon.model.certificate import is_convex
from pdrcon.model.graph import PairedGraph, has_ties, tied_vertices
from pdrcon.model.penalty import general_terms, model_graph
from pdrcon.model.spec import PDRCONSpec, has_gains, is_penalised, loss_of, may_tie, on_sides
from pdrcon.solvers import registry
from pdrcon.solvers.existence import MOST_INFLATION, UnboundedError

_SCALE_RATIO = 10
# A graph is very dense if it has over this share of all edges, and at least this many.
_DENSE, _LEAST_DENSE_EDGES = 0.5, 6
_WHY = "Ties depend on the variables' units (section 4 of the paper)"

# A variable is named if it carries this share of the largest one's part in a divergence.
_INVOLVED = 0.01
_UNEQUAL = 1e3


def note_trusted_maps(spec: PDRCONSpec) -> None:
    """Say so if a certificate will rest on a user's proximal map."""
    if (terms := general_terms(spec)) and all(term.trust_prox for term in terms):
        warn(
            f"With trust_prox=True the certificate holds only if the proximal map of {terms[0]!r} "
            "is right. Leave that out to have it checked."
        )


def has_identified_factors(fit: Fit) -> bool:
    """Say whether the data determine a fit's factors, and so its precision matrix."""
    if not fit.spec.factors:
        return True
    graph = fit.graph if is_penalised(fit.spec) else model_graph(fit.spec, fit.names)
    return are_identified(fit.sparse, fit.loadings.to_numpy(), graph)


def note_unidentified(fit: Fit) -> None:
    """Say so if other loadings, with another precision matrix, fit as well."""
    if not has_identified_factors(fit):
        warn(
            "The factors are not identified: other loadings, with another precision matrix, fit "
            "these data as well or nearly so. Only the covariance that they imply together is "
            "determined. Give fewer factors (--factors), a sparser graph, or more variables."
        )


def notify(spec: PDRCONSpec, data: PairedData) -> None:
    """Issue a `Notice` for an indefinite or singular covariance, and where ties mean little."""
    note_trusted_maps(spec)
    if not is_semidefinite(data):
        warn(
            "The covariance is not positive semidefinite, as happens with rank or pairwise "
            "correlations. A solution exists only if lambda1 is large enough."
        )
    elif names := dependent_names(data):
        warn(
            f"{checks.listing(names)} are linearly dependent, or nearly so, as with a copy or a "
            "total. Their edges only reflect that. Leave the copy or the total out, with its twin, "
            "by exclude= (--exclude)."
        )
    note_freed_vertices(spec, spec.graph)
    if not has_gains(spec):
        _note_units(spec, data)


def note_freed_vertices(spec: PDRCONSpec, graph: PairedGraph | None) -> None:
    """Say so if a graph ties vertices that the spec leaves free."""
    if has_gains(spec) and graph is not None and tied_vertices(graph).any():
        warn(
            'With ties="partial_correlation" every variable has a spread of its own, so the '
            "graph's tied vertices are taken as free."
        )


@once_per_data
def _far_from_their_twins(data: PairedData) -> Array:
    widest, narrowest = (data_sides(data).by_stem(variances_of(data), x) for x in (np.max, np.min))
    return np.flatnonzero(widest > _SCALE_RATIO**2 * narrowest)


def _note_units(spec: PDRCONSpec, data: PairedData) -> None:
    """Say so where the units of the twins decide which entries of the precision can be tied."""
    imposed = spec.graph is not None and has_ties(spec.graph)
    if not (
        imposed or (may_tie(on_sides(spec, data_sides(data))) and any(map(spec.fusion, SYMMETRIES)))
    ):
        return
    if data.ranks:
        warn(
            f"Rank correlations have no units. {_WHY}, so ties found here say little about the "
            "original scale."
        )
        return
    if data.transform == "normal":
        warn(
            "Normal scores give every variable the same spread, so the spreads of the two sides "
            'cannot be compared. For positive values, transform="log" (--transform) keeps them.'
        )
        return
    apart = _far_from_their_twins(data)
    if len(apart):
        warn(
            f"{checks.listing((data.names[i] for i in apart), 3)}: the standard deviation differs "
            f"from the twin's by a factor over {_SCALE_RATIO}. {_WHY}, so they mean little "
            'unless both sides are on the same scale. Use ties="partial_correlation" (--ties).'
        )
    elif looks_standardised(data):
        warn(
            f"The data look standardised: every variance is 1. {_WHY}, so ties found here "
            "say little about the original scale."
        )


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
    other = "raise lambda1 or tol" if registry.refused("admm", spec) else 'use backend="auto"'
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


def note_density(fit: Fit, data: PairedData, edge_cost: float | None, spec: PDRCONSpec) -> None:
    """Explain an empty or a very dense graph. `edge_cost` is what an edge adds to the eBIC."""
    edges, possible = fit.graph.n_edges, data.p * (data.p - 1) // 2
    if edges == 0 and fit.rank:
        warn(
            f"The graph has no edges: a low-rank part of rank {fit.rank} explains the correlations."
        )
    elif edges == 0:
        warn(f"The graph has no edges. {_why_empty(spec, data, edge_cost)}")
    elif edges >= _LEAST_DENSE_EDGES and edges > _DENSE * possible:
        strengths = np.abs(fit.partial_correlation[np.triu(fit.graph.matrix, 1) > 0])
        fewer = "raise gamma (--gamma)" if edge_cost else "use learn"
        warn(
            f"The graph is very dense, with {edges} of {possible} edges. Half have a partial "
            f"correlation under {np.median(strengths):.2g}: {data.n:,} subjects can detect weak "
            "links, and a common cause such as age or size, or an outlier, links everything. "
            f"Adjust for such causes, look at the strongest edges, or {fewer}."
        )


def _why_empty(spec: PDRCONSpec, data: PairedData, edge_cost: float | None) -> str:
    if is_large(data.p):
        return "Use fewer variables or more subjects, or lower gamma (--gamma)."
    n, root = sample_size(data.n, "Selection"), np.sqrt(data.covariance.diagonal())
    correlations = np.triu(np.abs(data.covariance) / np.outer(root, root), 1)
    i, j = np.unravel_index(correlations.argmax(), correlations.shape)
    if (strongest := correlations[i, j]) == 0:
        return "No two variables are correlated."
    lead = (
        f"The strongest correlation, of {data.names[i]!r} with {data.names[j]!r}, "
        f"is {strongest:.2f}"
    )
    needed = np.sqrt(-np.expm1(-(edge_cost or np.log(n)) / n))
    if strongest < needed:
        return (
            f"{lead}, and with {n} subjects an edge needs about {needed:.2f}. Use fewer variables "
            f"or more subjects{', or lower gamma (--gamma)' if edge_cost else ''}."
        )
    if (1 - strongest**2) * MOST_INFLATION < 1:
        return f"{lead}, so no graph that joins them has an MLE. Leave one of them out."
    if spec.graph is not None or spec.lasso_weights is not None or spec.terms:
        return f"{lead}. The spec's graph, weights or terms may keep it out. Loosen them."
    return (
        f"{lead}, but no candidate that has it scored better. The penalty path visits few "
        "graphs: use learn, or a finer grid. With very few subjects, use fewer variables."
    )
