"""A tier of command, which holds a market below and is one bidder above."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from coordinator.arrays import Bools, Floats
from coordinator.bids import Awards, Bidders, Bids, Opening
from coordinator.exchange import Exchange
from coordinator.offers import Offer, Pool


class _Stance(NamedTuple):
    used: Floats  # by all members together
    utility: float
    prices: Floats  # inside the region


class Region:
    """Members that share an own `supply`, and may import up to `cap` more. Implements `Bidders`.

    The own supply is used first and never leaves. So the price inside is the price above while the
    region imports freely, lower while its own supply suffices, and higher while the cap binds.
    """

    def __init__(
        self, name: str, members: Bidders, supply: Floats, cap: Floats, whole: Bools
    ) -> None:
        self._name = name
        self._exchange = Exchange(members, whole)
        self._supply = supply
        self._cap = cap

    def opening(self) -> Opening:
        return Opening(self._bid(self._alone), self._exchange.concave)

    def demand(self, prices: Floats) -> Bids:
        return self._bid(self._stance(prices))

    def award(self, amounts: Floats, prices: Floats) -> Awards:
        inside = self._stance(prices).prices
        supply = np.maximum(self._supply + amounts[0], self._exchange.floors.total)
        found = self._exchange.discover(supply)._replace(prices=inside)
        awards = self._exchange.hand_out(found, supply)
        return replace(awards, region_prices={self._name: inside} | awards.region_prices)

    def offers(self) -> list[Offer | Pool]:
        return [Pool(self._supply, self._cap, self._exchange.bidders.offers())]

    def _bid(self, stance: _Stance) -> Bids:
        imports = np.clip(stance.used - self._supply, 0, self._cap)
        imports[imports < 1e-13 * self._supply] = 0  # rounding, which must not look like demand
        return Bids(imports[None], np.array([stance.utility]))

    def _stance(self, prices: Floats) -> _Stance:
        if len(prices) > 1:
            found, bound = self._exchange.planes.clear(self._supply, prices, self._cap)
            return _Stance(found.amounts.sum(axis=0), bound, found.prices)
        bids = self._exchange.bidders.demand(prices)
        if bids.total <= self._supply:
            return self._alone
        if bids.total > self._supply + self._cap:
            return self._capped
        return _Stance(bids.total, float(bids.utility.sum()), prices)

    @cached_property
    def _alone(self) -> _Stance:
        """With no more imports than the floors call for."""
        return self._with(np.maximum(self._supply, self._exchange.floors.total))

    @cached_property
    def _capped(self) -> _Stance:
        return self._with(self._supply + self._cap)

    def _with(self, supply: Floats) -> _Stance:
        found = self._exchange.discover(supply)
        # An exact clearing is worth its dual bound, which spares a round of valuing the award.
        return _Stance(supply, min(quoted.bound for quoted in found.history), found.prices)
