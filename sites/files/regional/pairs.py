"""Amounts between places or between groups: a matrix, or a list with a row for each pair."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

import numpy as np

from coordinator.arrays import Floats, Ints
from coordinator.errors import InputError
from sites.files.regional.cells import (
    amount_column,
    figures,
    is_figure,
    is_word,
    refuse_repeats,
    says_percent,
)
from sites.files.regional.sources import PairsFile
from sites.files.tables.frames import FrameCopy
from sites.files.tables.headers import plain, used
from sites.files.tables.notes import is_total
from sites.files.tables.numerals import counts_up
from sites.files.tables.reader import Table, load_sheet, table_in
from sites.files.tables.shared import Columns, SharedTable, read_shared
from sites.files.tables.sheets import Row
from sites.files.tables.sources import TableFile

_AROUND = r"(?:age|group|place|area|region|county|site|zone|city|town|state|name|code|id|fips|of)*"
_ORIGIN = re.compile(
    rf"{_AROUND}(from|origine?|orig|o|source|src|home|residence|participant|part|contactor){_AROUND}"
)
_DESTINATION = re.compile(
    rf"{_AROUND}(to|destination|destinazione|dest|d|target|dst|work|workplace|contact|cnt|contactee)"
    rf"{_AROUND}"
)
_AMOUNT = re.compile(r"amount|share|flows?|count|people|commuters|workers|trips|contacts?|value")
_NO_FLOW = ("", "-")  # in a matrix


@dataclass(frozen=True, eq=False)
class Pairs:
    """A table's amounts, each from an origin to a destination.

    Attributes:
        name: What messages call the table.
        origins: The labels of those who travel or make contacts, unless a matrix has none.
        destinations: The labels of whom they meet, likewise.
        shape: The numbers of origins and destinations.
        ends: The index of each amount's origin and destination. Shape (2, amounts).
        amounts: As they are written. A matrix's zeros are left out, and its empty cells are NaN.
        in_percent: Whether the cells or their heading say so.
        heading: That of a list's amounts, or None for a matrix.
    """

    name: str
    origins: tuple[str, ...] | None
    destinations: tuple[str, ...] | None
    shape: tuple[int, int]
    ends: Ints
    amounts: Floats
    in_percent: bool
    heading: str | None


def read_pairs(source: PairsFile) -> Pairs:
    """The pairs in a matrix or a list. One that many sites name is read once."""
    columns = (source.origin, source.destination, source.column, *source.where)
    shared = read_shared(source, columns, _read)
    return shared.found(_pairs, *columns[:3], tuple(source.where.items()), source.transposed)


def _read(source: TableFile, columns: Columns) -> Table:
    """A list with its header, or a matrix with any labels as its first row."""
    sheet = load_sheet(source, columns)
    if any(isinstance(column, str) for column in columns):
        return table_in(sheet, source, columns, totals=True)
    table = table_in(sheet, source.model_copy(update={"header": False}), (), totals=False)
    first, *body = table.sheet.rows
    is_headed = source.header
    if is_headed is None and isinstance(source.file, FrameCopy):
        is_headed = source.file.headed
    if any(columns) or _is_list(first.cells, body):
        is_headed = not is_figure(first.cells[-1]) if is_headed is None else is_headed
        return table_in(sheet, source.model_copy(update={"header": is_headed}), (), totals=True)
    # A last column of words has the labels, unless the first has, and is then one of remarks.
    if len(body) > 1 and all(is_word(row.cells[-1]) for row in body):
        has_side = any(is_word(row.cells[0]) for row in body)
        moved = (row.cells[-1:] * (not has_side) + row.cells[:-1] for row in table.sheet.rows)
        table = table.with_rows(list(map(Row, table.lines, moved)))
    return _Matrix(table.sheet, ("",) * len(table.sheet.rows[0].cells), is_headed)


@dataclass(frozen=True)
class _Matrix(Table):
    is_headed: bool | None  # where that is known


def _is_list(first: list[str], body: Sequence[Row]) -> bool:
    side = {row.cells[0] for row in body}
    names = [plain(cell) for cell in first if cell not in side]
    if any(map(_ORIGIN.fullmatch, names)) and any(map(_DESTINATION.fullmatch, names)):
        return True
    if len(first) < 3:
        return False
    # A matrix has labels in its first column at most.
    sample = body[:200] or [Row(0, first)]
    if any(2 * sum(is_word(row.cells[n]) for row in sample) >= len(sample) for n in (1, 2)):
        return True
    # Places that go by numbers, in more rows than a matrix of three columns has.
    has_codes = all(cell.isdecimal() for row in sample for cell in row.cells[:2])
    return len(first) == 3 and has_codes and len(body) > 3


def _pairs(
    table: Table,
    origin: str | int | None,
    destination: str | int | None,
    column: str | int | None,
    where: tuple[tuple[str, tuple[str, ...]], ...],
    transposed: bool,
) -> Pairs:
    if isinstance(table, _Matrix):
        pairs = _from_matrix(table)
    else:
        wanted = table.by_position(dict(where))
        ends = _ends(table, origin, destination, wanted)
        numeric = [n for n in table.columns_with(is_figure) if n not in (*ends, *wanted)]
        amounts = table.column(column) if column else amount_column(table, numeric, _AMOUNT)
        pairs = _from_list(table, ends, amounts, wanted)
    if not transposed:
        return pairs
    turned = replace(pairs, shape=pairs.shape[::-1], ends=pairs.ends[::-1])
    return replace(turned, origins=pairs.destinations, destinations=pairs.origins)


def _ends(
    table: Table,
    origin: str | int | None,
    destination: str | int | None,
    wanted: dict[int, Sequence[str]],
) -> tuple[int, int]:
    """The columns of a list's origins and destinations."""
    free = table.others(*wanted)
    labels = table.columns_with(is_word)

    def find(stated: str | int | None, pattern: re.Pattern[str]) -> list[int]:
        if stated is not None:
            return [table.column(stated)]
        named = [n for n in free if pattern.fullmatch(plain(table.columns[n - 1]))]
        return [n for n in named if n in labels] or named

    origins, destinations = find(origin, _ORIGIN), find(destination, _DESTINATION)
    if len(origins) == len(destinations) == 1 and origins != destinations:
        return origins[0], destinations[0]
    if len(free) == 3 and {*origins} <= {free[0]} and {*destinations} <= {*free[1:]}:
        return free[0], free[1]
    raise InputError(
        f"{table.name} is a list with the columns {table.headings(table.others())}. Name the two "
        "that say from where to where with `origin` and `destination` beside `file`."
    )


