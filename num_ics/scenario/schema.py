"""The keys of a scenario. docs/scenario.md says what each one means."""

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
    supply: Supply
    whole: StrictBool = False
    move_cost: Annotated[NonNegative, Field(le=1e30)] = 0.0


class Region(Settings):
    name: Name
    parent: Name | None = None
    supply: Amount | dict[Name, Supply] = {}
    cap: Amount | dict[Name, Amount] = {}


class Site(Settings):
    name: Name
    uses: Annotated[Names, Field(min_length=1)]
    model: Any  # ModelSettings, or the user's own Simulation
    solver: Any = Field(default=None, validate_default=True)  # SolverSettings, to suit the model
    observed: Any = None  # what the model's `observation` says
    region: Name | None = None
    weight: Factor = 1.0
    priority: Factor = 1.0
    rate: Factor | dict[Name, Factor] = {}
    floor: Amount | dict[Name, Amount] = {}
    cap: Amount | dict[Name, Amount] = {}
    share: NonNegative | dict[Name, NonNegative] = {}
    start: Annotated[StepNumber, Field(strict=True)] = 0
    end: Steps | None = None
    requires: dict[str, Positive] = {}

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
    method: Literal["exact", "subgradient"] = "exact"
    curve: Literal["auto", "concave"] = "auto"
    step_size: Positive | None = None
    rounds: Annotated[int, Field(strict=True, ge=1, le=100_000)] = Subgradient.rounds

    @model_validator(mode="after")
    def _tuned_for_its_method(self) -> Self:
        if self.method == "exact" and (self.step_size or self.rounds != Subgradient.rounds):
            raise ValueError('`step_size` and `rounds` need method = "subgradient"')
        return self


class Sampling(Settings):
    amounts: Annotated[int, Field(strict=True, ge=3, le=limits.MAX_AMOUNTS)] = 8
    rollouts: Annotated[int, Field(strict=True, ge=2, le=limits.MAX_ROLLOUTS)] = 64
    refinements: Annotated[int, Field(strict=True, ge=0, le=10)] = 1


class Faults(Settings):
    retries: Annotated[int, Field(strict=True, ge=0, le=100)] = 2
    deadline: Annotated[Positive, Field(le=1e8)] | None = None  # seconds
    on_failure: Literal["stop", "stale"] = "stop"


class Scenario(Settings):
    """Sites, the resources that they share, and the clock. Takes the keys of a scenario file.

    Raises `InputError` if they are wrong. In Python, a site's `model` may also be a `Simulation`.
    """

    steps: Steps
    period: Steps
    horizon: Steps
    seed: Annotated[int, Field(strict=True, ge=0, lt=2**63)] = 0
    discount: Annotated[float, Field(strict=True, gt=0, le=1)] = 1.0
    resources: Annotated[dict[Name, Resource], Field(min_length=1, max_length=100)]
    sites: Annotated[list[Site], Field(min_length=1, max_length=limits.MAX_SITES)]
    regions: Annotated[list[Region], Field(max_length=limits.MAX_SITES)] = []
    market: MarketRules = MarketRules()
    sampling: Sampling = Sampling()
    faults: Faults = Faults()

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
        """A copy with new values, each under a dotted path such as "sites.town-1.model.infected".

        Sites and regions go by name, and `*` stands for all of them.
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
