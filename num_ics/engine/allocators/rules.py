"""Shares in proportion to a weight, with no look-ahead: what the market is compared with."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from coordinator.arrays import Floats
from coordinator.proportional import split
from num_ics.engine.state import RunState
from num_ics.market.decision import Decision
from num_ics.market.terms import Terms
from num_ics.scenario.setup import Setup

WEIGHTS: dict[str, Callable[[Setup, RunState], Floats | float]] = {
    "equal": lambda setup, state: 1.0,
    "need": lambda setup, state: state.needs[:, None],
    "fixed": lambda setup, state: setup.shares,
}


@dataclass(frozen=True)
class Rule:
    name: str
    setup: Setup

    def decide(self, state: RunState, terms: Terms) -> Decision:
        weights = np.broadcast_to(WEIGHTS[self.name](self.setup, state), terms.caps.shape)
        turn = bisect_left(self.setup.markets, state.step)
        amounts = split(terms.top, weights, terms.floors, terms.caps, terms.whole, turn)
        return Decision(state.step, terms, amounts)
