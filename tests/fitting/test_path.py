from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given

import pdrcon
from pdrcon import InputError, PDRCONSpec
from pdrcon.fitting import path
from tests.fitting.test_optimum import PROBLEMS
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


def assert_whole(spec, data, monkeypatch, grid=1000):
    solves, solve = [], path.solve_quietly
    monkeypatch.setattr(path, "solve_quietly", lambda *x: solves.append(x) or solve(*x))
    fits = pdrcon.solve_path(spec, data)
    breaks = np.array([fit.spec.lambda1 for fit in fits])
    assert len(solves) <= 6 * len(fits) and breaks[-1] == spec.lambda1
    assert (np.diff(breaks) < 0).all() and all(fit.status == "optimal" for fit in fits)
    assert all(one.graph != other.graph for one, other in pairwise(fits))
    values = np.linspace(1.05 * breaks[0], spec.lambda1, grid)
    for fit in pdrcon.solve_path(spec, data, lambda1=values):
        assert fit.graph == fits[np.argmax(breaks <= fit.spec.lambda1)].graph
    return fits


def test_the_whole_path_has_every_graph_of_a_fine_grid(monkeypatch):
    data, spec = pdrcon.simulate(20, 200, degree=2.5).data, PDRCONSpec(0.05, 0.03, scale="pairs")
    fits = assert_whole(spec, data, monkeypatch)
    top = pdrcon.sharp_thresholds(spec, data).diagonal
    assert len(fits) > 50 and fits[0].graph.n_edges == 0
    assert fits[0].spec.lambda1 == pytest.approx(top, rel=2e-6)
    (ticks,) = (x for x in pdrcon.plot.coefficient_paths(fits).lines if "break" in x.get_label())
    assert len(ticks.get_xdata()) == len(fits) - 1


@pytest.mark.slow
@given(PROBLEMS)
def test_the_whole_path_goes_with_any_spec(problem):
    with pytest.MonkeyPatch.context() as monkeypatch:
        assert_whole(problem[0], problem[1].data(), monkeypatch, grid=25)
