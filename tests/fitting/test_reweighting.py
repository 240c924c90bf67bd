"""MCP, SCAD and the adaptive lasso. `test_combinations` holds them to cvxpy with other features."""

import warnings

import numpy as np
import pytest

import pdrcon
from pdrcon import InputError, PairedData, PDRCONSpec
from tests.helpers import distance, samples
from tests.output.test_storage import STORED, assert_identical

KINDS = ["mcp", "scad", "adaptive"]


@pytest.mark.parametrize("kind", ["mcp", "scad"])
def test_strong_edges_are_not_shrunk_at_all(kind):
    truth = pdrcon.simulate(12, 20_000, degree=2, symmetry=1, unit_spread=1)
    fit = pdrcon.solve(PDRCONSpec(0.04, 0.04, scale="pairs", reweight=kind), truth.data)
    assert fit.graph == truth.graph and "a stationary point" in repr(fit)
    assert distance(fit.precision, pdrcon.mle(truth.graph, truth.data).precision) < 1e-6
    assert fit.certificate.stationary and fit.certificate.gap == np.inf


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("n_sides", [2, 3])
def test_backends_and_units_change_nothing(kind, n_sides):
    X = samples(200, 6)
    data, larger = (PairedData.from_samples(x, n_sides=n_sides) for x in (X, 10 * X))
    spec = PDRCONSpec(0.1, 0.05, reweight=kind)
    fit, plain = pdrcon.solve(spec, data), pdrcon.solve(spec.replace(reweight=None), data)
    assert distance(pdrcon.solve(spec, data, "scs").precision, fit.precision) < 1e-4
    scaled = pdrcon.solve(spec.replace(lambda1=10, lambda2=5), larger)
    assert distance(100 * scaled.precision, fit.precision) < 1e-6
    assert pdrcon.certify(spec, data, fit.precision).optimal
    assert not pdrcon.certify(spec, data, plain.precision).optimal


def test_a_limit_on_the_steps_is_not_passed_off_as_converged(small):
    with pytest.warns(pdrcon.ConvergenceWarning):
        assert not pdrcon.solve(PDRCONSpec(0.3, reweight="mcp"), small, max_iter=2).converged


@pytest.mark.slow
def test_mcp_finds_sparse_graphs_better_than_the_lasso():
    methods = {
        x: lambda data, x=x: pdrcon.select(PDRCONSpec(reweight=x), data) for x in (None, "mcp")
    }
    table = pdrcon.study(methods, {"sparse": {"p": 30, "n": 300, "degree": 2.5}}, 4)
    plain, mcp = table.f1.to_numpy().reshape(4, 2).mean(axis=0)
    assert mcp > plain


def test_cross_validation_of_the_adaptive_lasso_finds_almost_nothing_in_noise():
    edges = []
    for X in np.random.default_rng(0).standard_normal((6, 100, 20)):
        with warnings.catch_warnings(action="ignore"):
            spec, data = PDRCONSpec(reweight="adaptive"), PairedData.from_samples(X)
            edges.append(pdrcon.select(spec, data, grid_size=8, criterion="cv").graph.n_edges)
    assert np.mean(edges) < 3


def test_it_is_stored_and_resampled(small, tmp_path):
    fit = pdrcon.solve(PDRCONSpec(0.3, 0.1, reweight="scad"), small)
    pdrcon.save(fit, tmp_path / "fit.npz")
    assert_identical(pdrcon.load(tmp_path / "fit.npz"), fit)
    old = pdrcon.load(STORED / "fit_v13.npz")
    assert (old.spec.reweight, old.certificate.stationary) == ("mcp", True)
    assert np.allclose(old.covariance, [[2, 1], [1, 2]])
    plain, own = (pdrcon.stability_selection(x, small, 4) for x in (PDRCONSpec(0.3, 0.1), fit.spec))
    assert not np.array_equal(plain.edge, own.edge)


def test_what_needs_a_convex_problem_refuses_it(small, tmp_path):
    spec = PDRCONSpec(0.3, reweight="mcp")
    for use in (
        lambda: pdrcon.export(spec, small, tmp_path / "x.txt"),
        lambda: pdrcon.compile(spec, small, "scs").cvxpy,
        lambda: pdrcon.sharp_thresholds(spec, small),
        lambda: pdrcon.learn(spec, small),
        lambda: spec.replace(loss=pdrcon.losses.DTrace()),
    ):
        with pytest.raises(InputError, match="reweight="):
            use()
