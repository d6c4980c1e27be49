"""The market in time: a price for each period, and sites that answer with schedules."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from coordinator.arrays import Floats, Ints
from coordinator.bids import Round
from coordinator.rounding import whole_below
from coordinator.schedules.choice import Choice, choose
from coordinator.schedules.master import Master
from coordinator.schedules.messages import Mixture, period_prices
from coordinator.schedules.pool import Pool
from coordinator.schedules.restricted import Relaxed
from coordinator.shares import shave_tiers
from num_ics.engine.allocators.effort import Allowance, wanted
from num_ics.engine.allocators.finalists import Finalists
from num_ics.engine.allocators.schedule_supply import ScheduleSupply
from num_ics.engine.dispatch import Dispatcher
from num_ics.engine.logistics import Logistics
from num_ics.engine.state import RunState
from num_ics.market.decision import Decision
from num_ics.market.terms import Terms
from num_ics.market.timetable import SitePlan, Timetable
from sites.bidding.schedules.search import Feedback, Proposal, Worth

_ROUNDS = 6  # in which sites search by simulation
_STOCHASTIC_ROUNDS = 3  # likewise, if any site is stochastic
_MOST_ROUNDS = 20  # in which sites with an optimiser answer
_NEAR = 10  # tolerances, within which optimisers stop: the dual function is slow to come closer
_FEW_UNITS = 100  # up to which half of a whole unit matters, so that a site is indivisible
_FLOOR = Mixture(np.zeros(1, np.int64), np.ones(1))  # a site's first offer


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
        setup, self._scheduled = allocator.dispatcher.setup, allocator.scheduled
        self._edges = setup.periods(state.step, scheduled=self._scheduled)
        self._lengths = np.diff(self._edges)
        self._supply = ScheduleSupply(setup, allocator.logistics, state, self._edges)
        self._pool = Pool(self._supply.capacity(terms), terms.uses)
        self._master: Master
        self._own = self._supply.site_terms(terms, self._pool.capacity, scheduled=self._scheduled)
        self._stale: dict[int, str] = {}
        tolerance = setup.scenario.sampling.tolerance
        self._allowance = Allowance(tolerance, state.scales, len(terms.resources))
        self._history: list[Round] = []
        self._stochastic = {site for site in self._own if setup.agents[site].simulation.stochastic}
        self._early = [site for site in self._own if self._dispatcher.stops_early(site)]
        self._indivisible = {
            site
            for site, own in self._own.items()
            if site not in self._stochastic and own.whole.all() and own.cap.max() <= _FEW_UNITS
        }

    def hold(self) -> Decision:
        pool, proposals = self._pool, self._open()
        plan, relaxed = pool.plan_of(dict.fromkeys(self._own, _FLOOR)), self._solve()
        if any(proposal.searches for proposal in proposals):
            relaxed, plan = self._search(relaxed, plan)
        prices = relaxed.prices
        if any(proposal.optimises for proposal in proposals):
            relaxed, prices = self._converge(relaxed, plan)
        trial = self._quote(relaxed, plan, final=True)
        choice = choose(pool, relaxed, self._indivisible, plan, trial)
        numbers = {site: np.arange(len(places)) for site, places in pool.places.items()}
        if self._stochastic:
            relaxed, choice, numbers = self._sharpen(relaxed, choice)
        return self._decision(relaxed._replace(prices=prices), choice, numbers)

    def _open(self) -> list[Proposal]:
        """Take in the first offers."""
        state, view = self._state, self._dispatcher.market_view
        calls = {site: (view(state, site), own) for site, own in self._own.items()}
        proposals, self._stale = self._dispatcher.try_to("propose", calls, state.step, state.plans)
        offers = {site: proposal.schedules for site, proposal in proposals.items()}
        offers |= {site: self._own[site].unsimulated(state.gains[site]) for site in self._stale}
        self._pool.hear(dict(sorted(offers.items())))
        self._master = Master(self._pool)
        return list(proposals.values())

    def _search(self, relaxed: Relaxed, plan: Floats) -> tuple[Relaxed, Floats]:
        """The rounds in which sites search by simulation, near the prices and near their plans."""
        trial = {s: own.floor if own.last is None else own.last for s, own in self._own.items()}
        for rounds_left in range(_STOCHASTIC_ROUNDS if self._stochastic else _ROUNDS, 0, -1):
            plan = choose(self._pool, relaxed, self._indivisible, plan, trial).plan
            trial = self._quote(relaxed, plan, rounds_left)
            relaxed = self._solve()
        return relaxed, plan

    def _converge(self, relaxed: Relaxed, plan: Floats) -> tuple[Relaxed, Floats]:
        """The rounds in which optimisers answer, until the dual function is near the plan's worth.

        The program's own prices swing widely, so each quote goes only halfway to them from the
        best prices so far (after Wentges). The first is the last market's. Gives the best prices.
        """
        pool, quoted = self._pool, [self._last_prices(relaxed.prices)]
        for _ in range(_MOST_ROUNDS):
            self._quote(relaxed._replace(prices=quoted[-1]), plan)
            relaxed, best = self._solve(), min(quoted, key=pool.ceiling)
            if pool.gap(pool.ceiling(best), relaxed.plan) <= _NEAR * pool.tolerance(relaxed.plan):
                break
            quoted.append((best + relaxed.prices) / 2)
        return relaxed, best

    def _last_prices(self, default: Floats) -> Floats:
        """The slots' prices, as the last market foresaw them."""
        if (by_step := self._state.prices) is None:
            return default
        starts = np.minimum(self._edges[:-1] - self._edges[0], by_step.shape[1] - 1)
        prices = by_step[:, [starts[0], *starts]]
        # The first period's price goes to slot 1 for a stock, and otherwise to the award now.
        in_store = self._terms.stocked & self._scheduled
        prices[:, 0] *= ~in_store * self._lengths[0]
        prices[:, 1] *= in_store
        return np.asarray(prices)

    def _ask(self, method: str, calls: dict[int, tuple[Any, ...]]) -> dict[int, Any]:
        """Of the sites that have not failed. The offers of one that fails now still stand."""
        calls = {site: call for site, call in calls.items() if site not in self._stale}
        answers, failed = self._dispatcher.try_to(method, calls, self._state.step, calls)
        self._stale |= failed
        return answers

    def _solve(self) -> Relaxed:
        """The best mixture so far, which goes down in the history as a round."""
        relaxed, pool, demand = self._master.solve(), self._pool, np.zeros_like(self._terms.floors)
        surplus = pool.surplus(relaxed.prices)
        for site, offered in pool.offered.items():
            wanted = offered.awards[surplus[pool.places[site]].argmax(), 0]
            demand[site, list(self._terms.uses[site])] = wanted
        prices = period_prices(relaxed.prices[-1], self._lengths)[0]
        per_step = prices / self._lengths[0] if self._scheduled else prices
        bound = relaxed.bound + pool.floors.sum()
        self._history.append(Round(per_step, self._terms.top.drawn(demand), bound))
        return relaxed

    def _quote(
        self, relaxed: Relaxed, plan: Floats, rounds_left: int = 0, *, final: bool = False
    ) -> dict[int, Floats]:
        """Quote the prices and take in the answers. Gives an award to stand for each mixture."""
        pool, calls, awards = self._pool, {}, {}
        plans = pool.mixtures(plan)
        for site, mixture in pool.mixtures(relaxed.plan).items():
            mean = mixture.of(pool.offered[site].awards)[0]
            award = np.where(self._own[site].whole, whole_below(mean), mean)
            prices = pool.prices_at(site, relaxed.prices)
            feedback = Feedback(prices, mixture, award, plans[site], rounds_left, final)
            calls[site], awards[site] = (len(self._history), feedback), award[None]
        pool.hear(self._ask("answer", calls))
        if revised := self._ask("utility", dict.fromkeys(self._early, ())):
            pool.revise(revised)
            self._master = Master(pool)
        return awards

    def _sharpen(self, relaxed: Relaxed, choice: Choice) -> tuple[Relaxed, Choice, dict[int, Ints]]:
        """Choose again among a few schedules, which have had more rollouts. Gives their numbers."""
        finalists = Finalists(self._pool, relaxed.prices, choice.plan, self._early, self._ask)
        while True:
            relaxed, choice = finalists.choose(self._indivisible)
            self._pool = finalists.pool
            if not (more := self._wanted(finalists, relaxed.prices, choice.plan)):
                return relaxed, choice, finalists.numbers
            finalists.deepen(more)

    def _wanted(self, finalists: Finalists, prices: Floats, plan: Floats) -> dict[int, Ints]:
        """The rollouts that the finalists should have next, at the sites that stop early."""
        rollouts = self._dispatcher.setup.scenario.sampling.rollouts
        most = 2 * rollouts
        contests = {
            site: finalists.contest(site, prices, plan, self._own[site].cap[0], most)
            for site in self._early
            if site not in self._stale
        }
        if not contests:
            return {}
        gain, resources = self._pool.worth(plan), range(len(self._terms.resources))
        allowed = self._allowance.of(resources, gain, self._pool.utility(plan))
        return wanted(contests, allowed, most, rollouts)

    def _site_plans(
        self, chosen: dict[int, Mixture], prices: Floats, numbers: dict[int, Ints]
    ) -> dict[int, SitePlan]:
        """With what each site says its plan is worth. It knows the pool's offers by `numbers`."""
        pool, plans = self._pool, {}
        calls = {s: (m._replace(numbers=numbers[s][m.numbers]),) for s, m in chosen.items()}
        worths = self._ask("worth", calls)
        later_prices = prices.copy()
        later_prices[:, :2] = 0  # the slots of the award now and of the first period
        for site, mixture in chosen.items():
            offered, own = pool.offered[site], self._own[site]
            surplus = offered.surplus(pool.prices_at(site, later_prices))
            awards, unknown = mixture.of(offered.awards), [(np.nan, np.nan)] * len(own.whole)
            stale = Worth((self._state.gains[site], np.nan), unknown, awards)
            gain, marginal, needed = worths.get(site, stale)
            use, surplus = own.in_use(awards, needed), surplus - mixture.of(surplus)
            awards = np.concatenate([awards[:1], np.where(use > 0, awards, 0)[1:]])
            plans[site] = SitePlan(awards, use, offered, surplus, gain, marginal)
        return plans

    def _decision(self, relaxed: Relaxed, choice: Choice, numbers: dict[int, Ints]) -> Decision:
        pool, terms = self._pool, self._terms
        chosen = {s: pool.offered[s].leanest(m) for s, m in pool.mixtures(choice.plan).items()}
        plans = self._site_plans(chosen, relaxed.prices, numbers)
        amounts = np.zeros_like(terms.floors)
        for site, own in plans.items():
            amounts[site, list(terms.uses[site])] = own.awards[0]

        plan, tiers = pool.plan_of(chosen), [tier.name for tier in terms.top.walk()]
        timetable = Timetable(
            edges=self._edges,
            plans=plans,
            prices=dict(zip(tiers, period_prices(relaxed.prices, self._lengths), strict=True)),
            utility=pool.utility(plan),
            gap=pool.gap(choice.bound, plan),
            tolerance=pool.tolerance(plan),
            history=self._history,
            settled=pool.gap(relaxed.bound, plan) > pool.tolerance(plan),
            scheduled=self._scheduled,
        )
        terms = self._supply.awarded(terms, amounts)
        amounts = shave_tiers(terms.top, amounts, terms.floors)
        step, failed, scales = self._state.step, self._stale, self._allowance.scales
        return Decision(step, terms, amounts, stale=failed, timetable=timetable, scales=scales)
