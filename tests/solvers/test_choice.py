import numpy as np
import pytest

import pdrcon
from pdrcon import PDRCONSpec


@pytest.mark.parametrize(
    ("p", "lambda1", "expected"),
    [(100, 0.02, "rows"), (100, 0.002, "admm"), (20, 0.0005, "newton"), (100, 0, "newton")],
)
@pytest.mark.parametrize("unit", [1, 1e6])
def test_auto_follows_the_stated_rule(p, lambda1, expected, unit):
    S = unit * (0.5 * np.eye(p) + 0.5)
    assert pdrcon.solve(PDRCONSpec(unit * lambda1), S).history[0].method == expected
