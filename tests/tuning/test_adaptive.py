import numpy as np

import pdrcon
from pdrcon import PairedData, PDRCONSpec


def test_adaptive_weights_by_hand():
    data = PairedData.from_covariance(np.linalg.inv([[4, 1], [1, 1]]), n=100)
    spec = pdrcon.adaptive_spec(PDRCONSpec(lasso_weights=np.full((2, 2), 2)), data)
    assert np.allclose(spec.lasso_weights, [[2 / 11, 2 / 6], [2 / 6, 2 / 11]])
    assert np.allclose(spec.fusion_weights, [[1 / 13, 1], [1, 1 / 13]])
