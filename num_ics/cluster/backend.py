"""Sites, regions and the coordinator as Ray actors, any of which may die and be replaced.

An actor keeps nothing that a later call needs: states come and go with each call, and a market is
seated anew each time. So recovery is to start another actor and repeat the call.
"""

import time
from collections import Counter, defaultdict, deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import ray
from ray.exceptions import GetTimeoutError, RayError, RayTaskError

from coordinator.errors import InputError, SiteError, SolverError
from coordinator.offers import Offer
from coordinator.tiers import Tier
from num_ics.cluster import shipping
from num_ics.cluster.actors import Coordinator, Host, Remote
from num_ics.cluster.parcels import pack
from num_ics.cluster.placement import Placement
from num_ics.engine.backend import Calls
from num_ics.engine.failures import Failure, late
from num_ics.market.desks import Seating
from num_ics.market.terms import Terms
from num_ics.market.trading import Trade, trade
from num_ics.scenario.layout import Layout
from num_ics.scenario.messages import at

_CHEAP = 8  # actors that any machine can afford, at about 0.2 GB and a second of start-up each
_ACTORS: dict[type, Any] = {Host: ray.remote(Host), Coordinator: ray.remote(Coordinator)}


@dataclass(eq=False)
class _Post:
    """The place of one actor, which outlives the actors that fill it."""

    name: str
    kind: type[Host] | type[Coordinator]
    cargo: tuple[Any, ...] = ()  # the arguments of its `load`
    request: Mapping[str, float] = field(default_factory=dict)
    actor: Any = None

    def fill(self, placement: Placement) -> Any:
        """Start an actor in place of any earlier one, and return the future of its loading."""
        self.vacate()
        options = placement.options(self.name)
        options["enable_task_events"] = False  # or Ray keeps a record of every price quote
        self.actor = _ACTORS[self.kind].options(**options).remote()
        return self.actor.call.remote("load", *self.cargo)

    def vacate(self) -> None:
        if self.actor is not None:
            ray.kill(self.actor)
            self.actor = None


class OnRay:
    """Implements `Backend`. Ray must be connected."""

    def __init__(self, layout: Layout) -> None:
        self._faults = layout.scenario.faults
        with at(layout.scenario.source):
            self._hosts = _hosts(layout)
            self._desks = _desks(layout.terms(0).top)
            self._posts = list(dict.fromkeys([*self._hosts, *self._desks.values()]))
            self._placement = Placement({post.name: post.request for post in self._posts})
        shipping.check_nodes()

    def __enter__(self) -> Self:
        try:
            self._fill(self._posts)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        for post in self._posts:
            post.vacate()

    def ask(self, method: str, calls: Calls) -> Iterator[tuple[int, Any]]:
        # One call at a time for each host, so that a death or a delay has one site to blame.
        queues: dict[_Post, deque[int]] = defaultdict(deque)
        for site in calls:
            queues[self._hosts[site]].append(site)
        running: dict[Any, tuple[_Post, float]] = {}
        tries: Counter[int] = Counter()

        def send(host: _Post) -> None:
            if queues[host]:
                site = queues[host][0]
                call = host.actor.call.remote("work", site, method, calls[site])
                running[call] = host, time.monotonic() + (self._faults.deadline or np.inf)

        for host in list(queues):
            send(host)
        while running:
            host, answer = self._next_answer(running)
            site = queues[host][0]
            tries[site] += 1
            again = isinstance(answer, Failure) and not answer.final
            if not again or tries[site] > self._faults.retries:
                queues[host].popleft()
                yield site, answer
            send(host)

    def trade(self, terms: Terms, offers: Mapping[int, Offer]) -> Trade:
        for _ in range(self._faults.retries + 1):
            remotes = {post: Remote(post.actor) for post in self._posts}
            desks = {name: remotes[post] for name, post in self._desks.items()}
            try:
                return trade(terms, offers, Seating([remotes[h] for h in self._hosts], dict(desks)))
            except SolverError as error:
                raise _original(error) from None
            except RayError:
                dead = [post for post in self._posts if not _answers(post)]
                if not dead:
                    raise
                self._fill(dead)
        raise SiteError(f"the market keeps failing: the process of {dead[0].name} died.")

    def _next_answer(self, running: dict[Any, tuple[_Post, float]]) -> tuple[_Post, Any]:
        """Wait for a call to end or to pass its deadline, and leave its host ready for another."""
        while True:
            first = min(running, key=lambda call: running[call][1])
            patience = min(max(running[first][1] - time.monotonic(), 0), 1)
            ready, _ = ray.wait(list(running), timeout=patience)
            if ready or patience == 0:
                break
        host, _ = running.pop(ready[0] if ready else first)
        try:
            if ready:
                return host, ray.get(ready[0])
            failure = late(self._faults.deadline or 0)
        except RayTaskError as error:
            return host, Failure(repr(error.cause))
        except RayError as error:
            failure = Failure(f"its process died ({type(error).__name__})")
        self._fill([host])
        return host, failure

    def _fill(self, posts: list[_Post]) -> None:
        for post, loading in [(post, post.fill(self._placement)) for post in posts]:
            for tries_left in range(self._faults.retries, -1, -1):
                try:
                    ray.get(loading, timeout=shipping.STARTUP)
                    break
                except InputError as error:
                    raise _original(error) from None
                except GetTimeoutError:
                    raise SiteError(
                        f"the cluster did not start {post.name} in {shipping.STARTUP} s. "
                        f"Check that it has {dict(post.request) or 'a CPU'} free."
                    ) from None
                except RayError as error:
                    if not tries_left:
                        raise SiteError(f"{post.name} does not start: {error}") from None
                    loading = post.fill(self._placement)


