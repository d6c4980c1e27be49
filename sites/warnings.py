"""Warnings about the user's input, which are logged and kept so that a result can repeat them."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

logger = logging.getLogger("num_ics")

_listener: ContextVar[tuple[list[str], str]] = ContextVar("listener")
_is_held_back: ContextVar[bool] = ContextVar("is_held_back", default=False)


def warn(message: str, *arguments: object) -> None:
    """Say that input is read in a way that may not be meant. `arguments` fill in as in logging."""
    kept, place = _listener.get(([], ""))
    text = ": ".join(filter(None, [place, message % arguments if arguments else message]))
    if text not in kept:
        kept.append(text)
        if not _is_held_back.get():
            logger.warning(text)


def warn_for_all(message: str) -> None:
    """As `warn`, of something that many sites may share. It is said once, and names no site."""
    with noting(_listener.get(([], ""))[0]):
        warn(message)


@contextmanager
def noting(warnings: list[str], place: str = "") -> Iterator[None]:
    """Add each new warning of the block to `warnings`, with `place` in front of it."""
    token = _listener.set((warnings, place))
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def holding_back(warnings: list[str]) -> Iterator[None]:
    """Add the block's warnings to `warnings` and log none, for a caller who will repeat them."""
    token = _is_held_back.set(True)
    try:
        with noting(warnings):
            yield
    finally:
        _is_held_back.reset(token)
