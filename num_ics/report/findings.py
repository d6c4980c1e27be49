"""A result's answer in plain words, for the terminal and the top of the report."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from num_ics.report import loss_findings, study_findings, time_findings
from num_ics.report.season_findings import of_draws
from num_ics.report.units import Currency
from num_ics.report.wording import (
    MOST,
    Finding,
    at_most,
    at_step,
    gap_scope,
    has_priorities,
    is_priced_by_step,
    listing,
    number,
    step_word,
)
from num_ics.results.dates import calendar_of
from num_ics.results.kinds import Market, Plan, Result, Run
from num_ics.results.notes import MIXING, shape_note
from num_ics.results.record import is_in_time, stocks_in
from num_ics.results.study import Study


def findings(result: Result) -> list[Finding]:
    """The questions that the result answers, with the main one first."""
    if isinstance(result, Study):
        return list(study_findings.findings(result))
    if isinstance(result, Run):
        return [
            *loss_findings.of_run(result),
            *_of_supplies(result),
            *time_findings.of_limits(result),
            *of_draws(result),
            *loss_findings.of_fatality(result),
        ]
    if not isinstance(result, Market):
        return []
    awards = time_findings.of_market if is_in_time(result.record) else _of_market
    stakes = loss_findings.of_market(result)
    return [*awards(result), *stakes, *time_findings.of_limits(result), *of_draws(result)]


def cautions(result: Result) -> list[str]:
    """What the reader must know to trust the findings."""
    if isinstance(result, Study):
        return study_findings.cautions(result)
    notes = result.warnings
    if isinstance(result, Run):
        notes += _of_periods(result)
    else:  # floors that are not met are a finding
        notes += list(result.tables["notes"].query("kind != 'floor'")["note"])
    if isinstance(result, Plan):
        notes += site_cautions(result)
    return at_most(notes)


def site_cautions(plan: Plan) -> list[str]:
    """The cautions in the sites' orders, each after its site's name."""
    return [f"{site}: {note}" for site, orders in plan.sites.items() for note in _cautions(orders)]


def routine_notes(orders: Mapping[str, Any]) -> str:
    """The notes in a site's orders that only describe its work."""
    return " ".join(note for note in orders.get("notes", ()) if note not in _cautions(orders))


def _cautions(orders: Mapping[str, Any]) -> list[str]:
    return list(orders.get("cautions", orders.get("notes", ())))


def clearing(market: Market) -> str:
    """A market's prices, and how sure it is of its award."""
    currency, prices = Currency.of(market), []
    for name, price in market.prices[["resource", "price"]].itertuples(index=False):
        per = f" per {step_word(market)}" if is_priced_by_step(market, name) else ""
        prices.append(f"{currency.figure(price)}{per} for each unit of the {name}")
    dated = f" {at_step(market, market.markets['step'].iloc[0])}" * bool(calendar_of(market.record))
    return (
        f"The price{dated} is {listing(prices)}. That is the {currency.noun} that a unit must "
        f"avert to be awarded{_priorities(market)}.{_gap(market)}"
    )


def _gap(market: Market) -> str:
    """A sentence after a space on how much better an award could be, unless a caution says so."""
    if market.notes.query("kind == 'gap'")["note"].isin(cautions(market)).any():
        return ""
    if not market.gap:
        return f" No other award would save more, {gap_scope(market)}."
    most = Currency.of(market).saving(market.gap)
    return f" A better award could {most} more at most, {gap_scope(market)}."


def _priorities(result: Result) -> str:
    return ", priorities included" if has_priorities(result) else ""


def _of_periods(run: Run) -> Iterator[str]:
    """Each kind of note once, however many periods have it."""
    lumpy, total = run.explanations[~run.explanations["concave"]], len(run.markets)
    if len(lumpy):
        sites, periods = listing(list(lumpy["site"].unique())), lumpy["step"].nunique()
        rules = run.record["scenario"]["market"]
        forced = rules["curve"] == "concave" or not run.markets["settled"].any()
        yield f"{shape_note(sites, forced)} That was so in {periods} of {total} periods."
    if len(short := run.markets[run.markets["gap"] > 0]) and (run.notes["kind"] == "gap").any():
        most = Currency.of(run).saving(short["gap"].max())
        yield (
            f"In {len(short)} of {total} periods, the search stopped before it had proved its "
            f"award the best. At most, a better one {gap_scope(run)} could {most}."
        )
    if unsettled := (run.notes["kind"] == "mixing").sum():
        yield f"{MIXING} That was so in {unsettled} of {total} periods."
    for note, steps in run.notes.query("kind == 'stale'").groupby("note", sort=False)["step"]:
        if calendar := calendar_of(run.record):
            yield f"{listing(list(map(calendar.label, steps)))}: {note}"
        else:
            yield f"Step{'s' * (len(steps) > 1)} {listing(list(map(str, steps)))}: {note}"


def _of_market(market: Market) -> Iterator[Finding]:
    for row in market.prices.to_dict("records"):
        name = row["resource"]
        given = market.allocations.query("resource == @name and amount > 0")
        given = given.sort_values("amount", ascending=False, kind="stable")
        most = given.head(MOST)
        parts = [f"{number(a)} to {s}" for s, a in zip(most["site"], most["amount"], strict=True)]
        answer = f"{listing(parts, len(given))}." if parts else "Nobody."
        if row["idle"]:
            answer += f" Of the supply of {number(row['supply'])}, {number(row['idle'])} stay idle."
        answer += Currency.of(market).next_unit(row["next_unit"])
        yield Finding(f"Who gets the {name}?", answer)


def _of_supplies(run: Run) -> Iterator[Finding]:
    for resource in run.prices["resource"].unique():
        prices = run.prices[run.prices["resource"] == resource]
        if resource in stocks_in(run.record):
            question = f"What became of the {resource}?"
            answer = time_findings.fate_of_stock(run, resource)
        else:
            question, scarce = f"How scarce was the supply of {resource}?", prices["idle"] == 0
            supply = "the coordinator's supply" if len(run.regions) else "the supply"
            answer = f"All of {supply} was given out in {scarce.sum()} of {len(prices)} periods."
            answer += time_findings.time_on_the_road(run, resource)
        yield Finding(question, answer + _peak_price(run, prices))


def _peak_price(run: Run, prices: pd.DataFrame) -> str:
    if prices["price"].max() > 0:
        peak = prices.iloc[prices["price"].argmax()].to_dict()
        by_step = is_priced_by_step(run, peak["resource"])
        unit = f"a unit's {step_word(run)} of work" if by_step else "a unit"
        saving = Currency.of(run).saving(peak["price"])
        return (
            f" The price peaked {at_step(run, peak['step'])}, when {unit} had to {saving} to be "
            f"awarded{_priorities(run)}."
        )
    if prices["next_unit"].max() == 0:
        return " The price stayed at zero: one more unit would have saved nothing."
    return " The price stayed at zero." if prices["price"].max() == 0 else ""
