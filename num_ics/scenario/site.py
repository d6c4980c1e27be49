"""The keys of a site, whose model and solver are checked by their `kind`."""

from collections.abc import Callable, Iterable, Mapping
from typing import Annotated, Any

from pydantic import (
    Field,
    TypeAdapter,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    field_validator,
)

from coordinator.errors import suggest
from num_ics.scenario.changes import as_given
from num_ics.scenario.season.arising import Arises
from num_ics.scenario.season.distributions import is_draw
from num_ics.scenario.season.uncertain import Uncertain, central, checked
from num_ics.scenario.values import Amount, Delay, Factor, Name, Names, StepNumber, Steps
from sites.hazards.registry import hazard, kinds
from sites.settings import ModelSettings, NonNegative, Positive, Settings
from sites.simulation import Simulation

DRAWN_KEYS = ("model", "weight", "arises")
_WEIGHT = TypeAdapter[float](Factor)


class Site(Settings):
    """One incident, with the model of its hazard and the solver that responds to it."""

    name: Name
    """Its name, which is unique. Random draws follow the name, so adding or reordering sites
    changes no other site's disaster.
    """
    uses: Annotated[Names, Field(min_length=1)]
    """The name of a resource, or a list for a site whose utility depends on several together."""
    model: Any
    """The model of the disaster, as a table with a `kind`: [`epidemic`](epidemic.md),
    [`wildfire`](wildfire.md), [`fireline`](fireline.md), [`spread`](spread.md),
    [`lattice`](lattice.md), [`demand`](demand.md), [`seir`](seir.md),
    [`table`](scenario.md#the-table-model) or one that a plug-in adds. In Python it may also be a
    [`Simulation` of your own](own-site.md). Any key in the table may be [drawn anew in each
    run](seasons.md#uncertain-keys).
    """
    solver: Any = Field(default=None, validate_default=True)
    """How the site uses what it is awarded, as a table with a `kind`; see [choosing a
    solver](solvers.md). Default: the model's first.
    """
    observed: Any = None
    """The state on the ground when the site opens. Each model's page lists the keys."""
    region: Name | None = None
    """The name of the region that it answers to. Default: the coordinator."""
    weight: Factor = 1.0
    """The value of one unit of the site's loss, such as one death or one hectare. Weights let
    unlike losses be added up, and they count in the reported total.
    """
    loss_unit: Name | None = None
    """What its model's loss counts, in the plural, such as `"homes"` or `"dollars"`. It only
    [names the loss in reports](reports.md#units). Default: the model's own unit.
    """
    priority: Factor = 1.0
    """Multiplies the site's bids, so that it is favoured in the market. Unlike `weight`, it does
    not count in the reported loss, so a study shows what the priority costs.
    """
    rate: Factor | dict[Name, Factor] = {}
    """How many of the model's own units one unit of the resource gives, such as effort per crew. It
    is a number if the site uses one resource, or a table by resource. Default: 1.
    """
    floor: Amount | dict[Name, Amount] = {}
    """The least that it gets in each step while it is open, written like `rate`. Floors that cannot
    be met are refused before the run. Default: 0.
    """
    cap: Amount | dict[Name, Amount] = {}
    """The most that it gets in each step, written like `rate`."""
    share: NonNegative | dict[Name, NonNegative] = {}
    """What the site gets under the `fixed` allocator, in proportion to the other sites' shares. It
    is written like `rate`.
    """
    residents: NonNegative | None = None
    """Its people, for the `population` allocator and for a study's loss per head. Default: its
    model's, if that has any.
    """
    hectares: NonNegative | None = None
    """Its land at risk, for a study's loss per hectare. Default: its model's, if that is a fire on
    a map whose cell size is known.
    """
    lead_time: Delay | dict[Name, Delay] = {}
    """The steps that a newly awarded unit takes to reach it: a number, or a table by resource.
    Default: the resource's.
    """
    start: Annotated[StepNumber, Field(strict=True)] = 0
    """The step or date at which the site opens. Until then, the market does not know that it is
    coming.
    """
    end: Steps | None = None
    """The step or date just before which the site closes. Loss from then on does not count, and the
    site does not bid to prevent it. Default: never.
    """
    arises: Arises | None = None
    """Makes the site a template for [incidents that arise at random](seasons.md#incidents) between
    its `start` and its `end`. Give the mean number in each step, or a table with a `rate`.
    """
    requires: dict[str, Positive] = {}
    """The Ray resources that the site needs on [a cluster](clusters.md), such as
    `{ GPU = 1, memory = 4e9 }`.
    """

    @property
    def varies(self) -> bool:
        """Whether it differs from run to run, as a template does, or a site with a draw in it."""
        drawn = (isinstance(getattr(self, key), Uncertain) for key in DRAWN_KEYS)
        return self.arises is not None or any(drawn)

    @field_validator("model")
    @classmethod
    def _choose_model(cls, given: Any) -> Any:
        if isinstance(given, Simulation | ModelSettings):
            return given
        hazard(_kind(given, kinds))  # which no draw may choose
        return checked(given, _model)

    @field_validator("weight", mode="wrap")
    @classmethod
    def _draw_weight(cls, given: Any, check: ValidatorFunctionWrapHandler) -> Any:
        return checked(given, _weight) if is_draw(given) else check(given)

    @field_validator("arises", mode="wrap")
    @classmethod
    def _draw_arises(cls, given: Any, check: ValidatorFunctionWrapHandler) -> Any:
        if given is None or isinstance(given, Arises):
            return check(given)
        is_table = isinstance(given, Mapping) and not is_draw(given)
        return checked(given if is_table else {"rate": given}, _arises)

    @field_validator("solver")
    @classmethod
    def _choose_solver(cls, given: Any, info: ValidationInfo) -> Any:
        model = central(info.data.get("model"))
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
        model = central(info.data.get("model"))
        return None if given is None else observation(model, as_given(given))


def observation(model: Any, given: Any) -> dict[str, Any]:
    """What was seen at a site, checked against its model's schema if it has one."""
    if not isinstance(given, Mapping):
        raise ValueError("it should be a table of what was seen")
    if not isinstance(model, ModelSettings):
        return dict(given)
    if model.observation is None:
        raise ValueError(f'a "{model.kind}" model takes no observations. Remove them')
    return dict(as_given(model.observation.model_validate(given)))


def _model(given: Mapping[str, Any]) -> ModelSettings:
    return hazard(given["kind"]).settings.model_validate(given)


def _weight(given: Any) -> float:
    return _WEIGHT.validate_python(given)


def _arises(given: Any) -> Arises:
    return Arises.model_validate(given)


def _kind(given: Any, known: Callable[[], Iterable[str]]) -> str:
    if not isinstance(given, Mapping) or not isinstance(given.get("kind"), str):
        raise ValueError(f"it should be a table with a `kind`, one of: {', '.join(known())}")
    return str(given["kind"])
