"""One market, from the first quote to the award."""

from dataclasses import dataclass, replace

import numpy as np

from coordinator.arrays import Bools, Floats
from coordinator.bids import Awards, Bidders, Round
from coordinator.prices.search import PriceSearch
from coordinator.prices.subgradient import Subgradient
from coordinator.rounding import gap_to, whole_below
from coordinator.settlement.settle import settle, valued
from coordinator.tiers import Tier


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


def clear(bidders: Bidders, top: Tier, whole: Bools, method: Subgradient | None = None) -> Clearing:
    """Share the supply so that the sites' total utility is greatest.

    The primal is max Σ F_l(y_l) subject to Σ y_l ≤ z. It is solved through its dual,
    min λ·z + Σ max [F_l(y) − λ·y] over λ ≥ 0: at prices λ each site demands its best y, and λ
    moves until demand meets supply. What prices cannot decide is settled on the sites' offers.

    Args:
        bidders: The top tier's sites and then its regions, which answer prices.
        top: The chain of command. Its supply is z, per step, and must cover the floors.
        whole: Which resources come in whole units. Shape (resources,).
        method: The paper's price update, in place of the exact search. The award is then that
            method's own, and a settlement only measures its gap.

    Returns:
        A feasible award, its prices, and the gap to a bound on any award.
    """
    supply = top.supply
    search = PriceSearch(bidders, whole)
    if method:
        found = method.discover(bidders, search.floors, supply, whole)
    else:
        found = search.discover(supply)
    awards = search.hand_out(found, supply)
    bids, floors = awards.bids, search.floors.utility
    bound = min(quoted.bound for quoted in found.history)

    # Prices suffice if the curves are concave, the units come out whole, and no gap is left.
    priced = search.concave and not (bids.amounts[:, whole] % 1).any()
    settled = False
    if not priced or (not method and gap_to(bound, bids.utility, floors)):
        offers = bidders.offers()
        best, bound = settle(offers, top.renumbered(), whole)
        if method:
            own = np.where(whole, whole_below(bids.amounts), bids.amounts)
            bids = valued(offers, own)
        elif not priced or gap_to(best.utility.sum(), bids.utility, floors):
            bids, settled = best, True
    gap = gap_to(bound, bids.utility, floors)
    return Clearing(replace(awards, bids=bids), found.prices, gap, found.history, settled)
