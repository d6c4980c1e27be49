"""Who may have how much of what in one market."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from coordinator.arrays import Bools, Floats, Ints
from coordinator.errors import InputError
from coordinator.offers import Limits, Offer
from coordinator.prices.subgradient import Subgradient
from coordinator.tiers import Tier
from sites.bidding.estimate import UtilityEstimate
from sites.bidding.samples import Samples


class SiteTerms(NamedTuple):
    """What one site must know of a market in order to bid in it."""

    name: str
    resources: tuple[int, ...]  # its own, by their places among those that clear together
    whole: Bools
    limits: Limits
    force_concave: bool

    def offer(self, estimate: UtilityEstimate) -> Offer:
        samples = None if estimate.concave or self.force_concave else estimate.sampled
        name, resources, whole, limits, _ = self
        return Offer.within(limits, name, resources, whole, estimate.curve, samples)


@dataclass(frozen=True)
class Terms:
    sites: tuple[str, ...]
    resources: tuple[str, ...]
    uses: tuple[tuple[int, ...], ...]  # each site's resources, in its own order
    whole: Bools  # (resources,)
    top: Tier
    floors: Floats  # (sites, resources)
    caps: Floats  # zero for what a site does not use
    held: Floats
    move_cost: Floats  # (resources,)
    priorities: Floats  # (sites,), by which each one's savings were multiplied in its bid
    method: Subgradient | None
    force_concave: bool
    stated_floors: Floats | None = None  # the sites' own, if a least stay or a shortage moved them
    lead: Ints | None = None  # (sites, resources), steps on the road, if shipments are recorded
    stocked: Bools | bool = False  # (resources,)
    lent: Mapping[str, Floats] = field(default_factory=dict)  # by region, into the top's supply

    @cached_property
    def groups(self) -> dict[int, tuple[int, ...]]:
        """For each resource, all that bundles tie it to. Each group is cleared by itself."""
        linked: dict[int, tuple[int, ...]] = {r: (r,) for r in range(len(self.resources))}
        for used in set(self.uses):
            group = tuple(sorted({other for r in used for other in linked[r]}))
            linked |= dict.fromkeys(group, group)
        return linked

    def limits(self, site: int) -> Limits:
        used = list(self.uses[site])
        floor, cap, held = (each[site, used] for each in (self.floors, self.caps, self.held))
        return Limits(floor, cap, held, self.move_cost[used])

    def of_site(self, site: int) -> SiteTerms:
        used = list(self.uses[site])
        places = tuple(map(self.groups[used[0]].index, used))
        name, whole = self.sites[site], self.whole[used]
        return SiteTerms(name, places, whole, self.limits(site), self.force_concave)

    def takes_as_concave(self, estimate: UtilityEstimate) -> bool:
        return estimate.concave or self.force_concave

    def with_one_more(self, resource: int) -> "Terms":
        supply = self.top.supply.copy()
        supply[resource] += 1
        return replace(self, top=replace(self.top, supply=supply))

    def with_least(self, stated: Mapping[int, Samples]) -> "Terms":
        """Nothing is known below a site's least stated sample, so that becomes its floor."""
        floors = self.floors.copy()
        for site, samples in stated.items():
            used, least = list(self.uses[site]), samples.amounts[0]
            floors[site, used] = np.where(self.whole[used], np.ceil(least), least).clip(
                floors[site, used]
            )
        return replace(self, floors=floors)

    def check_floors(self) -> None:
        for site in np.flatnonzero((self.floors > self.caps).any(axis=1)).tolist():
            floor, cap = self.limits(site).floor.tolist(), self.limits(site).cap.tolist()
            raise InputError(
                f'site "{self.sites[site]}": its floor {floor} is above its cap {cap}. '
                "Lower the floor."
            )
        if shortfall := self.top.shortfall(self.floors, self.resources):
            raise InputError(
                f"the sites' floors need {shortfall}. Lower a floor or raise the supply."
            )
