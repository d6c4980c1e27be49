"""What one market of schedules has to plan with, from the units in store and on the road."""

from dataclasses import replace

import numpy as np

from coordinator.arrays import Bools, Floats, Ints
from coordinator.schedules.messages import Capacity
from num_ics.engine.logistics import Logistics
from num_ics.engine.state import RunState
from num_ics.market.terms import Terms
from num_ics.scenario.setup import Setup


class ScheduleSupply:
    """The supply of one market, in the periods between the steps `edges`.

    Attributes:
        draws: What a unit of a schedule's award now takes of the supply. Shape (sites, resources).
    """

    def __init__(self, setup: Setup, logistics: Logistics, state: RunState, edges: Ints) -> None:
        self._setup, self._logistics, self._state, self._edges = setup, logistics, state, edges
        self._supplies, self._stocked = setup.supplies, setup.supplies.stocked
        self.draws = self._draws()

    def capacity(self, terms: Terms) -> Capacity:
        """What each tier has in each period."""
        state, edges = self._state, self._edges
        totals, lengths = self._supplies.total(edges), np.diff(edges)[:, None, None]
        arriving, outdated = np.diff(totals, axis=0), self._supplies.outdated(edges)
        gone = np.maximum(state.stock.gone, outdated)  # at the least, by each period's start
        arriving[0] = np.where(self._stocked, totals[1] - gone[0], 0)
        # A region cannot store what it imports, so it keeps no more than is left of its own.
        carried = (totals - gone)[1:].clip(0) * self._stocked
        carried[:, -1, self._supplies.shelf_life == np.inf] = np.inf
        tops = [terms.top, *map(self._supplies.top, edges[1:-1].tolist())]
        caps = np.array([[tier.cap for tier in top.walk()] for top in tops])
        imported = caps * lengths
        imported[0, :-1] = np.inf  # the award now has kept within the caps

        now = np.array([tier.supply for tier in terms.top.walk()])
        if (uneven := (self.draws < 1).any(axis=0)).any():  # so not in whole units
            now[-1, uneven] = self._logistics.drawable(state.stock, *edges[:2])[-1, uneven]
        slots = zip((now, 0 * now, caps[0]), (arriving, carried, imported), strict=True)
        by_tier = (np.concatenate([first[None], rest]).swapaxes(0, 1) for first, rest in slots)
        return Capacity(terms.top, *by_tier)

    def returns(self) -> Bools:
        """Whose stock can be planned with again once it is back from the road (sites, resources).

        A plan has no way to age it or to send it up from a region. There, a site is taken to be
        sent only what it spends.
        """
        returns, own = np.zeros(self._setup.lead.shape, bool), list(self._supplies.top(0).sites)
        keeps = self._stocked & ~self._supplies.outdated(self._edges[-1:])[0].any(axis=0)
        returns[own] = keeps & (self._setup.lead[own] > 0)
        return returns

    def awarded(self, terms: Terms, amounts: Floats) -> Terms:
        """The terms, with the supply that is freed by awards which draw less than they are."""
        if not (freed := ((1 - self.draws) * amounts).sum(axis=0)).any():
            return terms
        state, stop = self._state, self._setup.next_market(self._state.step)
        drawable = self._logistics.drawable(state.stock, state.step, stop)
        drawable[-1] += freed
        return replace(terms, top=self._supplies.top(state.step, drawable))

    def floors(self, terms: Terms) -> Floats:
        """The least that each site must get in each period, as far as the supply will allow it."""
        state, edges, filling = self._state, self._edges, self._logistics.filling
        floors, stock = np.zeros((len(edges) - 1, *terms.floors.shape)), state.stock
        floors[0] = terms.floors
        for k in range(1, len(floors) * (self._setup.has_floors or bool(terms.floors.any()))):
            before, start, stop = edges[k - 1 : k + 2].tolist()
            drawn = floors[k - 1] * (start - before + filling * (before == 0)) * self._stocked
            stock = stock.without(self._supplies.outdated([before])[0] * self._stocked)
            stock = stock.after(terms.top, self._supplies.total([start])[0] * self._stocked, drawn)
            floors[k] = self._logistics.later_terms(state, stock, start, stop).floors
        return floors

    def _draws(self) -> Floats:
        """The first supply allows for filling the longest road, and a nearer site takes less."""
        setup, filling = self._setup, self._logistics.filling
        draws = np.ones(setup.lead.shape)
        if self._state.step or setup.scenario.bids != "schedule" or not filling.any():
            return draws
        steps = setup.next_market(0)
        shares = np.minimum((steps + setup.lead) / (steps + filling), 1)
        for site in setup.open_sites(0):
            used = [r for r in setup.uses[site] if self._stocked[r]]
            draws[site, used] = shares[site, used]
        # A region's cap and its own store are counted in plain units.
        *regions, _ = self._supplies.top(0).walk()
        for region, own in zip(regions, self._supplies.total([steps])[0], strict=False):
            draws[np.ix_(region.all_sites(), np.isfinite(region.cap) | (own > 0))] = 1
        return draws
