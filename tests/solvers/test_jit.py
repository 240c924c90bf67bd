"""numba's cache is a convenience: nothing fails without it."""

import runpy

import pytest
from numba.core import caching, config

from pdrcon.solvers.jit import kernel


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
    head = "from pdrcon.solvers.jit import kernel\n@kernel\n"
    (folder / "outer.py").write_text(head + "def outer(x): return inner(x)")
    for step in (1, 2):
        (folder / "inner.py").write_text(head + f"def inner(x): return x + {step}")
        inner = runpy.run_path(str(folder / "inner.py"), run_name=__name__)["inner"]
        outer = runpy.run_path(str(folder / "outer.py"), {"inner": inner}, __name__)["outer"]
        assert outer(0) == step
