import pandas as pd
import pytest
from scipy.stats import multivariate_normal
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import pdrcon
from pdrcon import PDRCONSpec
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


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize(
    "estimator", [pdrcon.PairedGraphicalLasso(), pdrcon.TunedPairedGraphicalLasso(grid_size=2)]
)
def test_scikit_learns_checks(estimator):
    failed = [
        check for check in check_estimator(estimator, on_fail=None) if check["status"] == "failed"
    ]
    for check in failed:
        error = check["exception"]
        assert "even, positive number" in f"{error} {error.__cause__}", check["check_name"]
    assert {check["check_name"] for check in failed} == NEED_ODD_FEATURES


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
    assert model.score(X=table) == model.score(X_test=table) == model.score(table)
    steps = make_pipeline(StandardScaler(with_std=False).set_output(transform="pandas"), model)
    search = GridSearchCV(steps, {"pairedgraphicallasso__lambda1": [0.1, 100]}, cv=2).fit(table)
    assert search.best_estimator_[-1].lambda1 == 0.1
    assert list(search.best_estimator_[-1].feature_names_in_) == list(table.columns)
    assert pdrcon.TunedPairedGraphicalLasso().fit(table).lambda1_ == pytest.approx(
        pdrcon.select(PDRCONSpec(), small).lambda1
    )
