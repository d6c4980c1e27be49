"""The price update (12) of Scaglione and Karakoç, with averaging and a repair to feasibility."""

from dataclasses import dataclass

import numpy as np

from coordinator.arrays import Bools, Floats
from coordinator.bids import Bidders, Bids, Discovery, Round
from coordinator.shares import round_shares


@dataclass(frozen=True)
class Subgradient:
    """λ ← [λ + α (demand − supply)]⁺, with α the `step_size`, for at most `rounds` rounds.

    Demand on piecewise-linear curves is a step function, so the price tends to circle the
    equilibrium. The award is then the mean demand of the later rounds, scaled down to the supply.
    """

    step_size: float | None = None  # by default, a tenth of a unit's mean value, per unit wanted
    rounds: int = 500

    def discover(self, bidders: Bidders, floors: Bids, supply: Floats, whole: Bools) -> Discovery:
        """Quote prices from zero up. `floors` is the least that each bidder must have."""
        prices = np.zeros(len(supply))
        bids = bidders.demand(prices)
        wanted = np.maximum(bids.total - floors.total, 1e-100)
        step_size = self.step_size or 0.1 * (bids.utility - floors.utility).sum() / wanted**2

        history: list[Round] = []
        later = np.zeros_like(floors.amounts)
        while True:
            history.append(Round(prices, bids.total, bids.bound(prices, supply)))
            excess = bids.total - supply
            if ((excess == 0) | ((excess < 0) & (prices == 0))).all():
                return Discovery(bids.amounts, prices, history)
            if len(history) > self.rounds // 2:
                later += bids.amounts
            if len(history) == self.rounds:
                break
            prices = np.maximum(prices + step_size * excess, 0)
            bids = bidders.demand(prices)

        extra = np.maximum(later / (self.rounds - self.rounds // 2) - floors.amounts, 0)
        for r, spare in enumerate(np.maximum(supply - floors.total, 0)):
            if extra[:, r].sum() > spare:
                extra[:, r] *= spare / extra[:, r].sum()
            if whole[r]:
                extra[:, r] = round_shares(extra[:, r], min(spare, round(extra[:, r].sum())))
        best = min(history, key=lambda quoted: quoted.bound)
        return Discovery(floors.amounts + extra, best.prices, history)
