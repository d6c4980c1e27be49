"""The keys that say what burns, and in what weather. Nothing here opens a file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from sites.files.maps.sources import Latitude, Longitude, as_lookup, has_options, is_dataframe
from sites.files.tables.sources import Identifier, TableFile
from sites.files.weather.sources import Dryness, WeatherSource
from sites.settings import DataFile, Number

_SETS = ("anderson", "scott-burgan")


def _fuels_form(value: Any) -> str:
    if isinstance(value, str | Path):
        return "name" if value in _SETS else "path"
    return "options" if is_dataframe(value) or has_options(value) else "inline"


def _no_factors(value: Any) -> Any:
    is_table = isinstance(value, Mapping) and not has_options(value)
    has_factors = is_table and not all(isinstance(name, str) for name in value.values())
    if has_factors or (isinstance(value, str) and value.casefold() in ("wang", "fbp")):
        raise ValueError(
            'this model needs the standard fuel type of each code. Write "anderson" or '
            '"scott-burgan", give the map\'s lookup table, or name them as in '
            '{ 1 = "C-2", 2 = "O-1b", 9 = "non-fuel" }'
        )
    return as_lookup(value)


FuelTypes = Annotated[
    Annotated[Literal["anderson", "scott-burgan"], Tag("name")]
    | Annotated[DataFile, Tag("path")]
    | Annotated[TableFile, Tag("options")]
    | Annotated[dict[int, str], Tag("inline")],
    Discriminator(_fuels_form),
    BeforeValidator(_no_factors),
]

_Share = Annotated[Number, Field(gt=0, le=1)]
_Adjustment = Annotated[
    Annotated[_Share, Tag("number")] | Annotated[dict[Identifier, _Share], Tag("inline")],
    Discriminator(lambda value: "inline" if isinstance(value, Mapping) else "number"),
]


class FireEnvironment(Dryness):
    """The fuels and the weather of a fire in real units."""

    fuels: FuelTypes
    """The [standard fuel type](fire-behaviour.md#fuels) of each code of `vegetation`: `"anderson"`,
    `"scott-burgan"`, a lookup table, or names by code such as `{ 1 = "C-2", 2 = "non-fuel" }`.
    """
    weather: WeatherSource
    """The [weather](fire-behaviour.md#weather): a file of rows over time, a list of rows, or one
    state.
    """
    latitude: Latitude | None = None
    """Degrees north, for a map with no coordinate system. FBP takes the moisture of the foliage
    from the place and the date. Default: the middle of the map.
    """
    longitude: Longitude | None = None
    """Degrees east, so negative in the Americas. Default: the middle of the map."""
    grass_curing: Annotated[Number, Field(ge=0, le=100)] = 80.0
    """For FBP: the percentage of grass that is dead."""
    foliar_moisture: Annotated[Number, Field(ge=30, le=300)] | None = None
    """For FBP: the moisture of conifer needles, in percent. Default: by the date and the place in
    and near Canada, and otherwise 97.
    """
    green: Annotated[bool, Field(strict=True)] = False
    """For FBP: whether broadleaved trees are in leaf. If so, `D-1/D-2` means `D-2`, and `M-1/M-2`
    means `M-2`.
    """
    wind_adjustment: _Adjustment | None = None
    """For the US models: the share of the wind at 20 feet that blows at the flames. It is one
    number or a table by fuel, such as `{ TL3 = 0.15 }` under a canopy. Default: that of each fuel
    in the open.
    """

    @model_validator(mode="after")
    def _has_whole_place(self) -> Self:
        if (self.latitude is None) != (self.longitude is None):
            raise ValueError("give both `latitude` and `longitude`, or neither")
        return self
