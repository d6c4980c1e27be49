"""Context variables that hold a value for the length of a block."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")


@contextmanager
def set_within(variable: ContextVar[T], value: T) -> Iterator[None]:
    """Give the variable this value inside the block, and its earlier one again afterwards."""
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)
