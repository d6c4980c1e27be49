"""A site's look-ahead: the loss of each rollout with each amount, as far as that loss counts."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from coordinator.arrays import Floats, Ints
from coordinator.errors import ContractError
from sites.activity import report
from sites.bidding.schedules.search import ScheduleRollouts
from sites.bidding.schedules.terms import ScheduleTerms
from sites.keys import fold
from sites.simulation import Simulation, State, copied
from sites.travel import Transit

_BLOCK = 32  # rollouts in one call; fixed, so that how calls are shared out changes no number
_SLOW_BLOCK = 16  # for a slow site, of all amounts together, so that its progress can be seen
_OVER = 0.01  # an incident is over once twice the steps add no more than this share to its loss

EachBlock = Callable[[Callable[[Ints], Any], list[Ints]], Iterable[Any]]
"""Like `map`, over blocks of rollout keys. A backend may run the blocks side by side."""

Result = TypeVar("Result")


class Outlook(NamedTuple):
    """How far and how carefully to look ahead."""

    horizon: int
    discount: float
    rollouts: int
    left: int | None = None  # steps until the site's `end`, after which no loss counts
    transit: Transit | None = None  # if units take time to reach it
    tolerance: float | None = None  # as `sampling.tolerance`, if it stops sampling early


@dataclass(frozen=True)
class LookAhead:
    """Takes amounts in the shared resources' units, of which each is `rate` of the site's own."""

    simulation: Simulation
    state: State
    outlook: Outlook
    key: int
    rate: Floats
    each: EachBlock = map
    name: str = ""

    @property
    def rollouts(self) -> int:
        """For each amount, in one pass."""
        return self.outlook.rollouts if self.simulation.stochastic else 1

    def keys(self, rollouts: range) -> Ints:
        return np.array([fold(self.key, rollout) for rollout in rollouts], dtype=np.int64)

    def losses(self, amounts: Floats, rollouts: range) -> Floats:
        """Of shape (amounts, rollouts), when each amount is awarded in every step."""
        horizon, left = self.outlook.horizon, self.outlook.left
        if left is not None and left <= horizon:
            return self._constant(amounts, left, rollouts, pending=False)
        losses = self._constant(amounts, horizon, rollouts, pending=True)
        if left is not None and (rows := self._cut_short(amounts, horizon, left)).size:
            losses[rows] = self._constant(amounts[rows], left, rollouts, pending=False)
        return losses

    def of_schedules(self, terms: ScheduleTerms) -> ScheduleRollouts:
        """The look-ahead of a site that bids schedules under these terms."""
        if not terms.scheduled:
            return lambda held, rollouts: (self.losses(held[:, 0], rollouts), held, 0 * held)
        steps, left = int(terms.lengths.sum()), self.outlook.left
        none_and_most = terms.cap[:1] * [[0], [1]]
        ends = False  # whether the loss is followed to the site's end, with nothing pending
        if left is not None and (left <= steps or self._cut_short(none_and_most, steps, left).size):
            steps, ends = left, True

        def simulate(schedules: Floats, rollouts: range) -> tuple[Floats, Floats, Floats]:
            shared = self.simulation, self.state, self.outlook.discount, self.rate
            work = partial(_scheduled, *shared, terms, schedules, steps, not ends)
            # Sums over blocks round by the blocks' size, so full sampling always has the same one.
            in_full = self.outlook.tolerance is None
            blocks = self._blocks(work, rollouts, len(schedules), fixed_size=in_full)
            losses, needed, unspent = zip(*blocks, strict=True)
            count = len(rollouts)
            return np.concatenate(losses, axis=1), sum(needed) / count, sum(unspent) / count

        return simulate

    def _cut_short(self, amounts: Floats, steps: int, left: int) -> Ints:
        """The amounts with which the site closes before the loss pending after `steps` has come.

        One block of rollouts decides, looking twice as far each time. It stops once the pending
        loss has come or the incident is over, so a distant end costs little and changes nothing.
        """
        block, rows = range(min(self.rollouts, _BLOCK)), np.arange(len(amounts))

        def mean(steps: int, rows: Ints, *, pending: bool = False) -> Floats:
            losses = self._constant(amounts[rows], steps, block, pending=pending)
            return np.asarray(losses.mean(axis=1))

        expected, within = mean(steps, rows, pending=True), mean(steps, rows)
        come, rows = within.copy(), rows[within < expected]
        while rows.size and steps < left:
            steps, before = min(2 * steps, left), come[rows]
            come[rows] = mean(steps, rows)
            over = (come[rows] - before < _OVER * (come - within)[rows]) & (steps < left)
            rows = rows[(come[rows] < expected[rows]) & ~over]
        return rows

    def _constant(self, amounts: Floats, steps: int, rollouts: range, *, pending: bool) -> Floats:
        shared, transit = (self.simulation, self.state, self.outlook.discount), self.outlook.transit
        has_pending = type(self.simulation).pending_loss is not Simulation.pending_loss
        # A site may have made `forecast` quick, but it has no travel and counts the pending loss.
        if transit is None and (pending or not has_pending):
            work = partial(_held, *shared, amounts * self.rate, steps)
        else:
            awards = np.repeat(amounts[:, None], steps, axis=1)
            working = transit.working(awards) if transit else awards
            work = partial(_worked, *shared, working * self.rate, pending)
        blocks = self._blocks(work, rollouts, len(amounts))
        return np.concatenate([losses for losses, *_ in blocks], axis=1)

    def _blocks(
        self,
        work: Callable[[Ints], Result],
        rollouts: range,
        rows: int,
        *,
        fixed_size: bool = False,
    ) -> list[Result]:
        """The work on these rollouts of so many amounts or schedules. A slow site reports on it."""
        keys, slow = self.keys(rollouts), self.simulation.stops_sampling_early
        size = max(_SLOW_BLOCK // rows, 1) if slow and not fixed_size else _BLOCK
        blocks = [keys[at : at + size] for at in range(0, len(keys), size)]
        if not slow:
            return list(self.each(work, blocks))
        label, results = f"Rollouts at {self.name}", []
        report(label, 0, rows * len(keys))
        for result in self.each(work, blocks):
            results.append(result)
            report(label, rows * min(size * len(results), len(keys)), rows * len(keys))
        return results


# The work on one block of keys. These are functions, so that they can be sent to other cores.


def _held(
    simulation: Simulation, state: State, discount: float, amounts: Floats, steps: int, keys: Ints
) -> tuple[Floats, ...]:
    losses = simulation.forecast(copied(state), amounts, keys, steps, discount)
    return (_checked(losses, (len(amounts), len(keys)), "`forecast`", "(amounts, keys)"),)


def _worked(
    simulation: Simulation,
    state: State,
    discount: float,
    working: Floats,
    pending: bool,
    keys: Ints,
) -> tuple[Floats, ...]:
    forecast = simulation.forecast_schedules(copied(state), working, keys, discount)
    shape, name = (len(working), len(keys)), "`forecast_schedules`"
    losses = _checked(forecast.loss + pending * forecast.pending, shape, name, "(schedules, keys)")
    axes = "(schedules, keys, steps, resources)"
    return losses, _checked(forecast.spent, shape + working.shape[1:], name, axes)


def _scheduled(
    simulation: Simulation,
    state: State,
    discount: float,
    rate: Floats,
    terms: ScheduleTerms,
    schedules: Floats,
    steps: int,
    pending: bool,
    keys: Ints,
) -> tuple[Floats, Floats, Floats]:
    """The losses over `steps`, which may pass the horizon, and the sums of needed and unspent."""
    planned = terms.working(schedules)
    working = planned[:, np.minimum(np.arange(steps), planned.shape[1] - 1)]
    losses, spent = _worked(simulation, state, discount, working * rate, pending, keys)
    within = np.zeros((*losses.shape, *planned.shape[1:]))
    within[:, :, :steps] = (spent / rate).clip(0, working[:, None])[:, :, : planned.shape[1]]
    unspent = terms.unspent(planned * len(keys), within.sum(axis=1))
    return losses, terms.needed(schedules, within).sum(axis=1), unspent


def _checked(values: Floats, shape: tuple[int, ...], method: str, axes: str) -> Floats:
    values = np.asarray(values, dtype=float)
    if values.shape != shape:
        raise ContractError(f"{method} gave shape {values.shape}, not {axes}")
    if not np.isfinite(values).all():
        raise ContractError("the look-ahead gave a value that is NaN or infinite")
    return values
