"""How settings give the wind, and its speed in the units that forecasts use."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Discriminator, Field, Tag

from sites.files.dated.inline import keyed_by_text
from sites.settings import NonNegative
from sites.warnings import warn

WindUnit = Literal["m/s", "km/h", "mph", "knots"]

METRES_PER_SECOND = {"m/s": 1.0, "km/h": 1 / 3.6, "mph": 0.44704, "knots": 1852 / 3600}
_GALE = 17.2  # m/s; force 8


def metres_per_second(speed: float, unit: WindUnit | None) -> float:
    """A `wind_speed` in m/s. With no unit it is that already, but a gale is likelier a slip."""
    if unit is None and speed >= _GALE:
        warn(
            "`wind_speed` = %g is read in m/s, which makes it a gale or more (%.0f km/h). Set "
            '`wind_unit` to "km/h", "mph" or "knots" if that is its unit, or "m/s" to confirm.',
            *(speed, 3.6 * speed),
        )
    return speed * METRES_PER_SECOND[unit or "m/s"]


def _steady(value: Any) -> Any:
    if isinstance(value, Mapping | list | tuple):
        raise ValueError(
            "this wind is one number. A wind that shifts goes in the site's `model`, by step or "
            "date, as in { 0 = 3, 6 = 10 }"
        )
    if isinstance(value, str):
        raise ValueError(
            "write a plain number: degrees for `wind_from`, and for `wind_speed` m/s or the "
            "model's `wind_unit`"
        )
    return value


def _form(value: Any) -> str:
    return "inline" if isinstance(value, Mapping) else "number"


WindSpeed = Annotated[NonNegative, BeforeValidator(_steady)]
Bearing = Annotated[float, Field(strict=True, ge=0, le=360), BeforeValidator(_steady)]

_ByStepOrDate = BeforeValidator(keyed_by_text)
WindSpeeds = Annotated[
    Annotated[WindSpeed, Tag("number")]
    | Annotated[dict[str, WindSpeed], Field(min_length=1), _ByStepOrDate, Tag("inline")],
    Discriminator(_form),
]
Bearings = Annotated[
    Annotated[Bearing, Tag("number")]
    | Annotated[dict[str, Bearing], Field(min_length=1), _ByStepOrDate, Tag("inline")],
    Discriminator(_form),
]
