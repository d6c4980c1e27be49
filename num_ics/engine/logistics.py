"""Where every unit is: in store, on the road, or at a site. It holds under every allocator."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from coordinator.arrays import Bools, Floats, Ints
from coordinator.proportional import split
from coordinator.schedules.messages import Capacity
from coordinator.tiers import Tier
from num_ics.engine.state import RunState
from num_ics.engine.stock import Stock
from num_ics.market.movements import Movements
from num_ics.market.terms import Terms
from num_ics.scenario.setup import Setup
from sites.bidding.schedules.terms import by_period
from sites.simulation import copied
from sites.travel import Transit


class Logistics:
    """Narrows each market to the units that are free, and follows them through its period."""

    def __init__(self, setup: Setup) -> None:
        self._setup, self._supplies = setup, setup.supplies
        self._stocked = setup.supplies.stocked
        # The first awards are in place at once, so they also fill the road behind them.
        self._filling = setup.lead[setup.open_sites(0)].max(axis=0, initial=0) * self._stocked

    def begin(self) -> tuple[Stock, Transit]:
        setup, nothing = self._setup, np.zeros((len(self._supplies.tiers), len(self._stocked)))
        stay, stocked = (np.broadcast_to(a, setup.lead.shape) for a in (setup.stay, self._stocked))
        return Stock(nothing, nothing), Transit(setup.lead.ravel(), stay.ravel(), stocked.ravel())

    def terms(self, state: RunState) -> Terms:
        """The market now. All of a stock may be drawn, in equal parts over the period's steps."""
        terms = self._setup.terms(state.step, state.held)
        if not self._setup.in_time:
            may_be_short = self._setup.has_templates and self._setup.has_floors
            return self._within(terms, state, ahead=0) if may_be_short else terms
        top = self._top(state.stock, state.step, self._setup.next_market(state.step))
        return self._within(replace(terms, top=top), state, ahead=0)

    def working(self, state: RunState, amounts: Floats) -> Floats:
        """What can work in each step of the period. Shape (steps, sites, resources)."""
        steps = self._setup.next_market(state.step) - state.step
        awards = np.broadcast_to(amounts.ravel(), (steps, amounts.size))
        return state.transit.working(awards).reshape(steps, *amounts.shape)

    def expected(self, state: RunState, amounts: Floats, plans: Mapping[int, Floats]) -> Floats:
        """What is expected to work in each step ahead. Shape (steps, sites, resources).

        A site with no plan by steps keeps its award now. After this period, it expects the same
        share of each later period's deliveries as it has of this one's.
        """
        setup = self._setup
        edges = setup.periods(state.step, scheduled=True)
        if setup.scenario.bids == "constant" and edges[-1] < state.step + setup.scenario.horizon:
            edges = np.append(edges, state.step + setup.scenario.horizon)
        lengths = np.diff(edges)
        awards = np.repeat(amounts[None], len(lengths), axis=0)
        if self._stocked.any():
            arriving = np.diff(self._supplies.total(edges).sum(axis=1), axis=0) / lengths[:, None]
            weights = np.where(amounts.any(axis=0), amounts, setup.known(state.step)[:, None])
            shares = arriving[1:, None] * weights / weights.sum(axis=0).clip(1e-300)
            awards[1:] = np.where(self._stocked, shares, amounts)
        awards = np.repeat(awards, lengths, axis=0)
        for site, plan in plans.items():
            used = list(setup.uses[site])
            awards[:, site, used] = by_period(plan, np.ones(len(awards), int), self._stocked[used])
        return state.transit.working(awards.reshape(len(awards), -1)).reshape(awards.shape)

    def after(
        self, state: RunState, terms: Terms, amounts: Floats, working: Floats, spent: Floats
    ) -> tuple[Stock, Transit, Movements | None]:
        """Once the sites have `spent` this much of what was `working`, in each step."""
        if not self._setup.in_time:
            return state.stock, state.transit, None
        held = None if state.held is None else state.held.ravel()
        transit = state.transit.after(amounts.ravel(), held, len(working))
        sent = np.broadcast_to(amounts, working.shape).copy()
        if state.held is None:
            sent[0] += self._setup.lead * amounts
        shipped = np.cumsum(sent - working, axis=0)
        if state.transit.ready is not None:
            shipped += state.transit.ready.sum(axis=0).reshape(amounts.shape)
        on_road = np.where(self._stocked, shipped, amounts - working).clip(0)
        taken = (sent - working + spent) * self._stocked  # net of what comes back

        steps = np.arange(state.step, state.step + len(working) + 1)
        totals = self._supplies.total(steps) * self._stocked
        outdated = self._supplies.outdated(steps) * self._stocked
        stock, (expired, in_store) = state.stock, np.zeros((2, *totals[1:].shape))
        for t in range(len(working) * self._stocked.any()):
            fresh = stock.without(outdated[t])
            expired[t] = fresh.gone - stock.gone
            stock = fresh.after(terms.top, totals[t + 1], taken[t])
            stock = stock.since(fresh, terms.top, working[t] * (self._setup.lead > 0), on_road[t])
            in_store[t] = totals[t + 1] - stock.gone
        delivered = np.diff(totals, axis=0)
        return stock, transit, Movements(working, on_road, spent, delivered, expired, in_store)

    def capacity(self, state: RunState, terms: Terms, edges: Ints) -> Capacity:
        """What there is to plan with, in the periods between these steps."""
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
        if (uneven := (self.draws(state) < 1).any(axis=0)).any():  # so not in whole units
            now[-1, uneven] = self._drawable(state.stock, *edges[:2])[-1, uneven]
        slots = zip((now, 0 * now, caps[0]), (arriving, carried, imported), strict=True)
        by_tier = (np.concatenate([first[None], rest]).swapaxes(0, 1) for first, rest in slots)
        return Capacity(terms.top, *by_tier)

    def draws(self, state: RunState) -> Floats:
        """What a unit of a schedule's award now takes of the supply. Shape (sites, resources).

        The first market's supply allows for filling the longest road, and a nearer site takes less.
        """
        setup, draws = self._setup, np.ones(self._setup.lead.shape)
        if state.step or setup.scenario.bids != "schedule" or not self._filling.any():
            return draws
        steps = setup.next_market(0)
        shares = np.minimum((steps + setup.lead) / (steps + self._filling), 1)
        for site in setup.open_sites(0):
            used = [r for r in setup.uses[site] if self._stocked[r]]
            draws[site, used] = shares[site, used]
        # A region's cap and its own store are counted in plain units.
        *regions, _ = self._supplies.top(0).walk()
        for region, own in zip(regions, self._supplies.total([steps])[0], strict=False):
            draws[np.ix_(region.all_sites(), np.isfinite(region.cap) | (own > 0))] = 1
        return draws

    def returns(self, edges: Ints) -> Bools:
        """Whose stock can be planned with again once it is back from the road (sites, resources).

        A plan has no way to age it or to send it up from a region. There, a site is taken to be
        sent only what it spends.
        """
        returns, own = np.zeros(self._setup.lead.shape, bool), list(self._supplies.top(0).sites)
        keeps = self._stocked & ~self._supplies.outdated(edges[-1:])[0].any(axis=0)
        returns[own] = keeps & (self._setup.lead[own] > 0)
        return returns

    def awarded(self, state: RunState, terms: Terms, amounts: Floats) -> Terms:
        """The terms, with the supply that is freed by awards which draw less than they are."""
        if not (freed := ((1 - self.draws(state)) * amounts).sum(axis=0)).any():
            return terms
        drawable = self._drawable(state.stock, state.step, self._setup.next_market(state.step))
        drawable[-1] += freed
        return replace(terms, top=self._supplies.top(state.step, drawable))

    def floors(self, state: RunState, terms: Terms, edges: Ints) -> Floats:
        """The least that each site must get in each period, as far as the supply will allow it."""
        floors, stock = np.zeros((len(edges) - 1, *terms.floors.shape)), state.stock
        floors[0] = terms.floors
        for k in range(1, len(floors) * (self._setup.has_floors or bool(terms.floors.any()))):
            before, start, stop = edges[k - 1 : k + 2].tolist()
            drawn = floors[k - 1] * (start - before + self._filling * (before == 0)) * self._stocked
            stock = stock.without(self._supplies.outdated([before])[0] * self._stocked)
            stock = stock.after(terms.top, self._supplies.total([start])[0] * self._stocked, drawn)
            later = self._setup.terms(start, opened_by=state.step)
            later = replace(later, top=self._top(stock, start, stop))
            floors[k] = self._within(later, state, start - state.step).floors
        return floors

    def _top(self, stock: Stock, start: int, stop: int) -> Tier:
        drawable = self._drawable(stock, start, stop) if self._stocked.any() else None
        return self._supplies.top(start, drawable)

    def _drawable(self, stock: Stock, start: int, stop: int) -> Floats:
        """Each tier's highest even rate that never runs ahead of its deliveries."""
        fresh = stock.without(self._supplies.outdated([start])[0])
        ends = np.array([*(s for s in self._supplies.arrivals if start < s < stop), stop])
        usable = np.maximum(self._supplies.total(ends) - fresh.gone, 0)
        # What the rounding of earlier awards left over is no stock, but a whole unit is.
        usable[usable < np.minimum(1e-9 * fresh.gone, 0.5)] = 0
        steps = (ends - start)[:, None, None] + self._filling * (start == 0)
        return np.asarray((usable / steps).min(axis=0))

    def _within(self, terms: Terms, state: RunState, ahead: int) -> Terms:
        """With floors for the units that must stay. All floors give way if the supply is short."""
        staying = state.transit.least(ahead).reshape(terms.floors.shape).copy()
        for site in np.flatnonzero(staying.any(axis=1) & (state.needs <= 0)).tolist():
            # A site that needs nothing in this step may need its units again.
            simulation = self._setup.agents[site].simulation
            staying[site] *= bool(simulation.has_loss_ahead(copied(state.sites[site])))
        floors = np.clip(staying, terms.floors, terms.caps)
        if not terms.top.provides(floors):
            own = split(terms.top, terms.floors, 0 * floors, terms.floors, terms.whole)
            floors = split(terms.top, floors, own, floors, terms.whole)
        return replace(terms, floors=floors, stated_floors=terms.floors)
