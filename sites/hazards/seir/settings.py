"""The scenario keys of a `seir` site, besides those of its people."""

from collections import Counter
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, StrictBool, Tag, model_validator

from sites.files.dated.inline import keyed_by_text
from sites.files.dated.sources import DatedFile, names_a_table
from sites.hazards.seir.people_keys import CountOrShare, Counts, PeopleKeys
from sites.settings import NonNegative, Probability, Settings, SolverSettings

MAX_FACTOR = 100  # on transmission
_Days = Annotated[float, Field(strict=True, ge=0.01, le=100_000)]
_Tier = Annotated[list[str], Field(min_length=1)]


def _form(given: Any) -> str | None:
    return "named" if names_a_table(given) else "keyed" if isinstance(given, Mapping) else None


_OverTime = Annotated[
    Annotated[
        dict[str, Annotated[NonNegative, Field(le=MAX_FACTOR)]],
        BeforeValidator(keyed_by_text),
        Tag("keyed"),
    ]
    | Annotated[DatedFile, Tag("named")],
    Discriminator(
        _form,
        custom_error_type="over_time",
        custom_error_message="Give the factor from each step or date on, as in { 30 = 0.7 }, or a "
        "file. A rate that never changes is set by `r0`",
    ),
]


class Priority(SolverSettings):
    """Serves some groups before the others."""

    groups: Annotated[list[str] | list[_Tier], Field(min_length=1)]
    """The groups that are served together before the rest, as `["70-79", "80+"]`. Lists inside the
    list are served in turn, as in `[["80+"], ["60-69", "70-79"]]`.
    """

    @property
    def tiers(self) -> list[list[str]]:
        together = [name for name in self.groups if isinstance(name, str)]
        return [tier for tier in self.groups if isinstance(tier, list)] or [together]

    @model_validator(mode="after")
    def _check(self) -> Self:
        name, count = Counter(name for tier in self.tiers for name in tier).most_common(1)[0]
        if count > 1:
            raise ValueError(f'`groups` has "{name}" more than once. Remove one')
        return self


class Uncertainty(Settings):
    """How far parameters may be from their stated values. Each is drawn evenly from its range."""

    r0: Probability = 0.0
    """How far `r0` may be off, as a share of it: 0.1 turns 1.5 into anything from 1.35 to 1.65."""
    fatality: Probability = 0.0
    """The same for `fatality`, which moves in all groups together."""
    efficacy: Probability = 0.0
    """The same for `efficacy`."""


class SeirObservation(Settings):
    """Counts from the ground. A count for the whole region is spread over the groups as the model
    has them now, and a table changes only the groups that it names.
    """

    infected: Counts | None = None
    """The people who are infectious now. Default: unchanged."""
    exposed: Counts | None = None
    """The people who are infected and not yet infectious. Default: unchanged before the first step,
    and afterwards changed in the same proportion as `infected`.
    """
    immune: Counts | None = None
    """The people who have recovered. Default: unchanged, less any newly observed deaths."""
    dead: Counts | None = None
    """The people who have died of the infection. Default: unchanged."""
    vaccinated: Counts | None = None
    """The people who have had a dose. Any that the model did not know of are taken to be past their
    `protection_days`. Default: unchanged.
    """


class Seir(PeopleKeys):
    """A region in groups, whose people are susceptible, exposed, infectious, immune or dead."""

    kind: Literal["seir"] = "seir"
    """Chooses this model."""
    r0: Annotated[NonNegative, Field(le=100)]
    """The reproduction number when everyone is susceptible. It is at most 100."""
    latent_days: _Days
    """The mean number of days from infection until a person is infectious, at least 0.01."""
    infectious_days: _Days
    """The mean number of days for which a person is infectious, at least 0.01."""
    transmission: _OverTime | None = None
    """A factor on transmission that [changes over time](#changes-in-transmission): a table by step
    or date, such as `{ 30 = 0.7, 90 = 1 }`, or a file. Default: always 1.
    """
    efficacy: Probability = 1.0
    """The share of doses that protect a susceptible person."""
    uptake: Probability = 1.0
    """The share of people who accept a dose."""
    protection_days: Annotated[NonNegative, Field(le=1000)] = 0.0
    """The days from a dose until it protects. Until then the person can be infected."""
    daily_limit: CountOrShare | None = None
    """The most doses that can be given in a day: a number, or a share of the people such as `"1%"`.
    Default: no limit.
    """
    loss: Literal["deaths", "infections"] = "deaths"
    """What the site's loss counts: `"deaths"`, or new `"infections"`."""
    chance: StrictBool = False
    """Whether to count whole people and draw each infection, recovery and death at random, so that
    a small outbreak may die out. The resource must then have `whole = true`.
    """
    uncertainty: Uncertainty = Field(default_factory=Uncertainty)
    """The parameters that are drawn anew in each run, as `{ r0 = 0.1 }`. Default: none."""

    solvers: ClassVar[Mapping[str, type[SolverSettings]]] = {
        "mpc": SolverSettings,
        "priority": Priority,
        "oldest-first": SolverSettings,
        "proportional": SolverSettings,
        "none": SolverSettings,
    }
    observation: ClassVar[type[Settings]] = SeirObservation

    @model_validator(mode="after")
    def _check_disease(self) -> Self:
        if self.fatality is None and self.loss == "deaths":
            raise ValueError(
                "`fatality` is missing. Give the share of infections that end in death, or count "
                'cases with loss = "infections"'
            )
        return self
