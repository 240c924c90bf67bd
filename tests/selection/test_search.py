import numpy as np
import pytest

import pdrcon
from pdrcon import PDRCONSpec


def test_the_grid_holds_the_two_stages(small):
    short, whole = (
        pdrcon.select(PDRCONSpec(), small, grid_size=5, search=s).path
        for s in ("two-stage", "grid")
    )
    both = short.merge(whole, on=["lambda1", "lambda2"])
    assert (len(whole), len(both)) == (30, 10)
    assert np.allclose(both.ebic_x, both.ebic_y)
    assert whole.ebic[whole.selected].item() == pytest.approx(whole.ebic.min())
