"""How the numba kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_F = TypeVar("_F", bound=Callable[..., Any])


def kernel(function: _F, **options: Any) -> _F:
    """Compile on first use, and cache on disk wherever numba finds a writable folder."""
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast(_F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Neither the package's folder nor the user's cache can be written.
        return cast(_F, numba.njit(**options)(function))


def vector_kernel(function: _F) -> _F:
    """Also allow sums to be reordered, which SIMD needs. Infinities keep their meaning."""
    return kernel(function, fastmath={"reassoc", "contract", "nsz"})
