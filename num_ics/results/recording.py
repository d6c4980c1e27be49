"""Writes a decision and its outcome down as tables."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from coordinator.arrays import Floats
from num_ics.market.decision import Decision
from num_ics.market.explanation import Explanation
from num_ics.market.movements import Movements
from num_ics.market.terms import Terms
from num_ics.results.in_time import movement_rows, shipment_rows, timetable_rows
from num_ics.results.tables import COLUMNS, Tables, table
from sites.bidding.estimate import UtilityEstimate
from sites.files.tables.text import listed

if TYPE_CHECKING:
    from sites.agent import Outcome

Row = tuple[Any, ...]


def market_tables(decision: Decision, explanation: Explanation) -> Tables:
    step, terms, trade = decision.step, decision.terms, decision.trade
    rows: dict[str, Any] = {name: [] for name in COLUMNS}
    rows["allocations"] = [
        (step, name, terms.resources[r], decision.amounts[site, r])
        for site, name in enumerate(terms.sites)
        for r in terms.uses[site]
    ]
    rows["prices"], rows["regions"] = _prices(decision, explanation.next_unit), _regions(decision)
    rows["markets"] = [(step, np.nan, np.nan, 0, False, "")]
    if trade:
        clearings = trade.clearings.values()
        gap, rounds = sum(c.gap for c in clearings), sum(len(c.history) for c in clearings)
        rows["markets"] = [
            (step, trade.utility, gap, rounds, any(c.settled for c in clearings), "curves")
        ]
        rows["history"] = [
            (step, number, terms.resources[r], quoted.prices[at], quoted.demand[at], quoted.bound)
            for group, clearing in trade.clearings.items()
            for number, quoted in enumerate(clearing.history, 1)
            for at, r in enumerate(group)
        ]
    if decision.timetable:
        rows |= timetable_rows(step, terms, decision.timetable)
    rows["explanations"] = _explanations(decision, explanation)
    rows["samples"] = [*rows["samples"], *_samples(step, terms, decision.estimates)]
    rows["shipments"] = shipment_rows(decision)
    rows["notes"] = [(step, *note) for note in _notes(decision)]
    return {name: table(name, entries) for name, entries in rows.items()}


def period_tables(
    decision: Decision,
    outcomes: Mapping[int, "Outcome"],
    movements: Movements | None,
    explanation: Explanation,
) -> Tables:
    """The market, and what the sites then did on the ground at each step."""
    terms, losses, counts = decision.terms, [], []
    for site, outcome in outcomes.items():
        spending = [f"{terms.resources[r]} spent" for r in terms.uses[site]]
        steps = zip(outcome.losses, outcome.counts, outcome.spent, strict=True)
        for step, (loss, measures, spent) in enumerate(steps, decision.step):
            losses.append((step, terms.sites[site], loss))
            for item in (*measures.items(), *zip(spending, spent, strict=True)):
                counts.append((step, terms.sites[site], *item))
    ground = {"losses": table("losses", losses), "counts": table("counts", counts)}
    if movements:
        ground |= {
            name: table(name, rows) for name, rows in movement_rows(decision, movements).items()
        }
    return market_tables(decision, explanation) | ground


def samples_table(
    step: int, terms: Terms, estimates: Mapping[int, UtilityEstimate]
) -> pd.DataFrame:
    return table("samples", _samples(step, terms, estimates))


def _prices(decision: Decision, saved: Floats) -> Iterator[Row]:
    terms, prices = decision.terms, decision.prices()
    idle = _idle(terms.top.supply, terms.top.drawn(decision.amounts))
    for row in zip(terms.resources, terms.top.supply, prices, idle, saved, strict=True):
        yield decision.step, *row


def _regions(decision: Decision) -> Iterator[Row]:
    terms = decision.terms
    for tier in terms.top.walk():
        if tier.name:
            prices = decision.prices(tier.name)
            idle = _idle(tier.supply, tier.drawn(decision.amounts))
            lent, received = terms.lent.get(tier.name, 0 * idle), tier.imports(decision.amounts)
            columns = terms.resources, tier.supply, received, prices, idle, lent
            for row in zip(*columns, strict=True):
                yield decision.step, tier.name, *row


def _idle(supply: Floats, drawn: Floats) -> Floats:
    return np.where(supply - drawn > 1e-9 * supply, supply - drawn, 0)


def _explanations(decision: Decision, explanation: Explanation) -> Iterator[Row]:
    terms, estimates = decision.terms, decision.estimates
    reasons, _, low, high = explanation
    for site, r, *reason in reasons:
        place = decision.step, terms.sites[site], terms.resources[r], decision.amounts[site, r]
        flags = site not in estimates or estimates[site].concave, site in decision.stale
        yield *place, *reason, low[site, r], high[site, r], *flags


def _samples(step: int, terms: Terms, estimates: Mapping[int, UtilityEstimate]) -> Iterator[Row]:
    for site, estimate in estimates.items():
        samples = estimate.samples
        counts = [len(row) for row in estimate.rollouts] or [0] * len(samples.utility)
        columns = samples.utility, samples.stderr, samples.paired_stderr, estimate.fitted, counts
        for number, (amounts, *values) in enumerate(zip(samples.amounts, *columns, strict=True)):
            for r, amount in zip(terms.uses[site], amounts, strict=True):
                yield step, terms.sites[site], number, terms.resources[r], amount, *values


def _notes(decision: Decision) -> Iterator[tuple[str, str]]:
    terms = decision.terms
    lumpy = [terms.sites[site] for site, found in decision.estimates.items() if not found.concave]
    if lumpy:
        finding = f"The utility of {listed(lumpy, 8)} is not concave and rising, beyond its noise."
        if terms.force_concave:
            remedy = "The concave fit was used as asked, so a better award may exist."
        elif terms.method:
            remedy = "The subgradient method sees only the concave fit; the gap shows the cost."
        else:
            remedy = (
                "The award was settled on the sites' offers; prices are those of the concave fit."
            )
        yield "shape", f"{finding} {remedy}"
    if decision.trade and (gap := sum(c.gap for c in decision.trade.clearings.values())):
        search = "The subgradient method" if terms.method else "The search for the best award"
        yield "gap", f"{search} stopped at most {gap:.3g} short of the best utility."
    if decision.timetable and (gap := decision.timetable.gap):
        yield "gap", f"The plan is at most {gap:.3g} short of the best among those offered."
    if (
        terms.stated_floors is not None
        and (short := (terms.floors < terms.stated_floors).any(axis=1)).any()
    ):
        names = listed([terms.sites[site] for site in np.flatnonzero(short)], 8)
        yield "floor", f"The stock is too low for the floors of {names}, which share what there is."
    for site, cause in decision.stale.items():
        yield "stale", f"{terms.sites[site]} bid a stale curve, as its look-ahead failed: {cause}"
