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

_MOST_BRANCHED = 1_000  # sites of a core. What more of them might add stays in the gap.


class Settlement(NamedTuple):
    """The best award that a search found."""

    bids: Bids  # a row for each site, in the order of the offers
    bound: float  # no award is worth more


def settle(offers: OfferList, top: Tier, whole: Bools) -> Settlement:
    """The best award that is found for the offers, whose places in the list are `top`'s sites."""
    if len(whole) > 1 or len(offers) <= FEW:
        return _on_grid(offers, top) or _by_branching(offers, top, whole)
    return Settlement(*settle_core(offers.finals, top, whole, _search_core))


def _search_core(offers: OfferList, top: Tier, whole: Bools) -> Settlement | None:
    found = _on_grid(offers, top)
    if found is None and len(offers) <= _MOST_BRANCHED:
        found = _by_branching(offers, top, whole)
    # No award at all means rounding in what the other sites leave, which proves nothing.
    return found if found and found.bound > -np.inf else None


def _on_grid(offers: OfferList, top: Tier) -> Settlement | None:
    if len(top.supply) > 1 or (amounts := knapsack(list(offers), top)) is None:
        return None
    floors = offers.curves.amounts[offers.curves.first, None]
    bids = valued(offers, shave_tiers(top, amounts, floors))
    return Settlement(bids, bids.utility.sum())


def _by_branching(listed: OfferList, top: Tier, whole: Bools) -> Settlement:
    offers = list(listed)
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
