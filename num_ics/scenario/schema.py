"""The keys of a scenario. `make docs` writes their docstrings into docs/scenario.md."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from datetime import date
from os import PathLike
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PrivateAttr,
    StrictBool,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from coordinator.errors import InputError, suggest
from coordinator.prices.subgradient import Subgradient
from num_ics.scenario.messages import at, explain
from sites import limits
from sites.hazards.registry import hazard, kinds, package_of
from sites.settings import ModelSettings, NonNegative, Positive, Settings
from sites.simulation import Simulation


def _printable(name: str) -> str:
    if not name.strip() or any(ord(letter) < 32 or 127 <= ord(letter) < 160 for letter in name):
        raise ValueError(f"{name!r} is blank or has control characters. Use plain text")
    return name


def _by_step(supply: Any) -> Any:
    for key in supply if isinstance(supply, Mapping) else ():
        if isinstance(key, date) or re.fullmatch(r"\d+([-/.])\w+\1\d+.*", str(key)):
            raise ValueError(
                f"{key} is a date, and the keys are step numbers from 0. Write the amount per "
                "step from each of them on, as in { 0 = 10, 7 = 20 }"
            )
    return supply


Name = Annotated[str, Field(max_length=200), AfterValidator(_printable)]
Amount = Annotated[float, Field(strict=True, ge=0, le=limits.MAX_UNITS)]
Factor = Annotated[float, Field(strict=True, ge=1e-30, le=1e30)]  # so that products stay finite
Steps = Annotated[int, Field(strict=True, ge=1, le=limits.MAX_STEPS)]
StepNumber = Annotated[int, Field(ge=0, le=limits.MAX_STEPS)]
Supply = Annotated[Amount | dict[StepNumber, Amount], BeforeValidator(_by_step)]
Names = Annotated[tuple[Name, ...], BeforeValidator(lambda v: (v,) if isinstance(v, str) else v)]


class Resource(Settings):
    """Something scarce that the sites share, such as crews or doses."""

    supply: Supply
    """What the coordinator has in each step: a number, or a table from the step at which each rate
    begins. `{ 0 = 10, 7 = 20 }` gives 10 in each of the first seven steps and 20 in every later
    one. What is not used is not stored.
    """
    whole: StrictBool = False
    """Whether it comes in whole units. Doses and crews must."""
    move_cost: Annotated[NonNegative, Field(le=1e30)] = 0.0
    """Utility charged for each unit that a site gets beyond its last award. It steers the market
    and is not added to the loss. The first market is free.
    """


class Region(Settings):
    """A tier of command between the coordinator and some of the sites."""

    name: Name
    """Its name, which is unique among regions."""
    parent: Name | None = None
    """The name of the region above it. Default: the coordinator."""
    supply: Amount | dict[Name, Supply] = {}
    """Its own supply in each step, which is used first and never leaves it. It is a number if the
    scenario has one resource, or a table by resource. A supply that changes over time names its
    resource: `{ doses = { 0 = 1, 10 = 0 } }`. Default: 0.
    """
    cap: Amount | dict[Name, Amount] = {}
    """The most that it receives from above in each step: a number if the scenario has one resource,
    or a table by resource.
    """


class Site(Settings):
    """One incident, with the model of its hazard and the solver that responds to it."""

    name: Name
    """Its name, which is unique. Random draws follow the name, so adding or reordering sites
    changes no other site's disaster.
    """
    uses: Annotated[Names, Field(min_length=1)]
    """The name of a resource, or a list for a site whose utility depends on several together."""
    model: Any
    """A table with a `kind`: [`epidemic`](epidemic.md), [`wildfire`](wildfire.md),
    [`spread`](spread.md), [`lattice`](lattice.md), [`table`](scenario.md#the-table-model) or one
    that a plug-in adds. In Python it may also be a [`Simulation` of your own](own-site.md).
    """
    solver: Any = Field(default=None, validate_default=True)
    """A table with a `kind`; see [choosing a solver](solvers.md). Default: the model's first."""
    observed: Any = None
    """The state on the ground when the site starts, in the keys on its model's page."""
    region: Name | None = None
    """The name of the region that it answers to. Default: the coordinator."""
    weight: Factor = 1.0
    """The value of one unit of its loss. It puts all sites in one currency, and counts in the
    reported loss.
    """
    priority: Factor = 1.0
    """Multiplies its bids, and not its reported loss. A study so shows what a priority costs."""
    rate: Factor | dict[Name, Factor] = {}
    """The site's own units for one unit of the resource, such as effort per crew. It is a number if
    the site uses one resource, or a table by resource. Default: 1.
    """
    floor: Amount | dict[Name, Amount] = {}
    """The least that it gets in each step while it is open, written like `rate`. Floors that cannot
    be met are refused before the run. Default: 0.
    """
    cap: Amount | dict[Name, Amount] = {}
    """The most that it gets in each step, written like `rate`."""
    share: NonNegative | dict[Name, NonNegative] = {}
    """Its part under the `fixed` allocator, in proportion to the other sites', written like `rate`.
    """
    start: Annotated[StepNumber, Field(strict=True)] = 0
    """The step at which it opens. Nobody anticipates a later start."""
    end: Steps | None = None
    """The step just before which it closes. Loss after its `end` does not count, and it does not
    bid for any. Default: never.
    """
    requires: dict[str, Positive] = {}
    """The Ray resources that its actor holds, such as `{ GPU = 1, memory = 4e9 }`."""

    @field_validator("model")
    @classmethod
    def _choose_model(cls, given: Any) -> Any:
        if isinstance(given, Simulation | ModelSettings):
            return given
        return hazard(_kind(given, kinds)).settings.model_validate(given)

    @field_validator("solver")
    @classmethod
    def _choose_solver(cls, given: Any, info: ValidationInfo) -> Any:
        model = info.data.get("model")
        if not isinstance(model, ModelSettings):
            if model is not None and given is not None:
                raise ValueError("a Simulation of your own has its solver inside. Remove this key")
            return None
        given = {"kind": next(iter(model.solvers))} if given is None else as_given(given)
        if (kind := _kind(given, model.solvers.keys)) not in model.solvers:
            raise ValueError(
                f'kind "{kind}" is not a solver for "{model.kind}". {suggest(kind, model.solvers)}'
            )
        return model.solvers[kind].model_validate(given)

    @field_validator("observed")
    @classmethod
    def _check_observed(cls, given: Any, info: ValidationInfo) -> Any:
        return None if given is None else observation(info.data.get("model"), as_given(given))


def observation(model: Any, given: Any) -> dict[str, Any]:
    """What was seen at a site, checked against its model's schema if it has one."""
    if not isinstance(given, Mapping):
        raise ValueError("it should be a table of what was seen")
    if not isinstance(model, ModelSettings):
        return dict(given)
    if model.observation is None:
        raise ValueError(f'a "{model.kind}" model takes no observations. Remove them')
    return dict(as_given(model.observation.model_validate(given)))


def as_given(value: Any) -> Any:
    """Settings as the table of the keys that were set. Anything else stays as it is."""
    if not isinstance(value, Settings):
        return value
    keys = (key for key in type(value).model_fields if key in value.model_fields_set | {"kind"})
    return {key: getattr(value, key) for key in keys}


def _kind(given: Any, known: Callable[[], Iterable[str]]) -> str:
    if not isinstance(given, Mapping) or not isinstance(given.get("kind"), str):
        raise ValueError(f"it should be a table with a `kind`, one of: {', '.join(known())}")
    return str(given["kind"])


class MarketRules(Settings):
    """How the market finds its prices."""

    method: Literal["exact", "subgradient"] = "exact"
    """`"exact"`, or `"subgradient"` for the paper's price update; see [the
    market](market.md#prices).
    """
    curve: Literal["auto", "concave"] = "auto"
    """`"auto"`, or `"concave"` to keep to the concave fit even where samples are not concave."""
    step_size: Positive | None = None
    """α of the subgradient method, in utility per unit squared. Default: from the first bids."""
    rounds: Annotated[int, Field(strict=True, ge=1, le=100_000)] = Subgradient.rounds
    """The most rounds of the subgradient method."""

    @model_validator(mode="after")
    def _tuned_for_its_method(self) -> Self:
        if self.method == "exact" and (self.step_size or self.rounds != Subgradient.rounds):
            raise ValueError('`step_size` and `rounds` need method = "subgradient"')
        return self


class Sampling(Settings):
    """How much the sites simulate before they bid."""

    amounts: Annotated[int, Field(strict=True, ge=3, le=limits.MAX_AMOUNTS)] = 8
    """How many amounts a site first tries. For bundles, it tries √(2 × this) of each resource."""
    rollouts: Annotated[int, Field(strict=True, ge=2, le=limits.MAX_ROLLOUTS)] = 64
    """The number of simulated futures for each amount, in each pass."""
    refinements: Annotated[int, Field(strict=True, ge=0, le=10)] = 1
    """The number of further passes, each with more amounts and rollouts around the award so far."""


class Faults(Settings):
    """What happens when a site fails."""

    retries: Annotated[int, Field(strict=True, ge=0, le=100)] = 2
    """The number of further tries after a site raises, dies or is late."""
    deadline: Annotated[Positive, Field(le=1e8)] | None = None
    """The seconds allowed for one site's pass of look-ahead, or for one period on the ground."""
    on_failure: Literal["stop", "stale"] = "stop"
    """`"stop"` ends the run. `"stale"` lets a site whose look-ahead fails bid its last curve; see
    [clusters](clusters.md#faults).
    """


class Scenario(Settings):
    """Sites, the resources that they share, and the clock.

    Args:
        **keys: The [keys of a scenario file](scenario.md), with a dict for each table. Paths are
            relative to the working folder.

    Raises:
        InputError: If a key is unknown, missing or wrong.
    """

    steps: Steps
    """The length of a run, in steps."""
    period: Steps
    """The steps between markets. A change of supply, or an incident that starts or ends, calls an
    extra market.
    """
    horizon: Steps
    """The steps that sites look ahead. Make it long enough for an incident to be decided."""
    seed: Annotated[int, Field(strict=True, ge=0, lt=2**63)] = 0
    """Decides generated graphs and maps, and every draw."""
    discount: Annotated[float, Field(strict=True, gt=0, le=1)] = 1.0
    """The factor by which a loss counts less for each step that it lies ahead. It applies in
    look-ahead only.
    """
    resources: Annotated[dict[Name, Resource], Field(min_length=1, max_length=100)]
    """A table for each resource, under its name."""
    sites: Annotated[list[Site], Field(min_length=1, max_length=limits.MAX_SITES)]
    """A list with a table for each site."""
    regions: Annotated[list[Region], Field(max_length=limits.MAX_SITES)] = []
    """A list with a table for each region."""
    market: MarketRules = MarketRules()
    """How the market finds its prices. Default: its keys' defaults."""
    sampling: Sampling = Sampling()
    """How much the sites simulate before they bid. Default: its keys' defaults."""
    faults: Faults = Faults()
    """What happens when a site fails. Default: its keys' defaults."""

    _source: str = PrivateAttr("")  # the file, for messages

    def __init__(self, /, **keys: Any) -> None:
        try:
            super().__init__(**keys)
        except ValidationError as error:
            raise explain(error, keys) from None
        _check_names(self)

    @field_validator("sites", "regions", mode="before")
    @classmethod
    def _listed_here(cls, given: Any, info: ValidationInfo) -> Any:
        if isinstance(given, str | PathLike) or hasattr(given, "columns"):
            raise ValueError(
                f"they are not read from a table. Write a [[{info.field_name}]] block for each, "
                "or in Python give a list with a dict for each row"
            )
        return given

    @property
    def source(self) -> str:
        """The file that it was loaded from, or nothing."""
        return self._source

    @property
    def plugins(self) -> dict[str, str]:
        """The version of each package that adds a kind of site which is used here."""
        used = {site.model.kind for site in self.sites if isinstance(site.model, ModelSettings)}
        return {name: v for kind in sorted(used) for name, v in package_of(kind).items()}

    def changed(self, changes: Mapping[str, Any]) -> "Scenario":
        """A copy with new values.

        Args:
            changes: Each value under a dotted path, such as "sites.town-1.model.infected". Sites
                and regions go by name, and `*` stands for all of them.

        Returns:
            The changed scenario, checked as a new one is.

        Raises:
            InputError: If a path leads nowhere, or a value is wrong.
        """
        keys = self
        with at(self._source):
            for path, value in changes.items():
                with at(f"key `{path}`"):
                    keys = _with(keys, path, value)
            scenario = Scenario(**as_given(keys))
        scenario._source = self._source
        return scenario


def _with(node: Any, path: str, value: Any) -> Any:
    if not path:
        return value
    if isinstance(node, list):
        entries = [as_given(entry) for entry in node]
        names = [entry.get("name", "") for entry in entries if isinstance(entry, Mapping)]
        name, rest = _split(path, names)
        if name != "*" and name not in names:
            raise InputError(f'nothing is named "{name}". {suggest(name, names)}')
        return [_with(e, rest, value) if name in ("*", e["name"]) else e for e in entries]
    table = {} if node is None else as_given(node)
    if not isinstance(table, Mapping):
        raise InputError(f"`{path}` is not a key, because what holds it is not a table.")
    key, rest = _split(path, [key for key in table if isinstance(key, str)])
    return {**table, key: _with(table.get(key), rest, value)}


def _split(path: str, names: list[str]) -> tuple[str, str]:
    """The first name in the path, and the rest. A known name may have dots of its own."""
    known = (name for name in names if f"{path}.".startswith(f"{name}."))
    first = max(known, key=len, default=path.partition(".")[0])
    return first, path[len(first) + 1 :]


def _check_names(scenario: Scenario) -> None:
    """Each name is unique, and each reference is to something that exists."""
    regions = {region.name: region for region in scenario.regions}
    for key, entries in (("sites", scenario.sites), ("regions", scenario.regions)):
        for name, count in Counter(entry.name for entry in entries).items():
            if count > 1:
                raise InputError(f'key `{key}`: {count} are named "{name}". Rename all but one.')

    def check(key: str, name: str | None, known: Mapping[str, Any], what: str) -> None:
        if name is not None and name not in known:
            raise InputError(f'key `{key}`: no {what} is named "{name}". {suggest(name, known)}')

    for site in scenario.sites:
        with at(f'site "{site.name}"'):
            check("region", site.region, regions, "region")
            for name in site.uses:
                check("uses", name, scenario.resources, "resource")
            if len(set(site.uses)) < len(site.uses):
                raise InputError("key `uses`: a resource is there twice. Name each one once.")
    for region in scenario.regions:
        with at(f'region "{region.name}"'):
            check("parent", region.parent, regions, "region")
