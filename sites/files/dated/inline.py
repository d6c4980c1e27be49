"""Amounts by step or by date that are written in the scenario itself, as `{ 0 = 10, 7 = 20 }`."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field, TypeAdapter, ValidationError

from coordinator.errors import InputError
from sites.calendar import NO_CALENDAR, Calendar, DateOrTime, iso, plain_moment
from sites.files.dated.dates import looks_like_date, read_dates
from sites.limits import MAX_STEPS
from sites.settings import native

_STEP = TypeAdapter[int](Annotated[int, Field(ge=0, le=MAX_STEPS)])


def by_moment(given: Any) -> dict[int | DateOrTime, Any] | None:
    """The table with step numbers and dates as its keys, or None if it is no table.

    Raises `InputError` for a key that is neither, or for dates whose order is in doubt.
    """
    if not isinstance(given, Mapping):
        return None
    texts = [key for key in given if isinstance(key, str) and looks_like_date(key)]
    dates = read_dates(texts)
    return {dates.get(key) or plain_moment(key) or _step(key): given[key] for key in given}


def keyed_by_text(given: Mapping[Any, Any]) -> dict[str, Any]:
    """The table as settings keep it, with text for its steps and dates, and Python's numbers."""
    return {
        str(when) if isinstance(when, int) else iso(when): native(amount)
        for when, amount in (by_moment(given) or {}).items()
    }


def by_position(table: Mapping[str, float], calendar: Calendar | None) -> dict[float, float]:
    """The amounts by their time in steps from step 0, with its fraction."""
    entries = {}
    for when, amount in (by_moment(table) or {}).items():
        if isinstance(when, int):
            entries[float(when)] = amount
        elif calendar is None:
            raise InputError(f"{iso(when)} is a date, and {NO_CALENDAR}.")
        else:
            entries[calendar.position(when)] = amount
    return entries


def _step(key: Any) -> int:
    try:
        return _STEP.validate_python(key)
    except ValidationError:
        raise InputError(
            f"{key!r} is neither a step from 0 to {MAX_STEPS:,} nor a date. Write the keys as in "
            "{ 0 = 10, 7 = 20 } or { 2021-01-04 = 10 }."
        ) from None
