"""The scenario keys of a `lattice` site."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from sites.files.maps.sources import Area, PerCell, Size
from sites.limits import MAX_CELLS
from sites.settings import Count, ModelSettings, Probability, Settings, SolverSettings

Basis = Literal["frontier", "state"]


class Alp(SolverSettings):
    """Treat the trees that an approximate value function ranks highest."""

    kind: Literal["alp"] = "alp"
    """Chooses this solver."""
    basis: Basis = "frontier"
    """The value function's form: `"frontier"` or `"state"`."""
    gamma: Annotated[float, Field(strict=True, gt=0, lt=1)] = 0.95
    """The discount in the linear program. It changes only the reported `weights` and `phi`, so any
    value but the default draws a warning.
    """


class LatticeObservation(Settings):
    """Each list that is given is complete."""

    burning: Area = ()
    """Every burning tree, as a list of `[row, column]` or another [area](maps.md#places). To use
    coordinates, give a `cost` map that has them. Other trees that were burning become burnt.
    Default: unchanged.
    """
    burnt: Area = ()
    """Every burnt tree, or a perimeter that contains the burning ones. Other trees that were burnt
    become healthy. Default: unchanged.
    """


class Lattice(ModelSettings):
    """Trees that are healthy, burning or burnt, each with four neighbours."""

    kind: Literal["lattice"] = "lattice"
    """Chooses this model."""
    size: Size = (50, 50)
    """The rows and columns, for at most 25 million trees."""
    fire_size: Count = 4
    """The side of a burning square at the centre, in trees; 0 for none."""
    ignite: Probability = 0.2
    """α, the chance per step that one burning neighbour ignites a tree. It is at most 0.25, since
    four neighbours' chances add up.
    """
    persist: Probability = 0.904837
    """β, the chance that a burning tree burns on for another step."""
    suppress: Probability = 0.54
    """Δβ, by which a crew lowers that chance. It is at most `persist`."""
    cost: PerCell = 1.0
    """The cost of a tree: a number, or a [map](maps.md) of the forest's size."""

    solvers: ClassVar[Mapping[str, type[SolverSettings]]] = {
        "alp": Alp,
        "random": SolverSettings,
        "none": SolverSettings,
    }
    observation: ClassVar[type[Settings]] = LatticeObservation

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.size[0] * self.size[1] > MAX_CELLS:
            raise ValueError(f"`size` may give at most {MAX_CELLS:,} cells. Choose a smaller one")
        if self.fire_size > min(self.size):
            raise ValueError(f"`fire_size` does not fit the forest. Use at most {min(self.size)}")
        if self.ignite > 0.25:
            raise ValueError(
                "`ignite` is the chance added by each of four burning neighbours. Use at most 0.25"
            )
        if self.suppress > self.persist:
            raise ValueError(
                f"`suppress` is subtracted from the chance `persist`. Use at most {self.persist:g}"
            )
        return self
