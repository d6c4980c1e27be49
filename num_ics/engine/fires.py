"""The maps of the sites that are fires in real units."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from coordinator.arrays import Floats
from num_ics.engine.dispatch import Dispatcher
from num_ics.engine.state import RunState
from num_ics.scenario.setup import Setup
from sites.fire_map import FireMap, MappedSimulation
from sites.warnings import warn


def mapped_sites(setup: Setup) -> list[int]:
    """The numbers of the sites that are such fires."""
    agents = enumerate(setup.agents)
    return [site for site, agent in agents if isinstance(agent.simulation, MappedSimulation)]


def forecasts(
    dispatcher: Dispatcher, state: RunState, expected: Floats, sites: Iterable[int]
) -> dict[str, FireMap]:
    """These fires, with what comes of the units expected, of shape (steps, sites, resources)."""
    setup = dispatcher.setup
    calls = {s: (dispatcher.view(state, s), expected[:, s, list(setup.uses[s])]) for s in sites}
    # Where a stale bid may stand in for look-ahead, a map may go without it too.
    answers, causes = dispatcher.try_to("forecast_map", calls, state.step, calls)
    for site, cause in causes.items():
        with setup.noting(setup.sites[site]):
            warn("its maps have no forecast, as its look-ahead failed: %s", cause)
    return {setup.sites[s]: fire.later(setup.clock_start(s)) for s, fire in answers.items()}


def present(setup: Setup, state: RunState, known: Mapping[str, FireMap]) -> dict[str, FireMap]:
    """Every fire that has opened, as it is now, unless its map is `known` already."""
    fires = {
        setup.sites[site]: known.get(setup.sites[site])
        or setup.agents[site].fire_map(state.sites[site]).later(setup.clock_start(site))
        for site in mapped_sites(setup)
        if site in state.sites
    }
    for site, fire in fires.items():
        if fire.leaves_map:
            with setup.noting(site):
                warn("the fire reaches the map's edge, beyond which no loss counts. Widen the map.")
    return fires


def so_far(setup: Setup, state: RunState, first: Mapping[str, FireMap]) -> dict[str, FireMap]:
    """Every fire as it is now, beside what was forecast at its `first` market."""
    fires = present(setup, state, {})
    for site, then in first.items():
        fires[site] = replace(
            fires[site], probability=then.probability, forecast=then.forecast, span=then.span
        )
    return fires
