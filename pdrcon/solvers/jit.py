"""How the numba kernels are compiled."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.dispatcher import Dispatcher

from pdrcon.interrupts import in_background

_F = TypeVar("_F", bound=Callable[..., Any])
_REORDERING = {"reassoc", "contract", "nsz"}


class _OptionalCache(FunctionCache):  # type: ignore[misc]
    """A cache on disk that is passed over when it is damaged or full."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        # numba watches only the kernel's own file, though it stores the code of its callees too.
        sources = b"".join(Path(file).read_bytes() for file in sorted(_files(function)))
        self._sources = hashlib.sha256(sources).hexdigest()

    def _index_key(self, *key: Any) -> tuple[Any, ...]:
        return (*super()._index_key(*key), self._sources)

    def load_overload(self, *key: Any) -> Any:
        try:
            return super().load_overload(*key)
        except Exception:  # A damaged pickle can raise anything.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *entry: Any) -> None:
        with suppress(Exception):
            super().save_overload(*entry)


def _files(function: Any) -> set[str]:
    """Return the file of a kernel, and those of all the kernels that it can reach."""
    own = function.__code__.co_filename
    known = (each.py_func for each in function.__globals__.values() if isinstance(each, Dispatcher))
    return {own}.union(*(_files(each) for each in known if each.__code__.co_filename != own))


def kernel(function: _F, **options: Any) -> _F:
    """Compile on first use, and cache on disk wherever numba finds a writable folder."""
    dispatcher = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(
        function
    )
    if dispatcher is function:  # NUMBA_DISABLE_JIT is set.
        return function
    with suppress(RuntimeError, OSError):  # No folder can be written, or the source is not a file.
        dispatcher._cache = _OptionalCache(function)
    compile = dispatcher.compile
    dispatcher.compile = lambda signature: in_background(partial(compile, signature))
    return cast(_F, dispatcher)


def vector_kernel(function: _F) -> _F:
    """Also allow sums to be reordered, which SIMD needs. Infinities keep their meaning."""
    return kernel(function, fastmath=_REORDERING)


def inner_kernel(function: _F) -> _F:
    """Compile a `vector_kernel` that only other kernels call. It needs no wrapper for Python."""
    return kernel(function, fastmath=_REORDERING, no_cpython_wrapper=True)
