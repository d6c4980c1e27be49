"""Wind speeds in the units that forecasts use."""

from sites.files.maps.sources import WindUnit
from sites.warnings import warn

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
