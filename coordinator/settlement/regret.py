"""What the prices of a market of one resource rule out, before any search.

Give each site the lowest concave curve above its offer, and prices clear that market with a bound
on the real one. At those prices a site's **regret** of an amount is the surplus that it forgoes by
taking it. Any award falls short of the bound by at least the sum of its regrets.
"""

from dataclasses import replace
from itertools import product

import numpy as np

from coordinator import rounding
from coordinator.arrays import Bools, Floats, Ints, places_by_value
from coordinator.bids import BidderGroup, Bidders, Bids
from coordinator.lines import Lines
from coordinator.offer_book import OfferBook
from coordinator.offer_list import OfferList
from coordinator.prices.search import PriceSearch
from coordinator.settlement.knapsack import common_step
from coordinator.shares import shave_tiers
from coordinator.tier_bidder import TierBidder
from coordinator.tiers import Tier

_FEW = 32  # sites, among which it is not worth looking for repeats


class Regrets:
    """The market in which each site may mix its points, and what its prices rule out.

    Attributes:
        bound: Its utility, which no real award exceeds.
        price: The coordinator's.
        apart: The regions below it with a price of their own, which import nothing or their cap.
        amounts: Its award, in which at most one site of each tier is not on a corner.
        points: The corner at or below each site's amount.
        doubt: Each site's least regret of any other point.
    """

    def __init__(self, lines: Lines, top: Tier, whole: Bools) -> None:
        self.lines, self.top, self.whole = lines, top, whole
        corners = lines.corners()
        hulls = lines.only(corners)
        search = PriceSearch(_bidders(hulls, top, whole), whole)
        found = search.discover(top.supply)
        awards = search.hand_out(found, top.supply)
        self.price, inside = float(found.prices[0]), awards.region_prices
        self.apart = [region for region in top.regions if inside[region.name][0] != self.price]
        self.bound = min(quoted.bound for quoted in found.history)

        self.amounts, prices = np.zeros(len(lines)), np.zeros(len(lines))
        self.amounts[top.in_order()] = awards.bids.amounts[:, 0]
        tiers = [(tier.name, np.array(tier.sites)) for tier in top.walk() if tier.sites]
        below = hulls.below(self.amounts)
        low, high = hulls.amounts[below], hulls.amounts[np.minimum(below + 1, hulls.last)]
        self._tier = np.zeros(len(lines), np.int64)
        for number, (name, sites) in enumerate(tiers):
            self._tier[sites] = number
            prices[sites] = awards.region_prices.get(name, found.prices)[0]
            tied = sites[self.amounts[sites] > low[sites]]
            self.amounts[tied] = _filled(low[tied], high[tied], self.amounts[tied])
        self.points = np.flatnonzero(corners)[hulls.below(self.amounts)]

        self._prices, own = prices, lines.spread(self.points)
        bill = lines.spread(prices) * (lines.amounts - lines.amounts[own])
        self._regret = bill - (lines.utility - lines.utility[own])
        is_own = own == np.arange(len(own))
        self.doubt = lines.each(np.minimum, np.where(is_own, np.inf, self._regret))

        up = np.where(self.points < lines.last, prices - lines.slopes[self.points], np.inf)
        down = np.where(self.points > lines.first, lines.slopes[self.points - 1] - prices, np.inf)
        self._rates = up, down  # of regret, for each unit of a step towards the next point

    def nearest(self, sites: Ints) -> list[int]:
        """Those of these sites that, in their tier, regret least a small step up or down.

        Short of the next point, regret grows in proportion. So one site can take all such steps.
        """
        tiers = (sites[places] for places in places_by_value(self._tier[sites]))
        return list({own[np.argmin(rate[own])] for own in tiers for rate in self._rates})

    def feasible(self, amounts: Floats) -> Bids:
        """This award without the rounding error that takes it past a limit, and its utility."""
        lines = self.lines
        shaved = shave_tiers(self.top, amounts[:, None], lines.amounts[lines.first, None])
        return Bids(shaved, lines.chords(shaved[:, 0]).of(lines.utility))

    def in_doubt(self, allowed: float) -> Ints:
        """The sites that may take another point in an award of so much regret, likeliest first."""
        sites = np.flatnonzero(self.doubt <= allowed)
        if not self.top.regions and len(sites) > _FEW:
            sites = self._without_repeats(sites, allowed)
        return sites[np.argsort(self.doubt[sites], kind="stable")]

    def narrowed(self, sites: Ints, allowed: float) -> Lines:
        """These sites' lines, without the ends along which all regret is more than `allowed`."""
        lines, regret = self.lines.take(sites), self._regret[self.lines.points_of(sites)]
        index, near = np.arange(len(regret)), regret <= allowed
        start = lines.each(np.minimum, np.where(near, index, len(index))) - 1
        stop = lines.each(np.maximum, np.where(near, index, 0)) + 1
        return lines.only((lines.spread(start) <= index) & (index <= lines.spread(stop)))

    def market_of(self, core: Ints) -> Tier:
        """The tiers of the core, with what the other sites leave of their supplies and caps."""
        kept = self.lines.amounts[self.points]
        kept[core] = 0
        places = np.full(len(kept), -1)
        places[core] = np.arange(len(core))

        def remainder(tier: Tier) -> tuple[Tier, float]:
            """The tier, and what it must import for the sites outside the core."""
            below, sites = [remainder(region) for region in tier.regions], list(tier.sites)
            used = kept[sites].sum() + sum(imports for _, imports in below)
            imports = max(used - tier.supply[0], 0)
            supply, cap = (_tidy(x, used) for x in (tier.supply - used, tier.cap - imports))
            own = tuple(place for place in places[sites].tolist() if place >= 0)
            regions = tuple(region for region, _ in below)
            return replace(tier, supply=supply, cap=cap, sites=own, regions=regions), imports

        return remainder(self.top)[0]

    def _without_repeats(self, sites: Ints, allowed: float) -> Ints:
        """Of many sites that could make the same move on a grid, only the few that regret it least.

        Let no move be longer than m steps. One site may end off the grid, with the supply's odd
        part. The others' moves add up to less than 2m, and among any 3m of them some cancel, which
        can be undone without loss. So no more than 3m sites need move.
        """
        pinned = self.nearest(np.flatnonzero(self.doubt > allowed))
        lines = self.narrowed(np.array([*sites, *pinned]), allowed)
        grid = common_step(lines.amounts)
        if grid is None:
            return sites
        longest = round((lines.amounts[lines.last] - lines.amounts[lines.first]).max() / grid)
        if not 0 < 3 * longest < len(sites) or longest * len(sites) > 5_000_000:
            return sites
        lines, kept = self.lines.take(sites), np.zeros(len(sites), dtype=bool)
        now, utility = (x[self.points[sites]] for x in (self.lines.amounts, self.lines.utility))
        odd = self.market_of(sites).supply[0] % grid
        for steps, part in product(range(-longest, longest + 1), {0.0, odd}):
            then = np.round(now + steps * grid, 3) + part
            regret = self._prices[sites] * (then - now) - (lines.along(then) - utility)
            possible = (lines.amounts[lines.first] <= then) & (then <= lines.amounts[lines.last])
            movers = np.flatnonzero(possible & (regret <= allowed))
            kept[movers[np.argsort(regret[movers], kind="stable")[: 3 * longest]]] = True
        return sites[kept]


def _bidders(hulls: Lines, tier: Tier, whole: Bools) -> Bidders:
    members: list[Bidders] = []
    if tier.sites:
        own = OfferList.of_lines(hulls.take(np.array(tier.sites)), lumpy=False)
        members.append(OfferBook(own, 1))
    members += [TierBidder(below, _bidders(hulls, below, whole), whole) for below in tier.regions]
    return BidderGroup(members)


def _filled(low: Floats, high: Floats, amounts: Floats) -> Floats:
    """The same total, given to one site after another in place of a share to each."""
    widths = high - low
    left = (amounts - low).sum() - (np.cumsum(widths) - widths)
    return np.where(left >= widths, high, low + np.maximum(left, 0))


def _tidy(left: Floats, used: float) -> Floats:
    """What is left after a long sum, back on the grid of thousandths if only rounding is off it."""
    rounded = np.round(left, 3)
    on_grid = np.isclose(left, rounded, rtol=0, atol=rounding.AMOUNT / 100 * used)
    return np.maximum(np.where(on_grid, rounded, left), 0)
