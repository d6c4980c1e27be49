"""The record of what a result was made from, and how two records differ."""

import hashlib
import platform
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel

_PACKAGES = ("num-ics", "numpy", "scipy", "numba", "osqp", "highspy", "ray", "torch")
_DEEPEST = 12  # into a user's own objects, which may refer to one another


def versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {name: version(name) for name in _PACKAGES}


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def describe(value: Any) -> Any:
    """Settings with all their defaults, as JSON values. Files and arrays become their hashes."""

    hashed = cache(digest)

    def visit(value: Any, depth: int) -> Any:
        def each(items: Mapping[Any, Any]) -> dict[str, Any]:
            return {str(key): visit(item, depth + 1) for key, item in items.items()}

        if isinstance(value, np.generic):
            value = value.item()
        if value is None or isinstance(value, bool | int | str):
            return value
        if isinstance(value, float):
            return value if np.isfinite(value) else str(value)
        if isinstance(value, Path):
            return {"file": value.name, "sha256": hashed(value) if value.is_file() else None}
        if isinstance(value, pd.DataFrame | pd.Series):
            value = np.frombuffer(value.to_csv().encode(), np.uint8)
        if isinstance(value, set | frozenset):
            value = sorted(value, key=repr)
        if isinstance(value, partial):
            value = [value.func, value.args, value.keywords]
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return {
                "shape": list(value.shape),
                "sha256": hashlib.sha256(value.tobytes()).hexdigest(),
            }
        if callable(value) and hasattr(value, "__qualname__"):
            return value.__qualname__
        if depth > _DEEPEST:
            return type(value).__qualname__
        if isinstance(value, BaseModel):
            return each(dict(value))
        if isinstance(value, Mapping):
            return each(value)
        if isinstance(value, list | tuple | np.ndarray):
            return [visit(item, depth + 1) for item in value]
        # A user's own object is known by its class and its public attributes.
        names = (
            [f.name for f in fields(value)]
            if is_dataclass(value)
            else getattr(value, "__dict__", ())
        )
        public = {name: getattr(value, name) for name in names if not name.startswith("_")}
        return {"class": type(value).__qualname__} | each(public)

    return visit(value, 0)


def files_in(described: Any) -> dict[str, str]:
    """The name of each file in a description, by its hash."""
    if isinstance(described, dict) and described.keys() == {"file", "sha256"}:
        return {described["sha256"]: described["file"]}
    inner = described.values() if isinstance(described, dict) else described
    parts = map(files_in, inner) if isinstance(described, dict | list) else ()
    return {digest: name for part in parts for digest, name in part.items()}


def changes(before: Mapping[str, Any], now: Mapping[str, Any]) -> Iterator[str]:
    """In words, each way in which two records describe work with different numbers."""
    if before["kind"] != now["kind"]:
        yield f"it holds a {before['kind']}, not a {now['kind']}"
        return
    for key in ("allocator", "design"):
        yield from _differences(before.get(key), now.get(key), key)
    old, new = _unguarded(before["scenario"]), _unguarded(now["scenario"])
    yield from _differences(old, new, "")
    if old["resources"] == new["resources"] and list(old["resources"]) != list(new["resources"]):
        yield "the `resources` are in another order"


def _unguarded(scenario: Mapping[str, Any]) -> dict[str, Any]:
    """Without the keys that say where a run is placed and how it is guarded."""
    sites = [site | {"requires": None} for site in scenario["sites"]]
    return {**scenario, "faults": None, "sites": sites}


def _differences(before: Any, now: Any, path: str) -> Iterator[str]:
    if isinstance(before, dict) and isinstance(now, dict):
        if "sha256" in before and "sha256" in now:
            if before["sha256"] != now["sha256"]:
                yield f"the data of `{path}` ({now.get('file', 'an array')}) has changed"
            return
        for key in before | now:
            yield from _differences(before.get(key), now.get(key), f"{path}.{key}".lstrip("."))
    elif isinstance(before, list) and isinstance(now, list) and len(before) == len(now):
        for index, (old, new) in enumerate(zip(before, now, strict=True)):
            named = isinstance(old, dict) and "name" in old
            yield from _differences(
                old, new, f"{path}.{old['name']}" if named else f"{path}[{index}]"
            )
    elif before != now:
        yield f"`{path}` was {_brief(before)} and is now {_brief(now)}"


def _brief(value: Any) -> str:
    text = "unset" if value is None else repr(value)
    if len(text) <= 40:
        return text
    return f"{len(value)} entries" if isinstance(value, list | dict) else f"{text[:40]}…"
