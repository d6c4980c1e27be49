"""One market, from the first quote to the award."""

from dataclasses import dataclass, replace

import numpy as np

from coordinator.arrays import Bools, Floats
from coordinator.bids import Awards, Bidders, Round
from coordinator.exchange import Exchange
from coordinator.offers import Pool
from coordinator.settlement import settle
from coordinator.subgradient import Subgradient


@dataclass(frozen=True)
class Clearing:
    """A feasible award, and the evidence of how good it is."""

    awards: Awards
    prices: Floats  # (resources,), always those of the concave curves
    gap: float  # no feasible award is worth more than this one plus the gap
    history: list[Round]
    settled: bool  # whether the award was settled on offers instead of by the prices

    @property
    def utility(self) -> float:
        return float(self.awards.bids.utility.sum())


def clear(
    bidders: Bidders, supply: Floats, whole: Bools, method: Subgradient | None = None
) -> Clearing:
    """Maximise the bidders' total utility within the supply, which must cover their floors.

    Prices are found exactly unless a `method` is given.
    """
    exchange = Exchange(bidders, whole)
    if method:
        found = method.discover(bidders, exchange.floors, supply, whole)
    else:
        found = exchange.discover(supply)
    awards = exchange.hand_out(found, supply)
    gap = max(min(quoted.bound for quoted in found.history) - awards.bids.utility.sum(), 0.0)

    settled = not exchange.concave or bool((awards.bids.amounts[:, whole] % 1).any())
    if settled:
        bids, gap = settle(Pool(supply, np.zeros(len(supply)), bidders.offers()), whole)
        awards = replace(awards, bids=bids)
    return Clearing(awards, found.prices, float(gap), found.history, settled)
