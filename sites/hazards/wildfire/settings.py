"""The scenario keys of a `wildfire` site."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from sites.files.maps.sources import Area, Bearing, Location, PerCell, Terrain, WindSpeed
from sites.learning.weights import Ppo
from sites.settings import (
    ModelSettings,
    Probability,
    Settings,
    SolverSettings,
)

MAX_WILDFIRE_CELLS = 4_000_000  # in the map of a fire with crews
MAX_CREWS = 1_000  # at work on one wildfire; the rest of an award stays idle
MAX_TRAINING_CELLS = 40_000  # in a map that a policy is trained on

Side = Annotated[int, Field(strict=True, ge=1)]


class WildfireObservation(Settings):
    """Each list that is given is complete. What is left out stays as it was."""

    burning: Area = ()
    burnt: Area = ()
    crews: Annotated[tuple[Location, ...], Field(max_length=MAX_CREWS)] = ()
    wind_speed: WindSpeed = 0.0  # in the model's `wind_unit`
    wind_from: Bearing = 0.0


class Wildfire(ModelSettings, Terrain):
    """Cells that are healthy, burning, burnt or extinguished, each with eight neighbours."""

    kind: Literal["wildfire"] = "wildfire"
    size: tuple[Side, Side] | None = None
    outbreak: Area | None = None
    density: PerCell = 1.0  # 1 + d
    cost: PerCell = 1.0
    ignite: Probability = 0.3  # κ
    burnout: Probability = 0.1  # per step
    crew_speed: Annotated[int, Field(strict=True, ge=1, le=100)] = 2  # cells per step
    base: Location | None = None
    engine: Literal["compiled", "mesa"] = "compiled"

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
