"""The one reader of tables: delimited text in any common form, and Excel workbooks."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from coordinator.arrays import Floats
from coordinator.errors import InputError
from sites.files.numerals import is_number
from sites.files.sheets import COMMENT, Row, Sheet, split
from sites.files.sources import TableFile
from sites.files.text import decode, listed, read_bytes

# Words that head a column of identifiers and that nobody has as one.
_HEADING = re.compile(
    r"(source|target|src|dst|from|to|ego|alter|person|people|node|name|id|contact|individual|case"
    r"|participant|group|weight|time|code|site)+(a|b|i|j|\d)?"
)


def plain(name: str) -> str:
    """A heading without its letter case, spacing and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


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
        cells = [unicodedata.normalize("NFC", row.cells[index]) for row in self.sheet.rows]
        if blank is None and "" in cells:
            raise self.error(cells.index(""), column, "the cell is empty. Fill it in.")
        return [cell or blank or "" for cell in cells]

    def numbers(self, column: str | int, *, blank: float | None = None) -> Floats:
        """A column's finite numbers. An empty cell is an error unless `blank` stands in for it."""
        cells = self.text(column, blank="")
        return self.sheet.numbers(cells, lambda row: self._place(row, column), blank)

    def error(self, row: int, column: str | int, message: str) -> InputError:
        """An error that names the file, the line of this row (from 0), and the column."""
        return InputError(f"{self.name}, {self._place(row, column)}: {message}")

    def _place(self, row: int, column: str | int) -> str:
        position = self.column(column)
        heading = self.columns[position - 1] or position
        return f"line {self.sheet.rows[row].line}, column {_quoted(heading)}"


def read_table(source: Path | TableFile, columns: Iterable[str | int | None] = ()) -> Table:
    """Read a table. `columns` are those that will be used, which helps to find the header."""
    if not isinstance(source, TableFile):
        source = TableFile.model_construct(file=Path(source))
    wanted = [column for column in columns if column is not None]
    names = {plain(column) for column in wanted if isinstance(column, str)}
    sheet = read_sheet(read_bytes(source.file), source, names)
    rows = [row for row in sheet.rows if any(row.cells)]
    start = None if source.header is False else _row_with(names, rows)
    if start is not None:
        rows, has_header = rows[start:], True
    else:
        rows = _below_title(rows)
        if not rows:
            raise InputError(f"{sheet.name} holds no table. Check that it is the right file.")
        if source.header is not None:
            has_header = source.header
        else:
            positions = [column for column in wanted if isinstance(column, int)]
            has_header = bool(names) or _starts_with_header(sheet.name, rows, positions)
    header = rows[0].cells if has_header else []
    if has_header:
        rows = [row for row in rows if row.cells != header]  # joined files repeat it
        if not rows:
            raise InputError(f"{sheet.name} has a header and no rows. Add the data below it.")
        header = [re.sub(r"^[#%] ", "", header[0]), *header[1:]]
    width = _used(header) or _usual_width(rows)
    rows = [_fit(row, width, sheet) for row in rows]
    return Table(replace(sheet, rows=rows), tuple(header[:width] or [""] * width))


def read_sheet(data: bytes, source: TableFile, names: set[str]) -> Sheet:
    """The file's rows. Of several sheets: the one chosen, or the only one with these headings."""
    name = source.file.name
    if not data.startswith(b"PK\x03\x04"):
        return split(decode(data, name, source.encoding), name, source.separator, source.decimal)
    from sites.files.workbooks import read_workbook  # openpyxl is slow to import

    sheets = read_workbook(data, name, source.decimal)
    if not sheets:
        raise InputError(f"{name} is empty. Check that it is the right file.")
    found = list(sheets.values())
    if source.sheet is not None:
        found = [sheets[title] for title in sheets if title.casefold() == source.sheet.casefold()]
    elif len(found) > 1:
        found = [sheet for sheet in found if _row_with(names, sheet.rows) is not None]
    if len(found) != 1:
        titles = listed([f'"{title}"' for title in sheets])
        raise InputError(
            f"{name} has the sheets {titles}. Save the right one as a file of its own, "
            "or name it with `sheet` beside `file`."
        )
    return found[0]


def _quoted(column: str | int) -> str:
    return f'"{column}"' if isinstance(column, str) else str(column)


def _used(cells: Sequence[str]) -> int:
    """The width without the empty cells at the end."""
    width = len(cells)
    while width and not cells[width - 1]:
        width -= 1
    return width


def _usual_width(rows: Sequence[Row]) -> int:
    widths = Counter(_used(row.cells) for row in rows[:1000])
    return max(widths, key=lambda width: (widths[width], width), default=0)


def _row_with(names: set[str], rows: Sequence[Row]) -> int | None:
    """The first row that has all these headings, and is no title that mentions them."""
    least = min(2, _usual_width(rows))
    found = [
        index
        for index, row in enumerate(rows[:100])
        if names and names <= set(map(plain, row.cells)) and _used(row.cells) >= least
    ]
    whole = (index for index in found if _used(rows[index].cells) >= _usual_width(rows))
    return next(whole, found[0] if found else None)


def _below_title(rows: list[Row]) -> list[Row]:
    """Skip remarks, and lines of words that do not have the table's shape."""
    width = _usual_width([row for row in rows[:1000] if not COMMENT.match(row.cells[0])])
    for index, row in enumerate(rows):
        filled = [cell for cell in row.cells if cell]
        if not COMMENT.match(filled[0]) and (
            is_number(filled[0]) or (len(filled) >= min(2, width) and _used(row.cells) >= width)
        ):
            return rows[index:]
    return []


def _starts_with_header(name: str, rows: Sequence[Row], positions: Sequence[int]) -> bool:
    """Whether the first row names the columns, judged by how it differs from the others."""
    first, rest = rows[0].cells, [row.cells for row in rows[1:]]
    filled = [index for index, cell in enumerate(first) if cell]
    below = {index: [cells[index] for cells in rest if index < len(cells)] for index in filled}
    if any(is_number(first[index]) for index in filled):
        return False
    used = [index for index in filled if index + 1 in positions] or filled
    if all(_HEADING.fullmatch(plain(first[index])) for index in used) and not any(
        cells != first and first[index] in cells for cells in rest for index in used
    ):
        return True
    if any(cells != first and first[index] in cells for cells in rest for index in used):
        return False
    if any(any(cells) and all(map(is_number, filter(None, cells))) for cells in below.values()):
        return True
    raise InputError(
        f"{name}, line {rows[0].line}: {listed([first[index] for index in filled])} could be "
        "headings or data. Say which with `header = true` or `header = false` beside `file`."
    )


def _fit(row: Row, width: int, sheet: Sheet) -> Row:
    if len(row.cells) == width:
        return row
    used = _used(row.cells)
    # Between spaces an empty cell leaves no trace, so a short row could lack any column.
    if used > width or (used < width and sheet.separator == " "):
        raise InputError(
            f"{sheet.name}, line {row.line} has {used} cells where the table has {width} columns. "
            "Give every column a heading, and put quotation marks round a cell that holds "
            "the separator."
        )
    return Row(row.line, row.cells[:used] + [""] * (width - used))
