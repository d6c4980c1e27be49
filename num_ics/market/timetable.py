"""The outcome of a market in time: a plan for each site, and a price for each period."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from coordinator.arrays import Floats, Ints
from coordinator.bids import Round
from coordinator.schedules.messages import Schedules


class SitePlan(NamedTuple):
    """Arrays are (periods, its resources), per step, and means if the plan is a mixture."""

    awards: Floats  # after the first period, zero where nothing is expected to be used
    use: Floats  # what it is expected to need of that
    options: Schedules  # all that it offered
    surplus: Floats  # (options,), over the plan's, with only the later periods paid for
    gain: tuple[float, float]  # in its bids and with a standard error, over having nothing
    marginal: list[tuple[float, float]]  # likewise, of a further unit in the first period


@dataclass(frozen=True)
class Timetable:
    """The plans and prices for the whole horizon. Only the first period is awarded."""

    edges: Ints  # (periods + 1,), the steps at which they begin, and the horizon's end
    plans: dict[int, SitePlan]
    prices: dict[str, Floats]  # by tier, (periods, resources): for one unit for the whole period
    utility: float
    gap: float  # no plan from the schedules that were offered is worth more than this beyond it
    tolerance: float  # a gap that is too small to be worth more search, or a note
    history: list[Round]  # of the first period
    settled: bool  # whether the prices alone would have split some site between unlike schedules
    scheduled: bool  # False if there is one period, in which sites bid constant bundles

    @property
    def quoted(self) -> dict[str, Floats]:
        """The prices as they are reported: for one step, or for a constant bid's whole horizon."""
        steps = np.diff(self.edges)[:, None] if self.scheduled else 1
        return {name: prices / steps for name, prices in self.prices.items()}
