"""Warnings about the user's input, which are logged and kept so that a result can repeat them."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

logger = logging.getLogger("num_ics")

_listener: ContextVar[tuple[list[str], str]] = ContextVar("listener")


def warn(message: str, *arguments: object) -> None:
    """Say that input is read in a way that may not be meant. `arguments` fill in as in logging."""
    kept, place = _listener.get(([], ""))
    text = ": ".join(filter(None, [place, message % arguments if arguments else message]))
    if text not in kept:
        kept.append(text)
        logger.warning(text)


@contextmanager
def noting(warnings: list[str], place: str = "") -> Iterator[None]:
    """Add each new warning of the block to `warnings`, with `place` in front of it."""
    token = _listener.set((warnings, place))
    try:
        yield
    finally:
        _listener.reset(token)
