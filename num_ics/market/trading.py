"""One market: the sites and regions bid from their hosts, and the coordinator clears."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from coordinator.arrays import Floats, Ints
from coordinator.bids import Bidders
from coordinator.market import Clearing
from coordinator.tiers import Tier
from num_ics.market.hosts import Handle, Host, HostedBidders, TableHost
from num_ics.market.terms import Terms
from sites.bidding import concavity
from sites.bidding.estimates import Estimates


@dataclass(frozen=True)
class Trade:
    """The awards of a market of curves, from one clearing for each group of resources."""

    amounts: Floats  # (sites, resources)
    clearings: dict[tuple[int, ...], Clearing]  # for each group of resources that has bidders
    bidders: dict[tuple[int, ...], Ints]  # likewise, the sites in the order of its awards
    level: float  # the greatest chance at which a site's departure from concavity counted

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
    terms: Terms,
    sites: Mapping[int, Handle],
    tiers: Mapping[str, Handle] | None = None,
    level: float | None = None,
) -> Trade:
    """Clear the market among `sites`, each of which answers from its host.

    `tiers` has the host of each region, and under "" the coordinator's. By default they are here.
    `level` is that of an earlier trade, if this one repeats it with a change.
    """
    tiers = tiers or dict.fromkeys((tier.name for tier in terms.top.walk()), Host())
    counted = _level(sites) if level is None else level
    amounts, clearings, bidders = np.zeros_like(terms.floors), {}, {}

    def members(tier: Tier, group: tuple[int, ...]) -> list[Bidders]:
        """In an order that does not depend on where they are."""
        found: list[Bidders] = []
        for host, neighbours in groupby(tier.sites, sites.__getitem__):
            found.append(book := HostedBidders(host, (group, tier.name, len(found))))
            host.call("open_book", book.key, terms.of_book(list(neighbours), group, counted))
        for region in tier.regions:
            found.append(inner := HostedBidders(tiers[region.name], (group, region.name)))
            below = members(region, group)
            inner.host.call("open_tier", inner.key, region, below, terms.whole[list(group)])
        return found

    numbers = np.fromiter(sites, np.int64, len(sites))
    for group in sorted(set(terms.groups.values())):
        used = list(group)
        if not (bidding := set(numbers[np.isin(terms.first_used[numbers], used)].tolist())):
            continue
        top = terms.top.among(bidding, used)
        market = members(top, group), top, terms.whole[used], terms.method
        clearings[group] = clearing = tiers[""].call("clear", *market)
        bidders[group] = np.array(top.in_order())
        amounts[bidders[group][:, None], used] = clearing.awards.bids.amounts
    return Trade(amounts, clearings, bidders, counted)


def trade_here(
    terms: Terms,
    estimates: Estimates,
    sites: Iterable[int] | None = None,
    level: float | None = None,
) -> Trade:
    """Clear a market whose samples are given, in this process, among all or some of the sites."""
    hosts = dict.fromkeys(estimates if sites is None else sites, TableHost(estimates))
    return trade(terms, hosts, level=level)


def _level(sites: Mapping[int, Handle]) -> float:
    """As `concavity.level`, for these sites. A small market has no need to ask its hosts."""
    hosts = dict.fromkeys(sites.values()) if len(sites) > concavity.FEW_SITES else {}
    chances = np.concatenate([np.zeros(0), *(host.call("chances") for host in hosts)])
    return concavity.level(chances, len(sites))
