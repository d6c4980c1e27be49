"""From a site's keys to the agent that bids and acts for it."""

import numpy as np

from coordinator.errors import InputError, at
from num_ics.scenario.by_resource import each_resource
from num_ics.scenario.schema import Scenario, count_dates_of
from num_ics.scenario.season.arising import on_its_clock
from num_ics.scenario.site import Site
from sites.agent import SiteAgent
from sites.files.regional.days import opening_day, warn_of_other_day
from sites.hazards.registry import build
from sites.keys import derive
from sites.settings import SiteContext
from sites.simulation import Simulation


def agent_of(scenario: Scenario, site: Site, name: str | None = None) -> SiteAgent:
    """Build a site's simulation, check it against the site's keys, and make its agent.

    Args:
        scenario: The scenario that the site is in.
        site: Its keys, with no draws left in them.
        name: An incident's own name, which its random draws follow. Its map and its rows in files
            are still found by the name of its template, `site`.
    """
    whole = np.array([scenario.resources[resource].whole for resource in site.uses])
    rate = np.array(each_resource("rate", site.rate, site.uses, 1.0))
    simulation = site.model
    if not isinstance(simulation, Simulation):
        site_context = on_its_clock(site.arises, context(scenario, site))
        for table, dates in count_dates_of(scenario, site.name):
            warn_of_other_day(table, dates, opening_day(site_context), "column")
        simulation = build(site.model, site.solver, site_context)
    for resource, is_whole, units in zip(site.uses, whole, rate, strict=True):
        if simulation.whole and not is_whole:
            raise InputError(f"it uses whole units. Set `whole = true` in [resources.{resource}].")
        if simulation.whole and units % 1:
            raise InputError("key `rate`: the site uses whole units. Give a whole number.")
    if site.observed:
        with at("key `observed`"):
            simulation.observe(simulation.start(0), site.observed)
    budget = scenario.sampling.schedules
    return SiteAgent(name or site.name, simulation, site.weight, site.priority, rate, whole, budget)


def context(scenario: Scenario, site: Site) -> SiteContext:
    """What the scenario tells the site's model."""
    return SiteContext(
        key=derive(scenario.seed, site.name, "build"),
        site=site.name,
        uses=site.uses,
        horizon=scenario.horizon,
        steps=scenario.steps,
        start=site.start,
        end=site.end,
        step_length=scenario.step_duration,
        calendar=scenario.calendar,
        discount=scenario.discount,
        whole=tuple(scenario.resources[name].whole for name in site.uses),
    )
