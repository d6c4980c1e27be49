"""Answers prices for many sites at once."""

from collections.abc import Sequence

import numpy as np

from coordinator import mixtures
from coordinator.arrays import Floats, Ints
from coordinator.bids import Awards, Bids, Opening
from coordinator.offer_list import OfferList
from coordinator.offers import Offer


class OfferBook:
    """The offers of some sites in a market of `resources` resources. Implements `Bidders`."""

    def __init__(self, offers: OfferList | Sequence[Offer], resources: int) -> None:
        if not isinstance(offers, OfferList):
            offers = OfferList.of(offers)
        self._offers = offers
        self._shape = (len(offers), resources)
        self._bundles, self._curves = offers.bundles, offers.curves
        self._rows, self._resource = offers.rows, offers.resource

    def opening(self) -> Opening:
        floors = self._at(self._curves.first)
        for row, offer in self._bundles.items():
            floors.amounts[row, offer.resources] = offer.limits.floor
        self._value_bundles(floors, np.zeros(self._shape[1]))
        return Opening(floors, self._offers.concave)

    def demand(self, prices: Floats) -> Bids:
        """Each site's argmax F(y) − λ·y: equations (11) and (19) of the NUM paper."""
        curves = self._curves
        price = prices[0] if len(prices) == 1 else curves.spread(prices[self._resource])
        bids = self._at(curves.first + curves.each(np.add, curves.slopes > price))
        for row, offer in self._bundles.items():
            bids.amounts[row, offer.resources], bids.utility[row] = mixtures.demand(
                offer.curve, offer.limits, prices[list(offer.resources)]
            )
        return bids

    def award(self, amounts: Floats, prices: Floats) -> Awards:
        bids = Bids(amounts, np.zeros(len(amounts)))
        bids.utility[self._rows] = self._curves.along(amounts[self._rows, self._resource])
        self._value_bundles(bids, prices)
        return Awards(self._offers.sites, bids)

    def offers(self) -> OfferList:
        return self._offers

    def _at(self, points: Ints) -> Bids:
        bids = Bids(np.zeros(self._shape), np.zeros(self._shape[0]))
        bids.amounts[self._rows, self._resource] = self._curves.amounts[points]
        bids.utility[self._rows] = self._curves.utility[points]
        return bids

    def _value_bundles(self, bids: Bids, prices: Floats) -> None:
        for row, offer in self._bundles.items():
            amounts = bids.amounts[row, offer.resources]
            utility = mixtures.value_near(offer.curve, amounts, prices[list(offer.resources)])
            bids.utility[row] = utility - offer.limits.moving(amounts)
