"""The rolling horizon: share the supply, let the sites act, and do it again."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from coordinator.arrays import Floats
from num_ics.engine.allocators.choice import allocator_for
from num_ics.engine.allocators.custom import Allocator
from num_ics.engine.backend import Calls
from num_ics.engine.dispatch import Dispatcher
from num_ics.engine.logistics import Logistics
from num_ics.engine.state import RunState
from num_ics.market.decision import Decision
from num_ics.market.movements import Movements
from num_ics.scenario.messages import at
from sites.agent import Outcome


class Period(NamedTuple):
    decision: Decision
    outcomes: dict[int, Outcome]
    movements: Movements | None  # None if nothing is stocked, travels or must stay


class RollingHorizon:
    """Takes a run from one state to the next, and holds none itself."""

    def __init__(self, dispatcher: Dispatcher, allocator: str | Allocator = "market") -> None:
        self.setup, self._dispatcher = dispatcher.setup, dispatcher
        self._logistics = Logistics(self.setup)
        self._allocator = allocator_for(allocator, dispatcher, self._logistics)

    def begin(self) -> RunState:
        nothing = np.zeros(len(self.setup.sites))
        return self._open_incidents(
            RunState(0, {}, nothing, nothing, *self._logistics.begin(), nothing)
        )

    def advance(self, state: RunState) -> tuple[RunState, Period]:
        """One period: share the supply, and let every site act on the ground with what it has."""
        decision = self.decide(state)
        working = self._logistics.working(state, decision.amounts)
        outcomes = self.act(state, working, self.setup.open_sites(state.step))

        needs, spent = np.zeros_like(state.needs), np.zeros_like(working)
        for site, outcome in outcomes.items():
            outcome.losses[0] += state.unbooked[site]
            needs[site], spent[:, site, list(self.setup.uses[site])] = outcome.need, outcome.spent
        stock, transit, movements = self._logistics.after(
            state, decision.terms, decision.amounts, working, spent
        )
        plans, gains = decision.remaining(len(working))
        after = RunState(
            step=state.step + len(working),
            sites=state.sites | {site: outcome.state for site, outcome in outcomes.items()},
            needs=needs,
            unbooked=np.zeros_like(needs),
            stock=stock,
            transit=transit,
            gains=gains,
            held=decision.amounts,
            estimates=state.estimates
            | {s: replace(e, rollouts=()) for s, e in decision.estimates.items()},
            plans=plans,
        )
        return self._open_incidents(after), Period(decision, outcomes, movements)

    def decide(self, state: RunState) -> Decision:
        return self._allocator.decide(state, self._logistics.terms(state))

    def first_step(self, state: RunState, decision: Decision) -> Floats:
        """What could work at once under the decision. Shape (1, sites, resources)."""
        return self._logistics.working(state, decision.amounts)[:1]

    def act(self, state: RunState, working: Floats, sites: Iterable[int]) -> dict[int, Outcome]:
        """What these sites do with the units that work, of shape (steps, sites, resources)."""
        return self._dispatcher.ask("act", self._calls(state, working, sites), state.step)

    def orders(self, state: RunState, working: Floats) -> dict[int, dict[str, Any]]:
        """What the open sites would do now with the working units, of shape (sites, resources)."""
        calls = self._calls(state, working, self.setup.open_sites(state.step))
        return self._dispatcher.ask("orders", calls, state.step)

    def _calls(self, state: RunState, working: Floats, sites: Iterable[int]) -> Calls:
        moment, uses = self._dispatcher.moment(state.step), self.setup.uses
        return {s: (state.sites[s], moment, working[..., s, list(uses[s])]) for s in sites}

    def observe(self, state: RunState, site: int, observed: dict[str, Any]) -> RunState:
        """Correct a site's state. What turns out to be lost already is added to its loss."""
        agent, before = self.setup.agents[site], state.sites[site]
        place = f'site "{agent.name}", key `observed`'
        with at(self.setup.scenario.source), at(place), self.setup.noting(agent.name):
            after = agent.observe(before, observed)
        needs, unbooked = state.needs.copy(), state.unbooked.copy()
        needs[site] = agent.need(after)
        unbooked[site] += agent.initial_loss(after) - agent.initial_loss(before)
        return replace(state, sites=state.sites | {site: after}, needs=needs, unbooked=unbooked)

    def _open_incidents(self, state: RunState) -> RunState:
        if state.step >= self.setup.scenario.steps:
            return state
        moment, sites = self._dispatcher.moment(state.step), dict(state.sites)
        new = {site: (moment,) for site in self.setup.open_sites(state.step) if site not in sites}
        needs, unbooked = state.needs.copy(), state.unbooked.copy()
        for site, start in self._dispatcher.ask("start", new, state.step).items():
            sites[site], needs[site], unbooked[site] = start
        state = replace(state, sites=sites, needs=needs, unbooked=unbooked)
        for site in new:
            if observed := self.setup.scenario.sites[site].observed:
                state = self.observe(state, site, observed)
        return state
