"""One step's work by the crews, as every solver sees it.

The crews take turns. A crew picks a target among the burning cells that can still ignite another,
and walks a shortest path towards it. If it gets there with moves to spare, it picks again. A target
that is not reached is claimed, and the other crews leave it alone while there is another.
"""

from typing import NamedTuple

import numpy as np

from coordinator.arrays import Array, Floats, Ints
from sites.compiled import kernel
from sites.hazards.wildfire.model import (
    BURNING,
    CREWS,
    DIRECTIONS,
    HEALTHY,
    LIT,
    NOWHERE,
    Fire,
    Land,
    enter,
    ignition,
    stride,
)

HARMLESS, OPEN, CLAIMED = range(3)
TURN, MOVES, TARGETS, CLAIMS = range(4)  # the entries of `Routing.counters`

DEPTH = 6  # cells behind a neighbour that count towards a stake
_BLIND = 0.1  # the share of a risk that ignores cost, so that cheap ground is not left to burn


class Routing(NamedTuple):
    """The first five arrays have an entry for each cell of `Fire.lit`."""

    mark: Array
    row: Ints
    column: Ints
    spread: Floats  # the expected number of cells that it ignites in a step
    risk: Floats  # its share of the fire's stake, scaled so that the mean target has 1
    entry: Array  # (cells,), a burning cell's position in those arrays
    routes: Ints  # (crews, speed), the cells entered; NOWHERE for a move not made
    counters: Ints  # the crew whose turn it is, its moves so far, the targets left, those claimed


def make_routing(land: Land, fire: Fire) -> Routing:
    """Room to work in. Memory that is never touched costs nothing."""
    cells = len(fire.status)
    return Routing(
        np.empty(cells, np.int8),
        np.empty(cells, np.int64),
        np.empty(cells, np.int64),
        np.empty(cells),
        np.empty(cells),
        np.empty(cells, np.int32),
        np.empty((len(fire.crews), land.speed), np.int64),
        np.zeros(4, np.int64),
    )


@kernel
def survey(land: Land, fire: Fire, routing: Routing) -> None:
    """Survey the fire, and give the first crew its turn.

    A cell's stake is the sum, over its healthy neighbours, of the chance of igniting one times the
    cost of the unbroken line of healthy cells that starts there.
    """
    status, cost = fire.status, land.cost
    targets, all_spread, all_stake = 0, 0.0, 0.0
    for index in range(fire.sizes[LIT]):
        cell, spread, stake = fire.lit[index], 0.0, 0.0
        for direction in range(len(DIRECTIONS)):
            move = stride(land.width, direction)
            if status[cell + move] == HEALTHY:
                chance = ignition(land, cell, direction)
                spread += chance
                for far in range(1, DEPTH + 1):
                    if status[cell + far * move] != HEALTHY:
                        break
                    stake += chance * cost[cell + far * move]
        routing.mark[index] = OPEN if spread > 0 else HARMLESS
        routing.row[index], routing.column[index] = divmod(cell, land.width)
        routing.spread[index], routing.risk[index], routing.entry[cell] = spread, stake, index
        targets += spread > 0
        all_spread += spread
        all_stake += stake
    for index in range(fire.sizes[LIT] if targets else 0):
        blind = routing.spread[index] / all_spread
        valued = routing.risk[index] / all_stake if all_stake else blind
        routing.risk[index] = targets * (_BLIND * blind + (1 - _BLIND) * valued)
    routing.routes[: fire.sizes[CREWS]] = NOWHERE
    routing.counters[:] = 0
    routing.counters[TARGETS] = targets


@kernel
def has_turn(fire: Fire, routing: Routing) -> bool:
    """Whether a crew has yet to pick a target."""
    return bool(routing.counters[TURN] < fire.sizes[CREWS] and routing.counters[TARGETS] > 0)


@kernel
def send(land: Land, fire: Fire, routing: Routing, target: int) -> None:
    """Walk the crew whose turn it is towards this entry, until it is there or has no move left."""
    mark, counters = routing.mark, routing.counters
    crew = counters[TURN]
    while mark[target] != HARMLESS and counters[MOVES] < land.speed:
        cell = _next_cell(land.width, fire, routing, fire.crews[crew], target)
        if fire.status[cell] == BURNING:
            counters[TARGETS] -= mark[routing.entry[cell]] != HARMLESS
            counters[CLAIMS] -= mark[routing.entry[cell]] == CLAIMED
            mark[routing.entry[cell]] = HARMLESS
        enter(fire, crew, cell)
        routing.routes[crew, counters[MOVES]] = cell
        counters[MOVES] += 1
    if mark[target] == OPEN:
        mark[target] = CLAIMED
        counters[CLAIMS] += 1
    if counters[CLAIMS] == counters[TARGETS]:
        counters[CLAIMS] = 0
        for index in range(fire.sizes[LIT]):
            mark[index] = min(mark[index], OPEN)
    if counters[MOVES] == land.speed:
        counters[TURN], counters[MOVES] = crew + 1, 0


@kernel
def _next_cell(width: int, fire: Fire, routing: Routing, here: int, target: int) -> int:
    """Of the moves on a shortest path, the one onto the greatest risk, or else the straightest."""
    south, east = routing.row[target] - here // width, routing.column[target] - here % width
    best, greatest = here + np.sign(south) * width + np.sign(east), 0.0
    for down, right in DIRECTIONS:
        cell = here + down * width + right
        closer = max(abs(south - down), abs(east - right)) < max(abs(south), abs(east))
        if closer and fire.status[cell] == BURNING and routing.risk[routing.entry[cell]] > greatest:
            best, greatest = cell, routing.risk[routing.entry[cell]]
    return int(best)
