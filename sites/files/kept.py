"""Keeps what was read from large files, for sites that are built anew in every run."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from contextvars import ContextVar
from copy import deepcopy
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel

from sites.context import set_within
from sites.warnings import holding_back, warn

_Read = TypeVar("_Read")

_MOST = 32  # results; the one that was used longest ago gives way

_current: ContextVar["Kept | None"] = ContextVar("kept", default=None)


class Kept:
    """What has been read, with its warnings. Files are taken not to change while it lives."""

    def __init__(self) -> None:
        self.found: dict[str, tuple[Any, list[str]]] = {}

    def reading(self) -> AbstractContextManager[None]:
        """Inside this block, `read_once` keeps its results here."""
        return set_within(_current, self)


def read_once(read: Callable[[], _Read], *decided_by: object) -> _Read:
    """`read()` or, if results are kept, a copy of what it gave for the same settings."""
    if (kept := _current.get()) is None or not _is_plain(decided_by):
        return read()
    name = repr(decided_by)
    if (entry := kept.found.pop(name, None)) is None:
        with holding_back(warnings := list[str]()):
            entry = read(), warnings
    kept.found[name] = entry
    if len(kept.found) > _MOST:
        del kept.found[next(iter(kept.found))]
    for warning in entry[1]:
        warn(warning)
    result: _Read = deepcopy(entry[0])
    return result


def _is_plain(value: object) -> bool:
    """Whether its `repr` is short and tells it from all others, as a frame's does not."""
    if isinstance(value, BaseModel | dict):
        value = tuple(dict(value).items())
    if isinstance(value, tuple | list):
        return len(value) <= 256 and all(map(_is_plain, value))
    return value is None or isinstance(value, str | int | float | Path)
