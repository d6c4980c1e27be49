"""A wind that is given by step or by date, as a part of a site's state.

`wind` holds the present speed (m/s) and bearing. Only if the wind is forecast to shift is there
also `shifts`: rows of the steps until a shift, and the new speed and bearing, NaN if unchanged.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from coordinator.arrays import Array, Floats
from coordinator.errors import InputError, at
from sites.files.dated.inline import by_position
from sites.files.maps.sources import Terrain
from sites.files.maps.wind import WindUnit, metres_per_second
from sites.settings import SiteContext

Wind = Mapping[str, Array]  # a state, or just those parts of it


def opening_wind(model: Terrain, context: SiteContext) -> dict[str, Array]:
    """The wind when the site opens."""
    speeds, bearings = (_by_step(model, key, context) for key in ("wind_speed", "wind_from"))
    metres_per_second(max(speeds.values()), model.wind_unit)  # which warns of a gale, once
    speeds = {n: metres_per_second(v, model.wind_unit or "m/s") for n, v in speeds.items()}
    steps = sorted(speeds | bearings)
    rows = np.array([(n, speeds.get(n, np.nan), bearings.get(n, np.nan)) for n in steps], float)
    return {"wind": rows[0, 1:]} | ({"shifts": rows[1:]} if len(rows) > 1 else {})


def next_wind(state: Wind) -> dict[str, Array]:
    """What changes in a state when a step has passed."""
    if not len(state.get("shifts", ())):
        return {}
    shifts = state["shifts"] - [1, 0, 0]
    if shifts[0, 0] > 0:
        return {"shifts": shifts}
    return {"wind": _shifted(state["wind"], shifts[0]), "shifts": shifts[1:]}


def observed_wind(state: Wind, observed: Mapping[str, Any], unit: WindUnit | None) -> Floats:
    """The state's speed (m/s) and bearing, each replaced if it has been observed."""
    speed, bearing = state["wind"]
    if "wind_speed" in observed:
        speed = metres_per_second(observed["wind_speed"], unit)
    return np.array([speed, observed.get("wind_from", bearing)], float)


def winds_ahead(state: Wind, steps: float = math.inf) -> Iterator[tuple[int, Floats]]:
    """Each shift within so many steps: the steps until it, and the speed and bearing after it."""
    wind = state["wind"]
    for shift in state.get("shifts", ()):
        if shift[0] <= steps:
            yield int(shift[0]), (wind := _shifted(wind, shift))


def first_wind(model: Terrain) -> dict[str, Any]:
    """The earliest value of each of the wind's keys that is given as a table."""
    tables = {key: getattr(model, key) for key in ("wind_speed", "wind_from")}
    return {
        key: table[min(table, key=_in_order)]
        for key, table in tables.items()
        if isinstance(table, Mapping)
    }


def _in_order(moment: str) -> tuple[float, str]:
    """With no calendar at hand, dates are put after step 0 and before all later steps."""
    return int(moment) if moment.isdecimal() else 0.5, moment


def _shifted(wind: Floats, shift: Floats) -> Floats:
    return np.where(np.isnan(shift[1:]), wind, shift[1:])


def _by_step(model: Terrain, key: str, context: SiteContext) -> dict[int, float]:
    """A key's values by the steps since the site opened. The one that holds then is under 0."""
    given = getattr(model, key)
    if not isinstance(given, Mapping):
        return {0: given}
    with at(f"`{key}`"):
        timed = sorted(by_position(given, context.calendar).items())
    values = {max(math.ceil(when) - context.start, 0): value for when, value in timed}
    if 0 not in values:
        raise InputError(
            f"`{key}` has no value for step {context.start}, when the site opens. Add one, as in "
            "{ 0 = 3, 6 = 10 }."
        )
    return values
