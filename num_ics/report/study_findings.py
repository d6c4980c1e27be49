"""A study's answers in plain words."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from num_ics.report.season_findings import of_sensitivity
from num_ics.report.wording import (
    MOST,
    Finding,
    listing,
    number,
)
from num_ics.results.study import Study
from sites.intervals import Estimate


def cautions(study: Study) -> list[str]:
    stale, done = study.runs["stale_bids"].sum(), study.summary["runs"].iloc[0]
    notes = study.warnings[:MOST]
    if stale:
        notes.append(f"Look-ahead failed {stale} times, and a stale bid was used.")
    if done < study.record["runs"]:
        notes.append(f"Only {done} of {study.record['runs']} runs are finished.")
    if done < 20:
        notes.append("With fewer than 20 runs, intervals are rough and rare disasters are missed.")
    return notes


def findings(study: Study) -> Iterator[Finding]:
    for resource in study.supplies:
        varied = (study.unit_values["resource"] == resource).any()
        has_levels = study.summary[study.supplies[resource]].notna().any()
        if study.record["target"] and len(study.supplies) == 1 and not has_levels:
            yield Finding(f"Is the supply of {resource} enough?", _within_target(study))
        elif varied or (study.record["target"] and len(study.supplies) == 1):
            yield Finding(f"What supply of {resource} is enough?", _enough(study, resource))
    for against, rows in study.differences.groupby("against", sort=False):
        first = rows["allocator"].iloc[0]
        subject = "the market" if first == "market" else f"“{first}”"
        yield Finding(f"Does {subject} beat “{against}”?", _versus(study, rows))
    if len(study.summary) == 1 or not (len(study.differences) or len(study.unit_values)):
        parts = [
            f"{number(row['loss_mean'])} ({_interval(row, 'loss')}){_where(study, row)}"
            for row in study.summary.to_dict("records")
        ]
        yield Finding("What is lost on average?", f"{listing(parts)}.")
    yield from of_sensitivity(study, lambda row: _where(study, row))


def _interval(row: dict[Any, Any], stem: str, sign: int = 1) -> str:
    low, high = sorted([sign * row[f"{stem}_low"], sign * row[f"{stem}_high"]])
    return (
        "one run gives no interval"
        if np.isnan(low)
        else f"95% interval {number(low)} to {number(high)}"
    )


def _where(study: Study, row: dict[Any, Any], *without: str) -> str:
    """The row's values of the factors that vary, such as " at supply 4"."""
    varied = [
        f
        for f in study.factors
        if f not in (*without, "allocator") and study.summary[f].nunique() > 1
    ]
    values = [number(row[f]) if isinstance(row[f], float) else row[f] for f in varied]
    parts = [
        f"{f.removeprefix('supply.')} {value}" for f, value in zip(varied, values, strict=True)
    ]
    return f" at {', '.join(parts)}" if parts else ""


def _enough(study: Study, resource: str) -> str:
    column, sentences = study.supplies[resource], []
    if target := study.record["target"]:
        return _meeting(study, resource, target)

    names = study.summary["allocator"]
    name = "market" if (names == "market").any() else names.iloc[0]
    others = [factor for factor in study.factors if factor != column]
    for _, runs in study.runs[study.runs["allocator"] == name].groupby(
        others, sort=False, dropna=False
    ):
        losses = runs.pivot_table(index="run", columns=column, values="loss")
        where = _where(study, runs.iloc[0].to_dict(), column)
        sentences.append(f"With “{name}”{where}, {_levelling(losses)}")
    return " ".join(sentences[:3]) + (" The tables have the other settings." * (len(sentences) > 3))


