import os
import signal
import subprocess
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import joblib
import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster
from threadpoolctl import threadpool_info, threadpool_limits

import pdrcon
from pdrcon import PDRCONSpec
from pdrcon.base import resources
from pdrcon.base.parallel import run_jobs, using_the_cores
from tests.helpers import comes_to_an_end


def grid_search(data, n_jobs):
    return pdrcon.select(PDRCONSpec(), data, grid_size=4, search="grid", n_jobs=n_jobs)


@pytest.mark.slow
def test_workers_change_nothing(small):
    one, two = grid_search(small, 1), grid_search(small, 2)
    assert one.path.equals(two.path)
    assert np.array_equal(one.fit.precision, two.fit.precision)


def test_a_job_gets_one_blas_thread():
    def threads(_):
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with threadpool_limits(2):
        assert 2 in threads(None)
        assert list(run_jobs(threads, [0, 1], 1, None)) == [{1}, {1}]


@pytest.mark.slow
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


WAITING = """
import os, time
from pdrcon.base.parallel import run_jobs
def job(_):
    os.write(1, b"%d\\n" % os.getpid())
    time.sleep(300)
list(run_jobs(job, [0, 1], 2, None))
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="signals are POSIX's")
@pytest.mark.parametrize("name", ["SIGTERM", "SIGKILL"])
def test_workers_end_with_their_parent(name):
    with subprocess.Popen([sys.executable, "-c", WAITING], stdout=subprocess.PIPE) as parent:
        workers = [int(parent.stdout.readline()) for _ in range(2)]
        parent.send_signal(getattr(signal, name))
    assert all(map(comes_to_an_end, workers))


@pytest.mark.slow
def test_a_worker_that_is_killed_gives_a_plain_error():
    with pytest.raises(ChildProcessError, match="smaller n_jobs"):
        list(run_jobs(lambda _: psutil.Process().kill(), [0, 1], 2, None))


def test_threads_that_share_the_limit_on_blas_give_it_back():
    with threadpool_limits(2):
        before = [own["num_threads"] for own in threadpool_info()]
        data = [pdrcon.simulate(8, 60, seed=k).data for k in range(4)]
        with ThreadPoolExecutor(2) as pool:
            list(pool.map(partial(pdrcon.select, pdrcon.PDRCONSpec(), grid_size=4), data))
        assert [own["num_threads"] for own in threadpool_info()][: len(before)] == before


def test_no_bar_is_drawn_into_a_file(small, capsys):
    pdrcon.learn(pdrcon.PDRCONSpec(), small, swaps=10, progress=True)
    assert "\r" not in capsys.readouterr().err


def slow_square(number):
    time.sleep(0.1)
    if number == 99:
        psutil.Process().kill()
    return number**2, os.getpid()


@pytest.mark.skipif(
    sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2, reason="needs forks and two cores"
)
def test_the_command_forks_where_that_pays_and_leaves_no_worker():
    before = psutil.Process().children()
    with using_the_cores():
        squares, workers = zip(*run_jobs(slow_square, range(8), None, None), strict=True)
        with pytest.raises(ChildProcessError, match="smaller n_jobs"):
            list(run_jobs(slow_square, [*range(7), 99], None, None))
    assert squares == tuple(k**2 for k in range(8)) and len(set(workers)) > 2
    assert psutil.Process().children() == before


@pytest.mark.slow
def test_the_command_gives_the_same_on_any_number_of_cores(cli):
    Path("wide.csv").write_text(cli("simulate", "--p", 40, "--degree", 2).stdout)
    alone, forked = (cli("learn", "wide.csv", "--json", *x) for x in (["--n-jobs", 1], []))
    assert alone.stdout == forked.stdout and "q_value" in alone.stdout
