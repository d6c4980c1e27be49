"""One site's figures by group, from a table that is long or wide and may hold many places."""

import re
from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from coordinator.arrays import Floats
from coordinator.errors import InputError
from sites.files.regional.bands import (
    age_named,
    are_row_numbers,
    band_named,
    is_age_heading,
    is_all_ages,
    stated_labels,
)
from sites.files.regional.cells import (
    amount_column,
    figures,
    is_code,
    is_figure,
    refuse_repeats,
)
from sites.files.regional.days import date_columns, on_the_day, unconfirmed_dates
from sites.files.regional.places import (
    absence,
    names_places,
    own_cells,
    place_columns,
    read_regional,
)
from sites.files.regional.sources import GroupedFile
from sites.files.tables.reader import Table
from sites.files.tables.shared import SharedTable, Spellings, spelling
from sites.warnings import warn

_ALL_AGES = re.compile(r"total|\ball\b|sum|gesamt|^pop\D*$|^people$", re.IGNORECASE)


class Wanted(NamedTuple):
    """What is looked for in a table."""

    site: str
    heading: re.Pattern[str]  # like that of the column of figures
    groups: tuple[str, ...] = ()  # where they are known
    day: date | None = None  # on which the site opens


class Figures(NamedTuple):
    """What a table has for one site."""

    name: str  # of the table, for messages
    labels: tuple[str, ...] | None  # None for a lone figure, or for some in the groups' order
    values: Floats
    heading: str  # of their column, or "%" if they have percent signs
    place: str | None  # whose they are, if the table is of one place that is not the site
    lacking: list[str]  # the age bands that only other rows have
    is_sum: bool  # whether several rows were added up for a group
    dates: tuple[str, ...]  # of their rows as written, unless `where` has chosen one


class _Layout(NamedTuple):
    """A table's columns by what they hold."""

    group: int | None
    columns: list[int]  # of figures
    places: list[int]  # which may name places
    chosen: dict[int, Sequence[str]]  # with the values that choose the site's rows


def read_figures(source: GroupedFile, wanted: Wanted) -> Figures:
    """The site's figures. Rows of totals are left out, and rows that `where` lists are added."""
    shared = read_regional(source, source.group, *(source.column or ()))
    table = shared.table
    chosen = table.by_position(source.where) | own_cells(shared, source, wanted.site)
    group = table.column(source.group) if source.group else shared.found(_group, wanted.groups)
    columns, labels = _columns(shared, source, wanted, group, [*chosen])
    places = [n for n in shared.found(place_columns) if n not in (group, *columns)]
    layout = _Layout(group, columns, places, chosen)
    rows = on_the_day(shared, shared.rows(chosen), chosen, wanted.day)

    is_bare = not (group or labels or places or chosen)
    if is_bare and (source.bands or not any(table.columns)):  # numbers in the groups' order
        by_label = {str(row): [row] for row in rows}
    else:
        by_label = _by_label(table, rows, group)
        _refuse_repeats(shared, layout, by_label, wanted.site)
    sums, has_signs = shared.found(_sums, tuple(map(tuple, by_label.values())), tuple(columns))
    is_across = source.column is None and (labels is not None or len(columns) > 1)
    values = source.times * (sums[0] if is_across else sums.sum(axis=1))

    lacking: list[str] = []
    if group and "" not in by_label:
        labels = tuple(by_label)
        everywhere = shared.rows_by_value(group) if group not in chosen else {}
        lacking = [text for text in everywhere if text not in by_label and band_named(text)]
        is_numbered = not is_age_heading(table.columns[group - 1]) and are_row_numbers(labels)
        labels = None if is_numbered and labels != wanted.groups else labels
    if source.bands is not None:
        labels = stated_labels(source.bands, len(values), table.name)
    heading = "%" if has_signs else table.columns[columns[0] - 1]
    is_sum = any(len(some) > 1 for some in by_label.values())
    place = _other_place(shared, layout)
    dates = unconfirmed_dates(table, rows, date_columns(shared), chosen)
    return Figures(table.name, labels, values, heading, place, lacking, is_sum, dates)


def _by_label(table: Table, rows: Sequence[int], group: int | None) -> dict[str, list[int]]:
    """The rows of each group. With no groups, or only a total, they have an empty label."""
    if group is None:
        return {"": list(rows)}
    found: dict[str, list[int]] = {}
    for row in rows:
        if not (label := " ".join(table.cell(row, group).split())):
            raise table.error(row, group, "the cell is empty. Enter the group, or remove the row.")
        found.setdefault(label, []).append(row)
    groups = {label: some for label, some in found.items() if not is_all_ages(label)}
    return groups or {"": list(rows)}


