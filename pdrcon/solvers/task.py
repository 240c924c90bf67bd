"""What a solver is given, and what it gives back."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np

from pdrcon.base.arrays import Array, read_only
from pdrcon.base.lazy import is_large
from pdrcon.base.sides import plain_sides
from pdrcon.model.certificate import Certificate
from pdrcon.model.graph import PairedGraph
from pdrcon.model.linalg import geometric_means
from pdrcon.model.linked import LinkedPenalty
from pdrcon.model.loss import GAUSSIAN, Loss
from pdrcon.model.paired import Penalty
from pdrcon.model.penalty import general_terms, lower
from pdrcon.model.spec import PDRCONSpec, loss_of, spec_sides, units_for
from pdrcon.model.symmetry import Pairs, symmetry_for
from pdrcon.model.terms.pairwise import Ridge
from pdrcon.solvers.splitting import Splitting

RUNAWAY = 1e14
"""Iterates of this size, on the scale of correlations, will not come back."""
AT_REST = 1e-15
"""The residual below which an ADMM's steps are lost in rounding."""


@dataclass(frozen=True)
class Task:
    """A problem in normal form, with what screening has proved about its solution."""

    S: Array
    penalty: Penalty
    blocks: Array | None = None
    """A label for each variable. The solution is zero between different labels."""
    symmetric: bool = False
    """Whether S, the weights and the solution all equal their twins."""
    splitting: Splitting | None = None
    """The terms that are no part of `penalty`, and a custom loss."""
    units: Array | None = None
    """What the data's covariance was divided by to give S, if the spec scales it."""
    loss: Loss = GAUSSIAN
    latent: float | None = None
    """The weight of ``tr(L)``, in the latent model."""
    warm_low_rank: Array | None = None
    """Where L starts."""
    ridge: float = 0.0
    """The weight of a ridge that has been moved from the penalty to the diagonal of S."""
    weights: Array | None = None
    """How often each variable's loss counts, if independent groups differ in size."""

    def __post_init__(self) -> None:
        # numba would compile its kernels once for a writable S, and again for a read-only one.
        vars(self)["S"] = read_only(self.S.view())

    @property
    def whole(self) -> "Task":
        """The same task, with compact weights made into arrays unless those would be large."""
        own = self.penalty
        if own.lasso.strides[0] > 0 or is_large(len(self.S)):
            return self
        return replace(self, penalty=Penalty(own.lasso.copy(), own.fusion.copy()))

    @property
    def has_terms(self) -> bool:
        """Whether there is more to the penalty than its two weight matrices."""
        return bool(self.penalty.terms or self.splitting)

    @property
    def is_gaussian_lasso(self) -> bool:
        """Whether the solution is one matrix under the Gaussian loss."""
        return self.latent is None and self.loss.is_likelihood

    @property
    def is_plain(self) -> bool:
        """Whether it is the paper's normal form, which screening and every backend can take."""
        return self.is_gaussian_lasso and not (self.has_terms or self.is_linked)

    @property
    def is_linked(self) -> bool:
        """Whether its symmetry is another than the paper's."""
        return isinstance(self.penalty, LinkedPenalty)

    @property
    def diagonal_variances(self) -> Array:
        """``1 / T_ii`` for the best diagonal T."""
        return self.penalty.diagonal_variances(self.S, self.weights)

    def weighted(self, matrix: Array, power: float = 1.0) -> Array:
        """Multiply each group's block of a matrix by its weight, or by a power of that."""
        return matrix if self.weights is None else matrix * geometric_means(self.weights**power)

    @property
    def may_tie(self) -> Pairs:
        """The pairs of entries that count as tied if they are equal."""
        if self.splitting is None or self.is_linked:
            return self.penalty.pairs
        return symmetry_for(plain_sides(len(self.S)), "all").pairs

    def graph(self, theta: Array, names: tuple[str, ...]) -> PairedGraph:
        """Read the exact zeros and ties off a matrix. A general term can tie any twins."""
        return self.penalty.graph(theta, names, ties_any=self.splitting is not None)

    def prox(self, x: Array, curvature: Array) -> Array:
        """Return the proximal map of the whole penalty."""
        return (self.splitting or self.penalty).prox(x, curvature)

    def in_own_units(self, precision: Array) -> Array:
        """Bring a precision matrix from the data's units into those of S."""
        return precision if self.units is None else precision * self.units

    def in_data_units(self, precision: Array) -> Array:
        """Undo `in_own_units`."""
        return precision if self.units is None else precision / self.units

    @property
    def loss_shift(self) -> float:
        """What the data's units add to a likelihood. Any other loss is of the scaled matrices."""
        if self.units is None or not self.loss.is_likelihood:
            return 0.0
        weights = 1.0 if self.weights is None else self.weights
        return float((np.log(self.units.diagonal()) * weights).sum())

    def with_ridge_in_loss(self) -> "Task":
        """Move any ridge from the penalty to the diagonal of S, which suits a quadratic loss."""
        ridge = sum(term.weight for term in self.penalty.terms if isinstance(term, Ridge))
        rest = tuple(term for term in self.penalty.terms if not isinstance(term, Ridge))
        S, penalty = self.S + ridge * np.eye(len(self.S)), replace(self.penalty, terms=rest)
        return replace(self, S=S, penalty=penalty, ridge=ridge)

    def loss_without_ridge(self, loss: float, T: Array) -> float:
        """Undo `with_ridge_in_loss`, in the value of the loss at T."""
        return loss - Ridge(self.ridge).value(T) if self.ridge else loss


