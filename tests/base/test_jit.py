"""numba's cache is a convenience: nothing fails without it."""

import os
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
from numba.core import caching, config

from pdrcon.base.jit import kernel
from pdrcon.base.parallel import with_progress


def plus_one(x):
    return x + 1


def refuse(*_):
    raise OSError(28, "No space left on device")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path))
    return tmp_path


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_is_written_again(suffix, folder):
    kernel(plus_one)(1)
    (file,) = folder.rglob(f"*.{suffix}")
    file.write_bytes(b"")
    assert kernel(plus_one)(1) == 2
    again = kernel(plus_one)
    assert (again(2), sum(again.stats.cache_hits.values())) == (3, 1)


@pytest.mark.parametrize(
    ("owner", "step"),
    [(caching._CacheLocator, "ensure_cache_path"), (caching.IndexDataCacheFile, "save")],
)
def test_kernels_work_where_no_cache_can_be_written(owner, step, monkeypatch):
    monkeypatch.setattr(owner, step, refuse)
    assert kernel(plus_one)(1) == 2


def test_a_kernel_is_compiled_again_when_one_that_it_calls_has_changed(folder):
    head = "from pdrcon.base.jit import kernel\n@kernel\n"
    (folder / "outer.py").write_text(head + "def outer(x): return inner(x)")
    for step in (1, 2):
        (folder / "inner.py").write_text(head + f"def inner(x): return x + {step}")
        inner = runpy.run_path(str(folder / "inner.py"), run_name=__name__)["inner"]
        outer = runpy.run_path(str(folder / "outer.py"), {"inner": inner}, __name__)["outer"]
        assert outer(0) == step


def output_of(code, folder):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    command = [sys.executable, "-B", "-c", f"import sys; sys.path.append({str(folder)!r})\n{code}"]
    return subprocess.check_output(command, env=environment, cwd=Path(__file__).parents[3])


@pytest.mark.slow
def test_an_empty_and_a_full_cache_give_the_same_bits(folder):
    code = """
import pdrcon
data = pdrcon.simulate(40, 200, degree=3).data
for backend in ("rows", "newton"):
    for lambda2 in (0, 0.02):
        print(pdrcon.solve(pdrcon.PDRCONSpec(0.03, lambda2), data, backend).precision.tolist())
print(pdrcon.learn(pdrcon.PDRCONSpec(), data).mle.precision.tolist())
"""
    first = output_of(code, folder)
    assert list(folder.rglob("*.nbc"))
    assert output_of(code, folder) == first


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs ulimit -f")
def test_a_cache_that_could_not_be_written_never_gives_the_old_code(folder):
    # The index fits under this limit, and the machine code does not.
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))"
    for step, before in ((1, ""), (20, limit), (None, "")):
        if step:
            source = f"@kernel\ndef add(x): return x + {step}"
            (folder / "own.py").write_text(f"from pdrcon.base.jit import kernel\n{source}")
        assert int(output_of(f"{before}\nimport own; print(own.add(0))", folder)) == (step or 20)


def test_a_kernel_is_compiled_again_when_a_constant_from_elsewhere_has_changed(folder):
    source = "from pdrcon.base.jit import kernel\n@kernel\ndef add(x): return x + STEP"
    (folder / "own.py").write_text(source)
    for step in (1, 2):
        assert runpy.run_path(str(folder / "own.py"), {"STEP": step}, __name__)["add"](0) == step


def test_a_progress_bar_says_when_it_waits_for_the_compiler_and_only_then(capsys, monkeypatch):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    for is_first in (True, False):
        for _ in with_progress([1], 1, "searching"):
            kernel(plus_one)(1)
        assert ("compiling" in capsys.readouterr().err) == is_first


def test_a_new_time_on_a_file_makes_no_new_cache_files(folder):
    source = folder / "own.py"
    source.write_text("from pdrcon.base.jit import kernel\n@kernel\ndef f(x): return x")
    for seconds in (1e9, 2e9):
        os.utime(source, (seconds, seconds))
        runpy.run_path(str(source), run_name=__name__)["f"](0)
    assert len(list(folder.rglob("*.nbi"))) == 1
