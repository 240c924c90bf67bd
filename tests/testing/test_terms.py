import cvxpy as cp
import numpy as np
import pytest

from pdrcon import InputError
from pdrcon.terms import Custom, NonPositive, Ridge, TwinGroup
from pdrcon.testing import check_term


@pytest.mark.parametrize("term", [NonPositive(), Ridge(0.7), TwinGroup(0.7)], ids=repr)
def test_the_built_in_maps_pass(term):
    check_term(term, max_examples=25)


@pytest.mark.parametrize("shift", [2.0, -1.0], ids=["factor", "sign"])
def test_a_wrong_map_is_caught_and_shrunk(shift):
    term = Custom(cp.trace, prox=lambda x, step: x - shift * step * np.eye(len(x)))
    with pytest.raises(AssertionError, match=r"array\(\[\[0.0, 0.0\], \[0.0, 0.0\]\]\), 1.0"):
        check_term(term, max_examples=5)


def test_a_term_of_one_size():
    term = Custom(lambda T: cp.trace(T @ np.eye(8)), prox=lambda x, step: x - step * np.eye(8))
    check_term(term, p=8, max_examples=3)
    with pytest.raises(InputError, match="p="):
        check_term(term)
    with pytest.raises(InputError, match="prox="):
        check_term(Custom(cp.trace))


def test_rounding_at_the_zero_matrix_is_no_fault():
    from pdrcon.solvers.conic.prox import prox_fault

    cap = Custom(constraints=lambda T: [T <= 0.2], prox=lambda x, step: x.clip(max=0.2))
    assert prox_fault(cap, np.zeros((2, 2)), 1.0, 1e-5) is None
