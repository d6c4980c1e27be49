"""Settles a large market of one resource by searching only among the sites that are in doubt.

Once an award is within δ of the bound that `regret.py` gives, a site keeps its amount unless it
regrets another by less than δ. The rest are the **core**. It starts small, and grows until that
argument covers every site outside it.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from coordinator import rounding
from coordinator.arrays import Bools
from coordinator.bids import Bids
from coordinator.lines import Lines
from coordinator.offer_list import OfferList
from coordinator.settlement.regret import Regrets
from coordinator.tiers import Tier

FEW = 32  # sites, which are searched all together
_FIRST_CORE = 8  # sites
_GROWTH = 4  # of the core, from one search to the next

CoreSearch = Callable[[OfferList, Tier, Bools], tuple[Bids, float] | None]
"""The best award that is found for some offers and a bound on any, or None if it is too hard."""


def settle_core(lines: Lines, top: Tier, whole: Bools, search: CoreSearch) -> tuple[Bids, float]:
    """The best award that is found on these lines, and a bound on any."""
    regrets = Regrets(lines, top, whole)
    best, bound = regrets.feasible(regrets.amounts), regrets.bound
    if len(regrets.apart) > 1:
        # Searched together, such regions would multiply each other's branches.
        kept, bound = _regions_apart(regrets, search)
        inner = Regrets(kept, top, whole)
        found, _ = _grow(inner, search, inner.feasible(inner.amounts), inner.bound)
        if top.provides(found.amounts):
            best = regrets.feasible(found.amounts[:, 0])
    return _grow(regrets, search, best, bound)


def _regions_apart(regrets: Regrets, search: CoreSearch) -> tuple[Lines, float]:
    """Settle each region with a price of its own as if it bought at the coordinator's.

    Gives the lines with those regions' sites held to their amounts, and a closer bound.
    """
    lines, whole = regrets.lines, regrets.whole
    bound, amounts, kept = regrets.bound, lines.amounts.copy(), np.ones(len(lines.amounts), bool)
    for region in regrets.apart:
        sites = np.array(region.in_order())
        own, inside = lines.take(sites), region.renumbered()
        # The region holds all that it may import, and a further site buys back what is not used.
        most = np.minimum(region.cap, own.amounts[own.last].sum())
        if most[0] > 0:
            ends = np.append(0, most)
            own = Lines.joined([own, Lines(ends, regrets.price * ends, np.array([2]))])
            inside = replace(inside, sites=(*inside.sites, len(sites)))
        market = replace(inside, name="", supply=region.supply + most, cap=0 * most)
        award, reached = settle_core(own, market, whole, search)
        bound -= max(Regrets(own, market, whole).bound - reached, 0)
        kept[lines.points_of(sites)] = False
        kept[lines.first[sites]] = True
        amounts[lines.first[sites]] = award.amounts[: len(sites), 0]
    return Lines(amounts, lines.along(amounts, lines.owner), lines.sizes).only(kept), bound


def _grow(regrets: Regrets, search: CoreSearch, best: Bids, bound: float) -> tuple[Bids, float]:
    """Improve on an award and a bound, by searching ever larger cores."""
    lines, top, whole = regrets.lines, regrets.top, regrets.whole
    floors, size = lines.utility[lines.first], _FIRST_CORE
    while gap := rounding.gap_to(bound, best.utility, floors):
        allowed = regrets.bound - best.utility.sum()  # the regret of any better award is less
        doubtful = regrets.in_doubt(allowed)
        waiting, pinned = doubtful[size:], np.flatnonzero(regrets.doubt > allowed)
        core = np.sort([*doubtful[:size], *regrets.nearest(waiting), *regrets.nearest(pinned)])
        offers = OfferList.of_lines(regrets.narrowed(core, allowed), lumpy=True)
        if (searched := search(offers, regrets.market_of(core), whole)) is None:
            break
        inner, inner_bound = searched

        amounts = lines.amounts[regrets.points]
        amounts[core] = inner.amounts[:, 0]
        found = regrets.feasible(amounts)
        if (found.utility - best.utility).sum() > 0 and top.provides(found.amounts):
            best = found
        unproved = rounding.gap_to(inner_bound, inner.utility, floors[core])
        outside = regrets.doubt[waiting].min(initial=np.inf)
        reached = max(found.utility.sum() + unproved, regrets.bound - outside, best.utility.sum())
        bound = min(bound, reached)
        # A search that ran out of nodes would get no further with more sites.
        if unproved or not len(waiting):
            break
        size *= _GROWTH
    return best, bound if gap else best.utility.sum()
