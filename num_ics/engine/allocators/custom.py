"""An allocator of the user's own."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from numbers import Real
from typing import Protocol

import numpy as np
import pandas as pd

from coordinator.arrays import Floats
from coordinator.errors import InputError, at, suggest
from num_ics.engine.allocators.constant_bids import ConstantBids
from num_ics.engine.dispatch import Dispatcher
from num_ics.engine.state import RunState
from num_ics.market.decision import Decision
from num_ics.market.terms import Terms
from num_ics.results.recording import samples_table
from sites.bidding.amounts import fits_a_grid


@dataclass(frozen=True)
class Situation:
    """What an allocator is told at the start of a period.

    Attributes:
        step: The step at which the period starts, counted from 0.
        supply: The coordinator's supply of each resource in each step, by name.
        sites: A row for each open site and its resource. The columns are `site`, `resource`, `need`
            (such as the number infected or burning), and in units per step its `floor`, its `cap`
            and what it `held` in the last period.
        samples: Call it to run the sites' look-ahead, which otherwise does not happen. It returns a
            table like a result's `samples`.
    """

    step: int
    supply: dict[str, float]
    sites: pd.DataFrame
    samples: Callable[[], pd.DataFrame]


class Allocator(Protocol):
    """Any function from a `Situation` to {site: {resource: amount}}. What is left out is zero."""

    def __call__(self, situation: Situation, /) -> Mapping[str, Mapping[str, float]]:
        """Decide one period's awards.

        Args:
            situation: The supply and the open sites.

        Returns:
            The amount per step, by site and then by resource. It must keep within the supply,
            floors, caps and whole units, or the run stops with an `InputError`.
        """


@dataclass(frozen=True)
class Custom:
    """Asks the user's function, and holds its answer to the terms."""

    allocator: Allocator
    name: str
    dispatcher: Dispatcher

    def decide(self, state: RunState, terms: Terms) -> Decision:
        @cache
        def samples() -> pd.DataFrame:
            self._check_grids(state.step)
            ConstantBids(self.dispatcher).survey(state, terms, self.dispatcher.view)
            return samples_table(state.step, terms, self.dispatcher.backend.close_market())

        limits = np.stack([terms.floors, terms.caps, terms.held], axis=-1)
        rows = [
            (terms.sites[site], terms.resources[r], state.needs[site], *limits[site, r])
            for site in self.dispatcher.setup.open_sites(state.step)
            for r in terms.uses[site]
        ]
        supply = dict(zip(terms.resources, terms.top.supply.tolist(), strict=True))
        sites = pd.DataFrame(rows, columns=["site", "resource", "need", "floor", "cap", "held"])
        award = self.allocator(Situation(state.step, supply, sites, samples))
        with at(f'allocator "{self.name}" at step {state.step}'):
            return Decision(state.step, terms, _checked(terms, award))

    def _check_grids(self, step: int) -> None:
        """Refuse a grid of bundles that is too large. The market would search in its place."""
        setup = self.dispatcher.setup
        for site in setup.open_sites(step):
            agent, resources = setup.agents[site], len(setup.uses[site])
            if not agent.stated and not fits_a_grid(setup.scenario.sampling.amounts, resources):
                raise InputError(
                    f'allocator "{self.name}": `samples()` needs a grid of bundles, which is too '
                    f'large for the {resources} resources of site "{agent.name}". Lower '
                    "`sampling.amounts`, or decide without the samples."
                )


def _checked(terms: Terms, award: Mapping[str, Mapping[str, float]]) -> Floats:
    """A user's award as (sites, resources), if it keeps every limit."""
    if not isinstance(award, Mapping) or not all(isinstance(v, Mapping) for v in award.values()):
        raise InputError("it should return {site: {resource: amount}}.")
    amounts, rows = np.zeros_like(terms.floors), {name: i for i, name in enumerate(terms.sites)}
    for site, bundle in award.items():
        for resource, amount in bundle.items():
            for name, known in ((site, rows), (resource, terms.resources)):
                if name not in known:
                    raise InputError(f'"{name}" is not in the scenario. {suggest(name, known)}')
            value = float(amount) if isinstance(amount, Real) else np.nan
            amounts[rows[site], terms.resources.index(resource)] = value

    allowed = (terms.floors <= amounts) & (amounts <= terms.caps) & np.isfinite(amounts)
    for row, r in np.argwhere(~allowed | (terms.whole & (amounts != np.floor(amounts)))):
        raise InputError(
            f'it gave "{terms.sites[row]}" {amounts[row, r]:g} {terms.resources[r]}. Give a '
            f"{'whole ' if terms.whole[r] else ''}number from {terms.floors[row, r]:g} "
            f"to {terms.caps[row, r]:g}."
        )
    if shortfall := terms.top.shortfall(amounts, terms.resources):
        raise InputError(f"it gave out {shortfall}. Keep within the supply.")
    return amounts
