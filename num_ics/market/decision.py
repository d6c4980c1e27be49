"""Who gets what for one period, with all that went into it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from coordinator.arrays import Floats
from num_ics.market.terms import Terms
from num_ics.market.timetable import Timetable
from num_ics.market.trading import Trade
from sites.bidding.estimate import UtilityEstimate
from sites.bidding.estimates import Estimates


@dataclass(frozen=True)
class Decision:
    """What an allocator gives for the period that starts at `step`."""

    step: int
    terms: Terms
    amounts: Floats  # (sites, resources)
    trade: Trade | None = None  # None if a rule decided
    estimates: Mapping[int, UtilityEstimate] = field(default_factory=dict)
    stale: dict[int, str] = field(default_factory=dict)  # why each of these bid an earlier curve
    timetable: Timetable | None = None  # in place of `trade`, if the sites searched for schedules
    unsettled: bool = False  # whether sites that mix still disagreed about the infection ahead
    scales: Floats | None = None  # as in `RunState`, if early stopping has judged by them

    @cached_property
    def judged(self) -> Estimates:
        """The estimates, each concave or not as it was judged with all the others."""
        return Estimates.of(self.estimates).judged(self.trade.level if self.trade else np.inf)

    def prices(self, region: str = "") -> Floats:
        """The coordinator's, or those inside a region. NaN if a rule decided."""
        if self.timetable:
            return np.asarray(self.timetable.quoted[region][0])
        return self.trade.prices(region) if self.trade else np.full(self.amounts.shape[1], np.nan)

    def remaining(self, steps: int) -> tuple[dict[int, Floats], Floats, Floats | None]:
        """What is left of the timetable once so many steps are over.

        That is each site's plan by step, what each plan was worth, and the prices by tier and step.
        """
        plans, gains = dict[int, Floats](), np.zeros(len(self.amounts))
        if self.timetable is None:
            return plans, gains, None
        lengths = np.diff(self.timetable.edges)
        periods = np.repeat(np.arange(len(lengths)), lengths)[min(steps, lengths.sum() - 1) :]
        for site, plan in self.timetable.plans.items():
            plans[site], gains[site] = plan.awards[periods], plan.gain[0]
        prices = np.array([*self.timetable.prices.values()]) / lengths[:, None]
        return plans, gains, prices[:, periods]
