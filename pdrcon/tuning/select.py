"""Choosing the two lambdas, in one class of submodels or in all 27."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product
from typing import Any, TypeAlias

from numpy.typing import ArrayLike

from pdrcon.base import checks
from pdrcon.base.arrays import Table
from pdrcon.base.errors import ConvergenceWarning, InputError, NoSolutionError, warn
from pdrcon.base.interrupts import interruptible
from pdrcon.base.lazy import is_large
from pdrcon.base.origin import Origin
from pdrcon.base.parallel import check_jobs, run_jobs
from pdrcon.base.resources import blas_threads_for
from pdrcon.base.sides import SYMMETRIES
from pdrcon.base.text import Described, facts_of
from pdrcon.data import resampling
from pdrcon.data.paired import PairedData, sample_size
from pdrcon.fitting.fit import Fit
from pdrcon.fitting.mle import parameter_cost
from pdrcon.fitting.notices import note_density, note_unidentified, notify, warn_unless_converged
from pdrcon.fitting.problem import Problem, compile, on_rows
from pdrcon.fitting.record import recorded
from pdrcon.model.graph import PairedGraph, as_chosen
from pdrcon.model.spec import MODES, PDRCONSpec, factors_of, filled, has_gains, loss_of
from pdrcon.search.result import LearnedGraph, verdict_of
from pdrcon.solvers.registry import settings_for
from pdrcon.tuning import advice, grids
from pdrcon.tuning.criteria import (
    NO_MLE,
    CrossValidation,
    Ebic,
    Stars,
    ebic_refits,
    note_instability,
    refit_of,
    subsets_for,
)
from pdrcon.tuning.grids import make_grid, typical
from pdrcon.tuning.order import Criterion, full_grid, two_stage

_COLUMNS = ["lambda1", "lambda2", "n_edges", "n_parameters", "deviance", "ebic", "status"]
# At the foot of the default grid, thousands of variables have millions of edges, and no MLE.
_PATIENCE_IF_LARGE = 2


@dataclass(frozen=True, eq=False, repr=False)
class Selection(Described):
    """The chosen model, and the path that led to it.

    Attributes
    ----------
    fit : Fit
        The penalised estimate at the chosen lambdas.
    mle : Fit or None
        The MLE of its graph, under the constraints of the spec's terms and without their penalties.
        None if that does not exist, which eBIC with `refit` rules out, or if the loss is no
        likelihood. With `latent` its rank is the number of factors that the eBIC kept.
    path : DataFrame
        A row for each candidate: ``stage``, ``lambda1``, ``lambda2``, ``n_edges``,
        ``n_parameters``, the criterion's value under its name (for the eBIC the ``deviance`` too),
        ``status`` and ``selected``. Beside a fit's own statuses there are "no_mle" and
        "no_solution", and with `patience` "outscored" and "skipped". Each name in `tune` has a
        column, and with `latent` so have the ``rank`` and the ``factors`` that the eBIC kept of it.
    criterion : str
        What was minimised.
    origin : Origin
        How it was made, as its report tells: the data, the notices, the calls and the versions.
    """

    fit: Fit
    mle: Fit | None
    path: Table
    criterion: str
    origin: Origin = field(default=Origin(), kw_only=True)

    @property
    def spec(self) -> PDRCONSpec:
        """The spec with the chosen lambdas."""
        return self.fit.spec

    @property
    def lambda1(self) -> float:
        """The chosen lasso penalty."""
        return self.spec.lambda1

    @property
    def lambda2(self) -> float:
        """The chosen fusion penalty."""
        return self.spec.lambda2

    @property
    def graph(self) -> PairedGraph:
        """The chosen graph."""
        # The refit knows how many factors the low-rank part stands for.
        return as_chosen((self.mle if self.mle and self.spec.latent else self.fit).graph)

    def _facts(self) -> dict[str, Any]:
        facts: dict[str, Any] = {
            "Wiring": verdict_of(self),
            "Criterion": f"{self.criterion}, over {len(self.path)} candidates",
        }
        chosen = self.path[self.path.selected].iloc[0]
        facts |= {name: chosen[name] for name in grids.tuned_columns(self.path) if name != "latent"}
        if self.mle is not None and self.spec.latent is not None:
            facts["Hidden factors"] = self.mle.rank
        return facts | facts_of(self.fit) | ({"Deviance": self.mle.deviance} if self.mle else {})


@recorded
@interruptible()
def select(
    spec: PDRCONSpec,
    data: PairedData,
    gamma: float = 0.5,
    grid_size: int = 20,
    *,
    criterion: str = "ebic",
    search: str = "two-stage",
    grid_top: str = "paper",
    lambda1_grid: ArrayLike | None = None,
    lambda2_grid: ArrayLike | None = None,
    refit: bool | None = None,
    patience: int | None = None,
    folds: int = 5,
    subsamples: int = 20,
    instability: float = 0.05,
    seed: int = 0,
    backend: str = "auto",
    tol: float | None = None,
    max_iter: int | None = None,
    n_jobs: int | None = None,
    progress: bool = False,
    tune: Mapping[str, ArrayLike] | None = None,
) -> Selection:
    """Choose the spec's two lambdas.

    By default this is the paper's search: lambda1 at lambda2 = 0, then lambda2 at the best lambda1,
    each by the eBIC of the graph's MLE. Everything else in the spec holds throughout. Of two equal
    scores, the larger penalty wins.

    Parameters
    ----------
    spec : PDRCONSpec
        The model. Its own lambda1 and lambda2 are ignored. An unstated `scale` is "pairs", so that
        units do not shape the graph, or "none" with a grid of your own. The paper has "none".
    data : PairedData
        The data, with their sample size.
    gamma : float
        The eBIC's extra weight on parameters: 0 gives the BIC.
    grid_size : int
        The number m of values of each lambda, log-spaced from a threshold down to 1/m of it.
    criterion : {"ebic", "cv", "stars"}
        The extended BIC, the cross-validated loss, or stability over subsamples.
    search : {"two-stage", "grid"}
        "grid" tries every pair, since the two stages can miss the best.
    grid_top : {"paper", "sharp"}
        Whether those thresholds are the paper's `thresholds` or the `sharp_thresholds`.
    lambda1_grid, lambda2_grid : array_like, optional
        Your own values. lambda2 = 0 is always a candidate.
    refit : bool, optional
        Whether to score each graph's MLE, or the penalised estimate, which exists where MLEs do
        not. By default the eBIC refits, unless a term states `n_parameters`, and cross-validation
        does not.
    patience : int, optional
        For the eBIC: stop lowering a lambda after this many candidates in a row that are worse
        than the best, and give up an MLE once it is clear that it cannot win. The path marks
        those candidates "skipped" and "outscored". By default every candidate is scored, but from
        2,000 variables on, the default grid of lambda1 stops after two worse ones.
    folds : int
        The number of folds, for "cv".
    subsamples : int
        The number of subsamples, for "stars".
    instability : float
        The largest instability that "stars" accepts.
    seed : int
        Seeds the folds and the subsamples.
    backend, tol, max_iter
        As in `solve`, for the penalised fits.
    n_jobs : int, optional
        The joblib workers for grid rows, folds and subsamples, or -1 for all. Results do not vary.
    progress : bool
        Whether to show a progress bar on stderr.
    tune : dict, optional
        Values to try for "latent", for "vertex", "inside" or "across", or for the weight of a
        term, by its name. Each combination is searched along with lambda1.

    Returns
    -------
    Selection

    Examples
    --------
    >>> chosen = pdrcon.select(pdrcon.PDRCONSpec(), pdrcon.simulate(10, 200).data, grid_size=5)
    >>> len(chosen.path), chosen.mle.status
    (10, 'optimal')
    """
    checks.instance("spec", spec, PDRCONSpec)
    has_own_lambdas = lambda1_grid is not None or lambda2_grid is not None
    spec = filled(spec, scale="none" if has_own_lambdas else "pairs")
    candidates = grids.settings_of(tune, spec)
    problem = compile(grids.tuned(spec, candidates[0]), data, backend)
    spec, data = problem.spec, problem.data
    sample_size(data.n, "Selection")
    check_jobs(n_jobs)
    settings = settings_for(problem.backend, tol, max_iter)
    whole = checks.choice("search", search, ("two-stage", "grid")) == "grid"
    gamma = checks.number("gamma", gamma)
    checks.choice("criterion", criterion, ("ebic", "cv", "stars"))
    if patience is not None:
        patience = checks.count("patience", patience, 1)
        if criterion != "ebic":
            raise InputError(
                f"patience (--patience) does not apply to {criterion}, which scores a whole grid "
                "at once. Leave it out, or lower grid_size."
            )
    subsets = []
    criterion_for: Callable[[Problem], Criterion]
    if criterion == "ebic":
        refit, skips = ebic_refits(spec, refit), patience is not None
        if refit:
            grids.refuse_unscored(spec, candidates)
        criterion_for = partial(Ebic, settings=settings, gamma=gamma, refit=refit, skips=skips)
    elif criterion == "cv":
        groups, jobs = resampling.folds(data, folds, seed), 1 if whole else n_jobs
        criterion_for = partial(
            CrossValidation, settings=settings, refit=bool(refit), folds=groups, n_jobs=jobs
        )
    else:
        if whole or tune:
            raise InputError(
                'StARS orders one penalty at a time, so it takes neither search="grid" nor tune. '
                'Use search="two-stage", or another criterion.'
            )
        subsets = subsets_for(data, subsamples, seed)
        instability = checks.fraction("instability", instability)
        criterion_for = partial(
            Stars, settings=settings, subsets=subsets, instability=instability, n_jobs=n_jobs
        )
    criteria = {x: criterion_for(replace(problem, spec=grids.tuned(spec, x))) for x in candidates}
    covariances = (typical(on_rows(problem, rows)).covariance for rows in subsets)
    given_grids = lambda1_grid, lambda2_grid
    grid = grids.make_grid(spec, typical(problem), grid_size, grid_top, *given_grids, covariances)
    notify(spec.replace(lambda2=float(grid.fuses)), data)
    with blas_threads_for(data.p):
        if whole:
            path, best = full_grid(criteria, grid, progress, n_jobs, patience)
        else:
            is_endless = criterion == "ebic" and lambda1_grid is None and is_large(data.p)
            first = _PATIENCE_IF_LARGE if is_endless and patience is None else patience
            path, best = two_stage(
                criteria, grid, progress, criterion != "stars", (first, patience)
            )
    fit, score = best.fit, criteria[best.setting]
    assert fit is not None
    advice.on_path(path, criterion)
    advice.on_tuned(path)
    advice.on_units(fit, data)
    note_density(fit, data, parameter_cost(data, gamma) if criterion == "ebic" else None, spec)
    if criterion == "stars":
        note_instability(path, instability)
    mle = _mle(
        fit, data, score if isinstance(score, Ebic) else Ebic(problem, settings, gamma, True)
    )
    if mle is not None:
        warn_unless_converged(mle)
        note_unidentified(mle)
        advice.on_interpolation(mle, data)
    return Selection(fit, mle, path, criterion)


def _mle(fit: Fit, data: PairedData, ebic: Ebic) -> Fit | None:
    """Refit the winner's graph, with the factors that are worth keeping."""
    if not loss_of(fit.spec).is_likelihood:
        return None
    factors = ebic.factors_kept(fit) if fit.rank else factors_of(fit.spec)
    mle = refit_of(fit, data, factors, ebic.best_mle(fit))
    if mle is None and factors:
        warn(
            f"With {factors} hidden factors the likelihood of the chosen graph has no clear "
            "maximum, so the result has no MLE. Some of those factors may stand for a few strong "
            f"edges: try {'larger values of latent' if fit.rank else 'fewer factors'}."
        )
    return mle


