"""A site that states its utility, where others simulate it."""

from dataclasses import dataclass

from coordinator import mixtures
from coordinator.arrays import Floats
from sites.bidding.estimate import UtilityEstimate
from sites.simulation import Simulation, State, Step


@dataclass(frozen=True)
class StatedSite(Simulation):
    """Bids the same samples in every period. A step loses its part of the horizon's loss."""

    estimate: UtilityEstimate
    horizon: int

    stochastic = False

    def start(self, key: int) -> State:
        return {}

    def step(self, state: State, award: Floats, key: int) -> Step:
        concave = self.estimate.concave
        curve = self.estimate.valued_on(concave)
        # A rate may round an award, on its way there and back, to a hair below its sample.
        utility = mixtures.value(curve, award * (1 + 1e-15), concave=concave)
        return Step(state, -utility / self.horizon, award)

    def need(self, state: State) -> float:
        return 1.0
