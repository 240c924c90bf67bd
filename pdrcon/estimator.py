"""scikit-learn estimators."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from inspect import signature
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from pdrcon.base.errors import require
from pdrcon.data.paired import PairedData
from pdrcon.fitting.engine import mean_coefficients
from pdrcon.fitting.fit import Fit, observed_precision
from pdrcon.fitting.likelihood import mean_deviance
from pdrcon.fitting.missing import Absences
from pdrcon.fitting.problem import solve
from pdrcon.model import linalg
from pdrcon.model.graph import PairedGraph
from pdrcon.model.loss import Loss
from pdrcon.model.spec import PDRCONSpec, loss_of, units_for
from pdrcon.output.migrations import earlier_estimator
from pdrcon.reader.options import Options, Rule
from pdrcon.reader.pair.pairing import pair
from pdrcon.search.learning import learn
from pdrcon.tuning.select import select

require("sklearn", "sklearn")

from sklearn.base import BaseEstimator  # noqa: E402
from sklearn.covariance import EmpiricalCovariance  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402

_OF_THE_FIT = ("result_", "precision_", "covariance_", "location_", "n_iter_", "ebic_")


# scikit-learn reads an estimator's parameters from the signature that these fields give it.
@dataclass(eq=False, repr=False, kw_only=True)
class _PairedEstimator(BaseEstimator):  # type: ignore[misc]
    """Pairs the features, and reports matrices in the order of the features."""

    vertex: str | float = "fused"
    inside: str | float = "fused"
    across: str | float = "fused"
    graph: Any = None
    terms: Any = ()
    loss: Loss | None = None
    factors: int | str | None = None
    ties: str | None = None
    links: Any = "all"
    pairing: Rule = None
    ddof: int = 0
    missing: str = "error"
    n_sides: int = 2
    keep_unpaired: bool = False
    as_is: bool = False

    # A subclass of EmpiricalCovariance would have to call the rows of `score` X_test.
    get_precision, error_norm = EmpiricalCovariance.get_precision, EmpiricalCovariance.error_norm
    store_precision = True

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(earlier_estimator(type(self), state))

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
        self._data = data
        self._back = np.argsort([twins.order[twins.names.index(name)] for name in data.names])
        for name in _OF_THE_FIT:
            self.__dict__.pop(name, None)
        self.graph_, self.pairing_ = self._search(data), data.pairing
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

    def score(self, X: ArrayLike, y: object = None) -> float:
        """Return the mean log-likelihood of the rows of X. `y` is ignored.

        With ``missing="likelihood"`` it is that of the values that were observed, and under
        a loss that is no likelihood it is minus that loss.
        """
        check_is_fitted(self)
        values = self._validated(X, reset=False)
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

    def _arguments(self, function: Callable[..., Any], *but: str) -> dict[str, Any]:
        """Return the parameters that a function has an argument for."""
        names = set(signature(function).parameters) - set(but)
        return {name: x for name, x in vars(self).items() if name in names}

    def _search(self, data: PairedData) -> PairedGraph:
        raise NotImplementedError

    def _defers(self) -> bool:
        return False

    def _estimate(self) -> Fit:
        fit: Fit = self.result_
        return fit


def _frame(values: Any, names: Any, given: Any) -> Any:
    import pandas as pd

    return pd.DataFrame(values, getattr(given, "index", None), names)


@dataclass(eq=False, repr=False, kw_only=True)
class _Penalised(_PairedEstimator):
    penalize_diagonal: bool = True
    lasso_weights: Any = None
    fusion_weights: Any = None
    scale: str | None = None
    latent: float | None = None
    reweight: str | None = None


@dataclass(eq=False, repr=False)
class PairedGraphicalLasso(_Penalised):
    """The paired-data graphical lasso at given penalties.

    Parameters
    ----------
    lambda1, lambda2, vertex, inside, across, penalize_diagonal, terms, scale, latent, factors
        As in `PDRCONSpec`.
    ties, links, reweight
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
    precision_, covariance_ : ndarray
        In the order of the input's columns, and with any factors included.
    location_ : ndarray
        The means, in the same order.
    result_ : Fit
        The same estimate, left block first, with its certificate.
    graph_ : PairedGraph
    pairing_ : str
        How the twins were matched.
    n_iter_, n_features_in_, feature_names_in_
        As everywhere in scikit-learn.
    """

    lambda1: float = 0.1
    lambda2: float = 0.1
    _: KW_ONLY
    backend: str = "auto"
    tol: float | None = None
    max_iter: int | None = None

    def _search(self, data: PairedData) -> PairedGraph:
        spec = PDRCONSpec(**self._arguments(PDRCONSpec))
        self.result_ = solve(spec, data, **self._arguments(solve))
        return self.result_.graph


@dataclass(eq=False, repr=False)
class TunedPairedGraphicalLasso(_Penalised):
    """The paired-data graphical lasso at penalties that `select` chooses.

    Parameters
    ----------
    gamma, grid_size, criterion, search, patience, seed, n_jobs, tune
        As in `select`.
    vertex, inside, across, penalize_diagonal, lasso_weights, fusion_weights, graph, terms, scale
        As in `PairedGraphicalLasso`.
    latent, factors, ties, links, reweight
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

    gamma: float = 0.5
    grid_size: int = 20
    _: KW_ONLY
    criterion: str = "ebic"
    search: str = "two-stage"
    patience: int | None = None
    seed: int = 0
    n_jobs: int | None = None
    tune: Any = None

    def _search(self, data: PairedData) -> PairedGraph:
        spec = PDRCONSpec(**self._arguments(PDRCONSpec))
        self.selection_ = select(spec, data, **self._arguments(select))
        self.lambda1_, self.lambda2_ = self.selection_.lambda1, self.selection_.lambda2
        self.result_ = self.selection_.fit
        return self.selection_.graph


@dataclass(eq=False, repr=False)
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

    gamma: float | str = 0.5
    _: KW_ONLY
    subsamples: int = 0
    seed: int = 0
    n_jobs: int | None = None
    swaps: int = 0
    splits: int | None = None
    search: str | None = None

    def _search(self, data: PairedData) -> PairedGraph:
        spec = PDRCONSpec(**self._arguments(PDRCONSpec, "factors"))  # They may be "auto".
        self.learned_ = learn(spec, data, **self._arguments(learn))
        return self.learned_.graph

    def _defers(self) -> bool:
        return self.learned_.method == "regressions"

    def _estimate(self) -> Fit:
        self.ebic_ = self.learned_.ebic
        return self.learned_.mle
