"""A forecast of demand, as a site in the market."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from coordinator.arrays import Floats, Ints
from sites.hazards.demand.purchase import best_purchase
from sites.reporting import Reporting
from sites.simulation import Forecast, Quote, Simulation, State, Step

MAX_CORNERS = 60  # amounts that the site asks to have tried, besides the usual ones


@dataclass(frozen=True, eq=False)
class DemandSite(Simulation):
    """A site that loses whatever it wants in a step and does not get. It uses one resource.

    The state is the number of `steps` since the site's start, and the last one's `shortfall`.

    Attributes:
        demand: The amount wanted in each step since the site's start, in its own units. Beyond the
            last entry it is zero. Shape (steps,).
        loss_unit: What the shortfall adds up to over the steps.
    """

    demand: Floats
    loss_unit: str = "unit-steps short"

    stochastic = False

    def start(self, key: int) -> State:
        return {"steps": np.array(0), "shortfall": np.array(0.0)}

    def step(self, state: State, award: Floats, key: int) -> Step:
        wanted = self.need(state)
        met = min(wanted, float(award[0]))
        after = {"steps": np.array(state["steps"] + 1), "shortfall": np.array(wanted - met)}
        return Step(after, wanted - met, np.array([met]))

    def need(self, state: State) -> float:
        return float(self._ahead(state, 1)[0])

    def num_ics_reporting(self) -> Reporting:
        return Reporting(self.loss_unit, curves=("demand", "shortfall"))

    def has_loss_ahead(self, state: State) -> bool:
        return bool(np.any(self.demand[int(state["steps"]) :]))

    def utility_corners(self, state: State, horizon: int) -> Floats:
        wanted = self._ahead(state, min(horizon, len(self.demand)))
        levels = np.unique(wanted[wanted > 0])
        kept = np.linspace(0, len(levels) - 1, min(len(levels), MAX_CORNERS))
        return np.asarray(levels[kept.round().astype(int)])

    def forecast_schedules(
        self, state: State, schedules: Floats, keys: Ints, discount: float
    ) -> Forecast:
        wanted = self._ahead(state, schedules.shape[1])
        met = np.minimum(wanted, schedules[:, :, 0])
        loss = ((wanted - met) * discount ** np.arange(len(wanted))).sum(axis=1)
        parts = loss[:, None], np.zeros((len(loss), 1)), met[:, None, :, None]
        return Forecast(*(np.repeat(part, len(keys), axis=1) for part in parts))

    def answer_prices(self, state: State, quote: Quote) -> Floats:
        wanted = np.minimum(self._ahead(state, len(quote.ready)), quote.ready[:, 0])
        return best_purchase(wanted, quote)[:, None]

    def counts(self, state: State) -> dict[str, float]:
        last = int(state["steps"]) - 1
        wanted = float(self.demand[last]) if 0 <= last < len(self.demand) else 0.0
        return {"demand": wanted, "shortfall": float(state["shortfall"])}

    def orders(self, state: State, award: Floats, key: int) -> dict[str, Any]:
        wanted, (_, short, (met,)) = self.need(state), self.step(state, award, key)
        action = {"demand": wanted, "in_use": float(met), "shortfall": short}
        return {"actions": [action] if wanted else []}

    def _ahead(self, state: State, steps: int) -> Floats:
        """The demand in so many steps, starting with the present one."""
        wanted, known = np.zeros(steps), self.demand[int(state["steps"]) :][:steps]
        wanted[: len(known)] = known
        return wanted
