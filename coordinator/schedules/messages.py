"""What passes between the sites and the coordinator in a market in time.

Supply is counted in **slots**. Slot 0 is the award that is made now, as an amount per step. Slot
k + 1 is period k of the horizon, in unit-steps: a crew for three steps is three, and a dose is one.
"""

from typing import NamedTuple

import numpy as np

from coordinator.arrays import Bools, Floats, Ints
from coordinator.tiers import Tier


class Schedules(NamedTuple):
    """Some schedules that one site offers."""

    awards: Floats  # (schedules, periods, its resources), per step
    use: Floats  # (schedules, slots, its resources), expected
    utility: Floats  # (schedules,), net of the cost of moving

    def joined(self, more: "Schedules") -> "Schedules":
        return Schedules(*(np.concatenate(pair) for pair in zip(self, more, strict=True)))

    def take(self, numbers: Ints | slice) -> "Schedules":
        return Schedules(self.awards[numbers], self.use[numbers], self.utility[numbers])

    def begin_with(self, awards: Floats) -> Bools:
        """Which of them have these awards (periods, its resources) in their first periods."""
        return np.asarray((self.awards[:, : len(awards)] == awards).all(axis=(1, 2)))

    def surplus(self, prices: Floats) -> Floats:
        """Each one's utility less what it pays at these prices (slots, its resources)."""
        return np.asarray(self.utility - np.einsum("nkr,kr->n", self.use, prices))

    def leanest(self, plan: "Mixture") -> "Mixture":
        """The plan, or a single schedule that is as good, uses no more, and is awarded less now."""
        as_good = self.utility >= plan.of(self.utility)
        numbers = np.flatnonzero(as_good & (self.use <= plan.of(self.use)).all(axis=(1, 2)))
        now = self.awards[numbers, 0].sum(axis=1)
        if not len(numbers) or now.min() >= plan.of(self.awards)[0].sum():
            return plan
        return Mixture(numbers[[now.argmin()]], np.ones(1))


class Mixture(NamedTuple):
    """Some of one site's schedules, by their numbers, with weights that add up to one."""

    numbers: Ints
    weights: Floats

    @property
    def main(self) -> int:
        """The number of the schedule with the greatest weight."""
        return int(self.numbers[self.weights.argmax()])

    def of(self, values: Floats) -> Floats:
        """The weighted mean of these rows of `values`, and exactly their value where they agree."""
        rows = values[self.numbers]
        if len(rows) == 1:
            return np.asarray(rows[0])
        return np.asarray(rows[0] + np.tensordot(self.weights, rows - rows[0], 1))


class Capacity(NamedTuple):
    """What each tier has. The arrays are (tiers, slots, resources), in the order of `Tier.walk`."""

    top: Tier  # the chain of command, with what can be awarded now
    arriving: Floats
    carried: Floats  # the most that may be kept for the next slot
    imported: Floats  # the most that may come from above

    def flows(self) -> tuple[Ints, Ints, Floats]:
        """Imports and what is carried: from and to which flat index, and the most that may go."""
        index = np.arange(self.arriving.size).reshape(self.arriving.shape)
        above = {r.name: t for t, tier in enumerate(self.top.walk()) for r in tier.regions}
        parents = np.array([above[tier.name] for tier in self.top.walk() if tier.name], np.int64)
        # More than could ever be used, so that only a real limit is ever met.
        plenty = 2 * self.arriving.sum(axis=(0, 1))
        # The coordinator is the last tier, and imports nothing.
        imports = index[parents], index[:-1], np.minimum(self.imported[:-1], plenty)
        carried = index[:, :-1], index[:, 1:], np.minimum(self.carried[:, :-1], plenty)
        origins, destinations, most = map(np.append, imports, carried)
        return origins[most > 0], destinations[most > 0], most[most > 0]

    def reach(self, lengths: Ints) -> tuple[dict[int, Floats], Floats]:
        """The most that each site could be awarded in each period, and all there is per step."""
        own, reach = self.arriving.copy(), dict[int, Floats]()
        for slot in range(1, own.shape[1]):
            own[:, slot] += np.minimum(own[:, slot - 1], self.carried[:, slot - 1])
        above: dict[str, Floats | float] = {self.top.name: 0.0}
        for t, tier in reversed(list(enumerate(self.top.walk()))):
            most = own[t] + np.minimum(self.imported[t], above[tier.name])
            above |= {region.name: most for region in tier.regions}
            per_step = np.concatenate([most[:1], most[2:] / lengths[1:, None]])
            reach |= dict.fromkeys(tier.sites, per_step)
        arriving = self.arriving.sum(axis=0)
        return reach, np.maximum(arriving[0], arriving[1:].sum(axis=0) / lengths.sum())


def period_prices(prices: Floats, lengths: Ints) -> Floats:
    """From the slots' prices, what one unit per step costs for the whole of each period."""
    periods = prices[..., 1:, :] * lengths[:, None]
    periods[..., 0, :] += prices[..., 0, :]
    return periods
