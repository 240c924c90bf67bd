"""A convex fit, entry by entry: its multipliers, and which of their bounds are active.

One proximal step from the fit gives a pattern of zeros and ties, and a dual point that suits that
pattern exactly. So all of this holds for the answer of any backend. docs/theory.md derives it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pdrcon.base.arrays import Array, Table, read_only
from pdrcon.base.lazy import keys_of
from pdrcon.base.sides import Sides
from pdrcon.model import linalg
from pdrcon.model.linked import LinkedPenalty
from pdrcon.model.paired import Penalty, finite
from pdrcon.model.penalty import lower
from pdrcon.model.spec import PDRCONSpec, ridge_of, spec_sides
from pdrcon.model.terms.pairwise import NonPositive
from pdrcon.solvers.task import Task, task_of

# A fit is at a break point if its pattern changes when the penalties change by this share.
AT_A_BREAK = 3e-6
_HALVINGS = 24
# In the split of the multipliers, these multiples of an entry's size stand for zero and infinity.
_LEAST, _MOST = 1e-12, 1e12


@dataclass(frozen=True, eq=False)
class Dual:
    """The multipliers of a fit, in the data's units.

    They add up to ``W - S``, for the fitted covariance W, to within the fit's KKT residual. For
    independent groups each block of that has its group's weight.

    Attributes
    ----------
    lasso : ndarray, p x p
        Those of the lasso, and of any forced zeros.
    fusion : ndarray, p x p
        Those of the fusion, and of any forced ties. Where twins are zero the split is not unique,
        and leaves all their bounds the largest share of room that it can.
    terms : dict
        A p x p matrix for ``NonPositive`` and for ``Ridge``, if the spec has them.
    objective : float
        The dual's value, which is a lower bound on the optimum.
    """

    lasso: Array
    fusion: Array
    terms: Mapping[str, Array]
    objective: float


@dataclass(frozen=True, eq=False)
class Optimum:
    """A fit in the units of its penalties. Each vector runs over some entries of one triangle."""

    spec: PDRCONSpec
    task: Task
    K: Array
    W: Array
    rows: Array
    columns: Array

    @classmethod
    def of(cls, spec: PDRCONSpec, S: Array, T: Array, W: Array, reach: float) -> "Optimum":
        """List the entries that are not zero, or that use this share of their lasso's bound."""
        task, p = task_of(spec, S, is_compact=True), len(S)
        K, W = task.in_own_units(T), W if task.units is None else W / task.units
        if not reach:
            return cls(spec, task, K, W, *np.triu_indices(p))
        used = task.weighted(W - task.S)
        is_near = np.abs(used, out=used) / reach >= task.penalty.lasso
        fused = task.penalty if spec.lambda2 else lower(spec.replace(lambda2=1.0), p, True)
        rows, columns = np.divmod(np.sort(fused.closure(is_near | (K != 0))), p)
        return cls(spec, task, K, W, rows[rows <= columns], columns[rows <= columns])

    @cached_property
    def sides(self) -> Sides:
        """The layout of the variables."""
        return spec_sides(self.spec, len(self.K))

    @cached_property
    def penalty(self) -> LinkedPenalty:
        """The lasso and the fusion."""
        return self.listed(self.task.penalty)

    @cached_property
    def weights(self) -> Array:
        """How often the loss counts at each entry."""
        return np.ones(len(self.rows)) if (own := self.task.weights) is None else own[self.rows]

    @cached_property
    def curvatures(self) -> Array:
        """The inverse of each entry's step length."""
        vertices = self.K.diagonal()
        return np.asarray(self.weights / (vertices[self.rows] * vertices[self.columns]))

    @cached_property
    def x(self) -> Array:
        """Where a gradient step on the smooth part of the objective ends."""
        values = self.at(self.K)
        descent = self.weights * (self.at(self.W) - self.at(self.task.S))
        return np.asarray(values + (descent - ridge_of(self.spec) * values) / self.curvatures)

    @cached_property
    def z(self) -> Array:
        """The fit with its exact zeros and ties."""
        return self.prox(self.x)

    @cached_property
    def y(self) -> Array:
        """The sum of the multipliers, but for that of a ridge."""
        return np.asarray(self.curvatures * (self.x - self.z))

    @cached_property
    def is_signed(self) -> Array:
        """Marks the entries that must not be positive."""
        return np.asarray((self.rows != self.columns) & (NonPositive in map(type, self.spec.terms)))

    @cached_property
    def is_at_a_break(self) -> bool:
        """Whether the least change of the penalties would change the zeros or the ties."""
        return not self.are_alike(*(self.prox(self.x * (1 + k * AT_A_BREAK)) for k in (1, -1)))

    def at(self, matrix: Array) -> Array:
        """Return a matrix's values at the entries."""
        return np.asarray(matrix[self.rows, self.columns])

    def matrix(self, values: Array) -> Array:
        """Return the symmetric matrix that has these values, and zeros elsewhere."""
        matrix = np.zeros(self.K.shape)
        matrix[self.rows, self.columns] = matrix[self.columns, self.rows] = values
        return matrix

    def listed(self, penalty: Penalty) -> LinkedPenalty:
        """Restrict the lasso and the fusion of either kind of penalty to the entries."""
        keys, own = self.rows * len(self.K) + self.columns, np.arange(len(self.rows))
        if isinstance(penalty, LinkedPenalty):
            return replace(penalty.take(keys), terms=())
        twin = np.roll(np.arange(len(self.K)), len(self.K) // 2)
        twins = np.searchsorted(keys, keys_of(twin[self.rows], twin[self.columns], len(twin)))
        fusion = self.at(penalty.fusion)
        first = own[(own < twins) & (fusion > 0)]
        lasso, second = self.at(penalty.lasso), twins[first]
        return LinkedPenalty(
            lasso, fusion[first], first=first, second=second, sides=self.sides, upper=own
        )

    def prox(self, x: Array, penalty: LinkedPenalty | None = None) -> Array:
        """Return the proximal map of the fit's penalty, or of another."""
        z = (penalty or self.penalty).prox(x, self.curvatures)
        return np.where(self.is_signed & (z > 0), 0.0, z)

    def are_alike(self, one: Array, other: Array) -> bool:
        """Say whether two lists have the same signs, wherever the penalty has a kink."""
        lasso, (first, second, _) = self.penalty.lasso, self.penalty.pairs
        kinks = np.flatnonzero((lasso > 0) | self.is_signed)
        signs = (np.sign(np.append(z[kinks], z[first] - z[second])) for z in (one, other))
        return np.array_equal(*signs)

    @cached_property
    def multipliers(self) -> tuple[Array, Array, Array]:
        """Those of the lasso, of the fusion and of the signs."""
        penalty, is_zero = self.penalty, self.z == 0
        pulls = np.where(is_zero, self.y - penalty.slope(self.z), 0.0)
        held = np.where(is_zero, self._held(pulls), finite(penalty.lasso) * np.sign(self.z))
        lasso = np.clip(held, -penalty.lasso, penalty.lasso)
        signs = np.where(self.is_signed, np.maximum(held - lasso, 0.0), 0.0)
        return lasso, np.where(self._capacity(True) > 0, self.y - lasso - signs, 0.0), signs

    def _held(self, pulls: Array) -> Array:
        """Share out the pulls on the zeros, so that their bounds could shrink as far as possible.

        Given the fusion's bounds, its proximal map with the lasso's bounds as curvatures leaves
        the least share of those in use. Bisection finds where the two shares are equal.
        """
        (first, second, _), is_zero = self.penalty.pairs, self.z == 0
        fusion = self.penalty.among(is_zero[first] & is_zero[second])
        size = linalg.entry_scale(self.W, self.rows * len(self.W) + self.columns)
        bounds = np.clip(self.penalty.lasso, _LEAST * size, _MOST * size)
        orbits, share = fusion.classes(0 * pulls), np.ones(len(pulls))
        for step in 0.5 ** np.arange(1, _HALVINGS * fusion.fuses):
            used = fusion.prox(pulls / bounds / (share - step), bounds)
            is_over = np.where(self.is_signed, -used, np.abs(used)) > 1
            share -= step * (np.bincount(orbits, is_over)[orbits] == 0)
        return np.asarray(share * bounds * fusion.prox(pulls / bounds / share, bounds))

    def _capacity(self, pairs: Array | bool) -> Array:
        """Sum, for each entry, the weights of the marked pairs that it is in."""
        first, second, weights = self.penalty.pairs
        own = np.tile(np.where(pairs, weights, 0.0), 2)
        return np.bincount(np.append(first, second), own, len(self.rows))

    def dual(self) -> Dual:
        """Put the multipliers into matrices, and work out the dual's value."""
        task, ridge = self.task, ridge_of(self.spec)
        lasso, fusion, signs = map(self.matrix, self.multipliers)
        terms = {"NonPositive": signs} if self.is_signed.any() else {}
        terms |= {"Ridge": ridge * self.K} if ridge else {}
        W = task.S + task.weighted(lasso + fusion + sum(terms.values()), -1)
        value = linalg.log_det(W) + len(W)
        if task.weights is not None:
            blocks = self.sides.blocks
            value = sum(task.weights[k.start] * linalg.log_det(W[k, k]) for k in blocks) + len(W)
        value += task.loss_shift - ridge / 2 * float(np.vdot(self.K, self.K))
        units = 1.0 if task.units is None else task.units
        terms = {name: read_only(own * units) for name, own in terms.items()}
        return Dual(read_only(lasso * units), read_only(fusion * units), terms, value)

    def conditions(self, names: tuple[str, ...]) -> Table:
        """Lay out `Fit.conditions`."""
        import pandas as pd

        penalty, z, (lasso, fusion, _) = self.penalty, self.z, self.multipliers
        is_tied = z[penalty.first] == z[penalty.second]
        by_ties = fusion - penalty.among(~is_tied).slope(z)
        figures = {
            "lasso": lasso,
            "lasso_bound": penalty.lasso,
            "lasso_slack": penalty.lasso - np.abs(lasso),
            "fusion": fusion,
            "fusion_bound": self._capacity(True),
            "fusion_slack": np.maximum(self._capacity(is_tied) - np.abs(by_ties), 0.0),
        }
        by_lasso, by_fusion = (
            figures[f"{name}_slack"] < AT_A_BREAK * figures[f"{name}_bound"]
            for name in ("lasso", "fusion")
        )
        by_fusion |= self._capacity(~is_tied) > 0
        units = 1.0 if self.task.units is None else self.at(self.task.units)
        labels = np.array(names, dtype=object)
        return pd.DataFrame(
            {
                "source": labels[self.rows],
                "target": labels[self.columns],
                "value": np.where(z == 0, 0.0, self.at(self.K) / units),
                **{name: own * units for name, own in figures.items()},
                "active": np.array(["none", "lasso", "fusion", "both"])[by_lasso + 2 * by_fusion],
            }
        )
