"""How the candidates along a line of penalties are scored: eBIC, cross-validation or StARS."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from pdrcon.base.arrays import Array, Table
from pdrcon.base.errors import InputError, NoSolutionError, warn
from pdrcon.base.parallel import run_jobs
from pdrcon.data import covariance, resampling
from pdrcon.data.paired import PairedData, data_sides, design_of
from pdrcon.fitting.convex import Warm
from pdrcon.fitting.engine import is_for_sparse_path, mean_coefficients
from pdrcon.fitting.factors import most_factors, n_loadings
from pdrcon.fitting.fit import (
    CONVERGED,
    Fit,
    n_hidden,
    observed_precision,
    with_factors_as_low_rank,
)
from pdrcon.fitting.likelihood import mean_deviance
from pdrcon.fitting.mle import (
    MOST_EM_STEPS,
    certified_mle,
    graph_mle,
    parameter_cost,
    price_of_factors,
)
from pdrcon.fitting.path import Lambdas, walk
from pdrcon.fitting.problem import Problem, on_rows
from pdrcon.model import linalg
from pdrcon.model.graph import ABSENT, PairedGraph, differences
from pdrcon.model.loss import require_likelihood
from pdrcon.model.penalty import general_terms, lower
from pdrcon.model.spec import PDRCONSpec, factors_of, loss_of, units_for
from pdrcon.solvers.existence import AboveCeilingError
from pdrcon.solvers.task import Settings
from pdrcon.tuning.grids import Setting

NO_SOLUTION, NO_MLE, OUTSCORED, SKIPPED = "no_solution", "no_mle", "outscored", "skipped"
_COLUMNS = ("deviance", "ebic")
_FEW_LOST = 0.1
# The error of a deviance goes with the square of the tolerance.
_SCORING_TOL = 1e-6
# EM is slow to fit more factors than there are, and such a candidate loses by far.
_FACTOR_DEVIANCE_ERROR = 0.5

# The authors' size of a subsample is 10 sqrt(n). Small samples need a cap.
_PER_ROOT_N, _LARGEST_SHARE = 10, 0.8


class Candidate(NamedTuple):
    """A pair of lambdas, its fit on all the data, and its score."""

    lambdas: Lambdas
    fit: Fit | None
    status: str
    score: float
    columns: dict[str, float]
    """What the criterion adds to the path table."""
    setting: Setting = ()


def worst(statuses: Sequence[str]) -> str:
    """Return the first status that is a failure, or else the first of all."""
    return next((status for status in statuses if status not in CONVERGED), statuses[0])


def ebic_refits(spec: PDRCONSpec, refit: bool | None = None) -> bool:
    """Decide whether the eBIC scores MLEs. Say if it counts parameters that a term may remove."""
    require_likelihood(
        loss_of(spec), "The eBIC", 'Use select with criterion="cv" (--criterion cv).'
    )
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
    return True if refit is None else refit


def refit_of(
    fit: Fit, data: PairedData, factors: int, warm: Array | None, tol: float | None = None
) -> Fit | None:
    """Fit the graph of a penalised estimate with no penalties, and with so many factors in all.

    Return None if there is no such fit, or EM does not settle on one. Under `latent` the factors
    take the form of its low-rank part.
    """
    if factors > most_factors(data.p, data.n):
        return None
    spec, limit = fit.spec.replace(factors=factors), MOST_EM_STEPS if factors else None
    try:
        mle = certified_mle(fit.graph, spec, data, warm, limit, tol)
    except NoSolutionError:
        return None
    if factors and not mle.converged:
        return None
    return mle if fit.spec.latent is None else with_factors_as_low_rank(mle)


class _Refit(NamedTuple):
    """A graph's deviance with so many factors, and what they add to the eBIC."""

    deviance: float
    status: str
    factors: int
    price: float

    @property
    def score(self) -> float:
        return np.inf if np.isnan(self.deviance) else self.deviance + self.price


def _by_parts(fit: Fit, data: PairedData) -> _Refit:
    """Refit a large graph, with no p x p array."""
    if (mle := refit_of(fit, data, 0, None, _SCORING_TOL)) is None:
        return _Refit(np.nan, NO_MLE, 0, 0.0)
    return _Refit(mle.deviance, mle.status, 0, 0.0)


