"""Why an answer is wrong: the neighbouring problems for which it is optimal.

The optimality conditions hold entry by entry. So each guess is first tried on the few pairs of
variables that violate them most, and is confirmed on the whole matrix only if it passes there.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple, TypeAlias

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.base.sides import SYMMETRIES, plain_sides
from pdrcon.data.paired import PairedData
from pdrcon.model import linalg
from pdrcon.model.certificate import Certificate
from pdrcon.model.duality import ProximalStep, all_entries, assess
from pdrcon.model.spec import PDRCONSpec, on_variables
from pdrcon.model.symmetry import by_symmetry
from pdrcon.solvers.task import task_of

COVARIANCE = "the covariance"

_FUSED = {
    "vertex": "the vertices",
    "inside": "the edges inside the sides",
    "across": "the edges across the sides",
}
# The kinds of entry, as `by_symmetry` numbers them from (1, 2, 3).
_LASSOED = {1: "on the diagonal", 0: "between twins", 2: "inside the sides", 3: "across the sides"}

# A neighbour must leave at most this share of the KKT residual. A fitted factor must leave less,
# as it can absorb some noise.
_EXPLAINED, _EXPLAINED_BY_A_FACTOR = 1e-2, 1e-4
_NEVER_ABOVE, _ROUNDING = 1e-3, 1e-13
_MOST_PAIRS, _MOST_STEPS, _NUDGE = 50, 30, 1e-6
# A short step keeps the zeros and ties of the answer, and so is nearly linear in the lambdas.
_SHORT_STEP = 0.03
# Several factors are fitted only to an answer with so many more distinct values.
_SPARE_VALUES = 2
_IGNORED = 1e-4


class Neighbour(NamedTuple):
    """A problem."""

    spec: PDRCONSpec
    S: Array


Change: TypeAlias = Callable[[Neighbour], Neighbour]
Family: TypeAlias = Callable[[float, Neighbour], Neighbour]
"""A mistake that is a factor on something."""


def omissions(spec: PDRCONSpec) -> Iterator[tuple[str, Change]]:
    """Yield the mistakes that have nothing to be fitted."""

    def changed(**fields: object) -> Change:
        return lambda own: own._replace(spec=own.spec.replace(**fields))

    words = (
        "the diagonal is not penalised" if spec.penalize_diagonal else "the diagonal is penalised"
    )
    yield words, changed(penalize_diagonal=not spec.penalize_diagonal)
    for name in SYMMETRIES:
        if spec.fusion(name) > 0:
            yield f"there is no fusion of {_FUSED[name]}", changed(**{name: "free"})


def other_divisor(data: PairedData) -> Iterator[tuple[str, Change]]:
    """Yield the mistake of n for n - 1, or the reverse, if n is known."""
    if data.n is not None and data.n > data.ddof + 1:
        other, words = (data.n, "n") if data.ddof else (data.n - 1, "n - 1")
        yield (
            f"the covariance has the divisor {words}",
            partial(_of_S, (data.n - data.ddof) / other),
        )


def by_kind(spec: PDRCONSpec) -> dict[str, Family]:
    """Return a factor for the lasso on each kind of entry, and for each kind of fusion."""
    lassoed = [kind for kind in _LASSOED if spec.lambda1 and (kind != 1 or spec.penalize_diagonal)]
    fused = [name for name in SYMMETRIES if 0 < spec.fusion(name) < np.inf]
    families: dict[str, Family] = {
        f"the lasso {_LASSOED[x]}": partial(_of_lasso, x) for x in lassoed
    }
    return families | {f"the fusion of {_FUSED[x]}": partial(_of_fusion, x) for x in fused}


def by_lambda(spec: PDRCONSpec) -> dict[str, Family]:
    """Return a factor for each of the two lambdas that is in use."""
    families: dict[str, Family] = {}
    if spec.lambda1:
        families["lambda1"] = partial(_of_fields, ("lambda1",))
    if any(0 < spec.fusion(name) < np.inf for name in SYMMETRIES):
        families["lambda2"] = partial(_of_fields, ("lambda2", *SYMMETRIES))
    return families


def on_everything(spec: PDRCONSpec) -> dict[str, Family]:
    """Return one factor for both lambdas, and one for the covariance."""
    both = partial(_of_fields, ("lambda1", "lambda2", *SYMMETRIES))
    return {**({"each lambda": both} if len(by_lambda(spec)) > 1 else {}), COVARIANCE: _of_S}


def _of_lasso(kind: int, factor: float, own: Neighbour) -> Neighbour:
    factors = np.where(by_symmetry(len(own.S), 1, 2, 3) == kind, factor, 1.0)
    weights = 1.0 if own.spec.lasso_weights is None else own.spec.lasso_weights
    return own._replace(spec=own.spec.replace(lasso_weights=factors * weights))


def _of_fusion(name: str, factor: float, own: Neighbour) -> Neighbour:
    return own._replace(spec=own.spec.replace(**{name: factor * own.spec.fusion(name)}))


def _of_fields(names: tuple[str, ...], factor: float, own: Neighbour) -> Neighbour:
    values = {name: getattr(own.spec, name) for name in names}
    scaled = {name: factor * x for name, x in values.items() if not isinstance(x, str)}
    return own._replace(spec=own.spec.replace(**scaled))


def _of_S(factor: float, own: Neighbour) -> Neighbour:
    return own._replace(S=factor * own.S)


def causes(spec: PDRCONSpec, data: PairedData, T: Array, verdict: Certificate) -> tuple[str, ...]:
    """Name the usual mistakes that lead to a symmetric matrix. Each alone would explain it."""
    if (inverted := linalg.inverse(T)) is None:
        return ()
    answer = _Answer(Neighbour(spec, data.covariance), T, inverted[0], verdict)
    named = answer.confirmed(omissions(spec))
    if answer.is_explained(answer.whole, answer.W, _EXPLAINED):
        named.insert(0, "the covariance was returned for the precision")
    kinds, lambdas = by_kind(spec), by_lambda(spec)
    singles = ({} if named else kinds) | lambdas | on_everything(spec)
    if divisors := answer.confirmed(other_divisor(data)):
        del singles[COVARIANCE]
    found = [answer.fitted({what: family}) for what, family in singles.items()]
    if not (named or divisors or any(found)):
        found = [answer.fitted(lambdas) or _fewest(answer, kinds)]
    return (*named, *divisors, *(_words_for(factors) for factors in found if factors))


@dataclass(frozen=True)
class _Answer:
    """A problem, a matrix that does not solve it, its inverse, and the verdict on it."""

    whole: Neighbour
    T: Array
    W: Array
    verdict: Certificate

    @cached_property
    def _worst(self) -> tuple[Neighbour, Array, Array]:
        """The same three, on the pairs that violate most."""
        sides = plain_sides(len(self.T))
        by_pair = sides.by_stem(np.abs(_violation(self.whole, self.T, self.W)).max(axis=0), np.max)
        chosen = sides.variables(np.sort(np.argsort(-by_pair, kind="stable")[:_MOST_PAIRS]))
        S, T, W = (linalg.submatrix(x, chosen) for x in (self.whole.S, self.T, self.W))
        return Neighbour(on_variables(self.whole.spec, chosen), S), T, W

    def _violation_under(self, change: Change) -> Array:
        part, T, W = self._worst
        return _violation(change(part), T, W).ravel()

    def is_explained(self, neighbour: Neighbour, matrix: Array, share: float) -> bool:
        """Say whether a matrix leaves, in another problem, only this share of the KKT residual."""
        task = task_of(*neighbour)
        own = assess(
            task.S, task.penalty, task.in_own_units(matrix), self.verdict.tol, refine=False
        )
        most = min(share * self.verdict.kkt_residual, _NEVER_ABOVE)
        return max(own.certificate.kkt_residual, _ROUNDING) <= most

    def confirmed(self, guesses: Iterable[tuple[str, Change]]) -> list[str]:
        """Return the words of those guesses that explain the answer."""
        worst = np.abs(self._violation_under(lambda own: own)).max()
        return [
            words
            for words, change in guesses
            if np.abs(self._violation_under(change)).max() < worst
            and self.is_explained(change(self.whole), self.T, _EXPLAINED)
        ]

    def fitted(self, families: Mapping[str, Family]) -> dict[str, float]:
        """Return a factor for each family, or none unless together they explain the answer."""

        def with_factors(factors: Array) -> Change:
            def change(own: Neighbour) -> Neighbour:
                for family, factor in zip(families.values(), factors.tolist(), strict=True):
                    own = family(factor, own)
                return own

            return change

        if not families:
            return {}
        factors = _best_factors(lambda x: self._violation_under(with_factors(x)), len(families))
        moved = np.count_nonzero(factors != 1)
        if not moved or (moved > 1 and len(np.unique(self.T[self.T != 0])) < moved + _SPARE_VALUES):
            return {}
        if not self.is_explained(with_factors(factors)(self.whole), self.T, _EXPLAINED_BY_A_FACTOR):
            return {}
        return dict(zip(families, factors.tolist(), strict=True))


def _fewest(answer: _Answer, families: Mapping[str, Family]) -> dict[str, float]:
    """Fit all the factors, and then do without each in turn, the nearest to 1 first."""
    factors = answer.fitted(families)
    for spare in sorted(factors, key=lambda what: abs(np.log(factors[what]))):
        factors = answer.fitted({x: families[x] for x in factors if x != spare}) or factors
    return factors


def _words_for(factors: Mapping[str, float]) -> str:
    if (factor := factors.get(COVARIANCE)) is not None:
        n = max(factor, 1) / abs(factor - 1)
        if n > 2.5 and abs(n - round(n)) < _NEVER_ABOVE * n:
            used, right = ("n - 1", "n") if factor > 1 else ("n", "n - 1")
            return f"the covariance has the divisor {used} in place of {right}, for n = {round(n)}"
    return " and ".join(
        f"{what} is ignored" if x < _IGNORED else f"{what} is off by a factor of {x:.4g}"
        for what, x in factors.items()
    )


def _violation(neighbour: Neighbour, T: Array, W: Array) -> Array:
    """Return each entry's KKT violation, on the scale of correlations."""
    task = task_of(*neighbour)
    T, W = task.in_own_units(T), W if task.units is None else W / task.units
    scale = _SHORT_STEP * linalg.geometric_means(T.diagonal())
    step = ProximalStep(all_entries(len(T)), task.penalty, T, W - task.S, scale)
    return np.asarray(step.G / linalg.geometric_means(W.diagonal()))


def _best_factors(violation: Callable[[Array], Array], count: int) -> Array:
    """Minimise the squared violation by the Gauss-Newton method. It is piecewise quadratic."""
    factors = np.ones(count)
    G = violation(factors)
    for _ in range(_MOST_STEPS):
        slopes = np.array([violation(factors + nudge) - G for nudge in _NUDGE * np.eye(count)])
        matters = np.abs(slopes).max(axis=1) > _ROUNDING
        if not (matters.any() and np.isfinite(slopes).all()):
            break
        trial = factors.copy()
        trial[matters] -= np.linalg.lstsq(slopes[matters].T / _NUDGE, G, rcond=None)[0]
        trial = np.maximum(trial, _ROUNDING)
        if not np.linalg.norm(moved := violation(trial)) < np.linalg.norm(G):
            break
        factors, G = trial, moved
    return factors
