"""Compilation of numerical kernels."""

import logging
import zlib
from collections.abc import Callable
from importlib.resources import files
from importlib.resources.abc import Traversable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])
# Arithmetic may be regrouped, but NaN and infinity keep their meaning.
FAST_MATHS = {"arcp", "contract", "nsz", "reassoc"}


class _Progress(event.Listener):  # type: ignore[misc]
    """Compiling takes seconds, so each kernel is logged. One from the disk gives no event."""

    def on_start(self, compiling: Any) -> None:
        function = compiling.data["dispatcher"].py_func
        if function in _kernels:
            name = f"{function.__module__}.{function.__name__}"
            logging.getLogger(__name__).info("Compiling %s, once", name)

    def on_end(self, compiling: Any) -> None:
        return


_kernels: set[Callable[..., Any]] = set()
event.register("numba:compile", _Progress())


def _checksum(place: Traversable) -> int:
    """Of the Python sources in a folder."""
    total = 0
    for each in sorted(place.iterdir(), key=lambda each: each.name):
        if each.name.endswith(".py"):
            total = zlib.crc32(each.read_bytes(), total)
        elif each.name != "__pycache__" and each.is_dir():
            total = zlib.crc32(_checksum(each).to_bytes(4), total)
    return total


_SOURCES = f"{_checksum(files('models')):08x}"


def _compile(function: F, **options: Any) -> F:
    # numba names its cache for the function, and misses a change in another file that it calls.
    function.__qualname__ += f"_{_SOURCES}"
    options |= {"nogil": True, "error_model": "numpy", "fastmath": FAST_MATHS}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # numba found no writable cache folder
        return cast(F, numba.njit(**options)(function))


def kernel(function: F) -> F:
    """Compile on first call, and keep the result on disk where a folder is writable."""
    _kernels.add(function)
    return _compile(function)


def inlined(function: F) -> F:
    """A kernel for an inner loop, where the cost of a call would show."""
    return _compile(function, forceinline=True)
