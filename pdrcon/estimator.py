"""scikit-learn estimators."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from pdrcon.base.errors import require
from pdrcon.base.origin import defaults_of
from pdrcon.data.paired import PairedData
from pdrcon.fitting.engine import mean_coefficients
from pdrcon.fitting.fit import Fit, observed_precision
from pdrcon.fitting.problem import solve
from pdrcon.likelihood.likelihood import mean_deviance
from pdrcon.likelihood.missing import Absences
from pdrcon.model import linalg
from pdrcon.model.graph import PairedGraph
from pdrcon.model.loss import GAUSSIAN, Loss
from pdrcon.model.spec import PAPER, PDRCONSpec, loss_of, units_for
from pdrcon.reader.options import Options, Rule
from pdrcon.reader.pair.pairing import pair
from pdrcon.selection.graphs.learning import learn
from pdrcon.selection.penalties import select

require("sklearn", "sklearn")

from sklearn.covariance import EmpiricalCovariance  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402

_MODEL = (
    "vertex",
    "inside",
    "across",
    "penalize_diagonal",
    "lasso_weights",
    "fusion_weights",
    "graph",
    "terms",
    "scale",
    "loss",
    "latent",
    "ties",
    "links",
)

_OF_THE_FIT = ("result_", "precision_", "covariance_", "location_", "n_iter_", "ebic_")


class _PairedEstimator(EmpiricalCovariance):  # type: ignore[misc]
    """Pairs the features, and reports matrices in the order of the features."""

    store_precision, assume_centered = True, False

    def __setstate__(self, state: dict[str, Any]) -> None:
        # An earlier release's pickle lacks the parameters that have been added since.
        defaults = defaults_of(type(self))
        if "as_is" not in state:  # What it left unstated was as in the paper.
            defaults |= {name: x for name, x in PAPER.items() if name in defaults}
            state = state | {"loss": state.get("loss") or GAUSSIAN}
        super().__setstate__(defaults | state)

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        """Fit the model to an n x p table. `y` is ignored."""
        values = self._validated(X, ensure_min_samples=2, ensure_min_features=2)
        names = getattr(self, "feature_names_in_", None)
        options = Options(
            pairing=self.pairing, n_sides=self.n_sides, keep_unpaired=self.keep_unpaired
        )
        twins = pair(None if names is None else list(names), values.shape[1], options)
        data = PairedData.from_samples(
            values if names is None else _frame(values, names, X),
            self.ddof,
            pairing=self.pairing,
            missing=self.missing,
            n_sides=self.n_sides,
            keep_unpaired=self.keep_unpaired,
            as_is=self.as_is,
        )
        declared = {name: getattr(self, name) for name in _MODEL if name in vars(self)}
        self._data = data
        self._back = np.argsort([twins.order[twins.names.index(name)] for name in data.names])
        for name in _OF_THE_FIT:
            self.__dict__.pop(name, None)
        self.graph_, self.pairing_ = self._search(PDRCONSpec(**declared), data), data.pairing
        if not self._defers():
            self._read_the_fit()
        return self

    def __getattr__(self, name: str) -> Any:
        """Work out an MLE that waits until it is read."""
        if name not in _OF_THE_FIT or "_data" not in vars(self):
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        self._read_the_fit()
        return getattr(self, name)

    def _read_the_fit(self) -> None:
        data, back, fit = self._data, self._back, self._estimate()
        F = fit.loadings.to_numpy()
        self.result_, self.n_iter_ = fit, fit.iterations
        self.precision_ = linalg.submatrix(observed_precision(fit), back)
        self.covariance_ = linalg.submatrix(fit.covariance + F @ F.T, back)
        self.location_ = mean_coefficients(fit, data)[0, back]
        if not loss_of(fit.spec).is_likelihood:
            # Such a loss is declared left block first, and scaled.
            units = units_for(fit.spec, data.covariance)
            self._order, self._units = np.argsort(back), 1.0 if units is None else units
        del self._data

    def mahalanobis(self, X: ArrayLike) -> Any:
        """Return each row's squared Mahalanobis distance, in the values that were observed."""
        check_is_fitted(self)
        centred = self._validated(X, reset=False) - self.location_
        return Absences(np.isnan(centred)).complete(centred, self.precision_).distances

    def score(self, X: ArrayLike | None = None, y: object = None, *, X_test: Any = None) -> float:
        """Return the mean log-likelihood of the rows of X. `y` is ignored.

        With ``missing="likelihood"`` it is that of the values that were observed, and under
        a loss that is no likelihood it is minus that loss. `X_test` is the
        name that scikit-learn's covariance estimators give to X.
        """
        check_is_fitted(self)
        values = self._validated(X_test if X is None else X, reset=False)
        observed_per_row = np.count_nonzero(~np.isnan(values)) / len(values)
        centred, T, df = values - self.location_, self.precision_, self.result_.df
        if not (other := loss_of(self.result_.spec)).is_likelihood:
            S = linalg.submatrix(centred.T @ centred / len(centred), self._order)
            return -other.value(self.result_.precision * self._units, S / self._units)
        loss = mean_deviance(centred, T, df)
        return float(-(loss + observed_per_row * np.log(2 * np.pi)) / 2)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.missing == "likelihood"
        return tags

    def _validated(self, X: Any, **options: Any) -> Any:
        finite = "allow-nan" if self.missing == "likelihood" else True
        return validate_data(self, X, dtype=float, ensure_all_finite=finite, **options)

    def _search(self, spec: PDRCONSpec, data: PairedData) -> PairedGraph:
        raise NotImplementedError

    def _defers(self) -> bool:
        return False

    def _estimate(self) -> Fit:
        fit: Fit = self.result_
        return fit


