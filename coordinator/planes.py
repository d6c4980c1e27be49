"""Clears resources that are used together, by cutting planes on the dual."""

import numpy as np

from coordinator.arrays import Floats
from coordinator.bids import Bidders, Bids, Discovery, Round
from coordinator.errors import SolverError
from coordinator.program import Program

_TOLERANCE = 1e-9  # of the most that any one bidder can gain
_MAX_ROUNDS = 1_000


class Planes:
    """Every bid heard so far, and the best mixture of them that the supply allows.

    A bid is a plane under its bidder's part of the dual function. The linear program that mixes
    the bids gives a feasible award, and its multipliers are the next prices (Kelley's method with a
    cut for each bidder; Dantzig-Wolfe, seen from the primal). Bids stay true when the supply
    changes, so a region that clears many times seldom needs new ones.
    """

    def __init__(self, bidders: Bidders, floors: Bids) -> None:
        self._bidders = bidders
        self._floors = floors
        count, resources = floors.amounts.shape
        self._free = bidders.demand(np.zeros(resources))
        self._scale = float((self._free.utility - floors.utility).max(initial=0)) or 1.0
        reach = self._free.amounts.max(axis=0)
        self._unit = np.where(reach > 1e-12 * reach.max(), reach, reach.max() or 1)

        self._program = Program()
        self._imports = self._program.columns(np.zeros(resources))
        self._supply_rows = [self._program.row((column, -1)) for column in self._imports]
        self._bidder_rows = [self._program.row(lower=1, upper=1) for _ in range(count)]
        self._heard: dict[tuple[int, bytes], tuple[int, Floats, float]] = {}
        self._hear(floors)
        self._hear(self._free)

    def clear(
        self, supply: Floats, import_prices: Floats | float = 0.0, import_cap: Floats | float = 0.0
    ) -> tuple[Discovery, float]:
        """The best award and its utility, when up to `import_cap` more can be bought."""
        prices = np.zeros(len(supply))
        history = [Round(prices, self._free.total, float(self._free.utility.sum()))]
        if (self._free.total <= supply).all():
            return Discovery(self._free.amounts, prices, history), history[0].bound

        cost = import_prices * self._unit / self._scale
        self._program.change(self._imports, -cost, 0, import_cap / self._unit)
        for row, limit in zip(self._supply_rows, supply / self._unit, strict=True):
            self._program.limit(row, limit)
        for _ in range(_MAX_ROUNDS):
            mixture = self._mix()
            prices = np.maximum(self._program.duals[self._supply_rows], 0)
            prices *= self._scale / self._unit
            bids = self._bidders.demand(prices)
            history.append(Round(prices, bids.total, bids.bound(prices, supply)))
            gain = bids.utility - mixture.utility - (bids.amounts - mixture.amounts) @ prices
            if gain.sum() <= _TOLERANCE * self._scale or not self._hear(bids):
                return Discovery(mixture.amounts, prices, history), float(mixture.utility.sum())
        raise SolverError(f"The prices did not settle in {_MAX_ROUNDS} rounds.")

    def _hear(self, bids: Bids) -> bool:
        """Add the bids that are new, and say whether there were any."""
        before = len(self._heard)
        for bidder, (amounts, utility) in enumerate(zip(*bids, strict=True)):
            name = (bidder, np.round(amounts / self._unit, 12).tobytes())
            if name not in self._heard:
                self._heard[name] = (bidder, amounts, utility)
                self._program.column_in(
                    [*self._supply_rows, self._bidder_rows[bidder]],
                    np.append(amounts / self._unit, 1),
                    (utility - self._floors.utility[bidder]) / self._scale,
                )
        return len(self._heard) > before

    def _mix(self) -> Bids:
        weights = np.maximum(self._program.solve()[len(self._imports) :], 0)
        bidder, amounts, utility = map(np.array, zip(*self._heard.values(), strict=True))
        weights /= np.bincount(bidder, weights)[bidder]
        mixed = Bids(np.zeros_like(self._floors.amounts), np.zeros_like(self._floors.utility))
        np.add.at(mixed.amounts, bidder, weights[:, None] * amounts)
        np.add.at(mixed.utility, bidder, weights * utility)
        return mixed._replace(amounts=np.maximum(mixed.amounts, self._floors.amounts))
