"""The dates of steps, and lengths of time as users write them."""

import re
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta, timezone
from typing import Any, Self

import numpy as np

from coordinator.errors import InputError

DateOrTime = date | datetime
"""A day, or a day and a time."""

NO_CALENDAR = (
    "the scenario has no calendar. Add `start_date` and `step_length` at its top, as in "
    'start_date = 2021-01-04 and step_length = "1 day"'
)
"""The end of a message about a date that cannot be placed."""

NO_STEP_LENGTH = (
    "is a length of time, and steps have no length. Add one at the top, as in "
    'step_length = "1 day", or give a number of steps.'
)
"""The end of a message about a duration that cannot be turned into steps."""

_UNITS = {
    "week": (timedelta(weeks=1), "w|wks?|weeks?"),
    "day": (timedelta(days=1), "d|days?"),
    "hour": (timedelta(hours=1), "h|hrs?|hours?"),
    "minute": (timedelta(minutes=1), "mins?|minutes?"),
    "second": (timedelta(seconds=1), "s|secs?|seconds?"),
}
_TERM = re.compile(r"\s*(\d+(?:\.\d+)?|\.\d+|)\s*([a-z]+),?")


@dataclass(frozen=True)
class Calendar:
    """Steps of equal length from a start, so the clocks never change for summer.

    Attributes:
        start: When step 0 begins.
        step_length: How long each step lasts.
    """

    start: datetime
    step_length: timedelta

    @classmethod
    def of(cls, start_date: str | None, step_length: str | None) -> Self | None:
        """From the two keys of a checked scenario or its record, if it has both."""
        if start_date is None or step_length is None:
            return None
        return cls(datetime.fromisoformat(start_date), duration(step_length))

    @property
    def in_days(self) -> bool:
        """Whether every step begins at midnight, so that a day is enough to name it."""
        return self.start.time() == time() and not self.step_length % timedelta(days=1)

    def date(self, step: int) -> datetime:
        """When this step begins."""
        return self.start + int(step) * self.step_length

    def label(self, step: int) -> str:
        """The date of a step for a reader: 2021-01-04, or 2021-01-04 13:30."""
        begins = self.date(step)
        if self.in_days:
            return begins.date().isoformat()
        exact = "seconds" if self.start.second or self.step_length.seconds % 60 else "minutes"
        return begins.replace(tzinfo=None).isoformat(" ", exact)

    def position(self, when: DateOrTime) -> float:
        """The steps from the start until `when`, with their fraction. A day begins at midnight."""
        if not isinstance(when, datetime):
            when = datetime.combine(when, time(), self.start.tzinfo)
        if (when.tzinfo is None) != (self.start.tzinfo is None):
            own, others = ("a", "none") if when.tzinfo else ("no", "one")
            raise InputError(
                f"{when.isoformat()} has {own} time zone and `start_date` has {others}. Give both "
                "a zone, as in 2021-01-04T00:00:00+01:00, or neither."
            )
        return (when - self.start) / self.step_length

    def step(self, when: DateOrTime) -> int:
        """The first step that begins at or after `when`."""
        return max(0, int(np.ceil(self.position(when))))

    def begins_after(self, when: DateOrTime) -> bool:
        """Whether `when` is before the start. The day of the start is not."""
        return self.position(when) < 0 and when != self.start.date()


def plain_moment(given: Any) -> DateOrTime | None:
    """A date of Python, NumPy or pandas as Python's own, in a fixed zone. Otherwise None."""
    if hasattr(given, "start_time"):  # pandas' Period
        given = given.start_time
    if isinstance(given, np.datetime64):
        given = given.astype("datetime64[us]").item()
    if not isinstance(given, date) or given != given:  # as with pandas' NaT
        return None
    if not isinstance(given, datetime):
        return given
    offset = given.utcoffset()
    zone = None if offset is None else timezone(offset)
    return datetime.combine(given.date(), given.time(), zone)


def iso(when: DateOrTime) -> str:
    """ISO text, without the time if that is midnight in no zone."""
    return when.isoformat().removesuffix("T00:00:00")


def duration(given: Any) -> timedelta:
    """A length of time, from text such as "2 weeks" or "1 h 30 min", or from a timedelta."""
    if isinstance(given, np.timedelta64):
        is_finer_than_seconds = np.datetime_data(given.dtype)[0] in ("ms", "us", "ns")
        given = given.astype("timedelta64[us]").item() if is_finer_than_seconds else str(given)
    if isinstance(given, timedelta):
        return timedelta(seconds=given.total_seconds())
    text = given.strip().lower() if isinstance(given, str) else ""
    if re.search(r"month|year|quarter|\d\s*(mo|yr?)s?\b", text):
        raise InputError(
            f'"{given}" has no fixed length, as months and years differ. Give days or weeks, '
            'such as "30 days".'
        )
    terms = [
        (float(number or 1), length)
        for number, word in _TERM.findall(text)
        for length, names in _UNITS.values()
        if re.fullmatch(names, word)
    ]
    if not terms or _TERM.subn("", text) != ("", len(terms)):
        raise InputError(
            f"{given!r} is not a length of time. Give a number with weeks, days, hours, minutes "
            'or seconds, as in "1 day" or "30 minutes".'
        )
    try:
        return sum((number * length for number, length in terms), timedelta())
    except OverflowError:
        raise InputError(f'"{given}" is too long. Give a shorter time.') from None


def step_noun(length: timedelta | None) -> str:
    """What a step is called: "day" if it lasts one day, and likewise, or else "step"."""
    count, unit = in_words(length).split() if length else ("", "")
    return unit if count == "1" else "step"


def in_words(length: timedelta) -> str:
    """Whole seconds in the largest unit that fits, such as "90 minutes"."""
    unit = next(name for name, (one, _) in _UNITS.items() if not length % one or name == "second")
    count = length / _UNITS[unit][0]
    return f"{count:.15g} {unit}{'' if count == 1 else 's'}"
