"""What slow work says of its progress, to whoever listens in this process. It changes no number."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sites.settings import Progress

_listener: ContextVar["Progress | None"] = ContextVar("listener", default=None)


def report(label: str, done: int, total: int) -> None:
    if listener := _listener.get():
        listener(label, done, total)


@contextmanager
def listening(listener: "Progress") -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
