"""The table of utility samples that any outside model can bring to a market."""

import logging
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from coordinator.arrays import Floats
from coordinator.errors import InputError
from sites.files.frames import FrameCopy
from sites.files.headers import plain
from sites.files.sources import TableFile
from sites.files.tables import Table, read_table
from sites.limits import MAX_UNITS

logger = logging.getLogger(__name__)

_LAYOUT = "The columns are `site`, one for each resource, `utility` or `loss`, and maybe `stderr`."
_LARGEST = 1e100  # squares and sums of utilities must stay finite


def read_samples(source: str | Path | TableFile | FrameCopy | pd.DataFrame) -> pd.DataFrame:
    """Columns `site`, one for each resource, `utility` and `stderr`, in the source's row order.

    An empty amount is 0, a `loss` becomes minus the utility, and `stderr` is 0 where not given.
    """
    if isinstance(source, pd.DataFrame | pd.Series):
        source = replace(FrameCopy.of(source), name="the samples table")
    table = read_table(Path(source) if isinstance(source, str) else source, ["site"])
    site, stderr = table.column("site"), table.find("stderr", "standard error", "std error")
    utility, loss = table.find("utility"), table.find("loss")
    outcome = utility or loss
    if outcome is None or (utility and loss):
        has = "both `utility` and `loss`" if outcome else "no `utility` or `loss` column"
        raise InputError(f"{table.name} has {has}. {_LAYOUT}")
    resources = [
        position
        for position in range(1, len(table.columns) + 1)
        if position not in (site, outcome, stderr) and _is_resource(table, position)
    ]
    if not resources:
        raise InputError(f"{table.name} has no column of amounts, such as `crews`. {_LAYOUT}")

    samples = pd.DataFrame({"site": _sites(table, site)})
    for position in resources:
        name = table.columns[position - 1]  # by name, which refuses a heading that comes twice
        samples[name] = _within(table, name, 0, MAX_UNITS, blank=0.0)
    values = _within(table, outcome, -_LARGEST, _LARGEST)
    samples["utility"] = values if utility else 0.0 - values
    samples["stderr"] = _within(table, stderr, 0, _LARGEST, blank=0.0) if stderr else 0.0
    return samples


def _is_resource(table: Table, position: int) -> bool:
    """False for an empty column, for remarks, and for the row numbers that pandas and R save."""
    heading, cells = table.columns[position - 1], table.text(position, blank="")
    if not any(cells):
        return False
    if not any(re.match(r"[-+−.,]?\d", cell) for cell in cells):
        logger.warning('%s: column "%s" has no amounts and is left out.', table.name, heading)
        return False
    if heading and not re.fullmatch(r"Unnamed: \d+", heading):
        return True
    if position == 1 and all(map(str.isdigit, cells)):
        return False
    raise InputError(f"{table.name}: column {position} has no heading. {_LAYOUT}")


def _sites(table: Table, column: int) -> list[str]:
    names = table.text(column)
    spellings: dict[str, str] = {}
    for row, name in enumerate(names):
        known = spellings.setdefault(name.casefold(), name)
        if known != name:
            raise table.error(
                row, column, f'are "{name}" and "{known}" one site? Spell it in one way.'
            )
    if plain(names[-1]) in ("total", "sum", "grandtotal") and names.count(names[-1]) == 1:
        raise table.error(len(names) - 1, column, "a row of totals is no sample. Remove it.")
    return names


def _within(
    table: Table, column: str | int, low: float, high: float, blank: float | None = None
) -> Floats:
    values = table.numbers(column, blank=blank)
    for row in np.flatnonzero((values < low) | (values > high))[:1]:
        raise table.error(row, column, f"{values[row]:g} must be from {low:g} to {high:g}.")
    return values