def _meeting(study: Study, resource: str, target: dict[str, float]) -> str:
    """The least supply that meets the target, for each allocator in the first setting."""
    table = study.least_supply(target["loss"], target["share"], resource)
    rows = table.drop_duplicates("allocator")
    met, missed = rows.dropna(subset="least_supply"), rows[rows["least_supply"].isna()]
    where = _where(study, rows.iloc[0].to_dict(), study.supplies[resource])
    parts = [
        f"{number(z)} with “{name}”"
        for z, name in zip(met["least_supply"], met["allocator"], strict=True)
    ]
    answers = [listing(parts)] if parts else []
    if len(missed):
        names = listing([f"“{name}”" for name in missed["allocator"]])
        answers.append(f"no level tried is enough with {names}")
    goal = f"To keep the loss within {number(target['loss'])} in {100 * target['share']:g}% of runs"
    return (
        f"{goal}{where}: {'; '.join(answers)}."
        + " It would take more runs to be sure." * (not met["sure"].all())
        + " The report has the other settings." * (len(rows) < len(table))
    )


def _within_target(study: Study) -> str:
    """Which cases meet the target, where the supply has no levels to choose from."""
    target = study.record["target"]
    cases = study.least_supply(**target)
    met = cases[cases["met"] >= target["share"] - 1e-9]
    goal = f"the loss within {number(target['loss'])} in {100 * target['share']:g}% of runs"
    if met.empty:
        return f"No. No case keeps {goal}."
    doubt = " It would take more runs to be sure." * (not met["sure"].all())
    if len(met) == len(cases):
        return f"Yes. Every case keeps {goal}.{doubt}"
    parts = [f"with “{row['allocator']}”{_where(study, row)}" for row in met.to_dict("records")]
    return f"It keeps {goal} only {listing(parts)}.{doubt}"


def _levelling(losses: pd.DataFrame) -> str:
    """Where the loss levels off. `losses` has a row for each run and a column for each supply."""
    means, lowest, highest = losses.mean(), losses.columns[0], losses.columns[-1]
    first, last = number(float(lowest)), number(float(highest))
    if len(losses) == 1:
        most, least = number(means[lowest]), number(means[highest])
        return f"one run lost {most} with {first} and {least} with {last}."
    if not Estimate.of((losses[lowest] - losses[highest]).to_numpy()).low > 0:
        return f"going from {first} to {last} saves nothing that stands out from the noise."
    saved = means[lowest] - means
    enough = saved.index[saved >= 0.9 * saved[highest]][0]
    fall = f"The mean loss is {number(means[lowest])} with {first}"
    if enough == highest:
        return (
            f"the loss is still falling at {last}, the most tried. "
            f"{fall} and {number(means[highest])} with {last}."
        )
    return (
        f"{number(enough)} gives at least 90% of what {last} would save over {first}. {fall}, "
        f"{number(means[enough])} with {number(enough)} and {number(means[highest])} with {last}."
    )


def _versus(study: Study, rows: pd.DataFrame) -> str:
    counts, total = rows["verdict"].value_counts(), len(rows)
    better, worse = counts.get("better", 0), counts.get("worse", 0)
    if not rows["difference"].any():
        return "No: they lose the same."
    if rows["difference_low"].isna().all():
        return "One run cannot tell."
    if not better and not worse:
        where = "" if total == 1 else f" in all {total} cases"
        return f"Not measurably: the difference is within the noise{where}."
    sentences = ["Yes." if better == total else "No." if not better else "In some cases."]
    for verdict, word, sign in (("better", "less", -1), ("worse", "more", 1)):
        found = rows[rows["verdict"] == verdict]
        if len(found):
            row = found.iloc[found["difference"].abs().argmax()].to_dict()
            share = f"{abs(1 - row['ratio']):.0%}, " if np.isfinite(row["ratio"]) else ""
            size = (
                f"{number(sign * row['difference'])} ({share}{_interval(row, 'difference', sign)})"
            )
            count = f" in {len(found)} of {total} cases, at most" if total > 1 else ""
            sentences.append(f"It loses {word}{count} by {size}{_where(study, row)}.")
    if unclear := total - better - worse:
        sentences.append(f"In {unclear} of {total} the difference is within the noise.")
    return " ".join(sentences)