def task_of(
    spec: PDRCONSpec, S: Array, scaled_by: Array | None = None, is_compact: bool = False
) -> Task:
    """Reduce a spec and a covariance to their normal form. Its units may be those of another.

    If it `is_compact`, weights that all edges share are views of one row of numbers.
    """
    units = units_for(spec, S if scaled_by is None else scaled_by)
    S = S if units is None else S / units
    task = Task(
        S,
        lower(spec, len(S), is_compact),
        units=units,
        loss=loss_of(spec).convex,
        latent=spec.latent,
    )
    if (sides := spec_sides(spec, len(S))).independent:
        task = replace(task, blocks=sides.side, weights=sides.weights)
    if task.loss.is_quadratic:
        task = task.with_ridge_in_loss()
    others = general_terms(spec) + ((task.loss.as_term(S),) if task.loss.holds_code else ())
    return replace(task, splitting=Splitting(task.penalty, others)) if others else task


class Solution(NamedTuple):
    """A solver's answer so far. The driver gives the last one its history."""

    theta: Array
    method: str
    residual: float = math.nan
    step: float = math.nan
    inverse: tuple[Array, float] | None = None
    """The inverse of this very matrix and its log determinant, if they were worked out."""
    history: tuple["Step", ...] = ()
    hit_limit: bool = False
    low_rank: Array | None = None
    """In the latent model the precision is ``theta - low_rank``."""
    loss: float = math.nan
    certificate: Certificate | None = None
    codes: Array | None = None
    """A solver may work out the last three itself. These are the zeros and ties."""


Solver: TypeAlias = Callable[[Task, Array, float], Iterator[Solution]]
"""``solver(task, start, tol)`` yields its start, then each iterate, and ends on its answer."""


class Step(NamedTuple):
    """One row of a fit's history.

    Attributes
    ----------
    part : int
        Which independent part of the problem was being solved, counted from 0.
    iteration : int
        The iteration within that part. Row 0 is the starting point.
    method : str
        The algorithm that took the step.
    residual : float
        That algorithm's own scale-free estimate of the KKT residual.
    step : float
        ADMM's rho, or Newton's step length.
    seconds : float
        The time since the solve began.
    """

    part: int
    iteration: int
    method: str
    residual: float
    step: float
    seconds: float


@dataclass(frozen=True)
class Settings:
    """When to stop, and whether to print the iterations."""

    tol: float
    max_iter: int
    verbose: bool = False
    patience: int | None = None
    n_jobs: int | None = None
    progress: bool = False
