"""Compilation of numerical kernels."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def _compile(function: F, **options: Any) -> F:
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # numba found no writable cache folder
        return cast(F, numba.njit(**options)(function))


def kernel(function: F) -> F:
    """Compile on first call, and keep the result on disk where a folder is writable."""
    return _compile(function)


def inlined(function: F) -> F:
    """A kernel for an inner loop, where the cost of a call would show."""
    return _compile(function, forceinline=True)
