"""Memory and BLAS threads: refusing what cannot fit, and not oversubscribing."""

import functools
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from pdrcon.base.errors import InputError
from pdrcon.base.interrupts import deferred

_OWN_CGROUPS, _CGROUP_ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# The files that hold a cgroup's limit and its use, and the prefix of the counts in memory.stat.
_CGROUP_V1 = "memory.limit_in_bytes", "memory.usage_in_bytes", "total_"
_CGROUP_V2 = "memory.max", "memory.current", ""
_NEGLIGIBLE_BYTES = 2**26
_THREADS_PAY_FROM = 1000


def available_memory() -> float:
    """Return the bytes that this process can still use, under ulimit and cgroups too."""
    import psutil

    process = psutil.Process()
    used = process.memory_info()
    rooms = [psutil.virtual_memory().available, *_cgroup_rooms(used.rss)]
    if hasattr(process, "rlimit"):
        for kind, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                rooms.append(limit - taken)
    return float(max(min(rooms), 0))


def _cgroup_rooms(own_use: int) -> Iterator[int]:
    """Yield what is left under the memory limit of our cgroup, and of each one above it."""
    try:
        lines = _OWN_CGROUPS.read_text().splitlines()
    except OSError:
        return
    for _, controllers, group in (line.split(":", 2) for line in lines):
        if controllers and "memory" not in controllers.split(","):
            continue
        limit, use, prefix = _CGROUP_V1 if controllers else _CGROUP_V2
        own = Path(group.lstrip("/"))
        for level in (own, *own.parents):
            folder = _CGROUP_ROOT / controllers / level
            # The file is absent, or reads "max", where there is no limit.
            with suppress(OSError, ValueError):
                yield int((folder / limit).read_text()) - (_held(folder, use, prefix) or own_use)


def _held(folder: Path, use: str, prefix: str) -> int | None:
    """Return what a cgroup's processes use, less the file cache, which the kernel can take back."""
    try:
        stat = folder / "memory.stat"
        counts = dict(map(str.split, stat.read_text().splitlines())) if stat.exists() else {}
        cache = sum(int(counts.get(f"{prefix}{kind}_file", 0)) for kind in ("active", "inactive"))
        return int((folder / use).read_text()) - cache
    except (OSError, ValueError):
        return None


def fits_in_memory(needed: float) -> bool:
    """Say whether so many bytes are available."""
    return needed <= _NEGLIGIBLE_BYTES or needed <= available_memory()


def check_memory(what: str, needed: float, remedy: str) -> None:
    """Refuse work whose estimated memory, in bytes, exceeds what is available."""
    if needed > _NEGLIGIBLE_BYTES and needed > (free := available_memory()):
        raise InputError(
            f"{what} needs about {needed / 1e9:,.1f} GB of memory, "
            f"but {free / 1e9:,.1f} GB is available. {remedy}"
        )


@functools.cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


class Shared:
    """A change to the whole process, which the first thread in makes and the last out undoes."""

    def __init__(self, change: Callable[[], AbstractContextManager[Any]]) -> None:
        self._change, self._undo = change, ExitStack()
        self._lock, self._blocks = threading.Lock(), set[object]()

    @property
    def is_made(self) -> bool:
        """Whether any thread is inside."""
        return bool(self._blocks)

    @contextmanager
    def __call__(self) -> Iterator[None]:
        """Keep the change during a block. Ctrl-C cannot leave it half made."""
        own = object()
        try:
            with deferred(), self._lock:
                if not self._blocks:
                    self._undo.enter_context(self._change())
                self._blocks.add(own)
            yield
        finally:
            with deferred(), self._lock:
                self._blocks.discard(own)
                if not self._blocks:
                    self._undo.close()


one_blas_thread = Shared(lambda: _controller().limit(limits=1))
"""Limits BLAS to one thread, which also fixes the order of its sums."""
_IS_LIMITED = ContextVar("is_limited", default=False)


@contextmanager
def blas_threads_for(p: int) -> Iterator[None]:
    """Use one BLAS thread on small matrices, where waking a second costs more than it gives."""
    is_needed = p < _THREADS_PAY_FROM and not _IS_LIMITED.get()
    if is_needed and not one_blas_thread.is_made:
        is_needed = any(library.num_threads > 1 for library in _controller().lib_controllers)
    token = _IS_LIMITED.set(p < _THREADS_PAY_FROM or _IS_LIMITED.get())
    try:
        with one_blas_thread() if is_needed else nullcontext():
            yield
    finally:
        _IS_LIMITED.reset(token)
