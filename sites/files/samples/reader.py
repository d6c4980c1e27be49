"""The table of utility samples that any outside model can bring to a market."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd

from coordinator.arrays import Floats
from coordinator.errors import InputError
from sites.files.samples.checks import totals, warn_of_namesakes
from sites.files.samples.wide import lengthen
from sites.files.tables.collector import collector_paused
from sites.files.tables.frames import FrameCopy, is_frame
from sites.files.tables.headers import plain
from sites.files.tables.money import as_sum
from sites.files.tables.notes import is_total
from sites.files.tables.numerals import is_number, is_plain
from sites.files.tables.reader import Table, read_table
from sites.files.tables.sources import TableFile
from sites.limits import MAX_UNITS
from sites.warnings import warn

_LAYOUT = (
    "The columns are `site`, one for each resource, `utility` or `loss`, and maybe `stderr`; or "
    "`site`, and one for each amount, headed by that number."
)
_LARGEST = 1e100  # squares and sums of utilities must stay finite
_STDERR = ("stderr", "standard error", "std error")
_UNIT = re.compile(r"\s*[(\[].*[)\]]$")


@collector_paused()
def read_samples(
    source: "str | Path | TableFile | FrameCopy | pd.DataFrame | pd.Series[Any]",
    *,
    site: str | None = None,
    resource: str | None = None,
) -> pd.DataFrame:
    """Columns `site`, one for each resource, `utility` and `stderr`, in the source's row order.

    An empty amount is 0, a `loss` becomes minus the utility, and `stderr` is 0 where not given.
    Rows of totals are left out.

    Args:
        source: A long table, or a wide one with a column for each amount or for each site.
        site: The only site that will be used, so that the others cause no warnings.
        resource: The name for the amounts of a wide table.
    """
    table = _long_table(source, resource)
    sites, stderr = table.column("site"), table.find(*_STDERR)
    utility, loss = table.find("utility"), table.find("loss")
    outcome = utility or loss
    if outcome is None or (utility and loss):
        has = "both `utility` and `loss`" if outcome else "no `utility` or `loss` column"
        raise InputError(f"{table.name} has {has}. {_LAYOUT}")
    resources = _resources(table, (sites, outcome, stderr))
    table = _without_margins(table, sites, resources)

    samples = pd.DataFrame({"site": table.text(sites)})
    for position in resources:
        name = table.columns[position - 1]  # by name, which refuses a heading that comes twice
        samples[name] = _within(table, name, 0, MAX_UNITS, blank=0.0)
    values = _within(table, outcome, -_LARGEST, _LARGEST)
    samples["utility"] = values if utility else 0.0 - values
    samples["stderr"] = _within(table, stderr, 0, _LARGEST, blank=0.0) if stderr else 0.0

    samples = samples[~totals(samples, table.name, site)]
    _check_spellings(table, sites, samples["site"])
    used = samples if site is None else samples[samples["site"] == site]
    warn_of_namesakes(used, table.name)
    return samples.reset_index(drop=True)


def _long_table(source: Any, resource: str | None) -> Table:
    if is_frame(source) or isinstance(source, FrameCopy):
        # Labels such as 0, 1, 2 are the amounts of a wide table.
        source = replace(FrameCopy.of(source), name="the samples table", headed=True)
    table = read_table(source, ["site"], totals=False)
    if table.find("utility", "loss"):
        return table
    bare = [_UNIT.sub("", heading) for heading in table.columns]  # as in "Loss (USD)"
    if sum(plain(heading) in ("utility", "loss") for heading in bare) == 1:
        known = {"utility", "loss", *map(plain, _STDERR)}
        pairs = zip(bare, table.columns, strict=True)
        return replace(table, columns=tuple(a if plain(a) in known else b for a, b in pairs))
    if isinstance(source, FrameCopy) and _has_amounts_as_index(source.frame, table):
        indexed = replace(source, frame=source.frame.reset_index(allow_duplicates=True))
        return lengthen(read_table(indexed, totals=False), resource) or table
    return lengthen(table, resource) or table


def _has_amounts_as_index(frame: pd.DataFrame, table: Table) -> bool:
    """Whether what was taken for row numbers is all that could be a wide table's amounts."""
    top, index = table.sheet.rows[0].cells, frame.index.tolist()
    is_spaced = index[0] == 0 and index != [*range(len(index))]
    return is_spaced and top.count("0") != 1 and all(map(is_number, top))


