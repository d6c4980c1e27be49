"""A result's answer in plain words, for the terminal and the top of the report."""

from collections.abc import Iterator

import pandas as pd

from num_ics.report import study_findings, time_findings
from num_ics.report.season_findings import of_draws
from num_ics.report.wording import (
    MOST,
    Finding,
    at_step,
    counted,
    during,
    gap_scope,
    has_priorities,
    listing,
    next_unit,
    number,
    step_word,
)
from num_ics.results.dates import calendar_of
from num_ics.results.kinds import Market, Plan, Result, Run
from num_ics.results.record import is_in_time, stocks_in
from num_ics.results.study import Study


def findings(result: Result) -> list[Finding]:
    if isinstance(result, Study):
        return list(study_findings.findings(result))
    if isinstance(result, Run):
        return [*_of_run(result), *time_findings.of_limits(result), *of_draws(result)]
    if not isinstance(result, Market):
        return []
    awards = time_findings.of_market if is_in_time(result.record) else _of_market
    return [*awards(result), *time_findings.of_limits(result), *of_draws(result)]


def cautions(result: Result) -> list[str]:
    """What the reader must know to trust the findings."""
    if isinstance(result, Study):
        return study_findings.cautions(result)
    notes = result.warnings + (
        list(_of_periods(result))
        if isinstance(result, Run)
        else list(result.tables["notes"].query("kind != 'floor'")["note"])  # floors are a finding
    )
    if isinstance(result, Plan):
        notes += [
            f"{site}: {note}" for site, o in result.sites.items() for note in o.get("notes", ())
        ]
    if len(notes) > MOST:
        notes[MOST - 1 :] = [f"… and {len(notes) - MOST + 1} more notes."]
    return notes


def _of_periods(run: Run) -> Iterator[str]:
    """Each kind of note once, however many periods have it."""
    lumpy = run.explanations[~run.explanations["concave"]]
    if len(lumpy):
        sites, periods = listing(list(lumpy["site"].unique())), lumpy["step"].nunique()
        rules = run.record["scenario"]["market"]
        forced = rules["curve"] == "concave" or not run.markets["settled"].any()
        yield (
            f"In {periods} of {len(run.markets)} periods, "
            f"utility was not concave and rising at {sites}. "
            + (
                "The concave fit was used as asked."
                if forced
                else "Those awards were settled on the sites' offers."
            )
        )
    if len(short := run.markets[run.markets["gap"] > 0]) and (run.notes["kind"] == "gap").any():
        yield (
            f"In {len(short)} of {len(run.markets)} periods, the award may be short of the best "
            f"utility {gap_scope(run)}, by at most {number(short['gap'].max())}."
        )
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
        answer += next_unit(row["next_unit"])
        yield Finding(f"Who gets the {name}?", answer)


def _of_run(run: Run) -> Iterator[Finding]:
    by_site = (
        run.losses.groupby("site", sort=False)["loss"]
        .sum()
        .sort_values(ascending=False, kind="stable")
    )
    worst = [f"{site} ({number(loss)})" for site, loss in by_site.head(3).items() if loss]
    steps = run.losses["step"]
    answer = f"{number(run.loss)} in {counted(steps.nunique(), 'step')}"
    if len(steps) and calendar_of(run.record):
        answer += f" {during(run, steps.min(), steps.max() + 1)}"
    answer += f", the most at {listing(worst)}." if worst else "."
    yield Finding("What was lost?", answer if len(steps) else "Nothing, as no site was open.")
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
        by_step = len(run.schedules) and peak["resource"] not in stocks_in(run.record)
        unit = f"a unit for one {step_word(run)}" if by_step else "a unit"
        unit += ", priorities included" * has_priorities(run)
        return f" The price peaked at {number(peak['price'])} {unit}, {at_step(run, peak['step'])}."
    if prices["next_unit"].max() == 0:
        return " The price stayed at zero: one more unit would have saved nothing."
    return " The price stayed at zero." if prices["price"].max() == 0 else ""
