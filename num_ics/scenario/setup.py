"""A scenario made ready to run: its sites built, and its limits as arrays."""

from bisect import bisect_right
from contextlib import AbstractContextManager
from copy import copy
from itertools import compress

import numpy as np

from coordinator.arrays import Bools, Floats, Ints
from coordinator.errors import InputError, at
from coordinator.prices.subgradient import Subgradient
from num_ics.market.terms import Terms
from num_ics.scenario.agents import agent_of
from num_ics.scenario.by_resource import amounts_of, each_resource, for_all
from num_ics.scenario.cell_sizes import check_cell_sizes
from num_ics.scenario.coupling import coupling_of
from num_ics.scenario.schema import Scenario
from num_ics.scenario.season.season import Drawn, Season
from num_ics.scenario.season.uncertain import central
from num_ics.scenario.site import Site
from num_ics.scenario.supply_keys import for_sites, read_supplies
from sites.agent import SiteAgent
from sites.bidding.amounts import fits_a_grid
from sites.bidding.lookahead import Outlook
from sites.travel import Transit
from sites.warnings import holding_back, noting

_MOST_PERIODS = 64  # in a plan; beyond that, distant periods are joined
_SEARCHED = 4  # from so many resources at one site, bundles are searched and not put on a grid


class Setup:
    """Reads every file and checks every limit, so that bad input is refused before long work.

    A run is played on the setup that `of_run` gives, which has that run's draws and incidents.

    Args:
        scenario: The scenario.
        like: A setup with the same sites, which are then not built again.

    Attributes:
        stated: The scenario as the user gave it.
        scenario: The same, but in the setup of a run it has that run's sites.
        season: What makes each run's sites, if they differ and no run has been chosen yet.
        origins: For each site, its own place among the stated sites, or that of its template.
        draws: What was drawn for the run.
        warnings: What has been said about the input.
        sites: The sites' names. `agents` and `uses` are in the same order.
        resources: The resources' names. `whole`, `move_cost` and `stay` are in the same order.
        uses: For each site, the indices of its resources.
        lead: The lead times, in steps. Shape (sites, resources).
        shares: Those of the `fixed` allocator, or NaN where none is given. Shape as `lead`.
        markets: The steps at which markets are held.
        in_time: Whether there is any stock, lead time or least stay.
    """

    def __init__(self, scenario: Scenario, like: "Setup | None" = None) -> None:
        self.stated = self.scenario = scenario
        self.warnings: list[str] = []
        self.resources = tuple(scenario.resources)
        self.whole = np.array([resource.whole for resource in scenario.resources.values()])
        self.move_cost = np.array([r.move_cost for r in scenario.resources.values()])
        self.stay = np.array([r.least_stay for r in scenario.resources.values()])
        varies = any(site.varies for site in scenario.sites)
        self.season: Season | None = like.season if like else Season(scenario) if varies else None
        self.origins, self.draws = list(range(len(scenario.sites))), list[Drawn]()
        with at(scenario.source):
            with noting(self.warnings):
                self.supplies = read_supplies(scenario)
            self.agents: list[SiteAgent] = list(like.agents) if like else []
            self._read_sites()
            with noting(self.warnings):
                check_cell_sizes(self.agents)
                self.coupling = coupling_of(scenario, self.agents)
            self.searches_bundles = self._searches_bundles()
            self._check_floors()

    def of_run(self, run: int) -> "Setup":
        """With the values that this run draws, and the incidents that arise in it."""
        if self.season is None:
            return self
        with at(self.scenario.source), at(f"in run {run}" if run else ""):
            drawn, setup = self.season.sites_of(run, self.agents), copy(self)
            setup.scenario = self.scenario.model_copy(update={"sites": drawn.sites})
            setup.season, setup.agents, setup.origins = None, drawn.agents, drawn.origins
            setup.draws, setup.warnings = drawn.draws, [*self.warnings]
            setup.warnings += (each for each in drawn.warnings if each not in self.warnings)
            setup.supplies = for_sites(self.supplies, setup.scenario)
            setup._read_sites()
            if self.scenario.mixing:  # whose shares and groups may follow from what is drawn
                own = len(self.sites)
                keys = {"sites": drawn.sites[:own], "mixing": self.season.mixing}
                with holding_back([]):
                    scenario = self.scenario.model_copy(update=keys)
                    setup.coupling = coupling_of(scenario, drawn.agents[:own])
        return setup

    def check_draws(self) -> None:
        """Before many runs, refuse a draw that some run could not be built with."""
        if self.season:
            with at(self.scenario.source):
                self.season.check_extremes(self.warnings)

    def noting(self, site: str) -> AbstractContextManager[None]:
        """Keep what is warned of inside the block, as said of this site."""
        return noting(self.warnings, f'site "{site}"')

    def check_shares(self) -> None:
        """Refuse the `fixed` allocator if a site has no `share`."""
        for site, r in np.argwhere(np.isnan(self.shares)):
            with at(self.scenario.source):
                raise InputError(
                    f'site "{self.sites[site]}", key `share`: the "fixed" allocator needs each '
                    f"site's share of {self.resources[r]}. Add it."
                )

    def warm_ups(self) -> set[int]:
        """One site of each built-in model and solver: between them, they need every kernel."""
        sites = enumerate(self.scenario.sites)
        kinds = {(central(s.model).kind, s.solver.kind): i for i, s in sites if s.solver}
        return set(kinds.values())

    def warm_up(self) -> None:
        for site in self.warm_ups():
            self.agents[site].warm_up()

    def open_sites(self, step: int) -> list[int]:
        return [int(site) for site in np.flatnonzero(self._is_open(step))]

    def outlook(self, site: int, step: int) -> Outlook:
        """How far the site looks ahead from this step, and with how many rollouts."""
        scenario, end = self.scenario, self.scenario.sites[site].end
        left = end and end - step
        return Outlook(scenario.horizon, scenario.discount, scenario.sampling.rollouts, left)

    def known(self, step: int) -> Bools:
        """Whether a market at this step knows of each site: no template, and no later incident."""
        return np.asarray(~self._is_template & ~(self._is_incident & (self._starts > step)))

    def clock_start(self, site: int) -> int:
        """The step of the run that is step 0 to the site's model."""
        sites = self.scenario.sites
        arises = sites[self.origins[site]].arises
        return sites[site].start if arises and arises.clock == "incident" else 0

    def next_market(self, step: int) -> int:
        """The step of the next market as it is known now. A new incident may call one sooner."""
        ends = (end for start, end in self._incidents if end and start <= step < end)
        return min([self._after(self._certain_markets, step), *ends])

    def period_end(self, step: int) -> int:
        """When the next market is held in fact, which no decision may depend on."""
        return self._after(self.markets, step)

    def periods(self, step: int, *, scheduled: bool) -> Ints:
        """The steps at which the periods of a market's horizon begin, and at which it ends."""
        stop = step + self.scenario.horizon
        if not scheduled:
            return np.array([step, stop])
        stop = min(stop, max(self.scenario.steps, self.scenario.horizon))
        markets = enumerate(self._markets_before(stop, step))
        starts = [(number, start) for number, start in markets if start >= step]
        # Distant periods are joined by their numbers in the run, so later markets join the same.
        near, stride = _MOST_PERIODS // 4, 1
        while len(starts) > _MOST_PERIODS:
            stride *= 2
            starts[near:] = [each for each in starts[near:] if each[0] % stride == 0]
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
        ).with_least({site: samples for site, samples in self._samples.items() if is_open[site]})

    def _is_open(self, step: int) -> Bools:
        return np.asarray((self._starts <= step) & (step < self._ends))

    def _markets_before(self, stop: int, seen_at: int) -> list[int]:
        """The steps of the markets before `stop`, as they are known at the step `seen_at`."""
        arisen = {step or 0 for times in self._incidents if times[0] <= seen_at for step in times}
        events = (step for step in self._events | arisen | {self.scenario.steps} if step < stop)
        return sorted({*range(0, stop, self.scenario.period), *events})

    def _after(self, markets: list[int], step: int) -> int:
        later = bisect_right(markets, step)
        return markets[later] if later < len(markets) else self.scenario.steps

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

    def _read_sites(self) -> None:
        """Build the sites that have no agent yet, and find the limits and the markets of all."""
        scenario, sites = self.scenario, self.scenario.sites
        self.sites = tuple(site.name for site in sites)
        self.uses = tuple(tuple(map(self.resources.index, site.uses)) for site in sites)
        # A template never opens. It stays in the list, so that indices are alike in every run.
        self._is_template = np.array([site.arises is not None for site in sites])
        self._is_incident = np.arange(len(sites)) != self.origins
        self._starts = np.where(self._is_template, np.inf, [site.start for site in sites])
        self._ends = np.array([site.end or np.inf for site in sites])
        self.has_templates = bool(self._is_template.any())

        shape = (len(self.sites), len(self.resources))
        self._floors, self._caps, self.shares = np.zeros(shape), np.zeros(shape), np.zeros(shape)
        self.lead = np.zeros(shape, dtype=np.int64)
        for index, site in enumerate(sites):
            with at(f'site "{site.name}"'), self.noting(site.name):
                if index == len(self.agents):
                    season = self.season if site.varies else None
                    self.agents.append(season.central(site) if season else agent_of(scenario, site))
                self._read_limits(index, site)
        self._samples = {n: a.stated for n, a in enumerate(self.agents) if a.stated}
        self.has_floors = bool(self._floors.any() or self._samples)
        self.in_time = bool(self.supplies.stocked.any() or self.lead.any() or self.stay.any())

        # A change of supply or of incidents calls a market at once.
        certain = compress(sites, ~self._is_template & ~self._is_incident)
        opening_or_closing = {step for site in certain for step in (site.start, site.end or 0)}
        self._changes = self.supplies.changes(scenario.period) | opening_or_closing
        self._events = self._changes | self.supplies.last_chances(scenario.steps, self.lead)
        self._incidents = [(site.start, site.end) for site in compress(sites, self._is_incident)]
        self.markets = self._markets_before(scenario.steps, scenario.steps)
        self._certain_markets = self._markets_before(scenario.steps, -1)

    def _check_floors(self) -> None:
        """Refuse floors that the supply cannot meet at some step.

        The floors of incidents that arise are left out. They shrink if too many are open.
        """
        events = {step for step in self._changes if step < self.scenario.steps}
        for step in sorted(events | {0}) if self.has_floors else ():
            with at(f"at step {step}" if step else ""):
                self.terms(step).check_floors()
        for site in np.flatnonzero(self._is_template & (self._floors > self._caps).any(axis=1)):
            raise InputError(f'site "{self.sites[site]}": its floor is above its cap. Lower it.')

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
        own = each_resource("lead_time", for_all(site.lead_time, site.uses), site.uses, np.nan)
        usual = [self.scenario.resources[name].lead_time for name in site.uses]
        self.lead[index, used] = np.where(np.isnan(own), usual, own)
        self.shares[index, used] = each_resource("share", site.share, site.uses, np.nan)
