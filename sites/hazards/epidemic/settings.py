"""The scenario keys of an `epidemic` site."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import (
    BeforeValidator,
    Discriminator,
    Field,
    StrictBool,
    Tag,
    field_validator,
    model_validator,
)

from coordinator.errors import suggest
from sites.files.graphs.identifiers import as_text
from sites.files.graphs.sources import (
    ContactFile,
    Node,
    OptionalColumn,
    PeopleFile,
    graph_form,
    padded,
)
from sites.files.tables.sources import Column, TableFile
from sites.hazards.epidemic.ages import band_of
from sites.hazards.epidemic.series import as_people, by_person, with_days
from sites.learning.weights import Ppo
from sites.limits import MAX_PEOPLE
from sites.settings import (
    Count,
    ModelSettings,
    NonNegative,
    Probability,
    Settings,
    SolverSettings,
)

AGES = ("teen", "adult", "elderly")
DEATH = {"teen": 0.001, "adult": 0.01, "elderly": 0.1}
TRANSMISSION = 0.02
_OF_REAL_TOWNS = ("people", "weights_are", "mirrored", "ages", "default_group")


def _by_group(given: dict[str, float]) -> dict[str, float]:
    folded = {group.strip().casefold(): value for group, value in given.items()}
    if len(folded) < len(given):
        raise ValueError("a group is named twice; letter case does not count. Remove one")
    return folded


def _cases_form(value: Any) -> str:
    return "count" if isinstance(value, int | float | str | np.number) else "list"


def _group(value: Any) -> Any:
    return value if isinstance(value, str | bool | list | dict) else as_text(value)


Status = Literal["susceptible", "infected", "recovered", "vaccinated", "dead"]
Weight = Annotated[float, Field(ge=0, le=1e100)]
Contact = Annotated[
    tuple[Node, Node, Weight | None],
    padded("a contact is [person, person] or [person, person, weight]"),
]
Contacts = Annotated[
    Annotated[ContactFile, Tag("file")] | Annotated[tuple[Contact, ...], Tag("inline")],
    Discriminator(graph_form),
]
Group = Annotated[str, BeforeValidator(_group)]
"""A group's name, or an age."""

People = Annotated[
    Annotated[PeopleFile, Tag("file")] | Annotated[dict[Node, Group], Tag("inline")],
    Discriminator(lambda v: "inline" if isinstance(v, Mapping) and "file" not in v else "file"),
    BeforeValidator(by_person),
]
Listed = Annotated[tuple[Node, ...], BeforeValidator(as_people)]
Cases = Annotated[
    Annotated[Count, Tag("count")] | Annotated[Listed, Tag("list")], Discriminator(_cases_form)
]
SeenCases = Annotated[
    Annotated[Listed, Tag("list")] | Annotated[dict[Node, Count | None], Tag("days")],
    Discriminator(lambda value: "days" if isinstance(value, Mapping) else "list"),
    BeforeValidator(with_days),
]


class Population(Settings):
    """How many people of each age a generated town has."""

    teen: Count = 0
    adult: Count = 0
    elderly: Count = 0

    @property
    def sizes(self) -> tuple[int, int, int]:
        return self.teen, self.adult, self.elderly

    @model_validator(mode="before")
    @classmethod
    def _refuse_bands(cls, given: Any) -> Any:
        for key in given if isinstance(given, Mapping) else ():
            if band_of(str(key)):
                raise ValueError(
                    f'a generated town cannot have age bands of your own, such as "{key}". Add '
                    "your bands up into `teen`, `adult` and `elderly`, and set those groups' "
                    "chances under `death`; or give real `contacts` with `people`"
                )
        return given

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not 1 <= sum(self.sizes) <= MAX_PEOPLE:
            raise ValueError(f"a town has from 1 to {MAX_PEOPLE:,} people, not {sum(self.sizes):,}")
        return self


class StatusFile(TableFile):
    """A row for each person who is not susceptible."""

    person: Column | None = None
    status: Column | None = None
    days: OptionalColumn = None
    statuses: dict[str, Status] | None = None  # the user's own words


class EpidemicObservation(Settings):
    """Each list that is given is complete. A table stands for all four."""

    infected: SeenCases = ()
    recovered: Listed = ()
    vaccinated: Listed = ()
    dead: Listed = ()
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
    weights_are: Literal["contacts", "chances"] | None = None
    mirrored: StrictBool | None = None  # whether a pair's two directions tell of one contact
    people: People | None = None
    ages: dict[str, NonNegative] | None = None  # each group's youngest age, in years
    default_group: str | None = None
    infected: Cases = 1
    transmission: Probability = TRANSMISSION  # per contact and step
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

    @model_validator(mode="before")
    @classmethod
    def _refuse_efficacy(cls, given: Any) -> Any:
        for key in given if isinstance(given, Mapping) else ():
            if re.search("efficacy|effectiveness", str(key)):
                raise ValueError(
                    f"`{key}` cannot be set: in this model a dose protects fully. Remove it, and "
                    "read the deaths averted as those of a perfect vaccine"
                )
        return given

    @field_validator("death")
    @classmethod
    def _add_default_groups(cls, given: dict[str, float]) -> dict[str, float]:
        return DEATH | _by_group(given)

    @field_validator("ages")
    @classmethod
    def _check_ages(cls, given: dict[str, float] | None) -> dict[str, float] | None:
        if given and len({*given.values()}) < len(given):
            raise ValueError("two groups start at the same age. Give each its own youngest age")
        return given and _by_group(given)

    @field_validator("default_group")
    @classmethod
    def _fold(cls, given: str | None) -> str | None:
        return given and given.strip().casefold()

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.population is None) == (self.contacts is None):
            raise ValueError(
                "give either `population`, for a generated town, or `contacts`, for a real one"
            )
        for key in _OF_REAL_TOWNS if self.population else ():
            if getattr(self, key) is not None:
                raise ValueError(f"`{key}` goes with `contacts`, not with `population`. Remove it")
        for key in ("mean_degree", "school_size") if self.population is None else ():
            if getattr(self, key) is not None:
                raise ValueError(f"`{key}` goes with `population`, not with `contacts`. Remove it")
        for key, groups in (("ages", self.ages or ()), ("default_group", [self.default_group])):
            for group in groups:
                if group is not None and group not in self.death:
                    raise ValueError(
                        f'`{key}` has the group "{group}", with no chance of death. Add it under '
                        f"`death`, or use a known group. {suggest(group, self.death)}"
                    )
        if self.weights_are == "chances" and self.transmission not in (TRANSMISSION, 1):
            raise ValueError("weights that are chances take the place of `transmission`. Remove it")
        return self
