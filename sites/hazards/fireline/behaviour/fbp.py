"""The Canadian Fire Behaviour Prediction (FBP) system. Only `_predict` calls its library."""

import re
from collections.abc import Sequence
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from coordinator.arrays import Floats
from sites.hazards.fireline.behaviour.curves import (
    PUSHES,
    SLOPES,
    WINDS,
    Curves,
    Singles,
    fire_curves,
)

_GREATEST = 128.0  # km/h of net effective wind, by which the rates have long levelled off
_STEEPEST = 0.7  # the system's own limit
_FOLIAR_MOISTURE = 97.0  # percent, where the season is not known
_CONIFER, _DEAD_FIR = 50.0, 35.0  # percent, of a mixed wood whose name does not say
_BLOCK = 50_000  # cases in one call, which bounds the library's memory


class Season(NamedTuple):
    """The state of the live fuel."""

    green: bool  # whether "D-1/D-2" and the like are the second of their two types
    grass_curing: float  # percent
    foliar_moisture: float | None  # percent; None to take it from the day and the place
    day: date | None
    place: tuple[float, float, float] | None  # latitude, longitude, and height in metres


def is_fbp(fuel: str) -> bool:
    """Whether this standard name is an FBP type, and not a US fuel model."""
    return fuel[1] == "-"


def tabulate(fuels: Sequence[str], codes: Floats, season: Season) -> Curves:
    """The curves of these fuel types, for each pair of FFMC and BUI in `codes` (states, 2)."""
    types = [_fuel_type(fuel, season.green) for fuel in fuels]
    per_block = max(1, _BLOCK // (len(types) * len(PUSHES)))
    firsts = range(0, len(codes), per_block)
    blocks = [_curves(types, codes[first : first + per_block], season) for first in firsts]
    slope, fire = (np.concatenate(part, dtype=np.float32) for part in zip(*blocks, strict=True))
    wind = np.tile(3.6 * WINDS / _GREATEST, (len(codes), len(fuels), 1)).astype(np.float32)
    return Curves(wind, slope, fire, _STEEPEST)


def _fuel_type(fuel: str, green: bool) -> tuple[str, float]:
    """The library's name for a fuel, and its percentage of conifer or of dead fir."""
    names, _, share = fuel.partition(" ")
    name = names.split("/")[-1 if green else 0].replace("-", "")
    usual = _DEAD_FIR if name in ("M3", "M4") else _CONIFER
    return name, float(re.sub(r"\D", "", share) or usual)


def _curves(
    types: list[tuple[str, float]], codes: Floats, season: Season
) -> tuple[Floats, Singles]:
    wind = _GREATEST * PUSHES
    head, back, intensity = _predict(types, codes, season, wind, 0.0, ["hros", "bros", "hfi"])
    (slope,) = _predict(types, codes, season, 0.0, 100 * _STEEPEST * SLOPES, ["wse"])
    # Equations 79 and 80 of the system, the second as revised in 2009.
    in_forest = 1 + 8.729 * (1 - np.exp(-0.03 * wind)) ** 2.155
    in_grass = np.maximum(1.1 * wind**0.464, 1)
    length_to_breadth = np.array([in_grass if name[0] == "O" else in_forest for name, _ in types])
    return slope / _GREATEST, fire_curves(60 * head, 60 * back, length_to_breadth, intensity)


def _predict(
    types: list[tuple[str, float]],
    codes: Floats,
    season: Season,
    wind: Floats | float,
    slope: Floats | float,
    outputs: list[str],
) -> list[Floats]:
    """The library's outputs (states, fuels, cases), for winds in km/h and slopes in percent."""
    from cffdrs import cffbps

    cases = {
        "fuel_type": np.array([[cffbps.fbpFTCode_AlphaToNum_LUT[name]] for name, _ in types]),
        "pc": np.array([[share] for _, share in types]),
        "ffmc": codes[:, 0, None, None],
        "bui": np.maximum(codes[:, 1, None, None], 1e-3),  # at 0 the library stops even grass
        "ws": np.asarray(wind),
        "slope": np.asarray(slope),
    }
    shape = np.broadcast_shapes(*(values.shape for values in cases.values()))
    flat: dict[str, Any] = {key: np.broadcast_to(v, shape).flatten() for key, v in cases.items()}
    latitude, longitude, height = season.place or (0.0, 0.0, 0.0)
    foliar_moisture = season.foliar_moisture
    # The system's curve over the year was fitted in Canada, and has no meaning far from there.
    if foliar_moisture is None and not (season.day and latitude > 40 and -170 < longitude < -50):
        foliar_moisture = _FOLIAR_MOISTURE
    system: Any = cffbps.FBP()
    system.initialize(
        **flat,
        pdf=flat["pc"],
        gcf=season.grass_curing,
        fmc=foliar_moisture,
        wx_date=int(f"{season.day or date(2001, 1, 1):%Y%m%d}"),
        lat=latitude,
        long=longitude,
        elevation=height,
        wd=0.0,
        aspect=0.0,
        out_request=outputs,
    )
    with np.errstate(all="ignore"):  # grass that is not cured at all gives 0 / 0
        return [np.nan_to_num(np.asarray(values)).reshape(shape) for values in system.runFBP()]
