"""A scenario made ready to run: its sites built, and its limits as arrays."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager

import numpy as np

from coordinator.arrays import Bools, Floats, Ints
from coordinator.errors import InputError
from coordinator.prices.subgradient import Subgradient
from num_ics.market.terms import Terms
from num_ics.scenario.by_resource import amounts_of, each_resource
from num_ics.scenario.cell_sizes import check_cell_sizes
from num_ics.scenario.coupling import coupling_of
from num_ics.scenario.messages import at
from num_ics.scenario.schema import Scenario
from num_ics.scenario.site import Site
from num_ics.scenario.supply_keys import read_supplies
from sites.agent import SiteAgent
from sites.bidding.amounts import fits_a_grid
from sites.bidding.lookahead import Outlook
from sites.hazards.registry import build
from sites.keys import derive
from sites.settings import SiteContext
from sites.simulation import Simulation
from sites.travel import Transit
from sites.warnings import noting

_MOST_PERIODS = 64  # in a plan; beyond that, distant periods are joined
_SEARCHED = 4  # resources at one site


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
        self.move_cost = np.array([r.move_cost for r in scenario.resources.values()])
        self.stay = np.array([r.least_stay for r in scenario.resources.values()])
        self.lead = np.zeros(shape, dtype=np.int64)
        with at(scenario.source):
            with noting(self.warnings):
                self.supplies = read_supplies(scenario)
            self.agents: list[SiteAgent] = []
            for index, site in enumerate(scenario.sites):
                with at(f'site "{site.name}"'), self.noting(site.name):
                    self.agents.append(agents[index] if agents else self._agent(site))
                    self._read_limits(index, site)
            self._stated = {n: a.stated for n, a in enumerate(self.agents) if a.stated}
            with noting(self.warnings):
                check_cell_sizes(self.agents)
                self.coupling = coupling_of(scenario, self.agents)

            self.has_floors = bool(self._floors.any() or self._stated)
            self.in_time = bool(self.supplies.stocked.any() or self.lead.any() or self.stay.any())
            self.searches_bundles = self._searches_bundles()

            # A change of supply or of incidents calls a market at once.
            self._events = self.supplies.changes(scenario.period) | {
                step for site in scenario.sites for step in (site.start, site.end or 0)
            }
            events = {step for step in self._events if step < scenario.steps}
            for step in sorted(events) if self.has_floors else ():
                with at(f"at step {step}" if step else ""):
                    self.terms(step).check_floors()
        self._events |= self.supplies.last_chances(scenario.steps, self.lead)
        self.markets = self._markets_before(scenario.steps)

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

    def periods(self, step: int, *, scheduled: bool) -> Ints:
        """The steps at which the periods of a market's horizon begin, and at which it ends."""
        stop = step + self.scenario.horizon
        if not scheduled:
            return np.array([step, stop])
        stop = min(stop, max(self.scenario.steps, self.scenario.horizon))
        starts = [
            (number, start)
            for number, start in enumerate(self._markets_before(stop))
            if start >= step
        ]
        stride = 1
        while (
            len(starts) > _MOST_PERIODS
        ):  # by their numbers, so that later markets join the same ones
            stride *= 2
            starts[_MOST_PERIODS // 4 :] = [
                each for each in starts[_MOST_PERIODS // 4 :] if each[0] % stride == 0
            ]
        return np.array([*(start for _, start in starts), stop])

    def transit_of(self, transit: Transit, site: int) -> Transit:
        """The site's own columns, in its own order."""
        return transit.columns(site * len(self.resources) + np.array(self.uses[site]))

    def terms(
        self, step: int, held: Floats | None = None, *, opened_by: int | None = None
    ) -> Terms:
        """The market at this step, with no limit on stock.

        `held` is the award before it, if there was one. Sites that start after `opened_by` are
        left out, since nobody foresees them.
        """
        rules, is_open = self.scenario.market, self._is_open(step)
        is_open = (is_open & (self._starts <= (step if opened_by is None else opened_by)))[:, None]
        return Terms(
            sites=self.sites,
            resources=self.resources,
            uses=self.uses,
            whole=self.whole,
            top=self.supplies.top(step),
            floors=np.where(is_open, self._floors, 0),
            caps=np.where(is_open, self._caps, 0),
            held=np.zeros_like(self._floors) if held is None else held,
            move_cost=self.move_cost * (held is not None),
            priorities=np.array([site.priority for site in self.scenario.sites]),
            method=None if rules.method == "exact" else Subgradient(rules.step_size, rules.rounds),
            force_concave=rules.curve == "concave",
            lead=self.lead if self.in_time or self.scenario.bids == "schedule" else None,
            stocked=self.supplies.stocked,
            lent=self.supplies.lent(step),
        ).with_least({site: samples for site, samples in self._stated.items() if is_open[site]})

    def _is_open(self, step: int) -> Bools:
        return np.asarray((self._starts <= step) & (step < self._ends))

    def _markets_before(self, stop: int) -> list[int]:
        events = (step for step in self._events | {self.scenario.steps} if step < stop)
        return sorted({*range(0, stop, self.scenario.period), *events})

    def _searches_bundles(self) -> bool:
        """Whether constant bids are found by the search, because a grid of bundles is too large."""
        rules, count = self.scenario.market, self.scenario.sampling.amounts
        most = max((len(a.rate) for a in self.agents if not a.stated), default=1)
        if self.scenario.bids == "schedule" or (rules.method == "exact" and rules.curve == "auto"):
            return most >= _SEARCHED or not fits_a_grid(count, most)
        if not fits_a_grid(count, most):
            raise InputError(
                f"key `market`: the paper's method needs a grid of bundles, which is too large for "
                f"{most} resources. Remove `method` and `curve`, or lower `sampling.amounts`."
            )
        return False

    def _agent(self, site: Site) -> SiteAgent:
        whole = np.array([self.scenario.resources[name].whole for name in site.uses])
        rate = np.array(each_resource("rate", site.rate, site.uses, 1.0))
        simulation = site.model
        if not isinstance(simulation, Simulation):
            simulation = build(site.model, site.solver, context(self.scenario, site))
        for name, is_whole, units in zip(site.uses, whole, rate, strict=True):
            if simulation.whole and not is_whole:
                raise InputError(f"it uses whole units. Set `whole = true` in [resources.{name}].")
            if simulation.whole and units % 1:
                raise InputError("key `rate`: the site uses whole units. Give a whole number.")
        if site.observed:
            with at("key `observed`"):
                simulation.observe(simulation.start(0), site.observed)
        budget = self.scenario.sampling.schedules
        return SiteAgent(site.name, simulation, site.weight, site.priority, rate, whole, budget)

    def _read_limits(self, index: int, site: Site) -> None:
        if site.start >= self.scenario.steps:
            raise InputError("key `start`: the run is over by then. Lower it, or raise `steps`.")
        if site.end is not None and site.end <= site.start:
            raise InputError(
                f"key `end`: {site.end} is not after the start, {site.start}. Raise it."
            )
        used = list(self.uses[index])
        floor = amounts_of(self.scenario, "floor", site.floor, site.uses, 0.0)
        cap = amounts_of(self.scenario, "cap", site.cap, site.uses, np.inf)
        self._floors[index, used], self._caps[index, used] = floor, cap
        own = (
            each_resource("lead_time", site.lead_time, site.uses, np.nan)
            if isinstance(site.lead_time, Mapping)
            else [site.lead_time] * len(used)
        )
        usual = [self.scenario.resources[name].lead_time for name in site.uses]
        self.lead[index, used] = np.where(np.isnan(own), usual, own)
        self.shares[index, used] = each_resource("share", site.share, site.uses, np.nan)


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
        discount=scenario.discount,
        whole=tuple(scenario.resources[name].whole for name in site.uses),
    )
