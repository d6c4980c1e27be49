"""From a site's fuels and weather to the arrays that its kernels take."""

from datetime import timedelta
from typing import NamedTuple

import numpy as np

from coordinator.arrays import Floats, Ints
from coordinator.errors import InputError
from sites.files.maps.places import places
from sites.files.maps.terrain import Ground
from sites.files.weather.reader import read_weather
from sites.files.weather.series import Weather, Window
from sites.files.weather.sources import WeatherSource
from sites.hazards.fireline.behaviour import fbp, rothermel
from sites.hazards.fireline.behaviour.curves import Curves
from sites.hazards.fireline.behaviour.fuel_map import FuelMap
from sites.hazards.fireline.behaviour.moisture import (
    drying_by_the_hour,
    fuel_moistures,
    moisture_codes,
)
from sites.hazards.fireline.behaviour.settings import FireEnvironment
from sites.settings import SiteContext
from sites.warnings import warn

_TO_20_FEET = {"10 m": 1 / 1.15, "20 ft": 1.0}
_FBP_KEYS = ("ffmc", "bui", "grass_curing", "foliar_moisture", "green")
_US_KEYS = ("moisture", "wind_adjustment")


class Conditions(NamedTuple):
    """The weather's rows, and how each fuel burns in them."""

    hours: Floats  # (rows + 1,): each row's start from step 0 of the run, then the last one's end
    wind_speed: Floats  # (rows,), m/s, as `ellipse` takes it
    wind_from: Floats  # (rows,), degrees from true north
    dryness: Ints  # (rows,): the index of the row's moisture state in `curves`
    curves: Curves


def read_conditions(
    fuel_map: FuelMap,
    ground: Ground,
    settings: FireEnvironment,
    context: SiteContext,
    weather: WeatherSource | None = None,
) -> Conditions:
    """Read the weather, and tabulate the fire's behaviour in it.

    Args:
        fuel_map: The fuels.
        ground: The map, which says where the fire is.
        settings: The site's keys.
        context: The weather must last from its `start` to the site's last step. For a forecast
            that is observed later, give that step as `start`.
        weather: What replaces the weather of `settings`.

    Returns:
        The rows from `context.start` on, as far as look-ahead can reach and the weather goes.
    """
    if context.step_length is None:
        raise InputError('weather needs a clock. Add `step_length`, such as "1 hour", at the top.')
    step_hours = context.step_length / timedelta(hours=1)
    source = settings.weather if weather is None else weather
    last = context.steps if context.end is None else min(context.steps, context.end)
    steps = context.start, last, context.steps + context.horizon
    window = Window(*(step_hours * step for step in steps))
    whole = read_weather(source, context.calendar, step_hours, window)
    if weather is not None and context.start and whole.origin and context.calendar is None:
        warn(
            "the scenario has no `start_date`, so the first row of %s (%s) was taken as step 0, "
            "and not as the present step %d. Add `start_date` to place its rows by their dates.",
            *(whole.name, f"{whole.origin:%Y-%m-%d %H:%M}", context.start),
        )

    is_canadian = fbp.is_fbp(fuel_map.names[0])
    _warn_of_unused_keys(settings, is_canadian)
    if is_canadian:
        whole = drying_by_the_hour(whole, settings)
    rows = whole.covering(window)
    by_row = (moisture_codes if is_canadian else fuel_moistures)(whole, settings, rows)
    states, dryness = np.unique(by_row, axis=0, return_inverse=True)
    wind_speed = whole.values["wind_speed"][rows].copy()
    if not is_canadian:
        curves = rothermel.tabulate(fuel_map.names, states, _to_midflame(fuel_map, settings, whole))
    elif whole.wind_height == "midflame":
        raise InputError(
            "FBP takes the wind at 10 m in the open. Give that, and remove `midflame`."
        )
    else:
        wind_speed *= _TO_20_FEET[whole.wind_height] / _TO_20_FEET["10 m"]
        season = _season(ground, settings, whole, window.opens)
        curves = fbp.tabulate(fuel_map.names, states, season)
    hours = whole.hours[rows.start : rows.stop + 1].copy()
    hours[0] = min(hours[0], window.opens)  # which may differ by a rounding error
    wind_from = whole.values["wind_from"][rows].copy()
    return Conditions(hours, wind_speed, wind_from, dryness.ravel().astype(np.int64), curves)


def _warn_of_unused_keys(settings: FireEnvironment, is_canadian: bool) -> None:
    system = "FBP types" if is_canadian else "US fuel models"
    for key in _US_KEYS if is_canadian else _FBP_KEYS:
        if getattr(settings, key) != FireEnvironment.model_fields[key].default:
            warn("`%s` has no effect, since the map's fuels are %s. Remove it.", key, system)


def _to_midflame(fuel_map: FuelMap, settings: FireEnvironment, weather: Weather) -> list[float]:
    """The share of the weather's wind that blows at the flames of each fuel."""
    stated = settings.wind_adjustment
    if weather.wind_height == "midflame":
        if stated is not None:
            warn("`wind_adjustment` has no effect on a wind that is `midflame` already.")
        return [1.0] * len(fuel_map.names)
    shares = {name: rothermel.unsheltered(name) for name in fuel_map.names}
    if isinstance(stated, dict):
        shares |= fuel_map.by_fuel(stated, "wind_adjustment")
    elif stated is not None:
        shares = dict.fromkeys(shares, stated)
    return [share * _TO_20_FEET[weather.wind_height] for share in shares.values()]


def _season(
    ground: Ground, settings: FireEnvironment, weather: Weather, opens: float
) -> fbp.Season:
    shape = ground.raster.values.shape
    (middle,) = places(ground.raster, np.array([shape[0] // 2 * shape[1] + shape[1] // 2]))
    latitude, longitude = middle.get("latitude"), middle.get("longitude")
    if settings.latitude is not None:
        latitude, longitude = settings.latitude, settings.longitude
    place = None
    if latitude is not None and longitude is not None:
        height = 0.0 if ground.elevation is None else np.median(ground.elevation[ground.factor > 0])
        place = latitude, (longitude + 180) % 360 - 180, float(height)
    day = (weather.origin + timedelta(hours=opens)).date() if weather.origin else None
    return fbp.Season(settings.green, settings.grass_curing, settings.foliar_moisture, day, place)
