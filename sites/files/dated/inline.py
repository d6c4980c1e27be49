"""Amounts by step or by date that are written in the scenario itself, as `{ 0 = 10, 7 = 20 }`."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field, TypeAdapter, ValidationError

from coordinator.errors import InputError
from sites.calendar import Moment, plain_moment
from sites.files.dated.dates import looks_like_date, read_dates
from sites.limits import MAX_STEPS

_STEP = TypeAdapter[int](Annotated[int, Field(ge=0, le=MAX_STEPS)])


def by_moment(given: Any) -> dict[int | Moment, Any] | None:
    """The table with step numbers and dates as its keys, or None if it is no table.

    Raises `InputError` for a key that is neither, or for dates whose order is in doubt.
    """
    if not isinstance(given, Mapping):
        return None
    texts = [key for key in given if isinstance(key, str) and looks_like_date(key)]
    dates = read_dates(texts)
    return {dates.get(key) or plain_moment(key) or _step(key): given[key] for key in given}


def _step(key: Any) -> int:
    try:
        return _STEP.validate_python(key)
    except ValidationError:
        raise InputError(
            f"{key!r} is neither a step from 0 to {MAX_STEPS:,} nor a date. Write the keys as in "
            "{ 0 = 10, 7 = 20 } or { 2021-01-04 = 10 }."
        ) from None
