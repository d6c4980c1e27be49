"""What runs in Ray's worker processes. It imports little, so that an actor starts quickly."""

import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import ray
from threadpoolctl import threadpool_limits

from coordinator.arrays import Ints
from num_ics.cluster.parcels import fetch, pack, unpack
from num_ics.engine.failures import Failure, attempt
from num_ics.market.hosts import Host, SiteHost

_HEAVY = 0.5  # seconds for a block of rollouts, beyond which other cores are worth their start-up
_TURN = 0.5  # seconds of work after which an actor reports back, so that progress shows


@dataclass(frozen=True)
class Remote:
    """A host in an actor. Implements `Handle`."""

    actor: Any

    def call(self, method: str, *arguments: Any) -> Any:
        return ray.get(self.actor.call.remote(method, *arguments))


class TierActor(Host):
    """The coordinator or some regions, which put a price to all their bidders at once."""

    def __init__(self) -> None:
        super().__init__(ThreadPoolExecutor(32).map)

    def load(self) -> None:
        threadpool_limits(1)


class SiteActor(SiteHost):
    """Some sites, whose failures come back as values."""

    def load(self, parcels: dict[int, bytes], warm_ups: set[int], reserved: bool) -> None:
        """`reserved` says that the sites asked for resources, which other workers would lack."""
        self.agents = {site: unpack(parcel) for site, parcel in parcels.items()}
        self.each_block = {site: _IdleCores().each for site in parcels if not reserved}
        threadpool_limits(1)
        for site in warm_ups:
            attempt(self.agents[site].warm_up)  # a fault shows again in the work, and is named

    def work_through(self, calls: Sequence[tuple[int, str, Sequence[Any]]]) -> list[Any]:
        """The answers to the first of these calls, until time is up or one gives a `Failure`."""
        answers, stop = [], time.monotonic() + _TURN
        for call in calls:
            answers.append(attempt(self.work, *call))
            if isinstance(answers[-1], Failure) or time.monotonic() > stop:
                break
        return answers


class _IdleCores:
    """Offers a heavy site's blocks of rollouts to idle cores, and never waits for one."""

    def __init__(self) -> None:
        self._seconds = 0.0  # that the last block took

    def each(self, forecast: Callable[[Ints], Any], blocks: list[Ints]) -> list[Any]:
        offered: dict[int, Any] = {}
        losses = []
        for index, block in enumerate(blocks):
            if self._seconds > _HEAVY and not offered and index + 1 < len(blocks):
                shared = [ray.put(pack({"a site": forecast}, warn=False)[0])]
                # Other cores start from the far end, and meet this loop somewhere in the middle.
                later = range(len(blocks) - 1, index, -1)
                offered = {other: _ROLL_OUT.remote(shared, blocks[other]) for other in later}
            found = self._collect(offered[index]) if index in offered else None
            if found is None:
                began = time.monotonic()
                found = forecast(block)
                self._seconds = time.monotonic() - began
            losses.append(found)
        return losses

    @staticmethod
    def _collect(task: Any) -> Any:
        if not ray.wait([task], timeout=0)[0]:
            ray.cancel(task)
            return None
        try:
            return ray.get(task)
        except ray.exceptions.RayError:  # if the site is at fault, doing the block here shows it
            return None


def _roll_out(parcel: list[Any], block: Ints) -> Any:
    return fetch(parcel[0])(block.copy())


_ROLL_OUT = ray.remote(num_cpus=1, max_retries=0)(_roll_out)  # no decorator, as in `tasks`
