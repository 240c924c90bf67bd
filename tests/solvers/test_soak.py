import pytest

import pdrcon
from tests import soak


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pdrcon.ConvergenceWarning")
def test_a_short_soak():
    outcomes = list(map(soak.outcome, range(100)))
    assert "WRONG" not in outcomes and outcomes.count("optimal") > 80


def test_the_soaks_check_can_fail(small):
    spec, S = pdrcon.PDRCONSpec(0.5, 0.4), small.covariance
    for other in (spec, spec.replace(lambda2=0.4001), spec.replace(vertex="equal")):
        assert soak.is_optimal(spec, S, pdrcon.solve(other, S).precision) == (other is spec)
