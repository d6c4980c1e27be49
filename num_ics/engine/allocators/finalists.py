"""The last step of a market of schedules with chance in it: more rollouts for the best few.

The best of many schedules on the same rollouts is partly the luckiest, so the choice is made again.
"""

from collections.abc import Callable, Container, Mapping, Sequence
from typing import Any

import numpy as np

from coordinator.arrays import Floats, Ints
from coordinator.schedules.choice import Choice, choose
from coordinator.schedules.master import Master
from coordinator.schedules.messages import Schedules
from coordinator.schedules.pool import Pool
from coordinator.schedules.restricted import Relaxed
from num_ics.engine.allocators.effort import Contest
from sites.bidding.doubt import spreads
from sites.bidding.schedules.race import paired_means

_FINALISTS = 5  # of a site's awards now, whose best schedules get more rollouts

Ask = Callable[[str, dict[int, tuple[Any, ...]]], dict[int, Any]]
"""Calls a method of these sites' searches, and gives the answers of those that have not failed."""


class Finalists:
    """Each site's floor, its part in the plan so far, and its best schedules at the prices.

    Args:
        every: All the schedules that were offered.
        prices: Those of their best mixture.
        plan: The best plan so far.
        early: The sites that stop early. Their finalists get rollouts only through `deepen`.
        ask: The way to the sites.

    Attributes:
        numbers: Each site's finalists, by their places among all its offers.
        pool: The finalists alone, as they were at the last choice.
    """

    def __init__(
        self, every: Pool, prices: Floats, plan: Floats, early: Sequence[int], ask: Ask
    ) -> None:
        self.pool, self._ask = every, ask
        plans, surplus = every.mixtures(plan), every.surplus(prices)
        self.numbers: dict[int, Ints] = {}
        for site, offered in every.offered.items():
            leaders = _leaders(offered, surplus[every.places[site]])
            self.numbers[site] = np.unique([0, *leaders, *plans[site].numbers])
        self._offers = {site: every.offered[site].take(own) for site, own in self.numbers.items()}
        self._plans = {
            site: plans[site]._replace(numbers=np.searchsorted(own, plans[site].numbers))
            for site, own in self.numbers.items()
        }
        # The utility of each finalist in each of its rollouts, at the sites that stop early.
        self._rollouts = {site: [np.zeros(0)] * len(self.numbers[site]) for site in early}

        in_full = (site for site in self.numbers if site not in self._rollouts)
        self._revise(ask("sharpen", {site: (self.numbers[site].tolist(),) for site in in_full}))
        self.deepen({site: np.zeros(len(self.numbers[site]), np.int64) for site in early})

    def choose(self, indivisible: Container[int]) -> tuple[Relaxed, Choice]:
        """The best mixture of the finalists, and the best plan that can be carried out."""
        pool = self.pool = Pool(self.pool.capacity, self.pool.uses)
        pool.hear(self._offers)
        relaxed = Master(pool).solve()
        awards = {site: own.of(self._offers[site].awards)[:1] for site, own in self._plans.items()}
        return relaxed, choose(pool, relaxed, indivisible, pool.plan_of(self._plans), awards)

    def deepen(self, wanted: Mapping[int, Ints]) -> None:
        """Bring these sites' finalists up to so many rollouts, counting those of the search."""
        calls = {site: (self.numbers[site], self._counts(site), wanted[site]) for site in wanted}
        means = {}
        for site, extra in self._ask("further", calls).items():
            rows = self._rollouts[site] = list(map(np.append, self._rollouts[site], extra))
            means[site] = paired_means(rows, self._offers[site].awards)
        self._revise(means)

    def contest(self, site: int, prices: Floats, plan: Floats, cap: Floats, most: int) -> Contest:
        """The site's finalists beside its main one in the plan. `cap` is that of its award now."""
        offered, main = self.pool.offered[site], self.pool.mixture(plan, site).main
        surplus, now = offered.surplus(self.pool.prices_at(site, prices)), offered.awards[main, :1]
        return Contest(
            counts=self._counts(site),
            awarded=main,
            # Only the first period is awarded, so the choice among later ones can wait.
            advantages=np.where(offered.begin_with(now), -np.inf, surplus - surplus[main]),
            spreads=spreads(self._rollouts[site], main, most),
            could_have_more=bool((now[0] < cap).any()),
        )

    def _counts(self, site: int) -> Ints:
        return np.array([len(row) for row in self._rollouts[site]])

    def _revise(self, utility: Mapping[int, Floats]) -> None:
        for site, own in utility.items():
            self._offers[site] = self._offers[site]._replace(utility=own)


def _leaders(offered: Schedules, surplus: Floats) -> Ints:
    """The best schedule for each of the few best awards in the first period."""
    order = np.argsort(-surplus, kind="stable")
    firsts = np.unique(offered.awards[order, 0], axis=0, return_index=True)[1]
    return np.asarray(order[np.sort(firsts)[:_FINALISTS]])
