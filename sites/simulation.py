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
    """What one step on the ground did.

    Attributes:
        state: The state after the step.
        loss: What was lost in the step, in the site's own unit and before its `weight`.
        spent: What was used, in the site's own units and at most the award. Shape (resources,).
    """

    state: State
    loss: float
    spent: Floats


@dataclass(frozen=True)
class Picture:
    """A site's ground, for drawing: a map, or a graph if `edges` is given.

    Attributes:
        title: What the values show.
        values: Shape (rows, columns) for a map, or (nodes,) for a graph. NaN is left blank.
        legend: The (name, colour) of the codes 0, 1, … in `values`. By default it is empty, and the
            values are drawn on a scale.
        edges: The pairs of nodes that are joined. Shape (edges, 2). By default it is a map.
        marks: The flat indices of the places where resources are at work. By default there are
            none.
    """

    title: str
    values: Floats
    legend: tuple[tuple[str, str], ...] = ()
    edges: Ints | None = None
    marks: Ints | None = None


class Simulation(ABC):
    """A hazard and the local response to it. Subclasses write `start`, `step` and `need`.

    A simulation holds settings only. No method changes it, and all chance comes from the key, so
    that equal arguments give equal results in any process.
    An award has one entry for each resource that the site uses, per step, in the site's own units.

    Attributes:
        stochastic: True by default. Set it to False if keys change nothing, so that one rollout is
            exact.
        whole: False by default. Set it to True if only whole units can be used.
    """

    stochastic: bool = True
    whole: bool = False

    @abstractmethod
    def start(self, key: int) -> State:
        """The state when the incident begins.

        Args:
            key: The seed for any chance in it, as in `np.random.default_rng(key)`.

        Returns:
            All that changes over time, as a dict of numeric arrays.
        """

    @abstractmethod
    def step(self, state: State, award: Floats, key: int) -> Step:
        """Act with the award, then let the hazard move one step.

        Args:
            state: The state before the step.
            award: What the site may use in this step, in its own units. Shape (resources,).
            key: The seed for all chance in this step. Draw the hazard's numbers first, and equally
                many whatever the award, so that awards are compared on the same disaster.

        Returns:
            The next state, the step's loss, and what was spent.
        """

    @abstractmethod
    def need(self, state: State) -> float:
        """How large the incident is. The `need` allocator shares in proportion to it.

        Args:
            state: The site's present state.

        Returns:
            How many are infected or burning. Zero means that there is no incident to bid for.
        """

    def initial_loss(self, state: State) -> float:
        """What is already lost in the starting state, such as the first burning cells.

        Args:
            state: The state that `start` gave.

        Returns:
            The loss, in the unit of a step's loss. By default it is 0.
        """
        return 0.0

    def pending_loss(self, state: State) -> float:
        """The expected loss that is on its way in this state and that no step has counted yet.

        Args:
            state: The state at the end of a rollout.

        Returns:
            The loss, in the unit of a step's loss. By default it is 0.
        """
        return 0.0

    def forecast(
        self, state: State, amounts: Floats, keys: Ints, horizon: int, discount: float
    ) -> Floats:
        """Look ahead: the discounted loss of each rollout with each amount.

        Step `t` of a rollout uses a key made from the rollout's key and `t`, whatever the amount,
        so the amounts are compared on common random numbers. By default this calls `step`. Override
        it only to get the same numbers sooner.

        Args:
            state: The state in which every rollout starts.
            amounts: The awards per step to try, in the site's own units. Shape (amounts,
                resources).
            keys: The random key of each rollout. Shape (rollouts,).
            horizon: The number of steps in a rollout.
            discount: The loss of step `t` counts `discount**t` times.

        Returns:
            The losses, with the discounted `pending_loss` at the end. Shape (amounts, rollouts).
        """
        return by_steps(self, state, amounts, keys, horizon, discount, self.pending_loss)

    def forecast_to_end(
        self, state: State, amounts: Floats, keys: Ints, horizon: int, discount: float
    ) -> Floats:
        """As `forecast`, for a site that closes after `horizon` steps, so that nothing is pending.

        Override this only to get the same numbers sooner.

        Args:
            state: The state in which every rollout starts.
            amounts: The awards per step to try, in the site's own units. Shape (amounts,
                resources).
            keys: The random key of each rollout. Shape (rollouts,).
            horizon: The number of steps in a rollout.
            discount: The loss of step `t` counts `discount**t` times.

        Returns:
            The losses of the steps alone. Shape (amounts, rollouts).
        """
        if type(self).pending_loss is Simulation.pending_loss:
            return self.forecast(state, amounts, keys, horizon, discount)
        return by_steps(self, state, amounts, keys, horizon, discount, lambda state: 0.0)

    def counts(self, state: State) -> dict[str, float]:
        """Figures to record at each step, such as the number of people in each state.

        Args:
            state: The state after a step.

        Returns:
            Each figure by name, for the `counts` table. By default there are none.
        """
        return {}

    def orders(self, state: State, award: Floats, key: int) -> dict[str, Any]:
        """What `step` would do now, for a plan.

        Args:
            state: The site's present state.
            award: What the site may use in this step, in its own units. Shape (resources,).
            key: The key that `step` would get.

        Returns:
            JSON values in the user's own identifiers. `actions` is a list of flat records, one for
            each dose, crew or treated place. By default it is empty.
        """
        return {"actions": []}

    def observe(self, state: State, observed: Mapping[str, Any]) -> State:
        """Correct the state by what was seen on the ground.

        Args:
            state: The site's present state.
            observed: The site's `observed` table, or the keywords of `Stepper.observe`.

        Returns:
            The corrected state.

        Raises:
            InputError: If the observation is wrong. By default every observation is refused.
        """
        raise InputError(f"{type(self).__name__} takes no observations. Remove them.")

    def picture(self, state: State) -> Picture | None:
        """The ground in this state, for the report.

        Args:
            state: The state to draw.

        Returns:
            A map or a graph, or by default None for a site that cannot be drawn.
        """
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
