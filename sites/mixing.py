"""What a site must offer so that infection can pass between it and other sites."""

from abc import abstractmethod
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from coordinator.arrays import Floats, Ints
from sites.keys import fold
from sites.rollouts import play
from sites.simulation import Forecast, Quote, Simulation, State, Step, copied

_STRETCHES = 8  # of the horizon, in each of which the harm is taken to be the same
# The share by which infection outside is raised to find the harm. With chance in the model, the
# difference must stand out from the noise.
_DETERMINISTIC_RISE, _STOCHASTIC_RISE = 0.01, 0.5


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
        """The groups among which contacts are made.

        Returns:
            The number of people in each, by name. By default there is one group, "all".
        """
        return {"all": 1.0}

    def num_ics_population(self) -> float | None:
        """How many people the site has.

        Returns:
            The sum of `group_sizes` if a subclass gives them, and otherwise None.
        """
        is_given = type(self).group_sizes is not MixingSimulation.group_sizes
        return float(sum(self.group_sizes().values())) if is_given else None

    @abstractmethod
    def infectious_share(self, state: State) -> Floats:
        """What the site passes to those who meet its people.

        Args:
            state: The state at the start of a step.

        Returns:
            The share of each group that is infectious, from 0 to 1. Shape (groups,).
        """

    @abstractmethod
    def step_among(
        self, state: State, award: Floats, key: int, home: float, infectious: Floats
    ) -> Step:
        """As `step`, for people who meet `home` × their own infectious share + `infectious`.

        Args:
            state: The state before the step.
            award: What the site may use in this step, in its own units. Shape (resources,).
            key: The seed for all chance in this step.
            home: The share of its people's contacts that are made at home.
            infectious: The other sites' infectious shares, each times the share of contacts that
                are made there, and summed. Shape (groups,).

        Returns:
            The next state, the step's loss, and what was spent.
        """

    def step(self, state: State, award: Floats, key: int) -> Step:
        """A step with all contacts at home, for a scenario without `mixing`.

        Args:
            state: The state before the step.
            award: What the site may use in this step, in its own units. Shape (resources,).
            key: The seed for all chance in this step.

        Returns:
            What `step_among` gives.
        """
        return self.step_among(state, award, key, 1.0, np.zeros(len(self.group_sizes())))

    def prepare_among(self, state: State, expected: Floats, outside: Outside) -> State:
        """As `prepare_steps`, for a solver that plans with the other sites in mind.

        Args:
            state: The site's present state.
            expected: What is expected to work in each step ahead. Shape (steps, resources).
            outside: What the site expects to meet and to be charged.

        Returns:
            The state from which the steps are taken. By default, that of `prepare_steps`.
        """
        return self.prepare_steps(state, expected)

    def _num_ics_prepares(self) -> bool:
        among_others = type(self).prepare_among is not MixingSimulation.prepare_among
        return among_others or super()._num_ics_prepares()

    def forecast_among(
        self, state: State, schedules: Floats, keys: Ints, discount: float, outside: Outside
    ) -> Forecast:
        """As `forecast_schedules`. Override it only to get the numbers of `step_among` sooner.

        Args:
            state: The state in which every rollout starts.
            schedules: What can work in each step. Shape (schedules, steps, resources).
            keys: The random key of each rollout. Shape (keys,).
            discount: The loss of step `t` counts `discount**t` times.
            outside: What the site expects to meet and to be charged.

        Returns:
            The forecast, with the charges added to the loss.
        """
        return _StepByStep(self, outside, discount).forecast(state, schedules, keys)

    def answer_prices_among(self, state: State, quote: Quote, outside: Outside) -> Floats | None:
        """As `answer_prices`, with the charges added to the loss.

        Args:
            state: The site's present state.
            quote: The price and the limits in each period.
            outside: What the site expects to meet and to be charged.

        Returns:
            The best schedule, of shape (periods, resources). By default it is None, and schedules
            are searched for by simulation.
        """
        return None

    def exchange(
        self, state: State, working: Floats, keys: Ints, discount: float, outside: Outside
    ) -> Exchange:
        """What the site expects to pass on under one schedule, and what the outside costs it.

        By default the harm comes from differences: in a few stretches of time, one by one, each
        group's outside share is raised in proportion. Override it if the model has gradients.

        Args:
            state: The site's present state.
            working: What can work in each step, in the site's own units. Shape (steps, resources).
            keys: The random key of each rollout. Shape (keys,).
            discount: The loss of step `t` counts `discount**t` times.
            outside: What the site expects to meet and to be charged.

        Returns:
            The infectious shares and the harm, as means over the keys.
        """
        state = self.prepare_among(copied(state), working, outside)
        infectious, loss = _StepByStep(self, outside, discount).follow(state, working, keys)
        harm, people = np.zeros_like(infectious), max(sum(self.group_sizes().values()), 1e3)
        rise = _STOCHASTIC_RISE if self.stochastic else _DETERMINISTIC_RISE
        raised = rise * np.maximum(outside.infectious, 1e-3 / people)
        stretches = np.array_split(np.arange(len(working)), min(len(working), _STRETCHES))
        for stretch, group in product(stretches if outside.home < 1 else (), range(harm.shape[1])):
            more = outside.infectious.copy()
            more[stretch, group] += raised[stretch, group]
            worse = _StepByStep(self, outside._replace(infectious=more), discount)
            added = worse.follow(state, working, keys)[1] - loss
            harm[stretch, group] = added / raised[stretch, group].sum()
        return Exchange(infectious, harm)


