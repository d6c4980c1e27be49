"""Progress reports from slow work, to whoever listens in this process. They change no result."""

from contextlib import AbstractContextManager
from contextvars import ContextVar
from typing import TYPE_CHECKING

from sites.context import set_within

if TYPE_CHECKING:
    from sites.settings import Progress

_listener: ContextVar["Progress | None"] = ContextVar("listener", default=None)


def report(label: str, done: int, total: int) -> None:
    """Say that `done` of the `total` parts of this work are finished."""
    if listener := _listener.get():
        listener(label, done, total)


def listening(listener: "Progress") -> AbstractContextManager[None]:
    """Send the reports that are made inside this block to `listener`."""
    return set_within(_listener, listener)
