"""A scenario made ready to run: its sites built, and its limits as arrays."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from coordinator.arrays import Bools, Floats
from coordinator.errors import InputError, suggest
from coordinator.prices.subgradient import Subgradient
from coordinator.tiers import Tier
from num_ics.market.terms import Terms
from num_ics.scenario.cell_sizes import check_cell_sizes
from num_ics.scenario.messages import at
from num_ics.scenario.schema import Region, Scenario, Site
from sites.agent import SiteAgent
from sites.bidding.amounts import check_bundle
from sites.bidding.lookahead import Outlook
from sites.hazards.registry import build
from sites.keys import derive
from sites.limits import MAX_NESTING
from sites.settings import SiteContext
from sites.simulation import Simulation
from sites.warnings import noting

Schedule = Mapping[int, float]  # the supply from each of these steps on


class Setup:
    """Reads every file and checks every limit, so that bad input is refused before long work.

    Give the `agents` of a setup with the same sites to avoid building them again.
    """

    def __init__(self, scenario: Scenario, agents: Sequence[SiteAgent] = ()) -> None:
        self.scenario = scenario
        self.warnings: list[str] = []  # about the input
        self.resources = tuple(scenario.resources)
        self.sites = tuple(site.name for site in scenario.sites)
        self.whole = np.array([resource.whole for resource in scenario.resources.values()])
        self.uses = tuple(tuple(map(self.resources.index, site.uses)) for site in scenario.sites)
        self._starts = np.array([site.start for site in scenario.sites])
        self._ends = np.array([site.end or np.inf for site in scenario.sites])

        shape = (len(self.sites), len(self.resources))
        self._floors, self._caps, self.shares = np.zeros(shape), np.zeros(shape), np.zeros(shape)
        self._supplies: dict[str, list[Schedule]] = {"": []}
        self._region_caps = {"": np.zeros(len(self.resources))}
        with at(scenario.source):
            for name, resource in scenario.resources.items():
                with at(f"key `resources.{name}.supply`"):
                    self._supplies[""].append(self._schedule(resource.supply, name))
            for region in scenario.regions:
                with at(f'region "{region.name}"'):
                    self._read_region(region)
            self._check_nesting()
            self.agents: list[SiteAgent] = []
            for index, site in enumerate(scenario.sites):
                with at(f'site "{site.name}"'), self.noting(site.name):
                    self.agents.append(agents[index] if agents else self._agent(site))
                    self._read_limits(index, site)
            self._stated = {n: a.stated for n, a in enumerate(self.agents) if a.stated}
            with noting(self.warnings):
                check_cell_sizes(self.agents)

            changes = {step for all_ in self._supplies.values() for one in all_ for step in one}
            changes |= {step for site in scenario.sites for step in (site.start, site.end or 0)}
            changes = {step for step in changes | {0} if step < scenario.steps}
            for step in sorted(changes) if self._floors.any() or self._stated else ():
                with at(f"at step {step}" if step else ""):
                    self.terms(step).check_floors()
        # A change of supply or of incidents calls a market at once.
        self.markets = sorted({*range(0, scenario.steps, scenario.period), *changes})

    def noting(self, site: str) -> AbstractContextManager[None]:
        """Keep what is warned of inside the block, as said of this site."""
        return noting(self.warnings, f'site "{site}"')

    def check_shares(self) -> None:
        for site, r in np.argwhere(np.isnan(self.shares)):
            with at(self.scenario.source):
                raise InputError(
                    f'site "{self.sites[site]}", key `share`: the "fixed" allocator needs each '
                    f"site's share of {self.resources[r]}. Add it."
                )

    def warm_ups(self) -> set[int]:
        """One site of each built-in model and solver: between them, they need every kernel."""
        sites = enumerate(self.scenario.sites)
        return set({(s.model.kind, s.solver.kind): i for i, s in sites if s.solver}.values())

    def warm_up(self) -> None:
        for site in self.warm_ups():
            self.agents[site].warm_up()

    def open_sites(self, step: int) -> list[int]:
        return [int(site) for site in np.flatnonzero(self._is_open(step))]

    def outlook(self, site: int, step: int) -> Outlook:
        scenario, end = self.scenario, self.scenario.sites[site].end
        left = end and end - step
        return Outlook(scenario.horizon, scenario.discount, scenario.sampling.rollouts, left)

    def next_market(self, step: int) -> int:
        later = bisect_right(self.markets, step)
        return self.markets[later] if later < len(self.markets) else self.scenario.steps

    def terms(self, step: int, held: Floats | None = None) -> Terms:
        """The market at this step. `held` is the award before it, if there was one."""
        rules, is_open = self.scenario.market, self._is_open(step)[:, None]
        move_cost = np.array([r.move_cost for r in self.scenario.resources.values()])
        return Terms(
            sites=self.sites,
            resources=self.resources,
            uses=self.uses,
            whole=self.whole,
            top=self._top(step),
            floors=np.where(is_open, self._floors, 0),
            caps=np.where(is_open, self._caps, 0),
            held=np.zeros_like(self._floors) if held is None else held,
            move_cost=0 * move_cost if held is None else move_cost,
            priorities=np.array([site.priority for site in self.scenario.sites]),
            method=None if rules.method == "exact" else Subgradient(rules.step_size, rules.rounds),
            force_concave=rules.curve == "concave",
        ).with_least({site: samples for site, samples in self._stated.items() if is_open[site]})

    def _is_open(self, step: int) -> Bools:
        return np.asarray((self._starts <= step) & (step < self._ends))

    def _top(self, step: int) -> Tier:
        sites, regions = defaultdict(list), defaultdict(list)
        for index, site in enumerate(self.scenario.sites):
            sites[site.region or ""].append(index)
        for region in self.scenario.regions:
            regions[region.parent or ""].append(region.name)

        def tier(name: str) -> Tier:
            supply = [one[max(s for s in one if s <= step)] for one in self._supplies[name]]
            below = tuple(map(tier, regions[name]))
            return Tier(name, np.array(supply), self._region_caps[name], tuple(sites[name]), below)

        return tier("")

    def _agent(self, site: Site) -> SiteAgent:
        whole = np.array([self.scenario.resources[name].whole for name in site.uses])
        rate = np.array(_each("rate", site.rate, site.uses, 1.0))
        simulation = site.model
        if not isinstance(simulation, Simulation):
            simulation = build(site.model, site.solver, context(self.scenario, site))
        agent = SiteAgent(site.name, simulation, site.weight, site.priority, rate, whole)
        if not agent.stated:
            check_bundle(self.scenario.sampling.amounts, len(site.uses))
        for name, is_whole, units in zip(site.uses, whole, rate, strict=True):
            if simulation.whole and not is_whole:
                raise InputError(f"it uses whole units. Set `whole = true` in [resources.{name}].")
            if simulation.whole and units % 1:
                raise InputError("key `rate`: the site uses whole units. Give a whole number.")
        if site.observed:
            with at("key `observed`"):
                simulation.observe(simulation.start(0), site.observed)
        return agent

    def _read_limits(self, index: int, site: Site) -> None:
        if site.start >= self.scenario.steps:
            raise InputError("key `start`: the run is over by then. Lower it, or raise `steps`.")
        if site.end is not None and site.end <= site.start:
            raise InputError(
                f"key `end`: {site.end} is not after the start, {site.start}. Raise it."
            )
        used = list(self.uses[index])
        floor = self._amounts("floor", site.floor, site.uses, 0.0)
        cap = self._amounts("cap", site.cap, site.uses, np.inf)
        self._floors[index, used], self._caps[index, used] = floor, cap
        self.shares[index, used] = _each("share", site.share, site.uses, np.nan)

    def _read_region(self, region: Region) -> None:
        self._region_caps[region.name] = self._amounts("cap", region.cap, self.resources, np.inf)
        supplies = _each("supply", region.supply, self.resources, 0.0)
        with at("key `supply`"):
            self._supplies[region.name] = list(map(self._schedule, supplies, self.resources))

    def _check_nesting(self) -> None:
        parents = {region.name: region.parent for region in self.scenario.regions}
        for name in parents:
            above: str | None = name
            for _ in range(MAX_NESTING):
                above = above and parents[above]
            if above:
                raise InputError(
                    f'region "{name}", key `parent`: the regions above it form a circle or are '
                    f"more than {MAX_NESTING} deep. Leave the top one without a parent."
                )

    def _schedule(self, supply: float | Schedule, resource: str) -> Schedule:
        schedule = supply if isinstance(supply, Mapping) else {0: supply}
        if 0 not in schedule:
            raise InputError("it has no supply for step 0. Add one, as in { 0 = 6, 20 = 10 }.")
        for amount in schedule.values():
            self._check_whole(amount, resource)
        return schedule

    def _amounts(self, key: str, given: Any, resources: Sequence[str], default: float) -> Floats:
        amounts = _each(key, given, resources, default)
        with at(f"key `{key}`"):
            for amount, resource in zip(amounts, resources, strict=True):
                self._check_whole(amount, resource)
        return np.array(amounts)

    def _check_whole(self, amount: float, resource: str) -> None:
        if self.scenario.resources[resource].whole and amount % 1 > 0:
            raise InputError(f"{resource} come in whole units. Give a whole number, not {amount}.")


def context(scenario: Scenario, site: Site) -> SiteContext:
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
    )


def _each(key: str, given: Any, resources: Sequence[str], default: float) -> list[Any]:
    """A value for each resource, from a table by resource or, where there is one, a bare number."""
    if not isinstance(given, Mapping):
        if len(resources) > 1:
            raise InputError(
                f"key `{key}`: name the resource, as in {{ {resources[0]} = {given:g} }}."
            )
        return [given]
    for name in given:
        if name not in resources:
            raise InputError(
                f'key `{key}`: "{name}" is not a resource here. {suggest(name, resources)}'
            )
    return [given.get(name, default) for name in resources]
