"""Infection between sites: at each step on the ground, and as they expect it in look-ahead.

A site looks ahead alone, taking the others' infectious shares as given, and pays for its own at
the harm that they do elsewhere. Both depend on what the others expect, so they are passed round
until they agree.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from coordinator.arrays import Floats
from num_ics.engine.dispatch import Dispatcher
from num_ics.engine.state import RunState
from num_ics.scenario.coupling import Coupling
from sites.agent import Outcome
from sites.mixing import Exchange, Outside
from sites.simulation import State

_ROUNDS = 30
_AGREED = 0.02  # change in a round, as a share of all that the sites meet or are charged
_UNSETTLED = 0.2  # the same in the last round, beyond which the user is told


@dataclass(frozen=True)
class Expectations:
    state: RunState  # with its `exchanges` and `outside`
    stale: dict[int, str]  # why each of these sites kept its earlier exchange
    settled: bool  # whether the sites came near enough to agreeing


@dataclass(frozen=True)
class Mixing:
    dispatcher: Dispatcher
    coupling: Coupling

    def among(self, sites: Iterable[int]) -> list[int]:
        """Those of the sites that mix."""
        return [site for site in sites if site in self.coupling.sizes]

    def expect(self, state: RunState, expected: Floats) -> Expectations:
        """What each site will meet if so much works, of shape (steps, sites, resources)."""
        dispatcher, steps, stale = self.dispatcher, len(expected), dict[int, str]()
        exchanges = {
            site: _lengthened(state.exchanges.get(site) or _uncharged(share), steps)
            for site, share in self._shares(state.sites, state.step).items()
        }
        if not exchanges:
            return Expectations(state, stale, settled=True)
        uses, outside = dispatcher.setup.uses, self.coupling.outside(exchanges)
        for _ in range(_ROUNDS):
            state = replace(state, outside=outside)
            calls = {
                site: (dispatcher.view(state, site), expected[:, site, list(uses[site])])
                for site in exchanges
                if site not in stale
            }
            answers, failed = dispatcher.try_to("exchange", calls, state.step, state.exchanges)
            exchanges, stale = exchanges | answers, stale | failed
            outside = self.coupling.outside(exchanges)
            if (change := _change(state.outside, outside)) <= _AGREED:
                break
        state = replace(state, exchanges=exchanges, outside=outside)
        return Expectations(state, stale, settled=change <= _UNSETTLED)

    def act(self, state: RunState, working: Floats, sites: list[int]) -> dict[int, Outcome]:
        """What sites that mix do on the ground, meeting each other anew at every step."""
        if not sites:
            return {}
        dispatcher, states, outcomes = self.dispatcher, dict(state.sites), dict[int, Outcome]()
        for t, step in enumerate(range(state.step, state.step + len(working))):
            shares = self._shares(states, step)
            outside = self.coupling.outside({site: _uncharged(s) for site, s in shares.items()})
            moment, uses = dispatcher.moment(step), dispatcher.setup.uses
            now = working[t : t + 1]
            calls = {s: (states[s], moment, now[:, s, list(uses[s])], outside[s]) for s in sites}
            for site, outcome in dispatcher.ask("act", calls, step).items():
                outcomes[site] = outcomes[site].then(outcome) if t else outcome
                states[site] = outcome.state
        return outcomes

    def _shares(self, states: Mapping[int, State], step: int) -> dict[int, Floats]:
        sites = self.among(self.dispatcher.setup.open_sites(step))
        return self.dispatcher.ask("infectious", {site: (states[site],) for site in sites}, step)


def later(exchanges: Mapping[int, Exchange], steps: int, discount: float) -> dict[int, Exchange]:
    """What is left after so many steps, over which a loss had been discounted by this factor."""
    left = {}
    for site, (infectious, harm) in exchanges.items():
        first = min(steps, len(harm) - 1)
        left[site] = Exchange(infectious[first:], harm[first:] / discount)
    return left


def _uncharged(share: Floats) -> Exchange:
    """One step with this infectious share in each group, and no harm to charge others for."""
    return Exchange(share[None], np.zeros((1, len(share))))


def _lengthened(exchange: Exchange, steps: int) -> Exchange:
    """For so many steps, by repeating its last."""
    rows = np.minimum(np.arange(steps), len(exchange.harm) - 1)
    return Exchange(exchange.infectious[rows], exchange.harm[rows])


def _change(before: Mapping[int, Outside], after: Mapping[int, Outside]) -> float:
    """The greater of the relative changes in the shares that are met and in the charges."""
    moved, size = np.zeros(2), np.zeros(2)
    for site, outside in after.items():
        new, old = (np.stack([each.infectious, each.charge]) for each in (outside, before[site]))
        moved += np.abs(new - old).sum(axis=(1, 2))
        size += np.abs(new).sum(axis=(1, 2))
    return float((moved / np.maximum(size, 1e-300)).max())
