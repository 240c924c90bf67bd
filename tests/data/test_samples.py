import numpy as np
import pytest
from scipy import stats

import pdrcon
from pdrcon import PairedData, PDRCONSpec
from tests.helpers import samples


def test_rank_covariances_against_scipy():
    X = samples(30, 4).round(1)
    tau = [[stats.kendalltau(a, b).statistic for a in X.T] for b in X.T]
    expected = {
        "kendall": np.sin(np.pi / 2 * np.array(tau)),
        "spearman": 2 * np.sin(np.pi / 6 * stats.spearmanr(X).statistic),
    }
    for ranks, R in expected.items():
        data = PairedData.from_samples(np.exp(X), ranks=ranks)
        assert np.allclose(data.covariance, R)
        with pytest.warns(pdrcon.Notice, match="Rank correlations have no units"):
            chosen = pdrcon.select(PDRCONSpec(), data, grid_size=3, criterion="cv", folds=3)
        same = pdrcon.select(
            PDRCONSpec(),
            PairedData.from_samples(X, ranks=ranks),
            grid_size=3,
            criterion="cv",
            folds=3,
        )
        assert chosen.path.equals(same.path)
