"""An adjacency matrix in a table, with labels on both sides, on one, or on none."""

import re
from collections.abc import Callable, Iterable, Sequence

from coordinator.arrays import Floats
from coordinator.errors import InputError
from sites.files.graphs.identifiers import as_text, is_blank, likeness, plain_number
from sites.files.graphs.networks import Network, looks_like_matrix
from sites.files.graphs.sources import GraphFile
from sites.files.tables.headers import plain, used
from sites.files.tables.notes import is_never_a_name, is_total
from sites.files.tables.numerals import counts_up, is_number
from sites.files.tables.sheets import COMMENT, Row, Sheet
from sites.warnings import warn

_TICKS = {"x": "1", "true": "1", "yes": "1", "✓": "1", "false": "0", "no": "0"}
_EDGE_HEADINGS = ({"source", "target"}, {"from", "to"}, {"person1", "person2"})
_SHORT = 500  # rows; a longer table that is also narrow is a list, with no closer look
_TITLES = 10  # rows that may stand above a matrix


def matrix_in(sheet: Sheet, source: GraphFile, by_labels: bool) -> Network | None:
    """The matrix that this sheet holds, or None if it may be a list of edges.

    If `by_labels`, numbers alone are no evidence of a matrix.
    """
    rows = [row for row in sheet.rows if any(row.cells) and not COMMENT.match(row.cells[0])]
    stated = source.format == "matrix"
    if not stated and len(rows) > _SHORT + 2 * max((len(row.cells) for row in rows), default=0):
        return None
    for start, row in enumerate(rows[:_TITLES]):
        words = {plain(cell) for cell in row.cells}
        if not stated and any(headings <= words for headings in _EDGE_HEADINGS):
            return None
        if not stated and _is_short_list(sheet, rows[start:], by_labels or bool(source.pair)):
            return None
        matrix = _labelled(sheet, rows[start:], stated)
        if matrix is None and (stated or not by_labels):
            matrix = _plain(sheet, rows[start:], stated)
        if matrix is not None:
            return matrix
        if used(row.cells) > 2 or any(map(is_number, row.cells)):  # so it is no title
            break
    if stated:
        raise InputError(
            f"{sheet.name} is no adjacency matrix, which has a row and a column of numbers for "
            "each node, with the same labels on both or with none. Make it so, or list the edges "
            "in the columns source and target, and remove `format`."
        )
    return None


def _is_short_list(sheet: Sheet, rows: list[Row], has_columns: bool) -> bool:
    """Whether this is a list of edges that has as many rows as columns, as pandas saves it.

    Its labels are then those of a matrix, so only its cells can tell.
    `has_columns` is whether the user has named any column, as only a list needs.
    """
    size = len(rows) - 1
    if size not in (2, 3):
        return False
    labels = ["", *map(str, range(size))]
    top, side = rows[0].cells[: used(rows[0].cells)], [row.cells[0] for row in rows]
    if not [*map(_label, top)] == [*map(_label, side)] == labels:
        return False
    ends = [plain_number(cell) for cell in _cells(rows[1:], [1, 2])]
    if has_columns or not _are_numbers(ends):
        return all(ends)
    if not all(map(str.isdecimal, ends)):
        return False
    cells = _numbers(sheet, rows[1:], range(1, size + 1))
    has_loops = bool(cells.diagonal().any())
    if size == 3:
        return has_loops and not looks_like_matrix(cells)
    there, back = cells[0, 1], cells[1, 0]
    if has_loops or (there and back and there != back):
        warn(
            f"{sheet.name} could be a list of two edges or a matrix of two nodes, and is read as "
            f'a {"list" if has_loops else "matrix"}. Beside `file`, set `format = "edges"` or '
            '`format = "matrix"`.'
        )
    return has_loops


