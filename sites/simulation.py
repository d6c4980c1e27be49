"""What the market needs from a site: a hazard model, run under its local solver."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from coordinator.arrays import Array, Floats, Ints
from coordinator.errors import InputError
from coordinator.rounding import whole_below
from sites.keys import fold

State = dict[str, Array]
"""All that changes over time, as numeric arrays, so that it can be saved, sent and restored."""


def copied(state: State) -> State:
    return {name: np.array(array) for name, array in state.items()}


def whole_units(amounts: Floats, most: float = 2.0**62) -> Ints:
    """Amounts as counts up to `most`, allowing for the rounding error of a rate."""
    return np.minimum(whole_below(amounts), most).astype(np.int64)


class Step(NamedTuple):
    """What one step on the ground did."""

    state: State
    loss: float
    spent: Floats  # (resources,), at most the award


@dataclass(frozen=True)
class Picture:
    """A site's ground, for drawing: a map, or a graph if `edges` is given."""

    title: str
    values: Floats  # (rows, columns) or (nodes,); NaN is left blank
    legend: tuple[tuple[str, str], ...] = ()  # (name, colour) of codes 0, 1, …; empty for a scale
    edges: Ints | None = None  # (edges, 2)
    marks: Ints | None = None  # flat indices of the places where resources are at work


class Simulation(ABC):
    """A hazard and the local response to it. Subclasses write `start`, `step` and `need`.

    A simulation holds settings only. No method changes it, and all chance comes from the key, so
    that equal arguments give equal results in any process.
    An award has one entry for each resource that the site uses, per step, in the site's own units.
    """

    stochastic: bool = True
    """False if keys change nothing, so that one rollout is exact."""

    whole: bool = False
    """True if only whole units can be used."""

    @abstractmethod
    def start(self, key: int) -> State:
        """The state when the incident begins."""

    @abstractmethod
    def step(self, state: State, award: Floats, key: int) -> Step:
        """Act with the award, then let the hazard move one step."""

    @abstractmethod
    def need(self, state: State) -> float:
        """How many are infected or burning. Zero means that there is no incident to bid for."""

    def initial_loss(self, state: State) -> float:
        """What is already lost in the starting state, such as the first burning cells."""
        return 0.0

    def pending_loss(self, state: State) -> float:
        """The expected loss that is on its way in this state and that no step has counted yet."""
        return 0.0

    def forecast(
        self, state: State, amounts: Floats, keys: Ints, horizon: int, discount: float
    ) -> Floats:
        """The discounted loss of each rollout (columns) with each row of `amounts` per step.

        Step `t` of a rollout uses `fold(key, t)` whatever the amount, so the amounts are compared
        on common random numbers. Override this only to get the same numbers sooner.
        """
        return by_steps(self, state, amounts, keys, horizon, discount, self.pending_loss)

    def forecast_to_end(
        self, state: State, amounts: Floats, keys: Ints, horizon: int, discount: float
    ) -> Floats:
        """As `forecast`, for a site that closes after `horizon` steps, so that nothing is pending.

        Override this only to get the same numbers sooner.
        """
        if type(self).pending_loss is Simulation.pending_loss:
            return self.forecast(state, amounts, keys, horizon, discount)
        return by_steps(self, state, amounts, keys, horizon, discount, lambda state: 0.0)

    def counts(self, state: State) -> dict[str, float]:
        """Figures to record at each step, such as the number of people in each state."""
        return {}

    def orders(self, state: State, award: Floats, key: int) -> dict[str, Any]:
        """What `step` would do now, as JSON values in the user's own identifiers.

        `actions` is a list of flat records, one for each dose, crew or treated place.
        """
        return {"actions": []}

    def observe(self, state: State, observed: Mapping[str, Any]) -> State:
        """The state, corrected by what was seen on the ground."""
        raise InputError(f"{type(self).__name__} takes no observations. Remove them.")

    def picture(self, state: State) -> Picture | None:
        """The ground in this state, if it can be drawn."""
        return None


def by_steps(
    simulation: Simulation,
    state: State,
    amounts: Floats,
    keys: Ints,
    horizon: int,
    discount: float,
    pending: Callable[[State], float],
) -> Floats:
    """The losses of `Simulation.forecast`, by calling `step`, with this estimate at the end."""
    losses = np.zeros((len(amounts), len(keys)))
    for row, column in np.ndindex(losses.shape):
        future = copied(state)
        for t in range(horizon):
            future, loss, _ = simulation.step(future, amounts[row], fold(int(keys[column]), t))
            losses[row, column] += discount**t * loss
        losses[row, column] += discount**horizon * pending(future)
    return losses
