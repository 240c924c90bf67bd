"""Judging other people's answers: certify, pdrcon verify and check_solver."""

import json

import numpy as np
import pytest

import pdrcon
from pdrcon import Notice, PDRCONSpec
from pdrcon.solvers.registry import BACKENDS, Backend
from tests.helpers import distance, samples

SPEC = PDRCONSpec(0.5, 0.4)
LAMBDAS = ("--lambda1", 0.5, "--lambda2", 0.4)


@pytest.mark.parametrize(("code", "reason"), [(0, "should be zero"), (2, "should equal its twin")])
def test_the_report_points_at_the_spoilt_entry(code, reason, small):
    fit = pdrcon.solve(SPEC, small)
    i, j = np.argwhere(np.triu(fit.graph.matrix == code, 1))[0]
    spoilt = fit.precision.copy()
    spoilt[i, j] = spoilt[j, i] = spoilt[i, j] + 1e-3
    certificate = pdrcon.certify(SPEC, small, spoilt)
    reasons = certificate.violations().set_index(["source", "target"]).reason
    assert reasons[small.names[i], small.names[j]] == reason
    assert reason in certificate.report()
    assert certificate.gap >= certificate.objective - fit.objective > 0
    assert certificate.error_bound >= distance(spoilt, fit.precision)


def test_a_broken_constraint_is_not_certified(small):
    free = pdrcon.solve(SPEC, small).precision
    assert (
        "a constraint is violated"
        in pdrcon.certify(SPEC.replace(vertex="equal"), small, free).report()
    )


@pytest.mark.slow
def test_newton_finishes_a_stalled_admm_unless_max_iter_is_given():
    X = samples(30, 4)
    X[:, 1] = X[:, 0] + 1e-3 * X[:, 1]
    X[:, 3] = X[:, 2] + 1e-3 * X[:, 3]
    S, spec = np.cov(X.T), PDRCONSpec(1e-6, vertex="equal")
    with pytest.warns(Notice, match="Newton's method finished"):
        assert pdrcon.solve(spec, S, "nested-admm").converged
    with pytest.warns(pdrcon.ConvergenceWarning):
        alone = pdrcon.solve(spec, S, "nested-admm", max_iter=600)
    assert {step.method for step in alone.history} == {"nested-admm"}


def test_verify_compares_the_backends(cli, table, monkeypatch):
    run = cli("verify", table, *LAMBDAS, "--json")
    rows = json.loads(run.stdout)["backends"]
    assert (run.exit_code, len(rows)) == (0, 6)
    assert np.ptp([row["objective"] for row in rows]) < 1e-6
    monkeypatch.setitem(BACKENDS, "admm", Backend("admm", 1e-8, 2, lambda p: 1))
    run = cli("verify", table, *LAMBDAS, "--backend", "admm")
    assert run.exit_code == 1
    assert "NOT VERIFIED" in run.stdout


@pytest.mark.parametrize(("diagonal", "code"), [(True, 0), (False, 1)])
def test_verify_judges_a_file(diagonal, code, cli, table, small):
    theirs = pdrcon.solve(SPEC.replace(penalize_diagonal=diagonal), small, "scs").precision
    np.savetxt("theirs.csv", theirs, delimiter=",")
    run = cli("verify", table, *LAMBDAS, "--precision", "theirs.csv")
    assert run.exit_code == code
    assert ("too large" in run.stdout) == bool(code)
