"""One site's part in a market in time, from its first offers to the reasons for its plan."""

from collections.abc import Callable, Iterable, Iterator
from copy import copy
from itertools import chain, islice, pairwise, zip_longest
from typing import NamedTuple

import numpy as np

from coordinator.arrays import Floats, Ints
from coordinator.rounding import whole_below
from coordinator.schedules.messages import Mixture, Schedules
from sites.bidding.doubt import at_stake, first_count, spread, unseen_variance
from sites.bidding.sampling import shortfalls
from sites.bidding.schedules.moves import changes, shapes
from sites.bidding.schedules.terms import ScheduleTerms

_OPENING = 0.35  # the share of the budget that is spent before any price is known
_LEVELS = 8
_FILLED = 8  # of the schedules in a mixture, which are offered again with its award
_FINEST = 1e-4  # step of a divisible resource, as a share of the most that the site could have

Rollouts = Callable[[Floats, range], tuple[Floats, Floats, Floats]]
"""The losses (schedules, rollouts), and the means of `ScheduleTerms.needed` and of `unspent`."""


class Feedback(NamedTuple):
    """What the coordinator tells a site in a round."""

    prices: Floats  # (slots, resources)
    relaxed: Mixture  # the site's part in the best mixture
    award: Floats  # (resources,), the award now that stands for that mixture
    plan: Mixture  # its part in the best plan so far
    rounds_left: int  # over which to spread its budget, if it searches by simulation
    final: bool  # whether it only fills in schedules for `award`


class Proposal(NamedTuple):
    """A site's first offers."""

    schedules: Schedules
    searches: bool  # whether it will look for more by simulation
    optimises: bool  # or has an optimiser that answers prices


class Worth(NamedTuple):
    """What a plan saves, in the site's bids, with standard errors."""

    gain: tuple[float, float]  # over having nothing
    marginal: list[tuple[float, float]]  # of a further unit of each resource in the first period
    needed: Floats  # (periods, resources), as `ScheduleTerms.needed`


