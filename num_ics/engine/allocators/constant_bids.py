"""The market of the NUM paper, in which a site bids one amount for the whole horizon."""

from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from coordinator.arrays import Ints
from num_ics.engine.allocators.alternatives import Alternatives
from num_ics.engine.allocators.effort import Allowance, wanted
from num_ics.engine.dispatch import Dispatcher
from num_ics.engine.state import RunState
from num_ics.market.decision import Decision
from num_ics.market.terms import Terms
from sites.agent import View
from sites.bidding import amounts
from sites.bidding.estimate import UtilityEstimate


@dataclass(frozen=True)
class ConstantBids:
    """Sites sample and fit, prices clear the market, and sites sample again around the award.

    The curves stay with the sites' hosts. They come here at the end, for the record, and earlier
    only to judge whether sampling can stop.
    """

    dispatcher: Dispatcher

    def decide(self, state: RunState, terms: Terms) -> Decision:
        simulated, stale = self.survey(state, terms, self.dispatcher.market_view)
        market = _Market(self.dispatcher, state, terms, simulated, stale)
        market.deepen()
        for _ in range(self.dispatcher.setup.scenario.sampling.refinements):
            if market.refine():
                market.deepen()
        trade, estimates = market.trade, self.dispatcher.backend.close_market()
        stale, scales = market.stale, market.allowance.scales
        return Decision(state.step, terms, trade.amounts, trade, estimates, stale, scales=scales)

    def survey(
        self, state: RunState, terms: Terms, view: Callable[[RunState, int], View]
    ) -> tuple[list[int], dict[int, str]]:
        """Have the open sites sample. Gives those that simulated, and why any bid a stale curve."""
        setup = self.dispatcher.setup
        reach, count = terms.top.reach(), setup.scenario.sampling.amounts
        total = np.asarray(sum(tier.supply for tier in terms.top.walk()))
        fair = terms.even_share(total, state.needs)
        calls = {}
        for site in setup.open_sites(state.step):
            used = list(terms.uses[site])
            most, floor = np.minimum(reach[site], terms.caps[site]), terms.floors[site]
            tried = amounts.survey(most[used], fair[used], floor[used], terms.whole[used], count)
            calls[site] = view(state, site), tried
        answers, stale = self.dispatcher.try_to("survey", calls, state.step, state.estimates)
        self.dispatcher.ask("adopt", {site: (state.estimates[site],) for site in stale}, state.step)
        return [site for site, simulated in answers.items() if simulated], stale


class _Market:
    """One market after its survey. `trade` is always that of the curves which the hosts hold."""

    def __init__(
        self,
        dispatcher: Dispatcher,
        state: RunState,
        terms: Terms,
        simulated: list[int],
        stale: dict[int, str],
    ) -> None:
        self._dispatcher, self._step, self._terms = dispatcher, state.step, terms
        tolerance = dispatcher.setup.scenario.sampling.tolerance
        self.allowance = Allowance(tolerance, state.scales, len(terms.resources))
        self._sites, self._simulated = dispatcher.setup.open_sites(state.step), simulated
        self._passes: Counter[int] = Counter()
        self._estimates: dict[int, UtilityEstimate] = {}  # those fetched since their last pass
        self._alternatives: dict[tuple[int, ...], Alternatives] = {}
        self._early = {site for site in simulated if dispatcher.stops_early(site)}
        self.stale, self.trade = stale, dispatcher.backend.trade(terms, self._sites)

    def refine(self) -> bool:
        """Have the sites sample around their awards. Says whether any had something to sample."""
        whole, awards = self._terms.whole, {}
        for site in self._simulated:
            used = list(self._terms.uses[site])
            award = self.trade.amounts[site, used]
            if site in self._early and site not in self.stale:
                tried = self._estimates[site].samples.amounts  # as `deepen` has left them
                fresh, _ = amounts.around(award, tried, whole[used])
                if not len(fresh):
                    continue
            awards[site] = award
        self._sample("refine", awards)
        return bool(awards)

    def deepen(self) -> None:
        """Have the sites that stop early sample on, until little loss is at stake."""
        if not self._early:
            return
        groups = defaultdict(list)
        for site in self._sites:
            groups[self._terms.groups[self._terms.uses[site][0]]].append(site)
        for group, sites in groups.items():
            while more := self._wanted(group, sites):
                self._sample("deepen", more)

    def _wanted(self, group: tuple[int, ...], sites: list[int]) -> dict[int, Ints]:
        """The rollouts that each amount should have next, at those of the sites that need more."""
        early = [site for site in sites if site in self._early and site not in self.stale]
        if not early:
            return {}
        setup, unknown = self._dispatcher.setup, (s for s in sites if s not in self._estimates)
        self._estimates |= self._dispatcher.ask("estimate", dict.fromkeys(unknown, ()), self._step)
        sampling = setup.scenario.sampling
        most = (sampling.refinements + 1) * sampling.rollouts
        if group not in self._alternatives:
            self._alternatives[group] = Alternatives(self._terms, group, most)
        found = self._alternatives[group]
        found.update(self.trade, {site: self._estimates[site] for site in sites})
        contests = {site: found.contest(site, setup.agents[site].value) for site in early}
        allowed = self.allowance.of(group, found.gain, found.loss)
        return wanted(contests, allowed, most, sampling.rollouts)

    def _sample(self, method: str, requests: dict[int, Any]) -> None:
        """A further pass at those of the sites that have not failed, and a new trade."""
        calls = {}
        for site in (site for site in requests if site not in self.stale):
            self._passes[site] += 1
            self._estimates.pop(site, None)
            calls[site] = self._passes[site], requests[site]
        if calls:
            self.stale |= self._dispatcher.try_to(method, calls, self._step, calls)[1]
            self.trade = self._dispatcher.backend.trade(self._terms, self._sites)
