"""A study's answers in plain words, and how far they can be trusted."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from num_ics.report import burden_findings, supply_findings
from num_ics.report.season_findings import of_sensitivity
from num_ics.report.study_rows import focus, in_other_units, rows_at
from num_ics.report.study_wording import (
    Row,
    interval,
    is_exact,
    lead,
    most_runs,
    needed_runs,
    where,
)
from num_ics.report.units import Currency, change, in_words, weights
from num_ics.report.wording import Finding, at_most, counted, lasting, listing, number, subject
from num_ics.results.impacts import Totals
from num_ics.results.study import Study, imprecision
from sites.intervals import rounded_up

_DOMINANT = 0.5  # of a case's loss above its median, when it is in one run


def findings(study: Study) -> Iterator[Finding]:
    yield from supply_findings.findings(study)
    if lost := _lost(study):
        yield Finding("What is lost on average?", lost)
    for against, rows in study.differences.groupby("against", sort=False):
        first = subject(rows["allocator"].iloc[0])
        yield Finding(f"Does {first} beat {subject(str(against))}?", _versus(study, rows))
    yield from burden_findings.findings(study)
    yield from of_sensitivity(study)
    if study.record.get("precision"):
        yield Finding("Is it precise enough?", _precise(study))


def cautions(study: Study) -> list[str]:
    stale, done = study.runs["stale_bids"].sum(), study.summary["runs"].iloc[0]
    notes = at_most(study.warnings)
    if stale:
        notes.append(f"Look-ahead failed {stale} times, and the site then repeated its last bid.")
    if not study.record.get("finished", True):
        notes.append("The study was cut short before it had its answer. Resume it.")
    elif done < study.record["runs"] and "finished" not in study.record:
        notes.append(f"Only {done} of {study.record['runs']} runs are finished.")
    if "intervals" not in study.record:
        notes.append(
            "These intervals are Student's t, which is too narrow for skewed losses. Resume the "
            "study for ones that hold."
        )
    return notes if is_exact(study) else notes + list(_of_chance(study, done))


def _lost(study: Study) -> str:
    """In the sites' units for one case, and case by case if no other finding compares them."""
    currency, sentences = Currency.of(study), []
    at = {**focus(study), "allocator": lead(study)}
    if len(means := rows_at(study.mean_impacts, at)):
        case = rows_at(study.summary, at).iloc[0].to_dict()
        totals = Totals({}, {})
        for row in means.to_dict("records"):
            getattr(totals, row["measure"])[row["unit"]] = row["amount_mean"]
        is_value = currency.is_plain and bool(totals.extent)
        lost = in_words(Totals(totals.extent, {}) if is_value else totals)
        if not {"steps", "step_length"} & {*study.factors}:
            lost += f" in {lasting(study, study.record['scenario']['steps'])}"
        total = f"{currency.figure(case['loss_mean'])} ({interval(case, 'loss')})"
        if currency.is_weighted:
            lost += f". The weighted total is {total}, {weights(study)}"
        elif is_value:  # the interval is of the value, and not of what it stood on
            lost += f". The loss is {total}"
        else:
            lost += f" ({interval(case, 'loss')})"
        sentences.append(f"With “{at['allocator']}”{where(study, at)}, {lost}.")
    is_compared = len(study.differences) or len(study.unit_values)
    if not is_compared and len(study.summary) > len(sentences):
        parts = [
            f"{currency.figure(row['loss_mean'])} ({interval(row, 'loss')}){where(study, row)}"
            for row in study.summary.to_dict("records")
        ]
        sentences.append(f"{'Case by case, it is ' * len(sentences)}{listing(parts)}.")
    return " ".join(sentences)


def _estimate(study: Study, rows: pd.DataFrame) -> str:
    """A sentence after a space, on the size of a single difference that is within the noise."""
    if len(rows) > 1:
        return ""
    row, currency = rows.iloc[0].to_dict(), Currency.of(study)
    sign, word = (1, "higher") if row["difference"] > 0 else (-1, "lower")
    size = f"{currency.figure(sign * row['difference'])} {word}"
    return f" Its mean {currency.noun} was {size} ({interval(row, 'difference', sign)})."


def _by_unit(study: Study, row: Row) -> list[str]:
    """A sentence on what a weighted difference is made of, if that says anything more."""
    at = {key: row[key] for key in (*study.factors, "against")}
    rows = in_other_units(study, rows_at(study.impact_differences, at))
    parts = [
        change(each["difference"], each["unit"])
        + " (within the noise)" * (each["verdict"] == "within noise" and each["difference"] != 0)
        for each in rows.to_dict("records")
    ]
    return [f"That is {listing(parts)}."] if parts else []


