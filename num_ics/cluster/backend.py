"""Sites, regions and the coordinator as Ray actors, any of which may die and be replaced.

States come and go with each call. A site's actor keeps only what it sampled, for the length of one
market. So recovery is to start another actor, repeat that market's calls to it, and go on.
"""

import time
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self, TypeVar

import numpy as np
import ray
from ray.exceptions import GetTimeoutError, RayError, RayTaskError

from coordinator.errors import InputError, SiteError, SolverError
from coordinator.tiers import Tier
from num_ics.cluster import nodes
from num_ics.cluster.actors import Remote, SiteActor, TierActor
from num_ics.cluster.parcels import pack
from num_ics.cluster.placement import Placement
from num_ics.engine.backend import Calls
from num_ics.engine.failures import Failure, late
from num_ics.market.hosts import KEPT
from num_ics.market.terms import Terms
from num_ics.market.trading import Trade, trade
from num_ics.scenario.messages import at
from num_ics.scenario.setup import Setup
from sites.bidding.estimate import UtilityEstimate

_CHEAP = 8  # actors that any machine can afford, at about 0.2 GB and a second of start-up each
_ACTORS: dict[type, Any] = {kind: ray.remote(kind) for kind in (SiteActor, TierActor)}

Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class _Call:
    site: int
    method: str
    arguments: Sequence[Any]


@dataclass(eq=False)
class _ActorSlot:
    """The place of one actor, which outlives the actors that take it."""

    name: str
    kind: type[SiteActor] | type[TierActor]
    contents: tuple[Any, ...] = ()  # the arguments of its `load`
    request: Mapping[str, float] = field(default_factory=dict)
    actor: Any = None
    kept: dict[_Call, None] = field(default_factory=dict)  # whose results it holds in this market

    def start(self, placement: Placement) -> Any:
        """Start an actor in place of any earlier one, and return the future of its loading."""
        self.stop()
        options = placement.options(self.name)
        options["enable_task_events"] = False  # or Ray keeps a record of every price quote
        self.actor = _ACTORS[self.kind].options(**options).remote()
        return self.actor.call.remote("load", *self.contents)

    def stop(self) -> None:
        if self.actor is not None:
            ray.kill(self.actor)
            self.actor = None


