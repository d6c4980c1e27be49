"""One tier's search for prices, by the exact method that suits its resources."""

from functools import cached_property

import numpy as np

from coordinator.arrays import Bools, Floats
from coordinator.bids import Awards, Bidders, Discovery
from coordinator.prices.bracket import bracket
from coordinator.prices.cutting_planes import CuttingPlanes
from coordinator.shares import shave


class PriceSearch:
    """Finds prices for any supply, and hands out the result."""

    def __init__(self, bidders: Bidders, whole: Bools) -> None:
        self.bidders = bidders
        self.floors, self.concave = bidders.opening()
        self._whole = whole

    @cached_property
    def planes(self) -> CuttingPlanes:
        return CuttingPlanes(self.bidders, self.floors)

    def discover(self, supply: Floats) -> Discovery:
        """The prices at which demand meets this supply, and each bidder's amount."""
        if len(supply) == 1:
            return bracket(self.bidders, self.floors, supply, self._whole[0])
        return self.planes.clear(supply)[0]

    def hand_out(self, found: Discovery, supply: Floats) -> Awards:
        """Award the amounts, without any rounding error that takes them past the supply."""
        amounts = np.array(found.amounts)
        for r, limit in enumerate(supply):
            shave(amounts[:, r], self.floors.amounts[:, r], limit)
        return self.bidders.award(amounts, found.prices)
