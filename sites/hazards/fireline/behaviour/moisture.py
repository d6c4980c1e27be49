"""How dry the fuel is in each row: as the weather says, as the site says, or else derived."""

import numpy as np

from coordinator.arrays import Floats
from coordinator.errors import InputError
from sites.files.weather.series import Weather
from sites.files.weather.sources import MOISTURES, Dryness, named_moistures
from sites.warnings import warn

_START_UP_FFMC = 85.0
_SETTLING = 72  # hours of steady air, after which the code has all but stopped changing
_USUAL_MOISTURES = "D2L2"  # Scott and Burgan's scenario of dry fuel and two-thirds cured herbs
_WET = 35.0  # percent, of fine dead fuel in rain
_CLASSES = ("1 hour", "10 hour", "100 hour", "herbaceous", "woody")


def drying_by_the_hour(weather: Weather, stated: Dryness) -> Weather:
    """Split the scenario's own rows if their FFMC is derived, since fuel dries while they hold."""
    is_inline = np.isinf(weather.hours[-1])
    is_derived = "ffmc" not in weather.values and stated.ffmc is None
    return weather.hourly(_SETTLING) if is_inline and is_derived else weather


def moisture_codes(weather: Weather, stated: Dryness, rows: slice) -> Floats:
    """The FFMC and the BUI of these rows. Shape (rows, 2)."""
    values = weather.values
    ffmc, bui = values.get("ffmc", stated.ffmc), values.get("bui", stated.bui)
    if "bui" not in values and {"dmc", "dc"} <= values.keys():
        from cffdrs.cffwis import dailyBUI

        bui = np.nan_to_num(np.asarray(dailyBUI(values["dmc"], values["dc"])))
    if ffmc is None and not _has_air(weather):
        raise InputError(
            f"{weather.name} has no `ffmc`, which FBP fuel types need. Give the Fine Fuel Moisture "
            "Code, or a temperature and a humidity from which to derive it."
        )
    if bui is None:
        raise InputError(
            f"{weather.name} has no `bui`, which FBP fuel types need. The Buildup Index reflects "
            "weeks of weather, so give it in the rows or beside `weather`, or give DMC and DC."
        )
    if ffmc is None:
        ffmc = _hourly_ffmc(weather, rows.stop)
    return _side_by_side([ffmc, bui], weather)[rows]


def fuel_moistures(weather: Weather, stated: Dryness, rows: slice) -> Floats:
    """The five moistures of these rows, in percent. Shape (rows, 5)."""
    known: dict[str, Floats | float] = {}
    if _has_air(weather):
        equilibrium = _equilibrium(weather.values["temperature"], weather.values["humidity"])
        is_raining = weather.values.get("rain", 0.0) > 0
        for name, factor in zip(MOISTURES, (1.03, 1.28), strict=False):  # the 1978 NFDRS
            known[name] = np.where(is_raining, _WET, np.maximum(factor * equilibrium, 1).round(1))
    known |= {**stated.moistures(), **weather.values}
    usual = dict(zip(MOISTURES, named_moistures(_USUAL_MOISTURES), strict=True))
    classes = zip(_CLASSES, MOISTURES, strict=True)
    if assumed := [f"{usual[key]:g}% for {name}" for name, key in classes if key not in known]:
        warn(
            "%s does not say how moist all the fuel is, so this was assumed: %s. Give `moisture` "
            "beside `weather`, as in [6, 7, 8, 60, 90].",
            *(weather.name, ", ".join(assumed)),
        )
    return _side_by_side([known.get(key, usual[key]) for key in MOISTURES], weather)[rows]


def _has_air(weather: Weather) -> bool:
    return {"temperature", "humidity"} <= weather.values.keys()


def _side_by_side(columns: list[Floats | float], weather: Weather) -> Floats:
    full = [np.broadcast_to(column, len(weather)) for column in columns]
    return np.column_stack(full).astype(float)


def _equilibrium(celsius: Floats, humidity: Floats) -> Floats:
    """Simard's equilibrium moisture of wood (1968), in percent."""
    fahrenheit = 1.8 * celsius + 32
    dry = 0.03229 + (0.281073 - 0.000578 * fahrenheit) * humidity
    middling = 2.22749 + 0.160107 * humidity - 0.014784 * fahrenheit
    humid = 21.0606 + (0.005565 * humidity - 0.00035 * fahrenheit - 0.483199) * humidity
    return np.select([humidity < 10, humidity < 50], [dry, middling], humid)


def _hourly_ffmc(weather: Weather, rows: int) -> Floats:
    """Van Wagner's hourly FFMC (1977), for the first so many rows."""
    from cffdrs.cffwis import hourlyFFMC

    warn(
        "%s has no FFMC, so it was derived from the temperature, humidity, wind and rain, starting "
        "at %g. That start matters for about a day: give an `ffmc` for each row, or earlier rows.",
        *(weather.name, _START_UP_FFMC),
    )
    values = weather.values
    rain = values.get("rain", np.zeros(len(weather)))
    km_per_hour = 3.6 * values["wind_speed"]
    air = np.column_stack([values["temperature"], values["humidity"], km_per_hour, rain])
    # A row's code is that after the time since the row before.
    lengths = np.diff(weather.hours[:-1], prepend=weather.hours[0] - 1)
    ffmc, latest = np.zeros(len(weather)), _START_UP_FFMC
    for row in range(rows):
        temperature, humidity, wind, fallen = air[row].tolist()
        latest = float(hourlyFFMC(latest, temperature, humidity, wind, fallen, float(lengths[row])))
        ffmc[row] = latest
    return ffmc
