"""One step's work by the crews, as every solver sees it.

The crews take turns. A crew picks a target among the burning cells that can still ignite another,
and walks a shortest path towards it. If it gets there with moves to spare, it picks again. A target
that is not reached is claimed, and the other crews leave it alone while there is another.
"""

from typing import NamedTuple

import numpy as np

from coordinator.arrays import Array, Floats, Ints
from sites.compiled import kernel
from sites.wildfire.model import (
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
CREW, MOVES, TARGETS, CLAIMS = range(4)  # the entries of `Shift.clock`

DEPTH = 6  # cells behind a neighbour that count towards a stake
_BLIND = 0.1  # the share of a risk that ignores cost, so that cheap ground is not left to burn


class Shift(NamedTuple):
    """The first five arrays have an entry for each cell of `Fire.lit`."""

    mark: Array
    row: Ints
    column: Ints
    spread: Floats  # the expected number of cells that it ignites in a step
    risk: Floats  # its share of the fire's stake, scaled so that the mean target has 1
    entry: Array  # (cells,), a burning cell's position in those arrays
    routes: Ints  # (crews, speed), the cells entered; NOWHERE for a move not made
    clock: Ints  # whose turn it is, the moves it has made, the targets left, those claimed


def make_shift(land: Land, fire: Fire) -> Shift:
    """Room to work in. Memory that is never touched costs nothing."""
    cells = len(fire.status)
    return Shift(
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
def begin(land: Land, fire: Fire, shift: Shift) -> None:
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
        shift.mark[index] = OPEN if spread > 0 else HARMLESS
        shift.row[index], shift.column[index] = divmod(cell, land.width)
        shift.spread[index], shift.risk[index], shift.entry[cell] = spread, stake, index
        targets += spread > 0
        all_spread += spread
        all_stake += stake
    for index in range(fire.sizes[LIT] if targets else 0):
        blind = shift.spread[index] / all_spread
        valued = shift.risk[index] / all_stake if all_stake else blind
        shift.risk[index] = targets * (_BLIND * blind + (1 - _BLIND) * valued)
    shift.routes[: fire.sizes[CREWS]] = NOWHERE
    shift.clock[:] = 0
    shift.clock[TARGETS] = targets


@kernel
def working(fire: Fire, shift: Shift) -> bool:
    """Whether a crew has yet to pick a target."""
    return bool(shift.clock[CREW] < fire.sizes[CREWS] and shift.clock[TARGETS] > 0)


@kernel
def send(land: Land, fire: Fire, shift: Shift, target: int) -> None:
    """Walk the crew whose turn it is towards this entry, until it is there or has no move left."""
    mark, clock = shift.mark, shift.clock
    crew = clock[CREW]
    while mark[target] != HARMLESS and clock[MOVES] < land.speed:
        cell = _next_cell(land.width, fire, shift, fire.crews[crew], target)
        if fire.status[cell] == BURNING:
            clock[TARGETS] -= mark[shift.entry[cell]] != HARMLESS
            clock[CLAIMS] -= mark[shift.entry[cell]] == CLAIMED
            mark[shift.entry[cell]] = HARMLESS
        enter(fire, crew, cell)
        shift.routes[crew, clock[MOVES]] = cell
        clock[MOVES] += 1
    if mark[target] == OPEN:
        mark[target] = CLAIMED
        clock[CLAIMS] += 1
    if clock[CLAIMS] == clock[TARGETS]:
        clock[CLAIMS] = 0
        for index in range(fire.sizes[LIT]):
            mark[index] = min(mark[index], OPEN)
    if clock[MOVES] == land.speed:
        clock[CREW], clock[MOVES] = crew + 1, 0


@kernel
def _next_cell(width: int, fire: Fire, shift: Shift, here: int, target: int) -> int:
    """Of the moves on a shortest path, the one onto the greatest risk, or else the straightest."""
    south, east = shift.row[target] - here // width, shift.column[target] - here % width
    best, greatest = here + np.sign(south) * width + np.sign(east), 0.0
    for down, right in DIRECTIONS:
        cell = here + down * width + right
        closer = max(abs(south - down), abs(east - right)) < max(abs(south), abs(east))
        if closer and fire.status[cell] == BURNING and shift.risk[shift.entry[cell]] > greatest:
            best, greatest = cell, shift.risk[shift.entry[cell]]
    return int(best)
