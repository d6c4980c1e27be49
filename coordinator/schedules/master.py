"""The coordinator's linear program over the schedules that have been offered.

    maximise Σ w·utility   subject to   each site's weights w add up to one, and in every tier and
    slot, Σ w·use + carried out ≤ arriving + carried in + imported

Its multipliers are the prices. This is the master problem of Dantzig and Wolfe.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from coordinator.arrays import Bools, Floats, Ints
from coordinator.linear.program import ProgramBuilder
from coordinator.linear.simplex import Simplex
from coordinator.rounding import gap_to
from coordinator.schedules.messages import Capacity, Mixture, Schedules
from coordinator.tiers import Tier

_ENTERING = 3  # of a site's schedules, in one pass over all that it has offered

Column = tuple[int, int]  # a site, and the number of one of its schedules


class Relaxed(NamedTuple):
    """The best mixture of schedules, which may split a site between unlike awards."""

    mixtures: dict[int, Mixture]
    prices: dict[str, Floats]  # by tier, (slots, resources)
    bound: float  # no choice among the program's schedules is worth more


class Master:
    """Every schedule that has been offered. A site's first is its floor, and those must all fit.

    Args:
        capacity: What there is to share.
        uses: Each site's resources.
    """

    def __init__(self, capacity: Capacity, uses: Sequence[tuple[int, ...]]) -> None:
        self.capacity, self.uses = capacity, uses
        self.offered: dict[int, Schedules] = {}
        self.tier_of = {site: tier.name for tier in capacity.top.walk() for site in tier.sites}
        self._columns: dict[Column, None] = {}  # those that have been worth a place so far
        self._program: Restricted | None = None

    def hear(self, site: int, schedules: Schedules) -> None:
        known = self.offered.get(site)
        self.offered[site] = known.joined(schedules) if known else schedules
        self._columns[site, 0] = None

    def prices_at(self, site: int, prices: Mapping[str, Floats]) -> Floats:
        """Those of the site's own tier and resources."""
        return prices[self.tier_of[site]][:, list(self.uses[site])]

    def solve(self) -> Relaxed:
        """Few schedules matter, so the program takes in only those that would improve it."""
        while True:
            self._program = Restricted(self, self._columns, self._program)
            relaxed, known = self._program.solve(), len(self._columns)
            gains = self.gains(relaxed)
            for site, gain in gains.items():
                best = np.argsort(-gain, kind="stable")[:_ENTERING]
                self._columns |= {(site, int(number)): None for number in best if gain[number] > 0}
            bound = relaxed.bound + sum(gain.max() for gain in gains.values())
            if len(self._columns) == known or not self.gap(bound, relaxed.mixtures):
                return relaxed._replace(bound=bound)

    def gains(self, relaxed: Relaxed) -> dict[int, Floats]:
        """What each schedule would gain its site at the prices, over the site's mixture."""
        surplus = {
            s: self.offered[s].surplus(self.prices_at(s, relaxed.prices)) for s in self.offered
        }
        return {
            site: surplus[site] - surplus[site][m.numbers].max()
            for site, m in relaxed.mixtures.items()
        }

    def utility(self, mixtures: Mapping[int, Mixture]) -> Floats:
        """Of each site."""
        return np.array([m.of(self.offered[site].utility) for site, m in mixtures.items()])

    def gap(self, bound: float, mixtures: Mapping[int, Mixture]) -> float:
        floors = np.array([schedules.utility[0] for schedules in self.offered.values()])
        return gap_to(bound, self.utility(mixtures), floors)


class Restricted:
    """The program over some of the master's schedules.

    Args:
        master: The schedules and the capacity.
        columns: Those that are taken in.
        start: The program of the first of these columns, whose solution is started from.
    """

    def __init__(
        self, master: Master, columns: Iterable[Column], start: "Restricted | None" = None
    ) -> None:
        self.sites, self.numbers = np.array(list(columns), dtype=np.int64).T
        self._master, self._rows = master, dict[str, Ints]()
        builder, capacity = ProgramBuilder(), master.capacity
        # More than could ever be used, so that only a real limit is ever met.
        plenty = 2 * sum(amounts.sum(axis=0) for amounts in capacity.arriving.values())
        self._add_tier(builder, capacity.top, plenty)

        self._base = sum(schedules.utility[0] for schedules in master.offered.values())
        self._own = {site: np.flatnonzero(self.sites == site) for site in master.offered}
        gain = np.zeros(len(self.sites))
        for site, own in self._own.items():
            utility = master.offered[site].utility
            gain[own] = utility[self.numbers[own]] - utility[0]
        self._weights = builder.columns(gain, 0, 2)
        for site, own in self._own.items():
            rows = self._rows[master.tier_of[site]][:, list(master.uses[site])]
            builder.put(
                rows, self._weights[own, None, None], master.offered[site].use[self.numbers[own]]
            )
            builder.put(builder.rows(1, equal=True), self._weights[own], 1)
        self._program = builder.build()
        self._solver: Simplex = Simplex(self._program, start._solver if start else None)

    def solve(self) -> Relaxed:
        return self._read(*self._solver.solve())

    def solve_among(self, allowed: Bools) -> Relaxed | None:
        """With only these of its columns, or None if no mixture of them fits."""
        upper = self._program.upper.copy()
        upper[self._weights[~allowed]] = 0
        solution = self._solver.solve_within(self._program.lower, upper)
        return solution and self._read(*solution)

    def _read(self, x: Floats, duals: Floats, bound: float) -> Relaxed:
        weights, mixtures = x[self._weights], {}
        for site, own in self._own.items():
            taken = own[weights[own] > 1e-12]
            mixtures[site] = Mixture(self.numbers[taken], weights[taken] / weights[taken].sum())
        prices = {name: duals[rows] for name, rows in self._rows.items()}
        return Relaxed(mixtures, prices, self._base + bound)

    def _add_tier(self, builder: ProgramBuilder, tier: Tier, plenty: Floats) -> Ints:
        """The tier's balance in each slot. Returns the columns of its imports."""
        capacity = self._master.capacity
        arriving, carried = capacity.arriving[tier.name], capacity.carried[tier.name]
        rows = self._rows[tier.name] = builder.rows(arriving).reshape(arriving.shape)
        imports = builder.columns(0, 0, np.minimum(capacity.imported[tier.name], plenty))
        builder.put(rows.ravel(), imports, -1)
        kept = carried[:-1] > 0
        stock = builder.columns(0, 0, np.minimum(carried[:-1], plenty)[kept])
        builder.put(rows[:-1][kept], stock, 1)
        builder.put(rows[1:][kept], stock, -1)
        for region in tier.regions:
            builder.put(rows.ravel(), self._add_tier(builder, region, plenty), 1)
        return imports