def _labelled(sheet: Sheet, rows: list[Row], stated: bool) -> Network | None:
    """A matrix whose first row and first column have the same names, in any order."""
    head = rows[0].cells[: used(rows[0].cells)]
    body = _body(head, rows[1:])
    if not 2 <= len(body) <= 2 * len(head):
        return None
    corner = head[0]
    if corner and all(len(row.cells) == len(rows[0].cells) + 1 for row in body):
        head = ["", *head]  # R leaves out the corner
    side = [_label(row.cells[0]) for row in body]
    top = {n: _label(cell) for n, cell in enumerate(head) if n and not _is_margin(cell, head)}
    columns = _match(side, top)
    matched = sorted({*columns} - {0})
    if len(top) < 2 or 2 * len(matched) < len(side):
        return None
    # The rows that have no column of their own, and the columns of numbers that have no row.
    odd = [label for k, label in enumerate(side) if not columns[k] or columns.index(columns[k]) < k]
    odd += [top[n] for n in top.keys() - matched if _are_numbers(filter(None, _cells(body, [n])))]
    if corner and not stated:  # then the first row could be an edge, whose ends recur below
        numbered = any(map(is_number, head))
        small = len(side) < 4 and head[0] and (is_number(corner) or is_blank(corner))
        if (numbered and (odd or small)) or not _are_numbers(_cells(body, matched)):
            return None
    if not stated and not corner and [*top.values()] == ["0", "1"] and counts_up(side) and odd:
        return None  # a list of pairs, as pandas saves it
    if odd:
        raise InputError(
            f'{sheet.name} is a matrix in which "{odd[0]}" does not label exactly one row and one '
            "column. Give the rows and the columns the same labels. If it is a list of edges, set "
            '`format = "edges"` beside `file`.'
        )
    return Network.of_matrix(_numbers(sheet, body, columns), side)


def _body(head: list[str], rows: list[Row]) -> list[Row]:
    """Without totals, and without remarks, which have neither a known label nor a number."""
    labels = {likeness(_label(cell)) for cell in head if cell}
    return [
        row
        for row in rows
        if not _is_margin(row.cells[0], head)
        and (likeness(_label(row.cells[0])) in labels or any(map(is_number, row.cells[1:])))
    ]


def _is_margin(label: str, head: list[str]) -> bool:
    """Whether this labels the totals. Sum and All could be names, unless they come last."""
    return is_total(label) and (is_never_a_name(label) or label == head[-1])


def _match(side: list[str], top: dict[int, str]) -> list[int]:
    """Each row's column, or 0, under the strictest spelling that matches the most."""

    def under(spelling: Callable[[str], str]) -> list[int]:
        places = {spelling(label): column for column, label in top.items()}
        return [places.get(spelling(label), 0) for label in side]

    # R puts a letter before a heading that is a number.
    ways = under(str), under(likeness), under(lambda label: re.sub(r"^[VX](?=\d)", "", label))
    return min(ways, key=lambda columns: columns.count(0))


def _plain(sheet: Sheet, rows: list[Row], stated: bool) -> Network | None:
    """A matrix with labels on one side or on none. Only its numbers tell it from a list."""
    width = max(used(row.cells) for row in rows[:3])
    first = rows[0].cells[:width]
    labels: list[str] | None = None
    if len(rows) == width + 1:
        labels, body, skip = first, rows[1:], 0
    elif len(rows) == width - 1:
        labels, body, skip = [row.cells[0] for row in rows], rows, 1
    elif len(rows) == width:
        body, skip = rows, 0
    else:
        return None
    if labels is not None:
        labels = [_label(label) for label in labels]
        words = not any(map(is_number, labels))
        if len({*labels} - {""}) < len(body) or not (stated or counts_up(labels) or words):
            return None
    columns = range(skip, width)
    if any(used(row.cells) > width for row in body) or not _are_numbers(_cells(body, columns)):
        return None
    cells = _numbers(sheet, body, columns)
    # Beside labels, two rows of two are too few to tell by.
    if not (stated or (looks_like_matrix(cells) and (labels is None or len(cells) > 2))):
        return None
    return Network.of_matrix(cells, labels).in_text()


def _label(cell: str) -> str:
    return plain_number(as_text(cell))


def _cells(rows: Sequence[Row], columns: Sequence[int]) -> list[str]:
    """Row by row, with ticks as numbers. An empty cell is no edge."""
    cells = [row.cells[n] if n < len(row.cells) else "" for row in rows for n in columns]
    read = {cell: "" if is_blank(cell) else _TICKS.get(cell.lower(), cell) for cell in set(cells)}
    return [read[cell] for cell in cells]


def _are_numbers(cells: Iterable[str]) -> bool:
    distinct = set(cells)
    return bool(distinct) and all(map(is_number, distinct - {""}))


def _numbers(sheet: Sheet, rows: Sequence[Row], columns: Sequence[int]) -> Floats:
    size = len(columns)

    def place(index: int) -> str:
        return f"line {rows[index // size].line}, column {columns[index % size] + 1}"

    return sheet.numbers(_cells(rows, columns), place, 0.0).reshape(size, size)
