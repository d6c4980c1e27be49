"""Compilation of simulation kernels."""

# mypy: disable-error-code="no-untyped-call"

import hashlib
import inspect
import logging
import os
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from types import CodeType
from typing import Any, TypeVar, cast

import numba
from numba.core import types
from numba.core.caching import FunctionCache, NullCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher
from numba.core.runtime.nrt import rtsys
from numba.extending import register_jitable

from sites.activity import report

F = TypeVar("F", bound=Callable[..., Any])

logger = logging.getLogger(__name__)

_COMPILING = "Compiling the model, which later runs need not do"

# `_Callee` and `_load_only` lean on numba's internals. Other releases go numba's own, slower way.
_KNOWN_INTERNALS = numba.__version__.startswith("0.68.")

_warned = False
_inner_kernels: set[Any] = set()


def kernel(function: F, *, makes_arrays: bool = True) -> F:
    """Compile with numba on first use, keeping the result on disk if the disk will take it."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return function
    options = {"nopython": True, "nogil": True, "no_cfunc_wrapper": True}
    return cast(F, _Kernel(function, {}, options | ({} if makes_arrays else {"_nrt": False})))


def in_place_kernel(function: F) -> F:
    """A `kernel` that makes and returns no array, so need not count references to its arguments."""
    return kernel(function, makes_arrays=False)


def inner_kernel(function: F, *, inline: bool = False) -> F:
    """An `in_place_kernel` that only kernels call. It has no entry from Python, which for large
    arguments takes longer to compile than the function does.
    """
    options = {"_nrt": False, "no_cfunc_wrapper": True, "error_model": "numpy"}
    _inner_kernels.add(function)
    return register_jitable(forceinline=inline, **options)(function)


def inlined(function: F) -> F:
    """A small `inner_kernel` that is copied into its callers, to save passing its arguments."""
    return inner_kernel(function, inline=True)


class _Kernel(CPUDispatcher):
    """A kernel as Python calls it. Other kernels get its `_Callee`.

    Left to itself, numba makes every function callable from Python, optimises it and generates its
    machine code, and then does so again inside each caller. That is half the time of compiling.
    """

    def __init__(self, function: Any, locals: Any, options: dict[str, Any]) -> None:
        super().__init__(function, locals, options)
        self._callee = _Callee(function, locals, options | {"no_cpython_wrapper": True}, _ToLink)
        try:  # `_cache` is where `cache=True` puts numba's own
            self._cache: Any = _Cache(function)
        except RuntimeError:  # numba found no folder in which it can make a file
            beside = Path(inspect.getfile(function)).with_name("__pycache__")
            self._cache = _NoCache(os.environ.get("NUMBA_CACHE_DIR") or str(beside))

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self._callee if _KNOWN_INTERNALS else self)


class _Callee(CPUDispatcher):
    """A kernel as other kernels call it. It exists only as code for them to link."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        # Or it would be compiled once more for each constant that it is called with.
        return super().get_call_template(tuple(map(types.unliteral, args)), kws)

    def add_overload(self, compiled: Any) -> None:
        self.overloads[tuple(compiled.signature.args)] = compiled
        self.targetctx.insert_user_function(compiled.fndesc, compiled.fndesc, [compiled.library])

    def get_overload(self, sig: Any) -> Any:
        compiled: Any = self.overloads[tuple(sig)]
        return compiled.fndesc


class _ToLink(Compiler):
    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        super().__init__(typing, target, _Unfinished(target.codegen(), "callee"), *rest)
        self.state.flags.no_compile = True


class _Unfinished(JITCodeLibrary):
    """Code that is optimised, and made machine code, only as part of its caller."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Cache(FunctionCache):
    """numba's cache, except that it notices edits to callees, and survives a fault of the disk."""

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        sources = hashlib.sha256()
        for file in sorted({inspect.getfile(each) for each in _reached(self._py_func, set())}):
            with suppress(OSError):  # as for a notebook's cell
                sources.update(Path(file).read_bytes())
        return *super()._index_key(sig, codegen), sources.hexdigest()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        found = None
        try:
            load = self._load_only if _KNOWN_INTERNALS else super().load_overload
            found = load(sig, target_context)
        except OSError as error:
            _warn_once(self.cache_path, error.strerror or str(error))
        if found is None:
            report(_COMPILING, 0, 1)
        return found

    def _load_only(self, sig: Any, target_context: Any) -> Any:
        """numba would first get its whole compiler ready, which takes longer than loading does."""
        # These two define the symbols to which compiled code may refer.
        import_module("numba.cpython.hashing")
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        report(_COMPILING, 1, 1)
        try:
            super().save_overload(sig, data)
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


def _reached(function: Any, found: set[Any]) -> set[Any]:
    """Add the function to `found`, with the kernels that it names and those that they name."""
    found.add(function)
    codes = [function.__code__]
    for code in codes:
        codes += [inner for inner in code.co_consts if isinstance(inner, CodeType)]
        named = [function.__globals__.get(name) for name in code.co_names]
        modules = [vars(each) for each in named if inspect.ismodule(each)]
        for each in named + [module.get(name) for module in modules for name in code.co_names]:
            is_inner = inspect.isfunction(each) and each in _inner_kernels
            callee = each.py_func if isinstance(each, _Kernel) else each if is_inner else None
            if callee is not None and callee not in found:
                _reached(callee, found)
    return found


def _warn_once(folder: str, reason: str) -> None:
    global _warned
    if not _warned:
        _warned = True
        logger.warning(
            f"Compiled code cannot be kept in {folder} ({reason}), so each process compiles it "
            "again. Set NUMBA_CACHE_DIR to a writable folder with free space."
        )
