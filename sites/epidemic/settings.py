"""The scenario keys of an `epidemic` site."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Discriminator, Field, Tag, field_validator, model_validator

from coordinator.errors import InputError
from sites.files.graph_sources import ContactFile, PeopleFile
from sites.files.sources import Column, Identifier, TableFile
from sites.learning.weights import Ppo
from sites.limits import MAX_PEOPLE
from sites.settings import (
    Count,
    ModelSettings,
    NonNegative,
    Placement,
    Probability,
    Progress,
    Settings,
    SolverSettings,
)

if TYPE_CHECKING:
    import pandas as pd

    from sites.simulation import Simulation

AGES = ("teen", "adult", "elderly")
DEATH = {"teen": 0.001, "adult": 0.01, "elderly": 0.1}


def _pad(row: Any) -> Any:
    if not isinstance(row, list | tuple | np.ndarray) or len(row) not in (2, 3):
        raise ValueError("a contact is [person, person] or [person, person, weight]")
    return (*row, None)[:3]


def _contacts_form(value: Any) -> str:
    return "file" if isinstance(value, str | Path | dict | ContactFile) else "inline"


def _people_form(value: Any) -> str:
    return "inline" if isinstance(value, Mapping) and "file" not in value else "file"


def _cases_form(value: Any) -> str:
    return "count" if isinstance(value, int | float | str | np.number) else "list"


Weight = Annotated[float, Field(ge=0, le=1e100)]
Contact = Annotated[tuple[Identifier, Identifier, Weight | None], BeforeValidator(_pad)]
Contacts = Annotated[
    Annotated[ContactFile, Tag("file")] | Annotated[tuple[Contact, ...], Tag("inline")],
    Discriminator(_contacts_form),
]
People = Annotated[
    Annotated[PeopleFile, Tag("file")] | Annotated[dict[Identifier, str], Tag("inline")],
    Discriminator(_people_form),
]
Cases = Annotated[
    Annotated[Count, Tag("count")] | Annotated[tuple[Identifier, ...], Tag("list")],
    Discriminator(_cases_form),
]
SeenCases = Annotated[
    Annotated[tuple[Identifier, ...], Tag("list")]
    | Annotated[dict[Identifier, Count], Tag("days")],
    Discriminator(lambda value: "days" if isinstance(value, Mapping) else "list"),
]


class Population(Settings):
    """How many people of each age a generated town has."""

    teen: Count = 0
    adult: Count = 0
    elderly: Count = 0

    @property
    def sizes(self) -> tuple[int, int, int]:
        return self.teen, self.adult, self.elderly

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not 1 <= sum(self.sizes) <= MAX_PEOPLE:
            raise ValueError(f"a town has from 1 to {MAX_PEOPLE:,} people, not {sum(self.sizes):,}")
        return self


class StatusFile(TableFile):
    """A row for each person who is not susceptible."""

    person: Column | None = None
    status: Column | None = None
    days: Column | None = None


class EpidemicObservation(Settings):
    """Each list that is given is complete. A table stands for all four."""

    infected: SeenCases = ()
    recovered: tuple[Identifier, ...] = ()
    vaccinated: tuple[Identifier, ...] = ()
    dead: tuple[Identifier, ...] = ()
    table: StatusFile | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.table and (self.infected or self.recovered or self.vaccinated or self.dead):
            raise ValueError("`table` gives everyone's status. Remove it, or the lists beside it")
        return self


class Epidemic(ModelSettings):
    """People who are susceptible, infected, recovered, vaccinated or dead."""

    kind: Literal["epidemic"] = "epidemic"
    population: Population | None = None
    mean_degree: NonNegative | None = None  # of adults and the elderly
    school_size: Annotated[int, Field(strict=True, ge=1)] | None = None
    contacts: Contacts | None = None
    people: People | None = None
    infected: Cases = 1
    transmission: Probability = 0.02  # per contact and step
    death: dict[str, Probability] = Field(default_factory=DEATH.copy)  # per step of illness
    recovery_time: Annotated[float, Field(strict=True, gt=0, le=10_000)] = 14.0  # mean, in steps
    engine: Literal["compiled", "mesa"] = "compiled"

    solvers: ClassVar[Mapping[str, type[SolverSettings]]] = {
        "risk": SolverSettings,
        "ppo": Ppo,
        "oldest-first": SolverSettings,
        "random": SolverSettings,
        "none": SolverSettings,
    }
    observation: ClassVar[type[Settings]] = EpidemicObservation

    @field_validator("death")
    @classmethod
    def _add_default_groups(cls, given: dict[str, float]) -> dict[str, float]:
        death = {group.strip().casefold(): chance for group, chance in given.items()}
        if len(death) < len(given):
            raise ValueError("a group is named twice; letter case does not count. Remove one")
        return DEATH | death

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.population is None) == (self.contacts is None):
            raise ValueError(
                "give either `population`, for a generated town, or `contacts`, for a real one"
            )
        if self.population and self.people is not None:
            raise ValueError("`people` goes with `contacts`, not with `population`. Remove it")
        for key in ("mean_degree", "school_size") if self.population is None else ():
            if getattr(self, key) is not None:
                raise ValueError(f"`{key}` goes with `population`, not with `contacts`. Remove it")
        return self

    def build(self, solver: SolverSettings, placement: Placement) -> "Simulation":
        from sites.epidemic.simulation import build_site

        if placement.resources != 1:
            raise InputError("an epidemic uses one resource, its doses. Name only one in `uses`.")
        return build_site(self, solver, placement.key)

    def train(
        self, placement: Placement, out: Path, *, steps: int | None, runs: int, progress: Progress
    ) -> "pd.DataFrame":
        from sites.epidemic.training import train

        return train(self, placement.key, out, steps, runs, progress)
