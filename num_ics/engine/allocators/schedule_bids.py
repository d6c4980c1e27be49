"""The market in time: a price for each period, and sites that answer with schedules."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from coordinator.arrays import Floats, Ints
from coordinator.bids import Round
from coordinator.rounding import whole_below
from coordinator.schedules.choice import Choice, choose
from coordinator.schedules.master import Master, Relaxed
from coordinator.schedules.messages import Mixture, Schedules, period_prices
from coordinator.shares import shave_tiers
from num_ics.engine.dispatch import Dispatcher
from num_ics.engine.logistics import Logistics
from num_ics.engine.state import RunState
from num_ics.market.decision import Decision
from num_ics.market.terms import Terms
from num_ics.market.timetable import SitePlan, Timetable
from sites.bidding.schedules.search import Feedback, Worth
from sites.bidding.schedules.terms import ScheduleTerms, by_period

_ROUNDS = {False: 6, True: 3}  # in which sites search, by whether any of them has chance in it
_MOST_ROUNDS = 20  # while sites with an optimiser still find better schedules
_FEW = 100  # whole units, up to which half of one matters
_FINALISTS = 5  # of a site's awards now, whose best schedules get more rollouts in the end


@dataclass(frozen=True)
class ScheduleBids:
    """Sites offer schedules, the coordinator prices each period, and sites look for better ones.

    Only the first period is awarded. If not `scheduled`, the whole horizon is one period, and this
    is a search for the best constant bundles.
    """

    dispatcher: Dispatcher
    logistics: Logistics
    scheduled: bool = True

    def decide(self, state: RunState, terms: Terms) -> Decision:
        if not self.dispatcher.setup.open_sites(state.step):
            return Decision(state.step, terms, np.zeros_like(terms.floors))
        decision = _Market(self, state, terms).hold()
        self.dispatcher.backend.close_market()
        return decision


class _Market:
    """One market, from the first offers to the award."""

    def __init__(self, allocator: ScheduleBids, state: RunState, terms: Terms) -> None:
        self._dispatcher, self._state, self._terms = allocator.dispatcher, state, terms
        self._setup, self._scheduled = allocator.dispatcher.setup, allocator.scheduled
        self._edges = self._setup.periods(state.step, scheduled=self._scheduled)
        capacity = allocator.logistics.capacity(state, terms, self._edges)
        self._master = Master(capacity, terms.uses)
        self._own = self._site_terms(allocator.logistics.floors(state, terms, self._edges))
        self._stale: dict[int, str] = {}
        self._history: list[Round] = []

        agents = self._setup.agents
        self._by_chance = {site for site in self._own if agents[site].simulation.stochastic}
        self._indivisible = {
            site
            for site, own in self._own.items()
            if site not in self._by_chance and own.whole.all() and own.cap.max() <= _FEW
        }

    def hold(self) -> Decision:
        self._open()
        plans = {site: Mixture(np.zeros(1, np.int64), np.ones(1)) for site in self._own}
        trial = {
            site: own.floor if own.last is None else own.last for site, own in self._own.items()
        }
        searching, relaxed = _ROUNDS[bool(self._by_chance)], self._solve()
        for number in range(1, _MOST_ROUNDS + 1):
            if number <= searching:
                plans = choose(self._master, relaxed, self._indivisible, plans, trial).plans
            trial = self._hear(number, relaxed, plans, max(searching + 1 - number, 0))
            before, relaxed = relaxed, self._solve()
            if number > searching and not self._master.gap(relaxed.bound, before.mixtures):
                break
        choice = choose(self._master, relaxed, self._indivisible, plans, trial)
        numbers = {
            site: np.arange(len(each.utility)) for site, each in self._master.offered.items()
        }
        if self._by_chance:
            choice, numbers = self._sharpen(relaxed, choice)
        return self._decision(relaxed, choice, numbers)

    def _site_terms(self, floors: Floats) -> dict[int, ScheduleTerms]:
        state, terms, setup, edges = self._state, self._terms, self._setup, self._edges
        lengths, sites = np.diff(edges), setup.open_sites(state.step)
        reach, total = self._master.capacity.reach(lengths)
        rivals = np.maximum((terms.caps[state.needs > 0] > 0).sum(axis=0), 1)
        own = {}
        for site in sites:
            used, is_open = (
                list(terms.uses[site]),
                edges[:-1] < (setup.scenario.sites[site].end or np.inf),
            )
            floor, whole = floors[:, site, used], terms.whole[used]
            cap = np.minimum(reach[site], terms.caps[site])[:, used] * is_open[:, None]
            last = state.plans.get(site)
            own[site] = ScheduleTerms(
                lengths=lengths,
                floor=floor,
                cap=np.maximum(np.where(whole, whole_below(cap), cap), floor),
                fair=(total / rivals)[used],
                whole=whole,
                held=None if state.held is None else state.held[site, used],
                move_cost=setup.move_cost[used],
                transit=setup.transit_of(state.transit, site),
                scheduled=self._scheduled,
                last=None
                if last is None
                else by_period(last, lengths, setup.supplies.stocked[used]),
            )
        return own

    def _open(self) -> None:
        calls = {
            site: (self._dispatcher.view(self._state, site), own) for site, own in self._own.items()
        }
        offers, self._stale = self._dispatcher.try_to(
            "propose", calls, self._state.step, self._state.plans
        )
        for site, own in self._own.items():
            self._master.hear(site, offers.get(site) or own.unsimulated(self._state.gains[site]))

    def _ask(self, method: str, calls: dict[int, tuple[Any, ...]]) -> dict[int, Any]:
        """Of the sites that have not failed. The offers of one that fails now still stand."""
        calls = {site: call for site, call in calls.items() if site not in self._stale}
        answers, failed = self._dispatcher.try_to(method, calls, self._state.step, calls)
        self._stale |= failed
        return answers

    def _solve(self) -> Relaxed:
        relaxed, demand = self._master.solve(), np.zeros_like(self._terms.floors)
        for site, gain in self._master.gains(relaxed).items():
            demand[site, list(self._terms.uses[site])] = self._master.offered[site].awards[
                gain.argmax(), 0
            ]
        prices = self._period_prices(relaxed)[""][0] / (
            np.diff(self._edges)[0] if self._scheduled else 1
        )
        self._history.append(Round(prices, self._terms.top.drawn(demand), relaxed.bound))
        return relaxed

    def _period_prices(self, relaxed: Relaxed) -> dict[str, Floats]:
        return {
            name: period_prices(each, np.diff(self._edges)) for name, each in relaxed.prices.items()
        }

    def _hear(
        self, number: int, relaxed: Relaxed, plans: dict[int, Mixture], rounds_left: int
    ) -> dict[int, Floats]:
        """Quote the prices and take in the answers. Gives an award to stand for each mixture."""
        calls, awards = {}, {}
        for site, mixture in relaxed.mixtures.items():
            mean = mixture.of(self._master.offered[site].awards)[0]
            award = np.where(self._own[site].whole, whole_below(mean), mean)
            prices = self._master.prices_at(site, relaxed.prices)
            calls[site], awards[site] = (
                (number, Feedback(prices, mixture, award, plans[site], rounds_left)),
                award[None],
            )
        for site, schedules in self._ask("answer", calls).items():
            self._master.hear(site, schedules)
        return awards

    def _sharpen(self, relaxed: Relaxed, choice: Choice) -> tuple[Choice, dict[int, Ints]]:
        """Choose again among a few schedules, which have had more rollouts. Gives their numbers."""
        numbers = {}
        for site, gain in self._master.gains(relaxed).items():
            order = np.argsort(-gain, kind="stable")
            now = self._master.offered[site].awards[order, 0]
            best = order[np.sort(np.unique(now, axis=0, return_index=True)[1])][:_FINALISTS]
            numbers[site] = np.unique([0, *best, *choice.plans[site].numbers])
        utility = self._ask("sharpen", {site: (each.tolist(),) for site, each in numbers.items()})
        offered, self._master = (
            self._master.offered,
            Master(self._master.capacity, self._terms.uses),
        )
        for site, each in numbers.items():
            finalists = Schedules(*(part[each] for part in offered[site]))
            self._master.hear(
                site, finalists._replace(utility=utility.get(site, finalists.utility))
            )
        plans = {
            site: m._replace(numbers=np.searchsorted(numbers[site], m.numbers))
            for site, m in choice.plans.items()
        }
        trial = {site: m.of(self._master.offered[site].awards)[:1] for site, m in plans.items()}
        return choose(self._master, self._master.solve(), self._indivisible, plans, trial), numbers

    def _decision(self, relaxed: Relaxed, choice: Choice, numbers: dict[int, Ints]) -> Decision:
        master, terms = self._master, self._terms
        chosen = {site: master.offered[site].leanest(plan) for site, plan in choice.plans.items()}
        worths = self._ask(
            "worth", {s: (m._replace(numbers=numbers[s][m.numbers]),) for s, m in chosen.items()}
        )
        amounts, plans = np.zeros_like(terms.floors), {}
        for site, plan in chosen.items():
            offered, own = master.offered[site], self._own[site]
            later = (
                master.prices_at(site, relaxed.prices) * (np.arange(len(self._edges)) > 1)[:, None]
            )
            surplus, awards = offered.surplus(later), plan.of(offered.awards)
            unknown = Worth((self._state.gains[site], np.nan), [(np.nan, np.nan)] * len(own.whole))
            use = own.per_step(plan.of(offered.use))
            plans[site] = SitePlan(
                awards, use, offered, surplus - plan.of(surplus), *worths.get(site, unknown)
            )
            amounts[site, list(terms.uses[site])] = awards[0]
        utility, gap = float(master.utility(chosen).sum()), master.gap(choice.bound, chosen)
        settled = master.gap(master.solve().bound, chosen) > 0
        timetable = Timetable(
            self._edges,
            plans,
            self._period_prices(relaxed),
            utility,
            gap,
            self._history,
            settled,
            self._scheduled,
        )
        amounts = shave_tiers(terms.top, amounts, terms.floors)
        return Decision(self._state.step, terms, amounts, stale=self._stale, timetable=timetable)
