"""How the candidates along a line of penalties are scored. Lower is better."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.fit import Fit
from pdrcon.likelihood import parameter_cost
from pdrcon.model.graph import ABSENT, PairedGraph
from pdrcon.problem import Problem
from pdrcon.selection.path import Lambdas, walk
from pdrcon.selection.refit import NO_MLE, quiet_mle
from pdrcon.solvers.task import Settings

NO_SOLUTION = "no_solution"
_FEW_LOST = 0.1


class Candidate(NamedTuple):
    """A pair of lambdas, its fit on all the data, and its score."""

    lambdas: Lambdas
    fit: Fit | None
    status: str
    score: float
    columns: dict[str, float]
    """What the criterion adds to the path table."""


def worst(statuses: Sequence[str]) -> str:
    """Return the first status that is not "optimal", if there is one."""
    return next((status for status in statuses if status != "optimal"), "optimal")


@dataclass
class Ebic:
    """The extended BIC, at each graph's MLE or at the penalised estimate."""

    problem: Problem
    settings: Settings
    gamma: float
    refit: bool
    _deviances: dict[PairedGraph, tuple[float, str]] = field(default_factory=dict)
    _last_mle: Array | None = None

    def __copy__(self) -> "Ebic":
        return Ebic(self.problem, self.settings, self.gamma, self.refit)

    def __call__(self, line: Sequence[Lambdas], warm: Array | None) -> Iterator[Candidate]:
        """Score each pair of lambdas in turn."""
        cost = parameter_cost(self.problem.data, self.gamma)
        for lambdas, fit in zip(line, walk(self.problem, line, self.settings, warm), strict=True):
            deviance, status, score = np.nan, NO_SOLUTION, np.nan
            if fit is not None:
                deviance, status = self._deviance(fit)
                score = deviance + cost * fit.graph.n_parameters
            yield Candidate(lambdas, fit, status, score, {"deviance": deviance, "ebic": score})

    def _deviance(self, fit: Fit) -> tuple[float, str]:
        if not self.refit:
            return fit.deviance, fit.status
        if fit.graph not in self._deviances:
            found = quiet_mle(fit.graph, self.problem.data, self._start(fit), fit.spec.terms)
            self._last_mle = found.precision if found else self._last_mle
            self._deviances[fit.graph] = (
                (found.deviance, found.status) if found else (np.nan, NO_MLE)
            )
        deviance, status = self._deviances[fit.graph]
        return deviance, status if fit.converged else fit.status

    def _start(self, fit: Fit) -> Array:
        """Start from the last MLE if this graph keeps nearly all its edges, else from the fit."""
        if (last := self._last_mle) is None:
            return fit.precision
        lost = np.count_nonzero(last[fit.graph.matrix == ABSENT])
        return last if lost <= _FEW_LOST * np.count_nonzero(last) else fit.precision
