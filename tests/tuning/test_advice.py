import numpy as np
import pytest

import pdrcon
from pdrcon import PairedData, PDRCONSpec
from tests.helpers import PAPER, samples


def notices(data, **options):
    with pytest.warns(pdrcon.Notice) as caught:
        pdrcon.base.errors.warn("")
        pdrcon.select(PDRCONSpec(**PAPER), data, **options)
    return " ".join(str(x.message) for x in caught)


def test_a_draw_with_the_end_of_the_grid_is_pointed_out():
    data = PairedData.from_covariance(np.eye(4) + 2, n=500)
    assert "lambda1, 0.2, is at the lower end" in notices(data, lambda1_grid=[5, 0.2, 0.1])
    assert "lambda1" not in notices(data, lambda1_grid=[5, 0.2, 0])


def test_the_fmri_selection_ends_at_its_grid(fmri):
    assert "lower end of its grid" in notices(fmri)


def test_a_winner_that_interpolates_noise_is_pointed_out():
    noise = PairedData.from_samples(np.random.default_rng(11).normal(size=(7, 16)))
    assert "nearly reproduces" in notices(noise, gamma=0)


def test_a_total_of_other_variables_is_pointed_out(small):
    X = samples(200, 6)
    X[:, 5] = X[:, 0] + X[:, 1] + 3e-4 * X[:, 5]
    assert "others reproduce 'L1', 'L2', 'R3'" in notices(PairedData.from_samples(X))
    assert "nearly reproduces" not in notices(small)


def test_units_are_blamed_only_where_they_shape_the_graph(small):
    unequal = PairedData.from_samples(small.samples * np.tile([1, 1, 1, 50], 2))
    assert 'scale="pairs"' in notices(unequal)
    assert 'scale="pairs"' not in notices(small)


def test_an_empty_graph_gets_a_reason():
    S = np.eye(4)
    S[0, 1] = S[1, 0] = 0.2
    # An edge costs log(30) + 2 log(4), and gains -30 log(1 - r^2): they draw at r = 0.43.
    said = notices(PairedData.from_covariance(S, n=30))
    assert "'L1' with 'L2', is 0.20, and with 30 subjects an edge needs about 0.43" in said


def test_a_dense_graph_gets_a_reason():
    assert "very dense, with 15 of 15" in notices(PairedData.from_covariance(np.eye(6) + 1, n=5000))
    assert "very dense" not in notices(PairedData.from_covariance(np.eye(6), n=5000))


@pytest.mark.parametrize(("unit", "blamed"), [(8, False), (12, True)])
def test_very_unequal_units_are_named_even_if_the_strongest_edges_are_the_same(unit, blamed):
    S = np.kron([[1, 0.6], [0.6, 1]], np.diag([1, unit**2]))
    assert ("units shape" in notices(PairedData.from_covariance(S, n=200))) == blamed
