"""The scenario keys of a `lattice` site."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from sites.files.maps.sources import Area, PerCell
from sites.limits import MAX_CELLS
from sites.settings import (
    Count,
    ModelSettings,
    Probability,
    Settings,
    SolverSettings,
)

Basis = Literal["frontier", "state"]
Side = Annotated[int, Field(strict=True, ge=1)]


class Alp(SolverSettings):
    """Treat the trees that an approximate value function ranks highest.

    Attributes:
        basis: The form of the value function.
        gamma: The discount in the linear program. It changes the reported weights and φ, but no
            decision: trees are ranked by the sign of one weight, which it leaves as it is.
    """

    kind: Literal["alp"] = "alp"
    basis: Basis = "frontier"
    gamma: Annotated[float, Field(strict=True, gt=0, lt=1)] = 0.95


class LatticeObservation(Settings):
    """Each list that is given is complete."""

    burning: Area = ()
    burnt: Area = ()


class Lattice(ModelSettings):
    """Trees that are healthy, burning or burnt, each with four neighbours."""

    kind: Literal["lattice"] = "lattice"
    size: tuple[Side, Side] = (50, 50)
    fire_size: Count = 4
    ignite: Probability = 0.2  # α
    persist: Probability = 0.904837  # β
    suppress: Probability = 0.54  # Δβ
    cost: PerCell = 1.0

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
