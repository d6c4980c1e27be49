"""What `run`, `plan` and `Stepper` share: periods are played, and written down as results."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any, NamedTuple

from num_ics.api import moments
from num_ics.engine import fires
from num_ics.engine.allocators.choice import check_allocator, name_of
from num_ics.engine.allocators.custom import Allocator
from num_ics.engine.rolling_horizon import RollingHorizon
from num_ics.engine.state import RunState
from num_ics.market.explanation import explain
from num_ics.results.impacts import reporting_of
from num_ics.results.kinds import Plan, Run
from num_ics.results.ledger import Ledger
from num_ics.results.pictures import Moments, by_site
from num_ics.results.publishing import record_of
from num_ics.results.recording import market_tables, period_tables
from num_ics.results.stakes import leaders
from num_ics.results.storage import orders_table
from num_ics.results.tables import Tables, table
from num_ics.scenario.schema import Scenario
from num_ics.scenario.setup import Setup
from sites.fire_map import FireMap
from sites.simulation import Picture

_MOST_PICTURES = 24


def prepare(scenario: Scenario, allocator: str | Allocator) -> Setup:
    """The sites of run 0, once the scenario and the allocator have been checked."""
    setup = Setup(scenario)
    check_allocator(allocator, setup)
    return setup.of_run(0)


def run_record(kind: str, setup: Setup, allocator: str | Allocator) -> dict[str, Any]:
    """What a result of the kind "run" or "plan" is made from."""
    name = name_of(allocator)
    record = record_of(kind, setup.stated, {name: allocator}, setup.warnings, allocator=name)
    known = setup.known(0 if kind == "plan" else setup.scenario.steps)
    record["reporting"] = dict(compress(reporting_of(setup).items(), known))
    mapped = [setup.sites[site] for site in fires.mapped_sites(setup) if known[site]]
    return record | {"fires": mapped} if mapped else record


def with_warnings(record: Mapping[str, Any], setup: Setup) -> dict[str, Any]:
    """The record, with the warnings that have arisen since it was made."""
    return {**record, "warnings": list(dict.fromkeys([*record["warnings"], *setup.warnings]))}


class Played(NamedTuple):
    """What one period added to a run."""

    state: RunState  # at its end
    tables: Tables
    first_forecasts: dict[str, FireMap]  # of the fires that had their first market in it
    moments: Moments


@dataclass
class History:
    """The finished periods of a run."""

    ledger: Ledger = field(default_factory=Ledger)
    first_forecasts: dict[str, FireMap] = field(default_factory=dict)  # each at its first market
    moments: Moments = field(default_factory=dict)

    def play(self, horizon: RollingHorizon, state: RunState) -> Played:
        """Play the next period and add it. A period that fails adds nothing."""
        step, before = state.step, state
        state, decision = horizon.decide(state)
        forecasts = horizon.forecasts(state, decision, self.first_forecasts)
        state, period = horizon.follow(state, decision)
        tables = period_tables(*period, explain(decision))
        tables = _as_known(tables, horizon.setup, step, since=step)
        maps = moments.of_period(horizon.setup, before, state, self.moments)
        self.ledger.add(tables)
        self.first_forecasts |= forecasts
        self.moments |= maps
        return Played(state, tables, forecasts, maps)

    def result(self, setup: Setup, state: RunState, record: Mapping[str, Any]) -> Run:
        tables = self.ledger.tables()
        maps = fires.so_far(setup, state, self.first_forecasts)
        ground = _pictures(setup, state, tables), maps, by_site(self.moments)
        return Run(tables, with_warnings(record, setup), *ground)


def plan_from(horizon: RollingHorizon, state: RunState, record: Mapping[str, Any]) -> Plan:
    """The market in this state, and each site's orders for the next step."""
    setup = horizon.setup
    state, decision = horizon.decide(state)
    working = horizon.first_step(state, decision)
    answers = horizon.orders(state, working[0])
    sites = {setup.sites[site]: orders for site, orders in answers.items()}
    explanation = explain(decision, redraw_seed=setup.scenario.seed)
    tables = market_tables(decision, explanation, horizon.movements(state, decision))
    tables = _as_known(tables, setup, state.step, since=0)
    tables["orders"] = orders_table(sites)

    # The ground as it is now, marked where resources will be at work once the orders are followed.
    pictures = _pictures(setup, state, tables)
    drawn = [site for site in answers if setup.sites[site] in pictures]
    for site, outcome in horizon.act(state, working, drawn).items():
        agent = setup.agents[site]
        if after := agent.picture(outcome.state):
            pictures[agent.name] = replace(pictures[agent.name], marks=after.marks)
    maps = fires.present(setup, state, horizon.forecasts(state, decision))
    return Plan(tables, with_warnings(record, setup), sites, pictures, maps)


def _as_known(tables: Tables, setup: Setup, step: int, since: int) -> Tables:
    """The tables without the incidents that are still to arise at `step`.

    They gain the draws of the sites that opened from `since` to `step`.
    """
    if not (setup.draws or setup.has_templates):
        return tables
    known = list(compress(setup.sites, setup.known(step)))
    for name in ("allocations", "transit"):  # the others have only sites that are or were open
        tables[name] = tables[name][tables[name]["site"].isin(known)].reset_index(drop=True)
    draws = (draw for draw in setup.draws if since <= draw.step <= step)
    return tables | {"draws": table("draws", draws)}


def _pictures(setup: Setup, state: RunState, tables: Tables) -> dict[str, Picture]:
    """The ground of the sites with most at stake, of those that have acted or have bid."""
    present = [*tables["losses"]["site"].unique(), *tables["explanations"]["site"].unique()]
    leading = leaders(tables, dict.fromkeys(present), _MOST_PICTURES)
    pictures = {
        setup.sites[site]: setup.agents[site].picture(own)
        for site, own in sorted(state.sites.items())
        if setup.sites[site] in leading
    }
    return {name: picture for name, picture in pictures.items() if picture is not None}
