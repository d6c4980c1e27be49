"""A samples table with a column for each amount, or for each site, turned into a long one."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from coordinator.arrays import Floats
from coordinator.errors import InputError
from sites.files.tables.headers import plain
from sites.files.tables.notes import is_total
from sites.files.tables.numerals import NO_DATA, counts_up, is_number
from sites.files.tables.reader import Table
from sites.files.tables.sheets import Row
from sites.warnings import warn

_AMOUNT = re.compile(r"([^\d$€£]*)([$€£]?\d(?:[\d.,' ]*\d)?(?:[eE][-+]\d+)?)(\D*)")
_OUTCOME = re.compile(r"(?<![a-z])(loss|utility)(?:es)?(?![a-z])", re.IGNORECASE)
_SCALE = re.compile(r" ?(%|(k|m|mn|bn|thousand|million|billion)(?![a-z]))", re.IGNORECASE)
_FILLERS = ("", "x", "at", "with", "for", "if", "by", "site", "id", "index", "unnamed")


class _Cell(NamedTuple):
    row: int
    column: int
    site: str
    amount: str
    text: str


_Layout = tuple[list[_Cell], str, str]
"""The cells, the words that head the amounts, and the layout's description for messages."""


def lengthen(table: Table, resource: str | None) -> Table | None:
    """The long form of a wide table, or None if this is not one.

    Args:
        table: A table with no column `loss` or `utility`.
        resource: The name for its amounts. By default it is taken from the headings.
    """
    columns = [c for c in table.others() if any(table.cells(c))]
    if len(columns) > 3 and _is_row_numbers(table, *columns):
        del columns[0]
    if len(columns) < 3:
        return None
    side = _site_column(table) or columns[0]
    found = _amounts_across(table, columns, side) or _sites_across(table, columns, side)
    from_zero = [column for column in columns if table.text(column, blank="")[0] == "0"]
    if found is None and len(from_zero) == 1 and not _site_column(table):
        found = _sites_across(table, columns, side := from_zero[0])
    if found is None:
        return None
    cells, label, layout = found
    for column in sorted({*columns} - {cell.column for cell in cells} - {side}):
        heading = table.columns[column - 1]
        warn('%s: column "%s" has no samples and is left out.', table.name, heading)

    gaps = {cell for cell in cells if cell.text.lower() in NO_DATA}
    for cell in sorted(cell for cell in gaps if cell.amount == "0")[:1]:
        warn(
            '%s, %s: "%s" has no number for an amount of 0, so it gets at least the least amount '
            "that has one. Fill in the cell if it may get nothing.",
            *(table.name, table.place(cell.row, cell.column), cell.site),
        )
    cells = [cell for cell in cells if cell not in gaps]
    if not cells:
        return None
    values = table.sheet.numbers([c.text for c in cells], lambda at: table.place(*cells[at][:2]))
    stated = {word.lower() for word in _OUTCOME.findall(" ".join(table.columns))}
    outcome = stated.pop() if len(stated) == 1 else _outcome(table, cells, values, layout, side)
    words = [word for word in re.split(r"[\W_]+", _OUTCOME.sub("", label)) if word]
    named = " ".join(word for word in words if word.lower() not in _FILLERS and not word.isdigit())
    lines = table.lines
    long = [Row(lines[cell.row], [cell.site, cell.amount, cell.text]) for cell in cells]
    return Table(replace(table.sheet, rows=long), ("site", resource or named or "amount", outcome))


def _site_column(table: Table) -> int | None:
    headings = (plain(_OUTCOME.sub("", heading)) for heading in table.columns)
    return next((column for column, name in enumerate(headings, 1) if name == "site"), None)


def _is_row_numbers(table: Table, first: int, *others: int) -> bool:
    """Whether the first column only counts the rows, and another has the sites or the amounts."""
    if table.columns[first - 1] not in ("", "Unnamed: 0"):
        return False
    top = [table.cell(0, column) for column in others]
    return counts_up(table.cells(first)) and (top.count("0") == 1 or not is_number(top[0]))


