import numpy as np
import pytest

import pdrcon
from pdrcon import PairedData, PDRCONSpec


def test_the_true_class_ranks_first():
    data = PairedData.from_covariance(np.kron(np.eye(2) + 0.5, np.eye(3) + 0.8), n=500)
    table = pdrcon.compare_classes(PDRCONSpec(), data, grid_size=5).set_index(
        ["vertex", "inside", "across"]
    )
    assert len(table) == 27
    assert table.ebic.is_monotonic_increasing
    assert table.delta_ebic.iloc[0] == 0
    assert (
        table.delta_ebic["equal", "equal", "equal"]
        < 1e-6
        < table.delta_ebic["free", "free", "free"]
    )
    assert table.ebic["fused", "fused", "fused"] == pytest.approx(
        pdrcon.select(PDRCONSpec(), data, grid_size=5).path.ebic.min()
    )
