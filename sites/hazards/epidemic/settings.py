"""The scenario keys of an `epidemic` site."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Discriminator,
    Field,
    StrictBool,
    Tag,
    field_validator,
    model_validator,
)

from coordinator.errors import suggest
from sites.ages import band_of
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
    native,
)

AGES = ("teen", "adult", "elderly")
DEATH = {"teen": 0.001, "adult": 0.01, "elderly": 0.1}
YOUNGEST = {"teen": 0, "adult": 18, "elderly": 65}  # years; chosen, as the paper gives no ages
TRANSMISSION = 0.02
_OF_REAL_TOWNS = ("people", "weights_are", "mirrored", "ages", "default_group")


def _by_group(given: dict[str, Any]) -> dict[str, Any]:
    folded = {group.strip().casefold(): value for group, value in given.items()}
    if len(folded) < len(given):
        raise ValueError("a group is named twice; letter case does not count. Remove one")
    return folded


def _cases_form(value: Any) -> str:
    return "count" if isinstance(value, int | float | str | np.number) else "list"


def _seen_form(value: Any) -> str:
    return "table" if isinstance(value, Mapping) else _cases_form(value)


def _population_form(value: Any) -> str:
    has_bands = isinstance(value, Mapping) and any(band_of(str(key)) for key in value)
    return "bands" if has_bands else "built-in"


def _check_size(people: int) -> None:
    if not 1 <= people <= MAX_PEOPLE:
        raise ValueError(f"a town has from 1 to {MAX_PEOPLE:,} people, not {people:,}")


def _check_bands(given: dict[str, int]) -> dict[str, int]:
    for label in (label for label in given if not band_of(label)):
        raise ValueError(
            f'"{label}" is no age band. Name every group by its ages, such as "18-64" or "65+", '
            "or use only `teen`, `adult` and `elderly`"
        )
    _check_size(sum(given.values()))
    return _by_group(given)


def _whole(value: Any) -> Any:
    """Tables of counts often hold floats."""
    value = native(value)
    return int(value) if isinstance(value, float) and value.is_integer() else value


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
Fatality = Annotated[Probability | dict[str, Probability] | None, BeforeValidator(by_person)]
Listed = Annotated[tuple[Node, ...], BeforeValidator(as_people)]
Cases = Annotated[
    Annotated[Count, Tag("count")] | Annotated[Listed, Tag("list")], Discriminator(_cases_form)
]
Headcount = Annotated[Count, BeforeValidator(_whole)]
_Counted = Annotated[Headcount, Tag("count")]
_Named = Annotated[Listed, Tag("list")]
Seen = Annotated[
    _Counted | _Named | Annotated[dict[str, Headcount], Tag("table")], Discriminator(_seen_form)
]
SeenCases = Annotated[
    _Counted | _Named | Annotated[dict[Node, Count | None], Tag("table")],
    Discriminator(_seen_form),
    BeforeValidator(with_days),
]


class Population(Settings):
    """How many people of each age a generated town has."""

    teen: Count = 0
    """The number of teens."""
    adult: Count = 0
    """The number of adults."""
    elderly: Count = 0
    """The number of elderly people."""

    @property
    def sizes(self) -> tuple[int, int, int]:
        return self.teen, self.adult, self.elderly

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_size(sum(self.sizes))
        return self


Generated = Annotated[
    Annotated[Population, Tag("built-in")]
    | Annotated[dict[str, Headcount], AfterValidator(_check_bands), Tag("bands")],
    Discriminator(_population_form),
    BeforeValidator(by_person),
]


class StatusFile(TableFile):
    """A row for each person who is not susceptible."""

    person: Column | None = None
    """The column of identifiers. Default: as in a file of people."""
    status: Column | None = None
    """The column of statuses. Unless you name this column, a death or recovery in a column headed
    outcome overrides it. Default: the column headed status, state, result or the like.
    """
    days: OptionalColumn = None
    """The column of the steps ill so far, or `false` for none. Dates are not read. Default: the
    column headed days, days ill, days since onset or the like.
    """
    statuses: dict[str, Status] | None = None
    """Your own words for the statuses, such as
    `{ suspected = "infected", "PCR-" = "susceptible" }`.
    """


class EpidemicObservation(Settings):
    """Each list or count that is given is complete. A table stands for all four."""

    infected: SeenCases = ()
    """Those who are ill now: a count, a table of counts by group, a list of people, or a table of
    `person = steps ill so far`. Without the steps, a new case has just begun and a known case keeps
    its count of steps. Default: unchanged.
    """
    recovered: Seen = ()
    """Those who have recovered: a count, a table of counts by group, or a list of people.
    Default: unchanged.
    """
    vaccinated: Seen = ()
    """Those who have had a dose and have not been infected since, written like `recovered`.
    Default: unchanged.
    """
    dead: Seen = ()
    """Those who have died, written like `recovered`. Default: unchanged."""
    table: StatusFile | None = None
    """In place of the lists, a [line list](graphs.md#line-lists) with a row for each person."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        seen = self.infected, self.recovered, self.vaccinated, self.dead
        if self.table and any(each or each == 0 for each in seen):
            raise ValueError("`table` gives everyone's status. Remove it, or the lists beside it")
        return self


class Epidemic(ModelSettings):
    """People who are susceptible, infected, recovered, vaccinated or dead."""

    kind: Literal["epidemic"] = "epidemic"
    """Chooses this model."""
    population: Generated | None = None
    """The people of a [generated town](#the-generated-town), counted in the built-in groups or in
    [age bands](#ages) of your own, such as `{ "0-17" = 20, "18-64" = 60, "65+" = 20 }`.
    """
    mean_degree: NonNegative | None = None
    """In a generated town, the mean number of contacts of adults and the elderly. Default: 8."""
    school_size: Annotated[int, Field(strict=True, ge=1)] | None = None
    """In a generated town, the most teens in one school. Default: no limit."""
    contacts: Contacts | None = None
    """The contacts of a real town: a list of `[person, person]` or `[person, person, weight]`, or a
    [graph in any other form](graphs.md).
    """
    weights_are: Literal["contacts", "chances"] | None = None
    """What a weight in `contacts` means. With `"contacts"` it is a number of contacts. With
    `"chances"` it is the pair's chance of transmission in a step, and `transmission` is not used.
    While this key is unset, weights that look like chances get a warning. Default: `"contacts"`.
    """
    mirrored: StrictBool | None = None
    """Whether the rows from A to B and from B to A describe the same contacts. If false, they
    [add up](graphs.md#contacts). Default: detected from the rows.
    """
    people: People | None = None
    """Each person's group or age, in a real town: a [file of people](graphs.md#people), or a table
    of `person = "group"` or `person = age`. It may add people who have no contacts. Default: the
    graph's own groups or ages.
    """
    ages: dict[str, NonNegative] | None = None
    """Each group's youngest age in years, such as `{ teen = 0, adult = 18, elderly = 65 }`.
    Default: the bands in `fatality` or `death`.
    """
    default_group: str | None = None
    """The group of anyone whose group is not given. Default: `"adult"`."""
    infected: Cases = 1
    """The first cases: a list of people, or a number of people to draw anew in each run."""
    transmission: Probability = TRANSMISSION
    """The chance of infection per contact and step. A weight `w` counts as `w` contacts:
    `1 − (1 − transmission)^w`.
    """
    death: dict[str, Probability] = Field(default_factory=DEATH.copy)
    """The chance of death in each step of illness, by group. Entries replace the defaults or add
    groups of your own. Default: `teen` 0.001, `adult` 0.01, `elderly` 0.1.
    """
    fatality: Fatality = None
    """In place of `death`, the share of infections that end in death: a number for everyone, or a
    table by group. Default: [what `death` comes to](#deaths-per-infection).
    """
    efficacy: Probability = 1.0
    """The share of doses that protect. The others do nothing, and nobody knows which they are."""
    importation: Annotated[NonNegative, Field(le=MAX_PEOPLE)] = 0.0
    """The mean number of infections brought in from elsewhere in each step, while everyone is
    susceptible. With it, a town that has no cases bids for doses.
    """
    recovery_time: Annotated[float, Field(strict=True, gt=0, le=10_000)] = 14.0
    """The mean length of an illness in steps, up to 10,000. Lengths have a Poisson distribution."""
    engine: Literal["compiled", "mesa"] = "compiled"
    """With `"mesa"`, the run's own steps are taken by a Mesa model, with identical results.
    Look-ahead is always compiled.
    """

    solvers: ClassVar[Mapping[str, type[SolverSettings]]] = {
        "risk": SolverSettings,
        "ppo": Ppo,
        "oldest-first": SolverSettings,
        "random": SolverSettings,
        "none": SolverSettings,
    }
    observation: ClassVar[type[Settings]] = EpidemicObservation

    @property
    def sets_chances(self) -> bool:
        """Whether any chance of death is the user's own."""
        return self.fatality is not None or self.death != DEATH

    def key_of(self, group: str = "") -> str:
        """For messages, the key under which this group's chance of death stands, or should."""
        return "death" if self.fatality is None or group in self.death else "fatality"

    @field_validator("death")
    @classmethod
    def _add_default_groups(cls, given: dict[str, float]) -> dict[str, float]:
        return DEATH | _by_group(given)

    @field_validator("fatality")
    @classmethod
    def _fold_groups(cls, given: float | dict[str, float] | None) -> Any:
        return _by_group(given) if isinstance(given, dict) else given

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
        self._check_groups()
        if self.weights_are == "chances" and self.transmission not in (TRANSMISSION, 1):
            raise ValueError("weights that are chances take the place of `transmission`. Remove it")
        return self

    def _check_groups(self) -> None:
        for_everyone = isinstance(self.fatality, float)
        by_group = self.fatality if isinstance(self.fatality, dict) else {}
        for group, chance in self.death.items():
            if chance != DEATH.get(group) and (for_everyone or group in by_group):
                raise ValueError(
                    f'"{group}" has both `death`, a chance in each step, and `fatality`, a share '
                    "of infections. Keep one"
                )
        known = self.death | by_group
        for key, groups in (("ages", self.ages or ()), ("default_group", [self.default_group])):
            for name in () if for_everyone else groups:
                if name is not None and name not in known:
                    raise ValueError(
                        f'`{key}` has the group "{name}", with no chance of death. Add it under '
                        f"`{self.key_of()}`, or use a known group. {suggest(name, known)}"
                    )
