"""What a site must offer so that infection can pass between it and other sites."""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from coordinator.arrays import Floats, Ints
from sites.simulation import Forecast, Quote, Simulation, State, Step


class Outside(NamedTuple):
    """The other sites, as one site meets them in the steps ahead.

    Its people meet an infectious share of `home` × its own + `infectious` in each group.

    Attributes:
        home: The share of its people's contacts that are made at home.
        infectious: The other sites' infectious shares at the start of each step, each times the
            share of contacts made there, and summed. Shape (steps, groups). After its last row,
            that row holds.
        charge: The loss that one unit of its own infectious share at the start of a step causes
            elsewhere, in its own unit and already discounted. Shape (steps, groups). After its
            last row it is zero.
    """

    home: float
    infectious: Floats
    charge: Floats


class Exchange(NamedTuple):
    """What a site expects to pass to the others under its plan, and what theirs cost it.

    Attributes:
        infectious: Its infectious share at the start of each step. Shape (steps, groups).
        harm: The slope of its look-ahead's loss, charges included, in each entry of
            `Outside.infectious`. Shape (steps, groups).
    """

    infectious: Floats
    harm: Floats


class MixingSimulation(Simulation):
    """A `Simulation` that can take part in `mixing`. Write `step_among` in place of `step`."""

    def group_sizes(self) -> dict[str, float]:
        """The number of people in each group. By default there is one group, "all"."""
        return {"all": 1.0}

    @abstractmethod
    def infectious_share(self, state: State) -> Floats:
        """The share of each group that is infectious. Shape (groups,)."""

    @abstractmethod
    def step_among(
        self, state: State, award: Floats, key: int, home: float, infectious: Floats
    ) -> Step:
        """As `step`, with this share of contacts at home, and one row of `Outside.infectious`."""

    def step(self, state: State, award: Floats, key: int) -> Step:
        return self.step_among(state, award, key, 1.0, np.zeros(len(self.group_sizes())))

    def prepare_among(self, state: State, expected: Floats, outside: Outside) -> State:
        """As `prepare_steps`, for a site that mixes."""
        return self.prepare_steps(state, expected)

    def forecast_among(
        self, state: State, schedules: Floats, keys: Ints, discount: float, outside: Outside
    ) -> Forecast:
        """As `forecast_schedules`, with the charges added to the loss."""
        raise NotImplementedError

    def answer_prices_among(self, state: State, quote: Quote, outside: Outside) -> Floats | None:
        """As `answer_prices`, with the charges added to the loss."""
        return None

    def exchange(
        self, state: State, working: Floats, keys: Ints, discount: float, outside: Outside
    ) -> Exchange:
        """The means over the keys under one schedule, `working`, of shape (steps, resources)."""
        raise NotImplementedError