def _amounts_across(table: Table, columns: list[int], site: int) -> _Layout | None:
    """The cells under headings like 0, 2, 4 or "2 doses"."""
    headings = {c: table.columns[c - 1] for c in columns if c != site}
    others = [c for c, heading in headings.items() if not is_total(_OUTCOME.sub("", heading))]
    parts = {c: match for c in others if (match := _AMOUNT.fullmatch(headings[c]))}
    labels = {plain(f"{match[1]} {match[3]}".rstrip("s) ") + "x") for match in parts.values()}
    if len(parts) < 2 or len(labels) > 1 or any(map(table.has_numbers, {*others} - {*parts})):
        return None
    sites = table.text(site)
    # Numbers down the side and across the top: the amounts are those that include 0.
    is_down = all(is_number(name) or is_total(name) for name in sites) and not _site_column(table)
    if is_down and ("0" in sites or all(match[2] != "0" for match in parts.values())):
        return None
    for match in (match for match in parts.values() if _SCALE.match(match[3])):
        raise InputError(
            f'{table.name}: the heading "{match[0]}" is no plain amount. Write each amount in '
            "full and in the resource's own unit, as in 2000."
        )
    cells = [
        _Cell(row, column, name, match[2], table.cell(row, column))
        for row, name in enumerate(sites)
        for column, match in parts.items()
    ]
    last = parts[max(parts)]
    return cells, f"{last[1]} {last[3]}", "a row for each site and a column for each amount"


def _sites_across(table: Table, columns: list[int], side: int) -> _Layout | None:
    """The cells beside a column of amounts."""
    label, amounts = table.columns[side - 1], table.cells(side)
    sites = {c: table.columns[c - 1] for c in columns if c != side and table.has_numbers(c)}
    numbers = [amount for amount in amounts if not is_total(amount)]
    if min(len(sites), len(numbers)) < 2 or not all([*sites.values(), *map(is_number, numbers)]):
        return None
    # Numbered sites in a long table would look much the same, but they repeat or begin at 1.
    if len({*numbers}) < len(numbers) or (label.lower() in _FILLERS and numbers[0] != "0"):
        return None
    if "0" not in numbers and numbers != sorted(numbers, key=lambda text: (len(text), text)):
        return None
    sites = {c: _OUTCOME.sub("", name).strip(" _:-()") or name for c, name in sites.items()}
    cells = [
        _Cell(row, column, name, amount, table.cell(row, column))
        for row, amount in enumerate(amounts)
        for column, name in sites.items()
    ]
    return cells, label, f'amounts in column "{label or side}" and a column for each site'


def _outcome(table: Table, cells: list[_Cell], values: Floats, layout: str, side: int) -> str:
    """A resource does good, so numbers that fall as it grows are losses. `side` labels rows."""
    kept = [at for at, cell in enumerate(cells) if not is_total(cell.amount)]
    amounts = table.sheet.numbers(
        [cells[at].amount for at in kept], lambda at: table.place(*cells[kept[at]][:2])
    )
    curves: dict[str, list[float]] = {}
    for at in np.array(kept, int)[np.argsort(amounts)]:
        curves.setdefault(cells[at].site, []).append(values[at])
    changes = np.array([curve[-1] - curve[0] for curve in curves.values()])
    falls, rises = -changes[changes < 0].sum(), changes[changes > 0].sum()
    heading = table.columns[side - 1] or "index"
    remedy = f'Head column {side} "{heading} (loss)" or "{heading} (utility)"'
    if 10 * min(falls, rises) >= max(falls, rises):
        raise InputError(
            f"{table.name} seems to have {layout}, but does not show whether its numbers are "
            f"losses or utilities. {remedy}; or give it the columns `site`, one for each "
            "resource, and `loss` or `utility`."
        )
    outcome, way = ("loss", "fall") if falls > rises else ("utility", "rise")
    warn(
        "%s is read with %s. Its numbers %s as the amount grows, so each is taken for a %s. "
        "%s to settle that.",
        *(table.name, layout, way, outcome, remedy),
    )
    return outcome
