"""A run under a script's control, with room for observations between its periods."""

from collections.abc import Mapping
from contextlib import ExitStack
from itertools import compress
from typing import Any, Self

from pydantic import ValidationError

from coordinator.errors import InputError, at, check_name
from num_ics.api.periods import History, plan_from, prepare, run_record, with_warnings
from num_ics.engine.allocators.custom import Allocator
from num_ics.engine.backend_choice import BackendChoice
from num_ics.engine.dispatch import Dispatcher
from num_ics.engine.rolling_horizon import RollingHorizon
from num_ics.results.kinds import Market, Plan, Run
from num_ics.scenario.loading import Source, load_seeded
from num_ics.scenario.messages import explain
from num_ics.scenario.site import observation
from sites.simulation import State, copied


class Stepper:
    """A run that your script takes one period at a time, and corrects by what is seen.

    Use it in a `with` block, which ends any Ray that it has started.

    Args:
        scenario: A `Scenario`, a dict of its keys, a TOML file, a folder with a `scenario.toml`, or
            the name of a bundled example.
        seed: A seed in place of the scenario's own.
        allocator: How the supply is shared. It is "market", an `Allocator` of your own, or one of
            the [rules](market.md#other-allocators) "equal", "need", "population" and "fixed".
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
        self._choice = BackendChoice.of(backend, address, default="local")
        self._setup = prepare(load_seeded(scenario, seed), allocator)
        self._first_record = run_record("run", self._setup, allocator)
        self._numbers = {name: number for number, name in enumerate(self._setup.sites)}
        self._history = History()
        self._is_closed = False
        with ExitStack() as stack:
            sites = stack.enter_context(self._choice.backend(self._setup))
            self._horizon = RollingHorizon(Dispatcher(self._setup, sites), allocator)
            self._state = self._horizon.begin()
            self._stack = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Release the sites, and end any Ray that was started for them. `result` still works."""
        self._is_closed = True
        self._stack.close()

    @property
    def step(self) -> int:
        """The next step to be taken, counted from 0."""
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
        settings = self._setup.scenario.sites[index]
        with at(f'site "{site}"'):
            checked = _checked(settings.model, observed)
        state = self._horizon.observe(self._state, {index: checked})
        if self.finished or (settings.end is not None and settings.end <= self.step):
            # The site takes no further step, so what was found goes on its last one.
            self._history.ledger.add_to_last_loss(site, state.unbooked[index])
            state.unbooked[index] = 0
        self._state = state

    def plan(self) -> Plan:
        """The market and the orders that `advance` would follow now. Nothing changes.

        Returns:
            The market, and each site's orders for the next step.

        Raises:
            InputError: If the run is finished, or its sites on Ray have been released.
            SiteError: If a site or the cluster fails for good.
        """
        self._check_can_go_on()
        with self._choice.working():
            return plan_from(self._horizon, self._state, self._record | {"kind": "plan"})

    def advance(self) -> Market:
        """Hold a market and let the sites act for one period.

        Returns:
            That market. Its `tables` also hold the period's `losses` and `counts`.

        Raises:
            InputError: If the run is finished, or its sites on Ray have been released.
            SiteError: If a site or the cluster fails for good.
        """
        self._check_can_go_on()
        with self._choice.working():
            self._state, tables, *_ = self._history.play(self._horizon, self._state)
        return Market(tables, self._record | {"kind": "market"})

    def result(self) -> Run:
        """The result of the periods that have been played so far.

        Returns:
            Their tables, as `run` would give them.
        """
        return self._history.result(self._setup, self._state, self._record)

    @property
    def _record(self) -> dict[str, Any]:
        record = with_warnings(self._first_record, self._setup)
        if self._setup.has_templates:
            reporting = record["reporting"]
            record["reporting"] = {site: reporting[site] for site in self._known()}
            if "fires" in record:
                record["fires"] = [site for site in record["fires"] if site in record["reporting"]]
        return record

    def _known(self) -> list[str]:
        """The sites, but for incidents that have not arisen yet."""
        return list(compress(self._setup.sites, self._setup.known(self.step)))

    def _index(self, site: str) -> int:
        if self._numbers.get(site) in self._state.sites:
            return self._numbers[site]
        check_name("site", site, self._known())
        raise InputError(f'site "{site}" has not started yet. Advance to its `start` first.')

    def _check_can_go_on(self) -> None:
        if self._is_closed and self._choice.on_ray:
            raise InputError("the stepper is closed. Plan and advance inside its `with` block.")
        if self.finished:
            raise InputError(f"all {self.step} steps are done. Give the scenario more `steps`.")


def _checked(model: Any, observed: Mapping[str, Any]) -> dict[str, Any]:
    try:
        return observation(model, observed)
    except ValidationError as error:
        raise explain(error, observed) from None
    except ValueError as error:
        raise InputError(f"{error}.") from None
