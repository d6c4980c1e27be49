"""The coordinator's linear program over some of the offers.

    maximise Σ w·utility   subject to   each site's weights w add up to one, and in every tier and
    slot, Σ w·use + carried out ≤ arriving + carried in + imported

Its multipliers are the prices. This is the master problem of Dantzig and Wolfe.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from coordinator.arrays import Bools, Floats, Ints
from coordinator.linear.program import ProgramBuilder
from coordinator.linear.simplex import Simplex, Solution
from coordinator.schedules.pool import Pool


class Relaxed(NamedTuple):
    """The best plan, which may split a site between unlike awards."""

    plan: Floats  # (offers,)
    prices: Floats  # (tiers, slots, resources)
    bound: float  # no plan from the program's offers gains more


class Restricted:
    """A column is one offer from each site of a block, and a block is often a single site.

    Args:
        pool: The offers and the capacity.
        columns: The offers in each column, in the sites' order.
        others: A plan that the sites without a column keep.
        start: The program of the first of these columns, whose solution is started from.
    """

    def __init__(
        self,
        pool: Pool,
        columns: Sequence[Ints] | Ints,
        others: Floats | None = None,
        start: "Restricted | None" = None,
    ) -> None:
        offers, starts = np.concatenate(columns), np.cumsum([0, *map(len, columns)])
        shape = len(columns), len(pool.sites)
        self._pool, self._columns = pool, csr_array((np.ones(len(offers)), offers, starts), shape)
        is_other = ~np.isin(pool.sites, pool.sites[offers])
        self._kept = np.zeros(shape[1]) if others is None else others * is_other

        builder = ProgramBuilder()
        self._rows = self._add_balances(builder)
        self._weights = builder.columns(self._columns @ pool.gain, 0, 2)
        use = (self._columns @ pool.use).tocoo()
        builder.put(self._rows.ravel()[use.col], self._weights[use.row], use.data)
        blocks, block_of = np.unique(pool.sites[offers[starts[:-1]]], return_inverse=True)
        builder.put(builder.rows(np.ones(len(blocks)), equal=True)[block_of], self._weights, 1)
        self._program = builder.build()
        self._solver: Simplex = Simplex(self._program, start._solver if start else None)
        self.weights = np.zeros(len(columns))
        """Of the columns, in the last solution."""

    def solve(self) -> Relaxed:
        return self._read(self._solver.solve())

    def solve_among(self, allowed: Bools) -> Relaxed | None:
        """With only these of its columns, or None if no plan from them fits."""
        upper = self._program.upper.copy()
        upper[self._weights[~allowed]] = 0
        solution = self._solver.solve_within(self._program.lower, upper)
        return solution and self._read(solution)

    def _read(self, solution: Solution) -> Relaxed:
        weights = solution.x[self._weights]
        self.weights = np.where(weights > 1e-12, weights, 0)
        plan, bound = self.weights @ self._columns + self._kept, solution.bound
        return Relaxed(plan, solution.duals[self._rows], bound + self._pool.worth(self._kept))

    def _add_balances(self, builder: ProgramBuilder) -> Ints:
        """A row for each tier, slot and resource, with what is imported and what is carried."""
        arriving, (origins, destinations, most) = self._pool.capacity.arriving, self._pool.flows
        left = arriving.ravel() - (taken := self._kept @ self._pool.use)
        rows = builder.rows(np.where(abs(left) > 1e-12 * taken, left, 0))
        flows = builder.columns(0, 0, most)
        builder.put(rows[origins], flows, 1)
        builder.put(rows[destinations], flows, -1)
        return rows.reshape(arriving.shape)
