"""Keeps a warning from being logged twice by work that reads the same input more than once."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from sites.warnings import logger


class RepeatFilter(logging.Filter):
    """Lets each message through once. `passed` has those that it has let through."""

    def __init__(self) -> None:
        super().__init__()
        self.passed: set[str] = set()

    def filter(self, record: logging.LogRecord) -> bool:
        message = record.getMessage()
        is_new = message not in self.passed
        self.passed.add(message)
        return is_new


@contextmanager
def without_repeats() -> Iterator[None]:
    """Inside the block, log each warning about the input only once."""
    logger.addFilter(repeats := RepeatFilter())
    try:
        yield
    finally:
        logger.removeFilter(repeats)