def _original(error: BaseException) -> BaseException:
    """An actor's exception, without the traceback that Ray writes into its message."""
    while isinstance(error, RayTaskError):
        error = error.cause
    return error


def _answers(post: _Post) -> bool:
    try:
        ray.get(post.actor.__ray_ready__.remote(), timeout=shipping.STARTUP)
    except RayError:
        return False
    return True


def _hosts(layout: Layout) -> list[_Post]:
    """Each site's host: its own while that is cheap, or if it asks for resources."""
    sites, cpus = layout.scenario.sites, int(ray.cluster_resources().get("CPU", 1))
    names = [f'site "{site.name}"' for site in sites]
    parcels = pack(dict(zip(names, layout.commands, strict=True)))
    plain = [index for index, site in enumerate(sites) if not site.requires]
    count = len(plain) if len(plain) <= max(_CHEAP, 2 * cpus) else 2 * cpus
    groups = [group.tolist() for group in np.array_split(plain, count)] if plain else []
    groups += [[index] for index, site in enumerate(sites) if site.requires]

    hosts: dict[int, _Post] = {}
    rehearsals = layout.rehearsals()  # or on first use, every actor would compile the same kernels
    for group in groups:
        request = sites[group[0]].requires
        cargo = {site: parcels[site] for site in group}, rehearsals & {*group}, bool(request)
        name = names[group[0]] + (f" and {len(group) - 1} more" if len(group) > 1 else "")
        hosts |= dict.fromkeys(group, _Post(name, Host, cargo, request))
    return [hosts[site] for site in range(len(sites))]


def _desks(top: Tier) -> dict[str, _Post]:
    """Each tier's desk. Many regions share desks, but only at one depth, as calls go downward."""
    desks, level = {"": _Post("the coordinator", Coordinator)}, list(top.regions)
    while level:
        posts = [_Post(f'region "{region.name}"', Coordinator) for region in level[:_CHEAP]]
        desks |= {region.name: posts[index % _CHEAP] for index, region in enumerate(level)}
        level = [inner for region in level for inner in region.regions]
    return desks
