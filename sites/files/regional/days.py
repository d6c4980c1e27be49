"""Which day a table's figures are for, as against the day on which a site opens."""

from collections.abc import Collection, Sequence
from datetime import date, datetime, timedelta
from functools import lru_cache

from coordinator.errors import InputError
from sites.files.dated.dates import DateError, date_readings, looks_like_date
from sites.files.dated.reader import dates_in
from sites.files.tables.reader import Table
from sites.files.tables.shared import SharedTable
from sites.settings import SiteContext
from sites.warnings import warn_for_all


def opening_day(context: SiteContext) -> date | None:
    """The day on which the site opens, if there is a calendar."""
    return context.calendar.date(context.start).date() if context.calendar else None


def date_columns(shared: SharedTable) -> list[int]:
    """The positions of the columns that hold dates."""
    return shared.found(Table.columns_with, looks_like_date)


def on_the_day(
    shared: SharedTable, rows: Sequence[int], chosen: Collection[int], day: date | None
) -> Sequence[int]:
    """Of rows for several dates, those for `day`. `where` has settled the `chosen` columns."""
    table = shared.table
    for column in date_columns(shared):
        cells = {table.cell(row, column) for row in rows}
        if column in chosen or len(cells) == 1 or day is None:
            continue
        days = [_day_of(when) for when in dates_in(shared, column, None, rows)]
        if day not in days:
            raise InputError(
                f"{table.name} has rows from {min(days)} to {max(days)}, and none for {day}, when "
                "the site opens. Choose a date with `where` beside `file`."
            )
        return [row for row, when in zip(rows, days, strict=True) if when == day]
    return rows


def unconfirmed_dates(
    table: Table, rows: Sequence[int], columns: Sequence[int], chosen: Collection[int]
) -> tuple[str, ...]:
    """The rows' dates in these columns as written, last row first, unless one is `chosen`."""
    if any(column in chosen for column in columns):
        return ()
    return tuple(dict.fromkeys(table.cell(row, n) for row in reversed(rows) for n in columns))


def warn_of_other_day(name: str, dates: Sequence[str], day: date | None, beside: str) -> None:
    """Warn of a table's counts unless one of their `dates` may be `day` or the day before.

    `beside` is the key next to which the user can write `where`.
    """
    if day is None:
        return
    readable = [cell for cell in dates if _possible_days(cell)]
    recent = day, day - timedelta(days=1)
    if readable and all(_possible_days(cell).isdisjoint(recent) for cell in readable):
        warn_for_all(
            f"{name} is dated {readable[0]}, but its counts are taken as those of {day}. Give that "
            f"day's counts, or choose their date with `where` beside `{beside}` to confirm them."
        )


@lru_cache(maxsize=1024)  # as thousands of sites may have the same date
def _possible_days(cell: str) -> frozenset[date]:
    """Two for a date such as 04/01/2021, and none for text that is no date."""
    try:
        return frozenset(_day_of(reading[cell]) for reading in date_readings([cell]))
    except DateError:
        return frozenset()


def _day_of(when: date) -> date:
    return when.date() if isinstance(when, datetime) else when
