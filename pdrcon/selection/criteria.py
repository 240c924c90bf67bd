"""How the candidates along a line of penalties are scored. Lower is better."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.base.errors import InputError, warn
from pdrcon.fitting.fit import Fit
from pdrcon.fitting.likelihood import parameter_cost
from pdrcon.fitting.problem import Problem
from pdrcon.model.graph import ABSENT, PairedGraph
from pdrcon.model.penalty import general_terms
from pdrcon.model.spec import PDRCONSpec
from pdrcon.selection.path import Lambdas, walk
from pdrcon.selection.refit import OUTSCORED, quick_mle
from pdrcon.solvers.task import Settings

NO_SOLUTION, SKIPPED = "no_solution", "skipped"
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


def ebic_refits(spec: PDRCONSpec, refit: bool | None = None) -> bool:
    """Decide whether the eBIC scores MLEs. Say if it counts parameters that a term may remove."""
    if counting := [term for term in spec.terms if term.states_count]:
        if refit:
            raise InputError(
                f"{counting[0]!r} counts the parameters of the penalised estimate, and the MLE of "
                "its graph has others. Leave out refit=True."
            )
        return False
    if terms := general_terms(spec):
        warn(
            f"The eBIC counts the parameters of the graph, and ignores any that {terms[0]!r} ties "
            'or fixes. Give the term n_parameters=, or use criterion="cv".'
        )
    return refit is None or refit


@dataclass
class Ebic:
    """The extended BIC, at each graph's MLE or at the penalised estimate."""

    problem: Problem
    settings: Settings
    gamma: float
    refit: bool
    skips: bool = False
    """Whether an MLE is given up once a bound proves that it cannot be the best of its line."""
    _deviances: dict[PairedGraph, tuple[float, str]] = field(default_factory=dict)
    _last_mle: Array | None = None
    _best: tuple[float, PairedGraph, Array] | None = None

    def __copy__(self) -> "Ebic":
        return Ebic(self.problem, self.settings, self.gamma, self.refit, self.skips)

    def __call__(self, line: Sequence[Lambdas], warm: Array | None) -> Iterator[Candidate]:
        """Score each pair of lambdas in turn."""
        cost, best = parameter_cost(self.problem.data, self.gamma), np.inf
        for lambdas, fit in zip(line, walk(self.problem, line, self.settings, warm), strict=True):
            deviance, status, score = np.nan, NO_SOLUTION, np.nan
            if fit is not None:
                price = cost * fit.n_parameters
                deviance, status = self._deviance(fit, price, best if self.skips else np.inf)
                score = deviance + price
                best = min(best, score) if status == "optimal" else best
            yield Candidate(lambdas, fit, status, score, {"deviance": deviance, "ebic": score})

    def best_mle(self, fit: Fit) -> Array:
        """Return the best start at hand for the MLE of the winner's graph."""
        return self._best[2] if self._best and self._best[1] == fit.graph else fit.precision

    def _deviance(self, fit: Fit, price: float, to_beat: float) -> tuple[float, str]:
        if not self.refit:
            return fit.deviance, fit.status
        if fit.graph not in self._deviances:
            data, start, spec = self.problem.data, self._start(fit), fit.spec
            mle = quick_mle(fit.graph, data, start, spec.terms, to_beat - price, loss=spec.loss)
            if mle == OUTSCORED:
                return np.nan, OUTSCORED
            if isinstance(mle, str):
                self._deviances[fit.graph] = np.nan, mle
            else:
                self._deviances[fit.graph] = mle.deviance, mle.status
                self._last_mle = mle.precision
                score = mle.deviance + price
                if self._best is None or score < self._best[0]:
                    self._best = score, fit.graph, mle.precision
        deviance, status = self._deviances[fit.graph]
        return deviance, status if fit.converged else fit.status

    def _start(self, fit: Fit) -> Array:
        """Start from the last MLE if this graph keeps nearly all its edges, else from the fit."""
        if (last := self._last_mle) is None:
            return fit.precision
        had = last != 0
        lost = np.count_nonzero(had & (fit.graph.matrix == ABSENT))
        return last if lost <= _FEW_LOST * np.count_nonzero(had) else fit.precision
