"""The answer to a problem."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from pdrcon.base import checks
from pdrcon.base.arrays import Array, Table, read_only
from pdrcon.base.errors import InputError
from pdrcon.base.labels import finite_matrix
from pdrcon.base.lazy import (
    Listed,
    Symmetric,
    Unmade,
    held,
    listed,
    on_demand,
    partial_correlations,
)
from pdrcon.base.origin import Origin
from pdrcon.base.resources import blas_threads_for
from pdrcon.base.text import Described
from pdrcon.data.covariance import Covariance
from pdrcon.data.paired import sample_size
from pdrcon.fitting import draws, factors
from pdrcon.fitting.derivatives import Gradient, Sensitivity
from pdrcon.fitting.optimum import AT_A_BREAK, Dual, Optimum
from pdrcon.model import linalg
from pdrcon.model.certificate import Certificate, gap_text, is_convex
from pdrcon.model.graph import PairedGraph, Provenance, is_chosen, sides_of, with_provenance
from pdrcon.model.linalg import Split
from pdrcon.model.loss import GAUSSIAN, require_likelihood
from pdrcon.model.spec import PDRCONSpec, factors_of, filled, has_gains, loss_of, require_dual
from pdrcon.model.terms.pairwise import NonPositive
from pdrcon.solvers.task import Step

MATRICES = ("precision", "covariance", "partial_correlation")
CONVERGED = ("optimal", "stationary")
ESTIMATED = "estimated"
"""The status of estimates from regressions, which solve no one problem."""
PARTS = ("sparse", "low_rank")

_UNEQUAL_SPREADS = 1.1
# Only the zeros whose multipliers are within this share of their bounds can be at a break point.
_NEAR_A_BOUND = 1e-3


@dataclass(frozen=True, eq=False)
class InverseOf(Unmade):
    """The covariance that a precision matrix implies."""

    precision: Symmetric

    def make(self) -> Array:
        """Invert the matrix."""
        T = self.precision.make() if isinstance(self.precision, Listed) else self.precision
        if (inverted := linalg.inverse(T)) is None:
            raise InputError(
                "This precision matrix is not positive definite, as one from regressions need not "
                "be, so it has no covariance. Use the result's mle."
            )
        return read_only(inverted[0])


class Sample:
    """The covariance that a fit was made for, which is no part of the fit's value.

    `save` leaves it out, as with few subjects it would give them away.
    """

    def __init__(self, covariance: Covariance | None = None) -> None:
        self.covariance = covariance

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sample)

    def __hash__(self) -> int:
        return 0


@on_demand("precision", "covariance")
@dataclass(frozen=True, eq=False, repr=False)
class Fit(Described):
    """An estimate, with the evidence that it solves its problem. Its arrays are read-only.

    Attributes
    ----------
    spec : PDRCONSpec
        The problem that was solved, with every choice stated.
    precision : ndarray
        The estimate, left block first. With `latent` it is ``sparse - low_rank``. With `factors` it
        is conditional on them, except in the refit of a selection with `latent`. A large one is
        made when it is first read, which `to_sparse` avoids.
    covariance : ndarray
        The inverse of `precision`, which is made when it is first read.
    graph : PairedGraph
        The zeros and ties of `sparse`.
    certificate : Certificate
        Computed from `precision` after the solver ended.
    status : {"optimal", "stationary", "inaccurate", "iteration_limit", "estimated"}
        "optimal" only when the certificate says so. "stationary" is the most that can be said under
        a loss with no dual bound. With missing values, `StudentT`, factors or `reweight` the
        problem is not convex, and an "optimal" fit is a stationary point, with no bound on its
        error. "estimated" marks the figures of a search by regressions, which have no certificate.
    backend : str
        The backend that ran. For "auto", the one that it ended on.
    history : tuple of Step
        A row for each iteration; ``pandas.DataFrame(fit.history)`` makes a table of it.
    n : int or None
        The sample size, where the data had one.
    loss : float
        The unpenalised objective, ``tr(S T) - log det T``. With missing values, that of what was
        observed, and under another loss, that loss.
    df : float or None
        The degrees of freedom, under `StudentT`.
    weights : ndarray or None
        Each subject's weight, under `StudentT`. An outlying subject has a small one.
    origin : Origin
        How it was made, as its report tells: the data, the notices, the calls and the versions.
    """

    spec: PDRCONSpec
    precision: Array
    covariance: Array
    graph: PairedGraph
    certificate: Certificate
    status: str
    backend: str
    history: tuple[Step, ...]
    n: int | None
    loss: float
    df: float | None = field(default=None, kw_only=True)
    weights: Array | None = field(default=None, kw_only=True)
    origin: Origin = field(default=Origin(), kw_only=True)
    _stated_count: int | None = field(default=None, kw_only=True)
    _split: Split | None = field(default=None, kw_only=True)
    _loadings: Array | None = field(default=None, kw_only=True)
    """The factors that `precision` is conditional on."""
    _sample: Sample = field(default=Sample(), kw_only=True)

    def __post_init__(self) -> None:
        vars(self)["spec"] = filled(self.spec)
        vars(self)["graph"] = with_provenance(self.graph, _provenance(self))

    @property
    def sparse(self) -> Array:
        """The matrix T on which the penalties act. Without `latent` it is `precision`."""
        return self.precision if self._split is None else self._split.sparse

    @property
    def low_rank(self) -> Array:
        """The matrix L that the unobserved variables take off T. Without `latent` it is zero."""
        if self._split is None:
            return read_only(np.zeros(self.precision.shape))
        return self._split.low_rank

    @property
    def rank(self) -> int:
        """The rank of `low_rank`."""
        return 0 if self._split is None else self._split.rank

    @property
    def loadings(self) -> Table:
        """The loadings F, a column for each of the spec's `factors`, the strongest first."""
        import pandas as pd

        F = np.empty((self.graph.p, 0)) if self._loadings is None else self._loadings.copy()
        if self._loadings is None and self.spec.factors:  # They are in the low-rank part.
            F = factors.best_loadings(self.sparse, self.covariance, self.spec.factors)
        return pd.DataFrame(F, self.names, [f"factor_{k + 1}" for k in range(F.shape[1])])

    @property
    def names(self) -> tuple[str, ...]:
        """The variables' names, left block first."""
        return self.graph.names

    @property
    def objective(self) -> float:
        """The penalised objective at `precision`."""
        return self.certificate.objective

    @property
    def converged(self) -> bool:
        """Whether the status is "optimal" or "stationary"."""
        return self.status in CONVERGED

    @property
    def iterations(self) -> int:
        """The number of iterations, in the part of the problem that took most."""
        return max(step.iteration for step in self.history)

    @property
    def n_parameters(self) -> int:
        """The number of free parameters of the graph, unless a term states it, and of factors."""
        own = self.graph.n_parameters if self._stated_count is None else self._stated_count
        return own + factors.n_loadings(self.graph.p, n_hidden(self))

    @property
    def deviance(self) -> float:
        """``n (tr(S T) - log det T)`` at this estimate. For the paper's figure, use an MLE."""
        require_likelihood(loss_of(self.spec), "The deviance", "Use fit.loss.")
        sides = sides_of(self.graph)
        return (
            sample_size(self.n, "The deviance")
            / (sides.count if sides.independent else 1)
            * self.loss
        )

    @cached_property
    def partial_correlation(self) -> Array:
        """``-T_ij / sqrt(T_ii T_jj)``, for T `sparse`, with ones on the diagonal."""
        return correlations_of(self).make()

    @cached_property
    def dual(self) -> Dual:
        """The multipliers of the lasso and of the fusion, and the value of the dual problem."""
        return optimum_of(self, "The dual").dual()

    def conditions(self) -> Table:
        """List, for each entry of the upper triangle, which bounds on its multipliers are active.

        Returns
        -------
        DataFrame
            ``source``, ``target`` and the entry's ``value``; the multipliers ``lasso`` and
            ``fusion``, each with its ``_bound`` and its ``_slack``; and which bounds are
            ``active``: "none", "lasso", "fusion" or "both". An entry with slack in the lasso is
            zero, and one with slack in the fusion is tied. With more than two sides, that slack is
            the room that the entry's ties have together.
        """
        return optimum_of(self, "A table of conditions").conditions(self.names)

    def derivative(
        self, *, lambda1: float = 0.0, lambda2: float = 0.0, covariance: ArrayLike | None = None
    ) -> Array:
        """Return the rate at which `precision` changes along a direction.

        At a break point, where the graph changes, a notice says that it is one-sided.

        Parameters
        ----------
        lambda1, lambda2 : float
            The direction's change of each penalty.
        covariance : array_like or DataFrame, p x p, optional
            Its change of the sample covariance. The two triangles are averaged.

        Returns
        -------
        ndarray, p x p

        Examples
        --------
        >>> fit = pdrcon.solve(pdrcon.PDRCONSpec(1.0), [[3.0, 0.5], [0.5, 1.0]])
        >>> fit.derivative(lambda1=1.0).round(6).tolist()
        [[-0.0625, 0.0], [0.0, -0.25]]
        """
        first = checks.number("lambda1", lambda1, -checks.NUMBER)
        second = checks.number("lambda2", lambda2, -checks.NUMBER)
        dS = None if covariance is None else self._symmetric("covariance", covariance)
        with blas_threads_for(self.graph.p):
            return self._sensitivity.derivative(first, second, dS)

    def gradient(self, G: ArrayLike) -> Gradient:
        """Return the derivatives of a loss in both lambdas and in the covariance, by one solve.

        Parameters
        ----------
        G : array_like or DataFrame, p x p
            The gradient of that loss in `precision`.

        Returns
        -------
        Gradient
        """
        with blas_threads_for(self.graph.p):
            return self._sensitivity.gradient(self._symmetric("G", G))

    def simulate(self, n: int, seed: int = 0) -> draws.Simulation:
        """Draw subjects from this fit, with its factors and its tails, and with means of zero.

        Parameters
        ----------
        n : int
            The number of subjects. Independent groups share it as they did in the data.
        seed : int
            Seeds the draws.

        Returns
        -------
        Simulation
            Its truth is `sparse` and `graph`, so it can be a scenario of `study`.
        """
        F = np.empty((self.graph.p, 0)) if self._loadings is None else self._loadings
        data = draws.subjects(self.graph, self.covariance + F @ F.T, self.df, n, seed)
        return draws.Simulation(data, self.sparse, self.graph)

    @cached_property
    def _sensitivity(self) -> Sensitivity:
        return sensitivity_of(self, "A derivative", 1 - _NEAR_A_BOUND)

    def _symmetric(self, name: str, matrix: ArrayLike) -> Array:
        return linalg.symmetric_part(finite_matrix(name, matrix, self.names))

    def edges(self) -> Table:
        """Return `PairedGraph.edges`, with each edge's precision and partial correlation."""
        return self.graph.edges(**edge_values(self))

    def to_sparse(self) -> Any:
        """Return `precision` as a SciPy ``csr_array``, without making the whole matrix."""
        from scipy.sparse import csr_array, diags_array

        own = listed(held(self, "precision"))
        # scikit-learn takes only 32-bit indices. SciPy widens them if it has to.
        rows, columns = (ends.astype(np.int32) for ends in own.ends)
        upper = csr_array((own.values, (rows, columns)), shape=(own.p, own.p))
        return csr_array(upper - diags_array(upper.diagonal()) + upper.T)

    def to_frame(self, matrix: str = "precision") -> Table:
        """Return a matrix with its labels.

        Parameters
        ----------
        matrix : {"precision", "covariance", "partial_correlation", "sparse", "low_rank"}
        """
        import pandas as pd

        values = getattr(self, checks.choice("matrix", matrix, (*MATRICES, *PARTS)))
        return pd.DataFrame(values.copy(), self.names, self.names)

    def to_networkx(self) -> Any:
        """Return `PairedGraph.to_networkx`, with each edge's precision and partial correlation.

        An edge's ``weight`` is the size of its partial correlation.
        """
        return self.graph.to_networkx(**edge_values(self), weight=edge_weights(self))

    def _facts(self) -> dict[str, Any]:
        facts = {
            "Status": f"{status_text(self)} ({self.backend}, {self.iterations} iterations)",
            "lambda1": self.spec.lambda1,
            "lambda2": self.spec.lambda2,
            **({} if self.spec.latent is None else {"latent": self.spec.latent}),
            **({} if self._split is None else {"Rank": self.rank}),
            "Variables": self.graph.p,
            "Edges": self.graph.n_edges,
            "Parameters": self.n_parameters,
            "Objective": self.objective,
            "Duality gap": gap_text(self.certificate),
            "KKT residual": f"{self.certificate.kkt_residual:.1e}",
        }
        ties = meaning_of_ties(self)
        return facts | likelihood_facts(self) | ({"Ties": ties} if ties else {})


