"""The record of what a result was made from."""

import dis
import hashlib
import inspect
import logging
import platform
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel

from sites.files.maps.sources import sidecars

_PACKAGES = ("num-ics", "numpy", "scipy", "numba", "osqp", "highspy", "ray", "torch")
_DEEPEST = 12  # into a user's own objects, which may refer to one another
_SHALLOW = 4  # into what a function or an allocator holds, which may be anything in the program
_version = cache(version)  # which reads a package's whole description


def versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {name: _version(name) for name in _PACKAGES}


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class DescribedSettings(dict[str, Any]):
    """Described settings, which know the keys that were left at their `defaults`."""

    defaults: frozenset[str] = frozenset()


class Description:
    """Turns settings, with all their defaults, into JSON values. Data becomes its hash."""

    def __init__(self) -> None:
        self._digest = cache(digest)
        self._files: dict[Path, None] = {}  # in the order in which they were met
        self._frames: dict[int, tuple[Any, Any]] = {}  # by `id`, as many sites may share one

    @property
    def sidecars(self) -> dict[str, list[str]]:
        """By name, the hashes of the files that are read along with those described so far."""
        found = defaultdict(list)
        for path in (path for file in self._files for path in sidecars(file)):
            found[path.name].append(digest(path))
        return dict(found)

    def of(self, value: Any, depth: int = _DEEPEST) -> Any:
        """`depth` is how many levels of objects and containers are still followed."""
        if isinstance(value, np.generic):
            value = value.item()
        if value is None or isinstance(value, bool | int | str):
            return value
        if isinstance(value, float):
            return value if np.isfinite(value) else str(value)
        if isinstance(value, Path):
            self._files[value] = None
            return {"file": value.name, "sha256": self._digest(value) if value.is_file() else None}
        if isinstance(value, pd.DataFrame | pd.Series):
            if id(value) not in self._frames:
                text = np.frombuffer(value.to_csv().encode(), np.uint8)
                self._frames[id(value)] = value, self.of(text)
            return dict(self._frames[id(value)][1])
        if isinstance(value, set | frozenset):
            value = sorted(value, key=repr)
        if isinstance(value, partial):
            value = [value.func, value.args, value.keywords]
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            hashed = hashlib.sha256(value.tobytes()).hexdigest()
            return {"shape": list(value.shape), "sha256": hashed}
        if callable(value) and hasattr(value, "__qualname__"):
            held = self._each(_held_by(value), min(depth, _SHALLOW)) if depth >= 0 else {}
            return {"function": value.__qualname__} | held if held else value.__qualname__
        if depth < 0:
            return type(value).__qualname__
        if isinstance(value, BaseModel):
            described = DescribedSettings(self._each(dict(value), depth))
            described.defaults = frozenset(described.keys() - value.model_fields_set)
            return described
        if isinstance(value, Mapping):
            return self._each(value, depth)
        if isinstance(value, list | tuple | np.ndarray):
            return [self.of(item, depth - 1) for item in value]
        return {"class": type(value).__qualname__} | self._each(_attributes(value), depth)

    def of_allocators(self, allocators: Mapping[str, Any]) -> dict[str, Any]:
        """The parameters of each allocator of the user's own, by its name."""
        return {
            name: self.of(each, _SHALLOW) for name, each in allocators.items() if callable(each)
        }

    def _each(self, items: Mapping[Any, Any], depth: int) -> dict[str, Any]:
        return {str(key): self.of(item, depth - 1) for key, item in items.items()}


def describe(value: Any) -> Any:
    """As `Description.of`, where the files beside the data are of no interest."""
    return Description().of(value)


def _attributes(value: Any) -> dict[str, Any]:
    """A user's own object is known by its public attributes."""
    if isinstance(value, ModuleType | logging.Logger):
        return {}
    names = (
        [f.name for f in fields(value)] if is_dataclass(value) else getattr(value, "__dict__", ())
    )
    return {name: getattr(value, name) for name in names if not name.startswith("_")}


def _held_by(function: Any) -> dict[str, Any]:
    """A function's parameters: its defaults, its closure and, for a method, its object."""
    if inspect.ismethod(function):
        return {"self": function.__self__} | _held_by(function.__func__)
    if not inspect.isfunction(function):
        return {}
    parameters = inspect.signature(function, follow_wrapped=False).parameters.items()
    held = {name: p.default for name, p in parameters if p.default is not p.empty}
    # A variable that the function assigns to is its state, and not a parameter.
    state = {op.argval for op in dis.get_instructions(function) if op.opname == "STORE_DEREF"}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # the cell is empty
            held[name] = cell.cell_contents
    return {name: v for name, v in held.items() if name not in state and not name.startswith("_")}


def files_in(described: Any) -> dict[str, str]:
    """The name of each file in a description, by its hash."""
    if isinstance(described, dict) and described.keys() == {"file", "sha256"}:
        return {described["sha256"]: described["file"]}
    inner = described.values() if isinstance(described, dict) else described
    parts = map(files_in, inner) if isinstance(described, dict | list) else ()
    return {digest: name for part in parts for digest, name in part.items()}
