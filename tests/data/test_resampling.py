import numpy as np
import pandas as pd
import pytest

import pdrcon
from pdrcon import InputError, NoSolutionError, PairedData, PDRCONSpec
from pdrcon.data import resampling
from tests.helpers import samples

METHODS = {
    "cv": lambda data: pdrcon.select(PDRCONSpec(), data, grid_size=3, criterion="cv").path,
    "stars": lambda data: (
        pdrcon.select(PDRCONSpec(), data, grid_size=3, criterion="stars", subsamples=4).path
    ),
    "stability": lambda data: pdrcon.stability_selection(PDRCONSpec(0.5, 0.2), data, 4).table(),
}


@pytest.mark.parametrize("method", METHODS)
def test_the_order_of_the_subjects_changes_nothing(method):
    X = np.exp(samples(40, 4, seed=3) / 2)
    first, second = (
        METHODS[method](PairedData.from_samples(Y)) for Y in (X, X[np.argsort(X.sum(axis=1))])
    )
    pd.testing.assert_frame_equal(first, second, rtol=1e-6)


@pytest.fixture
def rare():
    X = samples(30, 4)
    X[:, 2] = 0.1
    X[7, 2] = 5
    return PairedData.from_samples(X)


@pytest.mark.filterwarnings("ignore::pdrcon.ConvergenceWarning")
def test_a_column_that_is_constant_in_a_fold_is_named(rare):
    spec = PDRCONSpec(0.1, penalize_diagonal=False)
    with (
        pytest.warns(pdrcon.Notice, match="'R1' is constant in 1 of 5 training sets"),
        pytest.raises(NoSolutionError, match="constant in a fold"),
    ):
        pdrcon.select(spec, rare, grid_size=2, criterion="cv")
    with pytest.warns(pdrcon.Notice, match="'R1' is constant"):
        assert 0 < pdrcon.stability_selection(spec, rare, 10).subsamples < 10
    assert pdrcon.select(PDRCONSpec(), rare, grid_size=2, criterion="cv").fit.converged


def test_too_few_subjects_are_refused():
    data = PairedData.from_samples(samples(4, 2))
    with pytest.raises(InputError, match="too few for 5 folds"):
        pdrcon.select(PDRCONSpec(), data, criterion="cv")
    for fraction in (0.2, 0.95):
        with pytest.raises(InputError, match="too small, or is all"):
            pdrcon.stability_selection(PDRCONSpec(0.1), data, fraction=fraction)


def test_resampling_asks_for_samples():
    data = PairedData.from_covariance(np.eye(4) + 0.1, n=50)
    for call in (
        lambda: pdrcon.swap_test(data),
        lambda: pdrcon.stability_selection(PDRCONSpec(), data),
        lambda: pdrcon.select(PDRCONSpec(), data, criterion="cv"),
    ):
        with pytest.raises(InputError, match="subjects' own values"):
            call()


def test_training_sets_must_leave_a_degree_of_freedom():
    data = PairedData.from_samples(samples(4, 2), ddof=2)
    with pytest.raises(InputError, match="too few for 2 folds"):
        resampling.folds(data, 2, 0)
    assert list(map(len, resampling.folds(data, 4, 0))) == [1, 1, 1, 1]


def test_the_notice_counts_training_sets_and_not_variables():
    X = samples(30, 4)
    X[:, 2:] = np.arange(30)[:, None] == 7
    with pytest.warns(pdrcon.Notice, match="constant in 1 of 5"):
        resampling.folds(PairedData.from_samples(X), 5, 0)
