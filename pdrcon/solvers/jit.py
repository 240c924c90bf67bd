"""How the numba kernels are compiled."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

from pdrcon.interrupts import in_background

_F = TypeVar("_F", bound=Callable[..., Any])
_REORDERING = {"reassoc", "contract", "nsz"}


class _OptionalCache(FunctionCache):  # type: ignore[misc]
    """A cache on disk that is passed over when it is damaged or full."""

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


def kernel(function: _F, **options: Any) -> _F:
    """Compile on first use, and cache on disk wherever numba finds a writable folder."""
    dispatcher = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(
        function
    )
    if dispatcher is function:  # NUMBA_DISABLE_JIT is set.
        return function
    with suppress(RuntimeError):  # Neither the package's folder nor the user's can be written.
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
