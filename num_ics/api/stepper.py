"""A run under a script's control, with room for observations between its periods."""

from collections.abc import Mapping
from contextlib import ExitStack
from itertools import compress
from typing import Any, Self

from pydantic import ValidationError

from coordinator.errors import InputError, suggest
from num_ics.api.run import pictures_of, plan_from, prepare, run_record, tables_of
from num_ics.engine import fires
from num_ics.engine.allocators.custom import Allocator
from num_ics.engine.backend_choice import BackendChoice
from num_ics.engine.dispatch import Dispatcher
from num_ics.engine.rolling_horizon import RollingHorizon
from num_ics.results.kinds import Market, Plan, Run
from num_ics.results.tables import Ledger
from num_ics.scenario.loading import Source
from num_ics.scenario.messages import at, explain
from num_ics.scenario.site import observation
from sites.fire_map import FireMap
from sites.simulation import State, copied


class Stepper:
    """Holds a run between periods. Use it in a `with` block, which ends any Ray that it starts.

    Args:
        scenario: A `Scenario`, a dict of its keys, a TOML file, a folder with a `scenario.toml`, or
            the name of a bundled example.
        seed: A seed in place of the scenario's own.
        allocator: "market", one of the [rules](market.md#other-allocators) "equal", "need",
            "population" and "fixed", or an `Allocator` of your own.
        backend: "local" for this process, or "ray". Both give the same numbers. The default is
            "local" unless there is an `address`.
        address: The address of an existing Ray [cluster](clusters.md). By default the Ray backend
            starts its own on this machine.

    Raises:
        InputError: If the input is wrong.

    Example:
        ```python
        with Stepper("five-towns") as towns:
            towns.advance()
            towns.observe("town-1", infected=[3, 17])
            today = towns.plan()
        ```
    """

    def __init__(
        self,
        scenario: Source,
        *,
        seed: int | None = None,
        allocator: str | Allocator = "market",
        backend: str | None = None,
        address: str | None = None,
    ) -> None:
        choice = BackendChoice.of(backend, address, default="local")
        self._setup = prepare(scenario, seed, allocator)
        self._begun = run_record("run", self._setup, allocator)
        self._ledger = Ledger()
        self._first_forecasts: dict[str, FireMap] = {}
        with ExitStack() as stack:
            sites = stack.enter_context(choice.backend(self._setup))
            self._horizon = RollingHorizon(Dispatcher(self._setup, sites), allocator)
            self._state = self._horizon.begin()
            self._stack = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Release the sites, and end any Ray that was started for them."""
        self._stack.close()

    @property
    def step(self) -> int:
        """The next step to be taken."""
        return self._state.step

    @property
    def finished(self) -> bool:
        """Whether all the scenario's steps have been taken."""
        return self.step >= self._setup.scenario.steps

    def state(self, site: str) -> State:
        """A copy of the arrays that make up a site's present state.

        Args:
            site: The site's name.

        Returns:
            The arrays by name. Changing them does not change the run.

        Raises:
            InputError: If the site is unknown or has not started.
        """
        return copied(self._state.sites[self._index(site)])

    def observe(self, site: str, /, **observed: Any) -> None:
        """Correct a site's state by what was seen on the ground.

        Args:
            site: The site's name.
            **observed: The keys of its `observed` table, which are on its model's page.

        Raises:
            InputError: If the site is unknown or has not started, or the observation is wrong.
        """
        index = self._index(site)
        with at(f'site "{site}"'):
            checked = _checked(self._setup.scenario.sites[index].model, observed)
        state = self._horizon.observe(self._state, index, checked)
        if self.finished or index not in self._setup.open_sites(self.step):
            # The site takes no further step, so what was found goes on its last one.
            self._ledger.add_to_last_loss(site, state.unbooked[index])
            state.unbooked[index] = 0
        self._state = state

    def plan(self) -> Plan:
        """The market and the orders that `advance` would follow now. Nothing changes.

        Returns:
            The market, and each site's orders for the next step.

        Raises:
            InputError: If the run is finished.
            SiteError: If a site or the cluster fails for good.
        """
        self._check_unfinished()
        return plan_from(self._horizon, self._state, self._record | {"kind": "plan"})

    def advance(self) -> Market:
        """Hold a market and let the sites act for one period.

        Returns:
            That market. Its `tables` also hold the period's `losses` and `counts`.

        Raises:
            InputError: If the run is finished.
            SiteError: If a site or the cluster fails for good.
        """
        self._check_unfinished()
        state, decision = self._horizon.decide(self._state)
        opened = self._horizon.forecasts(state, decision, self._first_forecasts)
        state, period = self._horizon.follow(state, decision)
        tables = tables_of(period, self._setup)
        self._ledger.add(tables)
        self._first_forecasts |= opened
        self._state = state
        return Market(tables, self._record | {"kind": "market"})

    def result(self) -> Run:
        """The periods so far.

        Returns:
            Their tables, as `run` would give them.
        """
        tables = self._ledger.tables()
        maps = fires.so_far(self._setup, self._state, self._first_forecasts)
        return Run(tables, self._record, pictures_of(self._setup, self._state, tables), maps)

    @property
    def _record(self) -> dict[str, Any]:
        record = self._begun | {"warnings": list(self._setup.warnings)}  # observations may add some
        if self._setup.has_templates and "fires" in record:
            known = self._known()
            record["fires"] = [site for site in record["fires"] if site in known]
        return record

    def _known(self) -> list[str]:
        """The sites, but for incidents that have not arisen yet."""
        return list(compress(self._setup.sites, self._setup.known(self.step)))

    def _index(self, site: str) -> int:
        if site not in (known := self._known()):
            raise InputError(f'no site is named "{site}". {suggest(site, known)}')
        index = self._setup.sites.index(site)
        if index not in self._state.sites:
            raise InputError(f'site "{site}" has not started yet. Advance to its `start` first.')
        return index

    def _check_unfinished(self) -> None:
        if self.finished:
            raise InputError(f"all {self.step} steps are done. Give the scenario more `steps`.")


def _checked(model: Any, observed: Mapping[str, Any]) -> dict[str, Any]:
    try:
        return observation(model, observed)
    except ValidationError as error:
        raise explain(error, observed) from None
    except ValueError as error:
        raise InputError(f"{error}.") from None
