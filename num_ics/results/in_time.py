"""The rows of the tables that tell of time: schedules, price paths, shipments, travel and stock."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from num_ics.market.decision import Decision
from num_ics.market.movements import Movements
from num_ics.market.terms import Terms
from num_ics.market.timetable import Timetable

Rows = list[tuple[Any, ...]]


def timetable_rows(step: int, terms: Terms, timetable: Timetable) -> dict[str, Rows]:
    """By table. A search for constant bundles has samples where schedule bids have a plan."""
    rounds, periods = timetable.history, list(pairwise(timetable.edges.tolist()))
    rows: dict[str, Rows] = {name: [] for name in ("schedules", "price_paths", "samples")}
    rows["markets"] = [
        (step, timetable.utility, timetable.gap, len(rounds), timetable.settled, "offers")
    ]
    rows["history"] = [
        (step, number, resource, quoted.prices[r], quoted.demand[r], quoted.bound)
        for number, quoted in enumerate(rounds, 1)
        for r, resource in enumerate(terms.resources)
    ]
    if not timetable.scheduled:
        return rows | {"samples": list(_bundles(step, terms, timetable))}
    for r, resource in enumerate(terms.resources):
        for period, price in zip(periods, timetable.quoted[""][:, r], strict=True):
            rows["price_paths"].append((step, resource, *period, price))
    for site, plan in timetable.plans.items():
        awards = np.where((plan.use > 0) | (np.arange(len(periods)) == 0)[:, None], plan.awards, 0)
        for column, r in enumerate(terms.uses[site]):
            for period, *amounts in zip(
                periods, awards[:, column], plan.use[:, column], strict=True
            ):
                rows["schedules"].append(
                    (step, terms.sites[site], terms.resources[r], *period, *amounts)
                )
    return rows


def shipment_rows(decision: Decision) -> Iterator[tuple[Any, ...]]:
    step, terms = decision.step, decision.terms
    if terms.lead is not None:
        sent = np.where(terms.stocked, decision.amounts, decision.amounts - terms.held)
        for site, r in np.argwhere(sent):
            wait = terms.lead[site, r] if step and sent[site, r] > 0 else 0
            yield step, terms.sites[site], terms.resources[r], sent[site, r], step + wait


def movement_rows(decision: Decision, moved: Movements) -> dict[str, Rows]:
    """By table."""
    terms, transit, stock = decision.terms, Rows(), Rows()
    travelling = () if terms.lead is None else np.argwhere(terms.lead)
    for t, (working, on_road, spent) in enumerate(
        zip(moved.working, moved.on_road, moved.spent, strict=True)
    ):
        step = decision.step + t
        for site, r in travelling:
            transit.append(
                (step, terms.sites[site], terms.resources[r], working[site, r], on_road[site, r])
            )
        for row, tier in enumerate(terms.top.walk()):
            own = list(tier.sites)
            for r in np.flatnonzero(terms.stocked):
                arrived, expired, left = (each[t, row, r] for each in moved[3:])
                flows = arrived, spent[own, r].sum(), expired, on_road[own, r].sum(), left
                stock.append((step, tier.name, terms.resources[r], *flows))
    return {"transit": transit, "stock": stock}


def _bundles(step: int, terms: Terms, timetable: Timetable) -> Iterator[tuple[Any, ...]]:
    for site, plan in timetable.plans.items():
        bundles = plan.options.awards[:, 0]
        for number, row in enumerate(np.lexsort(bundles.T[::-1])):
            values = plan.options.utility[row], np.nan, np.nan, np.nan, 0
            for r, amount in zip(terms.uses[site], bundles[row], strict=True):
                yield step, terms.sites[site], number, terms.resources[r], amount, *values
