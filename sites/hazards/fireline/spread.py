"""Fire growth by minimum travel time, under weather that changes.

This is Dijkstra's method on the rays between cell centres. A cell that fire approaches keeps the
ray by which fire is due soonest. When the weather changes, fire covers the rest of that ray at the
new rate, and the burning edge sends out new rays in case another has become quicker.
"""

import math

from sites.compiled import inlined, inner_kernel
from sites.hazards.fireline.behaviour.curves import ellipse
from sites.hazards.fireline.model import (
    APPROACHED,
    BURNING,
    HOME_LOST,
    UNBURNT,
    Fire,
    Land,
    Record,
    is_barrier,
    is_unburnt,
    mark,
)
from sites.hazards.fireline.queue import rise, sink
from sites.hazards.fireline.rays import NEIGHBOURS, set_for

_STALLED = 1e-9  # metres an hour, in fuel that is too wet; it may yet dry
_PROMISING = 1.002  # a long ray is followed only if it would gain this much at its source's rate


@inner_kernel
def begin_spell(land: Land, fire: Fire, hours: float) -> None:
    """Go on under the weather that has just been put in `fire.now`, after `end_spell`."""
    now, size = fire.now[0], 0
    now.spell += 1
    for place in range(now.queue):
        left, cell = fire.queue[place].hours, fire.queue[place].cell
        approached = fire.cells[cell]
        source = cell - land.rays.table[approached.ray].offset
        duration = _duration(land, fire, source, approached.ray, math.inf)
        if duration == math.inf:  # line has cut the ray, which is replaced when it is due
            duration = _time(ellipse_at(land, fire, source), land.rays.table[approached.ray])
        approached.duration, approached.hours = duration, hours + left * duration
        rise(fire.queue, fire.cells, place, cell, approached.hours)
    for cell in fire.front[: now.front]:
        if _send_rays(land, fire, cell, hours):
            fire.front[size] = cell
            size += 1
    now.front = size


@inner_kernel
def end_spell(fire: Fire, hours: float) -> None:
    """Leave in the queue, in place of each time, the share of the ray that is left."""
    now, size = fire.now[0], 0
    for place in range(now.queue):
        cell = fire.queue[place].cell
        approached = fire.cells[cell]
        if approached.status == APPROACHED:  # and has not become line
            fire.queue[size].cell = cell
            fire.queue[size].hours = (approached.hours - hours) / approached.duration
            size += 1
    now.queue = size


@inner_kernel
def burn_until(land: Land, fire: Fire, hours: float) -> None:
    now, queue = fire.now[0], fire.queue
    while now.queue and queue[0].hours <= hours:
        due, cell = queue[0].hours, queue[0].cell
        now.queue -= 1
        sink(queue, fire.cells, now.queue, 0, queue[now.queue].cell, queue[now.queue].hours)
        if fire.cells[cell].status != APPROACHED:
            continue
        ray = fire.cells[cell].ray
        if now.metres and _is_blocked(land, fire, cell - land.rays.table[ray].offset, ray):
            _approach_again(land, fire, cell, due)
            continue
        mark(land, fire, cell, BURNING, due)
        now.loss += land.ground[cell].value
        if land.ground[cell].beside_home:
            _reach_homes(land, fire, cell, due)
        if _send_rays(land, fire, cell, due):
            fire.front[now.front] = cell
            now.front += 1


@inlined
def ellipse_at(land: Land, fire: Fire, cell: int) -> Record:
    """The record of how fire grows in this cell now. It is worked out when first needed."""
    if fire.ellipses[cell].spell != fire.now[0].spell:
        _work_out(land, fire, cell)
    return fire.ellipses[cell]


@inner_kernel
def _work_out(land: Land, fire: Fire, cell: int) -> None:
    now, ground, found = fire.now[0], land.ground[cell], fire.ellipses[cell]
    head, back, flank, found.east, found.north, intensity = ellipse(
        land.conditions.curves,
        now.dryness,
        ground.fuel,
        now.wind_speed,
        now.wind_east,
        now.wind_north,
        ground.slope_east,
        ground.slope_north,
    )
    head = max(head * now.rate_factor, _STALLED)
    back = max(back * now.rate_factor, _STALLED, 1e-6 * head)
    flank = max(flank * now.rate_factor, _STALLED)
    half, inverse, narrowness = (head + back) / 2, 1 / (head * back), (head + back) / (2 * flank)
    found.along, found.across = (half * inverse) ** 2, narrowness**2 * inverse
    found.drift = (head - back) / 2 * inverse
    found.head, found.back, found.flank = head, back, flank
    found.intensity = intensity * now.rate_factor
    found.rays, found.spell = set_for(narrowness, found.east, found.north), now.spell


