"""Plays schedules step by step, and the steps that several of them begin with only once."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from coordinator.arrays import Floats, Ints
from sites.keys import fold

S = TypeVar("S")


class _Branch(NamedTuple):
    """A schedule, in the tree that the schedules' common beginnings form."""

    first: int  # the step at which it parts from the schedule before it
    last_use: bool  # whether no later schedule starts from the same state
    forks: set[int]  # the further steps at which later schedules part from it


def play(
    state: S,
    schedules: Floats,
    keys: Ints,
    discount: float,
    *,
    step: Callable[[S, Floats, int], tuple[S, float, ArrayLike]],
    pending: Callable[[S], float],
    copy: Callable[[S], S],
    prepare: Callable[[S, Floats], S] | None = None,
) -> tuple[Floats, Floats, Floats]:
    """Roll each schedule out under each key.

    Args:
        state: Where every rollout starts. It is not changed.
        schedules: The award in each step. Shape (schedules, steps, resources).
        keys: One for each rollout. Step t uses `fold(key, t)`.
        discount: What a loss counts for if it comes one step later.
        step: As `Simulation.step`. It may change the state and the award that it is given.
        pending: As `Simulation.pending_loss`.
        copy: Gives a state that `step` can change without changing the original.
        prepare: As `Simulation.prepare_steps`, which may also change what it is given. With it, a
            step may depend on the later awards, so only equal schedules share their steps.

    Returns:
        The fields of a `Forecast`.
    """
    distinct, places = _sorted(np.asarray(schedules, float))
    count, steps, resources = distinct.shape
    branches, factors = _branches(distinct), [discount**t for t in range(steps + 1)]
    starts = []
    if prepare is not None:
        starts = [prepare(copy(state), schedule) for schedule in distinct.copy()]
        branches = [_Branch(0, True, set())] * count
    losses, later = np.zeros((2, count, len(keys)))
    spent = np.zeros((count, len(keys), steps, resources))
    for column, key in enumerate(keys):
        folded = [fold(int(key), t) for t in range(steps)]
        saved = {0: (copy(state), 0.0)}  # the state and the loss so far, before these steps
        for row, (first, last_use, forks) in enumerate(branches):
            if starts:
                saved[0] = copy(starts[row]), 0.0
            future, total = saved.pop(first) if last_use else saved[first]
            future, used = future if last_use else copy(future), spent[row, column]
            for t, award in enumerate(distinct[row, first:].copy(), first):
                if t in forks:
                    saved[t] = copy(future), total
                future, loss, used[t] = step(future, award, folded[t])
                total += float(factors[t] * loss)
            losses[row, column], later[row, column] = total, factors[steps] * pending(future)
    for row, (first, _, _) in enumerate(branches):
        spent[row, :, :first] = spent[row - 1, :, :first]
    return losses[places], later[places], spent[places]


def _sorted(schedules: Floats) -> tuple[Floats, Ints]:
    """The distinct schedules, with those that begin alike together, and each one's place there."""
    names = [schedule.tobytes() for schedule in schedules]
    rows = sorted({name: row for row, name in enumerate(names)}.items())
    places = {name: place for place, (name, _) in enumerate(rows)}
    return schedules[[row for _, row in rows]], np.array([places[name] for name in names], np.int64)


def _branches(schedules: Floats) -> list[_Branch]:
    alike = (schedules[1:] == schedules[:-1]).all(axis=2)[:, :-1]  # each plays its own last step
    firsts = [0, *alike.cumprod(axis=1).sum(axis=1).tolist()][: len(schedules)]
    branches: list[_Branch] = []
    awaited: set[int] = set()  # the steps whose states the schedules further on start from
    for first in reversed(firsts):
        forks = {t for t in awaited if t > first}
        branches.append(_Branch(first, first not in awaited, forks))
        awaited = awaited - forks | {first}
    return branches[::-1]