@dataclass
class Ebic:
    """The extended BIC, at each graph's MLE or at the penalised estimate."""

    problem: Problem
    settings: Settings
    gamma: float
    refit: bool
    skips: bool = False
    """Whether an MLE is given up once a bound proves that it cannot be the best of its line."""
    _refits: dict[tuple[PairedGraph, int], _Refit] = field(default_factory=dict)
    _last_mle: Array | None = None
    _last_factors: int = 1
    _best: tuple[float, PairedGraph, Array] | None = None

    def __copy__(self) -> "Ebic":
        return Ebic(self.problem, self.settings, self.gamma, self.refit, self.skips)

    def __call__(self, line: Sequence[Lambdas], warm: Warm) -> Iterator[Candidate]:
        """Score each pair of lambdas in turn."""
        data, best = self.problem.data, np.inf
        for lambdas, fit in zip(line, walk(self.problem, line, self.settings, warm), strict=True):
            if fit is None:
                yield Candidate(lambdas, fit, NO_SOLUTION, np.nan, dict.fromkeys(_COLUMNS, np.nan))
                continue
            hidden = n_hidden(fit)
            selected = fit.n_parameters - n_loadings(data.p, hidden)
            price = parameter_cost(data, self.gamma) * selected
            scored = _Refit(fit.deviance, fit.status, hidden, price_of_factors(data, hidden))
            if self.refit:
                scored = self._best_refit(fit, price, best if self.skips else np.inf)
            status = scored.status if fit.converged or scored.status == OUTSCORED else fit.status
            score = scored.deviance + price + scored.price
            best = min(best, score) if status == "optimal" else best
            columns = dict(zip(_COLUMNS, (scored.deviance, score), strict=True))
            factors = {} if fit.spec.latent is None else {"factors": scored.factors}
            yield Candidate(lambdas, fit, status, score, factors | columns)

    def best_mle(self, fit: Fit) -> Array | None:
        """Return the best start at hand for the MLE of the winner's graph."""
        if is_for_sparse_path(self.problem, fit.spec):
            return None
        return self._best[2] if self._best and self._best[1] == fit.graph else fit.sparse

    def factors_kept(self, fit: Fit) -> int:
        """Return the spec's own factors, and as much of a fit's rank as lowers the eBIC."""
        return self._best_refit(fit, 0.0, np.inf).factors

    def _best_refit(self, fit: Fit, price: float, to_beat: float) -> _Refit:
        """Keep as much of the low-rank part as pays. Its weakest directions are often noise."""
        data, least = self.problem.data, factors_of(fit.spec)
        most = min(n_hidden(fit), most_factors(data.p, data.n))
        best = self._refit(fit, max(min(self._last_factors, most), least), price, to_beat)
        for change in (1, -1):
            while least <= best.factors + change <= most:
                rival = self._refit(fit, best.factors + change, price, to_beat)
                if not rival.score < best.score:
                    break
                best = rival
        self._last_factors = best.factors
        return best

    def _refit(self, fit: Fit, factors: int, price: float, to_beat: float) -> _Refit:
        if (known := self._refits.get((fit.graph, factors))) is not None:
            return known
        data, spec = self.problem.data, fit.spec
        own_price = price_of_factors(data, factors)
        if is_for_sparse_path(self.problem, spec):
            refit = self._refits[fit.graph, factors] = _by_parts(fit, data)
            return refit
        start = self._start(fit) if spec.latent is None else fit.sparse
        error = _FACTOR_DEVIANCE_ERROR if factors and spec.latent is not None else 0.0
        spec, ceiling = spec.replace(factors=factors), to_beat - price - own_price
        try:
            mle = graph_mle(fit.graph, spec, data, start, error, ceiling)
        except AboveCeilingError:
            return _Refit(np.nan, OUTSCORED, factors, own_price)
        except NoSolutionError:
            refit = _Refit(np.nan, NO_MLE, factors, own_price)
        else:
            refit = _Refit(mle.deviance, mle.status, factors, own_price)
            self._last_mle = mle.precision
            if self._best is None or refit.score + price < self._best[0]:
                self._best = refit.score + price, fit.graph, mle.precision
        self._refits[fit.graph, factors] = refit
        return refit

    def _start(self, fit: Fit) -> Array:
        """Start from the last MLE if this graph keeps nearly all its edges, else from the fit."""
        if (last := self._last_mle) is None:
            return fit.precision
        had = last != 0
        lost = np.count_nonzero(had & (fit.graph.matrix == ABSENT))
        return last if lost <= _FEW_LOST * np.count_nonzero(had) else fit.precision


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
        training = on_rows(self.problem, rows)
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
        S = covariance.covariance(centred, 0, data.ranks)
    elif loss.is_likelihood:
        return mean_deviance(centred, T, fit.df)
    else:
        S = centred.T @ centred / len(centred)
    if loss.is_likelihood:
        return float(np.vdot(S, T)) - linalg.log_det(T)
    if (units := units_for(fit.spec, training.covariance)) is None:
        return loss.value(T, S)
    return loss.value(T * units, S / units)


