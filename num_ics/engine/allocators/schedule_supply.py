"""What one market of schedules has to plan with, from the units in store and on the road."""

from dataclasses import replace

import numpy as np

from coordinator.arrays import Bools, Floats, Ints
from coordinator.rounding import whole_below
from coordinator.schedules.messages import Capacity
from num_ics.engine.logistics import Logistics
from num_ics.engine.state import RunState
from num_ics.market.terms import Terms
from num_ics.scenario.setup import Setup
from sites.bidding.schedules.terms import ScheduleTerms, by_period


class ScheduleSupply:
    """The supply of one market, in the periods between the steps `edges`."""

    def __init__(self, setup: Setup, logistics: Logistics, state: RunState, edges: Ints) -> None:
        self._setup, self._logistics, self._state, self._edges = setup, logistics, state, edges
        self._supplies, self._stocked = setup.supplies, setup.supplies.stocked
        self._draws = self._first_draws()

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
        # Where some sites draw less than their awards, the supply is not rounded to whole units.
        if (uneven := (self._draws < 1).any(axis=0)).any():
            now[-1, uneven] = self._logistics.drawable(state.stock, *edges[:2])[-1, uneven]
        return Capacity(
            terms.top,
            arriving=_by_slot(now, arriving),
            carried=_by_slot(np.zeros_like(now), carried),
            imported=_by_slot(caps[0], imported),
        )

    def site_terms(
        self, terms: Terms, capacity: Capacity, *, scheduled: bool
    ) -> dict[int, ScheduleTerms]:
        """Each open site's limits in each period."""
        setup, state, lengths = self._setup, self._state, np.diff(self._edges)
        reach, total = capacity.reach(lengths)
        floors, returns = self._floors(terms), self._returns() & scheduled
        fair, own = terms.even_share(total, state.needs), {}
        for site in setup.open_sites(state.step):
            used, last = list(terms.uses[site]), state.plans.get(site)
            is_open = self._edges[:-1, None] < (setup.scenario.sites[site].end or np.inf)
            most = np.concatenate([reach[site][:1] / self._draws[site], reach[site][1:]])
            cap = np.minimum(most, terms.caps[site])[:, used] * is_open
            floor, whole = floors[:, site, used], terms.whole[used]
            own[site] = ScheduleTerms(
                lengths=lengths,
                floor=floor,
                cap=np.maximum(np.where(whole, whole_below(cap), cap), floor),
                fair=fair[used],
                whole=whole,
                held=None if state.held is None else state.held[site, used],
                move_cost=setup.move_cost[used],
                transit=setup.transit_of(state.transit, site),
                scheduled=scheduled,
                last=None if last is None else by_period(last, lengths, self._stocked[used]),
                draws=self._draws[site, used],
                returns=returns[site, used],
            )
        return own

    def awarded(self, terms: Terms, amounts: Floats) -> Terms:
        """The terms, with the supply that is freed by awards which draw less than they are."""
        if not (freed := ((1 - self._draws) * amounts).sum(axis=0)).any():
            return terms
        state, stop = self._state, self._setup.next_market(self._state.step)
        drawable = self._logistics.drawable(state.stock, state.step, stop)
        drawable[-1] += freed
        return replace(terms, top=self._supplies.top(state.step, drawable))

    def _returns(self) -> Bools:
        """Whose stock can be planned with again once it is back from the road (sites, resources).

        A plan has no way to age it or to send it up from a region. There, a site is taken to be
        sent only what it spends.
        """
        returns, own = np.zeros(self._setup.lead.shape, bool), list(self._supplies.top(0).sites)
        keeps = self._stocked & ~self._supplies.outdated(self._edges[-1:])[0].any(axis=0)
        returns[own] = keeps & (self._setup.lead[own] > 0)
        return returns

    def _floors(self, terms: Terms) -> Floats:
        """The least that each site must get in each period, as far as the supply will allow it."""
        state, edges, filling = self._state, self._edges, self._logistics.filling
        floors, stock = np.zeros((len(edges) - 1, *terms.floors.shape)), state.stock
        floors[0] = terms.floors
        if not (self._setup.has_floors or terms.floors.any()):
            return floors
        for k in range(1, len(floors)):
            before, start, stop = edges[k - 1 : k + 2].tolist()
            drawn = floors[k - 1] * (start - before + filling * (before == 0)) * self._stocked
            stock = stock.without(self._supplies.outdated([before])[0] * self._stocked)
            stock = stock.after(terms.top, self._supplies.total([start])[0] * self._stocked, drawn)
            floors[k] = self._logistics.later_terms(state, stock, start, stop).floors
        return floors

    def _first_draws(self) -> Floats:
        """What a unit of each site's award now takes of the supply. Shape (sites, resources).

        That is 1, except in the first market. Its supply allows for filling the longest road, so
        a nearer site takes less.
        """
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


def _by_slot(now: Floats, periods: Floats) -> Floats:
    """From (tiers, resources) and (periods, tiers, resources) to (tiers, slots, resources)."""
    return np.concatenate([now[None], periods]).swapaxes(0, 1)
