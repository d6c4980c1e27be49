"""Who may have how much of what in one market."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from coordinator.arrays import Bools, Floats, Ints
from coordinator.errors import InputError
from coordinator.offer_list import OfferList
from coordinator.offers import Limits, Offer
from coordinator.prices.subgradient import Subgradient
from coordinator.tiers import Tier
from sites.bidding.estimate import UtilityEstimate
from sites.bidding.estimates import Estimates
from sites.bidding.samples import Samples


class BookTerms(NamedTuple):
    """What some sites must know of a market in order to bid in it together."""

    sites: Ints
    names: list[str]
    uses: list[tuple[int, ...]]  # each one's resources, by their places among those that clear
    whole: Bools  # (resources,)
    limits: Limits  # each (sites, resources)
    level: float  # the greatest chance at which a departure from concavity counts

    def offers(self, estimates: Estimates) -> OfferList:
        """These sites' offers, from estimates that include theirs."""
        rows = np.flatnonzero(np.fromiter(map(len, self.uses), np.int64) == 1)
        resource = np.array([used[0] for used in self.uses], dtype=np.int64)[rows]
        own = np.searchsorted(estimates.singles, self.sites[rows])
        lumpy = ~estimates.concave[own] & (estimates.chance[own] <= self.level)
        sampled = estimates.samples.lines.take(own)
        fitted = estimates.fitted[estimates.samples.lines.points_of(own)]

        limits = self.limits.at((rows, resource))
        bounds = limits.floor, limits.cap, limits.held, limits.move_cost, self.whole[resource]
        curves = finals = sampled.with_utility(fitted).restricted(*bounds)
        if lumpy.any():
            final = np.where(sampled.spread(lumpy), sampled.utility, fitted)
            finals = sampled.with_utility(final).restricted(*bounds)
        others = np.delete(np.arange(len(self.sites)), rows).tolist()
        bundles = {row: self._bundle(row, estimates[int(self.sites[row])]) for row in others}
        return OfferList(self.names, resource, curves, lumpy, finals.utility, bundles)

    def _bundle(self, row: int, estimate: UtilityEstimate) -> Offer:
        used, lumpy = self.uses[row], not estimate.is_concave_at(self.level)
        limits, whole = self.limits.at((row, list(used))), self.whole[list(used)]
        samples = estimate.sampled if lumpy else None
        return Offer.within(limits, self.names[row], used, whole, estimate.curve, samples)


@dataclass(frozen=True)
class Terms:
    """The sites, supplies and limits of one market. Sites and resources go by their numbers."""

    sites: tuple[str, ...]
    resources: tuple[str, ...]
    uses: tuple[tuple[int, ...], ...]  # each site's resources, in its own order
    whole: Bools  # (resources,)
    top: Tier
    floors: Floats  # (sites, resources)
    caps: Floats  # zero for what a site does not use
    held: Floats  # the awards of the period before
    move_cost: Floats  # (resources,)
    priorities: Floats  # (sites,), by which each one's savings were multiplied in its bid
    method: Subgradient | None  # None for the exact methods
    force_concave: bool  # whether to keep to the fit where samples are not concave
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

    def even_share(self, supply: Floats, needs: Floats) -> Floats:
        """Each resource's supply, split among the sites that have a need and may use it."""
        rivals = (self.caps[needs > 0] > 0).sum(axis=0)
        return np.asarray(supply / np.maximum(rivals, 1))

    def limits(self, site: int) -> Limits:
        """Those of one site, for the resources that it uses."""
        used = list(self.uses[site])
        floor, cap, held = (each[site, used] for each in (self.floors, self.caps, self.held))
        return Limits(floor, cap, held, self.move_cost[used])

    @cached_property
    def first_used(self) -> Ints:
        """Each site's first resource, which for most is the only one."""
        return np.array([used[0] for used in self.uses], dtype=np.int64)

    def limits_of(self, sites: Ints, resources: Sequence[int]) -> Limits:
        """Each of shape (sites, resources)."""
        cells = sites[:, None], list(resources)
        move_cost = np.tile(self.move_cost[list(resources)], (len(sites), 1))
        return Limits(self.floors[cells], self.caps[cells], self.held[cells], move_cost)

    def of_book(self, sites: list[int], group: tuple[int, ...], level: float) -> BookTerms:
        """For sites that bid on this group of resources. See `concavity.level` for the last."""
        uses, numbers = [self.uses[site] for site in sites], np.array(sites)
        places = {used: tuple(map(group.index, used)) for used in set(uses)}
        return BookTerms(
            numbers,
            [self.sites[site] for site in sites],
            [places[used] for used in uses],
            self.whole[list(group)],
            self.limits_of(numbers, group),
            -np.inf if self.force_concave else level,
        )

    def takes_as_concave(self, estimate: UtilityEstimate, level: float) -> bool:
        return self.force_concave or estimate.is_concave_at(level)

    def with_one_more(self, resource: int) -> "Terms":
        supply = self.top.supply.copy()
        supply[resource] += 1
        return replace(self, top=replace(self.top, supply=supply))

    def with_least(self, stated: Mapping[int, Samples]) -> "Terms":
        """Nothing is known below a site's least stated sample, so that becomes its floor."""
        floors = self.floors.copy()
        for site, samples in stated.items():
            used, least = list(self.uses[site]), samples.amounts[0]
            least = np.where(self.whole[used], np.ceil(least), least)
            floors[site, used] = np.maximum(floors[site, used], least)
        return replace(self, floors=floors)

    def check_floors(self) -> None:
        """Refuse floors that are above their caps, or that the supply cannot meet."""
        for site in np.flatnonzero((self.floors > self.caps).any(axis=1)).tolist():
            floor, cap = self.limits(site).floor.tolist(), self.limits(site).cap.tolist()
            raise InputError(
                f'site "{self.sites[site]}": its floor {floor} is above its cap {cap}. '
                "Lower the floor."
            )
        if shortfall := self.top.shortfall(self.floors, self.resources):
            remedy = "Lower a floor or raise the supply."
            raise InputError(f"the sites' floors need {shortfall}. {remedy}")
