"""Which rows of a table are for which place."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from coordinator.errors import InputError, suggest
from sites.files.dated.dates import looks_like_date
from sites.files.regional.bands import band_named, is_age_heading
from sites.files.regional.cells import is_figure, is_word
from sites.files.regional.sources import RegionalFile
from sites.files.tables.headers import PLACE_WORDS, plain
from sites.files.tables.notes import recurs
from sites.files.tables.reader import Table, load_sheet, table_in
from sites.files.tables.shared import Columns, SharedTable, read_shared, spelling
from sites.files.tables.sheets import Sheet
from sites.files.tables.sources import TableFile
from sites.warnings import holding_back

_NAME = re.compile(r"(denominazione|nome|nom|nombre)\w*|\w*name")
_PLACE = re.compile(rf"({PLACE_WORDS})?(id|code|name)?")
_TOP = 300  # rows that show whether there is a header


def read_regional(source: RegionalFile, *columns: str | int | None) -> SharedTable:
    """The table, which is parsed once for all sites. `columns` help to find its header."""
    return read_shared(source, (source.by, *source.where, *columns), _read)


def _read(source: TableFile, columns: Columns) -> Table:
    sheet = load_sheet(source, columns)
    if source.header is None and isinstance(source.file, Path) and _is_headed(sheet, source):
        source = source.model_copy(update={"header": True})
    return table_in(sheet, source, columns, totals=True)


def _is_headed(sheet: Sheet, source: TableFile) -> bool:
    """Whether the first row is a header, though it may have numbers: years, or years of age."""
    unheaded = source.model_copy(update={"header": False})
    with holding_back([]):
        top = table_in(replace(sheet, rows=sheet.rows[:_TOP]), unheaded, (), totals=False)
    first, *rest = top.sheet.rows
    known = [c for c in first.cells if c and (names_places(c) or is_age_heading(c))]
    numbers = [cell for cell in first.cells if is_figure(cell)]
    has_ages = any(numbers[:4] == [str(n * width) for n in range(4)] for width in (1, 5, 10))
    has_bands = sum(band_named(cell) is not None for cell in first.cells) > 1
    return bool(rest) and (has_ages or has_bands or bool(known and not recurs(known, rest)))


def names_places(heading: str) -> bool:
    return bool(heading and (_PLACE.fullmatch(plain(heading)) or _NAME.fullmatch(plain(heading))))


def place_columns(table: Table) -> list[int]:
    """The columns that may name places: those of other words, and those that are headed so."""
    words = table.columns_with(_could_be_a_name)
    headed = {n: table.columns[n - 1] for n in table.others()}
    return [
        n
        for n, heading in headed.items()
        if names_places(heading) or (n in words and not is_age_heading(heading))
    ]


def _could_be_a_name(cell: str) -> bool:
    return is_word(cell) and not looks_like_date(cell) and not band_named(cell)


def places_in(shared: SharedTable, source: RegionalFile) -> tuple[int, dict[str, list[int]]]:
    """The column that names the places, and the rows of each under the scenario's name for it."""
    table = shared.table
    rows = shared.rows(table.by_position(source.where))
    column = table.column(source.by) if source.by else _name_column(table, rows)
    chosen = table.only(rows).without_totals(source.skip_notes, column)
    row_of = {line: row for row, line in enumerate(table.lines)}
    renamed = {shared.spelt(column, theirs): ours for theirs, ours in source.names.items()}
    places: dict[str, list[int]] = {}
    for line, cell in zip(chosen.lines, chosen.text(column), strict=True):
        places.setdefault(renamed.get(cell, cell), []).append(row_of[line])
    return column, places


def _name_column(table: Table, rows: Sequence[int]) -> int:
    if exact := table.find("name", "site"):
        return exact
    columns = place_columns(table)
    varying = [n for n in columns if len({table.cell(r, n) for r in rows}) > 1]
    columns = varying or columns
    headed = {n: table.columns[n - 1] for n in columns}
    named = [n for n in columns if _NAME.fullmatch(plain(headed[n]))]
    likely = [n for n in columns if names_places(headed[n])]
    for found in (columns, named, likely):
        if len(found) == 1:
            return found[0]
    choices = named or likely or columns or table.others()
    raise InputError(
        f"{table.name}: the names could be in the column {table.headings(choices, 'or')}. Choose "
        f"one, as in {{ file = ..., by = {table.headings(choices[:1])} }}."
    )


def own_cells(shared: SharedTable, source: RegionalFile, place: str) -> dict[int, Sequence[str]]:
    """The column that names this place, with its names there. It is empty if there is none."""
    table = shared.table
    stated = table.by_position(source.where)
    columns = [table.column(source.by)] if source.by else shared.found(place_columns)
    names = [place, *(old for old, new in source.names.items() if spelling(new) == spelling(place))]
    found: dict[int, Sequence[str]] = {}
    for column in (column for column in columns if column not in stated):
        if cells := {cell for name in names if (cell := shared.spelt(column, name))}:
            found[column] = sorted(cells)
    if source.by and not found and columns[0] not in stated:
        raise absence(shared, place, columns)
    if len({tuple(shared.rows({column: cells})) for column, cells in found.items()}) > 1:
        raise InputError(
            f'{table.name} has "{place}" in the columns {table.headings([*found])}, on different '
            "rows. Choose the column that names the sites with `by` beside `file`."
        )
    return dict([*found.items()][:1])


def absence(shared: SharedTable, place: str, columns: Sequence[int]) -> InputError:
    """The error for a place that these columns lack."""
    table = shared.table
    known = [cell for column in columns for cell in shared.rows_by_value(column)]
    words = set(map(spelling, re.findall(r"\w{4,}", place)))
    alike = [cell for cell in known if words & set(map(spelling, re.findall(r"\w+", cell)))]
    hint = f"Did you mean `{alike[0]}`?" if len(alike) == 1 else suggest(place, known)
    return InputError(
        f'{table.name} has no row for "{place}" in the column {table.headings(columns, "or")}. '
        f'{hint} Add its rows or, if the file has another name for it, add names = {{ "..." = '
        f'"{place}" }} beside `file`.'
    )
