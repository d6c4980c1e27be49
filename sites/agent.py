"""A site as the market sees it: it estimates its utility by look-ahead, and uses its award."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from coordinator.arrays import Bools, Floats, Ints
from coordinator.errors import ContractError
from coordinator.schedules.messages import period_prices
from sites.bidding.estimate import Sampled, UtilityEstimate
from sites.bidding.lookahead import EachBlock, LookAhead, Outlook
from sites.bidding.samples import Samples
from sites.bidding.sampling import Sampler
from sites.bidding.schedules.search import ScheduleSearch
from sites.bidding.schedules.terms import ScheduleTerms
from sites.bidding.stated import StatedSite
from sites.fire_map import FireMap, MappedSimulation
from sites.keys import derive, fold
from sites.mixing import Among, Exchange, MixingSimulation, Outside
from sites.simulation import Picture, Quote, Simulation, State, copied
from sites.warnings import warn

# The schedules that a site of one resource may simulate in a market. With chance in the model,
# each takes many rollouts.
_STOCHASTIC_SCHEDULES, _DETERMINISTIC_SCHEDULES = 60, 1_500
_EXCHANGE_ROLLOUTS = 32  # the most that estimate what a site passes to the others


class Moment(NamedTuple):
    """A step of a run: all that a random key depends on, besides the site."""

    seed: int
    run: int
    step: int


class View(NamedTuple):
    """Where a site's look-ahead starts, and how far it goes."""

    state: State
    moment: Moment
    outlook: Outlook
    outside: Outside | None = None  # with its charges in the site's bids, if it mixes


class Outcome(NamedTuple):
    """What some steps on the ground did."""

    state: State
    need: float
    losses: list[float]  # weighted, one for each step
    counts: list[dict[str, float]]
    spent: Floats  # (steps, resources), in the shared resources' units

    def then(self, later: "Outcome") -> "Outcome":
        steps = self.losses + later.losses, self.counts + later.counts
        return Outcome(later.state, later.need, *steps, np.concatenate([self.spent, later.spent]))


