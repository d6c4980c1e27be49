"""Where a table's title ends, whether it has a header, and where its data begin."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from string import digits

from coordinator.errors import InputError
from sites.files.tables.notes import is_units, recurs
from sites.files.tables.numerals import counts_up, is_number
from sites.files.tables.sheets import COMMENT, Row, Sheet
from sites.files.tables.text import listed
from sites.warnings import warn

# Words that head the columns of contact lists, networks, tables of people and fuel tables.
_HEADING = re.compile(
    r"(source|target|src|dst|from|to|ego|alter|person|node|name|id|contact|individual|case|age"
    r"|participant|group|weight|time|code|factor|fuel|type|grid|value|status|state|days|rate)"
    r"{1,3}[abij12]?|[ij]"
)
PLACE_WORDS = (
    r"site|place|location|reg|region|regione|area|state|province|county|country|district|town|city"
    r"|municipality|hospital|zone|geo|nuts\d?|fips|istat|zip"
)
"""A pattern for the words that head a column of places."""

_TOP = 100  # rows within which the header must come


def plain(name: str) -> str:
    """A heading without its letter case, spacing and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold()) or name


def used(cells: Sequence[str]) -> int:
    """The width without the empty cells at the end."""
    width = len(cells)
    while width and not cells[width - 1]:
        width -= 1
    return width


def split_header(
    sheet: Sheet, stated: bool | None, wanted: Sequence[str | int | None]
) -> tuple[list[str], list[Row]]:
    """The headings (none if there is no header) and the data. `wanted` are the columns in use."""
    rows, named = sheet.rows, any(isinstance(column, str) for column in wanted)
    width = _usual_width(rows)
    if stated is False:
        return [], _below_title(rows, width)
    start = row_with(wanted, rows) if named else _row_of_headings(rows, width)
    start = _underlined(rows, width, sheet.underlined) if start is None else start
    if start is None:
        rows, start = _below_title(rows, width), 0
        if not (rows and (stated or named or _differs_from_rest(rows, wanted, sheet))):
            return [], rows
    cells = rows[start].cells
    header = [COMMENT.sub("", cells[0]), *cells[1:]]
    if sheet.separator == " " and not header[0]:  # the mark of a remark was cut off as a cell
        del header[0]
    # Files that were joined repeat the header.
    return header[: used(header)], [row for row in rows[start:] if row.cells != cells]


def split_labels(
    rows: list[Row], sheet: Sheet, headed: bool, stated: bool | None
) -> tuple[list[str], list[Row]]:
    """The same for a frame, whose first row is its column labels if it is `headed`."""
    if not rows or not (headed if stated is None else stated):
        return [], rows
    labels, data = rows[0].cells, rows[1:]
    is_datum = any(
        label and label == row.cells[at] for row in data[:_TOP] for at, label in enumerate(labels)
    )
    if stated is None and (is_datum or all(map(is_number, labels))):
        warn(
            "The column labels of %s (%s) look like a row of data, which is not used. If so, read "
            "the file with header=None%s.",
            *(sheet.name, listed(labels, 4)),
            sheet.advice("set `header` beside `file`: false uses them, and true confirms this"),
        )
    return labels, data


def row_with(columns: Sequence[str | int | None], rows: Sequence[Row]) -> int | None:
    """The first row that has all the named columns, and is no title that mentions them."""
    names = {plain(column) for column in columns if isinstance(column, str)}
    if not names:
        return None
    found = [at for at, row in enumerate(rows[:_TOP]) if names <= {*map(plain, row.cells)}]
    width = _usual_width(rows)
    whole = (index for index in found if used(rows[index].cells) >= width)
    return next(whole, found[0] if found else None)


def _usual_width(rows: Sequence[Row]) -> int:
    widths = Counter(used(row.cells) for row in rows[:1000] if not COMMENT.match(row.cells[0]))
    return max(widths, key=lambda width: (widths[width], width), default=0)


def _row_of_headings(rows: Sequence[Row], width: int) -> int | None:
    """The row of well-known headings, unless they turn out to be names like person1."""
    for index, row in enumerate(rows[:_TOP]):
        words = [cell for cell in row.cells if _HEADING.fullmatch(plain(cell))]
        if len(words) >= 2 and used(row.cells) >= width and not COMMENT.match(row.cells[0]):
            others = [other for other in rows[: 2 * _TOP] if other.cells != row.cells]
            if others[index:] and is_units(others[index], others[index + 1 :]):
                del others[index]
            stems = {word.rstrip(digits) for word in words}
            if any(cell.rstrip(digits) in stems for other in others for cell in other.cells):
                return None
            is_data_above = any(recurs(above.cells, others[index:]) for above in rows[:index])
            return None if is_data_above else index
    return None


def _underlined(rows: Sequence[Row], width: int, line: int | None) -> int | None:
    """The first row of full width, if it is on this line, which has a rule below it."""
    first = next((at for at, row in enumerate(rows) if used(row.cells) >= width), None)
    return first if first is not None and rows[first].line == line else None


def _below_title(rows: list[Row], width: int) -> list[Row]:
    """Skip remarks, and lines of words that have neither the shape nor the names of the data."""
    for index, row in enumerate(rows[:_TOP]):
        filled = [cell for cell in row.cells if cell]
        if COMMENT.match(filled[0]):
            continue
        is_full = len(filled) >= min(2, width) and used(row.cells) >= width
        if is_full or is_number(filled[0]):
            return rows[index:]
        if recurs(filled[:2], [r for r in rows[index + 1 :] if used(r.cells) >= width]):
            return rows[index:]
    return []


def _differs_from_rest(
    rows: Sequence[Row], wanted: Sequence[str | int | None], sheet: Sheet
) -> bool:
    """Whether the first row is a header, judged by the rows below it."""
    first = rows[0].cells
    rest = [row for row in rows if row.cells != first]
    if rest and not any(map(is_number, first)) and is_units(rest[0], rest[1:]):
        return True
    if first[:3] == ["", "0", "1"] and counts_up(first[1 : used(first)]):  # as pandas saves them
        return len({row.cells[0] for row in rest if row.cells[0].isdecimal()}) == len(rest)
    in_use = [cell for position, cell in enumerate(first, 1) if position in wanted] or first
    if any(map(is_number, first)) or recurs(in_use, rest):
        return False
    for index, cell in enumerate(first):
        below = [row.cells[index] for row in rest if any(row.cells[index : index + 1])]
        if cell and below and all(map(is_number, below)):
            return True
    remedy = (
        "Say which with `header = true` or `header = false` beside `file`"
        if sheet.takes_options
        else "Begin the file with the headings that the manual gives for this kind of table"
    )
    raise InputError(
        f"{sheet.name}, line {rows[0].line}: {listed([cell for cell in first if cell])} could be "
        f"headings or data. {remedy}."
    )
