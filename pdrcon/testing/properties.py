"""A test problem, and what any correct solver does with it. A property raises AssertionError."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, TypeAlias

import numpy as np

from pdrcon.base.arrays import Array, Table
from pdrcon.base.errors import NoSolutionError
from pdrcon.base.sides import SYMMETRIES, plain_sides
from pdrcon.base.text import Described
from pdrcon.fitting.fit import Fit
from pdrcon.fitting.problem import solve
from pdrcon.fitting.verification import certify
from pdrcon.model.graph import ABSENT, TIED, PairedGraph
from pdrcon.model.linalg import distance
from pdrcon.model.loss import GAUSSIAN
from pdrcon.model.spec import PDRCONSpec, loss_of, on_variables
from pdrcon.model.symmetry import twin
from pdrcon.model.terms import BUILT_IN
from pdrcon.model.thresholds import Thresholds, thresholds
from pdrcon.model.weights import scaled_covariance

_KINDS = {
    "fusion": "With fusion",
    "weights": "With weights",
    "graph": "With an imposed graph",
    "terms": "With terms",
    "singular": "With a singular S",
}


@dataclass(frozen=True, eq=False, repr=False)
class Case:
    """A spec and a covariance matrix. Its text form is Python that rebuilds both.

    Attributes
    ----------
    spec : PDRCONSpec
    S : ndarray
    """

    spec: PDRCONSpec
    S: Array

    def __repr__(self) -> str:
        values = {
            field.name: (getattr(self.spec, field.name), field.default)
            for field in fields(self.spec)
            if field.compare
        }
        changed = {
            k: v for k, (v, usual) in values.items() if isinstance(v, np.ndarray) or v != usual
        }
        arguments = ", ".join(f"{name}={_literal(value)}" for name, value in changed.items())
        return (
            "from numpy import array, inf\nfrom pdrcon import PairedGraph, PDRCONSpec\n"
            + (f"from pdrcon.terms import {', '.join(BUILT_IN)}\n" if self.spec.terms else "")
            + (
                ""
                if loss_of(self.spec) == GAUSSIAN
                else "from pdrcon.losses import DTrace, StudentT\n"
            )
            + f"spec = PDRCONSpec({arguments})\nS = {_literal(self.S)}"
        )


def _literal(value: Any) -> str:
    if isinstance(value, PairedGraph):
        return f"PairedGraph({value.matrix.tolist()})"
    return f"array({value.tolist()})" if isinstance(value, np.ndarray) else repr(value)


def permuted(case: Case, order: Array) -> Case:
    """Reorder the variables, or repeat some, in a way that keeps twins together."""
    return Case(on_variables(case.spec, order), case.S[np.ix_(order, order)])


def enlarged(case: Case, seed: int, p: int) -> Case:
    """Repeat the pairs until there are p variables, and weaken their correlations at random."""
    sides = plain_sides(len(case.S))
    repeated = permuted(case, sides.variables(np.arange(plain_sides(p).width) % sides.width))
    rng = np.random.default_rng(seed)
    noise = rng.standard_normal((2 * p, p)) + rng.standard_normal((2 * p, 1))
    # The entrywise product of two covariance matrices is one too.
    return Case(repeated.spec, repeated.S * np.corrcoef(noise.T))


def rescaled(case: Case, factor: float) -> Case:
    """Multiply S and every lambda by one factor, and let the terms follow."""
    if case.spec.scale == "pairs":
        return Case(case.spec, case.S * factor)
    values = {
        name: getattr(case.spec, name) for name in ("lambda1", "lambda2", "latent", *SYMMETRIES)
    }
    changes = {name: x * factor for name, x in values.items() if isinstance(x, float)}
    terms = [term.rescaled(factor) for term in case.spec.terms]
    return Case(case.spec.replace(**changes, terms=terms), case.S * factor)


Answer: TypeAlias = Callable[[Case], Array]
Property: TypeAlias = Callable[[Answer, Case, float], None]


def _expect(answered: Array, wanted: Array, tol: float, fault: str, detail: str = "") -> None:
    if not (apart := distance(answered, wanted)) <= tol:
        raise AssertionError(
            f"{fault}: off by {apart:.1e} of the largest entry (tol {tol:g}).{detail}"
        )


def is_optimal(answer: Answer, case: Case, tol: float) -> None:
    """Check that the answer is near a certified solution."""
    answered, wanted = answer(case), solve(case.spec, case.S).precision
    if not distance(answered, wanted) <= tol:
        report = certify(case.spec, case.S, (answered + answered.T) / 2, tol=tol / 100).report(5)
        _expect(answered, wanted, tol, "The answer is not the solution", f"\n{report}")


def graph_fault(answered: Array, case: Case, solution: Fit, tol: float) -> str | None:
    """Name a zero or a tie of the solution that an answer lacks.

    One that gives way when the penalties fall by a little is too close to call, and is let pass.
    """
    zero, tied = solution.graph.matrix == ABSENT, solution.graph.matrix == TIED
    if not answered[zero].any() and (answered == twin(answered))[tied].all():
        return None
    larger = scaled_covariance(case.spec.scale, case.S) * (1 + np.sqrt(tol))
    try:
        nearby = solve(case.spec.replace(scale="none"), larger).graph.matrix
    except NoSolutionError:
        return None
    faults = {
        "should be exactly zero": zero & (nearby == ABSENT) & (answered != 0),
        "should equal its twin exactly": tied & (nearby == TIED) & (answered != twin(answered)),
    }
    for words, wrong in faults.items():
        if wrong.any():
            i, j = np.argwhere(wrong)[0]
            return f"The entry ({i}, {j}) is {answered[i, j]:.17g}, and {words}."
    return None


def _unweighted(case: Case, **changes: object) -> Case:
    """Drop the weights, which the paper's theorems do not allow for."""
    return Case(case.spec.replace(lasso_weights=None, fusion_weights=None, **changes), case.S)


