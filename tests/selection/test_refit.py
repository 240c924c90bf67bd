import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import pdrcon
from pdrcon import PairedData
from pdrcon.selection.refit import NO_MLE, OUTSCORED, quick_mle
from pdrcon.testing import covariances, graphs
from tests.helpers import distance


@given(covariances(), st.data())
def test_the_quick_deviance_is_the_certified_one(S, draws):
    data, graph = PairedData.from_covariance(S, n=1), draws.draw(graphs(len(S)))
    found = quick_mle(graph, data, None)
    assume(found == NO_MLE or found.status == "optimal")
    if found == NO_MLE:
        with pytest.raises(pdrcon.NoSolutionError):
            pdrcon.mle(graph, data)
        return
    certificate = pdrcon.certify(pdrcon.PDRCONSpec(graph=graph), data, found.precision, tol=1e-3)
    assert certificate.gap < 1e-8
    assert certificate.objective == pytest.approx(found.deviance, abs=1e-7)


@pytest.mark.parametrize("degree", [0.6, 4])
def test_a_ceiling_stops_only_what_cannot_get_below_it(degree):
    truth = pdrcon.simulate(160, 200, degree=degree)
    exact = pdrcon.mle(truth.graph, truth.data)
    found = quick_mle(truth.graph, truth.data, np.ones((160, 160)), ceiling=exact.deviance + 1e-3)
    assert found.deviance == pytest.approx(exact.deviance, abs=1e-6)
    assert distance(found.covariance, exact.covariance) < 1e-4
    assert quick_mle(truth.graph, truth.data, None, ceiling=exact.deviance - 1) == OUTSCORED
