"""Warnings about the user's input, kept so that the result can repeat them."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_listener: ContextVar[tuple[list[str], str] | None] = ContextVar("listener", default=None)


@contextmanager
def noting(warnings: list[str], place: str = "") -> Iterator[None]:
    """Add each new warning of the readers and models to `warnings`, and log it once at `place`."""
    token = _listener.set((warnings, place))
    try:
        yield
    finally:
        _listener.reset(token)


class _Relay(logging.Handler):
    """Stands between the loggers of `sites` and the program's own handlers."""

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno == logging.WARNING and (listener := _listener.get()):
            warnings, place = listener
            record.msg, record.args = ": ".join(filter(None, [place, record.getMessage()])), ()
            if record.msg in warnings:
                return
            warnings.append(record.msg)
        logging.getLogger("num_ics").handle(record)


logging.getLogger("sites").addHandler(_Relay())
logging.getLogger("sites").propagate = False
