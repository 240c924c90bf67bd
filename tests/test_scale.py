"""Large problems, parallel work, memory limits and interruption."""

import os
import signal
import warnings
from functools import partial

import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster
from threadpoolctl import threadpool_info, threadpool_limits

import pdrcon
from pdrcon import InputError, PairedData, PairedGraph, PDRCONSpec, resources
from pdrcon.base.parallel import run_jobs
from pdrcon.solvers.newton import elimination
from tests.helpers import distance, graph_matrix, samples


@pytest.mark.parametrize("density", [0, 0.01, 0.03, 0.3])
def test_the_sparse_inverse_against_lapack(density):
    rng, p = np.random.default_rng(0), 150
    M = np.triu(rng.standard_normal((p, p)) * (rng.random((p, p)) < density), 1)
    M += M.T
    M += (0.1 - np.linalg.eigvalsh(M)[0]) * np.eye(p)
    W, log_det = elimination.inverse(M, np.empty((p, p)))
    assert distance(W, np.linalg.inv(M)) < 1e-11
    assert log_det == pytest.approx(np.linalg.slogdet(M)[1])
    assert elimination.inverse(M - 0.11 * np.eye(p), np.empty((p, p))) is None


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


def test_auto_takes_admm_for_dense_ill_conditioned_problems(cancer):
    assert [pdrcon.solve(PDRCONSpec(x), cancer).backend for x in (0.8, 0.05)] == ["newton", "admm"]


def grid_search(data, n_jobs):
    return pdrcon.select(PDRCONSpec(), data, grid_size=4, search="grid", n_jobs=n_jobs)


def test_workers_change_nothing(small):
    one, two = grid_search(small, 1), grid_search(small, 2)
    assert one.path.equals(two.path)
    assert np.array_equal(one.fit.precision, two.fit.precision)


def test_a_job_gets_one_blas_thread():
    def threads(_):
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    assert list(run_jobs(threads, [0, 1], 1, None)) == [{1}, {1}]


def test_a_dask_cluster_that_loses_a_worker(small, tmp_path):
    def fit_or_die(marker, S):
        if S[0, 0] > 3 * small.covariance[0, 0] and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return pdrcon.solve(pdrcon.PDRCONSpec(0.3, 0.1), S).objective

    job = partial(fit_or_die, tmp_path / "died")
    items = [np.kron(np.eye(2), k * small.covariance) for k in range(1, 8)]
    settings = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "local_directory": tmp_path,
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster,
        Client(cluster),
        joblib.parallel_config("dask"),
    ):
        objectives = list(run_jobs(job, items, -1, None))
        chosen = grid_search(small, -1)
    assert (tmp_path / "died").exists()
    assert objectives == list(map(job, items))
    assert chosen.path.equals(grid_search(small, 1).path)


@pytest.mark.parametrize(("free", "words"), [(1e7, "A fit at p = 1,200"), (2e8, "admm backend")])
def test_what_cannot_fit_is_refused_with_the_estimate(free, words, monkeypatch):
    S = np.eye(1200) + 0.1
    monkeypatch.setattr(resources, "available_memory", lambda: free)
    with pytest.raises(InputError, match=rf"{words}.*needs about 0\.\d GB"):
        pdrcon.solve(PDRCONSpec(0.01), S, "admm")


@pytest.mark.parametrize("workers", ["threading", "multiprocessing"])
@pytest.mark.filterwarnings("ignore:.*multi-threaded:DeprecationWarning")
def test_other_joblib_backends_leave_the_process_as_it_was(workers, small):
    expected = grid_search(small, 1).path
    with threadpool_limits(2), joblib.parallel_config(workers):
        before = threadpool_info(), list(warnings.filters)
        assert grid_search(small, 2).path.equals(expected)
        assert (threadpool_info(), warnings.filters) == before


def test_the_last_thread_out_restores_blas():
    with threadpool_limits(2):
        before = threadpool_info()
        first, second = resources.one_blas_thread(), resources.one_blas_thread()
        first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
        assert threadpool_info() != before
        second.__exit__(None, None, None)
        assert threadpool_info() == before
