"""Each variant of docs/variants.md, against a cvxpy problem that is written out here."""

import cvxpy as cp
import numpy as np
import pytest

import pdrcon
from tests.helpers import distance
from tests.test_docs import ROOT, blocks

P, Q = 8, 4
OFF = 1 - np.eye(P)
UNITS = {"equal": np.ones(P), "unequal": np.tile([1e-2, 1, 10, 1e2], 2)}


def l1(x):
    return cp.sum(cp.abs(x))


def plain(name, S, T, scales):
    """Return the objective of T, which is in the data's units, and the constraints."""
    U = cp.multiply(np.outer(scales, scales), T)
    R = S / np.outer(scales, scales)
    d = np.sqrt(S.diagonal())
    fusion = 0.02 * (l1(U[:Q, :Q] - U[Q:, Q:]) + l1(U[:Q, Q:] - U[Q:, :Q]))
    lasso = 0.05 * l1(cp.multiply(OFF, U))

    def likelihood(K):
        return cp.sum(cp.multiply(S, K)) - cp.log_det(cp.multiply(np.outer(d, d), K))

    if isinstance(name, np.ndarray):
        return likelihood(T) + fusion + 0.05 * l1(cp.multiply(OFF * name, U)), [], T
    if name == "latent":
        L = cp.Variable((P, P), PSD=True) / np.outer(d, d)
        return likelihood(T - L) + lasso + fusion + 0.1 * scales**2 @ cp.diag(L), [], T - L
    if name == "dtrace":
        return cp.sum_squares(np.linalg.cholesky(R).T @ U) / 2 - cp.trace(U) + lasso + fusion, [], T
    smooth, unit = likelihood(T) + fusion, np.outer(scales / d, scales / d)
    if name == "hub":
        Z, V = (cp.multiply(OFF * unit, cp.Variable((P, P))) for _ in "ZV")
        cost = 0.1 * l1(Z) + 0.02 * l1(V) + 0.15 * sum(cp.norm(V[:, j]) for j in range(P))
        return smooth + cost, [cp.multiply(OFF / unit, U - Z - V - V.T) == 0], T
    if name == "node_based":
        V, own = cp.multiply(unit[:Q, :Q], cp.Variable((Q, Q))), unit[:Q, :Q]
        cost = 0.2 * sum(cp.norm(V[:, j]) for j in range(Q))
        return smooth + lasso + cost, [(U[:Q, :Q] - U[Q:, Q:] - V - V.T) / own == 0], T
    if name == "slope":
        sizes = cp.abs(U[np.triu_indices(P, 1)])
        steps = -np.diff(np.linspace(0.2, 0.05, sizes.size), append=0)
        # cvxpy 1.6 cannot evaluate the sum of the largest k of only k entries.
        sums = [*(cp.sum_largest(sizes, k) for k in range(1, sizes.size)), cp.sum(sizes)]
        return smooth + steps @ cp.hstack(sums), [], T
    if name == "bounded":
        return smooth + lasso, [cp.lambda_max(U) <= 2 * cp.lambda_min(U)], T
    return smooth + lasso, [cp.multiply(OFF / unit, U) <= 0], T


def solved(name, S, scales):
    d = np.sqrt(S.diagonal())
    T = cp.Variable((P, P), symmetric=True) / np.outer(d, d)
    objective, constraints, precision = plain(name, S, T, scales)
    cp.Problem(cp.Minimize(objective), constraints).solve("SCS", eps=1e-10, max_iters=30_000)
    return precision.value


@pytest.fixture(scope="module", params=UNITS)
def page(request):
    """Run the page on data in these units."""
    first, *rest = (text for _, text in blocks(ROOT / "docs" / "variants.md"))
    exec(first, names := {})
    names["data"] = pdrcon.PairedData.from_samples(names["data"].samples * UNITS[request.param])
    for text in rest:
        exec(text, names)
    return names


@pytest.mark.parametrize(
    "name", ["latent", "hub", "node_based", "dtrace", "slope", "bounded", "positive"]
)
@pytest.mark.slow
def test_a_variant_agrees_with_plain_cvxpy(name, page):
    S, fit = page["data"].covariance, page[name]
    scales = np.tile(np.sqrt((S.diagonal()[:Q] + S.diagonal()[Q:]) / 2), 2)
    units = np.outer(scales, scales)
    lasso = solved(np.ones((P, P)), S, scales)
    expected = solved(name, S, scales)
    assert fit.status == "optimal"
    assert distance(fit.precision * units, expected * units) < 1e-5
    assert distance(lasso * units, expected * units) > 1e-3, "The variant must change something."


@pytest.mark.parametrize("name", ["latent", "hub", "node_based", "dtrace", "slope", "positive"])
@pytest.mark.slow
def test_it_agrees_without_pair_scaling_too(name, page):
    S = page["data"].covariance
    spec = page[name].spec.replace(scale="none")
    if name in ("latent", "slope") and np.ptp(np.log10(S.diagonal())) > 6:
        # The answer is as close, but has no certificate, and the warning gives the remedy.
        with pytest.warns(pdrcon.ConvergenceWarning, match='scale="pairs"'):
            fit = pdrcon.solve(spec, S, max_iter=10_000)
    else:
        fit = pdrcon.solve(spec, S)
    assert distance(fit.precision, solved(name, S, np.ones(P))) < 1e-5
