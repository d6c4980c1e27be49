"""The chain of command, and what its supplies and caps allow."""

from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count, islice

import numpy as np

from coordinator import rounding
from coordinator.arrays import Floats


@dataclass(frozen=True)
class Tier:
    """A region, or with an empty name and a cap of zero, the coordinator itself."""

    name: str
    supply: Floats  # (resources,), its own
    cap: Floats  # on what it receives from above
    sites: tuple[int, ...]  # those that answer to it directly
    regions: tuple["Tier", ...] = ()

    def walk(self) -> Iterator["Tier"]:
        """Every tier from this one down, each after those below it."""
        for region in self.regions:
            yield from region.walk()
        yield self

    def all_sites(self) -> list[int]:
        return [site for tier in self.walk() for site in tier.sites]

    def in_order(self) -> list[int]:
        """The sites in the order in which they bid: its own, then each region's."""
        return [*self.sites, *(site for region in self.regions for site in region.in_order())]

    def among(self, sites: Container[int], resources: list[int]) -> "Tier":
        """The market of these sites for these resources. Regions with none of them drop out."""
        below = (region.among(sites, resources) for region in self.regions)
        return Tier(
            self.name,
            self.supply[resources],
            self.cap[resources],
            tuple(site for site in self.sites if site in sites),
            tuple(region for region in below if region.sites or region.regions),
        )

    def renumbered(self, numbers: Iterator[int] | None = None) -> "Tier":
        """With the sites numbered by their places `in_order`."""
        numbers = numbers or count()
        sites = tuple(islice(numbers, len(self.sites)))
        regions = tuple(region.renumbered(numbers) for region in self.regions)
        return replace(self, sites=sites, regions=regions)

    def imports(self, amounts: Floats) -> Floats:
        """What must come from above for the sites to have `amounts` (sites, resources)."""
        return np.maximum(self.drawn(amounts) - self.supply, 0)

    def drawn(self, amounts: Floats) -> Floats:
        """What its sites and regions take from it."""
        below = (region.imports(amounts) for region in self.regions)
        return np.asarray(sum(below, amounts[list(self.sites)].sum(axis=0)))

    def reach(self, above: Floats | float = 0.0) -> dict[int, Floats]:
        """The most that each site could be given."""
        most = self.supply + np.minimum(self.cap, above)
        reach = dict.fromkeys(self.sites, most)
        for region in self.regions:
            reach |= region.reach(most)
        return reach

    def room(self, amounts: Floats) -> Floats:
        """What each site could be given beyond `amounts`, without taking from another."""
        room = np.zeros_like(amounts)

        def fill(tier: Tier, above: Floats | float) -> None:
            room[list(tier.sites)] = own = spare(tier.drawn(amounts) - tier.supply, tier.cap, above)
            for region in tier.regions:
                fill(region, own)

        fill(self, 0.0)
        return room

    def provides(self, amounts: Floats) -> bool:
        """Whether the sites can have `amounts`, but for rounding."""
        return self.shortfall(amounts, [""] * len(self.supply)) is None

    def shortfall(self, amounts: Floats, resources: Sequence[str]) -> str | None:
        """In words, the lowest tier that cannot provide `amounts`, if there is one."""
        for tier in self.walk():
            available = tier.supply + tier.cap
            for name, needed, most in zip(resources, tier.drawn(amounts), available, strict=True):
                if needed > most * (1 + rounding.AMOUNT):
                    source = f'region "{tier.name}" can have' if tier.name else "the supply is"
                    return f"{needed:g} {name}, but {source} only {most:g}: {needed - most:g} short"
        return None


def spare(over: Floats, cap: Floats, above: Floats | float) -> Floats:
    """What a tier can still hand out, if it is so far `over` its supply and `above` is spare."""
    return np.asarray(np.maximum(-over, 0) + np.clip(cap - np.maximum(over, 0), 0, above))