def _from_list(
    table: Table, ends: tuple[int, int], column: int, wanted: dict[int, Sequence[str]]
) -> Pairs:
    rows = SharedTable(table, []).rows(wanted)
    table = table.only(rows).without_totals(None, *ends)
    heading, place = table.columns[column - 1], partial(table.place, column=column)
    amounts, has_signs = figures(table.sheet, table.cells(column), place, heading=heading)
    labels, indices = [], []
    for cells in map(table.text, ends):
        number = {label: index for index, label in enumerate(dict.fromkeys(cells))}
        labels.append(tuple(number))
        indices.append([number[cell] for cell in cells])
    shape = len(labels[0]), len(labels[1])

    # Rows of one pair add up only where `where` lists values that tell them apart.
    seen: dict[tuple[object, ...], int] = {}
    for row, key in enumerate(zip(*indices, *map(table.cells, wanted), strict=True)):
        if seen.setdefault(key, row) != row:
            pair = f'"{labels[0][indices[0][row]]}" to "{labels[1][indices[1][row]]}"'
            refuse_repeats(table, [seen[key], row], pair, [*ends, column])
    in_percent = has_signs or says_percent(heading)
    origins, destinations = labels
    return Pairs(
        table.name, origins, destinations, shape, np.array(indices), amounts, in_percent, heading
    )


def _from_matrix(table: _Matrix) -> Pairs:
    rows = table.sheet.rows
    has_top, has_side = _labelled_sides(table)
    top, body = (rows[0].cells, rows[1:]) if has_top else (None, rows)
    if top and has_side and not top[-1] and top[0]:
        top = ["", *top[:-1]]  # R leaves out the corner
    columns = range(has_side, len(table.columns))
    kept = [n for n in columns if not (top and n == columns[-1] and is_total(top[n]))]
    if has_side and is_total(body[-1].cells[0]):
        body = body[:-1]
    if not body or not kept:
        raise InputError(f"{table.name} has no amounts. Check that it is the right file.")
    cells = list(chain.from_iterable(row.cells[kept[0] : kept[-1] + 1] for row in body))

    def place(index: int) -> str:
        return f"line {body[index // len(kept)].line}, column {kept[index % len(kept)] + 1}"

    amounts, has_signs = figures(table.sheet, cells, place, np.nan)
    origins = _labels(table, [row.cells[0] for row in body], "rows") if has_side else None
    destinations = _labels(table, [top[n] for n in kept], "columns") if top else None
    for index in np.flatnonzero(np.isnan(amounts)).tolist():
        row, column = divmod(index, len(kept))
        at_home = row == column
        if origins and destinations:
            at_home = origins[row] == destinations[column]
        if cells[index] not in _NO_FLOW and not at_home:
            problem = f'"{cells[index]}" is not a number. Enter one.'
            raise InputError(f"{table.name}, {place(index)}: {problem}")
    filled = np.flatnonzero(amounts)
    ends, shape = np.array(np.divmod(filled, len(kept))), (len(body), len(kept))
    return Pairs(table.name, origins, destinations, shape, ends, amounts[filled], has_signs, None)


def _labelled_sides(table: _Matrix) -> tuple[bool, bool]:
    """Whether a matrix has labels in its first row, and whether in its first column."""
    first, *body = (row.cells for row in table.sheet.rows)
    height, width = len(body) + 1, len(first)
    words_below = any(is_word(cells[0]) for cells in body)
    has_corner = not first[0] or is_word(first[0])
    has_top = table.is_headed
    if has_top is None:
        is_numbered = height == width + 1 and counts_up(first)
        # Numbers beside a corner are labels only if they recur below it, or the cell is just bad.
        side = {cells[0] for cells in body}
        has_codes = has_corner and 2 * len(side.intersection(first[1:])) >= len(side)
        has_codes &= len(side) == len(body) and all(map(str.isdecimal, first[1:]))
        has_top = any(map(is_word, first[1:])) or is_numbered or has_codes
    is_short = has_top and used(first) == width - 1 == len(body)
    is_over_labels = has_top and has_corner and not (first[0] and height == width + 1)
    return has_top, words_below or is_short or is_over_labels


def _labels(table: Table, cells: list[str], of: str) -> tuple[str, ...]:
    labels = tuple(" ".join(cell.split()) for cell in cells)
    if "" in labels:
        raise InputError(
            f"{table.name}: number {labels.index('') + 1} of the matrix's {of} has no label. Label "
            "them all, or none."
        )
    if len(set(labels)) < len(labels):
        twice = next(label for label in labels if labels.count(label) > 1)
        raise InputError(
            f'{table.name}: two of the matrix\'s {of} are labelled "{twice}". Remove one. If it is '
            "a list of pairs, name its columns with `origin` and `destination` beside `file`."
        )
    return labels
