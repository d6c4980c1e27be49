"""Dates as they are written in different countries. An order that is in doubt is never guessed."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, datetime, time

from coordinator.errors import InputError
from sites.calendar import DateOrTime

_LIKE_A_DATE = re.compile(
    r"(\d{1,4}([-/.]) ?\d\d?\2 ?\d{1,4}|(19|20)\d\d[01]\d[0-3]\d|\d{4}-W\d\d(-\d)?"
    r"|(\w+,? )?(\d\d?[-/. ]*[^\W\d]{3,}|[^\W\d]{3,}\.? \d\d?,)[-/. ]*\d\d(\d\d)?"
    r"|[^\W\d]{3,} \d\d? \d{4})([T ,].*)?"
)
_CLOCK = re.compile(r"(.+?)[T ,]+(\d\d?)(:\d\d[:.\d]*) ?([ap]m)? ?(Z|UTC|GMT|[-+][\d:]+)?", re.I)
_FORMATS = [
    *(mark.join(["%Y", "%m", "%d"]) for mark in "-/."),
    *(
        mark.join([*order, year])
        for mark in ("/", "-", " ", "")
        for order in (("%d", "%m"), ("%m", "%d"), ("%d", "%b"), ("%d", "%B"))
        for year in ("%Y", "%y")
        if mark or "%m" not in order
    ),
    *("%d.%m.%Y", "%d.%m.%y", "%d. %m. %Y", "%y-%m-%d"),  # with points, the day comes first
    *("%b %d, %Y", "%B %d, %Y", "%b %d %Y", "%B %d %Y", "%A, %B %d, %Y", "%a, %d %b %Y"),
]
_REMEDY = "Write it as year-month-day, as in 2021-01-31"
SERIAL = (
    "looks like a spreadsheet's number for a date. Format the column as dates, and save it again."
)
"""The end of a message. Such numbers count from 1900 or from 1904, which the file does not say."""


class DateError(InputError):
    """Text that cannot be read as one date. `cell` is that text."""

    def __init__(self, cell: str, problem: str) -> None:
        super().__init__(f'"{cell[:60]}" {problem}')
        self.cell = cell


def looks_like_date(text: str) -> bool:
    """Whether this has the shape of a date, be it a possible one or not."""
    return bool(_LIKE_A_DATE.fullmatch(text))


def is_serial(text: str) -> bool:
    """Whether this may be a spreadsheet's count of days, for a year from 1982 to 2064."""
    return bool(re.fullmatch(r"[345]\d{4}([.,]\d+)?", text))


def read_dates(
    cells: Iterable[str], date_format: str | None = None, *, takes_format: bool = False
) -> dict[str, DateOrTime]:
    """The date of each text. They share one format, so 13/02/2021 settles what 01/02/2021 is.

    Args:
        cells: The texts.
        date_format: Their format, in the codes of `strptime`, if the user has stated it.
        takes_format: Whether the user can state it, as messages then advise.
    """
    found, readings = _readings(cells, date_format, takes_format)
    (form, first), *others = readings.items()
    for other_form, other in others:
        for cell in (cell for cell in first if first[cell] != other[cell]):
            one, two = (f"{when.day} {when:%B %Y}" for when in (first[cell], other[cell]))
            key = f', or add date_format = "{form}" or "{other_form}" beside `file`' * takes_format
            raise DateError(cell, f"is ambiguous: it could be {one} or {two}. {_REMEDY}{key}.")
    return found | first


def date_readings(
    cells: Iterable[str], date_format: str | None = None, *, takes_format: bool = False
) -> list[dict[str, DateOrTime]]:
    """As `read_dates`, but every way to read them, for a caller who can tell which is meant."""
    found, readings = _readings(cells, date_format, takes_format)
    distinct = {tuple(reading.values()): reading for reading in readings.values()}
    return [found | reading for reading in distinct.values()]


def _readings(
    cells: Iterable[str], date_format: str | None, takes_format: bool
) -> tuple[dict[str, DateOrTime], dict[str, dict[str, DateOrTime]]]:
    """The ISO dates, and the others under each format that fits them all."""
    found: dict[str, DateOrTime] = {}
    readings: dict[str, dict[str, DateOrTime]] = {
        form: {} for form in ([date_format] if date_format else _FORMATS)
    }
    for cell in dict.fromkeys(cells):
        if not date_format and (when := _read(cell, None)):
            found[cell] = when
            continue
        fitting = {form: when for form in readings if (when := _read(cell, form))}
        if not fitting and is_serial(cell):
            raise DateError(cell, SERIAL)
        if not fitting:
            like = f' of the form "{next(iter(readings))}"' if len(readings) < len(_FORMATS) else ""
            key = ', or give a `date_format` such as "%d/%m/%Y" beside `file`' * takes_format
            raise DateError(cell, f"is not a date{like}. {_REMEDY}{key}.")
        readings = {form: readings[form] for form in fitting}
        for form, when in fitting.items():
            readings[form][cell] = when
    return found, readings


def _read(cell: str, form: str | None) -> DateOrTime | None:
    """The date in this format, or in ISO's. A time of day may follow it."""
    with suppress(ValueError, re.error):
        if form is None:
            return (datetime if len(cell) > 10 else date).fromisoformat(cell)
        when = datetime.strptime(cell, form)
        return when if re.search("%[HIXc]", form) else when.date()
    if (clock := _CLOCK.fullmatch(cell)) and (day := _read(clock[1], form)):
        hour, rest, half, zone = int(clock[2]), *clock.groups("")[2:]
        hour = hour % 12 + 12 * (half.lower() == "pm") if half else hour
        with suppress(ValueError):
            at = time.fromisoformat(f"{hour:02}{rest}{'Z' if zone.isalpha() else zone}")
            return datetime.combine(day, at)
    return None
