"""Criteria that resample: cross-validated likelihood, and StARS."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from pdrcon.errors import InputError
from pdrcon.model import checks, linalg, samples
from pdrcon.model.arrays import Array
from pdrcon.model.graph import ABSENT, PairedGraph
from pdrcon.model.penalty import lower
from pdrcon.problem import Problem
from pdrcon.solvers.task import Settings
from pdrcon.stats import resampling
from pdrcon.stats.criteria import NO_MLE, NO_SOLUTION, Candidate, quiet_mle
from pdrcon.stats.parallel import run_jobs
from pdrcon.stats.path import Lambdas, walk


def _worst(statuses: Sequence[str]) -> str:
    return next((status for status in statuses if status != "optimal"), "optimal")


@dataclass(frozen=True)
class CrossValidation:
    """The deviance of each subject under the fit that left that subject out."""

    problem: Problem
    settings: Settings
    refit: bool
    folds: int
    seed: int
    n_jobs: int | None

    def __call__(self, line: Sequence[Lambdas], warm: Array | None) -> Iterator[Candidate]:
        """Score each pair of lambdas in turn."""
        data = self.problem.data
        n = len(resampling.samples_of(data, "Cross-validation"))
        most = n // 3 if data.ranks else n * (n > 2 + data.ddof)
        if checks.integer("folds", self.folds, 2) > most:
            raise InputError(
                f"{n} subjects are too few for {self.folds} folds. Lower folds (--folds)."
            )
        held_out = np.array_split(resampling.generator(self.seed).permutation(n), self.folds)
        by_fold = list(run_jobs(partial(self._fold, line), held_out, self.n_jobs, None))
        fits = walk(self.problem, line, self.settings, warm)
        for lambdas, fit, *results in zip(line, fits, *by_fold, strict=True):
            deviances, statuses = zip(*results, strict=True)
            score = float(np.sum(deviances)) if fit else np.nan
            status = _worst([fit.status if fit else NO_SOLUTION, *statuses])
            yield Candidate(lambdas, fit, status, score, {"cv": score})

    def _fold(self, line: Sequence[Lambdas], held_out: Array) -> list[tuple[float, str]]:
        data = self.problem.data
        X = resampling.samples_of(data, "Cross-validation")
        rows = np.setdiff1d(np.arange(len(X)), held_out)
        training = resampling.on_rows(self.problem, rows)
        centred = X[held_out] - X[rows].mean(axis=0)
        S = (
            samples.covariance(centred, 0, data.ranks)
            if data.ranks
            else centred.T @ centred / len(centred)
        )
        results = []
        for fit in walk(training, line, self.settings):
            used = quiet_mle(fit.graph, training.data, fit.precision) if fit and self.refit else fit
            if fit is None or used is None:
                results.append((np.nan, NO_MLE if fit else NO_SOLUTION))
            else:
                loss = np.vdot(S, used.precision) - linalg.log_det(used.precision)
                results.append((len(held_out) * loss, _worst([fit.status, used.status])))
        return results


@dataclass(frozen=True)
class Stars:
    """The least penalty at which subsamples still agree (Liu, Roeder and Wasserman, 2010).

    Along lambda1 they must agree on the edges, and along lambda2 on which twins differ.
    """

    problem: Problem
    settings: Settings
    subsamples: int
    instability: float
    seed: int
    n_jobs: int | None

    def __call__(self, line: Sequence[Lambdas], warm: Array | None) -> Iterator[Candidate]:
        """Score a line that runs from the largest penalty down. The last stable one wins."""
        limit = checks.fraction("instability", self.instability)
        n = len(resampling.samples_of(self.problem.data, "StARS"))
        subsets = resampling.draw(
            self.problem.data, self.subsamples, int(min(10 * n**0.5, 0.8 * n)), self.seed
        )
        counts = np.zeros(1)
        statuses: list[list[str]] = []
        for marks, own in run_jobs(partial(self._subsample, line), subsets, self.n_jobs, None):
            counts, statuses = counts + marks, [*statuses, own]
        share = counts / len(subsets)
        spread = np.maximum.accumulate(
            (2 * share * (1 - share)).sum(axis=1) / max(share.shape[1], 1)
        )
        fits = walk(self.problem, line, self.settings, warm)
        for k, (lambdas, fit, *own) in enumerate(zip(line, fits, *statuses, strict=True)):
            status = _worst([fit.status if fit else NO_SOLUTION, *own])
            score = np.nan if status == NO_SOLUTION else -k if spread[k] <= limit else k
            yield Candidate(lambdas, fit, status, score, {"stars": float(spread[k])})

    def _subsample(self, line: Sequence[Lambdas], rows: Array) -> tuple[Array, list[str]]:
        fusing = line[0][1] > 0
        penalty = lower(self.problem.spec.replace(lambda2=1.0), self.problem.data.p)
        open_ = (penalty.lasso < np.inf) & (
            (penalty.fusion > 0) & (penalty.fusion < np.inf) if fusing else True
        )
        open_ = np.triu(open_, 0 if fusing else 1)

        def marks(graph: PairedGraph) -> Array:
            return np.asarray((graph._differs() if fusing else graph.matrix != ABSENT)[open_])

        fits = walk(resampling.on_rows(self.problem, rows), line, self.settings)
        found = [
            (marks(fit.graph), fit.status) if fit else (open_[open_], NO_SOLUTION) for fit in fits
        ]
        return np.array([row for row, _ in found]), [status for _, status in found]