def _provenance(fit: Fit) -> Provenance:
    """Name the likelihood nearest to a fit's problem. A low-rank part becomes so many factors."""
    spec, loss, given = fit.spec, loss_of(fit.spec), fit.spec.graph
    assert spec.ties is not None
    is_given = given is not None and fit.graph.n_parameters == given.n_parameters
    return Provenance(
        loss=loss if loss.is_likelihood else GAUSSIAN,
        factors=factors_of(spec) + (0 if spec.latent is None else fit.rank),
        ties=spec.ties,
        is_nonpositive=NonPositive in map(type, spec.terms),
        is_chosen=is_chosen(fit.graph) or not is_given,
    )


def optimum_of(fit: Fit, what: str, reach: float = 0.0) -> Optimum:
    """Return a convex fit entry by entry, or name what stands in the way."""
    require_dual(fit.spec, what)
    if fit.status == ESTIMATED:
        raise InputError(f"{what} needs an optimum, which regressions do not give. Use the mle.")
    if not is_convex(fit.certificate):
        raise InputError(f"{what} needs a convex problem, which missing values do not give.")
    if (S := fit._sample.covariance) is None:
        raise InputError(
            f"{what} needs the covariance, which a stored fit does not hold. Take it from "
            "pdrcon.solve(fit.spec, data, warm_start=fit)."
        )
    S = S.make() if isinstance(S, Unmade) else S
    return Optimum.of(fit.spec, S, fit.sparse, fit.covariance, reach)


