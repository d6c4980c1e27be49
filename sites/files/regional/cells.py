"""What the cells and headings of a published table hold."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from coordinator.arrays import Floats
from coordinator.errors import InputError
from sites.files.tables.numerals import NO_DATA, is_number
from sites.files.tables.reader import Table
from sites.files.tables.sheets import Sheet, StoredPercent

_CODE = re.compile(
    r"(.*[\W_])?((geo)?(id|code)|cd|fips|istat|zip|nuts\d?|year|month|index|lat|long?)"
    r"|(unnamed|codice|code[\W_]).*"
)
_PERCENT = re.compile(r"%|per ?cent|\bpct\b|_pct", re.IGNORECASE)


def is_figure(cell: str) -> bool:
    """Whether this is a number, with or without a percent sign."""
    return is_number(cell.removesuffix("%").rstrip())


def is_word(cell: str) -> bool:
    """Whether this is neither a figure nor a way to write that there is none."""
    return cell.lower() not in NO_DATA and not is_figure(cell)


def is_code(heading: str) -> bool:
    """Whether numbers under this heading say which row it is, and are no amounts."""
    return bool(_CODE.fullmatch(heading.casefold()))


def says_percent(heading: str) -> bool:
    return bool(_PERCENT.search(heading))


def figures(
    sheet: Sheet,
    cells: Sequence[str],
    place: Callable[[int], str],
    blank: float | None = None,
    *,
    heading: str = "",
) -> tuple[Floats, bool]:
    """The numbers in these cells, which cannot be negative, and whether they have % signs."""
    signed = {cell for cell in set(cells) if cell.endswith("%")}
    bare = cells
    if signed:
        bare = [cell.removesuffix("%").rstrip() if cell in signed else cell for cell in cells]
    values = sheet.numbers(bare, place, blank)
    for index in np.flatnonzero(values < 0).tolist():
        raise InputError(
            f"{sheet.name}, {place(index)}: {cells[index]} is negative. Give 0 or more."
        )
    for index in np.flatnonzero(values > 0).tolist() if signed else ():
        if cells[index] not in signed:
            raise InputError(
                f'{sheet.name}, {place(index)}: "{cells[index]}" has no percent sign, and '
                f'"{min(signed)}" has one. Write them all alike.'
            )
    if says_percent(heading):  # so the caller divides by 100, and a cell that shows 5% must be 5
        values = values * [100 if isinstance(cell, StoredPercent) else 1 for cell in cells]
    return values, bool(signed)


def amount_column(table: Table, numeric: Sequence[int], likely: re.Pattern[str]) -> int:
    """Of these columns of numbers, the only one, or the only one whose heading is `likely`."""
    named = {n: table.columns[n - 1].casefold() for n in numeric}
    # Among headed columns, one with no heading holds row numbers.
    amounts = [
        n for n in numeric if not is_code(named[n]) and (named[n] or not any(named.values()))
    ]
    exact = [n for n in amounts if likely.fullmatch(named[n])]
    similar = [n for n in amounts if likely.search(named[n])]
    for found in (amounts, exact, similar):
        if len(found) == 1:
            return found[0]
    if not numeric:
        raise InputError(f"{table.name} has no column of figures. Check that it is the right file.")
    raise InputError(
        f"{table.name} has numbers in the columns {table.headings(numeric)}. Name the right one, "
        f"as in {{ file = ..., column = {table.headings((similar or amounts or numeric)[:1])} }}."
    )


def refuse_repeats(
    table: Table, rows: Sequence[int], what: str, taken: Sequence[int | None]
) -> None:
    """Refuse two rows that are for the same thing, and name a column that tells them apart."""
    first, second = (table.sheet.rows[row] for row in rows[:2])
    apart = [n for n in table.others(*taken) if first.cells[n - 1] != second.cells[n - 1]]
    advice = "Remove one"
    if apart and (heading := table.columns[apart[0] - 1]):
        key = heading if re.fullmatch(r"\w+", heading, re.ASCII) else f'"{heading}"'
        one, other = first.cells[apart[0] - 1], second.cells[apart[0] - 1]
        advice = (
            f'Choose with where = {{ {key} = "{one}" }} beside `file`, or list values to add them '
            f'up, as in {{ {key} = ["{one}", "{other}"] }}'
        )
    raise InputError(
        f"{table.name}: lines {first.line} and {second.line} are both for {what}. {advice}."
    )
