"""From vegetation codes to the factor by which each cell speeds or slows a fire."""

import re
from pathlib import Path

import numpy as np

from coordinator.arrays import Floats
from coordinator.errors import InputError
from sites.files.grids import Raster
from sites.files.headers import plain
from sites.files.map_sources import Fuels
from sites.files.tables import read_table
from sites.files.text import listed

VEGETATION = {"forest": 1.4, "grassland": 1.0, "desert": 0.1, "city": 0.5, "water": 0.0}
"""Table 1 of Wang's "Wildfire Intervention", in the order of its codes 1 to 5."""


def spread_factors(vegetation: Raster, fuels: Fuels | None) -> Floats:
    """Each cell's factor: 0 where it cannot burn or has no data."""
    if isinstance(fuels, Path):
        factors, remedy = _read_lookup(fuels), f"Give them a `factor` in {fuels.name}"
    else:
        factors = dict(enumerate(VEGETATION.values(), 1)) if fuels is None else fuels
        remedy = "Give every code of the map under `fuels`"
    known = ~np.isnan(vegetation.values)
    values, inverse = np.unique(vegetation.values[known], return_inverse=True)
    if (fractions := values[np.abs(values - values.round()) > 1e-4]).size:
        raise InputError(
            f"{vegetation.name} has values such as {fractions[0]:g}, and fuel codes are whole. "
            "If the map was resampled, do that again by nearest neighbour."
        )
    codes = [round(value) for value in values.tolist()]
    if missing := sorted(set(codes) - set(factors)):
        raise InputError(
            f"{vegetation.name} has fuel code{'s' * (len(missing) > 1)} {listed(missing, 40)} "
            f"with no spread factor. {remedy}, using 0 for ground that cannot burn."
        )
    result = np.zeros(known.shape)
    result[known] = np.array([factors[code] for code in codes])[inverse]
    return result


def _read_lookup(path: Path) -> dict[int, float]:
    """A table of codes, each with a `factor` or else a `fuel_type` that implies one."""
    table = read_table(path)
    code = table.find("code", "grid value", "fuel code", "value")
    factor, kind = table.find("factor", "spread factor"), table.find("fuel type")
    if table.columns == ("", ""):
        code, factor = 1, 2
    if code is None or not (factor or kind):
        raise InputError(
            f"{table.name} is no fuel lookup table. It needs a column `code` (or `grid_value`), "
            "and a column `factor` or `fuel_type`."
        )
    values = table.numbers(factor, blank=np.nan) if factor else np.full(len(table), np.nan)
    if kind:
        implied = [_implied_factor(text) for text in table.text(kind, blank="")]
        values = np.where(np.isnan(values), implied, values)
    factors: dict[int, float] = {}
    for row, (number, value) in enumerate(zip(table.numbers(code), values.tolist(), strict=True)):
        if number % 1 or value < 0:
            raise table.error(row, code, "a code is a whole number, and its factor is 0 or more.")
        if not np.isnan(value) and factors.setdefault(int(number), value) != value:
            raise table.error(row, code, f"code {number:.0f} has two factors. Keep one.")
    return factors


def _implied_factor(fuel_type: str) -> float:
    """Canada's FBP types count as forest (conifer, deciduous, mixed, slash) or grass (open)."""
    name = plain(fuel_type)
    if re.match(r"[cdms][1-7]", name):
        return VEGETATION["forest"]
    if name.startswith("o1"):
        return VEGETATION["grassland"]
    return 0.0 if name in ("nonfuel", "nf") else VEGETATION.get(name, np.nan)