def _refuse_repeats(
    shared: SharedTable, layout: _Layout, by_label: dict[str, list[int]], site: str
) -> None:
    """A group has several rows only where they differ in a column whose values were listed."""
    table = shared.table
    for label, rows in by_label.items():
        if len(rows) == 1 or not (pair := _twins(table, rows, [*layout.chosen])):
            continue
        first, second = (table.sheet.rows[row].cells for row in pair)
        apart = [n for n in layout.places if first[n - 1] != second[n - 1]]
        # A column such as sex has few values, and is not headed as places are.
        is_by_place = any(
            names_places(table.columns[n - 1]) or len(shared.rows_by_value(n)) > 3 for n in apart
        )
        is_found = any(
            names_places(table.columns[n - 1]) or shared.spelt(n, site) for n in layout.chosen
        )
        if is_by_place and not is_found:
            raise absence(shared, site, apart)
        what = f'"{label or site}"' + ("" if layout.places else ", as no column names places")
        refuse_repeats(table, pair, what, [layout.group, *layout.columns])


def _sums(
    table: Table, groups: Sequence[Sequence[int]], columns: Sequence[int]
) -> tuple[Floats, bool]:
    """The sum of each group's rows in each column, and whether the cells have percent signs."""
    rows = [row for some in groups for row in some]
    cells = [table.cell(row, n) for row in rows for n in columns]

    def place(index: int) -> str:
        return table.place(rows[index // len(columns)], columns[index % len(columns)])

    numbers, has_signs = figures(table.sheet, cells, place, heading=table.columns[columns[0] - 1])
    firsts = np.cumsum([0, *map(len, groups)])[:-1]
    return np.add.reduceat(numbers.reshape(len(rows), -1), firsts), has_signs


def _other_place(shared: SharedTable, layout: _Layout) -> str | None:
    """The one place that the table is for, if neither the site's name nor `where` chose it."""
    if not layout.places or any(column in layout.chosen for column in layout.places):
        return None
    names = shared.rows_by_value(layout.places[0])
    return next(iter(names)) if len(names) == 1 else None


def _group(table: Table, groups: tuple[str, ...]) -> int | None:
    """The column of ages or groups, if the table is long."""
    known = set(map(spelling, groups))
    labelled = table.columns_with(lambda cell: band_named(cell) is not None and "-" not in cell[:1])
    headed = [n for n in table.others() if is_age_heading(table.columns[n - 1])]
    named = table.columns_with(lambda cell: not is_figure(cell) and spelling(cell) in known)
    if found := [n for n in labelled if n in headed] or labelled or headed or named:
        return found[0]
    numbers = table.columns_with(is_figure)
    if len(numbers) == 2 and not table.columns[numbers[0] - 1]:
        ages = table.columns_with(lambda cell: age_named(cell) is not None)
        if numbers[0] in ages and not place_columns(table) and len(table) > 1:
            return numbers[0]
    return None


def _columns(
    shared: SharedTable, source: GroupedFile, wanted: Wanted, group: int | None, taken: list[int]
) -> tuple[list[int], tuple[str, ...] | None]:
    """The columns of figures and, if each is for a group, their labels."""
    table = shared.table
    if source.column:
        return list(map(table.column, source.column)), None
    if not group and (wide := shared.found(_wide, wanted.groups)):
        return wide, tuple(table.columns[n - 1] for n in wide)
    numeric = [n for n in shared.found(Table.columns_with, is_figure) if n not in (group, *taken)]
    if not group and not any(table.columns) and numeric:
        return numeric, None
    titles = shared.found(_headings)
    aliases = (old for old, new in source.names.items() if new == wanted.site)
    if own := [title for name in (wanted.site, *aliases) if (title := titles.find(name))]:
        return [table.columns.index(own[0]) + 1], None
    try:
        return [amount_column(table, numeric, wanted.heading)], None
    except InputError as error:
        if not group or shared.found(place_columns):
            raise
        raise InputError(f'{error} No column is headed "{wanted.site}".') from None


def _headings(table: Table) -> Spellings:
    return Spellings(filter(None, table.columns))


def _wide(table: Table, groups: tuple[str, ...]) -> list[int]:
    """The columns that are headed by ages or groups."""
    known = set(map(spelling, groups))
    titles = {n: table.columns[n - 1] for n in table.others() if table.columns[n - 1]}
    ages = [n for n, title in titles.items() if band_named(title) or age_named(title) is not None]
    if len(ages) < 2:
        return [n for n in titles if spelling(titles[n]) in known]
    beside = [n for n in table.columns_with(is_figure) if ages[0] - 1 <= n <= ages[-1] + 1]
    odd = [n for n in beside if n in titles and n not in ages]
    if odd := [n for n in odd if not (is_code(titles[n]) or _ALL_AGES.search(titles[n]))]:
        warn(
            f"{table.name}: the column {table.headings(odd)} stands among the ages, and is left "
            'out. If it is a band, head it as in "20-29" or "80+".'
        )
    return ages


def _twins(table: Table, rows: Sequence[int], columns: list[int]) -> list[int]:
    """Two of these rows that are alike in these columns, if there are any."""
    seen: dict[tuple[str, ...], int] = {}
    for row in rows:
        key = tuple(table.cell(row, n) for n in columns)
        if seen.setdefault(key, row) != row:
            return [seen[key], row]
    return []
