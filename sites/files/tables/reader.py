"""The one reader of tables: delimited text in any common form, Excel workbooks and frames."""

import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from coordinator.arrays import Floats
from coordinator.errors import InputError
from sites.files.tables import notes
from sites.files.tables.frames import FrameCopy, is_frame
from sites.files.tables.headers import plain, row_with, split_header, split_labels, used
from sites.files.tables.sheets import Missing, Row, Sheet, split
from sites.files.tables.sources import TableFile
from sites.files.tables.text import advice, decode, listed, read_bytes

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Table:
    """Cells as text, so that names such as NA and 007 stay as they were written."""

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
        for name in names:
            found = [
                position
                for position, heading in enumerate(self.columns, 1)
                if heading and plain(heading) == plain(name)
            ]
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
            has = listed([f'"{name}"' for name in self.columns if name])
            raise InputError(
                f"{self.name} has no column {_quoted(column)}. "
                + (f"Its columns are {has}." if has else f"Choose from 1 to {len(self.columns)}.")
            )
        return position

    def text(self, column: str | int, *, blank: str | None = None) -> list[str]:
        """A column's cells. An empty one is an error unless `blank` stands in for it."""
        index = self.column(column) - 1
        cells = [row.cells[index] for row in self.sheet.rows]
        # Names that look the same are the same, whichever spaces and accents were typed.
        tidy = {cell: " ".join(unicodedata.normalize("NFC", cell).split()) for cell in set(cells)}
        if blank is None and "" in cells:
            raise self.error(cells.index(""), column, "the cell is empty. Fill it in.")
        return [tidy[cell] or blank or "" for cell in cells]

    def missing(self, column: str | int) -> list[bool]:
        """Which cells surely hold nothing: the empty ones, and R's NA without quotation marks.

        Where `sheet.marks_missing` is true, any other NA is text. Elsewhere it may not be.
        """
        index = self.column(column) - 1
        cells = (row.cells[index] for row in self.sheet.rows)
        return [not cell or isinstance(cell, Missing) for cell in cells]

    def numbers(self, column: str | int, *, blank: float | None = None) -> Floats:
        """A column's finite numbers. An empty cell is an error unless `blank` stands in for it."""
        index = self.column(column) - 1
        cells = [row.cells[index] for row in self.sheet.rows]
        return self.sheet.numbers(cells, lambda row: self.place(row, column), blank)

    def error(self, row: int, column: str | int, message: str) -> InputError:
        """An error that names the file, the line of this row (from 0), and the column."""
        return InputError(f"{self.name}, {self.place(row, column)}: {message}")

    def place(self, row: int, column: str | int) -> str:
        """For a message: the line of this row (from 0), and the column."""
        position = self.column(column)
        heading = self.columns[position - 1] or position
        return f"line {self.sheet.rows[row].line}, column {_quoted(heading)}"


def read_table(
    source: "str | Path | TableFile | FrameCopy | pd.DataFrame | pd.Series[Any]",
    columns: Iterable[str | int | None] = (),
    *,
    totals: bool = True,
) -> Table:
    """Read a table, without its title, units, remarks and totals.

    Args:
        source: The table. Messages advise keys such as `encoding` only for a `TableFile`.
        columns: Those that will be used, which helps to find the header.
        totals: False keeps the rows of totals, for a caller who can judge them better.
    """
    takes_options = isinstance(source, TableFile)
    if not isinstance(source, TableFile):
        source = _without_keys(source)
    wanted = [column for column in columns if column is not None]
    names = {plain(column) for column in wanted if isinstance(column, str)}
    sheet = load_sheet(source, names, takes_options=takes_options)
    header, rows = _header_and_data(sheet, source, wanted, totals)
    if not rows:
        problem = "has a header and no rows" if header else "holds no table"
        raise InputError(f"{sheet.name} {problem}. Check that it is the right file.")
    if not header:  # a row with more separators than the others is an error, except in a workbook
        usual = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
        regular = [row for row in rows if len(row.cells) == usual or sheet.separator is None]
        header = [""] * max(used(row.cells) for row in regular)
    return Table(
        replace(sheet, rows=[_fit(row, len(header), sheet) for row in rows]), tuple(header)
    )


def load_sheet(source: TableFile, names: set[str], *, takes_options: bool = True) -> Sheet:
    """All rows of a file or a frame, with its headings among them. See `read_sheet`."""
    if isinstance(source.file, FrameCopy):
        return replace(source.file.sheet(source.decimal), takes_options=takes_options)
    return read_sheet(read_bytes(source.file), source, names, takes_options=takes_options)


def read_sheet(
    data: bytes, source: TableFile, names: set[str], *, takes_options: bool = True
) -> Sheet:
    """The file's rows. Of several sheets: the one chosen, or the only one with these headings.

    `takes_options` is whether the user can put keys beside this file, as messages then advise.
    """
    name = source.file.name
    if not data.startswith(b"PK\x03\x04"):
        text = decode(data, name, source.encoding, takes_options=takes_options)
        sheet = split(text, name, source.separator, source.decimal)
        return replace(sheet, takes_options=takes_options)
    from sites.files.tables.workbooks import read_workbook  # openpyxl is slow to import

    sheets = read_workbook(data, name, source.decimal)
    if not sheets:
        raise InputError(f"{name} is empty. Check that it is the right file.")
    found = list(sheets.values())
    if source.sheet is not None:
        found = [sheets[title] for title in sheets if title.casefold() == source.sheet.casefold()]
    elif len(found) > 1:
        found = [sheet for sheet in found if row_with(names, sheet.rows) is not None]
    if len(found) != 1:
        titles = listed([f'"{title}"' for title in sheets])
        raise InputError(
            f"{name} has the sheets {titles}. Save the right one as a file of its own"
            f"{advice('name it with `sheet` beside `file`', takes_options)}."
        )
    return replace(found[0], takes_options=takes_options)


def _header_and_data(
    sheet: Sheet, source: TableFile, wanted: list[str | int], totals: bool
) -> tuple[list[str], list[Row]]:
    rows, skip = [row for row in sheet.rows if any(row.cells)], source.skip_notes
    found = notes.footers(rows)  # first, because they would hide what the columns hold
    rows = notes.without(rows, found, skip)
    if isinstance(source.file, FrameCopy):
        header, rows = split_labels(rows, sheet, source.file.headed, source.header)
    else:
        header, rows = split_header(replace(sheet, rows=rows), source.header, wanted)
    found += notes.among(rows, headed=bool(header), totals=totals)
    if skip is None:
        notes.announce(found, sheet)
    return header, notes.without(rows, found, skip)


def _without_keys(table: Any) -> TableFile:
    is_held = isinstance(table, FrameCopy) or is_frame(table)
    return TableFile.model_construct(file=FrameCopy.of(table) if is_held else Path(table))


def _quoted(column: str | int) -> str:
    return f'"{column}"' if isinstance(column, str) else str(column)


def _fit(row: Row, width: int, sheet: Sheet) -> Row:
    if len(row.cells) == width:
        return row
    filled = used(row.cells)
    # Between spaces an empty cell leaves no trace, so a short row could lack any column.
    if filled > width or (filled < width and sheet.separator == " "):
        raise InputError(
            f"{sheet.name}, line {row.line} has {filled} cells for {width} columns. "
            "Give every column a heading, and put quotation marks round a cell that holds "
            "the separator."
        )
    return Row(row.line, row.cells[:filled] + [""] * (width - filled))
