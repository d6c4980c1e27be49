"""What the market needs from a site: a hazard model, run under its local solver."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from coordinator.arrays import Array, Bools, Floats, Ints
from coordinator.errors import InputError
from coordinator.rounding import whole_below
from sites.reporting import Reporting
from sites.rollouts import play

State = dict[str, Array]
"""All that changes over time, as numeric arrays, so that it can be saved, sent and restored."""


def copied(state: State) -> State:
    """A state that shares no array with this one."""
    return {name: np.array(array) for name, array in state.items()}


def whole_units(amounts: Floats, most: float = 2.0**62) -> Ints:
    """Amounts as counts up to `most`, allowing for the rounding error of a rate."""
    return np.minimum(whole_below(amounts), most).astype(np.int64)


def held(amounts: Floats, steps: int) -> Floats:
    """Each row of `amounts` as a schedule that holds it for so many steps."""
    return np.repeat(np.asarray(amounts)[:, None], steps, axis=1)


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


class Forecast(NamedTuple):
    """What some schedules come to, in each rollout.

    Attributes:
        loss: The discounted loss within the schedules' steps. Shape (schedules, keys).
        pending: The `pending_loss` after the last step, already discounted. Shape (schedules,
            keys).
        spent: What each step used, in the site's own units. It may be zero from the step in which
            nothing can be lost any more. Shape (schedules, keys, steps, resources).
    """

    loss: Floats
    pending: Floats
    spent: Floats


class Quote(NamedTuple):
    """The prices for the periods ahead, and what an award in each period would put to work.

    Amounts are per step, in the site's own units. What can work in a step is the least of `ready`
    and of the awards of the periods that `sources` marks for that step.

    Attributes:
        lengths: The number of steps in each period. Shape (periods,).
        prices: What one unit costs for the whole of each period, in the site's own loss. Shape
            (periods, resources).
        floor: The least that the site may ask for. Shape (periods, resources).
        cap: The most that it may ask for, which is finite. Shape (periods, resources).
        discount: The loss of step `t` counts `discount**t` times. Prices are not discounted again.
        ready: The most that earlier awards allow to work in each step, or infinity where they set
            no limit. Shape (steps, resources).
        sources: Whether a period's award limits what can work in a step. Without a lead time, each
            step has just its own period marked. A step may have none marked. Shape (steps, periods,
            resources).
        start: The site's present plan, from which an optimiser may start. Shape (periods,
            resources). The market always gives one.
    """

    lengths: Ints
    prices: Floats
    floor: Floats
    cap: Floats
    discount: float
    ready: Floats
    sources: Bools
    start: Floats | None = None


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
        schedule_budget: How many schedules may be simulated in one market. Set it for a model
            whose rollouts are very slow. By default it is None, and the search decides.
        stops_sampling_early: False by default. Set it to True if rollouts are slow, so that
            look-ahead [stops](market.md#stopping-early) once more of them would not change the
            award, unless the scenario sets `sampling.stop`. It must not depend on the clock.
    """

    stochastic: bool = True
    whole: bool = False
    schedule_budget: int | None = None
    stops_sampling_early: bool = False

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

    def has_loss_ahead(self, state: State) -> bool:
        """Whether the site looks ahead at all under constant bids. If not, it bids nothing.

        Args:
            state: The site's present state.

        Returns:
            Whether any loss may still come. By default, whether `need` is not zero.
        """
        return bool(self.need(state) != 0)

    def num_ics_population(self) -> float | None:
        """How many people the site has. The `population` allocator shares in proportion to it.

        The name has a prefix so that a subclass is free to use `population` or `people`.

        Returns:
            The number of people at the start. By default it is None, for a site that does not say.
        """
        return None

    def num_ics_hectares(self) -> float | None:
        """How much land the site has at risk. A study gives each site's loss per hectare of it.

        Returns:
            The hectares that can be lost. By default it is None, for a site that does not say.
        """
        return None

    def num_ics_reporting(self) -> Reporting:
        """What the site's loss counts, and which of its `counts` a report draws.

        Returns:
            For example `Reporting("homes")`. By default the loss has no unit, unless the scenario
            gives the site a `loss_unit`.
        """
        return Reporting()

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
        so the amounts are compared on common random numbers. By default this holds each amount for
        the horizon in `forecast_schedules`. Override it only to get the same numbers sooner.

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
        loss, pending, _ = self.forecast_schedules(state, held(amounts, horizon), keys, discount)
        return loss + pending

    def forecast_schedules(
        self, state: State, schedules: Floats, keys: Ints, discount: float
    ) -> Forecast:
        """Look ahead with amounts that change from step to step.

        A rollout is `prepare_steps` with the schedule, and then a `step` for each of its rows. Step
        `t` uses `fold(key, t)`, whatever the schedule. By default this calls those methods, and a
        site that prepares nothing plays the steps that several schedules begin with only once.
        Override it only to get the same numbers sooner.

        Args:
            state: The state in which every rollout starts.
            schedules: What can work in each step, in the site's own units. Shape (schedules, steps,
                resources).
            keys: The random key of each rollout. Shape (keys,).
            discount: The loss of step `t` counts `discount**t` times.

        Returns:
            The loss, the pending loss and the spending of each schedule in each rollout.
        """
        parts = play(
            state,
            schedules,
            keys,
            discount,
            step=self.step,
            pending=self.pending_loss,
            copy=copied,
            prepare=self.prepare_steps if self._num_ics_prepares() else None,
        )
        return Forecast(*parts)

    def utility_corners(self, state: State, horizon: int) -> Floats:
        """The amounts at which the site knows that its utility bends, for a site with one resource.

        They are tried besides the usual amounts.

        Args:
            state: The site's present state.
            horizon: The number of steps for which an amount would be held.

        Returns:
            Amounts per step, in the site's own units. Shape (corners,). By default there are none.
        """
        return np.zeros(0)

    def answer_prices(self, state: State, quote: Quote) -> Floats | None:
        """The best schedule at these prices, for a site that has an optimiser of its own.

        Args:
            state: The site's present state.
            quote: The price and the limits in each period, and when an award would be at work.

        Returns:
            The schedule that minimises the expected discounted loss plus what the site pays, in its
            own units. Shape (periods, resources). By default it is None, and schedules are searched
            for by simulation.
        """
        return None

    def prepare_steps(self, state: State, expected: Floats) -> State:
        """Called after each market, so that a solver can plan the use of what it is going to get.

        Args:
            state: The site's present state.
            expected: What is expected to work in each step of the horizon, in the site's own
                units. Shape (steps, resources).

        Returns:
            The state from which the period's steps are taken. By default it is unchanged.
        """
        return state

    def _num_ics_prepares(self) -> bool:
        """Whether its solver wants to hear what it can expect."""
        return type(self).prepare_steps is not Simulation.prepare_steps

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
            each dose, crew or treated place. By default it is empty. `notes` may list sentences
            for the reader. They are shown as cautions, unless `cautions` lists those that are.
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
