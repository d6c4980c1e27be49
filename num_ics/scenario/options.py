"""The keys that say how the market is run."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from coordinator.prices.subgradient import Subgradient
from sites import limits
from sites.settings import Positive, Settings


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
    """The number of simulated futures for each amount, in each pass. A schedule gets half as many,
    and a finalist twice as many.
    """
    refinements: Annotated[int, Field(strict=True, ge=0, le=10)] = 1
    """The number of further passes, each with more amounts and rollouts around the award so far."""
    schedules: Annotated[int, Field(strict=True, ge=10, le=100_000)] | None = None
    """How many schedules a site may simulate in one market, from 10 to 100,000. Default: 60 for a
    model with chance in it and 1,500 for one without, and half as many more for each further
    resource.
    """
    stop: Literal["auto", "early", "never"] = "auto"
    """`"early"` to [stop sampling](market.md#stopping-early) once more rollouts would not change
    the award, or `"never"` to take them all. With `"auto"`, only large sites stop early.
    """
    tolerance: Annotated[Positive, Field(le=1)] = 0.005
    """What early stopping may be expected to give away in a market, as a share of the size of the
    run's [largest award](market.md#stopping-early) so far.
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