@dataclass(frozen=True)
class SiteAgent:
    """A simulation with its weight and its rate, which put it in the market's units.

    It holds no state, so that any call can be repeated, on any machine, with the same result. The
    simulation gets copies of states, so one that works in place cannot alter the ground.
    """

    name: str
    simulation: Simulation
    weight: float  # the value of one unit of its loss
    priority: float  # scales its bids, but not the loss that is reported
    rate: Floats  # (resources,), own units for one of the shared resource
    whole: Bools  # (resources,)
    schedules: int | None = None  # that it may simulate in one market, if the scenario says

    @property
    def value(self) -> float:
        """What one unit of its loss counts for in its bids."""
        return self.weight * self.priority

    @property
    def stated(self) -> Samples | None:
        """Its samples by the shared resources' units, if it states them and simulates nothing."""
        if not isinstance(self.simulation, StatedSite):
            return None
        samples = self.simulation.estimate.samples
        return replace(samples, amounts=samples.amounts / self.rate)

    def warm_up(self) -> None:
        """Call each kernel once, so that numba has compiled it and has it on disk for others."""
        state, award = self.simulation.start(0), np.ones(len(self.rate))
        self.simulation.forecast(state, award[None], np.zeros(1, dtype=np.int64), 1, 1.0)
        self.simulation.step(state, award, 0)

    def start(self, moment: Moment) -> tuple[State, float, float]:
        """The incident's first state, its need, and what is lost in it already."""
        state = self._checked(self.simulation.start(self._key(moment, "start")))
        return state, self.need(state), self.initial_loss(state)

    def need(self, state: State) -> float:
        return _finite("need", self.simulation.need(state))

    def has_loss_ahead(self, state: State) -> bool:
        return bool(self.simulation.has_loss_ahead(copied(state)))

    def initial_loss(self, state: State) -> float:
        return self.weight * _finite("initial_loss", self.simulation.initial_loss(state))

    def survey(self, view: View, amounts: Floats, each: EachBlock = map) -> Sampled:
        """Sample F at these amounts and fit F̂. With no incident, nothing is simulated."""
        if stated := self.stated:
            horizon, left = view.outlook.horizon, view.outlook.left
            share = min(left or horizon, horizon) / horizon  # of the stated loss
            return UtilityEstimate.of(stated.scaled(share * self.weight * self.priority))
        if not self._seen(view.outside).has_loss_ahead(view.state):
            zero = np.zeros(1)
            return UtilityEstimate.of(Samples.merged(np.zeros((1, len(self.rate))), zero, zero))
        if len(self.rate) == 1:
            corners = self._corners(view)
            amounts = np.union1d(amounts, corners[corners < amounts.max()])[:, None]
        return self._sampler(view, each).survey(amounts)

    def refine(self, view: View, earlier: Sampled, award: Floats, each: EachBlock = map) -> Sampled:
        """Add samples around the award, and fit again."""
        return self._sampler(view, each).refine(earlier, award, self.whole)

    def deepen(self, view: View, earlier: Sampled, wanted: Ints, each: EachBlock = map) -> Sampled:
        """Give each amount at least the `wanted` number of rollouts, and fit again."""
        return self._sampler(view, each).deepen(earlier, wanted)

    def search(self, view: View, terms: ScheduleTerms, each: EachBlock = map) -> ScheduleSearch:
        """The search for schedules in one market, with its first offers made."""
        ahead, simulation = self._look_ahead(view, each), self.simulation
        usual = _STOCHASTIC_SCHEDULES if simulation.stochastic else _DETERMINISTIC_SCHEDULES
        budget = self.schedules or simulation.schedule_budget or usual * (1 + len(self.rate)) // 2
        search = ScheduleSearch(
            terms,
            ahead.of_schedules(terms),
            ahead.rollouts,
            self.value,
            budget,
            partial(self._optimised, view, terms),
            view.outlook.tolerance,
        )
        stated = self.stated.amounts[:, None] if self.stated else ()
        search.open(np.broadcast_to(amounts, terms.floor.shape) for amounts in stated)
        return search

    @property
    def prepares(self) -> bool:
        """Whether its solver wants to hear what it can expect."""
        return self.simulation._num_ics_prepares()

    def prepare(self, view: View, expected: Floats) -> State:
        """The state once its solver has heard what is expected to work in each step ahead."""
        simulation = self._seen(view.outside)
        return self._checked(simulation.prepare_steps(copied(view.state), expected * self.rate))

    def infectious(self, state: State) -> Floats:
        """The infectious share of each group, for a site that mixes."""
        site = self._mixing
        share = np.asarray(site.infectious_share(copied(state)), float).ravel()
        if len(share) != len(site.group_sizes()) or not (abs(share - 0.5) <= 0.5 + 1e-9).all():
            raise ContractError(
                f"`infectious_share` gave {share.tolist()}, not a share from 0 to 1 for each group"
            )
        return share

    def exchange(self, view: View, expected: Floats) -> Exchange:
        """What it passes to other sites if it gets this much, and the harm in its bids."""
        assert view.outside is not None
        ahead, outside = self._look_ahead(view, map), self._own_units(view.outside)
        state, working = copied(view.state), expected[: view.outlook.left] * self.rate
        keys = ahead.keys(range(min(ahead.rollouts, _EXCHANGE_ROLLOUTS)))
        parts = self._mixing.exchange(state, working, keys, view.outlook.discount, outside)
        found = np.zeros((2, *outside.infectious.shape))  # zero once the site has closed
        if np.shape(parts) != found[:, : len(working)].shape or not np.isfinite(parts).all():
            raise ContractError("`exchange` gave no finite arrays of shape (steps, groups)")
        found[:, : len(working)] = parts
        return Exchange(found[0], found[1] * self.weight * self.priority)

    def orders(self, state: State, moment: Moment, award: Floats) -> dict[str, Any]:
        """What its solver would do with this award in this step, in JSON values."""
        key = fold(self._key(moment, "ground"), moment.step)
        orders: dict[str, Any] = {"nodes": 0, "edges": 0, "actions": []}
        orders |= self.simulation.orders(copied(state), award * self.rate, key)
        try:
            return dict(json.loads(json.dumps(orders, allow_nan=False, default=np.generic.item)))
        except (TypeError, ValueError) as error:
            raise ContractError(f"`orders` gave what is not a JSON value: {error}") from None

    def observe(self, state: State, observed: Mapping[str, Any]) -> State:
        return self._checked(self.simulation.observe(copied(state), observed))

    def picture(self, state: State) -> Picture | None:
        try:
            return self.simulation.picture(copied(state))
        except Exception as error:  # a finished run is worth more than its picture
            warn('site "%s" could not be drawn: %r', self.name, error)
            return None

    def fire_map(self, state: State) -> FireMap:
        """The ground of a fire in real units."""
        return self._mapped.fire_map(copied(state), None, np.zeros(0, np.int64))

    def forecast_map(self, view: View, expected: Floats) -> FireMap:
        """The same, with what becomes of it if this much works in each step ahead."""
        ahead, working = self._look_ahead(view, map), expected[: view.outlook.left] * self.rate
        fire = self._mapped.fire_map(copied(view.state), working, ahead.keys(range(ahead.rollouts)))
        until = fire.now + len(working) * fire.step_hours
        return replace(fire, span=fire.span or (fire.now, until))

    def act(
        self, state: State, moment: Moment, working: Floats, outside: Outside | None = None
    ) -> Outcome:
        """Take a step on the ground for each row of `working`, the units that can work in it.

        It holds the site to equation (4) of the NUM paper: no step spends more than it was given.
        """
        simulation = self._seen(outside)
        ground, state = self._key(moment, "ground"), copied(state)
        losses, counts, spending = [], [], np.zeros(working.shape)
        for t, budget in enumerate(working * self.rate):
            key = fold(ground, moment.step + t)
            state, loss, spending[t] = simulation.step(state, budget.copy(), key)
            losses.append(self.weight * _finite("step", loss))
            counts.append({str(k): float(v) for k, v in self.simulation.counts(state).items()})
            if not ((spending[t] >= 0) & (spending[t] <= budget * (1 + 1e-9))).all():
                raise ContractError(
                    f"`step` spent {spending[t].tolist()} of an award of {budget.tolist()}"
                )
        return Outcome(self._checked(state), self.need(state), losses, counts, spending / self.rate)

    @property
    def _mapped(self) -> MappedSimulation:
        assert isinstance(self.simulation, MappedSimulation)
        return self.simulation

    @property
    def _mixing(self) -> MixingSimulation:
        assert isinstance(self.simulation, MixingSimulation)  # as the setup has checked
        return self.simulation

    def _own_units(self, outside: Outside) -> Outside:
        return outside._replace(charge=outside.charge / self.value)

    def _seen(self, outside: Outside | None) -> Simulation:
        """The simulation, with the infection that it meets from other sites if it mixes."""
        return self.simulation if outside is None else Among(self._mixing, self._own_units(outside))

    def _corners(self, view: View) -> Floats:
        own = self.simulation.utility_corners(view.state, view.outlook.horizon)
        corners = np.asarray(own, float).ravel() / self.rate
        return np.append(np.floor(corners), np.ceil(corners)) if self.whole[0] else corners

    def _key(self, moment: Moment, purpose: str) -> int:
        return derive(moment.seed, moment.run, self.name, purpose)

    def _look_ahead(self, view: View, each: EachBlock) -> LookAhead:
        state, moment, outlook, outside = view
        future = fold(self._key(moment, "look-ahead"), moment.step)  # never the ground's key
        return LookAhead(self._seen(outside), state, outlook, future, self.rate, each, self.name)

    def _sampler(self, view: View, each: EachBlock) -> Sampler:
        ahead, early = self._look_ahead(view, each), view.outlook.tolerance is not None
        return Sampler(ahead.losses, ahead.rollouts, self.value, early)

    def _optimised(
        self, view: View, terms: ScheduleTerms, prices: Floats, start: Floats
    ) -> Floats | None:
        """The simulation's own answer to these prices, if it has an optimiser."""
        simulation = self._seen(view.outside)
        if type(simulation).answer_prices is Simulation.answer_prices:
            return None
        ready, sources = terms.transit.sources(terms.lengths)
        quote = Quote(
            lengths=terms.lengths,
            prices=period_prices(prices, terms.lengths) / (self.rate * self.weight * self.priority),
            floor=terms.floor * self.rate,
            cap=terms.cap * self.rate,
            discount=view.outlook.discount,
            ready=ready * self.rate,
            sources=sources,
            start=start * self.rate,
        )
        schedule = simulation.answer_prices(copied(view.state), quote)
        if schedule is None:
            return None
        if np.shape(schedule) != terms.floor.shape or not np.isfinite(schedule).all():
            raise ContractError(
                "`answer_prices` gave no finite array of shape (periods, resources)"
            )
        return np.asarray(schedule / self.rate)

    @staticmethod
    def _checked(state: State) -> State:
        if not isinstance(state, dict):
            raise ContractError(f"the state is a {type(state).__name__}, not a dict of arrays")
        arrays = {name: np.asarray(value) for name, value in state.items()}
        for name, array in arrays.items():
            if not isinstance(name, str) or array.dtype.hasobject:
                raise ContractError(f"state[{name!r}] is not a plain array with a text name")
        return arrays


def _finite(method: str, value: float) -> float:
    if not np.isfinite(value):
        raise ContractError(f"`{method}` gave {value} (NaN or infinite), not a finite number")
    return float(value)
