"""What every backend promises about one fit."""

import json
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.reductions.solution import Solution

import pdrcon
from pdrcon import ConvergenceWarning, InputError, PairedData, PDRCONSpec
from tests.helpers import ACCURACY, BUILT_IN, CONIC, distance, samples, swap

SPEC = PDRCONSpec(0.5, 0.4)


@pytest.mark.parametrize("backend", BUILT_IN + CONIC)
@pytest.mark.slow
def test_the_27_classes_match_the_r_package(backend, fmri, data_folder):
    cases = json.loads((data_folder / "fmri_reference.json").read_text())
    assert len(cases) == 27
    for case in cases:
        expected = np.array(case.pop("precision"))
        fit = pdrcon.solve(PDRCONSpec(**case), fmri, backend)
        assert fit.status == "optimal"
        assert distance(fit.precision, expected) <= ACCURACY[backend]


@pytest.mark.parametrize("backend", BUILT_IN + CONIC)
def test_two_variables_have_a_closed_form(backend):
    # The lasso adds 0.1 to the variances and takes it off the covariance; fusion moves each 0.2.
    fit = pdrcon.solve(PDRCONSpec(0.1, 0.2), [[2.0, 0.5], [0.5, 1.0]], backend)
    assert distance(fit.covariance, np.array([[1.9, 0.4], [0.4, 1.3]])) <= ACCURACY[backend]
    assert fit.objective == pytest.approx(np.log(1.9 * 1.3 - 0.16) + 2)


@pytest.mark.parametrize("backend", BUILT_IN)
def test_zeros_and_ties_are_exact(backend, small):
    fit = pdrcon.solve(SPEC, small, backend)
    assert fit.graph == pdrcon.solve(SPEC, small, "scs").graph
    assert set(np.unique(fit.graph.matrix)) == {0, 1, 2}
    assert np.array_equal(fit.precision == 0, fit.graph.matrix == 0)
    assert (fit.precision == swap(fit.precision))[fit.graph.matrix == 2].all()


def test_equal_values_are_no_tie_without_fusion():
    assert pdrcon.solve(PDRCONSpec(0.1), np.eye(4)).graph.n_parameters == 4
    assert pdrcon.solve(PDRCONSpec(0.1, 0.1), np.eye(4)).graph.n_parameters == 2


def test_a_symmetry_can_have_its_own_lambda2(small):
    own = pdrcon.solve(PDRCONSpec(0.5, 9.0, 0.4, 0.4, 0.4), small)
    assert distance(own.precision, pdrcon.solve(SPEC, small).precision) < 1e-12


@pytest.mark.parametrize("backend", ["admm", "newton"])
def test_a_warm_start_saves_iterations(backend, small):
    cold = pdrcon.solve(SPEC, small, backend)
    assert pdrcon.solve(SPEC, small, backend, warm_start=cold).iterations < cold.iterations / 2


@pytest.mark.parametrize("backend", BUILT_IN)
def test_any_symmetric_matrix_is_a_valid_start(backend, small):
    expected = pdrcon.solve(SPEC, small, "scs").precision
    for start in (-np.eye(8), np.zeros((8, 8)), 1e9 * np.ones((8, 8))):
        assert (
            distance(pdrcon.solve(SPEC, small, backend, warm_start=start).precision, expected)
            < 1e-6
        )


def test_only_verbose_prints(small, capsys):
    pdrcon.solve(SPEC, small, "admm")
    assert capsys.readouterr() == ("", "")
    fit = pdrcon.solve(SPEC, small, "admm", verbose=True)
    assert len(capsys.readouterr().out.splitlines()) == 1 + len(fit.history)


def test_the_conic_problem_is_dpp_and_can_be_extended(small):
    problem = pdrcon.compile(SPEC, small, "scs")
    assert problem.cvxpy.is_dpp()
    fit = problem.solve(lambda1=1.0, lambda2=0.1)
    assert distance(fit.precision, pdrcon.solve(PDRCONSpec(1.0, 0.1), small).precision) < 1e-5
    assert (problem.cvxpy.status, problem.cvxpy.value) == ("optimal", pytest.approx(fit.objective))
    assert np.triu(fit.precision, 1).max() > 1e-3
    extended = cp.Problem(problem.cvxpy.objective, [cp.upper_tri(problem.theta) <= 0])
    extended.solve(solver="CLARABEL")
    assert np.triu(problem.theta.value, 1).max() < 1e-7


def test_forced_ties_are_constraints(small):
    assert not pdrcon.compile(SPEC, small, "scs").cvxpy.constraints
    (constraint,) = pdrcon.compile(SPEC.replace(vertex="equal"), small, "scs").cvxpy.constraints
    assert constraint.size == 4


