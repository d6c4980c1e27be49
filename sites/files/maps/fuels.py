"""From vegetation codes to the factor by which each cell speeds or slows a fire."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from coordinator.arrays import Floats, Ints
from coordinator.errors import InputError
from sites.files.maps.fuel_types import VEGETATION, code_set, implied_factor, standard_name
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
    codes, position = fuel_codes(vegetation)
    factors, remedy = _factors(_unstated(vegetation, codes) if fuels is None else fuels)
    remedy += ", using 0 for ground that cannot burn."
    is_set = isinstance(fuels, str | None)
    check_codes(vegetation.name, codes, factors, "spread factor", remedy, suggests_set=is_set)
    return np.array([*(factors.get(code, 0) for code in codes), 0], dtype=float)[position]


def fuel_codes(vegetation: Raster) -> tuple[list[int], Ints]:
    """The map's codes, and each cell's position among them, which is -1 for no data."""
    known = ~np.isnan(vegetation.values)
    values, inverse = np.unique(vegetation.values[known], return_inverse=True)
    if (fractions := values[np.abs(values - values.round()) > 1e-4]).size:
        raise InputError(
            f"{vegetation.name} has values such as {fractions[0]:g}, and fuel codes are whole. "
            "If the map was resampled, do that again by nearest neighbour."
        )
    position = np.full(known.shape, -1)
    position[known] = inverse
    return [round(value) for value in values.tolist()], position


def check_codes(
    name: str, codes: list[int], known: Iterable[int], what: str, remedy: str, *, suggests_set: bool
) -> None:
    """Refuse a map's codes that `fuels` gives no `what`, except for the usual marks of no data."""
    unknown = set(codes) - set(known)
    marks = unknown & _NO_DATA if len(codes) > 1 else set()
    if missing := sorted(unknown - marks):
        suggestion = _suggest_set(set(codes) - marks) if suggests_set else ""
        raise InputError(
            f"{name} has fuel code{'s' * (len(missing) > 1)} {listed(missing, 40)} with no {what}. "
            f"{remedy}{suggestion}"
        )
    if marks:
        warn(
            "%s has the code %s, which has no %s and was taken as no data. Name it as `no_data` "
            "beside `file`, or give it one under `fuels`.",
            *(name, listed(sorted(marks)), what),
        )


def read_fuel_types(source: Path | TableFile) -> tuple[dict[int, str], str]:
    """The standard fuel type of each code that has one in a lookup table, and its name."""
    table = _lookup_table(source)
    code, _, kinds = _columns(table, "a `fuel_type`")
    if not kinds:
        raise InputError(
            f"{table.name} has spread factors, and this model needs fuel types. Add a column "
            "`fuel_type` with names such as C-2, GR2 or FM1."
        )
    columns = [_standard_names(table, kind) for kind in kinds]
    types: dict[int, str] = {}
    for row, (number, *names) in enumerate(zip(table.numbers(code), *columns, strict=True)):
        if number % 1:
            raise table.error(row, code, "a code is a whole number.")
        name = next(filter(None, names), None)
        if name and types.setdefault(int(number), name) != name:
            raise table.error(row, code, f"code {number:.0f} has two fuel types. Keep one.")
    return types, table.name


def _lookup_table(source: Path | TableFile) -> Table:
    if isinstance(source, Path):
        source = TableFile.model_construct(file=source)
    return read_table(any_encoding(source))


def _standard_names(table: Table, column: int) -> list[str | None]:
    numbered = _numbered(table, column)
    return [standard_name(name, numbered=numbered) for name in table.text(column, blank="")]


def _numbered(table: Table, column: int) -> bool:
    """Whether a bare number in this column is that of a US fuel model."""
    return plain(table.columns[column - 1]) in map(plain, _US_MODEL)


def _factors(fuels: Fuels) -> tuple[dict[int, float], str]:
    """The factor of each code, and where to add one."""
    if isinstance(fuels, Path | TableFile):
        table = _lookup_table(fuels)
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
    used = set(codes) - _NO_DATA
    if is_foreign and used <= set(ours) and used - {_GRASSLAND}:
        warn(
            "%s has no `fuels`, so %s. Other fuel maps use the same numbers: write "
            '`fuels = "anderson"` for Anderson\'s models, give a lookup table, or confirm this '
            'reading with `fuels = "wang"`.',
            vegetation.name,
            listed([f"{code} was taken as {ours[code]}" for code in codes if code in ours]),
        )
    return "wang"


def _suggest_set(codes: set[int]) -> str:
    """A sentence that names the standard set with all these codes, if there is one."""
    # Canada's FBP maps also begin at 1, and have 101 to 105 for ground that cannot burn.
    may_be_fbp = min(codes) <= 13 and max(codes) >= 101
    for name, whose in (("anderson", "Anderson's"), ("scott-burgan", "Scott and Burgan's")):
        if codes <= set(code_set(name)) and not may_be_fbp:
            return f' If they are {whose} fuel models, write `fuels = "{name}"`.'
    return ""


def _read_lookup(table: Table) -> dict[int, float]:
    """A table of codes, each with a `factor` or else a fuel type that implies one."""
    code, factor, kinds = _columns(table, "a `factor` or a `fuel_type`")
    values = table.numbers(factor, blank=np.nan) if factor else np.full(len(table), np.nan)
    for kind in kinds:
        numbered = _numbered(table, kind)
        implied = [implied_factor(name, numbered=numbered) for name in table.text(kind, blank="")]
        values = np.where(np.isnan(values), implied, values)
    factors: dict[int, float] = {}
    for row, (number, value) in enumerate(zip(table.numbers(code), values.tolist(), strict=True)):
        if number % 1 or value < 0:
            raise table.error(row, code, "a code is a whole number, and its factor is 0 or more.")
        if not np.isnan(value) and factors.setdefault(int(number), value) != value:
            raise table.error(row, code, f"code {number:.0f} has two factors. Keep one.")
    return factors


def _columns(table: Table, needed: str) -> tuple[int, int | None, list[int]]:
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
            f"and give each code {needed}."
        )
    if not (factor or kinds):
        raise InputError(
            f'{table.name} has its codes in the column "{table.columns[code - 1]}", but nothing '
            f"says how they burn. Give each code {needed}, in a column with that heading."
        )
    return code, factor, kinds
