"""Reads amounts by date or by step. A file that many sites or regions name is parsed once."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import SupportsIndex

import numpy as np

from coordinator.arrays import Floats
from coordinator.errors import InputError
from sites.calendar import NO_CALENDAR, Calendar, DateOrTime
from sites.files.dated.columns import amount_column, lower_heading, time_column
from sites.files.dated.dates import SERIAL, DateError, is_serial, looks_like_date, read_dates
from sites.files.dated.sources import DatedFile
from sites.files.tables.headers import PLACE_WORDS, plain
from sites.files.tables.reader import Table, read_table
from sites.files.tables.shared import Columns, SharedTable, read_shared
from sites.files.tables.sources import Column, TableFile
from sites.limits import MAX_STEPS, MAX_UNITS
from sites.warnings import warn

_PLACE = re.compile(rf"({PLACE_WORDS})(id|code|name)?")


@dataclass(frozen=True)
class DatedAmounts:
    """The chosen rows of a table, in its order.

    Attributes:
        name: What messages call the table.
        lines: Each row's line in it.
        positions: When each row applies, in steps from step 0, with their fraction.
        amounts: Each row's amount, which may be negative.
        dates: Each row's date, or nothing if the table counts steps.
        timed: False for a lone column of amounts, whose rows are taken as steps 0, 1, 2.
    """

    name: str
    lines: list[int]
    positions: Floats
    amounts: Floats
    dates: list[DateOrTime]
    timed: bool

    def error(self, row: SupportsIndex, message: str) -> InputError:
        """An error that names the table and the line of this row (from 0)."""
        return InputError(f"{self.name}, line {self.lines[row]}: {message}")

    def levels(self, most: float, use: str) -> dict[float, float]:
        """By position, the amounts of a table in which each row holds until the next.

        Args:
            most: The largest amount that is allowed. The least is 0.
            use: The middle of the error "-1 cannot … from 0 to 5", such as "be a rate. Give one".
        """
        lines: dict[float, int] = {}
        for row, (position, level) in enumerate(zip(self.positions, self.amounts, strict=True)):
            if not 0 <= level <= most:
                raise self.error(row, f"{level:g} cannot {use} from 0 to {most:,}.")
            if position in lines:
                raise self.error(
                    row,
                    f"it is for the same time as line {lines[position]}. Choose the rows with "
                    "`where` beside `file`, or remove one.",
                )
            lines[position] = self.lines[row]
        return dict(zip(self.positions.tolist(), self.amounts.tolist(), strict=True))


def read_dated(
    source: DatedFile,
    calendar: Calendar | None,
    *,
    site: str = "",
    resource: str = "",
    blank: float | None = None,
) -> DatedAmounts:
    """Read the rows that `where` chooses.

    Args:
        source: The table and its keys.
        calendar: What places dates among the steps.
        site: If a column that `where` leaves alone has this name, only those rows are read.
        resource: Among several columns of numbers, one with this heading holds the amounts.
        blank: What stands for an empty amount, which is otherwise an error.
    """
    shared = read_shared(source, (source.date, source.step, source.column, *source.where), _read)
    time, is_dated, column = shared.found(
        _columns, resource, source.date, source.step, source.column, *source.where
    )
    table, rows = shared.table, _rows(shared, source, site, (time, column))
    amounts = table.numbers_in(rows, column, blank)
    for row in np.flatnonzero(np.abs(amounts) > MAX_UNITS).tolist():
        raise table.error(rows[row], column, f"it is over {MAX_UNITS:,}. Use a larger unit.")
    dates: list[DateOrTime] = []
    if time is None:
        positions = np.arange(len(rows), dtype=float)
    elif is_dated:
        dates = dates_in(shared, time, source.date_format, rows, takes_format=True)
        positions = np.array(_positions(table, rows, time, dates, calendar))
    else:
        positions = _steps(table, rows, time)
    lines = [table.sheet.rows[row].line for row in rows]
    return DatedAmounts(table.name, lines, positions, amounts, dates, time is not None)


def _columns(
    table: Table,
    resource: str,
    date: Column | None,
    step: Column | None,
    column: Column | None,
    *where: str,
) -> tuple[int | None, bool, int]:
    """The column of times, whether they are dates, and the column of amounts."""
    time, is_dated = time_column(table, date, step)
    if column is not None:
        return time, is_dated, table.column(column)
    return time, is_dated, amount_column(table, [time, *map(table.column, where)], resource)


def _rows(
    shared: SharedTable, source: DatedFile, site: str, taken: Sequence[int | None]
) -> Sequence[int]:
    """The rows that `where` chooses and that have the site's name, if any column has it."""
    table = shared.table
    chosen, own = table.by_position(source.where), {}
    places = [n for n in shared.found(_place_columns) if n not in taken] if site else []
    # A name that is a number could be an amount too, so it is sought only among places.
    for column in table.others() if any(map(str.isalpha, site)) else places:
        if column not in chosen and (cell := shared.spelt(column, site)) is not None:
            own[column] = (cell,)
    if places and not own and chosen.keys().isdisjoint(places):
        warn(
            f'{table.name} has no row for "{site}" in the column {table.headings(places, "or")}, '
            "so all its rows are taken as the site's. Add the site's rows, or choose others with "
            "`where` beside `file`."
        )
    return shared.rows(chosen | own)


