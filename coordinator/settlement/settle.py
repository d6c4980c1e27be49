"""The best award on the sites' own offers, where prices alone cannot find it.

That is so when a utility is not concave, or when bundles come in whole units. The problem is a
multiple-choice knapsack with a row for each region. One resource on a coarse grid is settled by
dynamic programming, and all else by branch and bound. In a large market of one resource, they see
only the sites whose award the prices leave in doubt.
"""

from typing import NamedTuple

import numpy as np

from coordinator import mixtures
from coordinator.arrays import Bools, Floats
from coordinator.bids import Bids
from coordinator.offer_list import OfferList
from coordinator.offers import Offer
from coordinator.settlement.branching import branch_and_bound
from coordinator.settlement.core import FEW, settle_core
from coordinator.settlement.knapsack import knapsack
from coordinator.shares import shave_tiers
from coordinator.tiers import Tier


class Settlement(NamedTuple):
    bids: Bids  # a row for each site, in the order of the offers
    bound: float  # no award is worth more


def settle(offers: OfferList, top: Tier, whole: Bools) -> Settlement:
    """The best award that is found for the offers, whose places in the list are `top`'s sites."""
    if len(whole) > 1 or len(offers) <= FEW:
        return _search(offers, top, whole)
    return Settlement(*settle_core(offers.finals, top, whole, _search))


def _search(listed: OfferList, top: Tier, whole: Bools) -> Settlement:
    offers = list(listed)
    floors = np.zeros((len(offers), len(whole)))
    for row, offer in enumerate(offers):
        floors[row, offer.resources] = offer.limits.floor

    if len(whole) == 1 and (amounts := knapsack(offers, top)) is not None:
        return Settlement(
            bids := valued(listed, shave_tiers(top, amounts, floors)), bids.utility.sum()
        )
    amounts, bound = branch_and_bound(offers, top, whole)
    bids = valued(listed, amounts)
    for offer, award, utility in zip(offers, *bids, strict=True):
        used = list(offer.resources)
        award[used] = _least(offer, award[used], utility, whole[used])
    return Settlement(bids, bound)


def valued(offers: OfferList, amounts: Floats) -> Bids:
    """An award, with what it is worth on each site's offer."""
    utility, finals = np.zeros(len(offers)), offers.finals
    utility[offers.rows] = finals.chords(amounts[offers.rows, offers.resource]).of(finals.utility)
    for row, offer in offers.bundles.items():
        utility[row] = mixtures.net_value(offer, amounts[row, list(offer.resources)])
    return Bids(amounts, utility)


def _least(offer: Offer, amounts: Floats, utility: float, whole: Bools) -> Floats:
    """A smaller sample that is worth as much, if there is one, so that the rest shows as idle."""
    curve, limits = offer.final, offer.limits
    net = curve.utility - limits.moving(curve.amounts)
    usable = (curve.amounts <= amounts) & ~(whole & (curve.amounts % 1 > 0))
    enough = curve.amounts[usable.all(axis=1) & limits.allow(curve.amounts) & (net >= utility)]
    return np.asarray(enough[np.argmin(enough.sum(axis=1))]) if len(enough) else amounts
