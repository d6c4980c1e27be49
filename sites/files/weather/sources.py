"""How settings name the weather, or hold it inline. Nothing here opens a file."""

import re
from collections.abc import Mapping
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from sites.calendar import duration, in_words, iso, plain_moment
from sites.files.dated.dates import read_dates
from sites.files.dated.inline import by_moment
from sites.files.maps.wind import WindUnit
from sites.files.tables.sources import Column, TableFile, Values, is_table
from sites.settings import Count, DataFile, NonNegative, Number, Settings, native

MOISTURES = ("moisture_1h", "moisture_10h", "moisture_100h", "moisture_herb", "moisture_woody")

LIMITS = {
    "wind_speed": (0, 75, " m/s"),
    "wind_from": (0, 360, "°"),
    "temperature": (-60, 60, " °C"),
    "humidity": (0, 100, "%"),
    "rain": (0, 500, " mm"),
    "ffmc": (0, 101, ""),
    "bui": (0, 1000, ""),
    "dmc": (0, 2000, ""),
    "dc": (0, 3000, ""),
    **dict.fromkeys(MOISTURES[:3], (1, 100, "%")),
    **dict.fromkeys(MOISTURES[3:], (20, 400, "%")),
}
"""The least and the greatest possible value of each quantity, and its unit."""


def named_moistures(name: str) -> tuple[float, ...]:
    """The five moistures of one of Scott and Burgan's scenarios, "D1L1" to "D4L4"."""
    if not (levels := re.fullmatch(r"D([1-4])L([1-4])", name.upper())):
        raise ValueError(f'"{name}" is none of Scott and Burgan\'s scenarios, "D1L1" to "D4L4"')
    dead, live = 3.0 * int(levels[1]), 30.0 * int(levels[2])
    return dead, dead + 1, dead + 2, live, live + 30


def _moisture(value: Any) -> Any:
    if isinstance(value, str):
        return named_moistures(value)
    if not isinstance(value, list | tuple | np.ndarray) or len(value) not in (2, 5):
        raise ValueError(
            "give five percentages, as in [6, 7, 8, 60, 90]: 1, 10 and 100 hour dead fuel, then "
            "live herbaceous and woody fuel. The last two may stand alone"
        )
    return [native(part) for part in value]


def _length(value: Any) -> str:
    length = duration(value)
    if length < timedelta(seconds=1):
        raise ValueError("a row lasts at least a second")
    return in_words(length)


def _date(value: Any) -> str:
    return iso(plain_moment(value) or read_dates([str(value)])[str(value)])


class Dryness(Settings):
    """How dry the fuel is, for weather whose rows do not say."""

    ffmc: Annotated[Number, Field(ge=0, le=101)] | None = None
    """For FBP: the Fine Fuel Moisture Code. Default: [from the
    weather](fire-behaviour.md#fuel-moisture).
    """
    bui: Annotated[Number, Field(ge=0, le=1000)] | None = None
    """For FBP: the Buildup Index. Default: from the weather."""
    moisture: Annotated[tuple[Number, ...], BeforeValidator(_moisture)] | None = None
    """For the US models: the moisture in percent of 1, 10 and 100 hour dead fuel, and then of live
    herbaceous and woody fuel. You may give only the last two, or a scenario such as `"D2L2"`.
    Default: from the weather.
    """

    def moistures(self) -> dict[str, float]:
        """The moistures that are given, by their names in `MOISTURES`."""
        return dict(zip(reversed(MOISTURES), reversed(self.moisture or ()), strict=False))

    @model_validator(mode="after")
    def _is_in_percent(self) -> Self:
        for name, value in self.moistures().items():
            least, most, _ = LIMITS[name]
            if not least <= value <= most:
                raise ValueError(
                    f"`moisture` has {value:g} for {name.removeprefix('moisture_')} fuel. Give a "
                    f"percentage from {least} to {most}, as in [6, 7, 8, 60, 90]"
                )
        return self