class OnRay:
    """Implements `Backend`. Ray must be connected."""

    def __init__(self, setup: Setup) -> None:
        self._faults = setup.scenario.faults
        with at(setup.scenario.source):
            self._hosts = _hosts(setup)
            self._tiers = _tiers(setup.terms(0).top)
            self._slots = list(dict.fromkeys([*self._hosts, *self._tiers.values()]))
            self._placement = Placement({slot.name: slot.request for slot in self._slots})
        nodes.check_nodes(setup.scenario.plugins)

    def __enter__(self) -> Self:
        try:
            self._start(self._slots)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        for slot in self._slots:
            slot.stop()

    def ask(self, method: str, calls: Calls) -> Iterator[tuple[int, Any]]:
        queues: dict[_ActorSlot, deque[_Call]] = defaultdict(deque)
        for site, arguments in calls.items():
            queues[self._hosts[site]].append(_Call(site, method, arguments))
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
        for _ in range(self._faults.retries + 1):
            try:
                return work()
            except SolverError as error:
                raise _original(error) from None
            except RayError:
                dead = [slot for slot in self._slots if not _answers(slot)]
                if not dead:
                    raise
                self._start(dead)
                list(self._work_off({slot: deque(slot.kept) for slot in dead}))
        raise SiteError(f"the market keeps failing: the process of {dead[0].name} died.")

    def _work_off(self, queues: Mapping[_ActorSlot, deque[_Call]]) -> Iterator[tuple[_Call, Any]]:
        """Each new call with its answer, or with its last `Failure`."""
        # One call at a time for each actor, so that a death or a delay has one site to blame.
        running: dict[Any, tuple[_ActorSlot, float]] = {}
        failures: Counter[_Call] = Counter()

        def send(slot: _ActorSlot) -> None:
            if queues[slot]:
                call = queues[slot][0]
                future = slot.actor.call.remote("work", call.site, call.method, call.arguments)
                running[future] = slot, time.monotonic() + (self._faults.deadline or np.inf)

        for slot in list(queues):
            send(slot)
        while running:
            slot, answer, replaced = self._next_answer(running)
            call, failed = queues[slot].popleft(), isinstance(answer, Failure)
            failures[call] += failed
            if failed and not answer.final and failures[call] <= self._faults.retries:
                queues[slot].appendleft(call)
            elif call not in slot.kept:
                yield call, answer
            elif failed:
                raise SiteError(f"{slot.name} cannot repeat its look-ahead: {answer.cause}")
            if replaced:  # the new actor must first hold what the old one did
                waiting = [call for call in queues[slot] if call not in slot.kept]
                queues[slot].clear()
                queues[slot].extend([*slot.kept, *waiting])
            send(slot)

    def _next_answer(
        self, running: dict[Any, tuple[_ActorSlot, float]]
    ) -> tuple[_ActorSlot, Any, bool]:
        """Wait for a call to end or to pass its deadline. Says also if its actor was replaced."""
        while True:
            first = min(running, key=lambda call: running[call][1])
            patience = min(max(running[first][1] - time.monotonic(), 0), 1)
            ready, _ = ray.wait(list(running), timeout=patience)
            if ready or patience == 0:
                break
        host, _ = running.pop(ready[0] if ready else first)
        try:
            if ready:
                return host, ray.get(ready[0]), False
            failure = late(self._faults.deadline or 0)
        except RayTaskError as error:
            return host, Failure(repr(error.cause)), False
        except RayError as error:
            failure = Failure(f"its process died ({type(error).__name__})")
        self._start([host])
        return host, failure, True

    def _start(self, slots: list[_ActorSlot]) -> None:
        for slot, loading in [(slot, slot.start(self._placement)) for slot in slots]:
            for tries_left in range(self._faults.retries, -1, -1):
                try:
                    ray.get(loading, timeout=nodes.STARTUP)
                    break
                except InputError as error:
                    raise _original(error) from None
                except GetTimeoutError:
                    raise SiteError(
                        f"the cluster did not start {slot.name} in {nodes.STARTUP} s. "
                        f"Check that it has {dict(slot.request) or 'a CPU'} free."
                    ) from None
                except RayError as error:
                    if not tries_left:
                        raise SiteError(f"{slot.name} does not start: {error}") from None
                    loading = slot.start(self._placement)


def _original(error: BaseException) -> BaseException:
    """An actor's exception, without the traceback that Ray writes into its message."""
    while isinstance(error, RayTaskError):
        error = error.cause
    return error


def _answers(slot: _ActorSlot) -> bool:
    try:
        ray.get(slot.actor.__ray_ready__.remote(), timeout=nodes.STARTUP)
    except RayError:
        return False
    return True


def _hosts(setup: Setup) -> list[_ActorSlot]:
    """Each site's host: its own while that is cheap, or if it asks for resources."""
    sites, cpus = setup.scenario.sites, int(ray.cluster_resources().get("CPU", 1))
    names = [f'site "{site.name}"' for site in sites]
    parcels = pack(dict(zip(names, setup.agents, strict=True)))
    plain = [index for index, site in enumerate(sites) if not site.requires]
    count = len(plain) if len(plain) <= max(_CHEAP, 2 * cpus) else 2 * cpus
    groups = [group.tolist() for group in np.array_split(plain, count)] if plain else []
    groups += [[index] for index, site in enumerate(sites) if site.requires]

    hosts: dict[int, _ActorSlot] = {}
    warm_ups = setup.warm_ups()  # or on first use, every actor would compile the same kernels
    for group in groups:
        request = sites[group[0]].requires
        contents = {site: parcels[site] for site in group}, warm_ups & {*group}, bool(request)
        name = names[group[0]] + (f" and {len(group) - 1} more" if len(group) > 1 else "")
        hosts |= dict.fromkeys(group, _ActorSlot(name, SiteActor, contents, request))
    return [hosts[site] for site in range(len(sites))]


def _tiers(top: Tier) -> dict[str, _ActorSlot]:
    """Each tier's actor. Many regions share actors, but only at one depth, as calls go downward."""
    tiers, level = {"": _ActorSlot("the coordinator", TierActor)}, list(top.regions)
    while level:
        slots = [_ActorSlot(f'region "{region.name}"', TierActor) for region in level[:_CHEAP]]
        tiers |= {region.name: slots[index % _CHEAP] for index, region in enumerate(level)}
        level = [inner for region in level for inner in region.regions]
    return tiers
