"""Clears resources that are used together, by cutting planes on the dual."""

import numpy as np

from coordinator.arrays import Floats
from coordinator.bids import Bidders, Bids, Discovery, Round
from coordinator.linear.program import ProgramBuilder
from coordinator.linear.simplex import Simplex
from coordinator.mixtures import bought, share_within
from coordinator.rounding import gap_to

_MAX_ROUNDS = 1_000


class CuttingPlanes:
    """Every bid heard so far, and the best mixture of them that the supply allows.

    A bid is a plane under its bidder's part of the dual function. The linear program that mixes
    the bids gives a feasible award, and its multipliers are the next prices (Kelley's method with a
    cut for each bidder; Dantzig-Wolfe, seen from the primal). Bids stay true when the supply
    changes, so a region that clears many times seldom needs new ones.
    """

    def __init__(self, bidders: Bidders, floors: Bids) -> None:
        self._bidders = bidders
        self._floors = floors
        self._free = bidders.demand(np.zeros(floors.amounts.shape[1]))
        self._heard: dict[tuple[int, bytes], tuple[int, Floats, float]] = {}
        self._solver: Simplex | None = None
        self._hear(floors)
        self._hear(self._free)

    def clear(
        self, supply: Floats, import_prices: Floats | float = 0.0, import_cap: Floats | float = 0.0
    ) -> tuple[Discovery, float]:
        """The best award when up to `import_cap` more can be bought, and a bound on its utility."""
        prices = np.zeros(len(supply))
        history = [Round(prices, self._free.total, float(self._free.utility.sum()))]
        if (self._free.total <= supply).all():
            return Discovery(self._free.amounts, prices, history), history[0].bound

        for _ in range(_MAX_ROUNDS):
            mixture, prices = self._mix(supply, import_prices, import_cap)
            bids = self._bidders.demand(prices)
            history.append(Round(prices, bids.total, bids.bound(prices, supply)))
            # What the bidders would gain at these prices by leaving the mixture for their bids.
            gains = bids.utility - mixture.utility - (bids.amounts - mixture.amounts) @ prices
            bound = float(mixture.utility.sum() + gains.clip(0).sum())
            if not gap_to(bound, mixture.utility, self._floors.utility) or not self._hear(bids):
                break
        return Discovery(mixture.amounts, prices, history), bound

    def _hear(self, bids: Bids) -> bool:
        """Add the bids that are new, and say whether there were any."""
        before = len(self._heard)
        fractions, exponents = np.frexp(bids.amounts)  # bids that differ by rounding are the same
        names = np.ldexp(np.round(fractions, 14), exponents)
        for bidder, bid in enumerate(zip(*bids, strict=True)):
            self._heard.setdefault((bidder, names[bidder].tobytes()), (bidder, *bid))
        return len(self._heard) > before

    def _mix(
        self, supply: Floats, import_prices: Floats | float, import_cap: Floats | float
    ) -> tuple[Bids, Floats]:
        """The best mixture of the bids, and the prices that support it."""
        bidder, amounts, utility = map(np.array, zip(*self._heard.values(), strict=True))
        floors = self._floors
        extra = np.maximum(amounts - floors.amounts[bidder], 0)
        gain = utility - floors.utility[bidder]
        forced = np.maximum(floors.total - supply, 0)  # imports that the floors call for
        spare = np.maximum(supply - floors.total, 0)
        more = np.clip(import_cap - forced, 0, 2 * extra.sum(axis=0))
        more = np.minimum(more, bought(2 * np.abs(gain).sum(), import_prices))
        # A resource that has run out must still be priced, so its bids keep a size.
        least = np.min(extra, axis=0, where=extra > 0, initial=np.inf)
        most = np.where(spare + more > 0, spare + more, least)

        program = ProgramBuilder()
        rows = program.rows(spare)
        program.put(rows, program.columns(-np.asarray(import_prices), 0, more), -1)
        weights = program.columns(gain, 0, share_within(extra, most))
        program.put(rows, weights[:, None], extra)
        program.put(program.rows(np.ones(len(floors.utility)))[bidder], weights, 1)
        self._solver = Simplex(program.build(), self._solver)
        solution = self._solver.solve()

        mixed = Bids(floors.amounts.copy(), floors.utility.copy())
        np.add.at(mixed.amounts, bidder, solution.x[weights, None] * extra)
        np.add.at(mixed.utility, bidder, solution.x[weights] * gain)
        largest = floors.amounts.copy()  # rounding must not take a mixture past a bidder's cap
        np.maximum.at(largest, bidder, amounts)
        return mixed._replace(amounts=np.minimum(mixed.amounts, largest)), solution.duals[rows]
