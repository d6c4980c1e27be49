"""The value that a block takes from one site's rows."""

import math
import re
import tomllib
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from statistics import fmean
from typing import Any, NamedTuple

from coordinator.errors import InputError
from num_ics.scenario.each.keys import Cell, Each
from sites.files.dated.columns import DATE_HEADINGS
from sites.files.dated.dates import looks_like_date
from sites.files.dated.reader import dates_in
from sites.files.regional.cells import is_figure
from sites.files.regional.days import date_columns, unconfirmed_dates
from sites.files.regional.places import absence, own_cells, place_columns, read_regional
from sites.files.tables.headers import plain
from sites.files.tables.numerals import NO_DATA
from sites.files.tables.reader import Table
from sites.files.tables.shared import SharedTable

_COMBINE: dict[str, Callable[[list[float]], float]] = {"sum": math.fsum, "mean": fmean, "max": max}
_ROUND: dict[str, Callable[[float], int]] = {
    "down": math.floor,
    "nearest": lambda x: math.floor(x + 0.5),
    "up": math.ceil,
}
_CODE = re.compile(r"0\d+")  # whose zeros a number would lose


class TableDates(NamedTuple):
    """A table's name, and the dates of the rows that a value is from, as they are written."""

    name: str
    dates: tuple[str, ...]


@dataclass(frozen=True)
class PlaceRows:
    """One name in the table of `each`, and its rows there."""

    name: str
    each: Each
    shared: SharedTable
    by: int
    rows: Sequence[int]

    @property
    def origin(self) -> str:
        table = self.shared.table
        return f"{table.name}, line {table.sheet.rows[self.rows[0]].line}"

    def text(self, cell: Cell) -> Any:
        """The cell as it is written, for a name or a path."""
        if self._is_name(cell):
            return self.name
        shared, column, rows = self._find(cell)
        return _agreed(shared, column, rows, cell, self.name) or cell.blank

    def value(self, cell: Cell) -> Any:
        """The cell as the number, date, truth value, list or text that it holds."""
        if self._is_name(cell):
            return self.name
        shared, column, rows = self._find(cell)
        if cell.combine is None:
            text, rows = _agreed(shared, column, rows, cell, self.name), rows[:1]
            if not text:
                return cell.blank
            is_text = not is_figure(text) or _CODE.fullmatch(text)
            if is_text and cell.times is None and cell.round is None:
                is_date = looks_like_date(text)
                return dates_in(shared, column, None, rows)[0] if is_date else _literal(text)
        return _number(shared.table, rows, column, cell)

    def dates(self, cell: Cell) -> TableDates | None:
        """When the cell's value is from, if its rows have a date that `where` has not chosen."""
        if self._is_name(cell):
            return None
        shared, _, rows = self._find(cell)
        table, columns = shared.table, date_columns(shared)
        if cell.table is None:  # its other dates may be those of keys, such as the site's `end`
            columns = [n for n in columns if plain(table.columns[n - 1]) in DATE_HEADINGS]
        chosen = table.by_position((cell.table or self.each).where | cell.where)
        dates = unconfirmed_dates(table, rows, columns, chosen)
        return TableDates(table.name, dates) if dates else None

    def _is_name(self, cell: Cell) -> bool:
        """Whether this is the column of names, which "name" stands for if there is no other."""
        if cell.table is not None:
            return False
        if cell.column == "name" and self.shared.table.find("name") is None:
            return True
        return self.shared.found(Table.column, cell.column) == self.by

    def _find(self, cell: Cell) -> tuple[SharedTable, int, Sequence[int]]:
        shared, rows = self.shared, self.rows
        if cell.table is not None:
            shared = read_regional(cell.table, cell.column)
            if not (own := own_cells(shared, cell.table, self.name)):
                columns = shared.found(place_columns) or [1]
                raise absence(shared, self.name, columns)
            rows = shared.rows(shared.table.by_position(cell.table.where) | own)
        table = shared.table
        for column, values in table.by_position(cell.where).items():
            cells = (" ".join(table.cell(row, column).split()) for row in rows)
            rows = [row for row, text in zip(rows, cells, strict=True) if text in values]
            if not rows:
                shared.rows({column: values})  # which refuses a value that no site has
                raise InputError(
                    f'{table.name} has no row for "{self.name}" with {table.columns[column - 1]} = '
                    f"{'/'.join(values)}. Add one, or change `where`."
                )
        return shared, shared.found(Table.column, cell.column), rows


def _number(table: Table, rows: Sequence[int], column: int, cell: Cell) -> float | str:
    """The rows' numbers, combined, multiplied and rounded. A percentage stays text."""
    cells = [table.cell(row, column) for row in rows]
    sign = "%" * cells[0].endswith("%")
    bare = [each.removesuffix(sign).rstrip() if sign else each for each in cells]
    blank = cell.blank if isinstance(cell.blank, int | float) else None
    numbers = table.sheet.numbers(bare, lambda n: table.place(rows[n], column), blank).tolist()
    times = 1 if cell.times is None else cell.times
    number = _COMBINE[cell.combine or "sum"](numbers) * times
    if not math.isfinite(number):
        raise table.error(rows[0], column, "the number is too large. Lower `times`.")
    if cell.round:  # nine digits, so that 0.07 × 100 is not rounded up to 8
        number = _ROUND[cell.round](round(number, 9))
    number = number if number % 1 else int(number)
    return f"{number}%" if sign else number


def _agreed(shared: SharedTable, column: int, rows: Sequence[int], cell: Cell, name: str) -> str:
    """The text that all these rows have, or nothing if they have none and that is allowed."""
    table = shared.table
    first = table.cell(rows[0], column)
    for row in (row for row in rows if table.cell(row, column) != first):
        raise table.error(
            row,
            column,
            f'"{name}" has another value on line {table.sheet.rows[rows[0]].line}. Choose a row '
            'with `where` beside `column`, or add them up with combine = "sum".',
        )
    if not is_blank(shared, column, first):
        return first
    if cell.blank is None:
        remedy = "Fill it in, or say what it stands for, as in { column = ..., blank = 0 }."
        raise table.error(rows[0], column, f"the cell has no value. {remedy}")
    return ""


def is_blank(shared: SharedTable, column: int, text: str) -> bool:
    """Whether a cell is empty, or has a mark such as NA among numbers."""
    return not text or (text.lower() in NO_DATA and shared.found(Table.has_numbers, column))


def _literal(text: str) -> Any:
    """A truth value, or a list or a table that is written as in TOML. Anything else stays text."""
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    if text.startswith(("[", "{")):
        with suppress(tomllib.TOMLDecodeError, RecursionError):
            return tomllib.loads(f"value = {text}")["value"]
    return " ".join(text.split())
