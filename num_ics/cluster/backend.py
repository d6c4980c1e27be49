"""Sites, regions and the coordinator as Ray actors, any of which may die and be replaced.

States come and go with each call. A site's actor keeps only what it sampled, for the length of one
market. So recovery is to start another actor, repeat that market's calls to it, and go on.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, Self, TypeVar

from ray.exceptions import RayError

from coordinator.errors import SiteError, SolverError, at
from num_ics.cluster import nodes
from num_ics.cluster.actors import Remote
from num_ics.cluster.batches import work_off
from num_ics.cluster.placement import Placement
from num_ics.cluster.slots import ActorSlot, Call, original, site_slots, start_all, tier_slots
from num_ics.engine.backend import Calls
from num_ics.engine.failures import Failure
from num_ics.market.hosts import KEPT
from num_ics.market.terms import Terms
from num_ics.market.trading import Trade, trade
from num_ics.scenario.setup import Setup
from sites.bidding.estimate import UtilityEstimate

Result = TypeVar("Result")


class OnRay:
    """Implements `Backend`. Ray must be connected."""

    def __init__(self, setup: Setup) -> None:
        self._faults = setup.scenario.faults
        with at(setup.scenario.source):
            self._hosts = site_slots(setup)
            self._tiers = tier_slots(setup.terms(0).top)
            self._slots = list(dict.fromkeys([*self._hosts, *self._tiers.values()]))
            self._placement = Placement({slot.name: slot.request for slot in self._slots})
        nodes.check_nodes(setup.scenario.plugins)

    def __enter__(self) -> Self:
        try:
            self._start(*self._slots)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        for slot in self._slots:
            slot.stop()

    def ask(self, method: str, calls: Calls) -> Iterator[tuple[int, Any]]:
        queues: dict[ActorSlot, list[Call]] = defaultdict(list)
        for site, arguments in calls.items():
            queues[self._hosts[site]].append(Call(site, method, arguments))
        for call, answer in self._work_off(queues):
            if method in KEPT and not isinstance(answer, Failure):
                self._hosts[call.site].kept[call] = None
            yield call.site, answer

    def trade(self, terms: Terms, sites: Sequence[int]) -> Trade:
        def clear() -> Trade:
            remotes = {slot: Remote(slot.actor) for slot in self._slots}
            tiers = {name: remotes[slot] for name, slot in self._tiers.items()}
            return trade(terms, {site: remotes[self._hosts[site]] for site in sites}, tiers)

        return self._despite_deaths(clear)

    def close_market(self) -> dict[int, UtilityEstimate]:
        estimates: dict[int, UtilityEstimate] = {}

        def collect() -> None:
            for slot in (slot for slot in self._slots if slot.kept):
                estimates.update(Remote(slot.actor).call("close_market"))
                slot.kept.clear()

        self._despite_deaths(collect)
        return dict(sorted(estimates.items()))

    def _despite_deaths(self, work: Callable[[], Result]) -> Result:
        """Do the work. If an actor dies over it, replace that actor and begin the work again."""
        for _ in range(self._faults.retries + 1):
            try:
                return work()
            except SolverError as error:
                raise original(error) from None
            except RayError:
                dead = [slot for slot in self._slots if not slot.is_alive()]
                if not dead:
                    raise
                self._start(*dead)
                list(self._work_off({slot: slot.kept for slot in dead}))
        raise SiteError(f"the market keeps failing: the process of {dead[0].name} died.")

    def _work_off(self, calls: Mapping[ActorSlot, Iterable[Call]]) -> Iterator[tuple[Call, Any]]:
        return work_off(calls, self._start, self._faults.retries, self._faults.deadline)

    def _start(self, *slots: ActorSlot) -> None:
        start_all(slots, self._placement, self._faults.retries)
