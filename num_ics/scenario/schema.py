"""The top-level keys of a scenario. `make docs` writes their docstrings into docs/scenario.md."""

from collections.abc import Mapping
from datetime import timedelta
from typing import Annotated, Any, Literal

from pydantic import Field, PrivateAttr, ValidationError

from coordinator.errors import at
from num_ics.scenario import checks
from num_ics.scenario.changes import as_given, as_written, merged, with_value
from num_ics.scenario.each.blocks import expanded
from num_ics.scenario.each.cells import TableDates
from num_ics.scenario.messages import explain
from num_ics.scenario.options import Faults, MarketRules, Sampling
from num_ics.scenario.resources import Region, Resource
from num_ics.scenario.season.uncertain import central
from num_ics.scenario.site import Site
from num_ics.scenario.timing import check_last_date, in_steps
from num_ics.scenario.values import Mixing, Name, Steps
from sites import limits
from sites.calendar import Calendar, duration
from sites.files.tables.frames import copying_once
from sites.hazards.registry import package_of
from sites.settings import ModelSettings, Settings


class Scenario(Settings):
    """Sites, the resources that they share, and the clock.

    Args:
        **keys: The [keys of a scenario file](scenario.md), with a dict for each table. Paths are
            relative to the working folder.

    Raises:
        InputError: If a key is unknown, missing or wrong.
    """

    steps: Steps
    """The length of a run, in steps."""
    period: Steps
    """The number of steps from one market to the next. An extra market is held when the supply
    changes, or when a site opens or closes.
    """
    horizon: Steps
    """The number of steps that each site simulates ahead when it bids; see [how to choose
    it](in-time.md#choosing-the-horizon).
    """
    step_length: str | None = None
    """How long a step lasts, such as `"1 day"` or `"30 minutes"`. With it, a duration may stand
    wherever a number of steps does; see [the calendar](calendar.md).
    """
    start_date: str | None = None
    """The date, or date and time, at which step 0 begins. It needs `step_length`. With both, a date
    may stand wherever a step does, and results show dates.
    """
    seed: Annotated[int, Field(strict=True, ge=0, lt=2**63)] = 0
    """Fixes everything that is random, including generated graphs and maps."""
    discount: Annotated[float, Field(strict=True, gt=0, le=1)] = 1.0
    """In a site's look-ahead, a loss is multiplied by this once for each step that it lies ahead.
    The reported loss is not discounted.
    """
    resources: Annotated[dict[Name, Resource], Field(min_length=1, max_length=100)]
    """A table for each resource, under its name."""
    sites: Annotated[list[Site], Field(min_length=1, max_length=limits.MAX_SITES)]
    """A list with a table for each site. A table with the key `each` makes [a site for each name in
    a file](many-sites.md). In place of the list, you may name [a
    sheet](many-sites.md#a-sheet-of-sites) with a row for each site.
    """
    regions: Annotated[list[Region], Field(max_length=limits.MAX_SITES)] = []
    """A list with a table for each region. Like sites, regions may come from files."""
    mixing: Mixing | None = None
    """The share of each site's contacts that are made at other sites, through which [infection
    passes](mixing.md). Write it as `{ a = { b = 0.05 } }`, or name [a table of
    flows](many-sites.md#flows-between-places). Default: all are made at home.
    """
    market: MarketRules = MarketRules()
    """How the market finds its prices. Default: its keys' defaults."""
    sampling: Sampling = Sampling()
    """How much the sites simulate before they bid. Default: its keys' defaults."""
    faults: Faults = Faults()
    """What happens when a site fails. Default: its keys' defaults."""

    _source: str = PrivateAttr("")  # the file, for messages
    _written: dict[Any, Any] = PrivateAttr({})  # the dates, durations and cells that became values
    _tables: list[Any] = PrivateAttr([])  # the files and frames that those cells are in
    _warnings: list[str] = PrivateAttr([])  # of reading them
    _count_dates: dict[str, list[TableDates]] = PrivateAttr({})  # of cells with cases, by site

    def __init__(self, /, **keys: Any) -> None:
        with copying_once():
            made = expanded(keys)
            keys, written = in_steps(made.keys)
            try:
                super().__init__(**keys)
            except ValidationError as error:
                raise explain(error, keys, made.origins) from None
        self._written, self._warnings = merged(written, made.written), made.warnings
        self._tables = made.tables
        self._count_dates = {self.sites[n].name: dates for n, dates in made.count_dates.items()}
        checks.check_names(self.resources, self.sites, self.regions)
        checks.check_templates(self.sites)
        checks.check_mixing(self.mixing, self.sites)
        checks.check_deliveries(self.resources, self.regions)
        checks.check_lead_times(self.resources, self.sites, self.horizon)
        checks.check_bids(self.market, self.bids)
        check_last_date(self.calendar, 2 * (self.steps + self.horizon))

    @property
    def source(self) -> str:
        """The file that it was loaded from, or nothing."""
        return self._source

    @property
    def step_duration(self) -> timedelta | None:
        """`step_length` as a length of time, if it is given."""
        return None if self.step_length is None else duration(self.step_length)

    @property
    def calendar(self) -> Calendar | None:
        """The dates of the steps, if `start_date` and `step_length` are given."""
        return Calendar.of(self.start_date, self.step_length)

    @property
    def bids(self) -> Literal["constant", "schedule"]:
        """What sites bid: `market.bids` or, if that is unset, what the resources call for."""
        has_stock = any(resource.deliveries is not None for resource in self.resources.values())
        has_travel = any(steps for _, steps in checks.lead_times(self.resources, self.sites))
        return self.market.bids or ("schedule" if has_stock or has_travel else "constant")

    @property
    def plugins(self) -> dict[str, str]:
        """The version of each package that adds a kind of site which is used here."""
        models = (central(site.model) for site in self.sites)
        used = {model.kind for model in models if isinstance(model, ModelSettings)}
        return {name: v for kind in sorted(used) for name, v in package_of(kind).items()}

    def changed(self, changes: Mapping[str, Any]) -> "Scenario":
        """A copy with new values.

        Args:
            changes: Each value under a dotted path, such as "sites.town-1.model.infected". Sites
                and regions go by name, and `*` stands for all of them.

        Returns:
            The changed scenario, checked as a new one is.

        Raises:
            InputError: If a path leads nowhere, or a value is wrong.
        """
        keys = as_written(self, self._written)
        with at(self._source):
            for path, value in changes.items():
                with at(f"key `{path}`"):
                    keys = with_value(keys, path, value)
            scenario = Scenario(**as_given(keys))
        scenario._source = self._source
        if not {"sites", "regions"} & changes.keys():  # so some values are still from those tables
            scenario._tables = [*dict.fromkeys(self._tables + scenario._tables)]
            scenario._warnings = [*dict.fromkeys(self._warnings + scenario._warnings)]
        return scenario


def tables_of(scenario: Scenario) -> tuple[list[Any], list[str]]:
    """The files and frames that sites or regions were made from, and the warnings about them."""
    return scenario._tables, scenario._warnings


def count_dates_of(scenario: Scenario, site: str) -> list[TableDates]:
    """The dates of the counts of cases that this site took from the cells of tables."""
    return scenario._count_dates.get(site, [])
