import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal
from sklearn import config_context
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import check_array, estimator_checks, get_tags

import pdrcon
from pdrcon import PDRCONSpec
from pdrcon.base.lazy import made
from tests.helpers import distance

# Each of these checks fits data with an odd number of features, which cannot be paired.
NEED_ODD_FEATURES = {
    "check_dict_unchanged",
    "check_dont_overwrite_parameters",
    "check_estimators_dtypes",
    "check_estimators_nan_inf",
    "check_estimators_pickle",
    "check_f_contiguous_array_estimator",
    "check_fit2d_predict1d",
    "check_fit_score_takes_y",
    "check_methods_sample_order_invariance",
    "check_methods_subset_invariance",
    "check_pipeline_consistency",
}


ESTIMATORS = [
    (pdrcon.PairedGraphicalLasso, {}),
    (pdrcon.PairedGraphicalLasso, {"missing": "likelihood"}),
    (pdrcon.TunedPairedGraphicalLasso, {"grid_size": 2}),
    (pdrcon.PairedGraphLearner, {"as_is": True}),  # The checks have sorted rows, and tiny tables.
]


def with_even_features(X):
    return X if X.shape[1] % 2 == 0 else np.column_stack((X, np.cos(np.arange(len(X)))))


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize(("kind", "options"), ESTIMATORS)
@pytest.mark.slow
def test_scikit_learns_checks(kind, options, monkeypatch):
    results = estimator_checks.check_estimator(kind(**options), on_fail=None)
    failed = [check for check in results if check["status"] == "failed"]
    for check in failed:
        error = check["exception"]
        assert "even, positive number" in f"{error} {error.__cause__}", check["check_name"]
    assert {check["check_name"] for check in failed} <= NEED_ODD_FEATURES

    # Those checks must pass too, once their data have one more feature.
    validate = pdrcon.estimator.validate_data
    monkeypatch.setattr(
        "pdrcon.estimator.validate_data",
        lambda *given, **options: with_even_features(validate(*given, **options)),
    )
    for name in sorted({check["check_name"] for check in failed}):
        getattr(estimator_checks, name)(kind.__name__, kind(**options))


def test_it_has_the_methods_of_a_covariance_estimator_and_takes_routed_metadata(small):
    with config_context(enable_metadata_routing=True):
        search = GridSearchCV(pdrcon.PairedGraphicalLasso(), {"lambda1": [1000, 0.1]}, cv=2)
        model = search.fit(small.samples).best_estimator_
    assert model.lambda1 == 0.1
    assert np.allclose(model.get_precision() @ model.covariance_, np.eye(small.p))
    assert model.error_norm(model.covariance_ + np.eye(small.p)) == pytest.approx(1)


def test_the_score_is_the_likelihood_of_what_was_observed(small):
    X = small.samples.copy()
    X[np.random.default_rng(0).random(X.shape) < 0.1] = np.nan
    model = pdrcon.PairedGraphicalLasso(missing="likelihood").fit(X)
    expected = [
        multivariate_normal(model.location_[seen], model.covariance_[seen][:, seen]).logpdf(x[seen])
        for x, seen in zip(X, ~np.isnan(X), strict=True)
    ]
    assert model.score(X) == pytest.approx(np.mean(expected))
    assert get_tags(model).input_tags.allow_nan
    assert not get_tags(pdrcon.PairedGraphLearner()).input_tags.allow_nan
    assert GridSearchCV(model, {"lambda1": [1000, 0.1]}, cv=2).fit(X).best_params_["lambda1"] == 0.1


@pytest.mark.parametrize("kind", [pdrcon.PairedGraphicalLasso, pdrcon.PairedGraphLearner])
def test_a_subclass_may_add_and_fix_parameters(kind, small):
    class Symmetric(kind):
        def __init__(self, label="mine"):
            super().__init__(vertex="equal")
            self.label = label

    model = clone(Symmetric("ours")).fit(small.samples)
    assert model.get_params() == {"label": "ours"}
    assert set(model.graph_.matrix.diagonal()) == {2}


def test_an_estimator_answers_in_the_order_of_its_features(small):
    table = pd.DataFrame(small.samples, columns=small.names).iloc[:, [0, 4, 5, 1, 2, 7, 3, 6]]
    model = pdrcon.PairedGraphicalLasso(0.5, 0.4).fit(table)
    expected = (
        pdrcon.solve(PDRCONSpec(0.5, 0.4), small, "scs")
        .to_frame()
        .loc[table.columns, table.columns]
    )
    assert distance(model.precision_, expected.to_numpy()) < 1e-5
    assert model.score(table) == pytest.approx(
        multivariate_normal(table.mean(), model.covariance_).logpdf(table).mean()
    )
    assert model.score(X=table) == model.score(table)
    steps = make_pipeline(StandardScaler(with_std=False).set_output(transform="pandas"), model)
    search = GridSearchCV(steps, {"pairedgraphicallasso__lambda1": [0.1, 100]}, cv=2).fit(table)
    assert search.best_estimator_[-1].lambda1 == 0.1
    assert list(search.best_estimator_[-1].feature_names_in_) == list(table.columns)
    assert pdrcon.TunedPairedGraphicalLasso().fit(table).lambda1_ == pytest.approx(
        pdrcon.select(PDRCONSpec(), small).lambda1
    )


def test_the_mle_waits_after_a_search_by_regressions(small):
    model = pdrcon.PairedGraphLearner(search="regressions").fit(small.samples)
    assert not isinstance(made(model.learned_, "mle"), pdrcon.Fit)
    assert model.graph_ == model.learned_.graph
    assert model.result_ is model.learned_.mle


def test_the_distance_of_an_incomplete_row_is_that_of_what_was_observed(small):
    X = small.samples.copy()
    X[0, :3] = np.nan
    model = pdrcon.PairedGraphicalLasso(missing="likelihood").fit(X)
    seen = (X[0] - model.location_)[3:]
    expected = seen @ np.linalg.solve(model.covariance_[3:, 3:], seen)
    assert model.mahalanobis(X)[0] == pytest.approx(expected)


def test_scikit_learn_takes_a_sparse_precision(small):
    sparse = pdrcon.solve(pdrcon.PDRCONSpec(0.1), small).to_sparse()
    check_array(sparse, accept_sparse=True, accept_large_sparse=False)
    assert sparse.indices.dtype == np.int32