def test_a_conic_problem_tells_its_cones(small):
    problem = pdrcon.compile(SPEC.replace(vertex="equal"), small, "clarabel")
    cones = problem.cones()
    assert problem.is_dcp
    # Two rows for each absolute value: 36 entries, and 6 differences inside and 6 across.
    assert (cones["semidefinite"], cones["exponential"], cones["nonnegative"], cones["zero"]) == (
        [16],
        8,
        96,
        4,
    )


def test_built_in_problem_has_no_cvxpy(small):
    with pytest.raises(InputError, match="clarabel"):
        _ = pdrcon.compile(SPEC, small, "admm").cvxpy


@pytest.mark.parametrize("status", [*cp.settings.INF_OR_UNB, cp.SOLVER_ERROR])
def test_a_conic_solver_that_breaks_down_is_inaccurate(status, small, monkeypatch):
    monkeypatch.setattr(
        "pdrcon.solvers.conic.method.solve_in_steps",
        lambda *_: (Solution(status, None, {}, {}, {}), None),
    )
    with pytest.warns(ConvergenceWarning, match='backend="auto"'):
        assert pdrcon.solve(SPEC, small, "scs").status == "inaccurate"


@pytest.mark.parametrize("backend", CONIC)
def test_dual_values_are_those_of_the_last_solve(backend):
    # A multiplier is what the fit leaves of the gradient, once for each triangle.
    S = np.array([[400.0, 30], [30, 9]])
    tied = pdrcon.compile(
        PDRCONSpec(vertex="equal", graph=pdrcon.PairedGraph(np.eye(2))), S, backend
    )
    tied.solve()
    zero, tie = (constraint.dual_value for constraint in tied.cvxpy.constraints)
    assert (zero, tie) == (pytest.approx(-60, rel=1e-4), pytest.approx(-195.5, rel=1e-4))
    problem = pdrcon.compile(PDRCONSpec(vertex="equal"), S, backend)
    problem.cvxpy.solve()
    problem.cvxpy.constraints[0].save_dual_value(np.zeros(1))
    problem.solve(lambda1=2)
    assert problem.cvxpy.constraints[0].dual_value == pytest.approx(-195.5, rel=1e-4)


@pytest.mark.parametrize("backend", CONIC)
def test_a_conic_solver_cut_short_says_so(backend, small):
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        assert pdrcon.solve(SPEC, small, backend, max_iter=4).status == "iteration_limit"


@pytest.mark.parametrize(
    "options", [{"backend": "x"}, {"tol": 0}, {"max_iter": 0}, {"warm_start": np.eye(2)}]
)
def test_bad_settings_are_named(options, small):
    with pytest.raises(InputError, match=next(iter(options))):
        pdrcon.solve(SPEC, small, **options)


@pytest.mark.parametrize("backend", BUILT_IN)
def test_many_components_are_solved_apart(backend):
    rng, p = np.random.default_rng(0), 160
    X = rng.standard_normal((400, p))
    X[:, 1::2] += X[:, ::2] * rng.uniform(0, 1, p // 2)
    data, spec = PairedData.from_samples(X), PDRCONSpec(0.3, 0.05)
    split = pdrcon.solve(spec, data, backend)
    assert len({step.part for step in split.history}) > 1
    assert (
        distance(split.precision, pdrcon.solve(spec, data, "admm", screening=False).precision)
        < 1e-6
    )


def test_import_is_light():
    heavy = "{'cvxpy', 'matplotlib', 'numba', 'pandas', 'sklearn', 'joblib'}"
    code = f"import sys, pdrcon; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_derived_matrices():
    fit = pdrcon.solve(PDRCONSpec(0.05), np.cov(samples(50, 4).T))
    T = fit.precision
    assert np.allclose(fit.covariance @ T, np.eye(4))
    assert fit.partial_correlation[0, 1] == pytest.approx(-T[0, 1] / np.sqrt(T[0, 0] * T[1, 1]))


@pytest.mark.parametrize("backend", ["rows", "scs", "clarabel"])
def test_an_answer_cut_short_is_still_a_precision_matrix(backend):
    spec, S = PDRCONSpec(0.1, 9.0 if backend == "rows" else 0.1), np.cov(samples(9, 20).T)
    with pytest.warns(pdrcon.ConvergenceWarning):
        fit = pdrcon.solve(spec, S, backend, max_iter=1)
    assert fit.status == "iteration_limit"
    assert np.array_equal(fit.precision, fit.precision.T)
    assert np.linalg.eigvalsh(fit.precision)[0] > 0
