"""A tier of command, which holds a market below and is one bidder above."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from coordinator import rounding
from coordinator.arrays import Bools, Floats
from coordinator.bids import Awards, Bidders, Bids, Opening
from coordinator.offer_list import OfferList
from coordinator.prices.search import PriceSearch
from coordinator.tiers import Tier


class _Response(NamedTuple):
    used: Floats  # by all members together
    utility: float
    prices: Floats  # inside the region


class TierBidder:
    """A region's members, which share its own supply and its imports. Implements `Bidders`.

    The own supply is used first and never leaves. So the price inside is the price above while the
    region imports freely, lower while its own supply suffices, and higher while the cap binds.
    """

    def __init__(self, tier: Tier, members: Bidders, whole: Bools) -> None:
        self._name, self._supply, self._cap = tier.name, tier.supply, tier.cap
        self._search = PriceSearch(members, whole)

    def opening(self) -> Opening:
        return Opening(self._bid(self._alone), self._search.concave)

    def demand(self, prices: Floats) -> Bids:
        return self._bid(self._response(prices))

    def award(self, amounts: Floats, prices: Floats) -> Awards:
        inside = self._response(prices).prices
        supply = np.maximum(self._supply + amounts[0], self._search.floors.total)
        found = self._search.discover(supply)._replace(prices=inside)
        awards = self._search.hand_out(found, supply)
        return replace(awards, region_prices={self._name: inside} | awards.region_prices)

    def offers(self) -> OfferList:
        return self._search.bidders.offers()

    def _bid(self, response: _Response) -> Bids:
        imports = np.clip(response.used - self._supply, 0, self._cap)
        imports[imports < rounding.AMOUNT * self._supply] = 0  # rounding must not look like demand
        return Bids(imports[None], np.array([response.utility]))

    def _response(self, prices: Floats) -> _Response:
        if len(prices) > 1:
            found, bound = self._search.planes.clear(self._supply, prices, self._cap)
            return _Response(found.amounts.sum(axis=0), bound, found.prices)
        bids = self._search.bidders.demand(prices)
        if bids.total <= self._supply:
            return self._alone
        if bids.total > self._supply + self._cap:
            return self._capped
        return _Response(bids.total, float(bids.utility.sum()), prices)

    @cached_property
    def _alone(self) -> _Response:
        """With no more imports than the floors call for."""
        return self._with(np.maximum(self._supply, self._search.floors.total))

    @cached_property
    def _capped(self) -> _Response:
        return self._with(self._supply + self._cap)

    def _with(self, supply: Floats) -> _Response:
        found = self._search.discover(supply)
        # An exact clearing is worth its dual bound, which spares a round of valuing the award.
        return _Response(supply, min(quoted.bound for quoted in found.history), found.prices)