class WindOptions(Dryness):
    """How the wind was measured."""

    wind_unit: WindUnit | None = None
    """The unit of `wind_speed`: `"m/s"`, `"km/h"`, `"mph"` or `"knots"`. Default: as a table's
    heading says, or else m/s.
    """
    wind_height: Literal["10 m", "20 ft"] | None = None
    """The height of the wind above open ground, `"10 m"` or `"20 ft"`. Default: 10 m, except in a
    FARSITE stream with English units.
    """
    midflame: Annotated[bool, Field(strict=True)] = False
    """For the US models: whether the wind is that at the flames already."""

    @model_validator(mode="after")
    def _has_one_height(self) -> Self:
        if self.midflame and self.wind_height:
            raise ValueError("`midflame` and `wind_height` both say where the wind is. Remove one")
        return self


class WeatherState(WindOptions):
    """The weather at one time. In a list of rows, what a row leaves out stays as it was."""

    wind_speed: NonNegative | None = None
    """The speed of the wind, in `wind_unit`. The first row needs it."""
    wind_from: Annotated[Number, Field(ge=0, le=360)] | None = None
    """The bearing that the wind comes from, in degrees from true north. Only a calm needs none."""
    temperature: Annotated[Number, Field(ge=-60, le=60)] | None = None
    """The air's temperature, in °C. It is used only to derive the fuel's moisture."""
    humidity: Annotated[Number, Field(ge=0, le=100)] | None = None
    """Relative humidity, in percent. It is used only to derive the fuel's moisture."""
    hour: NonNegative | None = None
    """In a list of rows: the hours from step 0 at which this one begins."""
    step: Count | None = None
    """In place of `hour`: the step at which it begins."""
    date: Annotated[str, BeforeValidator(_date)] | None = None
    """In place of `hour`: its date and time."""

    @model_validator(mode="after")
    def _has_one_time(self) -> Self:
        if sum(when is not None for when in (self.hour, self.step, self.date)) > 1:
            raise ValueError("give only one of `hour`, `step` and `date`")
        return self


class WeatherFile(TableFile, WindOptions):
    """A table of weather, with the options that settle what it leaves open.

    An `ffmc`, a `bui` or a `moisture` that is given here replaces the table's own.
    """

    columns: dict[str, Column] = {}
    """The column of each [quantity](fire-behaviour.md#tables) whose heading is not recognised, as
    in `{ wind_speed = "FF", date = "Zeit" }`. Default: by the headings.
    """
    date_format: Annotated[str, Field(pattern="%")] | None = None
    """How dates are written, such as `"%d/%m/%Y"`. Default: as the dates themselves show."""
    interval: Annotated[str, BeforeValidator(_length)] | None = None
    """How long each row lasts, such as `"1 hour"`. Only the first row's time is then used. Default:
    until the next row's time.
    """
    where: dict[str, Values] = {}
    """The rows to use, as a value or a list of values by column: `{ Scenario = "JCB" }`.
    Default: all.
    """


def _as_rows(value: Any) -> Any:
    """States by step or date, as a supply schedule is written, become a list of rows."""
    if not isinstance(value, Mapping) or not value:
        return value
    if any(isinstance(value.get(key), Mapping) for key in WeatherState.model_fields):
        raise ValueError(
            "weather that changes is a list of rows, as in [{ wind_speed = 3, wind_from = 270 }, "
            "{ step = 6, wind_speed = 10 }]"
        )
    if not all(isinstance(state, Mapping) for state in value.values()):
        return value
    timed = by_moment(value) or {}
    return [{"step" if isinstance(at, int) else "date": at, **row} for at, row in timed.items()]


def _form(value: Any) -> str:
    if isinstance(value, str | Path):
        return "path"
    if is_table(value) or isinstance(value, WeatherFile):
        return "options"
    if isinstance(value, Mapping) and "file" in value:
        return "options"
    return "list" if isinstance(value, list | tuple) else "inline"


WeatherSource = Annotated[
    Annotated[DataFile, Tag("path")]
    | Annotated[WeatherFile, Tag("options")]
    | Annotated[WeatherState, Tag("inline")]
    | Annotated[tuple[WeatherState, ...], Field(min_length=1), Tag("list")],
    Discriminator(_form),
    BeforeValidator(_as_rows),
]
"""A file or a DataFrame of rows over time, a list of rows, or one state."""
