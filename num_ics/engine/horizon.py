"""The rolling horizon: look ahead, clear the market, act, and do it again."""

from bisect import bisect_left
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from coordinator.arrays import Floats
from coordinator.errors import InputError, SiteError
from coordinator.proportional import split
from num_ics.engine.backend import Backend, Calls
from num_ics.engine.failures import Failure
from num_ics.market.allocators import Allocator, Situation, checked, name_of
from num_ics.market.decision import Decision
from num_ics.market.terms import Terms
from num_ics.results.recording import samples_table
from num_ics.scenario.layout import Layout
from num_ics.scenario.messages import at
from sites import amounts
from sites.appraisal import Appraisal
from sites.command import Moment, Outcome
from sites.lookahead import Outlook
from sites.settings import Progress
from sites.simulation import State


@dataclass(frozen=True)
class Position:
    """All that the rest of a run depends on. A checkpoint holds exactly this."""

    step: int
    states: dict[int, State]  # of the sites whose incident has begun
    needs: Floats  # (sites,)
    unbooked: Floats  # (sites,), loss that was found on the ground and goes on the next step
    held: Floats | None = None  # (sites, resources), the last award
    appraisals: dict[int, Appraisal] = field(default_factory=dict)  # the last, for stale bids


@dataclass(frozen=True)
class Period:
    decision: Decision
    outcomes: dict[int, Outcome]


