"""The cross-validated loss."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.base.errors import InputError
from pdrcon.base.parallel import run_jobs
from pdrcon.data import samples
from pdrcon.data.paired import PairedData, data_sides, design_of
from pdrcon.fitting.convex import Warm
from pdrcon.fitting.engine import mean_coefficients
from pdrcon.fitting.fit import Fit, n_hidden, observed_precision
from pdrcon.fitting.problem import Problem
from pdrcon.likelihood.likelihood import mean_deviance
from pdrcon.model import linalg
from pdrcon.model.spec import loss_of, units_for
from pdrcon.selection import resampling
from pdrcon.selection.criteria import NO_MLE, NO_SOLUTION, Candidate, refit_of, worst
from pdrcon.selection.path import Lambdas, walk
from pdrcon.solvers.task import Settings


@dataclass(frozen=True)
class CrossValidation:
    """The loss of each subject under the fit that left that subject out."""

    problem: Problem
    settings: Settings
    refit: bool
    folds: list[Array]
    n_jobs: int | None

    def __call__(self, line: Sequence[Lambdas], warm: Warm) -> Iterator[Candidate]:
        """Score each pair of lambdas in turn."""
        by_fold = list(run_jobs(partial(self._fold, line), self.folds, self.n_jobs, None))
        fits = walk(self.problem, line, self.settings, warm)
        for lambdas, fit, *results in zip(line, fits, *by_fold, strict=True):
            deviances, statuses = zip(*results, strict=True)
            score = float(np.sum(deviances)) if fit else np.nan
            status = worst([fit.status if fit else NO_SOLUTION, *statuses])
            yield Candidate(lambdas, fit, status, score, {"cv": score})

    def _fold(self, line: Sequence[Lambdas], held_out: Array) -> list[tuple[float, str]]:
        data = self.problem.data
        rows = np.concatenate([fold for fold in self.folds if fold[0] != held_out[0]])
        training = resampling.on_rows(self.problem, rows)
        results = []
        for fit in walk(training, line, self.settings):
            used = fit
            if fit and self.refit:
                used = refit_of(fit, training.data, n_hidden(fit), fit.sparse)
            if fit is None or used is None:
                results.append((np.nan, NO_MLE if fit else NO_SOLUTION))
            else:
                loss = _held_out_loss(data, held_out, training.data, rows, used)
                results.append((len(held_out) * loss, worst([fit.status, used.status])))
        return results


def _held_out_loss(
    data: PairedData, held_out: Array, training: PairedData, rows: Array, fit: Fit
) -> float:
    """Return the mean loss of the held-out subjects, about the training subjects' means."""
    X, design = resampling.samples_of(data, "Cross-validation"), design_of(data)
    T, loss = observed_precision(fit), loss_of(fit.spec)
    coefficients = mean_coefficients(fit, training)
    if data.covariates:  # The training samples are residuals, so their own fit comes on top.
        coefficients = coefficients + design[rows].regress_observed(X[rows])
    centred = X[held_out] - design[held_out].means(coefficients)
    if data.ranks and data_sides(data).independent:
        raise InputError("Cross-validation cannot take ranks of independent groups. Use the eBIC.")
    if data.ranks:
        S = samples.covariance(centred, 0, data.ranks)
    elif loss.is_likelihood:
        return mean_deviance(centred, T, fit.df)
    else:
        S = centred.T @ centred / len(centred)
    if loss.is_likelihood:
        return float(np.vdot(S, T)) - linalg.log_det(T)
    if (units := units_for(fit.spec, training.covariance)) is None:
        return loss.value(T, S)
    return loss.value(T * units, S / units)
