"""What any correct solver does. Each property raises AssertionError, saying what went wrong."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.base.errors import NoSolutionError
from pdrcon.base.sides import plain_sides
from pdrcon.fitting.fit import Fit
from pdrcon.fitting.problem import solve
from pdrcon.fitting.verification import certify
from pdrcon.model.graph import ABSENT, TIED
from pdrcon.model.linalg import distance
from pdrcon.model.scaling import scaled_covariance
from pdrcon.model.thresholds import Thresholds, thresholds
from pdrcon.model.twins import SYMMETRIES, twin
from pdrcon.testing.case import Case, permuted, rescaled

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
