"""Where every unit is: in store, on the road, or at a site. It holds under every allocator."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from coordinator.arrays import Floats, Ints
from coordinator.proportional import split
from coordinator.schedules.messages import Capacity
from coordinator.tiers import Tier
from num_ics.engine.state import RunState
from num_ics.engine.stock import Stock
from num_ics.market.movements import Movements
from num_ics.market.terms import Terms
from num_ics.scenario.setup import Setup
from sites.bidding.schedules.terms import by_period
from sites.travel import Transit


class Logistics:
    """Narrows each market to the units that are free, and follows them through its period."""

    def __init__(self, setup: Setup) -> None:
        self._setup, self._supplies = setup, setup.supplies
        self._stocked = setup.supplies.stocked
        # The first awards are in place at once, so they also fill the road behind them.
        self._filling = setup.lead.max(axis=0) * self._stocked

    def begin(self) -> tuple[Stock, Transit]:
        setup, nothing = self._setup, np.zeros((len(self._supplies.tiers), len(self._stocked)))
        stay, stocked = (np.broadcast_to(a, setup.lead.shape) for a in (setup.stay, self._stocked))
        return Stock(nothing, nothing), Transit(setup.lead.ravel(), stay.ravel(), stocked.ravel())

    def terms(self, state: RunState) -> Terms:
        """The market now. All of a stock may be drawn, in equal parts over the period's steps."""
        terms = self._setup.terms(state.step, state.held)
        if not self._setup.in_time:
            return terms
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
            weights = np.where(amounts.any(axis=0), amounts, 1)
            shares = arriving[1:, None] * weights / weights.sum(axis=0)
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
        ready = (
            0.0
            if state.transit.ready is None
            else state.transit.ready.sum(axis=0).reshape(amounts.shape)
        )
        sent = np.broadcast_to(amounts, working.shape).copy()
        if state.held is None:
            sent[0] += self._setup.lead * amounts
        on_road = np.where(
            self._stocked, ready + np.cumsum(sent - working, axis=0), amounts - working
        )

        steps = np.arange(state.step, state.step + len(working) + 1)
        totals, outdated = (
            f(steps) * self._stocked for f in (self._supplies.total, self._supplies.outdated)
        )
        stock, (expired, in_store) = state.stock, np.zeros((2, *totals[1:].shape))
        for t in range(len(working) * self._stocked.any()):
            fresh = stock.without(outdated[t])
            expired[t] = fresh.gone - stock.gone
            stock = fresh.after(
                terms.top, totals[t + 1], (sent[t] - working[t] + spent[t]) * self._stocked
            )
            in_store[t] = totals[t + 1] - stock.gone
        return (
            stock,
            transit,
            Movements(working, on_road.clip(0), spent, np.diff(totals, axis=0), expired, in_store),
        )

    def capacity(self, state: RunState, terms: Terms, edges: Ints) -> Capacity:
        """What there is to plan with, in the periods between these steps."""
        totals, lengths = self._supplies.total(edges), np.diff(edges)[:, None, None]
        arriving = np.diff(totals, axis=0)
        stock = state.stock.without(self._supplies.outdated(edges[:1])[0])
        arriving[0] = np.where(self._stocked, totals[1] - stock.gone, 0)
        fresh = totals[1:] - self._supplies.outdated(edges[1:])
        lasting = np.where(totals[-1] > 0, np.inf, 0)  # a region that has no store keeps nothing
        carried = np.where(self._supplies.shelf_life == np.inf, lasting, fresh.clip(0)) * 1.0
        carried[..., ~self._stocked] = 0
        tops = [terms.top, *map(self._supplies.top, edges[1:-1].tolist())]
        caps = np.array([[tier.cap for tier in top.walk()] for top in tops])
        imported = caps * lengths
        imported[0, :-1] = np.inf  # the award now has kept within the caps

        now = np.array([tier.supply for tier in terms.top.walk()])
        slots = zip((now, 0 * now, caps[0]), (arriving, carried, imported), strict=True)
        by_tier = (np.concatenate([first[None], rest]).swapaxes(0, 1) for first, rest in slots)
        return Capacity(terms.top, *by_tier)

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
        if not self._stocked.any():
            return self._supplies.top(start)
        fresh = stock.without(self._supplies.outdated([start])[0])
        # The highest even rate that never runs ahead of the deliveries.
        ends = np.array([*(s for s in self._supplies.arrivals if start < s < stop), stop])
        usable = self._supplies.total(ends) - fresh.gone
        usable[usable < 1e-12 * fresh.gone] = 0  # only rounding is left
        steps = (ends - start)[:, None, None] + self._filling * (start == 0)
        return self._supplies.top(start, (usable / steps).min(axis=0))

    def _within(self, terms: Terms, state: RunState, ahead: int) -> Terms:
        """With floors for the units that must stay. All floors give way if the supply is short."""
        staying = (
            state.transit.least(ahead).reshape(terms.floors.shape) * (state.needs > 0)[:, None]
        )
        floors = np.clip(staying, terms.floors, terms.caps)
        if not terms.top.provides(floors):
            own = split(terms.top, terms.floors, 0 * floors, terms.floors, terms.whole)
            floors = split(terms.top, floors, own, floors, terms.whole)
        return replace(terms, floors=floors, stated_floors=terms.floors)
