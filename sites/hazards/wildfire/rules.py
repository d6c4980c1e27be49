"""The rules by which a crew picks its target. Each returns an entry of `Fire.lit`."""

import numpy as np

from sites.compiled import kernel
from sites.hazards.wildfire.model import LIT, Fire, Land
from sites.hazards.wildfire.routing import CLAIMS, MOVES, OPEN, TARGETS, TURN, Routing
from sites.keys import uniform


@kernel
def priority(risk: float, south: int, east: int) -> float:
    """Risk over distance cubed. With a lower power, crews spend too many moves on the way."""
    return risk / max(abs(south), abs(east), 1) ** 3


@kernel
def riskiest(land: Land, fire: Fire, routing: Routing) -> int:
    """The target with the highest priority."""
    row, column = divmod(fire.crews[routing.counters[TURN]], land.width)
    best, greatest = 0, -1.0
    for index in range(fire.sizes[LIT]):
        if routing.mark[index] == OPEN:
            south, east = routing.row[index] - row, routing.column[index] - column
            score = priority(routing.risk[index], south, east)
            if score > greatest:
                best, greatest = index, score
    return best


@kernel
def nearest(land: Land, fire: Fire, routing: Routing) -> int:
    """The target that is closest as the crow flies."""
    row, column = divmod(fire.crews[routing.counters[TURN]], land.width)
    best, least = 0, np.inf
    for index in range(fire.sizes[LIT]):
        if routing.mark[index] == OPEN:
            distance = (routing.row[index] - row) ** 2 + (routing.column[index] - column) ** 2
            if distance < least:
                best, least = index, distance
    return best


@kernel
def by_lot(land: Land, routing: Routing, key: int) -> int:
    """Any target, each as likely as another."""
    counters = routing.counters
    draw = uniform(key, counters[TURN] * land.speed + counters[MOVES])
    place = int(draw * (counters[TARGETS] - counters[CLAIMS]))
    index = -1
    while place >= 0:
        index += 1
        place -= routing.mark[index] == OPEN
    return index
