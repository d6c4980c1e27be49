"""Weather that is written in the scenario itself. As in a supply schedule, the last row holds."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np

from coordinator.errors import InputError
from sites.calendar import Calendar
from sites.files.maps.wind import metres_per_second
from sites.files.weather.series import Weather, WindHeight
from sites.files.weather.sources import LIMITS, WeatherState
from sites.files.weather.times import hours_from


def read_rows(
    rows: Sequence[WeatherState], calendar: Calendar | None, step_hours: float
) -> Weather:
    """The weather of one state, or of rows that each say when they begin."""
    states: list[dict[str, float]] = []
    unit = None
    for number, row in enumerate(rows, 1):
        place = f"`weather`, row {number}" if len(rows) > 1 else "`weather`"
        given = {key: value for key, value in row if key in LIMITS and value is not None}
        unit = row.wind_unit or unit
        if "wind_speed" in given:
            given["wind_speed"] = metres_per_second(given["wind_speed"], unit)
        state = (states[-1] if states else {}) | given | row.moistures()
        _check(state, states[0] if states else state, place)
        states.append(state)
    keys = {"wind_from", *states[0]}
    values = {key: np.array([state.get(key, 0) for state in states], dtype=float) for key in keys}

    origin = calendar.start if calendar else None
    if origin is None and rows[0].date:
        origin = datetime.fromisoformat(rows[0].date)
    hours = [_start(row, n, origin, step_hours) for n, row in enumerate(rows, 1)]
    for early in np.flatnonzero(np.diff(hours) <= 0)[:1].tolist():
        raise InputError(
            f"`weather`: row {early + 2} does not begin after row {early + 1}. Put them in order."
        )
    return Weather("`weather`", np.array([*hours, np.inf]), values, _height(rows), origin)


def _check(state: dict[str, float], first: dict[str, float], place: str) -> None:
    if "wind_speed" not in state:
        raise InputError(f"{place} has no `wind_speed`. Give it in m/s, as 0 for a calm.")
    if state["wind_speed"] > LIMITS["wind_speed"][1]:
        raise InputError(f"{place} has a wind of {state['wind_speed']:g} m/s. Set `wind_unit`.")
    if state["wind_speed"] and "wind_from" not in state:
        raise InputError(f"{place} has no `wind_from`. Give the bearing that the wind comes from.")
    for key in sorted(state.keys() - first.keys() - {"wind_from"})[:1]:
        name = key.partition("_")[0]
        raise InputError(f"{place} has a `{name}` that the first row lacks. Give it there too.")


def _start(row: WeatherState, number: int, origin: datetime | None, step_hours: float) -> float:
    if row.date is not None:
        if origin is None:
            raise InputError(
                f"`weather`, row {number} has a date and the first row has none. Give that a date "
                "too, or add `start_date` at the top of the scenario."
            )
        return hours_from(origin, datetime.fromisoformat(row.date))
    if row.hour is None and row.step is None and number > 1:
        raise InputError(f"`weather`, row {number} needs an `hour`, a `step` or a `date`.")
    return row.hour or (row.step or 0) * step_hours


def _height(rows: Sequence[WeatherState]) -> WindHeight:
    stated: list[WindHeight | None] = ["midflame" if r.midflame else r.wind_height for r in rows]
    first = stated[0] or "10 m"
    if set(stated) - {first, None}:
        raise InputError("`weather` has winds at different heights. Give all as in the first row.")
    return first
