"""Where every unit is: in store, on the road, or at a site. It holds under every allocator."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from coordinator.arrays import Floats
from coordinator.proportional import split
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
        # The first awards are in place at once, so the stock must also fill the road behind them,
        # for this many steps. Shape (resources,).
        self.filling = setup.lead[setup.open_sites(0)].max(axis=0, initial=0) * self._stocked

    def begin(self) -> tuple[Stock, Transit]:
        """Before the first market, when nothing has been sent out."""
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
        """Where the units are at the end of a period, and how they moved in it.

        `amounts` is the award. `working` and `spent` have the shape (steps, sites, resources).
        """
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
        stock, delivered = state.stock, np.diff(totals, axis=0)
        expired, in_store = np.zeros_like(delivered), np.zeros_like(delivered)
        if self._stocked.any():
            for t, arrived in enumerate(working * (self._setup.lead > 0)):
                fresh = stock.without(outdated[t])
                expired[t] = fresh.gone - stock.gone
                stock = fresh.after(terms.top, totals[t + 1], taken[t])
                stock = stock.since(fresh, terms.top, arrived, on_road[t])
                in_store[t] = totals[t + 1] - stock.gone
        return stock, transit, Movements(working, on_road, spent, delivered, expired, in_store)

    def later_terms(self, state: RunState, stock: Stock, start: int, stop: int) -> Terms:
        """The market of a later period, for the sites that are open now and with this stock."""
        terms = self._setup.terms(start, opened_by=state.step)
        terms = replace(terms, top=self._top(stock, start, stop))
        return self._within(terms, state, start - state.step)

    def drawable(self, stock: Stock, start: int, stop: int) -> Floats:
        """Each tier's highest even rate that never runs ahead of its deliveries."""
        fresh = stock.without(self._supplies.outdated([start])[0])
        ends = np.array([*(s for s in self._supplies.arrivals if start < s < stop), stop])
        usable = np.maximum(self._supplies.total(ends) - fresh.gone, 0)
        # What the rounding of earlier awards left over is no stock, but a whole unit is.
        usable[usable < np.minimum(1e-9 * fresh.gone, 0.5)] = 0
        steps = (ends - start)[:, None, None] + self.filling * (start == 0)
        return np.asarray((usable / steps).min(axis=0))

    def _top(self, stock: Stock, start: int, stop: int) -> Tier:
        drawable = self.drawable(stock, start, stop) if self._stocked.any() else None
        return self._supplies.top(start, drawable)

    def _within(self, terms: Terms, state: RunState, ahead: int) -> Terms:
        """The terms, with floors for the units that must still stay `ahead` steps from now.

        If the supply is short, the sites' own floors are met first, and as far as it goes.
        """
        staying = state.transit.least(ahead).reshape(terms.floors.shape).copy()
        staying[list(state.released)] = 0
        floors = np.clip(staying, terms.floors, terms.caps)
        if not terms.top.provides(floors):
            own = split(terms.top, terms.floors, 0 * floors, terms.floors, terms.whole)
            floors = split(terms.top, floors, own, floors, terms.whole)
        return replace(terms, floors=floors, stated_floors=terms.floors)
