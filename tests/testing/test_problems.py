"""The fixed problems, their references, and the built-in backends against those."""

import hashlib
from decimal import Decimal

import numpy as np
import pytest
from mpmath import mp

import pdrcon
from pdrcon import PDRCONSpec
from pdrcon.solvers.registry import refused
from pdrcon.testing import problems
from pdrcon.testing.bench.problem import FILE
from references import catalogue, refine
from references.__main__ import reference
from tests.helpers import BUILT_IN, distance

BY_NAME = {problem.name: problem for problem in problems()}
REFINED = [problem for problem in problems() if problem.digits is not None]


def test_the_set_is_small_varied_and_the_same_everywhere():
    assert len(BY_NAME) == len(problems()) >= 50 and len(FILE.read_bytes()) < 1e6
    assert all(problem.difficulty.endswith(".") for problem in problems())
    modes = {(x.spec.vertex, x.spec.inside, x.spec.across) for x in problems() if "class" in x.name}
    assert len(modes) == 27
    assert (min(x.p for x in problems()), max(x.p for x in problems())) == (2, 300)
    digest = hashlib.sha256(b"".join(x.S.astype("<f8").tobytes() for x in problems()))
    assert digest.hexdigest()[:16] == "567c9c23754ce16b"


@pytest.mark.parametrize(
    "backend", [BUILT_IN[0], *(pytest.param(x, marks=pytest.mark.slow) for x in BUILT_IN[1:])]
)
@pytest.mark.filterwarnings("ignore::pdrcon.ConvergenceWarning")
def test_an_optimal_answer_is_within_its_bound_of_the_30_digits(backend):
    optimal = 0
    for problem in REFINED:
        fit = pdrcon.solve(problem.spec, problem.S, backend)
        answer = np.array([Decimal(x) for x in fit.precision.flat])
        error = np.abs(answer - problem.digits.ravel()).max() / np.abs(problem.digits).max()
        assert error <= fit.certificate.error_bound, problem.name
        assert fit.objective - fit.certificate.gap <= problem.objective + 1e-11, problem.name
        if fit.converged:
            optimal += 1
            assert (fit.graph.matrix == problem.graph.matrix)[~problem.too_close].all(), (
                problem.name
            )
    assert optimal >= len(REFINED) - 1


@pytest.mark.slow
def test_the_other_references_are_certified():
    for problem in (x for x in problems() if x.digits is None):
        assert (
            problem.p > 30
            or refused("newton", problem.spec)
            or problem.spec.terms
            or problem.spec.scale == "pairs"
        )
        fit = pdrcon.solve(problem.spec, problem.S, "admm")
        assert problem.error_bound < 1e-6 and problem.gap < 1e-12
        bound = problem.error_bound + fit.certificate.error_bound
        assert distance(fit.precision, problem.precision) <= bound


def test_the_digits_are_those_of_the_closed_forms():
    with mp.workdps(50):
        for name, shift in (("no-penalty", None), ("threshold-diagonal", "lambda1")):
            problem = BY_NAME[name]
            S = problem.S if shift is None else np.diag(problem.S.diagonal() + problem.spec.lambda1)
            exact = mp.matrix(S.tolist()) ** -1
            stored = mp.matrix([[mp.mpf(str(x)) for x in row] for row in problem.digits])
            assert mp.mnorm(stored - exact, 1) < 1e-30 * mp.mnorm(exact, 1)


def test_only_the_entry_at_a_threshold_is_too_close_to_call():
    at, below, hair = (
        BY_NAME[f"threshold-{x}"] for x in ("diagonal", "diagonal-below", "by-a-hair")
    )
    last = np.abs(at.S - np.diag(at.S.diagonal())) == at.spec.lambda1
    assert (at.graph.n_edges, below.graph.n_edges, hair.graph.n_edges) == (0, 1, 1)
    assert np.array_equal(at.too_close, last) and np.array_equal(hair.too_close, last)
    assert not below.too_close.any()


@pytest.mark.parametrize("wrong", [{"lambda1": 0.13}, {"lambda2": 0.09}, {"across": "free"}])
def test_a_start_from_another_problem_is_mended(wrong):
    problem = BY_NAME["two-pairs"]
    start = pdrcon.solve(problem.spec.replace(**wrong), problem.S).precision
    assert distance(start, problem.precision) > 1e-3
    assert distance(refine.refined(problem.spec, problem.S, start).T, problem.precision) < 1e-15


def test_the_check_refuses_a_wrong_zero(monkeypatch):
    monkeypatch.setattr(refine, "_leave_face", lambda *_: None)
    S = np.array([[1.0, 0.5], [0.5, 2.0]])
    with pytest.raises(ArithmeticError, match="do not hold"):
        refine.refined(PDRCONSpec(0.5 - 2.0**-50), S, np.diag(1 / (S.diagonal() + 0.5)))


@pytest.mark.slow
def test_the_command_makes_the_stored_references_again():
    entries = catalogue.entries()
    assert [entry.name for entry in entries] == [x.name for x in problems(any_symmetry=True)]
    for entry in entries[:4]:
        again, _ = reference(entry)
        stored = BY_NAME[entry.name]
        assert np.array_equal(again.S, stored.S) and np.array_equal(
            again.precision, stored.precision
        )


@pytest.mark.parametrize(
    "problem", problems(any_symmetry=True)[len(BY_NAME) :], ids=lambda x: x.name
)
def test_the_references_of_other_symmetries_agree_with_scs(problem):
    fit = pdrcon.solve(problem.spec, problem.S, "scs")
    assert distance(fit.precision, problem.precision) < 1e-5
    assert fit.graph == problem.graph
    assert problem.graph.n_parameters < problem.p + problem.graph.n_edges
