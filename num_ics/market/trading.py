"""Holds one market: seats the sites and regions, and has the coordinator clear each resource."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from coordinator.arrays import Floats
from coordinator.bids import Bidders
from coordinator.market import Clearing
from coordinator.offers import Offer
from coordinator.tiers import Tier
from num_ics.market.desks import Desk, Line, Seating
from num_ics.market.terms import Terms


@dataclass(frozen=True)
class Trade:
    amounts: Floats  # (sites, resources)
    clearings: dict[tuple[int, ...], Clearing]  # for each group of resources that has bidders

    @property
    def utility(self) -> float:
        return float(sum(clearing.utility for clearing in self.clearings.values()))

    def prices(self, region: str = "") -> Floats:
        """The coordinator's prices, or those inside a region. Zero for what nobody bids on."""
        prices = np.zeros(self.amounts.shape[1])
        for group, clearing in self.clearings.items():
            inside = clearing.awards.region_prices.get(region, 0)
            prices[list(group)] = inside if region else clearing.prices
        return prices


def trade(terms: Terms, offers: Mapping[int, Offer], seating: Seating | None = None) -> Trade:
    """Clear the offers of these sites. With no seating, all of it happens in this process."""
    if seating is None:
        desk = Desk()
        seating = Seating([desk] * len(terms.sites), {tier.name: desk for tier in terms.top.walk()})
    rows = {name: row for row, name in enumerate(terms.sites)}
    amounts, clearings = np.zeros_like(terms.floors), {}
    for group in sorted(set(terms.groups.values())):
        bidding = {site: offer for site, offer in offers.items() if terms.uses[site][0] in group}
        if bidding:
            members, used = _seat(terms, terms.top, group, bidding, seating), list(group)
            clearing: Clearing = seating.tiers[""].call(
                "clear", members, terms.top.supply[used], terms.whole[used], terms.method
            )
            awarded = [rows[name] for name in clearing.awards.sites]
            amounts[np.ix_(awarded, used)] = clearing.awards.bids.amounts
            clearings[group] = clearing
    return Trade(amounts, clearings)


def _seat(
    terms: Terms, tier: Tier, group: tuple[int, ...], offers: Mapping[int, Offer], seating: Seating
) -> list[Bidders]:
    """The tier's members, in an order that does not depend on where they sit."""
    members: list[Bidders] = []
    used = list(group)
    bidding = (site for site in tier.sites if site in offers)
    for desk, neighbours in groupby(bidding, seating.sites.__getitem__):
        seat = (group, tier.name, len(members))
        desk.call("seat_sites", seat, [offers[site] for site in neighbours], len(group))
        members.append(Line(desk, seat))
    for region in tier.regions:
        if below := _seat(terms, region, group, offers, seating):
            desk, limits = seating.tiers[region.name], (region.supply[used], region.cap[used])
            line = Line(desk, (group, region.name))
            desk.call("seat_region", line.seat, region.name, below, *limits, terms.whole[used])
            members.append(line)
    return members
