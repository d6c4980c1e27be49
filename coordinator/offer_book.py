"""Answers prices for many sites at once."""

from collections.abc import Sequence
from operator import attrgetter

import numpy as np

from coordinator import mixtures
from coordinator.arrays import Floats, Ints
from coordinator.bids import Awards, Bids, Opening
from coordinator.offers import Offer


class OfferBook:
    """The offers of some sites in a market of `resources` resources. Implements `Bidders`.

    The curves of one resource lie end to end in flat arrays, so a round is a few array passes.
    """

    def __init__(self, offers: Sequence[Offer], resources: int) -> None:
        self._offers = offers
        self._shape = (len(offers), resources)
        self._bundles: list[int] = []
        singles, self._resource = offers, np.zeros(len(offers), dtype=np.int64)
        if resources > 1:
            self._bundles = [row for row, offer in enumerate(offers) if len(offer.resources) > 1]
            singles = [offer for offer in offers if len(offer.resources) == 1]
            self._resource = np.array([offer.resources[0] for offer in singles], dtype=np.int64)
        self._rows = np.delete(np.arange(len(offers)), self._bundles)

        utilities = [offer.curve.utility for offer in singles]
        self._sizes = np.fromiter(map(len, utilities), np.int64, len(utilities))
        self._first = np.cumsum(self._sizes) - self._sizes
        self._utility = np.concatenate([np.zeros(0), *utilities])
        self._amounts = np.concatenate([np.zeros((0, 1)), *(o.curve.amounts for o in singles)])[
            :, 0
        ]
        # Each point's slope is that of the chord to its right, and nothing follows a curve's end.
        with np.errstate(divide="ignore", invalid="ignore"):
            self._slopes = np.diff(self._utility, append=0) / np.diff(self._amounts, append=0)
        self._slopes[self._first + self._sizes - 1] = 0

    def opening(self) -> Opening:
        floors = self._at(self._first)
        for row in self._bundles:
            offer = self._offers[row]
            floors.amounts[row, offer.resources] = offer.limits.floor
        self._value_bundles(floors, np.zeros(self._shape[1]))
        return Opening(floors, not any(map(attrgetter("samples"), self._offers)))

    def demand(self, prices: Floats) -> Bids:
        """Each site's argmax F(y) − λ·y: equations (11) and (19) of the NUM paper."""
        price = prices[0] if len(prices) == 1 else np.repeat(prices[self._resource], self._sizes)
        bids = self._at(self._first + np.add.reduceat(self._slopes > price, self._first))
        for row in self._bundles:
            offer = self._offers[row]
            bids.amounts[row, offer.resources], bids.utility[row] = mixtures.demand(
                offer.curve, offer.limits, prices[list(offer.resources)]
            )
        return bids

    def award(self, amounts: Floats, prices: Floats) -> Awards:
        given = amounts[self._rows, self._resource]
        reached = np.add.reduceat(self._amounts <= np.repeat(given, self._sizes), self._first)
        points = self._first + np.maximum(reached - 1, 0)
        bids = Bids(amounts, self._at(points).utility)
        bids.utility[self._rows] += self._slopes[points] * (given - self._amounts[points])
        self._value_bundles(bids, prices)
        return Awards([offer.site for offer in self._offers], bids)

    def offers(self) -> list[Offer]:
        return list(self._offers)

    def _at(self, points: Ints) -> Bids:
        bids = Bids(np.zeros(self._shape), np.zeros(self._shape[0]))
        bids.amounts[self._rows, self._resource] = self._amounts[points]
        bids.utility[self._rows] = self._utility[points]
        return bids

    def _value_bundles(self, bids: Bids, prices: Floats) -> None:
        for row in self._bundles:
            offer = self._offers[row]
            amounts = bids.amounts[row, offer.resources]
            utility = mixtures.value_near(offer.curve, amounts, prices[list(offer.resources)])
            bids.utility[row] = utility - offer.limits.moving(amounts)
