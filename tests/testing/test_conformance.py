import numpy as np
import pytest

import pdrcon
from pdrcon.testing import cases, check_solver


def test_check_solver_passes_a_partial_solver():
    seen = []

    def graphical_lasso(spec, S):
        if spec.lambda2:
            raise NotImplementedError
        seen.append(spec)
        return pdrcon.solve(spec, S, "admm").precision

    check_solver(graphical_lasso, strategy=cases(fusion=False), max_examples=10)
    assert len(seen) >= 60


def test_check_solver_shrinks_a_failure_to_something_that_can_be_pasted():
    def halved(spec, S):
        return pdrcon.solve(spec.replace(lambda2=spec.lambda2 / 2), S)

    with pytest.raises(AssertionError, match="is_optimal failed") as caught:
        check_solver(halved)
    pasted = {}
    exec(str(caught.value).split("To reproduce:")[1], pasted)
    spec, S = pasted["spec"], pasted["S"]
    assert len(S) <= 4
    assert not pdrcon.certify(spec, S, halved(spec, S).precision).optimal


@pytest.mark.parametrize(
    ("solver", "words"),
    [(lambda spec, S: 1 / 0, "ZeroDivisionError"), (lambda spec, S: S * np.nan, "finite matrix")],
)
def test_check_solver_reports_crashes_and_nonsense(solver, words):
    with pytest.raises(AssertionError, match=words):
        check_solver(solver, strategy=cases(1, extreme=False))


def test_check_solver_does_not_pass_a_solver_that_solves_nothing():
    def refuses(spec, S):
        raise NotImplementedError

    with pytest.raises(AssertionError, match="supports none"):
        check_solver(refuses, strategy=cases(1, extreme=False, fusion=False), max_examples=2)
