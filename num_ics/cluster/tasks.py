"""Independent jobs as Ray tasks, for the runs of a study."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import lru_cache
from itertools import islice
from typing import Any, TypeVar

import ray
from ray.exceptions import RayError
from threadpoolctl import threadpool_limits

from coordinator.errors import InputError, SiteError, SolverError
from num_ics.cluster import shipping
from num_ics.cluster.actors import unpack

Job = TypeVar("Job")
Result = TypeVar("Result")


def fan_out(
    work: Callable[[Job], Result], jobs: Iterable[Job], request: Mapping[str, float], retries: int
) -> Iterator[tuple[Job, Result]]:
    """Each job with its result, as they finish. A job whose worker dies is run again."""
    shipping.check_requests({"a run of the study": request})
    shipping.check_nodes()
    parcel = ray.put(shipping.pack({"the study": work})[0])
    task = _do.options(max_retries=retries, **shipping.options(request, 1))
    waiting, running = iter(jobs), dict[Any, Job]()
    try:
        while True:
            # Enough in the queue to keep every core busy, and to tell an autoscaler of more work.
            room = 4 * int(ray.cluster_resources().get("CPU", 1)) - len(running)
            running |= {task.remote([parcel], job): job for job in islice(waiting, max(room, 0))}
            if not running:
                return
            done = ray.wait(list(running))[0][0]
            try:
                result = ray.get(done)
            except RayError as error:
                raise SiteError(f"a run of the study keeps failing: {error}") from None
            if isinstance(result, Exception):
                raise result
            yield running.pop(done), result
    finally:
        for call in running:
            ray.cancel(call, force=True)


@ray.remote
def _do(parcel: list[Any], job: Any) -> Any:
    """The parcel's reference comes in a list, or Ray would fetch it anew for each job."""
    try:
        return _open(parcel[0])(job)
    except (InputError, SiteError, SolverError) as error:
        return error


@lru_cache(maxsize=1)
def _open(parcel: Any) -> Any:
    work = unpack(ray.get(parcel))
    threadpool_limits(1)
    return work
