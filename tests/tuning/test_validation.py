import numpy as np
import pytest
from scipy import stats

import pdrcon
from pdrcon import PairedData, PDRCONSpec
from tests.helpers import samples


@pytest.mark.parametrize("refit", [False, True])
def test_leave_one_out_by_hand(refit):
    X, spec, expected = samples(12, 4), PDRCONSpec(0.1, 0, "equal"), 0
    for k in range(12):
        rest = PairedData.from_samples(np.delete(X, k, 0))
        fit = pdrcon.solve(spec, rest)
        fit = pdrcon.mle(fit.graph, rest) if refit else fit
        expected -= 2 * stats.multivariate_normal(rest.samples.mean(0), fit.covariance).logpdf(
            X[k]
        ) + 4 * np.log(2 * np.pi)
    options = {"lambda1_grid": [0.1], "lambda2_grid": [0], "refit": refit}
    found = pdrcon.select(spec, PairedData.from_samples(X), criterion="cv", folds=12, **options)
    assert found.path.cv.item() == pytest.approx(expected)
