"""Who gets what for one period, with all that went into it."""

from dataclasses import dataclass, field

import numpy as np

from coordinator.arrays import Floats
from num_ics.market.terms import Terms
from num_ics.market.timetable import Timetable
from num_ics.market.trading import Trade
from sites.bidding.estimate import UtilityEstimate


@dataclass(frozen=True)
class Decision:
    step: int
    terms: Terms
    amounts: Floats  # (sites, resources)
    trade: Trade | None = None  # None if a rule decided
    estimates: dict[int, UtilityEstimate] = field(default_factory=dict)
    stale: dict[int, str] = field(default_factory=dict)  # why each of these bid an earlier curve
    timetable: Timetable | None = None  # in place of `trade`, if the sites searched for schedules
    unsettled: bool = False  # whether sites that mix still disagreed about the infection ahead

    def prices(self, region: str = "") -> Floats:
        """The coordinator's, or those inside a region. NaN if a rule decided."""
        if self.timetable:
            return np.asarray(self.timetable.quoted[region][0])
        return self.trade.prices(region) if self.trade else np.full(self.amounts.shape[1], np.nan)

    def remaining(self, steps: int) -> tuple[dict[int, Floats], Floats]:
        """Each site's plan by step, once so many are over, and what each plan was worth."""
        plans, gains = dict[int, Floats](), np.zeros(len(self.amounts))
        if self.timetable is None:
            return plans, gains
        for site, plan in self.timetable.plans.items():
            by_step = np.repeat(plan.awards, np.diff(self.timetable.edges), axis=0)
            plans[site], gains[site] = by_step[min(steps, len(by_step) - 1) :], plan.gain[0]
        return plans, gains
