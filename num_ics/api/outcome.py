"""Plays a whole run for its outcome alone: one of a study, or one that a run is compared with."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from coordinator.arrays import Floats
from coordinator.errors import SiteError
from num_ics.engine.allocators.choice import name_of
from num_ics.engine.allocators.custom import Allocator
from num_ics.engine.dispatch import Dispatcher
from num_ics.engine.rolling_horizon import RollingHorizon
from num_ics.engine.state import RunState
from num_ics.results.impacts import About, Impact, Totals, reporting_of
from num_ics.scenario.setup import Setup
from sites.settings import Progress


class RunOutcome(NamedTuple):
    """All losses are weighted, except in `totals`."""

    state: RunState  # at the end
    losses: Floats  # (stated sites,), where an incident counts under its template
    by_site: dict[str, float]  # of the sites that opened
    by_step: Floats  # (steps,)
    totals: Totals
    reporting: Mapping[str, About]
    stale: int  # bids


def play_whole(horizon: RollingHorizon, bar: Progress = lambda *_: None) -> RunOutcome:
    """From the first step to the last, with no tables kept."""
    setup, state, stale = horizon.setup, horizon.begin(), 0
    losses, by_step = np.zeros(len(setup.stated.sites)), np.zeros(setup.scenario.steps)
    by_site, counts = defaultdict[str, float](float), {}
    while (step := state.step) < setup.scenario.steps:
        bar("Comparing", step, setup.scenario.steps)
        state, period = horizon.advance(state)
        stale += len(period.decision.stale)
        for site, outcome in period.outcomes.items():
            name, lost = setup.sites[site], sum(outcome.losses)
            losses[setup.origins[site]] += lost
            by_site[name] += lost
            by_step[step : state.step] += outcome.losses
            counts[name] = outcome.counts[-1]
    reporting = reporting_of(setup)
    totals = Totals.of(Impact.of(reporting[s], lost, counts[s]) for s, lost in by_site.items())
    return RunOutcome(state, losses, dict(by_site), by_step, totals, reporting, stale)


def comparison(dispatcher: Dispatcher, allocator: str | Allocator, bar: Progress) -> dict[str, Any]:
    """What a run's record keeps, under `compared`, of the same disaster under another allocator."""
    try:
        outcome = play_whole(RollingHorizon(dispatcher, allocator), bar)
    except SiteError as error:
        place = f"in the comparison with {name_of(allocator)}"
        raise SiteError(f"{place}, {error}") from error.__cause__
    return {
        "loss": float(outcome.losses.sum()),
        **outcome.totals._asdict(),
        "site_losses": outcome.by_site,
        "by_step": outcome.by_step.tolist(),
        "exact": is_exact(dispatcher.setup),
    }


def is_exact(setup: Setup) -> bool:
    """Whether the scenario leaves nothing to chance."""
    is_drawn = any(site.varies for site in setup.stated.sites)
    return not is_drawn and not any(agent.simulation.stochastic for agent in setup.agents)
