"""Reads amounts by date or by step. A file that many sites or regions name is parsed once."""

import hashlib
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import SupportsIndex

import numpy as np

from coordinator.arrays import Floats
from coordinator.errors import InputError, suggest
from sites.calendar import NO_CALENDAR, Calendar, Moment
from sites.files.dated.columns import amount_column, time_column
from sites.files.dated.dates import DateError, looks_like_date, read_dates
from sites.files.dated.sources import DatedFile
from sites.files.tables.headers import plain
from sites.files.tables.reader import Table, read_table
from sites.files.tables.sources import TableFile
from sites.files.tables.text import read_bytes
from sites.limits import MAX_STEPS, MAX_UNITS
from sites.warnings import noting, warn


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
    dates: list[Moment]
    timed: bool

    def error(self, row: SupportsIndex, message: str) -> InputError:
        """An error that names the table and the line of this row (from 0)."""
        return InputError(f"{self.name}, line {self.lines[row]}: {message}")


def read_dated(
    source: DatedFile, calendar: Calendar | None, *, site: str = "", blank: float | None = None
) -> DatedAmounts:
    """Read the rows that `where` chooses.

    Args:
        source: The table and its keys.
        calendar: What places dates among the steps.
        site: If a column that `where` leaves alone has this name, only those rows are read.
        blank: What stands for an empty amount, which is otherwise an error.
    """
    parsed = _parse(source)
    table, rows = parsed.table, parsed.rows(source, site)
    time, is_dated = time_column(table, source)
    amounts = _numbers(table, rows, column := amount_column(table, source, time), blank)
    for row in np.flatnonzero(np.abs(amounts) > MAX_UNITS):
        raise table.error(rows[row], column, f"it is over {MAX_UNITS:,}. Use a larger unit.")
    dates: list[Moment] = []
    if time is None:
        positions = np.arange(len(rows), dtype=float)
    elif is_dated:
        dates = parsed.dates(time, source.date_format, rows)
        positions = np.array(_positions(table, rows, time, dates, calendar))
    else:
        positions = _numbers(table, rows, time)
        for row in np.flatnonzero((positions % 1 > 0) | (positions < 0) | (positions > MAX_STEPS)):
            problem = f"{positions[row]:.15g} is not a step. Give a whole number from 0."
            raise table.error(rows[row], time, problem)
    lines = [table.sheet.rows[row].line for row in rows]
    return DatedAmounts(table.name, lines, positions, amounts, dates, time is not None)


class _Parsed:
    """A table, with the work that all who read it can share."""

    def __init__(self, table: Table, warnings: list[str]) -> None:
        self.table, self.warnings = table, warnings
        self._dates: dict[tuple[int, str | None], dict[str, Moment]] = {}

    @cached_property
    def _rows_by_value(self) -> list[dict[str, list[int]]]:
        columns: list[dict[str, list[int]]] = [defaultdict(list) for _ in self.table.columns]
        for position, rows in enumerate(columns, 1):
            for row, cell in enumerate(self.table.text(position, blank="")):
                rows[cell].append(row)
        return columns

    @cached_property
    def _spellings(self) -> list[dict[str, str]]:
        """For each column of words, its values by their plain spelling."""
        return [
            {plain(cell): cell for cell in cells if any(map(str.isalpha, cell))}
            for cells in self._rows_by_value
        ]

    def rows(self, source: DatedFile, site: str) -> list[int]:
        table = self.table
        wanted = {table.column(name) - 1: values for name, values in source.where.items()}
        for index, spellings in enumerate(self._spellings if site else ()):
            if index not in wanted and plain(site) in spellings:
                is_exact = site in self._rows_by_value[index]
                wanted[index] = (site if is_exact else spellings[plain(site)],)
        chosen: list[set[int]] = []
        for index, values in wanted.items():
            known = self._rows_by_value[index]
            for value in (value for value in values if value not in known):
                raise InputError(
                    f'{table.name} has no row with "{value}" in column "{table.columns[index]}". '
                    f"{suggest(value, known)}"
                )
            chosen.append({row for value in values for row in known[value]})
        rows = sorted(set.intersection(*chosen)) if chosen else list(range(len(table)))
        if not rows:
            both = " and ".join(f"{table.columns[n]} = {'/'.join(v)}" for n, v in wanted.items())
            raise InputError(f"{table.name} has no row with {both}. Change `where`.")
        return rows

    def dates(self, column: int, date_format: str | None, rows: Sequence[int]) -> list[Moment]:
        """The dates of these rows. All the others help to settle the order of day and month."""
        table, key = self.table, (column, date_format)
        if key not in self._dates:
            cells = [row.cells[column - 1] for row in table.sheet.rows]
            try:
                self._dates[key] = read_dates(filter(None, cells), date_format, takes_format=True)
            except DateError as error:
                raise table.error(cells.index(error.cell), column, str(error)) from None
        cells = [table.sheet.rows[row].cells[column - 1] for row in rows]
        if "" in cells:
            raise table.error(rows[cells.index("")], column, "the cell is empty. Enter its date.")
        return [self._dates[key][cell] for cell in cells]


def _parse(source: DatedFile) -> _Parsed:
    options = TableFile.model_construct(**{k: getattr(source, k) for k in TableFile.model_fields})
    columns = (source.date, source.step, source.column, *source.where)
    # Keyed by its content, as a file may be rewritten between two runs of one program.
    content = read_bytes(source.file) if isinstance(source.file, Path) else b""
    parsed = _parse_once(options, columns, hashlib.sha256(content).digest())
    for warning in parsed.warnings:
        warn(warning)
    return parsed


@lru_cache(maxsize=4)
def _parse_once(source: TableFile, columns: tuple[str | int | None, ...], _: bytes) -> _Parsed:
    warnings: list[str] = []
    with noting(warnings):
        try:
            table = read_table(source, columns)
        except InputError:
            if source.header is not None:
                raise
            # One bad amount leaves the header in doubt, but a row of data would have a date.
            table = read_table(source.model_copy(update={"header": True}), columns)
            if any(map(looks_like_date, table.columns)):
                raise
    return _Parsed(table, warnings)


def _numbers(table: Table, rows: Sequence[int], column: int, blank: float | None = None) -> Floats:
    cells = [table.sheet.rows[row].cells[column - 1] for row in rows]
    return table.sheet.numbers(cells, lambda row: table.place(rows[row], column), blank)


def _positions(
    table: Table, rows: Sequence[int], column: int, dates: list[Moment], calendar: Calendar | None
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