@dataclass(frozen=True)
class Horizon:
    layout: Layout
    backend: Backend
    allocator: str | Allocator = "market"
    run: int = 0  # which of the seed's disasters
    progress: Progress = lambda label, done, total: None

    def begin(self) -> Position:
        nothing = np.zeros(len(self.layout.sites))
        return self._open_incidents(Position(0, {}, nothing, nothing))

    def advance(self, position: Position) -> tuple[Position, Period]:
        """One period: share the supply, and let every site act on the ground with its award."""
        decision = self.decide(position)
        end = self.layout.next_market(position.step)
        calls = {
            site: (position.states[site], self.moment(position), award, end - position.step)
            for site, award in self.awards(position, decision).items()
        }
        outcomes: dict[int, Outcome] = self.ask("act", calls, position)

        needs = np.zeros_like(position.needs)
        for site, outcome in outcomes.items():
            outcome.losses[0] += position.unbooked[site]
            needs[site] = outcome.need
        states = position.states | {site: outcome.state for site, outcome in outcomes.items()}
        curves = {s: replace(found, rollouts=()) for s, found in decision.appraisals.items()}
        last = position.appraisals | curves
        after = Position(end, states, needs, np.zeros_like(needs), decision.amounts, last)
        return self._open_incidents(after), Period(decision, outcomes)

    def decide(self, position: Position) -> Decision:
        terms = self.layout.terms(position.step, position.held)
        if callable(self.allocator):
            return Decision(position.step, terms, self._consult(self.allocator, position, terms))
        if self.allocator != "market":
            return Decision(position.step, terms, self._follow(self.allocator, position, terms))

        decision = self._clear(position, terms, *self._survey(position, terms))
        for _ in range(self.layout.scenario.sampling.refinements):
            decision = self._refine(position, decision)
        return decision

    def observe(self, position: Position, site: int, observed: dict[str, Any]) -> Position:
        """Correct a site's state. What turns out to be lost already is added to its loss."""
        command, before = self.layout.commands[site], position.states[site]
        place = f'site "{command.name}", key `observed`'
        with at(self.layout.scenario.source), at(place), self.layout.noting(command.name):
            state = command.observe(before, observed)
        needs, unbooked = position.needs.copy(), position.unbooked.copy()
        needs[site] = command.need(state)
        unbooked[site] += command.initial_loss(state) - command.initial_loss(before)
        states = position.states | {site: state}
        return replace(position, states=states, needs=needs, unbooked=unbooked)

    def moment(self, position: Position) -> Moment:
        return Moment(self.layout.scenario.seed, self.run, position.step)

    def awards(self, position: Position, decision: Decision) -> dict[int, Floats]:
        uses = self.layout.uses
        return {site: decision.amounts[site, list(uses[site])] for site in self._open(position)}

    def ask(self, method: str, calls: Calls, position: Position) -> dict[int, Any]:
        """Every site's answer, in the sites' order. A site that gives none stops the run."""
        answers, _ = self._gather(method, calls, position, {})
        return answers

    def _open(self, position: Position) -> list[int]:
        return [int(site) for site in np.flatnonzero(self.layout.open_at(position.step))]

    @property
    def _lenient(self) -> bool:
        return self.layout.scenario.faults.on_failure == "stale"

    def _open_incidents(self, position: Position) -> Position:
        if position.step >= self.layout.scenario.steps:
            return position
        moment, states = self.moment(position), dict(position.states)
        new = {site: (moment,) for site in self._open(position) if site not in states}
        needs, unbooked = position.needs.copy(), position.unbooked.copy()
        for site, start in self.ask("start", new, position).items():
            states[site], needs[site], unbooked[site] = start
        position = replace(position, states=states, needs=needs, unbooked=unbooked)
        for site in new:
            if observed := self.layout.scenario.sites[site].observed:
                position = self.observe(position, site, observed)
        return position

    def _view(self, position: Position, site: int) -> tuple[State, Moment, Outlook]:
        scenario, end = self.layout.scenario, self.layout.scenario.sites[site].end
        left = end and end - position.step
        outlook = Outlook(scenario.horizon, scenario.discount, scenario.sampling.rollouts, left)
        return position.states[site], self.moment(position), outlook

    def _survey(
        self, position: Position, terms: Terms
    ) -> tuple[dict[int, Appraisal], dict[int, str]]:
        reach, count = terms.top.reach(), self.layout.scenario.sampling.amounts
        rivals = np.maximum((terms.caps[position.needs > 0] > 0).sum(axis=0), 1)
        fair = sum(tier.supply for tier in terms.top.walk()) / rivals
        calls = {}
        for site in self._open(position):
            used = list(terms.uses[site])
            most, floor = np.minimum(reach[site], terms.caps[site]), terms.floors[site]
            tried = amounts.survey(most[used], fair[used], floor[used], terms.whole[used], count)
            calls[site] = (*self._view(position, site), tried)
        return self._gather("survey", calls, position, position.appraisals if self._lenient else {})

    def _refine(self, position: Position, decision: Decision) -> Decision:
        """Have the sites that simulate look harder around their awards, and clear again."""
        known, awards = decision.appraisals, self.awards(position, decision)
        calls = {
            site: (*self._view(position, site), found, awards[site])
            for site, found in known.items()
            if found.rollouts and site not in decision.stale
        }
        if not calls:
            return decision
        refined, failed = self._gather("refine", calls, position, known if self._lenient else {})
        return self._clear(position, decision.terms, known | refined, decision.stale | failed)

    def _clear(
        self, position: Position, terms: Terms, found: dict[int, Appraisal], stale: dict[int, str]
    ) -> Decision:
        trade = self.backend.trade(terms, terms.offers(found))
        return Decision(position.step, terms, trade.amounts, trade, found, stale)

    def _gather(
        self, method: str, calls: Calls, position: Position, stand_ins: dict[int, Any]
    ) -> tuple[dict[int, Any], dict[int, str]]:
        """The answers, and the cause for each site whose answer is its stand-in."""
        answers, causes = {}, {}
        for site, answer in self.backend.ask(method, calls):
            if isinstance(answer, Failure):
                if answer.bad_input or site not in stand_ins:
                    raise self._error(method, site, position, answer) from answer.error
                answer, causes[site] = stand_ins[site], answer.cause
            answers[site] = answer
            self.progress(_LABELS[method], len(answers), len(calls))
        return dict(sorted(answers.items())), dict(sorted(causes.items()))

    def _error(self, method: str, site: int, position: Position, failure: Failure) -> Exception:
        name = f'site "{self.layout.sites[site]}"'
        if failure.bad_input:
            source = self.layout.scenario.source
            return InputError(f"{source and source + ', '}{name}: {failure.cause}")
        message = f"{name} failed at step {position.step}: {failure.cause}"
        if self._lenient and method != "refine":
            message += (
                ". It has no earlier curve to bid in its place."
                if method == "survey"
                else ". A stale curve can stand in for look-ahead only."
            )
        return SiteError(message)

    def _follow(self, rule: str, position: Position, terms: Terms) -> Floats:
        weights = {
            "equal": np.ones_like(terms.caps),
            "need": np.broadcast_to(position.needs[:, None], terms.caps.shape),
            "fixed": self.layout.shares,
        }[rule]
        turn = bisect_left(self.layout.markets, position.step)
        return split(terms.top, weights, terms.floors, terms.caps, terms.whole, turn)

    def _consult(self, allocator: Allocator, position: Position, terms: Terms) -> Floats:
        limits = np.stack([terms.floors, terms.caps, terms.held], axis=-1)
        rows = [
            (terms.sites[site], terms.resources[r], position.needs[site], *limits[site, r])
            for site in self._open(position)
            for r in terms.uses[site]
        ]
        situation = Situation(
            position.step,
            dict(zip(terms.resources, terms.top.supply.tolist(), strict=True)),
            pd.DataFrame(rows, columns=["site", "resource", "need", "floor", "cap", "held"]),
            cache(lambda: samples_table(position.step, terms, self._survey(position, terms)[0])),
        )
        award = allocator(situation)
        with at(f'allocator "{name_of(allocator)}" at step {position.step}'):
            return checked(terms, award)


_LABELS = {
    "start": "Starting incidents",
    "survey": "Looking ahead",
    "refine": "Refining bids",
    "orders": "Writing orders",
    "act": "Acting",
}
