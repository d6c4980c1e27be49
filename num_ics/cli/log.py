"""A command's warnings, each of which is printed once on standard error, as it arises."""

import logging
from collections.abc import Iterable

from num_ics.api.repeats import RepeatFilter

_repeats = RepeatFilter()


def print_warnings() -> None:
    """From now on, print what any part of the work logs."""
    handler = logging.StreamHandler()
    handler.addFilter(_repeats)
    logging.basicConfig(format="warning: %(message)s", handlers=[handler])


def not_printed(warnings: Iterable[str]) -> list[str]:
    return [warning for warning in warnings if warning not in _repeats.passed]
