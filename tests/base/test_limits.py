import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import pdrcon
from pdrcon import InputError, PDRCONSpec
from pdrcon.base import checks, resources

HUGE = 10**13


@pytest.mark.parametrize(
    "arguments",
    [
        ("select", "table.csv", "--grid-size", HUGE),
        ("select", "table.csv", "--search", "grid", "--grid-size", 5000),
        ("select", "table.csv", "--criterion", "cv", "--folds", HUGE),
        ("select", "table.csv", "--criterion", "stars", "--subsamples", HUGE),
        ("select", "table.csv", "--n-jobs", HUGE),
        ("classes", "table.csv", "--grid-size", HUGE),
        ("stability", "table.csv", "--lambda1", 1, "--subsamples", HUGE),
        ("swap-test", "table.csv", "--swaps", HUGE),
        ("fit", "table.csv", "--backend", "scs", "--max-iter", HUGE),
        ("fit", "table.csv", "--skip-rows", HUGE),
        ("fit", "table.csv", "--n-sides", 10**9),
        ("simulate", "--p", 2_000_000),
        ("simulate", "--n", HUGE),
    ],
)
def test_past_a_limit_comes_exit_code_2(cli, table, arguments):
    run = cli(*arguments)
    assert (run.exit_code, "the limit is" in run.stderr) == (2, True)


def test_the_docs_list_every_limit():
    page = (Path(__file__).parents[2] / "docs" / "performance.md").read_text()
    rows = re.findall(r"(?m)^\| (`.*`) \| ([\d,]+) \|$", page)
    listed = {
        x.strip("`"): int(most.replace(",", "")) for own, most in rows for x in own.split(", ")
    }
    assert listed == checks.COUNTS


def test_an_archive_that_unpacks_to_too_much_is_not_unpacked(tmp_path):
    np.savez_compressed(tmp_path / "x.npz", header=np.zeros(101_000_000, np.uint8))
    with pytest.raises(pdrcon.InputError, match="unpacks to 101 MB"):
        pdrcon.load(tmp_path / "x.npz")


@pytest.mark.parametrize(
    ("line", "file"),
    [
        ("0::/slurm/job/step", "slurm/memory.max"),
        ("4:memory:/a/b", "memory/a/memory.limit_in_bytes"),
    ],
)
def test_the_limit_of_an_outer_cgroup_counts(line, file, tmp_path, monkeypatch):
    (tmp_path / "own").write_text(f"9:cpu:/other\n{line}\n")
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text("1000\n")
    assert resources.available_memory() > 0
    monkeypatch.setattr(resources, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(resources, "_CGROUP_ROOT", tmp_path)
    assert resources.available_memory() == 0


@pytest.mark.parametrize(
    ("line", "folder", "limit", "use", "prefix"),
    [
        ("0::/job/step", "job", "memory.max", "memory.current", ""),
        ("4:memory:/a", "memory/a", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
    ],
)
def test_what_others_hold_of_a_cgroup_is_not_free(
    line, folder, limit, use, prefix, tmp_path, monkeypatch
):
    (tmp_path / "own").write_text(f"{line}\n")
    (group := tmp_path / folder).mkdir(parents=True)
    (group / limit).write_text("4000000000\n")
    (group / use).write_text("3900000000\n")
    (group / "memory.stat").write_text(f"anon 5\n{prefix}inactive_file 50000000\n")
    monkeypatch.setattr(resources, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(resources, "_CGROUP_ROOT", tmp_path)
    assert resources.available_memory() == 150_000_000


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces ulimit -v")
@pytest.mark.slow
def test_ulimit_counts():
    code = (
        "import psutil, resource, pdrcon.base.resources as r;"
        "most = psutil.Process().memory_info().vms + 10**8;"
        "resource.setrlimit(resource.RLIMIT_AS, (most, most)); print(r.available_memory())"
    )
    found = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True)
    assert float(found.stdout) == pytest.approx(1e8, rel=0.1)


@pytest.mark.parametrize(("free", "words"), [(1e7, "A fit at p = 1,200"), (2e8, "admm backend")])
def test_what_cannot_fit_is_refused_with_the_estimate(free, words, monkeypatch):
    S = np.eye(1200) + 0.1
    monkeypatch.setattr(resources, "available_memory", lambda: free)
    with pytest.raises(InputError, match=rf"{words}.*needs about 0\.\d GB"):
        pdrcon.solve(PDRCONSpec(0.01), S, "admm")


@pytest.mark.parametrize("options", [{"independent": True}, {"missing": "likelihood"}])
def test_too_many_variables_are_refused_before_any_square_is_made(options):
    X = np.random.default_rng(0).normal(size=(4, 400_000))
    X[0, 0] = np.nan if "missing" in options else 0.0
    with pytest.raises(InputError, match=r"400,000 variables.*--top"):
        pdrcon.PairedData.from_samples(X, **options)


def test_a_matrix_of_penalties_is_sent_to_the_weights():
    with pytest.raises(InputError, match="lasso_weights="):
        PDRCONSpec(np.ones((4, 4)))
