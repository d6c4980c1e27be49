"""What the adapters share: a state that holds a model's past, and its figures at the end of it."""

from typing import Any

from coordinator.arrays import Floats
from sites.simulation import Simulation, State

LOSS, NEED, PENDING, AGENTS = range(4)  # the entries of a state's `figures`


class ReplayedSite(Simulation):
    """A model from another library, played again from the `keys` and `awards` of a state."""

    def initial_loss(self, state: State) -> float:
        return float(state["figures"][LOSS])

    def need(self, state: State) -> float:
        return float(state["figures"][NEED])

    def pending_loss(self, state: State) -> float:
        return float(state["figures"][PENDING])

    def orders(self, state: State, award: Floats, key: int) -> dict[str, Any]:
        return {"nodes": int(state["figures"][AGENTS]), "edges": 0, "actions": []}