def _frame(values: Any, names: Any, given: Any) -> Any:
    import pandas as pd

    return pd.DataFrame(values, getattr(given, "index", None), names)


class PairedGraphicalLasso(_PairedEstimator):
    """The paired-data graphical lasso at given penalties.

    Parameters
    ----------
    lambda1, lambda2, vertex, inside, across, penalize_diagonal, terms, scale, latent, factors
        As in `PDRCONSpec`.
    ties, links
        As in `PDRCONSpec`.
    lasso_weights, fusion_weights, graph
        As in `PDRCONSpec`: with the features' names, or else left block first.
    loss : optional
        As in `PDRCONSpec`.
    pairing, ddof, missing, n_sides, keep_unpaired, as_is
        As in `PairedData.from_samples`. Names are needed to pair by name, so in a pipeline use
        ``set_output(transform="pandas")``.
    backend, tol, max_iter
        As in `solve`.

    Attributes
    ----------
    precision_, covariance_, location_ : ndarray
        In the order of the input's columns. The two matrices include any factors.
    result_ : Fit
        The same estimate, left block first, with its certificate.
    graph_ : PairedGraph
    pairing_ : str
        How the twins were matched.
    n_iter_, n_features_in_, feature_names_in_
        As everywhere in scikit-learn.
    """

    def __init__(
        self,
        lambda1: float = 0.1,
        lambda2: float = 0.1,
        *,
        vertex: str | float = "fused",
        inside: str | float = "fused",
        across: str | float = "fused",
        penalize_diagonal: bool = True,
        lasso_weights: Any = None,
        fusion_weights: Any = None,
        graph: Any = None,
        terms: Any = (),
        scale: str | None = None,
        pairing: Rule = None,
        ddof: int = 0,
        missing: str = "error",
        backend: str = "auto",
        tol: float | None = None,
        max_iter: int | None = None,
        loss: Loss | None = None,
        latent: float | None = None,
        factors: int | None = None,
        ties: str | None = None,
        links: Any = "all",
        n_sides: int = 2,
        keep_unpaired: bool = False,
        as_is: bool = False,
    ) -> None:
        self.lambda1 = lambda1
        self.lambda2 = lambda2
        self.vertex = vertex
        self.inside = inside
        self.across = across
        self.penalize_diagonal = penalize_diagonal
        self.lasso_weights = lasso_weights
        self.fusion_weights = fusion_weights
        self.graph = graph
        self.terms = terms
        self.scale = scale
        self.pairing = pairing
        self.ddof = ddof
        self.missing = missing
        self.loss = loss
        self.backend = backend
        self.tol = tol
        self.max_iter = max_iter
        self.latent = latent
        self.factors = factors
        self.ties = ties
        self.links = links
        self.n_sides = n_sides
        self.keep_unpaired = keep_unpaired
        self.as_is = as_is

    def _search(self, spec: PDRCONSpec, data: PairedData) -> PairedGraph:
        spec = spec.replace(lambda1=self.lambda1, lambda2=self.lambda2, factors=self.factors)
        self.result_ = solve(spec, data, self.backend, tol=self.tol, max_iter=self.max_iter)
        return self.result_.graph


