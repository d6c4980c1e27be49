"""Which burning trees the crews treat: those of highest priority, with ties drawn by lot."""

from typing import NamedTuple

import numpy as np

from coordinator.arrays import Ints
from sites.compiled import kernel
from sites.hazards.lattice.model import GONE, N_BURNING, Fire
from sites.keys import fold

_ONE = 1_000_000  # priorities are whole numbers, so that ties are exact
_LOT_BITS = 40  # four neighbours' worth fits in the bits above these


class Policy(NamedTuple):
    """A burning tree's priority is the sum of `worth` over its neighbours."""

    worth: Ints  # by the neighbour's `heat`
    sends_crews: bool = True


def by_lot(*, sends_crews: bool = True) -> Policy:
    return Policy(np.zeros(GONE + 5, np.int64), sends_crews)


def by_frontier(weight: float, ignite: float) -> Policy:
    """Treating a tree gains −γ·Δβ·w₂·Σ_j 1_H(j)·(1 − α·f_j). Only the sign of w₂ bears on rank."""
    policy = by_lot()
    policy.worth[:5] = -np.sign(weight) * (_ONE - round(ignite * _ONE) * np.arange(5))
    return policy


@kernel
def choose(fire: Fire, policy: Policy, crews: int, key: int, ranks: Ints, places: Ints) -> Ints:
    """The places in `fire.burning` to treat. `ranks` and `places` are room for `crews` numbers."""
    heat, width, worth = fire.heat, fire.width, policy.worth
    count = min(crews, fire.sizes[N_BURNING]) if policy.sends_crews else 0
    if count == 0:
        return places[:0]
    for index in range(count):  # a heap of the best so far, with the worst of them on top
        ranks[index] = np.iinfo(np.int64).min
    for place in range(fire.sizes[N_BURNING]):
        tree = fire.burning[place]
        priority = 0
        for neighbour in (tree - width, tree - 1, tree + 1, tree + width):
            priority += worth[heat[neighbour]]
        if priority < ranks[0] >> _LOT_BITS:
            continue
        rank = priority << _LOT_BITS | fold(key, tree) >> (63 - _LOT_BITS)
        if rank <= ranks[0]:
            continue
        hole = 0
        while 2 * hole + 1 < count:
            child = 2 * hole + 1
            if child + 1 < count and ranks[child + 1] < ranks[child]:
                child += 1
            if rank <= ranks[child]:
                break
            ranks[hole], places[hole] = ranks[child], places[child]
            hole = child
        ranks[hole], places[hole] = rank, place
    return places[:count]
