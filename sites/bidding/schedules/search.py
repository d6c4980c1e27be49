"""One site's part in a market in time, from its first offers to the reasons for its plan."""

from collections.abc import Callable, Iterable, Iterator
from copy import copy
from itertools import chain, islice, zip_longest
from typing import NamedTuple

import numpy as np

from coordinator.arrays import Floats, Ints
from coordinator.rounding import whole_below
from coordinator.schedules.messages import Mixture, Schedules
from sites.bidding.doubt import first_count
from sites.bidding.sampling import shortfalls
from sites.bidding.schedules.moves import changes, shapes
from sites.bidding.schedules.race import Race, paired_means
from sites.bidding.schedules.terms import ScheduleTerms

_OPENING = 0.35  # the share of the budget that is spent before any price is known
_LEVELS = 8  # amounts that the first, plain schedules hold
_FILLED = 8  # of the schedules in a mixture, which are offered again with its award
_FINEST = 1e-4  # step of a divisible resource, as a share of the most that the site could have

ScheduleRollouts = Callable[[Floats, range], tuple[Floats, Floats, Floats]]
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
        tolerance: If it stops early, the share of its gain that the search's noise may cost. Its
            schedules then race, and `utility` has the latest estimates of earlier offers.
    """

    def __init__(
        self,
        terms: ScheduleTerms,
        simulate: ScheduleRollouts,
        rollouts: int,
        value: float,
        budget: int,
        optimise: Callable[[Floats, Floats], Floats | None],
        tolerance: float | None = None,
    ) -> None:
        self._terms, self._simulate, self._optimise = terms, simulate, optimise
        self._rollouts = max(rollouts // 2, min(rollouts, 2))  # which every schedule has had
        self._tolerance, self._fewest = tolerance, first_count(rollouts)
        self._race: Race | None = None
        self._value, self._budget = value, budget
        none = np.zeros((0, *terms.floor.shape))
        self.offered = Schedules(none, terms.use(none, none, none), np.zeros(0))
        self._needed, self._losses = none, np.zeros((0, self._rollouts))
        self._has_optimiser = self._has_loss = False
        self._tried: frozenset[bytes] = frozenset()
        # The amount of each resource by which the search changes a schedule, and its bounds.
        most = terms.cap.max(axis=0)
        self._coarsest = np.maximum(terms.fair, most / 4)
        self._finest = np.maximum(_FINEST * most, np.where(terms.whole, 1, 1e-300))
        self._step = self._coarsest / 2

    def branch(self) -> "ScheduleSearch":
        """A copy that can go on without changing this one, in case it fails on the way."""
        return copy(self)

    def open(self, extra: Iterable[Floats] = ()) -> None:
        """Make the first offers, with these among them. The very first is the floor."""
        terms = self._terms
        self._add(terms.floor[None])
        self._has_loss = bool(self._losses.any())
        if self._tolerance is not None:
            self._race = Race.begun(self._losses[0], self._fewest)
            self._rollouts, self._losses = self._race.first, self._losses[:, : self._race.first]
        if not self._has_loss or (terms.floor == terms.cap).all():
            self._budget = 0  # there is nothing to save, or nothing to choose
            return
        self._try(chain([] if terms.last is None else [terms.last], extra))
        if (direct := self._optimise(np.zeros_like(self.offered.use[0]), terms.cap)) is not None:
            self._try([direct])
            self._has_optimiser = True
        if self._searches:
            self._try(shapes(terms, _LEVELS), int(_OPENING * self._budget))

    def utility(self) -> Floats:
        """Of all its offers so far."""
        return self.offered.utility

    def _contend(self, prices: Floats) -> None:
        """Give more rollouts to the schedules that may be the best at these prices."""
        while self._race and self._tolerance is not None:
            utility, done = self.offered.utility, self._race.counts
            allowed = self._tolerance * (utility.max() - utility[0]) / self._value
            wanted = self._race.wanted(self.offered.surplus(prices) / self._value, allowed)
            if (wanted == done).all():
                return
            for rows, rollouts in shortfalls(done, wanted):
                more = self._simulate(self.offered.awards[rows], rollouts)[0]
                self._race = self._race.extended(rows, more)
            self._revise(self._race)

    def _revise(self, race: Race) -> None:
        """What the offers use stays as it was, so that a plan of them still fits the supply."""
        awards = self.offered.awards
        losses = paired_means(race.losses, awards)
        utility = -self._value * losses - self._terms.moving(awards, self._needed)
        self.offered = self.offered._replace(utility=utility)

    @property
    def proposal(self) -> Proposal:
        return Proposal(self.offered, self._searches, self._has_optimiser)

    @property
    def _searches(self) -> bool:
        """An optimiser is not told the cost of moving, so with one its answers are only a start."""
        return bool(self._budget and (not self._has_optimiser or self._terms.move_cost.any()))

    def answer(self, feedback: Feedback) -> Schedules:
        """Further offers, in the light of the prices."""
        prices, relaxed, award, plan, rounds_left, final = feedback
        known = len(self._needed)
        mean, floor = relaxed.of(self.offered.awards), self._terms.floor
        mixed = self.offered.awards[relaxed.numbers[np.argsort(-relaxed.weights)[:_FILLED]]]
        if self._searches or (self._budget and final):
            self._try(_starting(award, [mean, *mixed, floor]))
        if self._has_optimiser and not final:
            direct = self._optimise(self._terms.charged(prices), mean)
            if direct is not None:
                crossed = *_starting(direct[0], [mean]), *_starting(award, [direct])
                self._try([direct, mean, *crossed])
                self._contend(prices)
        if self._has_optimiser and final and self._terms.whole.any():
            # Rounded to the nearest, the mean may pass the supply, and leave no offer that fits.
            below = np.where(self._terms.whole, whole_below(mean), mean)
            self._try([below, *_starting(award, [below, self._terms.carried_over(mean)])])
        if self._searches and rounds_left and not final:
            self._descend(prices, plan, (self._budget - len(self._needed)) // rounds_left)
        return self.offered.take(slice(known, None))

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
        assert self._race
        known = self._race.losses
        losses = [known[number][have:] for number, have in zip(numbers, done, strict=True)]
        for rows, rollouts in shortfalls(np.maximum(done, self._race.counts[numbers]), wanted):
            more = self._simulate(self.offered.awards[numbers[rows]], rollouts)[0]
            for row, extra in zip(rows, more, strict=True):
                losses[row] = np.append(losses[row], extra)
        moving = self._terms.moving(self.offered.awards[numbers], self._needed[numbers])
        return [-self._value * row - cost for row, cost in zip(losses, moving, strict=True)]

    def worth(self, plan: Mixture) -> Worth:
        """What the plan saves, and what one more unit now would add to its main schedule."""
        resources, needed = len(self._step), plan.of(self._needed)
        if not self._has_loss and not self._terms.floor.any():
            return Worth((0.0, 0.0), [(0.0, 0.0)] * resources, needed)
        main = plan.main
        unit = np.where(self._terms.whole, 1, np.minimum(1, self._finest))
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
        stop = len(self._needed) + budget
        self._step = np.minimum(4 * self._step, self._coarsest)
        self._contend(prices)
        while len(self._needed) < stop:
            surplus, known = self.offered.surplus(prices), len(self._needed)
            best = int(np.argmax(surplus))
            thrifty = self._thriftiest(prices)
            near = zip_longest(*map(self._changes, dict.fromkeys([best, plan.main, *thrifty])))
            self._try((each for each in chain(*near) if each is not None), stop - known)
            self._contend(prices)
            # Changes that each gain may gain more together.
            surplus = self.offered.surplus(prices) if self._race else surplus
            gains = self.offered.surplus(prices)[known:] - surplus[best]
            leaders = known + np.argsort(-gains, kind="stable")[: min((gains > 0).sum(), 4)]
            if len(leaders):
                base = self.offered.awards[best]
                moved = np.cumsum(self.offered.awards[leaders] - base, axis=0)
                further = [base + 2 * moved[0], *(base + moved[1:])]
                self._try(further, max(stop - len(self._needed), 0))
                self._contend(prices)
            elif self._thriftiest(prices) != thrifty:
                continue
            elif (self._step <= self._finest).all():
                break
            else:
                self._step = np.maximum(self._step / 3, self._finest)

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

    def _changes(self, number: int) -> Iterator[Floats]:
        step = np.maximum(self._step, self._finest)
        step = np.where(self._terms.whole, np.where(step < 3, 1, np.round(step)), step)
        return changes(self.offered.awards[number], self._needed[number], step, self._terms)

    def _try(self, candidates: Iterable[Floats], most: int | None = None) -> None:
        """Simulate and offer the first `most` that are new, once they keep the terms."""
        # Many candidates come out the same under the terms, so far more than `most` are drawn.
        if listed := list(islice(candidates, None if most is None else 20 * most + 200)):
            named = {each.tobytes(): each for each in self._terms.allowed(np.array(listed))}
            if new := [each for name, each in named.items() if name not in self._tried][:most]:
                self._add(np.array(new))

    def _add(self, schedules: Floats) -> None:
        losses, needed, unspent = self._simulate(schedules, range(self._rollouts))
        utility = -self._value * losses.mean(axis=1) - self._terms.moving(schedules, needed)
        use = self._terms.use(schedules, needed, unspent)
        self.offered = self.offered.joined(Schedules(schedules, use, utility))
        self._needed = np.concatenate([self._needed, needed])
        self._losses = np.concatenate([self._losses, losses])
        self._tried |= {each.tobytes() for each in schedules}
        if self._race:
            self._race = self._race.entered(losses)
            self._revise(self._race)


def _starting(award: Floats, schedules: Iterable[Floats]) -> Iterator[Floats]:
    """Each schedule with this award in its first period."""
    return (np.concatenate([award[None], schedule[1:]]) for schedule in schedules)
