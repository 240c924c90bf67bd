"""What a run of `check_solver` did and did not show."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pdrcon.base.arrays import Table
from pdrcon.base.text import Described
from pdrcon.model.twins import SYMMETRIES
from pdrcon.testing.case import Case

_KINDS = {
    "fusion": "With fusion",
    "weights": "With weights",
    "graph": "With an imposed graph",
    "terms": "With terms",
    "singular": "With a singular S",
}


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
