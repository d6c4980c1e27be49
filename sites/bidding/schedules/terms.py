"""What a site must know in order to draw up schedules."""

from dataclasses import dataclass

import numpy as np

from coordinator.arrays import Bools, Floats, Ints
from coordinator.rounding import whole_above, whole_below
from coordinator.schedules.messages import Schedules
from sites.travel import Transit


@dataclass(frozen=True)
class ScheduleTerms:
    """A schedule is an amount per step for each period and resource, in the shared units."""

    lengths: Ints  # (periods,), in steps
    floor: Floats  # (periods, resources)
    cap: Floats  # the most that it could be given, which is finite
    fair: Floats  # (resources,), its share in an even split
    whole: Bools
    held: Floats | None  # its last award, or None in the first market
    move_cost: Floats
    transit: Transit
    scheduled: bool  # False if the one period stands for a constant bid
    last: Floats | None  # what is left of its last plan
    draws: Floats | float = 1.0  # what a unit of its award now takes of slot 0
    returns: Bools | bool = False  # whether what comes back from the road can be planned with

    def allowed(self, schedules: Floats) -> Floats:
        """The nearest schedules (schedules, periods, resources) that keep the terms."""
        schedules = np.where(self.whole, whole_below(schedules + 0.5), schedules)
        within = schedules.clip(self.floor, self.cap)
        schedules = self.transit.staying(within, self.lengths, self.held)
        return np.asarray(schedules.clip(self.floor, self.cap) + 0.0)  # 0, not −0

    def carried_over(self, schedule: Floats) -> Floats:
        """In whole units, with the stock that rounding saves in one period spent in later ones.

        So 3.5 and 3.5 become 3 and 4, which use as much in all and never draw the stock earlier.
        """
        rounded, saved = schedule.copy(), np.zeros(len(self.whole))
        for k, steps in enumerate(self._drawn_steps):
            affordable = whole_below(schedule[k] + saved / steps)
            rounded[k, self.whole] = np.minimum(affordable, whole_above(schedule[k]))[self.whole]
            saved += (schedule[k] - rounded[k]) * steps * self.transit.stocked
        return rounded

    def working(self, schedules: Floats) -> Floats:
        """What can work in each step. Shape (schedules, steps, resources)."""
        return self.transit.working(np.repeat(schedules, self.lengths, axis=1))

    def needed(self, schedules: Floats, spent: Floats) -> Floats:
        """What each period must give, per step, for what one rollout of each schedule spends.

        `spent` is (schedules, rollouts, steps, resources), and so is the result, with periods.
        """
        starts, lead = np.cumsum(self.lengths) - self.lengths, self.transit.lead
        # A crew is kept for as long as there is work to come. Doses count when they are sent.
        kept = np.maximum.accumulate(spent[:, :, ::-1], axis=2)[:, :, ::-1][:, :, starts]
        kept = np.minimum(np.where(self.whole, whole_above(kept), kept), schedules[:, None])
        if not self.transit.stocked.any():
            return np.asarray(kept)
        sent = np.zeros_like(spent)
        for r, steps in enumerate(lead.tolist()):
            sent[:, :, : max(spent.shape[2] - steps, 0), r] = spent[:, :, steps:, r]
            if self.held is None:
                sent[:, :, 0, r] += spent[:, :, :steps, r].sum(axis=2)
        sent = np.add.reduceat(sent, starts, axis=2) / self._drawn_steps
        return np.where(self.transit.stocked, sent, kept)

    def unspent(self, working: Floats, spent: Floats) -> Floats:
        """What comes back in each period. The arguments are (schedules, steps, resources)."""
        return np.add.reduceat(working - spent, np.cumsum(self.lengths) - self.lengths, axis=1)

    def use(self, schedules: Floats, needed: Floats, unspent: Floats) -> Floats:
        """What the schedules take from each slot, if their periods need so much on average.

        Stock that travels is taken in full. What comes back `unspent` is there for the next period,
        whose use may so be negative.
        """
        steps, stocked = self._drawn_steps, self.transit.stocked
        taken = np.where(stocked, needed, np.maximum(needed, self.floor)) * steps
        if np.any(self.returns):
            sent = schedules * steps
            sent[:, 1:] -= unspent[:, :-1]
            taken = np.where(self.returns, sent, taken)
        taken[:, 0] *= stocked & self.scheduled  # of a rate, slot 0 limits the first period
        return np.concatenate([schedules[:, :1] * self.draws, taken], axis=1)

    def charged(self, prices: Floats) -> Floats:
        """The slots' prices for a unit of an award that is all used, as an optimiser takes it."""
        charged = prices.copy()
        charged[0] *= self.draws
        charged[1] *= self._drawn_steps[0] / self.lengths[0]
        return charged

    def moving(self, schedules: Floats, needed: Floats) -> Floats:
        """The expected cost of the units that each schedule brings in."""
        first = schedules[:, :1]
        before = first if self.held is None else np.broadcast_to(self.held, first.shape)
        path = np.concatenate([before, first, np.minimum(needed, schedules)[:, 1:]], axis=1)
        return np.asarray(np.diff(path, axis=1).clip(0).sum(axis=1) @ self.move_cost)

    def in_use(self, schedule: Floats, needed: Floats) -> Floats:
        """What a schedule is expected to use in each period, per step. Crews awarded now count."""
        in_use = np.where(self.transit.stocked, needed, np.maximum(needed, self.floor))
        in_use[0] = np.where(self.transit.stocked & self.scheduled, in_use[0], schedule[0])
        return in_use

    def unsimulated(self, gain: float) -> Schedules:
        """What a site whose look-ahead has failed offers: its floor, and its last plan's rest."""
        rest = self.allowed(self.floor if self.last is None else self.last)
        schedules = np.array([self.floor, rest])
        use = self.use(schedules, schedules, np.zeros_like(schedules))
        return Schedules(schedules, use, np.array([0, gain]))

    @property
    def _drawn_steps(self) -> Ints:
        """For how many steps each period's award is drawn. The very first also fills the road."""
        steps = np.repeat(self.lengths[:, None], len(self.whole), axis=1)
        steps[0] += self.transit.lead * self.transit.stocked * (self.held is None)
        return steps


def by_period(plan: Floats, lengths: Ints, stocked: Bools) -> Floats:
    """A plan by steps (steps, resources) as a schedule. Beyond its end, only crews are kept on."""
    beyond = np.tile(plan[-1] * ~stocked, (max(lengths.sum() - len(plan), 0), 1))
    return np.asarray(np.concatenate([plan, beyond])[np.cumsum(lengths) - lengths])
