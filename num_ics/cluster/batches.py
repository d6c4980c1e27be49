"""Sends calls to the sites' actors in batches, and finds the one site to blame for a failure.

A call through Ray costs milliseconds, which is more than a small site's work. So an actor gets many
calls at once. If it dies over them, they go again one at a time, and only a death then counts.
"""

import time
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import islice, takewhile
from typing import Any

import ray
from ray.exceptions import RayError, RayTaskError

from coordinator.errors import SiteError
from num_ics.cluster.slots import ActorSlot, Call
from num_ics.engine.failures import Failure, late

_FIRST = 4  # calls in an actor's first batch. States travel with them, and may be large.
_MOST = 256


@dataclass(eq=False)
class _Queue:
    """The calls that one actor has yet to answer, the first of which may be under way."""

    slot: ActorSlot
    calls: deque[Call]
    size: int = _FIRST
    suspects: set[Call] = field(default_factory=set)  # of a batch that gave no answers
    sent: list[Call] = field(default_factory=list)
    due: float = float("inf")

    def send(self, deadline: float | None) -> Any:
        """The future of the next batch. A deadline is for one site, so its calls go singly."""
        trusted = takewhile(lambda call: call not in self.suspects, self.calls)
        self.sent = list(islice(trusted, self.size if deadline is None else 1)) or [self.calls[0]]
        if deadline is not None:
            self.due = time.monotonic() + deadline
        batch = [(call.site, call.method, call.arguments) for call in self.sent]
        return self.slot.actor.call.remote("work_through", batch)

    def put_kept_first(self) -> None:
        """A new actor must first come to hold what the old one did."""
        kept = self.slot.kept
        self.calls = deque([*kept, *(call for call in self.calls if call not in kept)])


def work_off(
    calls: Mapping[ActorSlot, Iterable[Call]],
    restart: Callable[[ActorSlot], None],
    retries: int,
    deadline: float | None,
) -> Iterator[tuple[Call, Any]]:
    """Each call with its answer or its last `Failure`, but for those that its slot has kept.

    Args:
        calls: For each actor, in the order in which it is to make them.
        restart: Puts a new actor in a slot.
        retries: How many more times a call that fails is made.
        deadline: The seconds that one call may take, if there is a limit.
    """
    queues = [_Queue(slot, deque(own)) for slot, own in calls.items()]
    running = {queue.send(deadline): queue for queue in queues if queue.calls}
    failures: Counter[Call] = Counter()
    while running:
        queue, answers, lost = _next_answers(running, deadline)
        if isinstance(answers, Failure):
            queue.suspects.update(queue.sent)
            answers = [answers] if len(queue.sent) == 1 else []
        if lost:
            restart(queue.slot)
        for answer in answers:
            call = queue.calls[0]
            if failed := isinstance(answer, Failure):
                failures[call] += 1
                if not answer.final and failures[call] <= retries:
                    break
            queue.calls.popleft()
            if call not in queue.slot.kept:
                yield call, answer
            elif failed:
                raise SiteError(f"{queue.slot.name} cannot repeat its look-ahead: {answer.cause}")
        if lost:
            queue.put_kept_first()
        if queue.calls:
            queue.size = min(max(2 * len(answers), 1), _MOST)
            running[queue.send(deadline)] = queue


def _next_answers(
    running: dict[Any, _Queue], deadline: float | None
) -> tuple[_Queue, list[Any] | Failure, bool]:
    """Wait for a batch to end or to be overdue. Says also whether its actor must be replaced."""
    first = min(running, key=lambda future: running[future].due)
    while True:
        patience = min(max(running[first].due - time.monotonic(), 0), 1)
        if ready := ray.wait(list(running), timeout=patience)[0]:
            break
        if patience == 0:
            return running.pop(first), late(deadline or 0), True
    queue = running.pop(ready[0])
    try:
        return queue, ray.get(ready[0]), False
    except RayTaskError as error:
        return queue, Failure(repr(error.cause)), False
    except RayError as error:
        return queue, Failure(f"its process died ({type(error).__name__})"), True
