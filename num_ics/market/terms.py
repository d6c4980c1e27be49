"""Who may have how much of what in one market."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from coordinator.arrays import Bools, Floats
from coordinator.errors import InputError
from coordinator.offers import Limits, Offer
from coordinator.subgradient import Subgradient
from coordinator.tiers import Tier
from sites.appraisal import Appraisal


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

    @cached_property
    def groups(self) -> dict[int, tuple[int, ...]]:
        """For each resource, all that bundles tie it to. Each group is cleared by itself."""
        linked: dict[int, tuple[int, ...]] = {r: (r,) for r in range(len(self.resources))}
        for used in set(self.uses):
            group = tuple(sorted({other for r in used for other in linked[r]}))
            linked |= dict.fromkeys(group, group)
        return linked

    def offers(self, appraisals: Mapping[int, Appraisal]) -> dict[int, Offer]:
        return {site: self._offer(site, appraisal) for site, appraisal in appraisals.items()}

    def limits(self, site: int) -> Limits:
        used = list(self.uses[site])
        floor, cap, held = (each[site, used] for each in (self.floors, self.caps, self.held))
        return Limits(floor, cap, held, self.move_cost[used])

    def _offer(self, site: int, appraisal: Appraisal) -> Offer:
        used = list(self.uses[site])
        return Offer.within(
            self.limits(site),
            self.sites[site],
            tuple(map(self.groups[used[0]].index, used)),
            self.whole[used],
            appraisal.curve,
            None if self.takes_as_concave(appraisal) else appraisal.sampled,
        )

    def takes_as_concave(self, appraisal: Appraisal) -> bool:
        return appraisal.concave or self.force_concave

    def with_one_more(self, resource: int) -> "Terms":
        supply = self.top.supply.copy()
        supply[resource] += 1
        return replace(self, top=replace(self.top, supply=supply))

    def check_floors(self) -> None:
        if shortfall := self.top.shortfall(self.floors, self.resources):
            raise InputError(
                f"the sites' floors need {shortfall}. Lower a floor or raise the supply."
            )
