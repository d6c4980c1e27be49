"""The rolling horizon: share the supply, let the sites act, and do it again."""

from collections.abc import Container
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from num_ics.engine.allocators.choice import allocator_for
from num_ics.engine.allocators.custom import Allocator
from num_ics.engine.dispatch import Dispatcher
from num_ics.engine.state import RunState
from num_ics.market.decision import Decision
from num_ics.scenario.messages import at
from sites.agent import Outcome


class Period(NamedTuple):
    decision: Decision
    outcomes: dict[int, Outcome]


class RollingHorizon:
    """Takes a run from one state to the next, and holds none itself."""

    def __init__(self, dispatcher: Dispatcher, allocator: str | Allocator = "market") -> None:
        self.setup, self._dispatcher = dispatcher.setup, dispatcher
        self._allocator = allocator_for(allocator, dispatcher)

    def begin(self) -> RunState:
        nothing = np.zeros(len(self.setup.sites))
        return self._open_incidents(RunState(0, {}, nothing, nothing))

    def advance(self, state: RunState) -> tuple[RunState, Period]:
        """One period: share the supply, and let every site act on the ground with its award."""
        decision, end = self.decide(state), self.setup.next_market(state.step)
        outcomes: dict[int, Outcome] = self.with_awards("act", state, decision, end - state.step)

        needs = np.zeros_like(state.needs)
        for site, outcome in outcomes.items():
            outcome.losses[0] += state.unbooked[site]
            needs[site] = outcome.need
        sites = state.sites | {site: outcome.state for site, outcome in outcomes.items()}
        last = state.estimates | {s: replace(e, rollouts=()) for s, e in decision.estimates.items()}
        after = RunState(end, sites, needs, np.zeros_like(needs), decision.amounts, last)
        return self._open_incidents(after), Period(decision, outcomes)

    def decide(self, state: RunState) -> Decision:
        return self._allocator.decide(state, self.setup.terms(state.step, state.held))

    def with_awards(
        self,
        method: str,
        state: RunState,
        decision: Decision,
        *more: Any,
        only: Container[int] | None = None,
    ) -> dict[int, Any]:
        """Call a method of each open site, or of `only` these, with its state and its award."""
        moment = self._dispatcher.moment(state.step)
        calls = {
            site: (state.sites[site], moment, decision.award(site), *more)
            for site in self.setup.open_sites(state.step)
            if only is None or site in only
        }
        return self._dispatcher.ask(method, calls, state.step)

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
