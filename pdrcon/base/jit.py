"""How the numba kernels are compiled and cached."""

import ctypes
import functools
import hashlib
import time
from collections.abc import Callable
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import binding as llvm
from numba.extending import get_cython_function_address, is_jitted

from pdrcon.base.interrupts import in_background
from pdrcon.base.parallel import shown_as

_F = TypeVar("_F", bound=Callable[..., Any])
_REORDERING = {"reassoc", "contract", "nsz"}
_FINGERPRINT_DIGITS = 16
_COMPILING = "compiling, on the first run only"


def kernel(function: _F, **options: Any) -> _F:
    """Compile on first use, and cache on disk wherever numba finds a writable folder."""
    # numba names a cache file after the function, so other sources never share a file.
    function.__qualname__ = f"{function.__name__}_{_fingerprint(function)}"
    settings = {
        "nogil": True,
        "error_model": "numpy",
        "no_cfunc_wrapper": True,
        # Unless it is stated, a kernel inherits this from whichever caller is compiled first.
        "fastmath": False,
        # A call is linked to one copy of a kernel when both were just compiled, and to another
        # when they come from the cache. The copies may order their sums differently.
        "forceinline": True,
    }
    dispatcher = numba.njit(**settings | options)(function)
    if dispatcher is function:  # NUMBA_DISABLE_JIT is set.
        return function
    with suppress(RuntimeError, OSError):  # No folder can be written, or the source is not a file.
        dispatcher.enable_caching()
    dispatcher.compile = functools.partial(_compile, dispatcher, dispatcher.compile)
    return cast(_F, dispatcher)


def vector_kernel(function: _F) -> _F:
    """Also allow sums to be reordered, which SIMD needs. Infinities keep their meaning."""
    return kernel(function, fastmath=_REORDERING)


def inner_kernel(function: _F) -> _F:
    """Compile a `vector_kernel` that only other kernels call. It needs no wrapper for Python."""
    return kernel(function, fastmath=_REORDERING, no_cpython_wrapper=True)


def pasted_kernel(function: _F) -> _F:
    """Paste a long kernel into its one caller. Compiled apart, it would be optimised twice."""
    return kernel(function, fastmath=_REORDERING, inline="always")


def lapack_routine(name: str) -> Any:
    """Return SciPy's LAPACK routine of five arguments, in a form that a cached kernel can call."""
    address = get_cython_function_address("scipy.linalg.cython_lapack", name)
    if numba.config.DISABLE_JIT:
        return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 5)(address)
    llvm.add_symbol(f"pdrcon_{name}", address)
    return numba.types.ExternalFunction(f"pdrcon_{name}", numba.void(*[numba.types.voidptr] * 5))


ticks: Any = numba.types.ExternalFunction("clock", numba.uint32())
"""The C library's clock, in its own unit. It may wrap around."""
if numba.config.DISABLE_JIT:
    ticks = time.process_time


def _fingerprint(function: Any) -> str:
    """Hash all that goes into the machine code: the file, and the constants and kernels it sees."""
    parts: list[object] = [numba.__version__]
    with suppress(OSError):
        parts.append(Path(function.__code__.co_filename).read_bytes())
    for name, value in function.__globals__.items():
        if is_jitted(value):
            parts.append(value.py_func.__qualname__)
        elif isinstance(value, int | float | tuple):
            parts.append((name, value))
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:_FINGERPRINT_DIGITS]


def _compile(dispatcher: Any, compile: Callable[[Any], Any], signature: Any) -> Any:
    """Load or compile a kernel where Ctrl-C can reach it. A progress bar names the long wait."""
    # numba would otherwise compile it once more for each constant that a caller gives it.
    signature = tuple(map(numba.types.unliteral, signature))
    with nullcontext() if _cache_files(dispatcher) else shown_as(_COMPILING):
        return in_background(functools.partial(_despite_the_cache, dispatcher, compile, signature))


def _cache_files(dispatcher: Any) -> list[Path]:
    if (folder := dispatcher.stats.cache_path) is None:
        return []
    return list(Path(folder).glob(f"*.{dispatcher.py_func.__qualname__}-*"))


def _despite_the_cache(dispatcher: Any, compile: Callable[[Any], Any], signature: Any) -> Any:
    """Compile a kernel. Remove its cache files if they cannot be read or written, and go on."""
    for _ in ("reading", "writing"):
        try:
            return compile(signature)
        except numba.NumbaError:
            raise
        except Exception:  # A damaged pickle can raise anything.
            if dispatcher.stats.cache_path is None:
                raise
            for file in _cache_files(dispatcher):
                with suppress(OSError):
                    file.unlink()
    return compile(signature)
