"""One market, from the first quote to the award."""

from dataclasses import dataclass, replace

import numpy as np

from coordinator.arrays import Bools, Floats
from coordinator.bids import Awards, Bidders, Round
from coordinator.exchange import Exchange
from coordinator.offers import Pool
from coordinator.rounding import gap_to, whole_below
from coordinator.settlement import settle, valued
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

    Prices are found exactly, and what they cannot decide is settled on the offers. With a
    `method`, the award is that method's own, and a settlement only measures its gap.
    """
    exchange = Exchange(bidders, whole)
    if method:
        found = method.discover(bidders, exchange.floors, supply, whole)
    else:
        found = exchange.discover(supply)
    awards = exchange.hand_out(found, supply)
    bids, floors = awards.bids, exchange.floors.utility
    bound = min(quoted.bound for quoted in found.history)

    priced = exchange.concave and not (bids.amounts[:, whole] % 1).any()
    settled = False
    if not priced or (not method and gap_to(bound, bids.utility, floors)):
        pool = Pool(supply, np.zeros(len(supply)), bidders.offers())
        best, bound = settle(pool, whole)
        if method:
            own = np.where(whole, whole_below(bids.amounts), bids.amounts)
            bids = valued(list(pool.offers()), own)
        elif not priced or gap_to(best.utility.sum(), bids.utility, floors):
            bids, settled = best, True
    gap = gap_to(bound, bids.utility, floors)
    return Clearing(replace(awards, bids=bids), found.prices, gap, found.history, settled)