class TunedPairedGraphicalLasso(_PairedEstimator):
    """The paired-data graphical lasso at penalties that `select` chooses.

    Parameters
    ----------
    gamma, grid_size, criterion, search, patience, seed, n_jobs, tune
        As in `select`.
    vertex, inside, across, penalize_diagonal, lasso_weights, fusion_weights, graph, terms, scale
        As in `PairedGraphicalLasso`.
    latent, factors, ties, links
        As in `PDRCONSpec`.
    loss : optional
        As in `PDRCONSpec`.
    pairing, ddof, missing, n_sides, keep_unpaired, as_is
        As in `PairedData.from_samples`.

    Attributes
    ----------
    lambda1_, lambda2_ : float
    selection_ : Selection
        With the path, and the MLE of the chosen graph.
    precision_, covariance_, location_, result_, graph_, pairing_, n_iter_
        As in `PairedGraphicalLasso`, for the penalised estimate.
    """

    def __init__(
        self,
        gamma: float = 0.5,
        grid_size: int = 20,
        *,
        criterion: str = "ebic",
        search: str = "two-stage",
        patience: int | None = None,
        seed: int = 0,
        n_jobs: int | None = None,
        vertex: str | float = "fused",
        inside: str | float = "fused",
        across: str | float = "fused",
        penalize_diagonal: bool = True,
        lasso_weights: Any = None,
        fusion_weights: Any = None,
        graph: Any = None,
        terms: Any = (),
        scale: str | None = None,
        pairing: Rule = None,
        ddof: int = 0,
        missing: str = "error",
        loss: Loss | None = None,
        latent: float | None = None,
        tune: Any = None,
        factors: int | None = None,
        ties: str | None = None,
        links: Any = "all",
        n_sides: int = 2,
        keep_unpaired: bool = False,
        as_is: bool = False,
    ) -> None:
        self.gamma = gamma
        self.grid_size = grid_size
        self.criterion = criterion
        self.search = search
        self.patience = patience
        self.seed = seed
        self.n_jobs = n_jobs
        self.vertex = vertex
        self.inside = inside
        self.across = across
        self.penalize_diagonal = penalize_diagonal
        self.lasso_weights = lasso_weights
        self.fusion_weights = fusion_weights
        self.graph = graph
        self.terms = terms
        self.scale = scale
        self.pairing = pairing
        self.ddof = ddof
        self.missing = missing
        self.loss = loss
        self.latent = latent
        self.tune = tune
        self.factors = factors
        self.ties = ties
        self.links = links
        self.n_sides = n_sides
        self.keep_unpaired = keep_unpaired
        self.as_is = as_is

    def _search(self, spec: PDRCONSpec, data: PairedData) -> PairedGraph:
        options = {
            name: getattr(self, name)
            for name in ("criterion", "search", "patience", "seed", "n_jobs", "tune")
        }
        spec = spec.replace(factors=self.factors)
        self.selection_ = select(spec, data, self.gamma, self.grid_size, **options)
        self.lambda1_, self.lambda2_ = self.selection_.lambda1, self.selection_.lambda2
        self.result_ = self.selection_.fit
        return self.selection_.graph


class PairedGraphLearner(_PairedEstimator):
    """The graph that `learn` finds, and its maximum likelihood estimate.

    Parameters
    ----------
    gamma, subsamples, seed, n_jobs, swaps, factors, splits, search
        As in `learn`.
    vertex, inside, across, graph, terms, ties, links
        As in `PairedGraphicalLasso`.
    loss : optional
        As in `PDRCONSpec`.
    pairing, ddof, missing, n_sides, keep_unpaired, as_is
        As in `PairedData.from_samples`.

    Attributes
    ----------
    learned_ : LearnedGraph
        With the differences, the loadings, the moves, and the frequencies in subsamples.
    ebic_ : float
    precision_, covariance_, location_, result_, graph_, pairing_, n_iter_
        As in `PairedGraphicalLasso`, for the MLE. After a search by regressions that is worked
        out when one of these, or `ebic_`, is first read.
    """

    def __init__(
        self,
        gamma: float | str = 0.5,
        *,
        subsamples: int = 0,
        seed: int = 0,
        n_jobs: int | None = None,
        vertex: str | float = "fused",
        inside: str | float = "fused",
        across: str | float = "fused",
        graph: Any = None,
        terms: Any = (),
        pairing: Rule = None,
        ddof: int = 0,
        missing: str = "error",
        loss: Loss | None = None,
        swaps: int = 0,
        factors: int | str | None = None,
        ties: str | None = None,
        splits: int | None = None,
        links: Any = "all",
        n_sides: int = 2,
        keep_unpaired: bool = False,
        search: str | None = None,
        as_is: bool = False,
    ) -> None:
        self.search = search
        self.gamma = gamma
        self.subsamples = subsamples
        self.seed = seed
        self.n_jobs = n_jobs
        self.vertex = vertex
        self.inside = inside
        self.across = across
        self.graph = graph
        self.terms = terms
        self.pairing = pairing
        self.ddof = ddof
        self.missing = missing
        self.loss = loss
        self.swaps = swaps
        self.splits = splits
        self.factors = factors
        self.ties = ties
        self.links = links
        self.n_sides = n_sides
        self.keep_unpaired = keep_unpaired
        self.as_is = as_is

    def _search(self, spec: PDRCONSpec, data: PairedData) -> PairedGraph:
        names = "subsamples", "seed", "n_jobs", "swaps", "factors", "splits", "search"
        options = {name: getattr(self, name) for name in names}
        self.learned_ = learn(spec, data, self.gamma, **options)
        return self.learned_.graph

    def _defers(self) -> bool:
        return self.learned_.method == "regressions"

    def _estimate(self) -> Fit:
        self.ebic_ = self.learned_.ebic
        return self.learned_.mle
