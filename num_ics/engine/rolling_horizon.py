"""The rolling horizon: share the supply, let the sites act, and do it again."""

from collections.abc import Container, Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from coordinator.arrays import Floats
from coordinator.errors import at
from coordinator.proportional import split
from num_ics.engine.allocators.choice import allocator_for
from num_ics.engine.allocators.custom import Allocator
from num_ics.engine.backend import Calls
from num_ics.engine.dispatch import Dispatcher
from num_ics.engine.fires import forecasts, mapped_sites
from num_ics.engine.logistics import Logistics
from num_ics.engine.mixing import Mixing, later
from num_ics.engine.state import RunState
from num_ics.market.decision import Decision
from num_ics.market.movements import Movements
from num_ics.market.terms import Terms
from sites.agent import Outcome
from sites.fire_map import FireMap
from sites.warnings import warn


class Period(NamedTuple):
    decision: Decision
    outcomes: dict[int, Outcome]
    movements: Movements | None  # None if nothing is stocked, travels or must stay


class RollingHorizon:
    """Takes a run from one state to the next, and holds none itself."""

    def __init__(self, dispatcher: Dispatcher, allocator: str | Allocator = "market") -> None:
        self.setup, self._dispatcher = dispatcher.setup, dispatcher
        assert self.setup.season is None, "it takes the setup of one run, from `of_run`"
        self._logistics = Logistics(self.setup)
        self._allocator = allocator_for(allocator, dispatcher, self._logistics)
        self._is_market = allocator == "market"
        self._mixing = self.setup.coupling and Mixing(dispatcher, self.setup.coupling)
        self._preparing = {site for site, agent in enumerate(self.setup.agents) if agent.prepares}

    def begin(self) -> RunState:
        nothing = np.zeros(len(self.setup.sites))
        stock, transit = self._logistics.begin()
        return self._open_incidents(RunState(0, {}, nothing, nothing, stock, transit, nothing))

    def advance(self, state: RunState) -> tuple[RunState, Period]:
        """One period: share the supply, and let every site act on the ground with what it has."""
        return self.follow(*self.decide(state))

    def follow(self, state: RunState, decision: Decision) -> tuple[RunState, Period]:
        """The rest of a period, once `decide` has given this state and decision."""
        steps = self.setup.period_end(state.step) - state.step
        working = self._logistics.working(state, decision.amounts)[:steps]
        outcomes = self.act(state, working, self.setup.open_sites(state.step))

        needs, spent = np.zeros_like(state.needs), np.zeros_like(working)
        for site, outcome in outcomes.items():
            outcome.losses[0] += state.unbooked[site]
            needs[site], spent[:, site, list(self.setup.uses[site])] = outcome.need, outcome.spent
        terms, amounts = decision.terms, decision.amounts
        stock, transit, movements = self._logistics.after(state, terms, amounts, working, spent)
        plans, gains, prices = decision.remaining(steps)
        # What lay ahead is now so many steps nearer, and is no longer discounted for them.
        discount = max(self.setup.scenario.discount**steps, 1e-100)
        curves = {site: replace(e, rollouts=()) for site, e in decision.estimates.items()}
        after = RunState(
            step=state.step + steps,
            sites=state.sites | {site: outcome.state for site, outcome in outcomes.items()},
            needs=needs,
            unbooked=np.zeros_like(needs),
            stock=stock,
            transit=transit,
            gains=gains,
            held=amounts,
            estimates=state.estimates | curves,
            plans=plans,
            exchanges=later(state.exchanges, steps, discount),
            prices=None if prices is None else prices / discount,
            scales=state.scales if decision.scales is None else decision.scales,
        )
        return self._open_incidents(after), Period(decision, outcomes, movements)

    def decide(self, state: RunState) -> tuple[RunState, Decision]:
        """The state once the sites have heard the decision, and the decision."""
        state = replace(state, released=self._released(state))
        terms = self._logistics.terms(state)
        if self._mixing:
            state, decision = self._decide_mixing(self._mixing, state, terms)
        else:
            decision = self._allocator.decide(state, terms)
        if sites := sorted(self._preparing.intersection(self.setup.open_sites(state.step))):
            expected, view = self._expected(state, decision), self._dispatcher.view
            calls = {s: (view(state, s), expected[:, s, list(self.setup.uses[s])]) for s in sites}
            prepared = self._dispatcher.ask("prepare", calls, state.step)
            state = replace(state, sites=state.sites | prepared)
        return state, decision

    def _released(self, state: RunState) -> frozenset[int]:
        """The sites whose units may leave before their least stay is over: those with no loss left.

        It is not enough that a site needs nothing in this step, as it may need its units again.
        """
        staying = state.transit.least().reshape(self.setup.lead.shape).any(axis=1)
        idle = staying & (state.needs <= 0)
        calls = {s: (state.sites[s],) for s in self.setup.open_sites(state.step) if idle[s]}
        answers, causes = self._dispatcher.try_to("has_loss_ahead", calls, state.step, calls)
        for site, cause in causes.items():
            with self.setup.noting(self.setup.sites[site]):
                warn("its units serve their least stay, as its look-ahead failed: %s", cause)
        return frozenset(site for site, has_loss in answers.items() if not has_loss)

    def _decide_mixing(
        self, mixing: Mixing, state: RunState, terms: Terms
    ) -> tuple[RunState, Decision]:
        """The decision, when each site expects the others to keep to their last plans.

        There are none before the first market, so a draft of it is held to make some.
        """
        if state.held is None:
            weights = np.ones_like(terms.floors)
            even = split(terms.top, weights, terms.floors, terms.caps, terms.whole)
            expected = self._logistics.expected(state, even, {})
            if self._is_market:
                state = mixing.expect(state, expected).state
                draft = self._allocator.decide(state, terms)
                expected = self._expected(state, draft)
                plans, gains, prices = draft.remaining(0)
                state = replace(state, plans=plans, gains=gains, prices=prices)
        else:
            expected = self._logistics.expected(state, state.held, state.plans)
        found = mixing.expect(state, expected)
        decision = self._allocator.decide(found.state, terms)
        stale = dict(sorted((found.stale | decision.stale).items()))
        return found.state, replace(decision, stale=stale, unsettled=not found.settled)

    def _expected(self, state: RunState, decision: Decision) -> Floats:
        plans, _, _ = decision.remaining(0)
        return self._logistics.expected(state, decision.amounts, plans)

    def forecasts(
        self, state: RunState, decision: Decision, known: Container[str] = ()
    ) -> dict[str, FireMap]:
        """What the decision would make of each open fire in real units, but for those `known`."""
        open_fires = set(mapped_sites(self.setup)).intersection(self.setup.open_sites(state.step))
        sites = [site for site in sorted(open_fires) if self.setup.sites[site] not in known]
        if not sites:
            return {}
        return forecasts(self._dispatcher, state, self._expected(state, decision), sites)

    def first_step(self, state: RunState, decision: Decision) -> Floats:
        """What could work at once under the decision. Shape (1, sites, resources)."""
        return self._logistics.working(state, decision.amounts)[:1]

    def movements(self, state: RunState, decision: Decision) -> Movements | None:
        """Where the units will be in the decision's period, if the sites spend all they get."""
        working = self._logistics.working(state, decision.amounts)
        terms, amounts = decision.terms, decision.amounts
        _, _, movements = self._logistics.after(state, terms, amounts, working, spent=working)
        return movements

    def act(self, state: RunState, working: Floats, sites: list[int]) -> dict[int, Outcome]:
        """What these sites do with the units that work, of shape (steps, sites, resources)."""
        mixing = self._mixing
        outcomes = mixing.act(state, working, mixing.among(sites)) if mixing else {}
        calls = self._calls(state, working, (site for site in sites if site not in outcomes))
        return dict(sorted((outcomes | self._dispatcher.ask("act", calls, state.step)).items()))

    def orders(self, state: RunState, working: Floats) -> dict[int, dict[str, Any]]:
        """What the open sites would do now with the working units, of shape (sites, resources)."""
        calls = self._calls(state, working, self.setup.open_sites(state.step))
        return self._dispatcher.ask("orders", calls, state.step)

    def _calls(self, state: RunState, working: Floats, sites: Iterable[int]) -> Calls:
        moment, uses = self._dispatcher.moment(state.step), self.setup.uses
        return {s: (state.sites[s], moment, working[..., s, list(uses[s])]) for s in sites}

    def observe(self, state: RunState, observed: Mapping[int, Mapping[str, Any]]) -> RunState:
        """Correct these sites' states. What turns out to be lost already is added to their losses.

        It is done in this process, since an observation may name a file that other nodes lack.
        """
        sites, needs, unbooked = dict(state.sites), state.needs.copy(), state.unbooked.copy()
        for site, seen in observed.items():
            agent, before = self.setup.agents[site], sites[site]
            place = f'site "{agent.name}", key `observed`'
            with at(self.setup.scenario.source), at(place), self.setup.noting(agent.name):
                sites[site] = after = agent.observe(before, seen)
            needs[site] = agent.need(after)
            unbooked[site] += agent.initial_loss(after) - agent.initial_loss(before)
        return replace(state, sites=sites, needs=needs, unbooked=unbooked)

    def _open_incidents(self, state: RunState) -> RunState:
        if state.step >= self.setup.scenario.steps:
            return state
        moment, sites = self._dispatcher.moment(state.step), dict(state.sites)
        new = {site: (moment,) for site in self.setup.open_sites(state.step) if site not in sites}
        needs, unbooked = state.needs.copy(), state.unbooked.copy()
        for site, start in self._dispatcher.ask("start", new, state.step).items():
            sites[site], needs[site], unbooked[site] = start
        state = replace(state, sites=sites, needs=needs, unbooked=unbooked)
        settings = self.setup.scenario.sites
        return self.observe(state, {s: seen for s in new if (seen := settings[s].observed)})