def sensitivity_of(fit: Fit, what: str, reach: float) -> Sensitivity:
    """Do the same for a fit that is to be differentiated."""
    own = optimum_of(fit, what, reach)
    if fit.spec.latent is not None:
        raise InputError(f"{what} cannot take latent=, whose rank changes too. Leave it out.")
    if not fit.converged:
        raise InputError(f"{what} needs an optimal fit, but this one is {fit.status!r}.")
    return Sensitivity(own)


def ends_its_graph(fit: Fit) -> bool:
    """Say whether a slightly lower lambda1 is known to give another graph."""
    try:
        sensitivity = sensitivity_of(fit, "", 1 - _NEAR_A_BOUND)
    except InputError:
        return False
    hair = AT_A_BREAK * fit.spec.lambda1
    return sensitivity.next_break(-1.0, hair, hair) < np.inf


def sparse_of(fit: Fit) -> Symmetric:
    """Return `Fit.sparse` as the fit holds it, which may be as a list."""
    return cast(Symmetric, held(fit, "precision") if fit._split is None else fit._split.sparse)


def correlations_of(fit: Fit) -> Listed:
    """Return the partial correlations that are not zero."""
    return partial_correlations(sparse_of(fit))


def edge_weights(fit: Fit) -> Listed:
    """Return their sizes."""
    own = correlations_of(fit)
    return replace(own, values=np.abs(own.values))