def _thresholds(case: Case) -> Thresholds:
    return thresholds(case.S, scale=case.spec.scale or "none")


def diagonal_theorem(answer: Answer, case: Case, tol: float) -> None:
    """Check that the answer is diagonal at the paper's threshold."""
    answered = answer(_unweighted(case, lambda1=_thresholds(case).diagonal))
    _expect(answered, np.diag(answered.diagonal()), tol, "The answer should be diagonal")


def block_diagonal_theorem(answer: Answer, case: Case, tol: float) -> None:
    """Check that no edge joins the blocks at the paper's threshold."""
    answered = answer(_unweighted(case, lambda1=_thresholds(case).block_diagonal))
    inside = ~plain_sides(len(answered)).are_across(*np.indices(answered.shape))
    _expect(answered, answered * inside, tol, "The answer should be block diagonal")


def symmetric_theorem(answer: Answer, case: Case, tol: float) -> None:
    """Check that the answer equals its twin at the paper's threshold."""
    modes = {name: "fused" for name in SYMMETRIES if getattr(case.spec, name) != "equal"}
    answered = answer(_unweighted(case, lambda2=_thresholds(case).symmetric, graph=None, **modes))
    _expect(answered, (answered + twin(answered)) / 2, tol, "The answer should be fully symmetric")


def _follows(answer: Answer, case: Case, order: Array, tol: float, what: str) -> None:
    wanted = answer(case)[np.ix_(order, order)]
    _expect(
        answer(permuted(case, order)), wanted, 2 * tol, f"{what} should do the same to the answer"
    )


def swapping_blocks(answer: Answer, case: Case, tol: float) -> None:
    """Check that neither side is treated differently."""
    _follows(answer, case, twin(np.arange(len(case.S))), tol, "Swapping the blocks")


def permuting_pairs(answer: Answer, case: Case, tol: float) -> None:
    """Check that the order of the pairs does not matter."""
    sides = plain_sides(len(case.S))
    _follows(
        answer,
        case,
        sides.variables(np.roll(np.arange(sides.width), 1)),
        tol,
        "Reordering the pairs",
    )


def rescaling(answer: Answer, case: Case, tol: float) -> None:
    """Check that the unit of measurement does not matter."""
    fault = "Multiplying S and the lambdas by 10 should divide the answer by 10"
    _expect(10 * answer(rescaled(case, 10.0)), answer(case), 2 * tol, fault)


PROPERTIES: tuple[Property, ...] = (
    is_optimal,
    diagonal_theorem,
    block_diagonal_theorem,
    symmetric_theorem,
    swapping_blocks,
    permuting_pairs,
    rescaling,
)


@dataclass(frozen=True, eq=False, repr=False)
class Coverage(Described):
    """The problems that a solver was given, none of which it got wrong.

    Attributes
    ----------
    problems : DataFrame
        A row for each problem: the ``property`` that it tested; its ``p``; whether it had
        ``fusion``, ``weights``, a ``graph``, ``terms`` or a ``singular`` covariance; whether the
        solver ``answered``; and if so, whether with the ``exact_graph``.
    """

    problems: Table

    def _facts(self) -> dict[str, Any]:
        problems = self.problems
        answered = problems[problems.answered]
        groups = {f"p = {p}": group for p, group in problems.groupby("p")}
        groups |= {words: problems[problems[kind]] for kind, words in _KINDS.items()}
        groups |= dict(iter(problems.groupby("property", sort=False)))
        exact = f"in {answered.exact_graph.sum()} of {len(answered)} answers"
        counts = {name: _count(group) for name, group in groups.items()}
        return {"All problems": _count(problems), "Exact zeros and ties": exact, **counts}


def _count(problems: Table) -> str:
    answered = int(problems.answered.sum())
    if problems.empty:
        return "not tried"
    return f"{answered} passed, {len(problems) - answered} declined"


def features(case: Case) -> dict[str, Any]:
    """Describe a problem by the columns of `Coverage.problems`."""
    spec, root = case.spec, np.sqrt(case.S.diagonal())
    return {
        "p": len(case.S),
        "fusion": any(spec.fusion(name) > 0 for name in SYMMETRIES),
        "weights": spec.lasso_weights is not None or spec.fusion_weights is not None,
        "graph": spec.graph is not None,
        "terms": bool(spec.terms),
        "singular": bool(np.linalg.matrix_rank(case.S / np.outer(root, root)) < len(root)),
    }
