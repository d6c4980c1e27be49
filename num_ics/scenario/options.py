"""The keys that say how the market is run."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from coordinator.prices.subgradient import Subgradient
from sites import limits
from sites.settings import Positive, Settings


class MarketRules(Settings):
    """How the market finds its prices."""

    bids: Literal["constant", "schedule"] | None = None
    """With `"constant"`, a site bids for one amount over the whole horizon, as in the NUM paper.
    With `"schedule"`, it bids for [an amount in each period](in-time.md). Default: `"schedule"` if
    there are `deliveries` or a `lead_time`, and otherwise `"constant"`.
    """
    method: Literal["exact", "subgradient"] = "exact"
    """How prices are found: `"exact"`, or `"subgradient"` for the paper's price update, which needs
    constant bids; see [the market](market.md#prices).
    """
    curve: Literal["auto", "concave"] = "auto"
    """`"concave"` always uses the concave curve that is fitted to a site's samples, and needs
    constant bids. `"auto"` uses the samples themselves where they are not concave.
    """
    step_size: Positive | None = None
    """The step size α of the subgradient method, in utility per unit squared. Default: from the
    first bids.
    """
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
    """How many amounts a site tries at first. A site with several resources tries a grid with √(2 ×
    this) amounts of each.
    """
    rollouts: Annotated[int, Field(strict=True, ge=2, le=limits.MAX_ROLLOUTS)] = 64
    """The number of simulated futures for each amount, in each pass. Under schedule bids, each
    schedule gets half as many, and those that reach the final choice get twice as many.
    """
    refinements: Annotated[int, Field(strict=True, ge=0, le=10)] = 1
    """The number of further passes. Each tries more amounts near the award so far, with more
    rollouts.
    """
    schedules: Annotated[int, Field(strict=True, ge=10, le=100_000)] | None = None
    """How many schedules a site may simulate in one market, from 10 to 100,000. Default: 60 for a
    model with chance in it and 1,500 for one without, plus half of that for each further resource.
    """
    stop: Literal["auto", "early", "never"] = "auto"
    """`"early"` to [stop sampling](market.md#stopping-early) once more rollouts would not change
    the award, or `"never"` to take them all. With `"auto"`, only large sites stop early.
    """
    tolerance: Annotated[Positive, Field(le=1)] = 0.005
    """The extra loss that early stopping may be expected to cause in one market, as a share of the
    size of the run's [largest award](market.md#stopping-early) so far.
    """


class Faults(Settings):
    """What happens when a site fails."""

    retries: Annotated[int, Field(strict=True, ge=0, le=100)] = 2
    """How many more times a site is tried after it raises an error, dies or misses the `deadline`.
    """
    deadline: Annotated[Positive, Field(le=1e8)] | None = None
    """The seconds that a site is allowed for one pass of look-ahead, or for playing out one period.
    """
    on_failure: Literal["stop", "stale"] = "stop"
    """What happens when the retries are used up. `"stop"` ends the run. `"stale"` lets a site whose
    look-ahead fails bid its last curve; see [clusters](clusters.md#faults).
    """
