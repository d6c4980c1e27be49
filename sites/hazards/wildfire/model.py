"""How the fire evolves: equations (31) and (32) of the NUM paper, compiled.

A burning cell k ignites a healthy neighbour p with the chance w = κ·(1 + v_p)·(1 + d_p)·φ_pk in
each step. A cell is a flat index into the map with a border of bare ground, so that no kernel tests
for an edge. All work follows the list of burning cells, and none of it the map's area.
"""

from typing import NamedTuple

import numpy as np

from coordinator.arrays import Array, Floats, Ints
from sites.compiled import kernel
from sites.keys import uniform

HEALTHY, BURNING, BURNT, EXTINGUISHED, BARE = range(5)
LIT, CAUGHT, CREWS = range(3)  # the entries of `Fire.sizes`

BORDER = 2  # cells; as far as the learned policy looks from a burning one
DIRECTIONS = ((-1, 0), (0, 1), (1, 0), (0, -1), (-1, 1), (1, 1), (1, -1), (-1, -1))  # south, east
DRAWS = len(DIRECTIONS) + 1  # of a burning cell in a step: the last is for burning out
NOWHERE = -1


class Land(NamedTuple):
    """The bordered map, in one wind."""

    width: int
    calm: Array  # (cells, directions), w from a cell to each neighbour if there were no wind
    wind: tuple[float, ...]  # φ in each direction
    upwind: tuple[float, float]  # a unit vector: south, east
    cost: Floats  # (cells,)
    burnout: float
    speed: int  # of a crew, in cells per step
    base: int  # where crews arrive; NOWHERE for the heel of the fire


class Fire(NamedTuple):
    """The working form of a state, which the kernels change. Lists are longer than `sizes` says."""

    status: Array  # (cells,)
    lit: Ints  # the cells that burned when the step began, in ascending order
    caught: Ints  # the cells that have caught fire, for `rewind`
    crews: Ints  # where each stands
    sizes: Ints


def make_fire(status: Array, crews: Ints, room: int) -> Fire:
    """A fire in this bordered map, with room for so many crews."""
    burning = np.flatnonzero(status == BURNING)
    lit, caught = np.empty((2, status.size), np.int64)
    lit[: len(burning)] = burning
    sizes = np.array([len(burning), 0, len(crews)], np.int64)
    return Fire(status.flatten(), lit, caught, np.pad(crews, (0, room)), sizes)


@kernel
def stride(width: int, direction: int) -> int:
    """What a move in this direction adds to a cell's index."""
    south, east = DIRECTIONS[direction]
    return south * width + east


@kernel
def ignition(land: Land, cell: int, direction: int) -> float:
    """w: the chance that this cell, if it burns, ignites that neighbour in one step."""
    return float(min(land.calm[cell, direction] * land.wind[direction], 1.0))


@kernel
def set_crews(land: Land, fire: Fire, crews: int) -> None:
    """The last crews leave, or new ones arrive, so that there are this many."""
    if crews > fire.sizes[CREWS]:
        arrival = _heel(land, fire) if land.base == NOWHERE else land.base
        fire.crews[fire.sizes[CREWS] : crews] = arrival
    fire.sizes[CREWS] = crews


@kernel
def _heel(land: Land, fire: Fire) -> int:
    """The burning cell that is furthest upwind."""
    heel, furthest = NOWHERE, -np.inf
    for cell in fire.lit[: fire.sizes[LIT]]:
        upwind = cell // land.width * land.upwind[0] + cell % land.width * land.upwind[1]
        if upwind > furthest:
            heel, furthest = cell, upwind
    return heel


@kernel
def enter(fire: Fire, crew: int, cell: int) -> None:
    """Move a crew, which puts the cell out."""
    fire.crews[crew] = cell
    if fire.status[cell] == BURNING:
        fire.status[cell] = EXTINGUISHED


@kernel
def advance(land: Land, fire: Fire, key: int) -> float:
    """Let each burning cell ignite its neighbours and then perhaps burn out. Returns the loss."""
    status, lit, caught, _, sizes = fire
    kept, first, loss = 0, sizes[CAUGHT], 0.0
    for cell in lit[: sizes[LIT]]:
        if status[cell] != BURNING:
            continue
        for direction in range(len(DIRECTIONS)):
            other = cell + stride(land.width, direction)
            if status[other] == HEALTHY and (
                uniform(key, DRAWS * cell + direction) < ignition(land, cell, direction)
            ):
                status[other] = BURNING
                caught[sizes[CAUGHT]] = other
                sizes[CAUGHT] += 1
                loss += land.cost[other]
        if uniform(key, DRAWS * cell + DRAWS - 1) < land.burnout:
            status[cell] = BURNT
        else:
            lit[kept] = cell
            kept += 1
    _merge(lit, kept, caught[first : sizes[CAUGHT]])
    sizes[LIT] = kept + sizes[CAUGHT] - first
    return loss


@kernel
def _merge(lit: Ints, kept: int, fresh: Ints) -> None:
    """Add cells to the first `kept`. One order, whatever the past, keeps ties and sums the same."""
    for index in range(1, len(fresh)):  # nearly sorted already, as their sources were sorted
        while index and fresh[index - 1] > fresh[index]:
            fresh[index - 1], fresh[index] = fresh[index], fresh[index - 1]
            index -= 1
    for index in range(len(fresh) - 1, -1, -1):
        while kept and lit[kept - 1] > fresh[index]:
            lit[kept + index] = lit[kept - 1]
            kept -= 1
        lit[kept + index] = fresh[index]


@kernel
def rewind(fire: Fire, start: Fire) -> None:
    """Make `fire` equal to `start` again, touching only the cells that can have changed."""
    for cell in fire.caught[: fire.sizes[CAUGHT]]:
        fire.status[cell] = HEALTHY
    for index in range(start.sizes[LIT]):
        fire.lit[index] = start.lit[index]
        fire.status[start.lit[index]] = BURNING
    for crew in range(start.sizes[CREWS]):
        fire.crews[crew] = start.crews[crew]
    for entry in range(len(fire.sizes)):
        fire.sizes[entry] = start.sizes[entry]
