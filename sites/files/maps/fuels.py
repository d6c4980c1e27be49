"""From vegetation codes to the factor by which each cell speeds or slows a fire."""

import re
from pathlib import Path

import numpy as np

from coordinator.arrays import Floats
from coordinator.errors import InputError
from sites.files.maps.fuel_types import VEGETATION, code_set, implied_factor
from sites.files.maps.grids import Raster
from sites.files.maps.reader import any_encoding
from sites.files.maps.sources import CodeSet, Fuels
from sites.files.tables.headers import plain
from sites.files.tables.reader import Table, read_table
from sites.files.tables.sources import TableFile
from sites.files.tables.text import listed
from sites.warnings import warn

_CODE = ("code", "grid value", "fuel code", "value", "grid code", "raster value", "number", "id")
_FACTOR = ("factor", "spread factor")
_US_MODEL = ("fbfm40", "fbfm13", "fbfm", "fuel model", "fuel model code", "model")
_FUEL_TYPE = ("fuel type", *_US_MODEL, "fbp", "fuel name", "fuel", "type", "vegetation", "name")

_NAMED_SETS: dict[CodeSet, re.Pattern[str]] = {
    "anderson": re.compile(r"fbfm[ _-]?13|anderson|(?<![a-z\d])f13(?![a-z\d])", re.IGNORECASE),
    "scott-burgan": re.compile(r"fbfm[ _-]?40|burgan|(?<![a-z\d])f40(?![a-z\d])", re.IGNORECASE),
}
_NO_DATA = {-128, -99, -1, 127, 255, 9999, 32767, 65535}  # the usual marks in whole numbers
_GRASSLAND = 2  # which is grass in Anderson's models too


def spread_factors(vegetation: Raster, fuels: Fuels | None) -> Floats:
    """Each cell's factor: 0 where it cannot burn or has no data."""
    known = ~np.isnan(vegetation.values)
    values, inverse = np.unique(vegetation.values[known], return_inverse=True)
    if (fractions := values[np.abs(values - values.round()) > 1e-4]).size:
        raise InputError(
            f"{vegetation.name} has values such as {fractions[0]:g}, and fuel codes are whole. "
            "If the map was resampled, do that again by nearest neighbour."
        )
    codes = [round(value) for value in values.tolist()]
    factors, remedy = _factors(_unstated(vegetation, codes) if fuels is None else fuels)
    marks = _NO_DATA.intersection(codes) - set(factors) if len(codes) > 1 else set()
    if missing := sorted(set(codes) - set(factors) - marks):
        raise InputError(
            f"{vegetation.name} has fuel code{'s' * (len(missing) > 1)} {listed(missing, 40)} "
            f"with no spread factor. {remedy}, using 0 for ground that cannot burn."
            + (_suggest_set(set(codes) - marks) if isinstance(fuels, str | None) else "")
        )
    if marks:
        warn(
            "%s has the code %s, which has no spread factor and was taken as no data. Name it as "
            "`no_data` beside `file`, or give it a factor under `fuels`.",
            *(vegetation.name, listed(sorted(marks))),
        )
    result = np.zeros(known.shape)
    result[known] = np.array([factors.get(code, 0) for code in codes])[inverse]
    return result


def _factors(fuels: Fuels) -> tuple[dict[int, float], str]:
    """The factor of each code, and where to add one."""
    if isinstance(fuels, Path):
        fuels = TableFile.model_construct(file=fuels)
    if isinstance(fuels, TableFile):
        table = read_table(any_encoding(fuels))
        return _read_lookup(table), f"Give them a `factor` in {table.name}"
    factors = code_set(fuels) if isinstance(fuels, str) else fuels
    return factors, "Give every code of the map under `fuels`"


def _unstated(vegetation: Raster, codes: list[int]) -> CodeSet:
    """The code set of a map with no `fuels`. Real maps seldom use ours, but share its numbers."""
    for name, pattern in _NAMED_SETS.items():
        if pattern.search(vegetation.title or ""):
            warn(
                '%s calls its values "%s", so they were read as US fuel models. Confirm that with '
                '`fuels = "%s"`, or write `fuels = "wang"` if 3 is desert and 5 is water.',
                *(vegetation.name, vegetation.title, name),
            )
            return name
    is_foreign = vegetation.frame or any(n.search(vegetation.name) for n in _NAMED_SETS.values())
    ours = dict(enumerate(VEGETATION, 1))
    if is_foreign and set(codes) - _NO_DATA <= set(ours) and set(codes) - _NO_DATA - {_GRASSLAND}:
        warn(
            "%s has no `fuels`, so %s. Other fuel maps use the same numbers: write "
            '`fuels = "anderson"` for Anderson\'s models, give a lookup table, or confirm this '
            'reading with `fuels = "wang"`.',
            vegetation.name,
            listed([f"{code} was taken as {ours[code]}" for code in codes if code in ours]),
        )
    return "wang"


def _suggest_set(codes: set[int]) -> str:
    for name, whose in (("anderson", "Anderson's"), ("scott-burgan", "Scott and Burgan's")):
        # Canada's FBP maps also begin at 1, and have 101 to 105 for ground that cannot burn.
        if codes <= set(code_set(name)) and not min(codes) <= 13 < 101 <= max(codes):
            return f' If they are {whose} fuel models, write `fuels = "{name}"`.'
    return ""


def _read_lookup(table: Table) -> dict[int, float]:
    """A table of codes, each with a `factor` or else a fuel type that implies one."""
    code, factor, kinds = _columns(table)
    values = table.numbers(factor, blank=np.nan) if factor else np.full(len(table), np.nan)
    for kind in kinds:
        numbered = plain(table.columns[kind - 1]) in map(plain, _US_MODEL)
        implied = [implied_factor(name, numbered=numbered) for name in table.text(kind, blank="")]
        values = np.where(np.isnan(values), implied, values)
    factors: dict[int, float] = {}
    for row, (number, value) in enumerate(zip(table.numbers(code), values.tolist(), strict=True)):
        if number % 1 or value < 0:
            raise table.error(row, code, "a code is a whole number, and its factor is 0 or more.")
        if not np.isnan(value) and factors.setdefault(int(number), value) != value:
            raise table.error(row, code, f"code {number:.0f} has two factors. Keep one.")
    return factors


def _columns(table: Table) -> tuple[int, int | None, list[int]]:
    """The positions of the codes, of the factors, and of the columns that may name fuel types."""
    if table.columns == ("", ""):
        return (1, 2, []) if table.has_numbers(2) else (1, None, [2])
    named = [column for heading in _CODE if (column := table.find(heading))]
    code = next(filter(table.has_numbers, named), None)
    factor = table.find(*_FACTOR)
    # Behave's own tables have the `number` 102 and the `code` GR2.
    kinds = [column for heading in _FUEL_TYPE if (column := table.find(heading))]
    kinds += [column for column in named if not table.has_numbers(column)]
    if code is None:
        raise InputError(
            f"{table.name} has no column of the map's codes, as whole numbers. Head it `code`, "
            "and give each code a `factor` or a `fuel_type`."
        )
    if not (factor or kinds):
        raise InputError(
            f'{table.name} has its codes in the column "{table.columns[code - 1]}", but nothing '
            "says how they burn. Add a column `factor`, or head the fuels' names `fuel_type`."
        )
    return code, factor, kinds
