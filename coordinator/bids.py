"""The messages of a market, and who answers them."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from coordinator.arrays import Floats
from coordinator.offer_list import OfferList


class Bids(NamedTuple):
    """An amount from each bidder, and what it is worth to that bidder."""

    amounts: Floats  # (bidders, resources)
    utility: Floats  # (bidders,)

    @property
    def total(self) -> Floats:
        return np.asarray(self.amounts.sum(axis=0))

    def bound(self, prices: Floats, supply: Floats) -> float:
        """The dual function. If these bids answer `prices`, no award is worth more."""
        bill = prices * (supply - self.total)
        # A bid far beyond the supply cancels against its bill, and leaves their rounding error.
        return float(self.utility.sum() + bill.sum() + 1e-15 * np.abs(bill).sum())


class Opening(NamedTuple):
    """What bidders say before any price is quoted."""

    floors: Bids  # the least that each must have
    concave: bool  # whether prices alone can find the best award


@dataclass(frozen=True)
class Awards:
    """What each site gets, and the price inside each region."""

    sites: list[str]
    bids: Bids
    region_prices: dict[str, Floats] = field(default_factory=dict)


class Bidders(Protocol):
    """A row of anything that answers a price: sites, whole regions, or both."""

    def opening(self) -> Opening:
        """The bidders' floors, and whether all their utilities are concave."""

    def demand(self, prices: Floats) -> Bids:
        """For each bidder, the least amount that maximises utility − prices·amount."""

    def award(self, amounts: Floats, prices: Floats) -> Awards:
        """Hand each bidder its row of `amounts`, and hear where it ends up."""

    def offers(self) -> OfferList:
        """Every bid that could be made, for a market that prices cannot settle."""


class BidderGroup:
    """Several rows of bidders as one. Give a thread pool's `map` to ask remote ones together."""

    def __init__(
        self, members: Sequence[Bidders], each: Callable[..., Iterable[Any]] = map
    ) -> None:
        self._members = members
        self._each = each
        self._openings: list[Opening] = list(each(lambda member: member.opening(), members))

    def opening(self) -> Opening:
        return Opening(
            _stack([opening.floors for opening in self._openings]),
            all(opening.concave for opening in self._openings),
        )

    def demand(self, prices: Floats) -> Bids:
        return _stack(list(self._each(lambda member: member.demand(prices), self._members)))

    def award(self, amounts: Floats, prices: Floats) -> Awards:
        ends = np.cumsum([len(opening.floors.utility) for opening in self._openings])
        shares = np.split(amounts, ends[:-1])
        parts = list(self._each(lambda m, share: m.award(share, prices), self._members, shares))
        return Awards(
            [site for part in parts for site in part.sites],
            _stack([part.bids for part in parts]),
            {name: price for part in parts for name, price in part.region_prices.items()},
        )

    def offers(self) -> OfferList:
        return OfferList.joined(list(self._each(lambda member: member.offers(), self._members)))


def _stack(parts: list[Bids]) -> Bids:
    return Bids(
        np.concatenate([part.amounts for part in parts]),
        np.concatenate([part.utility for part in parts]),
    )


class Round(NamedTuple):
    """One quote and its answer."""

    prices: Floats  # (resources,)
    demand: Floats
    bound: float  # no award is worth more


class Discovery(NamedTuple):
    """Where a price method ended: a feasible amount for each bidder, and how it got there."""

    amounts: Floats  # (bidders, resources)
    prices: Floats
    history: list[Round]
