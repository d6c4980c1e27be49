"""What the coordinator and each region are given, over time."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from coordinator.arrays import Bools, Floats, Ints
from coordinator.rounding import whole_below
from coordinator.tiers import Tier

ByStep = Mapping[int, float]


@dataclass(frozen=True)
class Source:
    """One tier's supply of one resource."""

    rates: ByStep = field(default_factory=lambda: {0: 0.0})  # per step, from each of these on
    deliveries: ByStep = field(default_factory=dict)

    def rate(self, step: int) -> float:
        return self.rates[max(start for start in self.rates if start <= step)]

    def total(self, steps: Ints) -> Floats:
        """All that has come before each of these steps."""
        starts = np.array(sorted(self.rates))
        lasted = np.minimum(steps[:, None], np.append(starts[1:], np.inf)) - starts
        total = lasted.clip(0) @ [self.rates[start] for start in starts]
        return np.asarray(
            total + (steps[:, None] > [*self.deliveries]) @ [*self.deliveries.values()]
        )

    def split(self, share: float, whole: bool) -> tuple["Source", "Source"]:
        """The part that is kept, and this share of it, rounded down if the units are whole."""

        def parts(amounts: ByStep) -> tuple[ByStep, ByStep]:
            given = share * np.array([*amounts.values()], float)
            lent = dict(
                zip(amounts, (whole_below(given) if whole else given).tolist(), strict=True)
            )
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
        self.stocked = shelf_life > 0
        self.tiers = [tier.name for tier in top.walk()]
        self._sources = {name: [[source] for source in own] for name, own in sources.items()}
        self._lent: dict[str, dict[int, Source]] = defaultdict(dict)
        for name, shares in lend.items():
            for r in np.flatnonzero(shares).tolist():
                kept, self._lent[name][r] = sources[name][r].split(shares[r], whole[r])
                self._sources[name][r] = [kept]
                self._sources[""][r].append(self._lent[name][r])

    @property
    def changes(self) -> set[int]:
        """The steps at which a rate changes, or a delivery arrives or expires."""
        steps = set[int]()
        for own in self._sources.values():
            for life, sources in zip(self.shelf_life, own, strict=True):
                arrivals = {step for source in sources for step in source.deliveries}
                steps |= arrivals.union(*(source.rates for source in sources))
                steps |= {step + int(life) for step in arrivals if life < np.inf}
        return steps

    def last_chances(self, steps: int) -> set[int]:
        """The last steps before whole units expire or the run ends.

        An award is the same in each step of its period, so only a market for one step can give out
        the last few.
        """
        found = set[int]()
        for r in np.flatnonzero(self.stocked & self._whole):
            arrivals = (
                s for own in self._sources.values() for each in own[r] for s in each.deliveries
            )
            found |= {int(min(step + self.shelf_life[r], steps)) - 1 for step in arrivals}
        return found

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

    def top(self, step: int, stock: Floats | float = np.inf) -> Tier:
        """The tiers at this step. `stock` (tiers, resources) is what they can draw per step."""
        stock = np.where(self._whole, whole_below(np.asarray(stock)), stock)
        drawable = dict(
            zip(
                self.tiers, np.broadcast_to(stock, (len(self.tiers), len(self._whole))), strict=True
            )
        )
        lent = self.lent(step)

        def at_step(tier: Tier) -> Tier:
            rates = [sum(source.rate(step) for source in each) for each in self._sources[tier.name]]
            supply = np.where(self.stocked, drawable[tier.name], rates)
            returned = (
                sum(lent.get(below.name, 0) for below in tier.walk()) if lent and tier.name else 0
            )
            return Tier(
                tier.name,
                supply,
                tier.cap + returned,
                tier.sites,
                tuple(map(at_step, tier.regions)),
            )

        return at_step(self._top)

    def _totals(self, steps: Floats | Ints) -> Floats:
        totals = np.zeros((len(steps), len(self.tiers), len(self._whole)))
        for t, name in enumerate(self.tiers):
            for r, sources in enumerate(self._sources[name]):
                totals[:, t, r] = sum(
                    source.total(steps[:, r].astype(np.int64)) for source in sources
                )
        return totals
