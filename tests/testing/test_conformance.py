import numpy as np
import pytest

import pdrcon
from pdrcon.testing import cases, check_solver


@pytest.mark.slow
def test_check_solver_passes_a_partial_solver():
    seen = []

    def graphical_lasso(spec, S):
        if spec.lambda2:
            raise NotImplementedError
        seen.append(spec)
        return pdrcon.solve(spec, S, "admm").precision

    check_solver(graphical_lasso, strategy=cases(fusion=False), max_examples=10)
    assert len(seen) >= 60


@pytest.mark.slow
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


@pytest.mark.slow
def test_check_solver_does_not_pass_a_solver_that_solves_nothing():
    def refuses(spec, S):
        raise NotImplementedError

    with pytest.raises(AssertionError, match="supports none"):
        check_solver(refuses, strategy=cases(1, extreme=False, fusion=False), max_examples=2)


def test_check_solver_reaches_larger_problems():
    def wrong_when_large(spec, S):
        return pdrcon.solve(spec, S).precision * (1.1 if len(S) > 8 else 1)

    with pytest.raises(AssertionError, match="is_optimal failed"):
        check_solver(wrong_when_large, max_examples=2)


def test_check_solver_says_what_was_declined(capsys):
    def small_only(spec, S):
        if len(S) > 2:
            raise NotImplementedError
        return pdrcon.solve(spec, S)

    covered = check_solver(small_only, strategy=cases(2, weights=False), max_examples=3)
    assert covered.problems.answered.equals(covered.problems.p == 2)
    printed = " ".join(capsys.readouterr().out.split())
    assert f"p = 4 0 passed, {(covered.problems.p == 4).sum()} declined" in printed
    assert "With weights not tried" in printed


@pytest.mark.parametrize("words", ["exactly zero", "equal its twin"])
@pytest.mark.slow
def test_check_solver_can_judge_the_graph(words):
    def blurred(spec, S):
        T = pdrcon.solve(spec, S).precision
        blur = (T == 0) * T.max() if "zero" in words else np.diag(np.eye(len(T))[0] * T[0, 0])
        return T + 1e-10 * blur

    options = {"strategy": cases(2, extreme=False), "max_examples": 6, "verbose": False}
    assert not check_solver(blurred, **options).problems.exact_graph.all()
    with pytest.raises(AssertionError, match=words):
        check_solver(blurred, judge_graph=True, **options)
    assert check_solver(pdrcon.solve, judge_graph=True, **options).problems.exact_graph.all()