def _of_chance(study: Study, runs: int) -> Iterator[str]:
    if runs < 20:
        yield "With fewer than 20 runs, intervals are rough and rare disasters are missed."
    if runs > 1 and study.summary["loss_low"].isna().all():
        yield (
            "Every run lost the same, so nothing shows how large a rare loss might be, and there "
            "is no interval. If a Simulation of yours leaves nothing to chance, give it "
            "`stochastic = False`."
        )
    if runs < 20:
        return
    yield (
        f"{runs:,} runs may well have missed a disaster that strikes in fewer than 1 run in "
        f"{1 / study.summary['missed_chance'].max():,.0f}. No interval allows for one that is far "
        "larger than those seen."
    )
    losses = study.runs["loss"].to_numpy().reshape(-1, runs)
    above = (losses - np.median(losses, axis=1, keepdims=True)).clip(0)
    if dominated := int((above.max(axis=1) > _DOMINANT * above.sum(axis=1)).sum()):
        yield (
            f"In {dominated} of {counted(len(losses), 'case')}, one run has most of the loss above "
            "the median. The mean there is poorly known, and needs several times as many runs."
        )


def _precise(study: Study) -> str:
    precision, runs = study.record["precision"], study.summary["runs"].iloc[0]
    within = Currency.of(study).figure(precision["within"])
    within = f"{100 * precision['within']:g}% of the mean loss" if precision["relative"] else within
    excess = imprecision(study)
    if excess <= 1:
        which = "no interval" + " at a supply that was found" * ("answers" in study.record)
        return f"Yes. After {counted(runs, 'run')}, {which} reaches further than {within}."
    text = f"No. After {counted(runs, 'run')}, "
    if not np.isfinite(excess):
        return f"{text}some case has no interval, or no loss, to hold to {within}."
    needed = rounded_up(runs * excess**2)
    remedy = (
        "ask for less precision" if needed > most_runs(study) else "resume with a higher --runs"
    )
    return (
        f"{text}the widest interval reaches {number(excess)} times as far as {within}. It would "
        f"take {needed_runs(study, needed, 'roughly')} runs: {remedy}."
    )


def _versus(study: Study, rows: pd.DataFrame) -> str:
    counts, total = rows["verdict"].value_counts(), len(rows)
    better, worse = counts.get("better", 0), counts.get("worse", 0)
    if not rows["difference"].any():
        return "No: they lose the same."
    if rows["difference_low"].isna().all():
        return "One run cannot tell."
    if not better and not worse:
        cases = "" if total == 1 else f" in all {total} cases"
        verdict = f"Not measurably: the difference is within the noise{cases}."
        return verdict + _estimate(study, rows) + _needed(study, rows)
    currency = Currency.of(study)
    sentences = ["Yes." if better == total else "No." if not better else "In some cases."]
    for verdict, word, sign in (("better", "less", -1), ("worse", "more", 1)):
        found = rows[rows["verdict"] == verdict]
        if len(found):
            row = found.iloc[found["difference"].abs().argmax()].to_dict()
            relative = abs(1 - row["ratio"])
            share = f", which is {relative:.0%} {word}" if np.isfinite(relative) else ""
            size = currency.figure(sign * row["difference"])
            size += " in weighted loss" if currency.is_weighted else ""
            size += f" ({interval(row, 'difference', sign)})"
            count = f" in {len(found)} of {total} cases, at most" if total > 1 else ""
            sentences.append(f"It loses {word}{count} by {size}{where(study, row)}{share}.")
            sentences += _by_unit(study, row)
    if unclear := total - better - worse:
        needed = _needed(study, rows)
        alike = "they lose the same" if is_exact(study) else "the difference is within the noise"
        sentences.append(f"In {unclear} of {total} {alike}.{needed}")
    return " ".join(sentences)


def _needed(study: Study, rows: pd.DataFrame) -> str:
    """The runs that would settle the first of the comparisons that are within the noise."""
    unclear = rows.dropna(subset="runs_needed")
    if unclear.empty:
        return ""
    row = unclear.iloc[unclear["runs_needed"].argmin()].to_dict()
    needed, most = row["runs_needed"], most_runs(study)
    outlook = f"even {most:,} runs may not" if needed > most else f"about {needed:,.0f} runs would"
    return f" If it is as large as it looks{where(study, row)}, {outlook} tell."
