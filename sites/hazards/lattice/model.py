"""How the fire moves (Table 1 of Haksar's note), at a cost that follows its front.

A healthy tree with f burning neighbours ignites with chance α·f. A burning tree goes on burning
with chance β, or β − Δβ if a crew treats it.
"""

from typing import NamedTuple

import numpy as np

from coordinator.arrays import Array, Floats, Ints
from sites.compiled import kernel
from sites.keys import uniform

HEALTHY, BURNING, BURNT = range(3)
N_BURNING, N_EXPOSED, N_IGNITED = range(3)  # the entries of `Fire.sizes`
GONE = 8  # added to a tree's `heat` once it is not healthy, and so above any count of neighbours


class Rates(NamedTuple):
    ignite: float  # α
    persist: float  # β
    suppress: float  # Δβ


class Fire(NamedTuple):
    """A forest, arranged for stepping in place. The lists have room for every tree.

    Trees are numbered row by row on the map with a dead border, so that each has four neighbours.
    """

    heat: Array  # (trees,) uint8: the number of burning neighbours, plus GONE
    width: int  # of a row, with its border
    burning: Ints
    exposed: Ints  # every healthy tree with a burning neighbour, and some that have just lost it
    ignited: Ints  # all that have burned since the fire was arranged, in order
    sizes: Ints  # (3,) the lengths in use of the three lists


def with_border(values: Array, fill: float) -> Array:
    """As `np.pad`, which takes longer than the rest of a step on a small map."""
    bordered = np.full((len(values) + 2, values.shape[1] + 2), fill, values.dtype)
    bordered[1:-1, 1:-1] = values
    return bordered


def arrange(cells: Array) -> Fire:
    """The fire on this (rows, columns) map of HEALTHY, BURNING and BURNT."""
    bordered = with_border(cells, BURNT)
    heat = np.where(bordered == HEALTHY, np.uint8(0), np.uint8(GONE)).ravel()
    # One spare place in each list, since the kernels write an entry before they choose to keep it.
    burning, exposed, ignited = (np.empty(cells.size + 1, np.int64) for _ in range(3))
    fire = Fire(heat, bordered.shape[1], burning, exposed, ignited, np.zeros(3, np.int64))
    _ignite(fire, np.flatnonzero(bordered == BURNING))
    return fire


def map_of(fire: Fire) -> Array:
    """The map of this fire: the inverse of `arrange`."""
    cells = np.where(fire.heat < GONE, np.int8(HEALTHY), np.int8(BURNT))
    cells[fire.burning[: fire.sizes[N_BURNING]]] = BURNING
    return cells.reshape(-1, fire.width)[1:-1, 1:-1].copy()


@kernel
def advance(fire: Fire, rates: Rates, cost: Floats, treated: Ints, key: int) -> float:
    """Move one step with crews at these places in `fire.burning`. Returns the cost ignited."""
    heat, width, burning, exposed, ignited, sizes = fire
    # Outcomes are coin tosses, which a processor cannot predict: count them instead of branching.
    first = last = sizes[N_IGNITED]
    kept = 0
    for tree in exposed[: sizes[N_EXPOSED]]:
        catches = uniform(key, tree) < rates.ignite * heat[tree]
        ignited[last] = exposed[kept] = tree
        last += catches
        kept += (heat[tree] > 0) & (not catches)
    sizes[N_EXPOSED] = kept

    # New fires come before old ones go out: a tree whose heat passed through zero in between
    # would be listed as exposed twice.
    old = sizes[N_BURNING]
    loss = 0.0
    for tree in ignited[first:last]:
        heat[tree] += GONE
        loss += cost[tree]
    _ignite(fire, ignited[first:last])

    for place in treated:  # a negative number marks a treated tree
        burning[place] = -burning[place]
    kept = 0
    for place in range(sizes[N_BURNING]):
        tree = abs(burning[place])
        chance = rates.persist - rates.suppress * (burning[place] < 0)
        if place >= old or uniform(key, tree) < chance:
            burning[kept] = tree
            kept += 1
        else:
            for neighbour in (tree - width, tree - 1, tree + 1, tree + width):
                heat[neighbour] -= 1
    sizes[N_BURNING] = kept
    return loss


@kernel
def _ignite(fire: Fire, trees: Ints) -> None:
    """Add these trees, which are already marked as GONE, to the fire."""
    heat, width, burning, exposed, ignited, sizes = fire
    alight, near, total = sizes[N_BURNING], sizes[N_EXPOSED], sizes[N_IGNITED]
    for tree in trees:
        burning[alight] = ignited[total] = tree
        alight += 1
        total += 1
        for neighbour in (tree - width, tree - 1, tree + 1, tree + width):
            exposed[near] = neighbour
            near += heat[neighbour] == 0
            heat[neighbour] += 1
    sizes[N_BURNING], sizes[N_EXPOSED], sizes[N_IGNITED] = alight, near, total


@kernel
def rewind(fire: Fire, start: Fire) -> None:
    """Make `fire` equal to `start` again, touching only the ground that it has crossed."""
    for tree in fire.ignited[: fire.sizes[N_IGNITED]]:
        for place in (tree - fire.width, tree - 1, tree, tree + 1, tree + fire.width):
            fire.heat[place] = start.heat[place]
    for index in range(start.sizes[N_BURNING]):
        fire.burning[index] = start.burning[index]
    for index in range(start.sizes[N_EXPOSED]):
        fire.exposed[index] = start.exposed[index]
    for index in range(3):
        fire.sizes[index] = start.sizes[index]
