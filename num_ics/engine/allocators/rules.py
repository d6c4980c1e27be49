"""Shares in proportion to a weight, with no look-ahead: what the market is compared with."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real

import numpy as np

from coordinator.arrays import Floats
from coordinator.errors import InputError, at
from coordinator.proportional import split
from num_ics.engine.state import RunState
from num_ics.market.decision import Decision
from num_ics.market.terms import Terms
from num_ics.scenario.setup import Setup


def populations(setup: Setup) -> Floats:
    """Each site's people. Refuses a site that does not say how many it has."""
    counts = [
        agent.simulation.num_ics_population() if site.residents is None else site.residents
        for site, agent in zip(setup.scenario.sites, setup.agents, strict=True)
    ]
    for name, count in zip(setup.sites, counts, strict=True):
        if isinstance(count, Real) and 0 <= float(count) < np.inf:
            continue
        problem = "does not say" if count is None else f"says {count!r}, which is no count"
        with at(setup.scenario.source):
            raise InputError(
                f'site "{name}": the "population" allocator needs its number of people, and it '
                f"{problem}. Give them as the site's `residents` or, in a Simulation of your own, "
                "return them from `num_ics_population`."
            )
    return np.array(counts, float)


WEIGHTS: dict[str, Callable[[Setup, RunState], Floats | float]] = {
    "equal": lambda setup, state: 1.0,
    "need": lambda setup, state: state.needs[:, None],
    "population": lambda setup, state: populations(setup)[:, None],
    "fixed": lambda setup, state: setup.shares,
}


@dataclass(frozen=True)
class Rule:
    """The allocator that shares by the `WEIGHTS` of this name."""

    name: str
    setup: Setup

    def decide(self, state: RunState, terms: Terms) -> Decision:
        weights = np.broadcast_to(WEIGHTS[self.name](self.setup, state), terms.caps.shape)
        turn = bisect_left(self.setup.markets, state.step)
        amounts = split(terms.top, weights, terms.floors, terms.caps, terms.whole, turn)
        return Decision(state.step, terms, amounts)
