"""Prices for the periods, from all the schedules that have been offered so far."""

import math
from collections import Counter, defaultdict

import numpy as np

from coordinator.arrays import Floats, Ints
from coordinator.schedules.pool import Pool
from coordinator.schedules.restricted import Relaxed, Restricted

MANY_SITES = 128  # beyond which one linear program with a row for each would be slow
_BLOCKS = 64  # into which so many sites are put
_PASSES = 60  # over the offers, for a market in blocks
_ENTERING = 3  # of a site's schedules, in one pass


class Master:
    """Few offers matter, so the linear program takes in only those that would improve it.

    Args:
        pool: It must have every site's first offers, and may get more between solutions.
    """

    def __init__(self, pool: Pool) -> None:
        self._pool, self._blocks = pool, _blocks(pool)
        self._in_blocks = len(self._blocks) < len(pool.offered)
        floors = pool.best(np.zeros(len(pool.sites)))  # each site's first offer
        self._columns = {floors[block].tobytes(): floors[block] for block in self._blocks}
        self._program: Restricted | None = None

    def solve(self) -> Relaxed:
        """The best mixture of all the offers so far, with its prices."""
        pool, passes = self._pool, 0
        if self._in_blocks and self._program:  # old columns are of little use at new prices
            taken = zip(self._columns.items(), self._program.weights, strict=True)
            self._columns, self._program = dict(c for c, weight in taken if weight), None
        while True:
            self._program = Restricted(pool, [*self._columns.values()], start=self._program)
            relaxed, passes = self._program.solve(), passes + 1
            gains = self._gains(relaxed)
            bound = relaxed.bound + float(gains[pool.best(gains)].sum())
            allowed = pool.tolerance(relaxed.plan) / 10 if self._in_blocks else 0
            spent = self._in_blocks and passes == _PASSES
            if spent or pool.gap(bound, relaxed.plan) <= allowed or not self._take_in(gains):
                return relaxed._replace(plan=self._unmixed(relaxed.plan), bound=bound)

    def _gains(self, relaxed: Relaxed) -> Floats:
        """What each offer would gain its site at the prices, over the site's part in the plan."""
        pool = self._pool
        surplus = pool.surplus(relaxed.prices)
        if self._in_blocks:
            return surplus - np.bincount(pool.sites, relaxed.plan * surplus)[pool.sites]
        return surplus - pool.greatest(np.where(relaxed.plan, surplus, -np.inf))[pool.sites]

    def _take_in(self, gains: Floats) -> bool:
        """Add the best columns at these gains, and say if any was new."""
        known, gains = len(self._columns), gains.copy()
        for _ in range(1 if self._in_blocks else _ENTERING):
            best = self._pool.best(gains)
            better = (best[block] for block in self._blocks if gains[best[block]].sum() > 0)
            self._columns |= {column.tobytes(): column for column in better}
            gains[best] = -np.inf
        return len(self._columns) > known

    def _unmixed(self, plan: Floats) -> Floats:
        """As good a plan in which few sites are mixed, where whole blocks of them were."""
        mixed = self._pool.mixed(plan) if self._in_blocks else ()
        for first in range(0, len(mixed), MANY_SITES):
            some = mixed[first : first + MANY_SITES]
            offers = np.flatnonzero(plan * np.isin(self._pool.sites, some))
            program = Restricted(self._pool, offers[:, None], others=plan)
            found = program.solve_among(np.ones(len(offers), dtype=bool))
            if found:  # only rounding can leave it without a solution
                plan = found.plan
        return plan


def _blocks(pool: Pool) -> list[Ints]:
    """Sites of one tier that answer prices together, by their places in the sites' order."""
    sites = sorted(pool.offered)
    tiers = [pool.tier_of[site] for site in sites]
    if len(sites) <= MANY_SITES:
        return [np.array([place]) for place in range(len(sites))]
    sizes, blocks = Counter(tiers), defaultdict(list)
    for place, tier in enumerate(tiers):
        count = math.ceil(_BLOCKS * sizes[tier] / len(sites))  # the tier's share of the blocks
        blocks[tier, place % count].append(place)
    return [np.array(block) for block in blocks.values()]