Result: TypeAlias = Fit | Selection | LearnedGraph


def fit_of(result: Result) -> Fit:
    """Return a result's estimate: a selection's penalised one, or a learned graph's MLE."""
    if not isinstance(result, Result):
        raise InputError(
            f"result must be a Fit, a Selection or a LearnedGraph, not a {type(result).__name__}. "
            "Get one from solve, select or learn."
        )
    return result if isinstance(result, Fit) else result.fit


def edges_of(result: Result) -> Table:
    """Return a result's table of edges."""
    return (result.fit if isinstance(result, Selection) else result).edges()


def weight_table(fit: Fit) -> Table:
    """Return the weights of `StudentT`, by the subjects' places among those used, from 1."""
    import pandas as pd

    assert fit.weights is not None
    return pd.DataFrame({"subject": range(1, len(fit.weights) + 1), "weight": fit.weights})


def compare_classes(
    spec: PDRCONSpec,
    data: PairedData,
    gamma: float = 0.5,
    grid_size: int = 20,
    *,
    n_jobs: int | None = None,
    progress: bool = False,
) -> Table:
    """Run the paper's selection in each of the 27 classes, and rank them by eBIC.

    Parameters
    ----------
    spec : PDRCONSpec
        Its diagonal penalty, weights and graph hold in every class. Where it ties partial
        correlations the vertices are free, which leaves 9 classes. An unstated `scale` is "pairs".
    data, gamma, grid_size, n_jobs, progress
        As in `select`.

    Returns
    -------
    DataFrame
        A row for each class, best first: ``vertex``, ``inside``, ``across``, its winner's row of
        the path, and ``delta_ebic``, the distance from the best.
    """
    import pandas as pd

    checks.instance("spec", spec, PDRCONSpec)
    problem = compile(filled(spec, scale="pairs"), data)
    spec, data = problem.spec, problem.data
    sample_size(data.n, "Selection")
    notify(spec.replace(vertex="equal"), data)
    checks.count("grid_size", grid_size, 1)
    job = partial(_winner, spec, data, checks.number("gamma", gamma), grid_size, ebic_refits(spec))
    every = product(["free"] if has_gains(spec) else MODES, MODES, MODES)
    classes = [dict(zip(SYMMETRIES, modes, strict=True)) for modes in every]
    rows = list(run_jobs(job, classes, n_jobs, "classes" if progress else None))
    table = pd.DataFrame(rows, columns=[*SYMMETRIES, *_COLUMNS]).sort_values("ebic", kind="stable")
    if unsure := int((~table.status.isin(("optimal", NO_MLE))).sum()):
        warn(
            f"The winners of {unsure} classes did not converge (see the status).",
            ConvergenceWarning,
        )
    return table.assign(delta_ebic=table.ebic - table.ebic.min()).reset_index(drop=True)


def _winner(
    spec: PDRCONSpec, data: PairedData, gamma: float, size: int, refit: bool, modes: dict[str, str]
) -> dict[str, Any]:
    problem = compile(spec.replace(**modes), data)
    score = Ebic(problem, settings_for(problem.backend), gamma, refit)
    try:
        path, _ = two_stage(
            {(): score}, make_grid(problem.spec, typical(problem), size, "paper", None, None), False
        )
    except NoSolutionError:
        return modes | {"status": NO_MLE}
    return {**modes, **path[path.selected].iloc[0][_COLUMNS]}
