"""The rows of the tables that tell of time: schedules, price paths, shipments, travel and stock."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from num_ics.market.decision import Decision
from num_ics.market.movements import Movements
from num_ics.market.terms import Terms
from num_ics.market.timetable import Timetable
from num_ics.results.tables import Row


def schedule_rows(step: int, terms: Terms, timetable: Timetable) -> Iterator[Row]:
    periods = list(pairwise(timetable.edges.tolist()))
    for site, plan in timetable.plans.items():
        for column, r in enumerate(terms.uses[site]):
            names = terms.sites[site], terms.resources[r]
            for k, period in enumerate(periods):
                yield step, *names, *period, plan.awards[k, column], plan.use[k, column]


def price_path_rows(step: int, terms: Terms, timetable: Timetable) -> Iterator[Row]:
    periods, prices = list(pairwise(timetable.edges.tolist())), timetable.quoted[""]
    for r, resource in enumerate(terms.resources):
        for k, period in enumerate(periods):
            yield step, resource, *period, prices[k, r]


def shipment_rows(decision: Decision) -> Iterator[Row]:
    step, terms = decision.step, decision.terms
    if terms.lead is None:
        return
    sent = np.where(terms.stocked, decision.amounts, decision.amounts - terms.held)
    for site, r in np.argwhere(sent):
        travels = step > 0 and sent[site, r] > 0  # the first awards are in place at once
        arrives = step + terms.lead[site, r] if travels else step
        yield step, terms.sites[site], terms.resources[r], sent[site, r], arrives


def transit_rows(decision: Decision, moved: Movements) -> Iterator[Row]:
    terms = decision.terms
    travelling = [] if terms.lead is None else np.argwhere(terms.lead).tolist()
    for t in range(len(moved.working)):
        for site, r in travelling:
            units = moved.working[t, site, r], moved.on_road[t, site, r]
            yield decision.step + t, terms.sites[site], terms.resources[r], *units


def stock_rows(decision: Decision, moved: Movements) -> Iterator[Row]:
    terms = decision.terms
    for t in range(len(moved.working)):
        for row, tier in enumerate(terms.top.walk()):
            own = list(tier.sites)
            for r in np.flatnonzero(terms.stocked):
                spent, on_road = moved.spent[t, own, r].sum(), moved.on_road[t, own, r].sum()
                flows = moved.delivered[t, row, r], spent, moved.expired[t, row, r]
                levels = on_road, moved.in_store[t, row, r]
                yield decision.step + t, tier.name, terms.resources[r], *flows, *levels
