"""Writes a decision and its outcome down as tables."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from coordinator.arrays import Array, Floats, Ints
from num_ics.market.decision import Decision
from num_ics.market.explanation import Explanation
from num_ics.market.movements import Movements
from num_ics.market.terms import Terms
from num_ics.market.timetable import Timetable
from num_ics.market.trading import Trade
from num_ics.results import in_time
from num_ics.results.notes import notes
from num_ics.results.tables import COLUMNS, Row, Tables, table, table_of_columns
from sites.bidding.estimate import UtilityEstimate
from sites.bidding.estimates import Estimates

if TYPE_CHECKING:
    from sites.agent import Outcome

Rows = dict[str, Iterable[Row]]  # by table


def market_tables(
    decision: Decision, explanation: Explanation, movements: Movements | None = None
) -> Tables:
    """The market and, with `movements`, where the units are in its period."""
    step, terms = decision.step, decision.terms
    rows: Rows = {
        "markets": [(step, np.nan, np.nan, 0, False, "")],
        "prices": _prices(decision, explanation.next_unit),
        "regions": _regions(decision),
        "shipments": in_time.shipment_rows(decision),
        "notes": [(step, *note) for note in notes(decision)],
    }
    if decision.trade:
        rows |= _of_trade(step, terms, decision.trade)
    if decision.timetable:
        rows |= _of_search(step, terms, decision.timetable)
    if movements:
        rows["transit"] = in_time.transit_rows(decision, movements)
        rows["stock"] = in_time.stock_rows(decision, movements)
    # Those that grow with the number of sites are made a column at a time.
    large = {
        "allocations": _allocations(decision),
        "explanations": _explanations(decision, explanation),
    }
    if "samples" not in rows:
        large["samples"] = samples_table(step, terms, decision.judged)
    return {
        name: large[name] if name in large else table(name, rows.get(name, ())) for name in COLUMNS
    }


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
    return market_tables(decision, explanation, movements) | ground


def samples_table(
    step: int, terms: Terms, estimates: Mapping[int, UtilityEstimate]
) -> pd.DataFrame:
    held = Estimates.of(estimates)
    samples, lines = held.samples, held.samples.lines
    paired, counts = samples.stderr.copy(), np.zeros(len(held.fitted), np.int64)
    for line in samples.noise:
        paired[lines.span(line)] = samples[line].paired_stderr
    for line, rollouts in held.rollouts.items():
        counts[lines.span(line)] = [len(row) for row in rollouts]
    sites, numbers = lines.spread(held.singles), np.arange(len(counts)) - lines.spread(lines.first)
    columns = [sites, numbers, terms.first_used[sites], lines.amounts, lines.utility]
    columns += [samples.stderr, paired, held.fitted, counts]
    if held.bundles:
        others = zip(*_bundle_samples(terms, held.bundles), strict=True)
        columns = [np.append(*pair) for pair in zip(columns, others, strict=True)]
        order = np.argsort(columns[0], kind="stable")
        columns = [column[order] for column in columns]
    sites, numbers, resources, *values = columns
    names, resources = _named(terms.sites, sites), _named(terms.resources, resources)
    return _of_columns("samples", step, names, numbers, resources, *values)


def _of_columns(name: str, step: int, *columns: Any) -> pd.DataFrame:
    """A table from its columns after the first, which is the step."""
    return table_of_columns(name, (np.full(len(columns[0]), step), *columns))


def _named(names: tuple[str, ...], numbers: Ints) -> Array:
    return np.array(names, dtype=object)[numbers]


def _allocations(decision: Decision) -> pd.DataFrame:
    terms = decision.terms
    sites = np.repeat(np.arange(len(terms.uses)), [len(used) for used in terms.uses])
    resources = np.fromiter(chain.from_iterable(terms.uses), np.int64)
    return _of_columns("allocations", decision.step, *_awards(decision, sites, resources))


def _awards(decision: Decision, sites: Ints, resources: Ints) -> tuple[Array, Array, Floats]:
    terms, amounts = decision.terms, decision.amounts[sites, resources]
    return _named(terms.sites, sites), _named(terms.resources, resources), amounts


def _of_trade(step: int, terms: Terms, trade: Trade) -> Rows:
    clearings = trade.clearings.values()
    gap, rounds = sum(c.gap for c in clearings), sum(len(c.history) for c in clearings)
    settled = any(c.settled for c in clearings)
    history = [
        (step, number, terms.resources[r], quoted.prices[at], quoted.demand[at], quoted.bound)
        for group, clearing in trade.clearings.items()
        for number, quoted in enumerate(clearing.history, 1)
        for at, r in enumerate(group)
    ]
    return {"markets": [(step, trade.utility, gap, rounds, settled, "curves")], "history": history}


def _of_search(step: int, terms: Terms, timetable: Timetable) -> Rows:
    """A search for constant bundles has samples where one for schedules has a plan."""
    rounds = timetable.history
    market = step, timetable.utility, timetable.gap, len(rounds), timetable.settled, "offers"
    history = [
        (step, number, resource, quoted.prices[r], quoted.demand[r], quoted.bound)
        for number, quoted in enumerate(rounds, 1)
        for r, resource in enumerate(terms.resources)
    ]
    rows: Rows = {"markets": [market], "history": history}
    if timetable.scheduled:
        rows["schedules"] = in_time.schedule_rows(step, terms, timetable)
        rows["price_paths"] = in_time.price_path_rows(step, terms, timetable)
    else:
        rows["samples"] = _bundles(step, terms, timetable)
    return rows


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


def _explanations(decision: Decision, explanation: Explanation) -> pd.DataFrame:
    (sites, resources, *reasons), _, low, high = explanation
    ranges = low[sites, resources], high[sites, resources]
    flags = ~np.isin(sites, decision.judged.lumpy), np.isin(sites, list(decision.stale))
    awards = _awards(decision, sites, resources)
    return _of_columns("explanations", decision.step, *awards, *reasons, *ranges, *flags)


def _bundle_samples(terms: Terms, estimates: Mapping[int, UtilityEstimate]) -> Iterator[Row]:
    """With no step, and with numbers for the site and the resource."""
    for site, estimate in estimates.items():
        samples = estimate.samples
        counts = [len(row) for row in estimate.rollouts] or [0] * len(samples.utility)
        columns = samples.utility, samples.stderr, samples.paired_stderr, estimate.fitted, counts
        for number, (amounts, *values) in enumerate(zip(samples.amounts, *columns, strict=True)):
            for r, amount in zip(terms.uses[site], amounts, strict=True):
                yield site, number, r, amount, *values


def _bundles(step: int, terms: Terms, timetable: Timetable) -> Iterator[Row]:
    """The bundles that were offered, as samples with no known error and no fit."""
    for site, plan in timetable.plans.items():
        bundles = plan.options.awards[:, 0]
        for number, row in enumerate(np.lexsort(bundles.T[::-1])):
            values = plan.options.utility[row], np.nan, np.nan, np.nan, 0
            for r, amount in zip(terms.uses[site], bundles[row], strict=True):
                yield step, terms.sites[site], number, terms.resources[r], amount, *values