class ScheduleSearch:
    """Simulates each schedule once, on the same rollouts, and offers it.

    Args:
        terms: The site's limits.
        simulate: Its look-ahead.
        rollouts: The scenario's number, or 1 if the model has no chance in it. The search takes
            half as many for each schedule, and the finalists get twice as many.
        value: Of one unit of its loss, in its bids.
        budget: How many schedules the search may simulate.
        optimise: The best schedule at given prices, from a start, if the site can find it.
        tolerance: If it stops early, the share of its gain that the search's noise may cost.
    """

    def __init__(
        self,
        terms: ScheduleTerms,
        simulate: Rollouts,
        rollouts: int,
        value: float,
        budget: int,
        optimise: Callable[[Floats, Floats], Floats | None],
        tolerance: float | None = None,
    ) -> None:
        self._terms, self._simulate, self._optimise = terms, simulate, optimise
        self._full = self._rollouts = max(rollouts // 2, min(rollouts, 2))
        self._tolerance = tolerance
        if tolerance is not None:
            self._rollouts = self._enough_for_floor(min(first_count(rollouts), self._full))
        self._value, self._budget = value, budget
        none = np.zeros((0, *terms.floor.shape))
        self.offered = Schedules(none, terms.use(none, none, none), np.zeros(0))
        self._needed, self._losses = none, np.zeros((0, self._rollouts))
        self._unspent = none
        self._has_optimiser = False
        self._tried: frozenset[bytes] = frozenset()
        self._step = np.maximum(terms.fair, terms.cap.max(axis=0) / 4) / 2

    def branch(self) -> "ScheduleSearch":
        """A copy that can go on without changing this one, in case it fails on the way."""
        return copy(self)

    def open(self, extra: Iterable[Floats] = ()) -> None:
        """Make the first offers, with these among them. The very first is the floor."""
        terms = self._terms
        self._add(terms.floor[None])
        if not self._losses.any() or (terms.floor == terms.cap).all():
            self._budget = 0  # there is nothing to save, or nothing to choose
            return
        self._try(chain([] if terms.last is None else [terms.last], extra))
        if (direct := self._optimise(np.zeros_like(self.offered.use[0]), terms.cap)) is not None:
            self._try([direct])
            self._has_optimiser = True
        if self._searches:
            self._try(shapes(terms, _LEVELS), int(_OPENING * self._budget))
        while self._rollouts < self._full and self._is_noisy():
            self._deepen(min(2 * self._rollouts, self._full))

    def _enough_for_floor(self, count: int) -> int:
        """At least `count`, and enough rollouts to include an escape that the full search meets."""
        losses = self._simulate(self._terms.floor[None], range(self._full))[0][0]
        while count < self._full and unseen_variance(losses, count) > 0:
            count = min(2 * count, self._full)
        return count

    def _is_noisy(self) -> bool:
        """Whether mistaking an offer for the next best would cost more than may be given away."""
        utility, losses = self.offered.utility, self._value * self._losses
        neighbours = pairwise(losses[np.argsort(utility, kind="stable")])
        spreads = np.array([0.0, *(spread(*pair, self._full) for pair in neighbours)])
        stake = at_stake(np.zeros_like(spreads), spreads).max()
        return bool(stake > (self._tolerance or 0) * (utility.max() - utility[0]))

    def _deepen(self, count: int) -> None:
        """Give every offer so many rollouts. They must not have been made known yet."""
        schedules, share = self.offered.awards, self._rollouts / count
        more, needed, unspent = self._simulate(schedules, range(self._rollouts, count))
        self._losses, self._rollouts = np.concatenate([self._losses, more], axis=1), count
        self._needed = needed + share * (self._needed - needed)
        self._unspent = unspent + share * (self._unspent - unspent)
        self.offered = self._offers(schedules, self._losses, self._needed, self._unspent)

    @property
    def proposal(self) -> Proposal:
        return Proposal(self.offered, self._searches, self._has_optimiser)

    @property
    def _searches(self) -> bool:
        """An optimiser is not told the cost of moving, so with one its answers are only a start."""
        return bool(self._budget and (not self._has_optimiser or self._terms.move_cost.any()))

    def answer(self, feedback: Feedback) -> Schedules:
        """Further offers, in the light of the prices."""
        known, (prices, relaxed, award, plan, rounds_left, final) = len(self._needed), feedback
        mean, floor = relaxed.of(self.offered.awards), self._terms.floor
        mixed = self.offered.awards[relaxed.numbers[np.argsort(-relaxed.weights)[:_FILLED]]]
        if self._searches or (self._budget and final):
            self._try(_starting(award, [mean, *mixed, floor]))
        if self._has_optimiser and not final:
            direct = self._optimise(self._terms.charged(prices), mean)
            if direct is not None:
                crossed = *_starting(direct[0], [mean]), *_starting(award, [direct])
                self._try([direct, mean, *crossed])
        if self._has_optimiser and final and self._terms.whole.any():
            # Rounded to the nearest, the mean may pass the supply, and leave no offer that fits.
            below = np.where(self._terms.whole, whole_below(mean), mean)
            self._try([below, *_starting(award, [below])])
        if self._searches and rounds_left and not final:
            self._descend(prices, plan, (self._budget - len(self._needed)) // rounds_left)
        return Schedules(*(part[known:] for part in self.offered))

    def sharpen(self, numbers: list[int]) -> Floats:
        """The utility of these schedules once they have had four times as many rollouts.

        The best of many on the same rollouts is partly the luckiest.
        """
        utility, more = self.offered.utility[numbers], range(self._rollouts, 4 * self._rollouts)
        if self._rollouts == 1 or not self._budget:
            return utility
        losses = self._simulate(self.offered.awards[numbers], more)[0]
        luck = losses.mean(axis=1) - self._losses[numbers].mean(axis=1)
        return np.asarray(utility - self._value * luck * len(more) / more.stop)

    def further(self, numbers: Ints, done: Ints, wanted: Ints) -> list[Floats]:
        """The utility of each of these schedules in its rollouts from `done` until `wanted`.

        Those that it had in the search are always included, and are not simulated again.
        """
        losses = [row[have:] for row, have in zip(self._losses[numbers], done, strict=True)]
        for rows, rollouts in shortfalls(np.maximum(done, self._rollouts), wanted):
            more = self._simulate(self.offered.awards[numbers[rows]], rollouts)[0]
            for row, extra in zip(rows, more, strict=True):
                losses[row] = np.append(losses[row], extra)
        moving = self._terms.moving(self.offered.awards[numbers], self._needed[numbers])
        return [-self._value * row - cost for row, cost in zip(losses, moving, strict=True)]

    def worth(self, plan: Mixture) -> Worth:
        resources, needed = len(self._step), plan.of(self._needed)
        if not self._budget and not self._losses.any() and not self._terms.floor.any():
            return Worth((0.0, 0.0), [(0.0, 0.0)] * resources, needed)
        main = plan.numbers[np.argmax(plan.weights)]
        unit = np.where(self._terms.whole, 1, np.minimum(1, self._fine()))
        others = np.repeat(self.offered.awards[main][None], resources + 1, axis=0)
        others[:-1, 0] += np.diag(unit)
        others[-1] = 0
        *more, none = self._simulate(others, range(self._rollouts))[0]

        def estimate(saved: Floats) -> tuple[float, float]:
            error = saved.std() / np.sqrt(max(len(saved) - 1, 1))
            return self._value * float(saved.mean()), self._value * float(error)

        marginal = [
            estimate((self._losses[main] - row) / size)
            for row, size in zip(more, unit, strict=True)
        ]
        return Worth(estimate(none - plan.of(self._losses)), marginal, needed)

    def _descend(self, prices: Floats, plan: Mixture, budget: int) -> None:
        """Try changes to the best schedule at these prices, and to the one in the plan."""
        stop, planned = len(self._needed) + budget, [int(plan.numbers[np.argmax(plan.weights)])]
        coarsest = np.maximum(self._terms.fair, self._terms.cap.max(axis=0) / 4)
        self._step = np.minimum(4 * self._step, coarsest)
        while len(self._needed) < stop:
            surplus, known = self.offered.surplus(prices), len(self._needed)
            best = int(np.argmax(surplus))
            thrifty = self._thriftiest(prices)
            near = zip_longest(*map(self._changes, dict.fromkeys([best, *planned, *thrifty])))
            self._try((each for each in chain(*near) if each is not None), stop - known)
            # Changes that each gain may gain more together.
            gains = self.offered.surplus(prices)[known:] - surplus[best]
            leaders = known + np.argsort(-gains, kind="stable")[: min((gains > 0).sum(), 4)]
            if len(leaders):
                base = self.offered.awards[best]
                moved = np.cumsum(self.offered.awards[leaders] - base, axis=0)
                further = [base + 2 * moved[0], *(base + moved[1:])]
                self._try(further, max(stop - len(self._needed), 0))
            elif self._thriftiest(prices) != thrifty:
                continue
            elif (self._step <= self._fine()).all():
                break
            else:
                self._step = np.maximum(self._step / 3, self._fine())

    def _thriftiest(self, prices: Floats) -> list[int]:
        """With several resources, the steady offer that gains most for what it pays, if any.

        Resources that work only together pay in the right ratio alone, so no small change to
        having nothing is a gain. Changes to this offer find the ratio.
        """
        if len(self._step) == 1:
            return []
        awards, _, utility = self.offered
        gains, paid = utility - utility[0], utility - self.offered.surplus(prices)
        steady = (awards == np.clip(awards[:, :1], self._terms.floor, self._terms.cap)).all((1, 2))
        if not len(numbers := np.flatnonzero(steady & (gains > 0) & (paid > paid[0]))):
            return []
        ratios = gains[numbers] / (paid[numbers] - paid[0])
        return [int(numbers[np.argmax(ratios >= (1 - _FINEST) * ratios.max())])]

    def _fine(self) -> Floats:
        least = np.where(self._terms.whole, 1, 1e-300)
        return np.asarray(np.maximum(_FINEST * self._terms.cap.max(axis=0), least))

    def _changes(self, number: int) -> Iterator[Floats]:
        step = np.maximum(self._step, self._fine())
        step = np.where(self._terms.whole, np.where(step < 3, 1, np.round(step)), step)
        return changes(self.offered.awards[number], self._needed[number], step, self._terms)

    def _try(self, candidates: Iterable[Floats], most: int | None = None) -> None:
        """Simulate and offer the first `most` that are new, once they keep the terms."""
        if listed := list(islice(candidates, None if most is None else 20 * most + 200)):
            named = {each.tobytes(): each for each in self._terms.allowed(np.array(listed))}
            if new := [each for name, each in named.items() if name not in self._tried][:most]:
                self._add(np.array(new))

    def _offers(
        self, schedules: Floats, losses: Floats, needed: Floats, unspent: Floats
    ) -> Schedules:
        utility = -self._value * losses.mean(axis=1) - self._terms.moving(schedules, needed)
        return Schedules(schedules, self._terms.use(schedules, needed, unspent), utility)

    def _add(self, schedules: Floats) -> None:
        losses, needed, unspent = self._simulate(schedules, range(self._rollouts))
        self.offered = self.offered.joined(self._offers(schedules, losses, needed, unspent))
        self._unspent = np.concatenate([self._unspent, unspent])
        self._needed = np.concatenate([self._needed, needed])
        self._losses = np.concatenate([self._losses, losses])
        self._tried |= {each.tobytes() for each in schedules}


def _starting(award: Floats, schedules: Iterable[Floats]) -> Iterator[Floats]:
    """Each schedule with this award in its first period."""
    return (np.concatenate([award[None], schedule[1:]]) for schedule in schedules)
