"""Which columns of a table hold the times and the amounts, where that can be told safely."""

import re
from collections.abc import Sequence

from coordinator.errors import InputError
from sites.files.dated.dates import looks_like_date
from sites.files.tables.headers import plain
from sites.files.tables.numerals import is_number
from sites.files.tables.reader import Table
from sites.files.tables.sources import Column
from sites.warnings import warn

DATE_HEADINGS = ("date", "datum", "fecha", "data", "datetime", "timestamp")
_COUNTER = ("day", "week", "hour", "period", "time", "t")
_AMOUNT = re.compile(
    r"amount|quantit|qty|units|dos[ei]|deliver(ed|ies)|demand|forecast|anzahl|menge|cantidad"
)
_LABEL = re.compile(r"(.*[\W_])?(id|code|fips|istat|zip|lot|batch|year|month|index)|unnamed.*")


def time_column(table: Table, date: Column | None, step: Column | None) -> tuple[int | None, bool]:
    """The position of the column that says when, if there is one, and whether it holds dates."""
    if stated := date or step:
        return table.column(stated), date is not None
    dated = table.columns_with(looks_like_date)
    if len(dated) > 1 and table.find("date") not in dated:
        raise InputError(
            f"{table.name} has dates in the columns {table.headings(dated)}. Choose one, as in "
            f"{{ file = ..., date = {table.headings(dated[:1])} }}."
        )
    if dated:
        return dated[0] if len(dated) == 1 else table.find("date"), True
    if steps := table.find("step", "steps"):
        return steps, False
    if headed := table.find(*DATE_HEADINGS):
        return headed, True
    if len(table.columns) == 1:
        return None, False
    if sum(map(looks_like_date, table.columns)) > 1:
        raise InputError(
            f"{table.name} has a column for each date. Give it a row for each date instead, with "
            "the dates in one column and the amounts in another."
        )
    numbers = table.columns_with(is_number)
    if len(table.columns) == 2 and not table.columns[0] and 1 in numbers:  # as in a Series
        return 1, False
    if (counter := table.find(*_COUNTER)) and counter in numbers:
        name = table.headings([counter])
        warn(
            f"{table.name}: column {name} is taken to hold step numbers, which count from 0. "
            f"If that is right, add step = {name} beside `file`."
        )
        return counter, False
    raise InputError(
        f"{table.name} has no column of dates, and none headed step. Name one with `date` or "
        f"`step` beside `file`. Its columns are {table.headings(table.others())}."
    )


def lower_heading(table: Table) -> str | None:
    """The heading of the times, if it is in the first row because group names stand above it."""
    cells = table.sheet.rows[0].cells if len(table) else []
    if any(is_number(cell) or looks_like_date(cell) for cell in cells):
        return None
    return next(
        (cell for cell in cells if plain(cell) in (*DATE_HEADINGS, *_COUNTER, "step")), None
    )


def amount_column(table: Table, taken: Sequence[int | None], resource: str) -> int:
    """The column of amounts, among those not `taken`. `resource` is what they are of, if known."""
    others = table.others(*taken)
    numbers = [n for n in table.columns_with(is_number) if n in others]
    numbers = numbers or [n for n in others if table.has_numbers(n)]  # to report its bad cells
    headings = {n: table.columns[n - 1].casefold() for n in others}
    unlabelled = [n for n in numbers if not _LABEL.fullmatch(headings[n])]
    if any(table.columns):  # so a column with no heading holds row numbers
        unlabelled = [n for n in unlabelled if headings[n]]
    named = [n for n in unlabelled if _AMOUNT.search(plain(headings[n]))]
    own = [n for n in named or unlabelled if resource and plain(headings[n]) == plain(resource)]
    if not others:
        raise InputError(
            f"{table.name} has only {table.headings(table.others())}. Add a column of amounts."
        )
    possible = [n for n in others if len(others) > 1 or not _LABEL.fullmatch(headings[n])]
    found = next((some for some in (possible, named, unlabelled, own) if len(some) == 1), None)
    if found is None:
        has = f"numbers in the columns {table.headings(numbers)}" if numbers else "no amounts"
        example = table.headings((named or unlabelled or numbers or others)[:1])
        raise InputError(
            f"{table.name} has {has}. Name the column of amounts, as in "
            f"{{ file = ..., column = {example} }}."
        )
    if re.search(r"\bcum|cumul|kumul|running|to.?date", headings[found[0]]):
        name = table.headings(found)
        warn(
            f"{table.name}: column {name} sounds like a running total, but each row is taken as "
            f"an amount of its own. If that is right, add column = {name} beside `file`."
        )
    return found[0]