def edge_values(fit: Fit) -> dict[str, Any]:
    """Return the matrices that give a table of edges its columns."""
    return {"precision": sparse_of(fit), "partial_correlation": correlations_of(fit)}


def closeness(fit: Fit) -> tuple[float, float]:
    """Order fits of one problem by what is proved of them, the best first."""
    return fit.certificate.gap, fit.certificate.kkt_residual


def status_text(fit: Fit) -> str:
    """Word a fit's status, and claim no more than is known."""
    return "a stationary point" if fit.converged and not is_convex(fit.certificate) else fit.status


def likelihood_facts(fit: Fit) -> dict[str, Any]:
    """Describe the factors, the degrees of freedom and the weights, if a fit has them."""
    facts: dict[str, Any] = {"Hidden factors": fit.spec.factors} if fit.spec.factors else {}
    if fit.weights is not None:
        span = f"{fit.weights.min():.2g} to {fit.weights.max():.2g}"
        facts["Student t"] = f"df {fit.df:.3g}, subjects' weights from {span}"
    return facts


def meaning_of_ties(fit: Fit) -> str | None:
    """Say what a tie is, if unequal spreads make it other than equal partial correlations."""
    spec, sides, vertices = fit.spec, sides_of(fit.graph), sparse_of(fit).diagonal()
    may_tie = spec.graph is not None or spec.fusion("inside") > 0 or spec.fusion("across") > 0
    unequal = int(
        (
            sides.by_stem(vertices, np.max) > _UNEQUAL_SPREADS**2 * sides.by_stem(vertices, np.min)
        ).sum()
    )
    if has_gains(spec) or not (may_tie and unequal and fit.graph.n_edges):
        return None
    return (
        f"Given the other variables, the spread differs between the sides for {unequal:,} of the "
        f"{sides.width:,}. A tie here means equal entries of the precision matrix, which depend on "
        "the spreads. So tied edges can have unequal partial correlations, and edges that differ "
        'can have equal ones. To compare those, use ties="partial_correlation" '
        "(--ties partial_correlation)."
    )


def n_hidden(fit: Fit) -> int:
    """Count the unobserved variables: those of the low-rank part, and the factors beside it."""
    return fit.rank + (0 if fit._loadings is None else factors_of(fit.spec))


def observed_precision(fit: Fit) -> Array:
    """Return the precision of the observed variables, over all values of any factors."""
    if fit._loadings is None:
        return fit.precision
    return factors.marginal_precision(fit.precision, fit._loadings)


def with_factors_as_low_rank(fit: Fit) -> Fit:
    """Give a fit with factors the form of a latent one, whose precision is ``T - L``."""
    if (F := fit._loadings) is None:
        return fit
    L = fit.precision - observed_precision(fit)
    return replace(
        fit,
        precision=read_only(fit.precision - L),
        covariance=read_only(fit.covariance + F @ F.T),
        _split=Split(fit.precision, read_only(L), factors_of(fit.spec)),
        _loadings=None,
    )
