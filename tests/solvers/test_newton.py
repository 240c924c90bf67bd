import numpy as np
import pytest

import pdrcon
from pdrcon import PairedData, PairedGraph, PDRCONSpec
from pdrcon.solvers.kernels import inverse
from tests.helpers import distance, graph_matrix, samples


@pytest.mark.parametrize("density", [0, 0.01, 0.03, 0.3])
def test_the_sparse_inverse_against_lapack(density):
    rng, p = np.random.default_rng(0), 150
    M = np.triu(rng.standard_normal((p, p)) * (rng.random((p, p)) < density), 1)
    M += M.T
    M += (0.1 - np.linalg.eigvalsh(M)[0]) * np.eye(p)
    W, log_det = inverse(M, np.empty((p, p)))
    assert distance(W, np.linalg.inv(M)) < 1e-11
    assert log_det == pytest.approx(np.linalg.slogdet(M)[1])
    assert inverse(M - 0.11 * np.eye(p), np.empty((p, p))) is None


@pytest.mark.parametrize(
    ("n", "p", "share"),
    [(300, 200, 0.4), (60, 80, 0.05), (25, 40, 0.001)],
    ids=["sparse products", "single precision", "multipliers"],
)
@pytest.mark.parametrize("vertex", ["fused", "equal"])
def test_newtons_routes_for_large_problems_agree_with_admm(n, p, share, vertex):
    data = PairedData.from_samples(samples(n, p))
    lambda1 = share * pdrcon.thresholds(data).diagonal
    spec = PDRCONSpec(lambda1, lambda1 / 3, vertex)
    expected = pdrcon.solve(spec, data, "admm", max_iter=20_000)
    found = pdrcon.solve(spec, data, "newton")
    assert distance(found.precision, expected.precision) < 1e-6
    assert found.iterations < 25


def test_an_ill_conditioned_mle_with_few_constraints():
    S = np.cov(samples(42, 40).T)
    codes = np.maximum(1, graph_matrix(40, tied=[(0, 1), (2, 2)]))
    codes[3, 9] = codes[9, 3] = 0
    R = pdrcon.mle(PairedGraph(codes), S).covariance - S
    assert np.abs([*R[codes == 1], R[0, 1] + R[20, 21], R[2, 2] + R[22, 22]]).max() < 1e-7


def test_no_step_ends_so_near_singular_that_the_next_is_hopeless(cancer):
    fit = pdrcon.solve(PDRCONSpec(0.2, 0.05), np.corrcoef(cancer.samples.T), "newton", max_iter=20)
    assert fit.converged
