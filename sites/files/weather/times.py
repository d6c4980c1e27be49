"""When each row of a weather table begins."""

import re
from datetime import UTC, date, datetime, time, timedelta

import numpy as np

from coordinator.arrays import Floats
from coordinator.errors import InputError
from sites.calendar import Calendar, duration
from sites.files.dated.dates import DateError, date_readings, looks_like_date
from sites.files.tables.reader import Table
from sites.files.tables.text import listed
from sites.files.weather.headings import Heading
from sites.files.weather.sources import WeatherFile
from sites.warnings import warn

LONGEST_GAP = 6
"""The hours for which a row may stand in for missing ones."""

_HOUR = timedelta(hours=1)
_CELL2FIRE = {"datetime", "WS", "WD"}
_CLOCK = re.compile(r"(\d\d?):?(\d\d)(?::(\d\d))? ?([ap]m)?", re.IGNORECASE)


def hours_from(origin: datetime, when: datetime) -> float:
    """The hours from one time to another. Both have a zone, or neither."""
    return Calendar(origin, _HOUR).position(when)


def row_hours(
    table: Table,
    columns: dict[str, Heading],
    source: WeatherFile,
    calendar: Calendar | None,
    step_hours: float,
    opens: float,
) -> tuple[Floats, datetime | None]:
    """The hours from step 0 at which the rows begin and the last one ends, and step 0's date."""
    at = {name: heading.column for name, heading in columns.items()}
    if "date" not in at and "time" in at and looks_like_date(table.cells(at["time"])[0]):
        at["date"] = at.pop("time")
    origin = calendar.start if calendar else None
    if "date" in at or {"year", "month", "day"} <= at.keys():
        readings = _dates(table, at, source.date_format)
        if any(heading.is_utc for heading in columns.values()):
            readings = [_in_utc(dates) for dates in readings]
        starts, origin = _placed(table, readings, origin, opens)
    elif "step" in at:
        starts = step_hours * table.numbers(at["step"])
    elif "time" in at or "hour" in at:
        starts = _undated(table, at, origin)
    else:
        starts = np.zeros(len(table))
    _check_one_series(table, starts, at.get("series"))
    interval = source.interval or _assumed_interval(table, starts, calendar is not None)
    if interval is not None:
        return starts[0] + np.arange(len(table) + 1) * (duration(interval) / _HOUR), origin
    lengths = np.diff(starts)
    last = lengths[-2] if gaps(starts)[-1] else lengths[-1]
    return np.append(starts, starts[-1] + last), origin


def gaps(hours: Floats) -> Floats:
    """The hours for which each row lasts if others seem to be missing after it, and otherwise 0.

    A forecast may go on in longer rows, so a gap is a row that outlasts both of its neighbours.
    """
    lengths = np.diff(hours)
    around = np.pad(lengths, 1, mode="reflect")
    return np.where(lengths > 1.5 * np.maximum(around[:-2], around[2:]), lengths, 0)


def check_gaps(table: Table, hours: Floats, rows: slice) -> None:
    """Warn of the longest gap in these rows, or refuse it if it is too long to bridge."""
    lengths = gaps(hours)
    row = rows.start + int(lengths[rows].argmax())
    gap = f"{table.name} has {lengths[row]:g} hours from line {table.lines[row]} to the next row"
    if lengths[row] > LONGEST_GAP:
        raise InputError(f"{gap}. Fill the gap, since fire goes on burning in it.")
    if lengths[row]:
        warn("%s, and that line's weather holds meanwhile. If rows are missing, add them.", gap)


def _dates(table: Table, at: dict[str, int], date_format: str | None) -> list[list[datetime]]:
    """The rows' times under each order of day and month that they allow."""
    if "date" in at:
        column, cells = at["date"], table.text(at["date"])
    else:
        parts = zip(*(table.numbers(at[name]) for name in ("year", "month", "day")), strict=True)
        column, cells = at["day"], [f"{y:04g}-{m:02g}-{d:02g}" for y, m, d in parts]
    try:
        readings = date_readings(cells, date_format if "date" in at else None, takes_format=True)
    except DateError as error:
        raise table.error(cells.index(error.cell), column, str(error)) from None
    times = [[_as_datetime(reading[cell]) for cell in cells] for reading in readings]
    if any(when.time() != time() for when in times[0]) or not {"time", "hour"} & at.keys():
        return times
    clock = _clock(table, at).tolist()
    return [[day + hours * _HOUR for day, hours in zip(ds, clock, strict=True)] for ds in times]


def _as_datetime(day: date) -> datetime:
    return day if isinstance(day, datetime) else datetime.combine(day, time())


