"""A site's failure as a value, which crosses processes and can be retried or stood in for."""

import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from coordinator.errors import ContractError, InputError


class RemoteError(Exception):
    """Stands for an exception in another process, and shows its traceback."""


@dataclass(frozen=True)
class Failure:
    cause: str
    final: bool = False  # whether another try would surely end the same way
    bad_input: bool = False
    error: BaseException | None = None  # what was raised, with its traceback

    def __reduce__(self) -> tuple[Any, ...]:
        return Failure, (self.cause, self.final, self.bad_input, portable(self.error))


def portable(error: BaseException | None) -> RemoteError | None:
    """The exception as text, since neither a traceback nor a user's own class may be pickled."""
    if error is None or isinstance(error, RemoteError):
        return error
    return RemoteError("\n" + "".join(traceback.format_exception(error)).rstrip())


def attempt(call: Callable[..., Any], *arguments: Any) -> Any:
    """The result of the call, or its `Failure`."""
    try:
        return call(*arguments)
    except (ContractError, InputError) as error:
        return Failure(str(error), final=True, bad_input=isinstance(error, InputError), error=error)
    except Exception as error:
        where = traceback.extract_tb(error.__traceback__)[-1]
        cause = f"{type(error).__name__}: {error} ({where.filename}, line {where.lineno})"
        return Failure(cause, error=error)


class _Overdue(BaseException):
    """Not an `Exception`, so that a site's own handlers let it through."""


def attempt_within(deadline: float | None, call: Callable[..., Any], *arguments: Any) -> Any:
    """Like `attempt`, but a call that takes over `deadline` seconds is a failure.

    An alarm cuts it short. Windows and side threads have none, so there it runs to its end.
    """
    if deadline is None:
        return attempt(call, *arguments)
    began = time.monotonic()
    try:
        with _alarm(deadline):
            answer = attempt(call, *arguments)
    except _Overdue:
        return late(deadline)
    return late(deadline) if time.monotonic() - began > deadline else answer


@contextmanager
def _alarm(seconds: float) -> Iterator[None]:
    def ring(*_: object) -> None:
        raise _Overdue

    if sys.platform == "win32" or threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGALRM, ring)
    try:
        signal.setitimer(signal.ITIMER_REAL, seconds)
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)


def late(deadline: float) -> Failure:
    return Failure(f"it passed its deadline of {deadline:g} s")
