"""The scenario keys of a `wildfire` site."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from sites.files.maps.sources import Area, Location, PerCell, Size, Terrain
from sites.files.maps.wind import Bearing, WindSpeed
from sites.learning.weights import Ppo
from sites.settings import ModelSettings, Probability, Settings, SolverSettings

MAX_WILDFIRE_CELLS = 4_000_000  # in the map of a fire with crews
MAX_CREWS = 1_000  # at work on one wildfire; the rest of an award stays idle
MAX_TRAINING_CELLS = 40_000  # in a map that a policy is trained on


class WildfireObservation(Settings):
    """Each list that is given is complete. What is left out stays as it was."""

    burning: Area = ()
    """The area that burns, written like `outbreak`. Other cells that were burning become burnt.
    Default: unchanged.
    """
    burnt: Area = ()
    """The area that has burnt. Other cells that were burnt or extinguished become healthy. It may
    be a perimeter that contains the burning cells. Ground that cannot burn stays so.
    Default: unchanged.
    """
    crews: Annotated[tuple[Location, ...], Field(max_length=MAX_CREWS)] = ()
    """The cell of each crew, from crew 1. Default: unchanged."""
    wind_speed: WindSpeed = 0.0
    """Today's wind speed, in the model's `wind_unit`. It holds until the next shift or
    observation. Default: unchanged.
    """
    wind_from: Bearing = 0.0
    """The compass bearing that today's wind comes from, in degrees. Default: unchanged."""


class Wildfire(ModelSettings, Terrain):
    """Cells that are healthy, burning, burnt or extinguished, each with eight neighbours."""

    kind: Literal["wildfire"] = "wildfire"
    """Chooses this model."""
    size: Size | None = None
    """The rows and columns of a generated map, which the seed and the site's name decide."""
    outbreak: Area | None = None
    """The [area](maps.md#places) that burns at the start. Your own map needs it, so write `[]` if
    the fire comes under `observed`. Default: on a generated map, the 21 burnable cells nearest the
    centre, or a tenth of a smaller map.
    """
    density: PerCell = 1.0
    """A factor on the chance of ignition, as a number or a map. It is the paper's 1 + d."""
    cost: PerCell = 1.0
    """The value of a cell: a number, a map, or [features](maps.md#values-from-features)."""
    ignite: Probability = 0.3
    """The chance per step that a burning cell ignites the next cell of flat, calm grassland. It is
    the paper's κ.
    """
    burnout: Probability = 0.1
    """The chance per step that a cell burns out."""
    crew_speed: Annotated[int, Field(strict=True, ge=1, le=100)] = 2
    """The cells that a crew moves in a step, at most 100."""
    base: Location | None = None
    """The cell where crews arrive. The fire's heel is the burning cell furthest towards
    `wind_from`, even in a calm. Default: the fire's heel.
    """
    engine: Literal["compiled", "mesa"] = "compiled"
    """`"compiled"`, or `"mesa"` to take the steps of the run in a Mesa model, with identical
    results. The simulations for a bid are always compiled.
    """

    solvers: ClassVar[Mapping[str, type[SolverSettings]]] = {
        "risk": SolverSettings,
        "ppo": Ppo,
        "nearest": SolverSettings,
        "random": SolverSettings,
        "none": SolverSettings,
    }
    observation: ClassVar[type[Settings]] = WildfireObservation

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.size is None) == (self.vegetation is None):
            raise ValueError(
                "give either `size`, for a generated map, or `vegetation`, for a real one"
            )
        if self.size and self.size[0] * self.size[1] > MAX_WILDFIRE_CELLS:
            raise ValueError(
                f"`size` may give at most {MAX_WILDFIRE_CELLS:,} cells. Choose a smaller one"
            )
        if self.size is None and self.outbreak is None:
            raise ValueError(
                "`outbreak` is missing. List the burning cells, as in [[8, 24], [8, 25]], "
                "or give [] if they come under `observed`"
            )
        return self
