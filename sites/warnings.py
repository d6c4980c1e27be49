"""Warnings about the user's input, which are logged and kept so that a result can repeat them."""

import logging
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

from sites.context import set_within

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


def noting(warnings: list[str], place: str = "") -> AbstractContextManager[None]:
    """Add each new warning of the block to `warnings`, with `place` in front of it."""
    return set_within(_listener, (warnings, place))


@contextmanager
def holding_back(warnings: list[str]) -> Iterator[None]:
    """Add the block's warnings to `warnings` and log none, for a caller who will repeat them."""
    with set_within(_is_held_back, True), noting(warnings):
        yield
