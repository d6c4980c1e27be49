"""The keys of a scenario. `make docs` writes their docstrings into docs/scenario.md."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import timedelta
from os import PathLike
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Discriminator,
    Field,
    PrivateAttr,
    StrictBool,
    Tag,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from coordinator.errors import InputError, suggest
from coordinator.prices.subgradient import Subgradient
from num_ics.scenario.messages import at, explain
from num_ics.scenario.timing import Written, check_last_date, in_steps
from sites import limits
from sites.calendar import Calendar, duration
from sites.files.dated.sources import DatedFile, names_a_table
from sites.hazards.registry import hazard, kinds, package_of
from sites.settings import ModelSettings, NonNegative, Positive, Probability, Settings
from sites.simulation import Simulation


def _printable(name: str) -> str:
    if not name.strip() or any(ord(letter) < 32 or 127 <= ord(letter) < 160 for letter in name):
        raise ValueError(f"{name!r} is blank or has control characters. Use plain text")
    return name


def _deliveries_form(given: Any) -> str | None:
    return "named" if names_a_table(given) else "keyed" if isinstance(given, Mapping) else None


Name = Annotated[str, Field(max_length=200), AfterValidator(_printable)]
Amount = Annotated[float, Field(strict=True, ge=0, le=limits.MAX_UNITS)]
Factor = Annotated[float, Field(strict=True, ge=1e-30, le=1e30)]  # so that products stay finite
Steps = Annotated[int, Field(strict=True, ge=1, le=limits.MAX_STEPS)]
StepNumber = Annotated[int, Field(ge=0, le=limits.MAX_STEPS)]
Delay = Annotated[StepNumber, Field(strict=True)]
Supply = Amount | dict[StepNumber, Amount]
Names = Annotated[tuple[Name, ...], BeforeValidator(lambda v: (v,) if isinstance(v, str) else v)]


class DeliveriesFile(DatedFile):
    """A table with a row for each delivery."""

    before: Literal["stock", "ignore"] | None = None
    """What becomes of rows dated before `start_date`: `"stock"` delivers them at step 0, and
    `"ignore"` leaves them out. Default: they are refused.
    """
    negative: Literal["subtract", "ignore"] | None = None
    """What becomes of negative rows, such as returns and transfers. `"subtract"` takes them from
    their step's deliveries, and then from the latest before it. `"ignore"` leaves them out.
    Default: subtracted, with a warning.
    """


Deliveries = Annotated[
    Annotated[dict[StepNumber, Amount], Tag("keyed")] | Annotated[DeliveriesFile, Tag("named")],
    Discriminator(
        _deliveries_form,
        custom_error_type="deliveries",
        custom_error_message="Say when each amount arrives, as in { 0 = 400, 28 = 300 }, or name "
        "a file",
    ),
]


class Resource(Settings):
    """Something scarce that the sites share, such as crews or doses."""

    supply: Supply | None = None
    """What the coordinator has in each step: a number, or a table from the step or date at which
    each rate begins. `{ 0 = 10, 7 = 20 }` gives 10 in each of the first seven steps and 20 in every
    later one. What is not used is not stored. Default: required without `deliveries`.
    """
    deliveries: Deliveries | None = None
    """In place of `supply`, amounts that arrive and are kept until they are spent: a table by step
    or date, such as `{ 0 = 400, 28 = 300 }`, or [a file](scenario.md#files-of-deliveries), a Series
    or a DataFrame. Those of one step add up.
    """
    shelf_life: Steps | None = None
    """The steps for which a delivery can be sent out, from its arrival. It needs `deliveries`.
    Default: for ever.
    """
    lead_time: Delay = 0
    """The steps until a newly awarded unit can work. It serves nobody on the way. The first
    market's awards are in place at once. It must be shorter than `horizon`.
    """
    least_stay: Delay = 0
    """The steps that a unit stays at a site after it arrives. It does not go with `deliveries`."""
    whole: StrictBool = False
    """Whether it comes in whole units. Doses and crews must."""
    move_cost: Annotated[NonNegative, Field(le=1e30)] = 0.0
    """Utility charged for each unit that a site gets beyond its last award. It steers the market
    and is not added to the loss. The first market is free.
    """

    @model_validator(mode="after")
    def _is_a_rate_or_a_stock(self) -> Self:
        is_stock = self.deliveries is not None
        if is_stock == (self.supply is not None):
            raise ValueError(
                f"it has {'both `supply` and' if is_stock else 'neither `supply` nor'} "
                "`deliveries`. Give one: `supply` for an amount that is there in each step, or "
                "`deliveries` for amounts that arrive and are kept until they are spent"
            )
        if self.shelf_life and not is_stock:
            raise ValueError(
                "`shelf_life` needs `deliveries`, as a `supply` is never stored. Remove it, or "
                "give `deliveries` in place of `supply`"
            )
        if self.least_stay and is_stock:
            raise ValueError(
                "`least_stay` is for units that move on, and `deliveries` are spent where they "
                "are sent. Remove `least_stay`"
            )
        return self


class Region(Settings):
    """A tier of command between the coordinator and some of the sites."""

    name: Name
    """Its name, which is unique among regions."""
    parent: Name | None = None
    """The name of the region above it. Default: the coordinator."""
    supply: Amount | dict[Name, Supply] = {}
    """Its own supply in each step, which is used first and stays in it, but for what it may `lend`.
    It is written as a resource's is or, where there are several, as a table by resource:
    `{ doses = { 0 = 1, 10 = 0 } }`. Default: 0.
    """
    deliveries: dict[Name, Deliveries] = {}
    """Its own deliveries of a resource that has `deliveries`, by resource if there are several."""
    lend: Probability | dict[Name, Probability] = {}
    """The share of its own supply that may serve elsewhere, from 0 to 1: a number, or a table by
    resource. Default: 0.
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
    [`spread`](spread.md), [`lattice`](lattice.md), [`demand`](demand.md),
    [`table`](scenario.md#the-table-model) or one that a plug-in adds. In Python it may also be a
    [`Simulation` of your own](own-site.md).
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
    lead_time: Delay | dict[Name, Delay] = {}
    """The steps that a newly awarded unit takes to reach it: a number, or a table by resource.
    Default: the resource's.
    """
    start: Annotated[StepNumber, Field(strict=True)] = 0
    """The step or date at which it opens. Nobody anticipates a later start."""
    end: Steps | None = None
    """The step or date just before which it closes. Loss after its `end` does not count, and it
    does not bid for any. Default: never.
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

    bids: Literal["constant", "schedule"] | None = None
    """`"constant"` for the paper's one amount over the whole horizon, or `"schedule"` for an amount
    in each period. Default: `"schedule"` if there are `deliveries` or a `lead_time`, and otherwise
    `"constant"`.
    """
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
    schedules: Annotated[int, Field(strict=True, ge=10, le=100_000)] | None = None
    """How many schedules a site may simulate in one market, from 10 to 100,000. Default: 60 for a
    model with chance in it, and 1,500 for one without.
    """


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
    step_length: str | None = None
    """How long a step lasts, such as `"1 day"` or `"30 minutes"`. With it, a duration may stand
    wherever a number of steps does; see [the calendar](calendar.md).
    """
    start_date: str | None = None
    """The date, or date and time, at which step 0 begins. It needs `step_length`. With both, a date
    may stand wherever a step does, and results show dates.
    """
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
    _written: dict[Any, Any] = PrivateAttr({})  # the dates and durations that became steps

    def __init__(self, /, **keys: Any) -> None:
        keys, written = in_steps(keys)
        try:
            super().__init__(**keys)
        except ValidationError as error:
            raise explain(error, keys) from None
        self._written = written
        _check_names(self)
        _check_deliveries(self)
        _check_lead_times(self)
        _check_bids(self)
        check_last_date(self.calendar, 2 * (self.steps + self.horizon))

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
    def step_duration(self) -> timedelta | None:
        """`step_length` as a length of time, if it is given."""
        return None if self.step_length is None else duration(self.step_length)

    @property
    def calendar(self) -> Calendar | None:
        """The dates of the steps, if `start_date` and `step_length` are given."""
        return Calendar.of(self.start_date, self.step_length)

    @property
    def bids(self) -> Literal["constant", "schedule"]:
        """What sites bid: `market.bids` or, if that is unset, what the resources call for."""
        has_stock = any(resource.deliveries is not None for resource in self.resources.values())
        has_travel = any(steps for _, steps in _lead_times(self))
        return self.market.bids or ("schedule" if has_stock or has_travel else "constant")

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
        keys = _as_written(self, self._written)
        with at(self._source):
            for path, value in changes.items():
                with at(f"key `{path}`"):
                    keys = _with(keys, path, value)
            scenario = Scenario(**as_given(keys))
        scenario._source = self._source
        return scenario


def _as_written(node: Any, written: Any) -> Any:
    """With its dates and durations back in place, so that a new calendar applies to them."""
    if isinstance(written, Written):
        return written.value
    if isinstance(node, list):
        return [_as_written(e, written[n]) if n in written else e for n, e in enumerate(node)]
    table = as_given(node)
    return table | {key: _as_written(table[key], written[key]) for key in written}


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
            for name in site.lead_time if isinstance(site.lead_time, Mapping) else ():
                check("lead_time", name, dict.fromkeys(site.uses), "resource that it uses")
            if len(set(site.uses)) < len(site.uses):
                raise InputError("key `uses`: a resource is there twice. Name each one once.")
    for region in scenario.regions:
        with at(f'region "{region.name}"'):
            check("parent", region.parent, regions, "region")
            for key, given in (("deliveries", region.deliveries), ("lend", region.lend)):
                for name in given if isinstance(given, Mapping) else ():
                    check(key, name, scenario.resources, "resource")


def _check_deliveries(scenario: Scenario) -> None:
    """A region has a resource in the way that the coordinator has it, and whole units are whole."""

    def check_whole(key: str, name: str, given: Any) -> None:
        is_checked = isinstance(given, Mapping) and scenario.resources[name].whole
        for step in (step for step in given if given[step] % 1) if is_checked else ():
            raise InputError(
                f"key `{key}`: {name} come in whole units. Give a whole number at step {step}, "
                f"not {given[step]}."
            )

    for name, resource in scenario.resources.items():
        check_whole(f"resources.{name}.deliveries", name, resource.deliveries)
    stocked = [name for name, r in scenario.resources.items() if r.deliveries is not None]
    for region in scenario.regions:
        with at(f'region "{region.name}"'):
            for name, given in region.deliveries.items():
                if name not in stocked:
                    raise InputError(
                        f"key `deliveries`: {name} have a `supply` in each step, and no stock. "
                        "Give the region a `supply`, or the resource `deliveries`."
                    )
                check_whole("deliveries", name, given)
            supplies = region.supply
            if not isinstance(supplies, Mapping):
                supplies = dict.fromkeys(scenario.resources, supplies)
            for name in (name for name in stocked if supplies.get(name)):
                raise InputError(
                    f"key `supply`: {name} come as `deliveries`. Give the region `deliveries` "
                    "in place of a `supply` of them."
                )


def _lead_times(scenario: Scenario) -> Iterator[tuple[str, int]]:
    """Every lead time, after the place where it is given."""
    for name, resource in scenario.resources.items():
        yield f"key `resources.{name}.lead_time`", resource.lead_time
    for site in scenario.sites:
        given = site.lead_time
        for steps in given.values() if isinstance(given, Mapping) else [given]:
            yield f'site "{site.name}", key `lead_time`', steps


def _check_lead_times(scenario: Scenario) -> None:
    for place, steps in _lead_times(scenario):
        if steps >= scenario.horizon:
            raise InputError(
                f"{place}: {steps} steps is not shorter than the horizon of {scenario.horizon}, so "
                "no site would see a unit arrive. Raise `horizon`, or shorten the lead time."
            )


def _check_bids(scenario: Scenario) -> None:
    rules = scenario.market
    for key, value in (("method", "subgradient"), ("curve", "concave")):
        if getattr(rules, key) == value and scenario.bids == "schedule":
            why = "" if rules.bids else ", as they do by default with `deliveries` or a `lead_time`"
            raise InputError(
                f'key `market.{key}`: "{value}" is for constant bids, and the sites bid schedules'
                f'{why}. Set bids = "constant" in [market], or remove `{key}`.'
            )
