"""The scenario keys of a `fireline` site."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal

from pydantic import Discriminator, Field, Tag

from sites.files.maps.sources import Area, Heights, Layer, PerCell
from sites.files.weather.sources import WeatherSource
from sites.hazards.fireline.behaviour.settings import FireEnvironment
from sites.settings import ModelSettings, NonNegative, Positive, Settings, SolverSettings

MAX_CREWS = 100_000  # at work on one fire; the rest of an award stays idle

LineRate = Annotated[
    Annotated[Positive, Tag("number")] | Annotated[dict[str | int, NonNegative], Tag("table")],
    Discriminator(lambda value: "table" if isinstance(value, Mapping) else "number"),
]


class FirelineObservation(Settings):
    """Each area that is given is complete. What is left out stays as it was."""

    burning: Area = ()
    """The area from which fire can still spread, written like `outbreak`. The rest of what has
    burnt is out. Default: all of `burnt` if that is given, and otherwise unchanged.
    """
    burnt: Area = ()
    """The area that fire has reached, such as today's perimeter. Ground outside it and `burning`
    has not burnt. Default: unchanged.
    """
    line: Area = ()
    """All the finished line, such as a file of lines from a GIS. Of a polygon, the outline counts.
    Default: unchanged.
    """
    weather: WeatherSource | None = None
    """A new forecast, written like the model's `weather`. If the scenario has no `start_date`, its
    first row is taken as step 0 and not as the present step. So give a `start_date` if forecasts
    begin later. Default: unchanged.
    """


class Fireline(ModelSettings, FireEnvironment):
    """A fire in real units, and crews that build line. The scenario needs a `step_length`."""

    kind: Literal["fireline"] = "fireline"
    """Chooses this model."""
    vegetation: Layer
    """A [map](maps.md#forms) of whole fuel codes. A cell with no data cannot burn."""
    elevation: Heights | None = None
    """A map of [heights](maps.md#heights), in metres unless its file says otherwise. Default: flat.
    """
    cell_size: Positive | None = None
    """The side of a cell, in metres, where no layer gives it. Default: the map's own."""
    outbreak: Area
    """The [area](maps.md#places) that burns when the site opens: an ignition point, hotspots or a
    perimeter. Write `[]` if the fire comes under `observed`.
    """
    cost: PerCell = 1.0
    """The value of a hectare: a number, a map, or [features](maps.md#values-from-features). It may
    put [homes](fireline.md#loss) on ground that cannot burn.
    """
    uncertainty: Annotated[NonNegative, Field(le=2)] = 0.3
    """How far the real fire may [depart from the forecast](fireline.md#uncertainty), from 0 to 2.
    It is the standard deviation of the logarithm of the rate of spread, and 0 makes the fire
    deterministic.
    """
    rate_factor: Annotated[Positive, Field(le=100)] = 1.0
    """A factor on every rate of spread, for a fire that is seen to run faster or slower than the
    standard model says.
    """
    line_rate: LineRate = 200.0
    """The metres of line that one crew builds in an hour. A table gives it by fuel name or map
    code, as in `{ default = 200, GR2 = 400, SH5 = 0 }`, where 0 means that no line can be built.
    """
    flame_limit: Positive = 2.4
    """The longest flames beside which crews work, in metres. About 1.2 suits hand tools alone, and
    2.4 suits crews with pumps or dozers.
    """
    coarsen: Annotated[bool, Field(strict=True)] = False
    """Whether look-ahead may use a [coarser grid](fireline.md#how-the-fire-spreads) for a very
    large fire. That is quicker, and its bids are rougher.
    """

    solvers: ClassVar[Mapping[str, type[SolverSettings]]] = {
        "simulate": SolverSettings,
        "direct": SolverSettings,
        "none": SolverSettings,
    }
    observation: ClassVar[type[Settings]] = FirelineObservation
