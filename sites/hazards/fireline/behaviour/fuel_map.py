"""The standard fuel type of each cell."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coordinator.errors import InputError, at
from sites.files.maps.fuel_types import NON_FUEL, code_set, standard_name
from sites.files.maps.fuels import check_codes, fuel_codes, read_fuel_types
from sites.files.maps.grids import Raster
from sites.files.tables.text import listed
from sites.hazards.fireline.behaviour.fbp import is_fbp
from sites.hazards.fireline.behaviour.settings import FireEnvironment, FuelTypes
from sites.warnings import warn

_EXAMPLES = 'such as "C-2", "M-1 (25 PC)", "GR2" or "FM1"'


@dataclass(frozen=True)
class FuelMap:
    """A map of fuels, which are all of one system."""

    index: NDArray[np.int16]  # (rows, columns), into `names`; -1 where nothing can burn
    names: tuple[str, ...]  # of the fuels on the map
    types: dict[int, str]  # the name of each code that `fuels` explains, on the map or not

    def find(self, key: str | int) -> list[int]:
        """The indices that a fuel's name or a code of the map stands for.

        "M-1" stands for every mixture with that type in its name. A fuel that is not on the map
        has no index. What is no fuel at all is an `InputError`.
        """
        if (wanted := self._name(key)) is None:
            raise InputError(
                f'"{key}" is neither a standard fuel type nor a code under `fuels`. The map has '
                f"{listed(self.names, 20)}."
            )
        return [
            index
            for index, name in enumerate(self.names)
            if wanted in ((name,) if _is_code(key) else _families(name))
        ]

    def by_fuel(self, table: Mapping[Any, float], key: str) -> dict[str, float]:
        """The values of the scenario's `key`, which is a table by fuel or code, under `names`."""
        values: dict[str, float] = {}
        for fuel, value in table.items():
            with at(f"`{key}`"):
                names = [self.names[index] for index in self.find(fuel)]
            for name in names:
                if values.setdefault(name, value) != value:
                    raise InputError(f"`{key}` has two values for {name}. Keep one.")
        known = {family for name in self.types.values() for family in _families(name)}
        if table and not any(self._name(fuel) in known for fuel in table):
            warn(
                "`%s` names only %s, which no code under `fuels` stands for, so no cell takes such "
                "a value. The map has %s.",
                *(key, listed(list(table)), listed(self.names, 20)),
            )
        return values

    def _name(self, key: str | int) -> str | None:
        return self.types.get(int(key)) if _is_code(key) else standard_name(str(key).strip())


def read_fuels(vegetation: Raster, settings: FireEnvironment) -> FuelMap:
    """The fuel of each cell of a map of codes."""
    codes, position = fuel_codes(vegetation)
    types, remedy = _types(settings.fuels)
    remedy += f', {_EXAMPLES}, or "{NON_FUEL}".'
    is_set = isinstance(settings.fuels, str)
    check_codes(vegetation.name, codes, types, "standard fuel type", remedy, suggests_set=is_set)
    on_map = [types.get(code, NON_FUEL) for code in codes]
    names = tuple(name for name in dict.fromkeys(on_map) if name != NON_FUEL)
    if not names:
        raise InputError(f"nothing in {vegetation.name} can burn. Check the map, and `fuels`.")
    if other := [name for name in names if is_fbp(name) != is_fbp(names[0])]:
        raise InputError(
            f"{vegetation.name} has both {names[0]} and {other[0]}. Canada's FBP types and the US "
            "fuel models take different weather, so give `fuels` the types of one system."
        )
    indices = [-1 if name == NON_FUEL else names.index(name) for name in (*on_map, NON_FUEL)]
    return FuelMap(np.array(indices, dtype=np.int16)[position], names, types)


def _types(fuels: FuelTypes) -> tuple[dict[int, str], str]:
    """The standard name of each code, and where to add one."""
    if not isinstance(fuels, str | dict):
        types, table = read_fuel_types(fuels)
        return types, f"Give each a `fuel_type` in {table}"
    given = {code: str(code) for code in code_set(fuels)} if isinstance(fuels, str) else fuels
    types = {}
    for code, text in given.items():
        if (name := standard_name(text, numbered=True)) is None:
            raise InputError(f'`fuels`: "{text}" is no standard fuel type. Give one {_EXAMPLES}.')
        types[code] = name
    return types, "Give every code of the map a type under `fuels`"


def _is_code(key: str | int) -> bool:
    return str(key).strip().lstrip("-").isdecimal()


def _families(name: str) -> set[str]:
    """The names that take in this fuel, as "M-2" and "M-1/M-2" take in "M-1/M-2 (25 PC)"."""
    pair, space, share = name.partition(" ")
    return {part + ending for part in (pair, *pair.split("/")) for ending in ("", space + share)}
