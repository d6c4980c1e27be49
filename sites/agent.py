"""A site as the market sees it: it estimates its utility by look-ahead, and uses its award."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from coordinator.arrays import Bools, Floats
from coordinator.errors import ContractError
from sites.bidding.estimate import UtilityEstimate
from sites.bidding.lookahead import EachBlock, LookAhead, Outlook
from sites.bidding.samples import Samples
from sites.bidding.sampling import Sampler
from sites.bidding.stated import StatedSite
from sites.keys import derive, fold
from sites.simulation import Picture, Simulation, State, copied
from sites.warnings import warn


class Moment(NamedTuple):
    """Where in which disaster: all that a random key depends on, besides the site."""

    seed: int
    run: int
    step: int


class View(NamedTuple):
    """Where a site's look-ahead starts, and how far it goes."""

    state: State
    moment: Moment
    outlook: Outlook


class Outcome(NamedTuple):
    """What some steps on the ground did."""

    state: State
    need: float
    losses: list[float]  # weighted, one for each step
    counts: list[dict[str, float]]
    spent: Floats  # (steps, resources), in the shared resources' units


@dataclass(frozen=True)
class SiteAgent:
    """Holds no state, so that any call can be repeated, on any machine, with the same result.

    The simulation gets copies of states, so one that works in place cannot alter the ground.
    """

    name: str
    simulation: Simulation
    weight: float  # the value of one unit of its loss
    priority: float  # scales its bids, but not the loss that is reported
    rate: Floats  # (resources,), own units for one of the shared resource
    whole: Bools  # (resources,)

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

    def initial_loss(self, state: State) -> float:
        return self.weight * _finite("initial_loss", self.simulation.initial_loss(state))

    def survey(self, view: View, amounts: Floats, each: EachBlock = map) -> UtilityEstimate:
        """Sample F at these amounts and fit F̂. With no incident, nothing is simulated."""
        if stated := self.stated:
            share = min(
                (view.outlook.left or np.inf) / view.outlook.horizon, 1
            )  # of the stated loss
            return UtilityEstimate.of(stated.scaled(share * self.weight * self.priority))
        if self.need(view.state) == 0:
            zero = np.zeros(1)
            return UtilityEstimate.of(Samples.merged(np.zeros((1, len(self.rate))), zero, zero))
        return self._sampler(view, each).survey(amounts)

    def refine(
        self, view: View, earlier: UtilityEstimate, award: Floats, each: EachBlock = map
    ) -> UtilityEstimate:
        return self._sampler(view, each).refine(earlier, award, self.whole)

    def orders(self, state: State, moment: Moment, award: Floats) -> dict[str, Any]:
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

    def act(self, state: State, moment: Moment, award: Floats, steps: int) -> Outcome:
        ground, budget = self._key(moment, "ground"), award * self.rate
        state = copied(state)
        losses, counts, spending = [], [], np.zeros((steps, len(budget)))
        for t in range(steps):
            key = fold(ground, moment.step + t)
            state, loss, spending[t] = self.simulation.step(state, budget.copy(), key)
            losses.append(self.weight * _finite("step", loss))
            counts.append({str(k): float(v) for k, v in self.simulation.counts(state).items()})
            if not ((spending[t] >= 0) & (spending[t] <= budget * (1 + 1e-9))).all():
                raise ContractError(
                    f"`step` spent {spending[t].tolist()} of an award of {budget.tolist()}"
                )
        return Outcome(self._checked(state), self.need(state), losses, counts, spending / self.rate)

    def _key(self, moment: Moment, purpose: str) -> int:
        return derive(moment.seed, moment.run, self.name, purpose)

    def _sampler(self, view: View, each: EachBlock) -> Sampler:
        state, moment, outlook = view
        future = fold(self._key(moment, "look-ahead"), moment.step)  # never the ground's key
        ahead = LookAhead(self.simulation, state, outlook, future, each)
        return Sampler(
            lambda amounts, rollouts: ahead.losses(amounts * self.rate, rollouts),
            ahead.rollouts,
            self.weight * self.priority,
        )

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