def _clock(table: Table, at: dict[str, int]) -> Floats:
    """The time of day in hours, from 13:30, 1:30 pm, 1330, or 13 with a column of minutes."""
    column = at.get("time") or at["hour"]
    cells = table.text(column)
    if not any(":" in cell for cell in cells) and (hours := table.numbers(column)).max() <= 24:
        return hours + (table.numbers(at["minute"]) / 60 if "minute" in at else 0)
    hours = np.zeros(len(cells))
    for row, cell in enumerate(cells):
        clock = _CLOCK.fullmatch(cell.zfill(4))
        if not clock or int(clock[1]) > 24 or int(clock[2]) > 59:
            raise table.error(row, column, f'"{cell}" is not a time of day. Write it as in 13:30.')
        hour = int(clock[1]) % 12 + 12 * (clock[4].lower() == "pm") if clock[4] else int(clock[1])
        hours[row] = hour + int(clock[2]) / 60 + int(clock[3] or 0) / 3600
    return hours


def _in_utc(dates: list[datetime]) -> list[datetime]:
    """Give UTC as the zone of the times that have none."""
    return [when.replace(tzinfo=when.tzinfo or UTC) for when in dates]


def _undated(table: Table, at: dict[str, int], origin: datetime | None) -> Floats:
    """Times of day, which may pass midnight, or else a count of hours from step 0."""
    column = at.get("time") or at["hour"]
    is_clock = any(":" in cell or re.fullmatch(r"0\d{3}", cell) for cell in table.cells(column))
    is_clock = is_clock or ("time" in at and table.numbers(column).min() >= 100)
    hours = _clock(table, at) if is_clock else table.numbers(column)
    if hours.max() <= 24:
        hours = hours + 24 * np.cumsum(np.diff(hours, prepend=hours[0]) <= -12)
    if origin is None:
        return np.asarray(hours - hours[0])
    return hours - (origin.hour + origin.minute / 60) if is_clock else hours


def _placed(
    table: Table, readings: list[list[datetime]], origin: datetime | None, opens: float
) -> tuple[Floats, datetime | None]:
    """The rows' hours from step 0, and its date. The rows or the run settle a doubtful order."""
    if len({when.tzinfo is None for when in readings[0]}) > 1:
        raise InputError(f"{table.name} gives only some times a zone. Give all one, or none.")
    try:
        hours = [np.array([hours_from(origin or r[0], when) for when in r]) for r in readings]
    except InputError as error:
        raise InputError(f"{table.name}: {error}") from None
    # Rows that run from 6 August into the 7th do not leap from 8 June to 8 July.
    shortest = min(np.ptp(starts) for starts in hours)
    likely = [n for n, starts in enumerate(hours) if np.ptp(starts) == shortest]
    if origin is None:
        return hours[likely[0]], readings[likely[0]][0] if len(likely) == 1 else None
    return min((hours[n] for n in likely), key=lambda starts: np.abs(starts - opens).min()), origin


def _check_one_series(table: Table, starts: Floats, column: int | None) -> None:
    names = list(dict.fromkeys(table.cells(column))) if column else []
    if column and 1 < len(names) < len(table) and (np.diff(starts) <= 0).any():
        raise InputError(
            f"{table.name} holds the weather of {listed(names, 5)}. Choose one with "
            f'`where = {{ "{table.columns[column - 1]}" = "{names[0]}" }}` beside `file`.'
        )


def _assumed_interval(table: Table, starts: Floats, has_calendar: bool) -> str | None:
    """An hour, if the rows' times are no guide. None if they are in order."""
    lengths, lines = np.diff(starts), table.lines
    if not len(lengths):
        return "1 hour"
    # Cell2Fire never reads its files' times, so they are often careless.
    is_hourly = not has_calendar and _CELL2FIRE.issubset(table.columns[1:])
    is_hourly &= table.columns[0] in ("Scenario", "Instance")
    odd = np.flatnonzero((lengths <= 0) | (is_hourly & (gaps(starts) > LONGEST_GAP)))
    if not len(odd):
        return None
    row = int(odd[0])
    how = {-1: "is earlier than", 0: "has the same time as", 1: f"is {lengths[row]:g} hours after"}
    problem = f"{table.name}, line {lines[row + 1]} {how[np.sign(lengths[row])]} line {lines[row]}"
    remedy = 'set `interval = "1 hour"` beside `file`'
    if not lengths.any():
        problem = f"{table.name} does not give its rows different times"
    elif not is_hourly:
        raise InputError(
            f"{problem}. Give one row for each time, in order; or, if the rows are evenly spaced "
            f"whatever their times say, {remedy}."
        )
    warn("%s, so each row was taken to last an hour. To confirm that, %s.", problem, remedy)
    return "1 hour"
