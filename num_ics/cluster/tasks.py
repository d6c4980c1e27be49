"""Independent jobs as Ray tasks, for the runs of a study."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import ray
from ray.exceptions import RayError

from coordinator.errors import InputError, SiteError, SolverError
from num_ics.cluster import nodes, parcels, placement
from num_ics.engine.failures import portable

if TYPE_CHECKING:
    from num_ics.scenario.schema import Scenario

Job = TypeVar("Job")
Result = TypeVar("Result")

_GRACE = 60  # seconds for a node to join once the last that can do the work has died


class _Raised(NamedTuple):
    error: Exception
    cause: Exception | None  # which pickling the error would drop


def fan_out(
    work: Callable[[Job], Result],
    jobs: Iterable[Job],
    request: Mapping[str, float],
    scenario: "Scenario",
) -> Iterator[tuple[Job, Result]]:
    """Each job with its result, as they finish. A job whose worker dies is run again."""
    nodes.check_nodes(scenario.plugins)
    request = {"CPU": 1, **request}
    placement.check_requests({"a run of the study": request})
    parcel = ray.put(parcels.pack({"the study": work})[0])
    # As a decorator this would send `_do` by value, and a worker might then import `coordinator`
    # before `num_ics`, which is what sees to it that no folder of data is taken for that package.
    task = ray.remote(max_retries=scenario.faults.retries, **placement.options(request, 1))(_do)
    waiting, running = iter(jobs), dict[Any, Job]()
    try:
        while True:
            # Enough in the queue to keep every core busy, and to tell an autoscaler of more work.
            room = 4 * int(ray.cluster_resources().get("CPU", 1)) - len(running)
            running |= {task.remote([parcel], job): job for job in islice(waiting, max(room, 0))}
            if not running:
                return
            done = _next_done(list(running), request)
            try:
                result = ray.get(done)
            except RayError as error:
                raise SiteError(f"a run of the study keeps failing: {error}") from None
            if isinstance(result, _Raised):
                raise result.error from result.cause
            yield running.pop(done), result
    finally:
        if running:
            _cancel(list(running))


def _cancel(calls: list[Any]) -> None:
    """Ray may abort this whole process if it is told to cancel a call that has only just ended."""
    _, unfinished = ray.wait(calls, num_returns=len(calls), timeout=0, fetch_local=False)
    for call in unfinished:
        ray.cancel(call, force=True)


def _next_done(calls: list[Any], request: Mapping[str, float]) -> Any:
    """Wait for a call to end, however long it takes, so long as some node can run it."""
    possible = time.monotonic()
    while not (ready := ray.wait(calls, timeout=1)[0]):
        if placement.fits(request):
            possible = time.monotonic()
        elif time.monotonic() - possible > _GRACE:
            raise SiteError(
                f"the cluster has lost its last node with {dict(request)}, and none has joined in "
                f"{_GRACE} s. Start a worker node. If the study has an output folder, its finished "
                "runs are kept there, and --resume goes on from them."
            )
    return ready[0]


def _do(parcel: list[Any], job: Any) -> Any:
    """The parcel's reference comes in a list, or Ray would fetch it anew for each job."""
    try:
        return parcels.fetch(parcel[0])(job)
    except (InputError, SiteError, SolverError) as error:
        return _Raised(error, portable(error.__cause__))