class Among(Simulation):
    """A site that mixes, as an ordinary `Simulation` for look-ahead from the present step."""

    def __init__(self, site: MixingSimulation, outside: Outside) -> None:
        self._site, self._outside = site, outside
        self.stochastic, self.whole = site.stochastic, site.whole
        self.schedule_budget = site.schedule_budget
        self.stops_sampling_early = site.stops_sampling_early

    def start(self, key: int) -> State:
        return self._site.start(key)

    def step(self, state: State, award: Floats, key: int) -> Step:
        home, infectious, _ = self._outside
        return self._site.step_among(state, award, key, home, infectious[0])

    def need(self, state: State) -> float:
        return self._site.need(state)

    def has_loss_ahead(self, state: State) -> bool:
        return bool(self._outside.infectious.any()) or self._site.has_loss_ahead(state)

    def pending_loss(self, state: State) -> float:
        return self._site.pending_loss(state)

    def prepare_steps(self, state: State, expected: Floats) -> State:
        return self._site.prepare_among(state, expected, self._outside)

    def forecast_schedules(
        self, state: State, schedules: Floats, keys: Ints, discount: float
    ) -> Forecast:
        return self._site.forecast_among(state, schedules, keys, discount, self._outside)

    def utility_corners(self, state: State, horizon: int) -> Floats:
        return self._site.utility_corners(state, horizon)

    def answer_prices(self, state: State, quote: Quote) -> Floats | None:
        return self._site.answer_prices_among(state, quote, self._outside)


@dataclass(frozen=True)
class _StepByStep:
    """Rollouts through `step_among`. A future is a state with the number of steps taken."""

    site: MixingSimulation
    outside: Outside
    discount: float

    def forecast(self, state: State, schedules: Floats, keys: Ints) -> Forecast:
        def prepare(future: tuple[State, int], expected: Floats) -> tuple[State, int]:
            return self.site.prepare_among(future[0], expected, self.outside), 0

        parts = play(
            (state, 0),
            schedules,
            keys,
            self.discount,
            step=self._step,
            pending=lambda future: self.site.pending_loss(future[0]),
            copy=lambda future: (copied(future[0]), future[1]),
            prepare=prepare if self.site._num_ics_prepares() else None,
        )
        return Forecast(*parts)

    def follow(self, state: State, working: Floats, keys: Ints) -> tuple[Floats, float]:
        """The means over the keys of the infectious shares (steps, groups) and of the loss."""
        shares, total = np.zeros((len(working), len(self.site.group_sizes()))), 0.0
        for key in keys.tolist():
            future = copied(state), 0
            for t, award in enumerate(working.copy()):
                shares[t] += self.site.infectious_share(future[0])
                future, loss, _ = self._step(future, award, fold(key, t))
                total += self.discount**t * loss
            total += self.discount ** len(working) * self.site.pending_loss(future[0])
        return shares / len(keys), total / len(keys)

    def _step(
        self, future: tuple[State, int], award: Floats, key: int
    ) -> tuple[tuple[State, int], float, Floats]:
        (state, t), (home, infectious, charge) = future, self.outside
        paid = 0.0
        if t < len(charge) and (factor := self.discount**t):  # which the rollout applies again
            paid = float(charge[t] @ self.site.infectious_share(state)) / factor
        met = infectious[min(t, len(infectious) - 1)].copy()
        state, loss, spent = self.site.step_among(state, award, key, home, met)
        return (state, t + 1), loss + paid, spent
