"""The one reader of tables: delimited text in any common form, Excel workbooks and frames."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from coordinator.arrays import Floats
from coordinator.errors import InputError
from sites.files.tables import notes
from sites.files.tables.frames import FrameCopy
from sites.files.tables.headers import plain, row_with, split_header, split_labels, used
from sites.files.tables.numerals import NO_DATA, is_number
from sites.files.tables.sheets import Missing, Row, Sheet, split
from sites.files.tables.sources import TableFile
from sites.files.tables.text import advice, decode, listed, quoted, read_bytes

if TYPE_CHECKING:
    import pandas as pd

_TIDY = re.compile("[!-~]*")  # no space and no accent
_SIGN = re.compile("[<>≤≥+%]")
_SAMPLE = 200  # rows that show what a column holds


@dataclass(frozen=True)
class Table:
    """Cells as text, so that names such as NA and 007 stay as they were written.

    Rows count from 0. Columns count from 1, as they do in a scenario.
    """

    sheet: Sheet  # the data rows, all as wide as `columns`
    columns: tuple[str, ...]  # the header as written; empty names where there is none

    @property
    def name(self) -> str:
        return self.sheet.name

    @property
    def lines(self) -> list[int]:
        """Each row's line in the file."""
        return [row.line for row in self.sheet.rows]

    def __len__(self) -> int:
        return len(self.sheet.rows)

    def find(self, *names: str) -> int | None:
        """The position, from 1, of the first of these names that the header has."""
        headings = [plain(heading) if heading else None for heading in self.columns]
        for name in names:
            found = [at for at, key in enumerate(headings, 1) if key == plain(name)]
            if len(found) > 1:  # "<65" and "65+" differ in nothing but their signs
                signs = _SIGN.findall(name)
                same = [at for at in found if _SIGN.findall(self.columns[at - 1]) == signs]
                found = same or found
            if len(found) > 1:
                raise InputError(
                    f'{self.name}: columns {listed(found)} are all headed "{name}". '
                    "Remove or rename all but one."
                )
            if found:
                return found[0]
        return None

    def column(self, column: str | int) -> int:
        """The position, from 1, of a column given by name or by position."""
        position = self.find(column) if isinstance(column, str) else column
        if position is None or not 1 <= position <= len(self.columns):
            has = quoted([name for name in self.columns if name])
            raise InputError(
                f"{self.name} has no column {_shown(column)}. "
                + (f"Its columns are {has}." if has else f"Choose from 1 to {len(self.columns)}.")
            )
        return position

    def others(self, *taken: int | None) -> list[int]:
        """The positions of all columns but these."""
        return [column for column in range(1, len(self.columns) + 1) if column not in taken]

    def by_position(self, where: Mapping[str, Sequence[str]]) -> dict[int, Sequence[str]]:
        """The values that the key `where` asks for, under the positions of their columns."""
        return {self.column(name): values for name, values in where.items()}

    def columns_with(self, suits: Callable[[str], bool]) -> list[int]:
        """The columns in which most cells suit. One bad cell is then reported, and not avoided."""
        rows = self.sheet.rows[:: 1 + len(self) // _SAMPLE]
        columns = zip(*(row.cells for row in rows), strict=True)
        filled = ([cell for cell in cells if cell.lower() not in NO_DATA] for cells in columns)
        return [n for n, cells in enumerate(filled, 1) if 2 * sum(map(suits, cells)) > len(cells)]

    def headings(self, columns: Sequence[int], joint: str = "and") -> str:
        """For a message: these columns by their headings or, where they have none, by position."""
        return listed([_shown(self.columns[n - 1] or n) for n in columns], joint=joint)

    def cell(self, row: int, column: int) -> str:
        """One cell as it was written."""
        return self.sheet.rows[row].cells[column - 1]

    def cells(self, column: str | int) -> list[str]:
        """A column's cells as they were written."""
        index = self.column(column) - 1
        if index not in self._by_column:
            self._by_column[index] = [row.cells[index] for row in self.sheet.rows]
        return self._by_column[index].copy()

    @cached_property
    def _by_column(self) -> dict[int, list[str]]:
        return {}

    def has_numbers(self, column: int) -> bool:
        """Whether there is any number near the top of this column."""
        return any(is_number(row.cells[column - 1]) for row in self.sheet.rows[:1000])

    def text(self, column: str | int, *, blank: str | None = None) -> list[str]:
        """A column's cells. An empty one is an error unless `blank` stands in for it."""
        cells = self.cells(column)
        if blank is None and "" in cells:
            raise self.error(cells.index(""), column, "the cell is empty. Fill it in.")
        if not blank and _TIDY.fullmatch("".join(cells)):
            return list(map(str, cells))
        # Names that look the same are the same, whichever spaces and accents were typed.
        tidy = {cell: " ".join(unicodedata.normalize("NFC", cell).split()) for cell in set(cells)}
        return [tidy[cell] or blank or "" for cell in cells]

    def missing(self, column: str | int) -> list[bool]:
        """Which cells surely hold nothing: the empty ones, and R's NA without quotation marks.

        Where `sheet.marks_missing` is true, any other NA is text. Elsewhere it may not be.
        """
        return [not cell or isinstance(cell, Missing) for cell in self.cells(column)]

    def numbers(self, column: str | int, *, blank: float | None = None) -> Floats:
        """A column's finite numbers. An empty cell is an error unless `blank` stands in for it."""
        return self.sheet.numbers(self.cells(column), lambda row: self.place(row, column), blank)

    def numbers_in(self, rows: Sequence[int], column: int, blank: float | None = None) -> Floats:
        """As `numbers`, of these rows only."""
        cells = [self.cell(row, column) for row in rows]
        return self.sheet.numbers(cells, lambda n: self.place(rows[n], column), blank)

    def with_rows(self, rows: list[Row]) -> "Table":
        return replace(self, sheet=replace(self.sheet, rows=rows))

    def only(self, rows: Iterable[int]) -> "Table":
        """The table with just these of its rows."""
        return self.with_rows([self.sheet.rows[row] for row in rows])

    def without_totals(self, skip: bool | None, *columns: int) -> "Table":
        """Without the totals that are labelled in the first column or in these columns of names."""
        found = notes.totals_among_names(self.sheet.rows, {1, *columns}, skip)
        if skip is None:
            notes.announce(found, self.sheet)
        return self.with_rows(notes.without(self.sheet.rows, found, skip))

    def error(self, row: int, column: str | int, message: str) -> InputError:
        """An error that names the file, the line of this row (from 0), and the column."""
        return InputError(f"{self.name}, {self.place(row, column)}: {message}")

    def place(self, row: int, column: str | int) -> str:
        """For a message: the line of this row (from 0), and the column."""
        position = self.column(column)
        heading = self.columns[position - 1] or position
        return f"line {self.sheet.rows[row].line}, column {_shown(heading)}"


class _Unkeyed(TableFile):
    """A table in a place that takes no keys beside it, so that messages must advise none."""


def read_table(
    source: "str | Path | TableFile | FrameCopy | pd.DataFrame | pd.Series[Any]",
    columns: Sequence[str | int | None] = (),
    *,
    totals: bool = True,
) -> Table:
    """Read a table, without its title, units, remarks and totals.

    Args:
        source: The table. Messages advise keys such as `encoding` only for a `TableFile`.
        columns: Those that will be used, which helps to find the header.
        totals: False keeps the rows of totals, for a caller who can judge them better.
    """
    if not isinstance(source, TableFile):
        file = Path(source) if isinstance(source, str | Path) else FrameCopy.of(source)
        source = _Unkeyed.model_construct(file=file)
    return table_in(load_sheet(source, columns), source, columns, totals=totals)


def table_in(
    sheet: Sheet, source: TableFile, columns: Sequence[str | int | None], *, totals: bool
) -> Table:
    """The table in a sheet that was loaded from `source`. See `read_table`."""
    rows, skip = [row for row in sheet.rows if any(row.cells)], source.skip_notes
    found = notes.footers(rows)  # first, because they would hide what the columns hold
    rows = notes.without(rows, found, skip)
    if isinstance(source.file, FrameCopy):
        header, rows = split_labels(rows, sheet, source.file.headed, source.header)
    else:
        header, rows = split_header(replace(sheet, rows=rows), source.header, columns)
    found += notes.among(rows, headed=bool(header), totals=totals)
    if skip is None:
        notes.announce(found, sheet)
    rows = notes.without(rows, found, skip)
    if not rows:
        problem = "has a header and no rows" if header else "holds no table"
        raise InputError(f"{sheet.name} {problem}. Check that it is the right file.")
    if not header:  # a row with more separators than the others is an error, except in a workbook
        usual = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
        regular = [row for row in rows if len(row.cells) == usual or sheet.separator is None]
        header = [""] * max(used(row.cells) for row in regular)
    width = len(header)
    fitting = [row if len(row.cells) == width else _fit(row, width, sheet) for row in rows]
    return Table(sheet, tuple(header)).with_rows(fitting)


def load_sheet(source: TableFile, columns: Sequence[str | int | None] = ()) -> Sheet:
    """All rows of a file or a frame, with its headings among them.

    Of a workbook's sheets, that is the one chosen, or else the only one with these columns.
    """
    name, takes_options = source.file.name, not isinstance(source, _Unkeyed)
    if isinstance(source.file, FrameCopy):
        sheet = source.file.sheet(source.decimal)
    elif (data := read_bytes(source.file)).startswith(b"PK\x03\x04"):
        sheet = _worksheet(data, source, columns)
    else:
        text = decode(data, name, source.encoding, takes_options=takes_options)
        sheet = split(text, name, source.separator, source.decimal)
    return replace(sheet, takes_options=takes_options)


def _worksheet(data: bytes, source: TableFile, columns: Sequence[str | int | None]) -> Sheet:
    from sites.files.tables.workbooks import read_workbook  # openpyxl is slow to import

    name = source.file.name
    sheets = read_workbook(data, name, source.decimal)
    if not sheets:
        raise InputError(f"{name} is empty. Check that it is the right file.")
    found = list(sheets.values())
    if source.sheet is not None:
        found = [sheets[title] for title in sheets if title.casefold() == source.sheet.casefold()]
    elif len(found) > 1:
        found = [sheet for sheet in found if row_with(columns, sheet.rows) is not None]
    if len(found) != 1:
        raise InputError(
            f"{name} has the sheets {quoted(list(sheets))}. Save the right one as a file of its own"
            f"{advice('name it with `sheet` beside `file`', not isinstance(source, _Unkeyed))}."
        )
    return found[0]


def _shown(column: str | int) -> str:
    return f'"{column}"' if isinstance(column, str) else str(column)


def _fit(row: Row, width: int, sheet: Sheet) -> Row:
    filled = used(row.cells)
    # Between spaces an empty cell leaves no trace, so a short row could lack any column.
    if filled > width or (filled < width and sheet.separator == " "):
        raise InputError(
            f"{sheet.name}, line {row.line} has {filled} cells for {width} columns. "
            "Give every column a heading, and put quotation marks round a cell that holds "
            "the separator."
        )
    return Row(row.line, row.cells[:filled] + [""] * (width - filled))