@inlined
def _time(shape: Record, ray: Record) -> float:
    """The hours that the whole of a ray would take, if fire grew everywhere in this shape."""
    along = ray.east * shape.east + ray.north * shape.north
    across = ray.east * shape.north - ray.north * shape.east
    return float(math.sqrt(shape.along * along**2 + shape.across * across**2) - shape.drift * along)


@inlined
def _duration(land: Land, fire: Fire, source: int, number: int, most: float) -> float:
    """The hours along a ray, cell by cell. Infinite if it is blocked, or takes more than `most`."""
    ray, hours = land.rays.table[number], 0.0
    for part in range(ray.first, ray.stop):
        crossing = land.rays.crossed[part]
        cell = source + crossing.offset
        if is_barrier(land, fire, cell):
            return math.inf
        hours += crossing.share * _time(ellipse_at(land, fire, cell), ray)
        if hours >= most:
            return math.inf
    return math.inf if _is_pinched(land, fire, source, ray) else hours


@inlined
def _is_blocked(land: Land, fire: Fire, source: int, number: int) -> bool:
    ray = land.rays.table[number]
    for part in range(ray.first + 1, ray.stop - 1):
        if is_barrier(land, fire, source + land.rays.crossed[part].offset):
            return True
    return _is_pinched(land, fire, source, ray)


@inlined
def _is_pinched(land: Land, fire: Fire, source: int, ray: Record) -> bool:
    """Whether a ray would pass between two barriers that touch at a corner."""
    return is_barrier(land, fire, source + ray.left) and is_barrier(land, fire, source + ray.right)


@inner_kernel
def _send_rays(land: Land, fire: Fire, source: int, hours: float) -> bool:
    """Let fire set out from a cell. False if the cell borders on nothing that can burn."""
    is_edge = False
    fire.now[0].effort += 1
    for number in range(4):
        is_edge |= is_unburnt(land, fire, source + land.rays.table[number].offset)
    if not is_edge:
        return False
    shape = ellipse_at(land, fire, source)
    for number in land.rays.sets[shape.rays]:
        if number >= len(land.rays.table):
            break
        ray = land.rays.table[number]
        cell = source + ray.offset
        if not is_unburnt(land, fire, cell):
            continue
        target = fire.cells[cell]
        most = target.hours - hours if target.status == APPROACHED else math.inf
        if number >= NEIGHBOURS and _PROMISING * _time(shape, ray) >= most:
            continue
        duration = _duration(land, fire, source, number, most)
        if duration < most:
            _approach(fire, cell, number, duration, hours + duration)
    return True


@inlined
def _approach(fire: Fire, cell: int, number: int, duration: float, due: float) -> None:
    now, target = fire.now[0], fire.cells[cell]
    if target.status == UNBURNT:
        target.status, target.place = APPROACHED, now.queue
        now.queue += 1
    target.ray, target.duration, target.hours = number, duration, due
    rise(fire.queue, fire.cells, target.place, cell, due)


@inner_kernel
def _approach_again(land: Land, fire: Fire, cell: int, hours: float) -> None:
    """Line has cut the ray to this cell, so fire comes from a neighbour if it can."""
    target = fire.cells[cell]
    target.status = UNBURNT
    for number in range(NEIGHBOURS):
        source = cell - land.rays.table[number].offset
        if fire.cells[source].status == BURNING and not _is_blocked(land, fire, source, number):
            duration = _duration(land, fire, source, number, math.inf)
            due = max(fire.cells[source].hours + duration, hours)
            if target.status == UNBURNT or due < target.hours:
                _approach(fire, cell, number, duration, due)


@inner_kernel
def _reach_homes(land: Land, fire: Fire, cell: int, hours: float) -> None:
    for number in range(4):
        beside = cell + land.rays.table[number].offset
        ground = land.ground[beside]
        if ground.fuel < 0 and ground.value and fire.cells[beside].status == UNBURNT:
            mark(land, fire, beside, HOME_LOST, hours)
            fire.now[0].loss += ground.value