def _resources(table: Table, taken: tuple[int | None, ...]) -> list[int]:
    """The columns of amounts. Money is one only by itself, since beside others it is their cost."""
    found = [column for column in table.others(*taken) if _is_resource(table, column)]
    if not found:
        raise InputError(f"{table.name} has no column of amounts, such as `crews`. {_LAYOUT}")
    money = [column for column in found if any(map(_has_currency, _worded(table, column)))]
    if money == found:
        return found
    for column in money:
        warn(
            '%s: column "%s" holds sums of money and is left out. If it is a resource, write it '
            "without currency signs.",
            *(table.name, table.columns[column - 1]),
        )
    return [column for column in found if column not in money]


def _worded(table: Table, column: int) -> set[str]:
    """A column's distinct cells, or none if all are plain numbers."""
    return set() if is_plain(table.cells(column)) else {*table.text(column, blank="")}


def _has_currency(cell: str) -> bool:
    return (money := as_sum(cell)) is not None and bool(money.currency)


def _is_resource(table: Table, position: int) -> bool:
    """False for an empty column, for remarks, and for the row numbers that pandas and R save."""
    heading, cells = table.columns[position - 1], table.cells(position)
    if not any(cells):
        return False
    if not any(re.match(r"[-+−.,]?\d", cell) or _has_currency(cell) for cell in cells):
        warn('%s: column "%s" has no amounts and is left out.', table.name, heading)
        return False
    if heading and not re.fullmatch(r"Unnamed: \d+", heading):
        return True
    if position == 1 and all(cell.isdigit() or is_total(cell) for cell in cells):
        return False
    raise InputError(f"{table.name}: column {position} has no heading. {_LAYOUT}")


def _without_margins(table: Table, sites: int, resources: list[int]) -> Table:
    """Leave out the totals that need no arithmetic: those with no amount, or with no site."""
    rows, names = table.sheet.rows, table.text(sites, blank="")
    last = plain(names[-1])
    if last in ("total", "sum", "grandtotal") and last not in map(plain, {*names[:-1]}):
        raise table.error(len(names) - 1, sites, "a row of totals is no sample. Remove it.")
    cells = {*names}.union(*(_worded(table, column) for column in table.others(sites)))
    if not any(map(is_total, cells)):
        return table
    labels = {cell for cell in {cell for row in rows for cell in row.cells} if is_total(cell)}
    is_margin = [
        not labels.isdisjoint((row.cells[c - 1] for c in resources) if name else row.cells)
        for row, name in zip(rows, names, strict=True)
    ]
    if not any(is_margin) or all(is_margin):
        return table
    place = f"{table.name}, line {rows[is_margin.index(True)].line}"
    warn(f"{place}: this row of totals and any like it are left out. Remove them.")
    return table.with_rows([row for row, margin in zip(rows, is_margin, strict=True) if not margin])


def _check_spellings(table: Table, column: int, names: "pd.Series[str]") -> None:
    spellings: dict[str, str] = {}
    for row, name in names.drop_duplicates().items():
        known = spellings.setdefault(name.casefold(), name)
        if known != name:
            problem = f'are "{name}" and "{known}" one site? Spell it in one way.'
            raise table.error(cast(int, row), column, problem)


def _within(
    table: Table, column: str | int, low: float, high: float, blank: float | None = None
) -> Floats:
    values = table.numbers(column, blank=blank)
    for row in np.flatnonzero((values < low) | (values > high))[:1]:
        raise table.error(row, column, f"{values[row]:g} must be from {low:g} to {high:g}.")
    return values
