"""Which actor holds which sites or regions, and the starting of those actors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import ray
from ray.exceptions import GetTimeoutError, RayError, RayTaskError

from coordinator.errors import InputError, SiteError
from coordinator.tiers import Tier
from num_ics.cluster import nodes
from num_ics.cluster.actors import SiteActor, TierActor
from num_ics.cluster.parcels import pack
from num_ics.cluster.placement import Placement
from num_ics.scenario.setup import Setup

_CHEAP = 8  # actors that any machine can afford, at about 0.2 GB and a second of start-up each
_ACTORS: dict[type, Any] = {kind: ray.remote(kind) for kind in (SiteActor, TierActor)}


@dataclass(frozen=True, eq=False)
class Call:
    """One call to one site."""

    site: int
    method: str
    arguments: Sequence[Any]


@dataclass(eq=False)
class ActorSlot:
    """The place of one actor, which outlives the actors that take it."""

    name: str
    kind: type[SiteActor] | type[TierActor]
    contents: tuple[Any, ...] = ()  # the arguments of its `load`
    request: Mapping[str, float] = field(default_factory=dict)
    actor: Any = None
    kept: dict[Call, None] = field(default_factory=dict)  # whose results it holds in this market

    def start(self, placement: Placement) -> Any:
        """Start an actor in place of any earlier one, and return the future of its loading."""
        self.stop()
        options = placement.options(self.name)
        options["enable_task_events"] = False  # or Ray keeps a record of every price quote
        self.actor = _ACTORS[self.kind].options(**options).remote()
        return self.actor.call.remote("load", *self.contents)

    def stop(self) -> None:
        if self.actor is not None and ray.is_initialized():
            ray.kill(self.actor)
        self.actor = None

    def is_alive(self) -> bool:
        try:
            ray.get(self.actor.__ray_ready__.remote(), timeout=nodes.STARTUP)
        except RayError:
            return False
        return True


def start_all(slots: Sequence[ActorSlot], placement: Placement, retries: int) -> None:
    """Start an actor in each slot, side by side, and wait until all have loaded."""
    loadings = [slot.start(placement) for slot in slots]
    for slot, loading in zip(slots, loadings, strict=True):
        for tries_left in range(retries, -1, -1):
            try:
                ray.get(loading, timeout=nodes.STARTUP)
                break
            except InputError as error:
                raise original(error) from None
            except GetTimeoutError:
                raise SiteError(
                    f"the cluster did not start {slot.name} in {nodes.STARTUP} s. "
                    f"Check that it has {dict(slot.request) or 'a CPU'} free."
                ) from None
            except RayError as error:
                if not tries_left:
                    raise SiteError(f"{slot.name} does not start: {error}") from None
                loading = slot.start(placement)


def original(error: BaseException) -> BaseException:
    """An actor's exception, without the traceback that Ray writes into its message."""
    while isinstance(error, RayTaskError):
        error = error.cause
    return error


def site_slots(setup: Setup) -> list[ActorSlot]:
    """Each site's actor. It has its own if it asks for resources, or if the sites are few."""
    sites, cpus = setup.scenario.sites, int(ray.cluster_resources().get("CPU", 1))
    names = [f'site "{site.name}"' for site in sites]
    parcels = pack(dict(zip(names, setup.agents, strict=True)))
    plain = [index for index, site in enumerate(sites) if not site.requires]
    count = len(plain) if len(plain) <= max(_CHEAP, 2 * cpus) else 2 * cpus
    groups = [group.tolist() for group in np.array_split(plain, count)] if plain else []
    groups += [[index] for index, site in enumerate(sites) if site.requires]

    hosts: dict[int, ActorSlot] = {}
    warm_ups = setup.warm_ups()  # or on first use, every actor would compile the same kernels
    for group in groups:
        request = sites[group[0]].requires
        contents = {site: parcels[site] for site in group}, warm_ups & {*group}, bool(request)
        name = names[group[0]] + (f" and {len(group) - 1} more" if len(group) > 1 else "")
        hosts |= dict.fromkeys(group, ActorSlot(name, SiteActor, contents, request))
    return [hosts[site] for site in range(len(sites))]


def tier_slots(top: Tier) -> dict[str, ActorSlot]:
    """Each tier's actor. Many regions share actors, but only at one depth, as calls go downward."""
    tiers, level = {"": ActorSlot("the coordinator", TierActor)}, list(top.regions)
    while level:
        slots = [ActorSlot(f'region "{region.name}"', TierActor) for region in level[:_CHEAP]]
        tiers |= {region.name: slots[index % _CHEAP] for index, region in enumerate(level)}
        level = [inner for region in level for inner in region.regions]
    return tiers