def _place_columns(table: Table) -> list[int]:
    return [n for n in table.others() if _PLACE.fullmatch(plain(table.columns[n - 1]))]


def _read(source: TableFile, columns: Columns) -> Table:
    try:
        table = read_table(source, columns)
    except InputError:
        if source.header is not None:
            raise
        # One bad amount leaves the header in doubt, but a row of data would have a date.
        table = read_table(source.model_copy(update={"header": True}), columns)
        if any(map(looks_like_date, table.columns)):
            raise
    heading = lower_heading(table)
    return read_table(source, (*columns, heading)) if heading and any(table.columns) else table


def dates_in(
    shared: SharedTable,
    column: int,
    date_format: str | None,
    rows: Sequence[int],
    *,
    takes_format: bool = False,
) -> list[DateOrTime]:
    """The dates of these rows. All the others help to settle the order of day and month.

    `takes_format` says whether the table has the key `date_format`, which errors then advise.
    """
    table = shared.table
    dates = shared.found(_dates, column, date_format, takes_format)
    cells = [table.cell(row, column) for row in rows]
    if "" in cells:
        raise table.error(rows[cells.index("")], column, "the cell is empty. Enter its date.")
    return [dates[cell] for cell in cells]


def _dates(
    table: Table, column: int, date_format: str | None, takes_format: bool
) -> dict[str, DateOrTime]:
    cells = table.cells(column)
    try:
        return read_dates(filter(None, cells), date_format, takes_format=takes_format)
    except DateError as error:
        raise table.error(cells.index(error.cell), column, str(error)) from None


def _steps(table: Table, rows: Sequence[int], column: int) -> Floats:
    steps = table.numbers_in(rows, column)
    for row in np.flatnonzero((steps % 1 > 0) | (steps < 0) | (steps > MAX_STEPS)).tolist():
        cell = f"{steps[row]:.15g}"
        problem = f"{cell} is not a step. Give a whole number from 0."
        raise table.error(rows[row], column, f'"{cell}" {SERIAL}' if is_serial(cell) else problem)
    return steps


def _positions(
    table: Table,
    rows: Sequence[int],
    column: int,
    dates: list[DateOrTime],
    calendar: Calendar | None,
) -> list[float]:
    if calendar is None:
        raise InputError(f"{table.name} has dates, and {NO_CALENDAR}.")
    positions = []
    for row, when in zip(rows, dates, strict=True):
        try:
            positions.append(calendar.position(when))
        except InputError as error:
            raise table.error(row, column, str(error)) from None
    return positions
