"""One market: the sites and regions bid from their hosts, and the coordinator clears."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from coordinator.arrays import Floats
from coordinator.bids import Bidders
from coordinator.market import Clearing
from coordinator.tiers import Tier
from num_ics.market.hosts import Handle, Host, HostedBidders, SiteHost
from num_ics.market.terms import Terms
from sites.bidding.estimate import UtilityEstimate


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


def trade(
    terms: Terms, sites: Mapping[int, Handle], tiers: Mapping[str, Handle] | None = None
) -> Trade:
    """Clear the market among `sites`, each of which answers from its host.

    `tiers` has the host of each region, and under "" the coordinator's. By default they are here.
    """
    tiers = tiers or dict.fromkeys((tier.name for tier in terms.top.walk()), Host())
    rows = {name: row for row, name in enumerate(terms.sites)}
    amounts, clearings = np.zeros_like(terms.floors), {}

    def members(tier: Tier, group: tuple[int, ...]) -> list[Bidders]:
        """In an order that does not depend on where they are."""
        found: list[Bidders] = []
        for host, neighbours in groupby(tier.sites, sites.__getitem__):
            found.append(book := HostedBidders(host, (group, tier.name, len(found))))
            host.call("open_book", book.key, {s: terms.of_site(s) for s in neighbours}, len(group))
        for region in tier.regions:
            found.append(inner := HostedBidders(tiers[region.name], (group, region.name)))
            below = members(region, group)
            inner.host.call("open_tier", inner.key, region, below, terms.whole[list(group)])
        return found

    for group in sorted({terms.groups[terms.uses[site][0]] for site in sites}):
        used = list(group)
        top = terms.top.among({site for site in sites if terms.uses[site][0] in group}, used)
        clearing = tiers[""].call(
            "clear", members(top, group), top, terms.whole[used], terms.method
        )
        awarded = [rows[name] for name in clearing.awards.sites]
        amounts[np.ix_(awarded, used)] = clearing.awards.bids.amounts
        clearings[group] = clearing
    return Trade(amounts, clearings)


def trade_here(terms: Terms, estimates: Mapping[int, UtilityEstimate]) -> Trade:
    """Clear a market whose samples are given, in this process."""
    return trade(terms, dict.fromkeys(estimates, SiteHost(estimates=estimates)))
