"""What the coordinator and each region are given, over time."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import TypeVar

import numpy as np

from coordinator.arrays import Bools, Floats, Ints
from coordinator.rounding import whole_below
from coordinator.tiers import Tier

ByStep = Mapping[int, float]
Key = TypeVar("Key")
Value = TypeVar("Value")


@dataclass(frozen=True)
class Source:
    """One tier's supply of one resource."""

    rates: ByStep = field(default_factory=lambda: {0: 0.0})  # per step, from each of these on
    deliveries: ByStep = field(default_factory=dict)

    def rate(self, step: int) -> float:
        return self.rates[max(start for start in self.rates if start <= step)]

    def total(self, step: int) -> float:
        """All that has come before this step."""
        starts = pairwise([*sorted(start for start in self.rates if start < step), step])
        supplied = sum(self.rates[start] * (stop - start) for start, stop in starts)
        return supplied + sum(amount for at, amount in self.deliveries.items() if at < step)

    def split(self, share: float, whole: bool) -> tuple["Source", "Source"]:
        """The part that is kept, and this share of it, rounded down if the units are whole."""

        def parts(amounts: ByStep) -> tuple[ByStep, ByStep]:
            given = share * np.array([*amounts.values()], float)
            rounded = whole_below(given) if whole else given
            lent = dict(zip(amounts, rounded.tolist(), strict=True))
            return {step: amount - lent[step] for step, amount in amounts.items()}, lent

        kept, lent = zip(parts(self.rates), parts(self.deliveries), strict=True)
        return Source(*kept), Source(*lent)


