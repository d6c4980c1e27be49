"""Compilation of simulation kernels."""

import inspect
import logging
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache, NullCache
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])

logger = logging.getLogger(__name__)

_warned = False


def kernel(function: F, *, makes_arrays: bool = True) -> F:
    """Compile with numba on first use, keeping the result on disk if the disk will take it."""
    options: dict[str, Any] = {"nogil": True} | ({} if makes_arrays else {"_nrt": False})
    compiled: Any = numba.njit(**options)(function)
    try:  # `_cache` is where `cache=True` puts numba's own
        compiled._cache = _Cache(function)  # type: ignore[no-untyped-call]
    except RuntimeError:  # numba found no folder in which it can make a file
        beside = Path(inspect.getfile(function)).with_name("__pycache__")
        compiled._cache = _NoCache(os.environ.get("NUMBA_CACHE_DIR") or str(beside))
    return cast(F, compiled)


def in_place_kernel(function: F) -> F:
    """A `kernel` that makes and returns no array, so need not count references to its arguments."""
    return kernel(function, makes_arrays=False)


def inner_kernel(function: F, *, inline: bool = False) -> F:
    """An `in_place_kernel` that only kernels call. It has no entry from Python, which for large
    arguments takes longer to compile than the function does.
    """
    options = {"_nrt": False, "no_cfunc_wrapper": True, "error_model": "numpy"}
    return register_jitable(forceinline=inline, **options)(function)


def inlined(function: F) -> F:
    """A small `inner_kernel` that is copied into its callers, to save passing its arguments."""
    return inner_kernel(function, inline=True)


class _Cache(FunctionCache):
    """numba's cache, except that a fault of the disk costs only the time to compile."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)  # type: ignore[no-untyped-call]
        except OSError as error:
            _warn_once(self.cache_path, error.strerror or str(error))
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)  # type: ignore[no-untyped-call]
        except OSError as error:
            _warn_once(self.cache_path, error.strerror or str(error))
            # The index is written first, and may point at the code of an earlier version.
            with suppress(OSError):
                Path(self._cache_file._index_path).unlink()


class _NoCache(NullCache):
    """Stands in for a cache, and says so when something has been compiled."""

    def __init__(self, folder: str) -> None:
        self._folder = folder

    def save_overload(self, sig: Any, data: Any) -> None:
        _warn_once(self._folder, "no file can be made there")


def _warn_once(folder: str, reason: str) -> None:
    global _warned
    if not _warned:
        _warned = True
        logger.warning(
            f"Compiled code cannot be kept in {folder} ({reason}), so each process compiles it "
            "again. Set NUMBA_CACHE_DIR to a writable folder with free space."
        )
