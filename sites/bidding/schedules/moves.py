"""The schedules that a search tries: a few plain shapes to begin with, and then changes to one.

Both come in order of promise, because a site with a slow model has time for only the first few.
"""

from collections.abc import Iterator
from itertools import combinations, pairwise

import numpy as np

from coordinator.arrays import Floats
from coordinator.rounding import whole_above
from sites.bidding.amounts import levels
from sites.bidding.schedules.terms import ScheduleTerms

_SINGLY = 8  # periods that are changed one by one; later ones go in ever longer blocks


def shapes(terms: ScheduleTerms, count: int) -> Iterator[Floats]:
    """Hold one of `count` amounts throughout, or only after a wait, or only for a while."""
    edges, most = _edges(len(terms.lengths)), terms.cap.max(axis=0)
    amounts = levels(most, terms.fair, terms.whole, count)

    def holding(amount: Floats, start: int, stop: int) -> Floats:
        schedule = np.zeros_like(terms.floor)
        schedule[start:stop] = amount
        return schedule

    yield from (holding(amount, 0, edges[-1]) for amount in amounts)
    for some in (amounts[::-2], amounts[-2::-2]):
        for edge in edges[1:-1]:
            yield from (holding(amount, edge, edges[-1]) for amount in some)
            yield from (holding(amount, 0, edge) for amount in some[::2])
    for start, stop in combinations(edges[1:-1], 2):
        yield from (holding(amount, start, stop) for amount in amounts[::-2])


def changes(
    schedule: Floats, needed: Floats, step: Floats, terms: ScheduleTerms
) -> Iterator[Floats]:
    """Schedules near this one, which needs so much in each period. `step` is a small amount."""
    periods, resources = schedule.shape
    busy = 1 + int(np.flatnonzero(needed.any(axis=1)).max(initial=periods - 1))
    # With less help the incident lasts longer, so the last amount stays on. Unused, it is free.
    staying_on = schedule[np.minimum(range(periods), busy - 1)]
    open_ended = np.where(terms.transit.stocked, schedule, staying_on)
    edges = _edges(periods)
    blocks = [(a, b) for a, b in pairwise(edges) if a <= busy]
    ways = [*np.diag(step), *[step] * (resources > 1)]

    def plus(*parts: tuple[int, int, Floats]) -> Floats:
        changed = open_ended.copy()
        for start, stop, amount in parts:
            changed[start:stop] += amount
        return changed

    for way in ways:
        for sign in (1, -1):
            yield plus((0, 1, sign * way))
            yield plus((0, periods, sign * way))
            yield plus((1, periods, sign * way))
    yield np.concatenate([open_ended[1:], open_ended[-1:]])
    yield np.concatenate([terms.floor[:1], open_ended[:-1]])
    yield np.where(terms.whole, whole_above(needed), needed)
    for one, other in combinations(np.diag(step), 2):
        yield from (plus((0, periods, sign * (one - other))) for sign in (1, -1))
    for number, (start, stop) in enumerate(blocks):
        for way in ways:
            for sign in (1, -1):
                yield plus((start, stop, sign * way))
                yield plus((start, periods, sign * way))
                for later in blocks[number + 1 : number + 3]:
                    yield plus((start, stop, sign * way), (*later, -sign * way))
            for extreme in (terms.floor, terms.cap):
                yield plus((start, stop, (extreme - open_ended)[start:stop] * (way > 0)))
        if stop < periods:
            swapped = open_ended.copy()
            swapped[start:stop], swapped[stop] = open_ended[stop], open_ended[stop - 1]
            yield swapped
        yield np.concatenate([open_ended[:stop], terms.floor[stop:]])


def _edges(periods: int) -> list[int]:
    """Where the blocks of periods begin, and where the last ends."""
    edges = list(range(min(periods, _SINGLY) + 1))
    while edges[-1] < periods:
        edges.append(min(periods, edges[-1] + edges[-1] // 4))
    return edges
