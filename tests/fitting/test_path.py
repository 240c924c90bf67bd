import pytest

import pdrcon
from pdrcon import InputError, PDRCONSpec
from tests.helpers import distance


def test_a_path_is_its_single_fits(small):
    for fit, lambda1 in zip(
        pdrcon.solve_path(PDRCONSpec(0, 0.1), small, lambda1=[1, 0.1]), [1, 0.1], strict=True
    ):
        assert (
            distance(fit.precision, pdrcon.solve(PDRCONSpec(lambda1, 0.1), small, "scs").precision)
            < 1e-5
        )
    with pytest.raises(InputError, match="as many of each"):
        pdrcon.solve_path(PDRCONSpec(), small, lambda1=[1, 2], lambda2=[1, 2, 3])