class Supplies:
    """The chain of command, with each tier's supply at any step.

    What a region lends is added to the coordinator's supply. Taking it back is no import, so the
    caps on the way down rise by as much.

    Args:
        top: The tiers with their sites and caps. Their `supply` is not used.
        sources: For each tier by name, one for each resource.
        lend: For each region by name, the share of each resource that may serve elsewhere.
        whole: Which resources come in whole units.
        shelf_life: The steps for which each resource keeps, or zero if it is not stocked.
    """

    def __init__(
        self,
        top: Tier,
        sources: Mapping[str, Sequence[Source]],
        lend: Mapping[str, Floats],
        whole: Bools,
        shelf_life: Floats,
    ) -> None:
        self._top, self._whole, self.shelf_life = top, whole, shelf_life
        self.caps = {tier.name: tier.cap for tier in top.walk()}
        self.stocked = shelf_life > 0
        self.tiers = [tier.name for tier in top.walk()]
        # By tier and resource. The coordinator, whose name is empty, also gets the lent parts.
        self._sources = {name: [[source] for source in own] for name, own in sources.items()}
        self._lent: dict[str, dict[int, Source]] = defaultdict(dict)
        for name, shares in lend.items():
            for r in np.flatnonzero(shares).tolist():
                kept, self._lent[name][r] = sources[name][r].split(shares[r], whole[r])
                self._sources[name][r] = [kept]
                self._sources[""][r].append(self._lent[name][r])
        self.arrivals = {s for own in sources.values() for each in own for s in each.deliveries}
        # Each market asks again about most of the steps in the last one's horizon.
        self._total, self._unlimited = _Recent(self._total_at), _Recent(self._unlimited_at)

    def under(self, top: Tier) -> "Supplies":
        """The same supplies, for the same tiers with other sites in them."""
        other = copy(self)
        other._top, other._unlimited = top, _Recent(other._unlimited_at)
        return other

    def changes(self, period: int) -> set[int]:
        """The steps at which a rate changes, a delivery expires, or one arrives that cannot wait.

        Where several arrive between two regular markets, the earlier market counts on them.
        """
        steps, between = set[int](), defaultdict(set)
        for own in self._sources.values():
            for life, sources in zip(self.shelf_life, own, strict=True):
                arrivals = {step for source in sources for step in source.deliveries}
                steps = steps.union(*(source.rates for source in sources))
                steps |= {step + int(life) for step in arrivals if life < np.inf}
                for step in (step for step in arrivals if step % period):
                    between[step // period].add(step)
        return steps.union(*(arrivals for arrivals in between.values() if len(arrivals) == 1))

    def last_chances(self, steps: int, lead: Ints) -> set[int]:
        """The steps at which a market can still save stock from being wasted.

        An award is the same in each step of its period. So a market is needed at the step from
        which a shipment would arrive after the run. Whole units need one more, a step before that
        or before they expire, as only a period of one step can give out the last few.

        Args:
            steps: The length of the run.
            lead: The lead times, in steps. Shape (sites, resources).
        """
        found = set[int]()
        for r in np.flatnonzero(self.stocked):
            ends = {steps - wait for wait in np.unique(lead[:, r]).tolist()}
            lives = (step + self.shelf_life[r] for step in self.arrivals)
            deadlines = ends | {int(step) for step in lives if step < steps}
            found |= ends | ({step - 1 for step in deadlines} if self._whole[r] else set())
        return {step for step in found if 0 < step < steps}

    def total(self, steps: Sequence[int] | Ints) -> Floats:
        """All that has come before each step. Shape (steps, tiers, resources)."""
        return self._totals(np.tile(np.array(steps)[:, None], len(self._whole)))

    def outdated(self, steps: Sequence[int] | Ints) -> Floats:
        """As `total`, of what came too long ago to be sent out at each step."""
        return self._totals(np.maximum(np.array(steps)[:, None] + 1 - self.shelf_life, 0))

    def lent(self, step: int) -> dict[str, Floats]:
        """What each lending region puts at the coordinator's disposal in this step, stock aside."""
        lent = {name: np.zeros(len(self._whole)) for name in self._lent}
        for name, own in self._lent.items():
            lent[name][list(own)] = [source.rate(step) for source in own.values()]
        return lent

    def top(self, step: int, stock: Floats | None = None) -> Tier:
        """The tiers at this step. `stock` (tiers, resources) is what they can draw per step."""
        if stock is None:
            return self._unlimited[step]
        drawable = iter(np.where(self._whole, whole_below(stock), stock))

        def with_stock(tier: Tier) -> Tier:
            regions = tuple(map(with_stock, tier.regions))  # first, as in `Tier.walk`
            supply = np.where(self.stocked, next(drawable), tier.supply)
            return replace(tier, supply=supply, regions=regions)

        return with_stock(self._unlimited[step])

    def _unlimited_at(self, step: int) -> Tier:
        lent = self.lent(step)

        def at_step(tier: Tier) -> Tier:
            rates = [sum(source.rate(step) for source in each) for each in self._sources[tier.name]]
            returned = sum(lent.get(below.name, 0) for below in tier.walk()) if tier.name else 0
            supply, regions = np.where(self.stocked, np.inf, rates), map(at_step, tier.regions)
            return Tier(tier.name, supply, tier.cap + returned, tier.sites, tuple(regions))

        return at_step(self._top)

    def _totals(self, steps: Floats | Ints) -> Floats:
        """At a step for each row and resource. Shape (rows, tiers, resources)."""
        totals = np.zeros((len(steps), len(self.tiers), len(self._whole)))
        for (row, r), step in np.ndenumerate(steps.astype(np.int64)):
            totals[row, :, r] = self._total[int(step), r]
        return totals

    def _total_at(self, place: tuple[int, int]) -> list[float]:
        step, r = place
        return [sum(s.total(step) for s in self._sources[name][r]) for name in self.tiers]


class _Recent(dict[Key, Value]):
    """A function's latest values. Unlike `lru_cache` on a method, it can be sent to Ray."""

    def __init__(self, function: Callable[[Key], Value]) -> None:
        self._function = function

    def __missing__(self, key: Key) -> Value:
        if len(self) >= 512:
            self.clear()
        return self.setdefault(key, self._function(key))