def subsets_for(data: PairedData, count: int, seed: int) -> list[Array]:
    """Draw the subsamples."""
    n = len(resampling.samples_of(data, "StARS"))
    return resampling.draw(data, count, int(min(_PER_ROOT_N * n**0.5, _LARGEST_SHARE * n)), seed)


@dataclass(frozen=True)
class Stars:
    """Along lambda1 subsamples must agree on the edges, and along lambda2 on which twins differ."""

    problem: Problem
    settings: Settings
    subsets: list[Array]
    instability: float
    n_jobs: int | None

    def __call__(self, line: Sequence[Lambdas], warm: Warm) -> Iterator[Candidate]:
        """Score a line that runs from the largest penalty down. The last stable one wins."""
        counts, statuses = np.zeros(1), []
        for marks, own in run_jobs(partial(self._subsample, line), self.subsets, self.n_jobs, None):
            counts = counts + marks
            statuses.append(own)
        share = counts / len(self.subsets)
        disagreement = (2 * share * (1 - share)).sum(axis=1) / max(share.shape[1], 1)
        spread = np.maximum.accumulate(disagreement)
        fits = walk(self.problem, line, self.settings, warm)
        for k, (lambdas, fit, *own) in enumerate(zip(line, fits, *statuses, strict=True)):
            status = worst([fit.status if fit else NO_SOLUTION, *own])
            # Stable penalties rank from the least up, and then unstable ones from the largest down.
            score = -k if spread[k] <= self.instability else k
            scored = np.nan if status == NO_SOLUTION else score
            yield Candidate(lambdas, fit, status, scored, {"stars": float(spread[k])})

    def _subsample(self, line: Sequence[Lambdas], rows: Array) -> tuple[Array, list[str]]:
        fusing = line[0][1] > 0
        penalty = lower(self.problem.spec.replace(lambda2=1.0), self.problem.data.p)
        undecided = penalty.lasso < np.inf
        if fusing:
            first, second, weights = penalty.pairs
            is_fused = np.zeros(undecided.shape, dtype=bool)
            is_fused.put(np.append(first[weights < np.inf], second[weights < np.inf]), True)
            undecided &= is_fused
        undecided = np.triu(undecided, 0 if fusing else 1)

        def marks(graph: PairedGraph) -> Array:
            return np.asarray((differences(graph) if fusing else graph.matrix != ABSENT)[undecided])

        fits = walk(on_rows(self.problem, rows), line, self.settings)
        everything = undecided[undecided]
        outcomes = [(marks(x.graph), x.status) if x else (everything, NO_SOLUTION) for x in fits]
        return np.array([row for row, _ in outcomes]), [status for _, status in outcomes]


def note_instability(path: Table, instability: float) -> None:
    """Say which lambda found no stable value."""
    for stage, line in path.groupby("stage"):
        name = f"lambda{stage}"
        if line.stars.min() > instability:
            warn(
                f"Even the largest {name} tried, {line[name].max():.7g}, is unstable. Give larger "
                f"values as {name}_grid (--{name}-grid), or raise instability (--instability)."
            )
