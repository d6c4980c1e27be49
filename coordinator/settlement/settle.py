"""The best award on the sites' own offers, where prices alone cannot find it.

That is so when a utility is not concave, or when bundles come in whole units. The problem is a
multiple-choice knapsack with a row for each region. One resource on a coarse grid is settled by
dynamic programming, and all else by branch and bound.
"""

from typing import NamedTuple

import numpy as np

from coordinator import mixtures
from coordinator.arrays import Bools, Floats
from coordinator.bids import Bids
from coordinator.offers import Offer
from coordinator.settlement.branching import branch_and_bound
from coordinator.settlement.knapsack import knapsack
from coordinator.shares import shave_tiers
from coordinator.tiers import Tier


class Settlement(NamedTuple):
    bids: Bids  # a row for each site, in the order of the offers
    bound: float  # no award is worth more


def settle(offers: list[Offer], top: Tier, whole: Bools) -> Settlement:
    """The best award that is found for the offers, whose places in the list are `top`'s sites."""
    floors = np.zeros((len(offers), len(whole)))
    for row, offer in enumerate(offers):
        floors[row, offer.resources] = offer.limits.floor

    if len(whole) == 1 and (amounts := knapsack(offers, top)) is not None:
        return Settlement(
            bids := valued(offers, shave_tiers(top, amounts, floors)), bids.utility.sum()
        )
    amounts, bound = branch_and_bound(offers, top, whole)
    bids = valued(offers, amounts)
    for offer, award, utility in zip(offers, *bids, strict=True):
        used = list(offer.resources)
        award[used] = _least(offer, award[used], utility, whole[used])
    return Settlement(bids, bound)


def valued(offers: list[Offer], amounts: Floats) -> Bids:
    """An award, with what it is worth on each site's offer."""
    rows = zip(offers, amounts, strict=True)
    utility = [mixtures.net_value(offer, row[list(offer.resources)]) for offer, row in rows]
    return Bids(amounts, np.array(utility))


def _least(offer: Offer, amounts: Floats, utility: float, whole: Bools) -> Floats:
    """A smaller sample that is worth as much, if there is one, so that the rest shows as idle."""
    curve, limits = offer.final, offer.limits
    net = curve.utility - limits.moving(curve.amounts)
    usable = (curve.amounts <= amounts) & ~(whole & (curve.amounts % 1 > 0))
    enough = curve.amounts[usable.all(axis=1) & limits.allow(curve.amounts) & (net >= utility)]
    return np.asarray(enough[np.argmin(enough.sum(axis=1))]) if len(enough) else amounts
