"""The keys of a scenario's resources, and of the regions that hold some of them."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, StrictBool, Tag, model_validator

from num_ics.scenario.values import Amount, Delay, Name, StepNumber, Steps, Supply
from sites.files.dated.sources import DatedFile, names_a_table
from sites.settings import NonNegative, Positive, Probability, Settings


def _deliveries_form(given: Any) -> str | None:
    return "named" if names_a_table(given) else "keyed" if isinstance(given, Mapping) else None


class DeliveriesFile(DatedFile):
    """A table with a row for each delivery."""

    times: Annotated[Positive, Field(le=1e6)] = 1.0
    """Multiplies every amount, such as 0.5 for courses of two doses. A study can vary it."""
    before: Literal["stock", "ignore"] | None = None
    """What becomes of rows dated before `start_date`: `"stock"` delivers them at step 0, and
    `"ignore"` leaves them out. Default: they are refused.
    """
    negative: Literal["subtract", "ignore"] | None = None
    """What becomes of negative rows, such as returns and transfers. `"subtract"` takes them from
    the deliveries of the same step, and any remainder from the latest earlier ones. `"ignore"`
    leaves them out. Default: subtracted, with a warning.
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
    """The amount that the coordinator has in each step. What is not used is not stored. Give a
    number, or a table by the step or date from which each amount holds: `{ 0 = 10, 7 = 20 }` gives
    10 in each of the first seven steps and 20 in every later one. Default: required without
    `deliveries`.
    """
    deliveries: Deliveries | None = None
    """In place of `supply`, amounts that arrive and are kept until they are spent. Give a table by
    step or date, such as `{ 0 = 400, 28 = 300 }`, or [a file](scenario.md#files-of-deliveries), a
    Series or a DataFrame. Deliveries in the same step are added up.
    """
    shelf_life: Steps | None = None
    """The number of steps, from its arrival, in which a delivery can be sent out. It needs
    `deliveries`. Default: for ever.
    """
    lead_time: Delay = 0
    """The number of steps that a newly awarded unit travels before it can work. It serves nobody on
    the way. The first market's awards are in place at once. The lead time must be shorter than
    `horizon`.
    """
    least_stay: Delay = 0
    """The least number of steps that a unit stays at a site after it arrives. It cannot be used
    with `deliveries`.
    """
    whole: StrictBool = False
    """Whether it comes in whole units. Crews must, and so must doses for named people."""
    move_cost: Annotated[NonNegative, Field(le=1e30)] = 0.0
    """A charge, in units of weighted loss, for each unit that a site gets beyond its last award. It
    discourages moves, and is not added to the reported loss. Nothing is charged in the first
    market.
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
    """The region's own supply in each step. It is used first, and it stays in the region except for
    the share in `lend`. Write it like a resource's `supply`. If there are several resources, give a
    table by resource: `{ doses = { 0 = 1, 10 = 0 } }`. Default: 0.
    """
    deliveries: dict[Name, Deliveries] = {}
    """The region's own deliveries, for a resource that has `deliveries`. If there are several
    resources, give a table by resource.
    """
    lend: Probability | dict[Name, Probability] = {}
    """The share of its own supply that may serve elsewhere, from 0 to 1: a number, or a table by
    resource. Default: 0.
    """
    cap: Amount | dict[Name, Amount] = {}
    """The most that it receives from above in each step: a number if the scenario has one resource,
    or a table by resource.
    """
