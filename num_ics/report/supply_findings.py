"""What a study says of the supply: how much is enough, and how much is best."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from num_ics.report.study_wording import (
    Row,
    amount,
    goal,
    interval,
    is_exact,
    lead,
    level,
    needed_runs,
    where,
)
from num_ics.report.units import Currency
from num_ics.report.wording import Finding, listing, number
from num_ics.results.cases import beside, scale_column
from num_ics.results.study import Study
from sites.intervals import Intervals

_MORE_RUNS = " It would take more runs to be sure."


def findings(study: Study) -> Iterator[Finding]:
    target, prices = study.record["target"], study.record.get("unit_cost", {})
    if not study.record.get("finished", True) and "search" in study.record["design"]:
        return  # the levels so far say nothing of the least or the best
    # In a search, the levels of other resources meet only where their searches happened to.
    searched = study.record["design"].get("search")
    with_levels = {searched} if searched else set(study.unit_values["resource"])
    asked = [resource for resource in study.supplies if resource in with_levels]
    if target and not asked:
        (first, column), *others = study.supplies.items()
        if others or study.summary[column].isna().all():
            names = listing(list(study.supplies))
            yield Finding(f"Is the supply of {names} enough?", _within_target(study))
        else:
            asked = [first]
    for resource in asked:
        question = f"What supply of {resource} is enough?"
        if target:
            yield Finding(question, _meeting(study, resource))
        elif resource not in prices:
            yield Finding(question, _enough(study, study.supplies[resource]))
    if prices:
        yield Finding(f"What supply of {listing(list(prices))} is best?", _best(study))


def _enough(study: Study, column: str) -> str:
    name, sentences = lead(study), []
    own = study.runs[study.runs["allocator"] == name]
    for _, runs in own.groupby(beside(study.factors, column), sort=False, dropna=False):
        losses = runs.pivot_table(index="run", columns=column, values="loss")
        scales = dict(zip(runs[column], runs.get(scale_column(column), ()), strict=False))
        names = {supply: level(supply, scales.get(supply)) for supply in runs[column].unique()}
        setting = where(study, runs.iloc[0].to_dict(), column)
        sentences.append(f"With “{name}”{setting}, {_levelling(study, losses, names)}")
    return " ".join(sentences[:3]) + (" The tables have the other settings." * (len(sentences) > 3))


def _levelling(study: Study, losses: pd.DataFrame, names: Row) -> str:
    """Where the loss levels off. `losses` has a row for each run and a column for each supply."""
    means, lowest, highest = losses.mean(), losses.columns[0], losses.columns[-1]
    first, last, currency = names[lowest], names[highest], Currency.of(study)
    if len(losses) == 1:
        most, least = currency.figure(means[lowest]), number(means[highest])
        return f"one run lost {most} with {first} and {least} with {last}."
    ends = losses[lowest].to_numpy(), losses[highest].to_numpy()
    if not Intervals.among(ends, is_exact(study)).difference(*ends).low > 0:
        return f"going from {first} to {last} saves nothing that stands out from the noise."
    saved = means[lowest] - means
    enough = saved.index[saved >= 0.9 * saved[highest]][0]
    fall = f"The mean {currency.noun} is {currency.figure(means[lowest])} with {first}"
    if enough == highest and not means[highest]:
        return f"nothing is lost at {last}, the most tried. {fall}."
    if enough == highest:
        return (
            f"the loss is still falling at {last}, the most tried. "
            f"{fall} and {number(means[highest])} with {last}."
        )
    return (
        f"{names[enough]} gives at least 90% of what {last} would save over {first}. {fall}, "
        f"{number(means[enough])} with {names[enough]} and {number(means[highest])} with {last}."
    )


def _meeting(study: Study, resource: str) -> str:
    """The least supply that meets the target, for each allocator in the first setting."""
    target, column = study.record["target"], study.supplies[resource]
    table = study.least_supply(**target, resource=resource)
    rows = table.drop_duplicates("allocator")
    met, missed = rows.dropna(subset="least_supply"), rows[rows["least_supply"].isna()]
    parts = [
        f"{level(row['least_supply'], row.get('least_scale'))} with “{row['allocator']}”"
        for row in met.to_dict("records")
    ]
    answers, is_search = [listing(parts)] if parts else [], "search" in study.record["design"]
    if len(missed):
        names = listing([f"“{name}”" for name in missed["allocator"]])
        most = f", not even {amount(study.summary[column].max())}" * is_search
        answers.append(f"no level tried is enough with {names}{most}")
    is_own = not is_search and study.summary[column].nunique() == 1
    return (
        f"To keep {goal(study)}{where(study, rows.iloc[0].to_dict(), column)}: "
        f"{'; '.join(answers)}.{_doubt(study, met)}"
        + " The report has the other settings." * (len(rows) < len(table))
        + " Only one level was tried: --supply search finds the least." * is_own
    )


def _doubt(study: Study, met: pd.DataFrame) -> str:
    """What is sure, of levels that meet the target in the runs so far."""
    if is_exact(study):
        return ""
    unsure = met[~met["sure"]]
    if unsure.empty:
        return " That is enough with 95% confidence." * (len(met) > 0)
    higher = unsure.dropna(subset="sure_supply").to_dict("records")
    parts = [f"{amount(row['sure_supply'])} with “{row['allocator']}”" for row in higher]
    text, needed = _MORE_RUNS, unsure["runs_needed"].min()
    if not np.isnan(needed):
        is_all = (unsure["runs_needed"] == needed).all()
        runs = needed_runs(study, needed, "about" if is_all else "at least")
        text = f"{text[:-1]}: {runs} in all."
    return text + (f" Enough with 95% confidence: {listing(parts)}." if parts else "")


def _within_target(study: Study) -> str:
    """Which cases meet the target, where the supply has no levels to choose from."""
    cases, kept = study.least_supply(**study.record["target"]), goal(study)
    met = cases[cases["enough"]]
    if met.empty:
        return f"No. No case keeps {kept}."
    doubt = "" if met["sure"].all() else _doubt(study, met)
    if len(met) == len(cases):
        return f"Yes. Every case keeps {kept}.{doubt}"
    parts = [f"with “{row['allocator']}”{where(study, row)}" for row in met.to_dict("records")]
    return f"It keeps {kept} only {listing(parts)}.{doubt}"


def _best(study: Study) -> str:
    """The least loss plus cost for each allocator in the first setting, the lead's in full."""
    prices, name = study.record["unit_cost"], lead(study)
    columns = [study.supplies[resource] for resource in prices]
    groups = study.total_costs.groupby(beside(study.factors, *columns), sort=False, dropna=False)
    settings = [rows for _, rows in groups]
    own = next(rows for rows in settings if rows["allocator"].iloc[0] == name)

    def supply(row: Row) -> str:
        named = zip(columns, prices, strict=True)
        return " and ".join(level(row[c], row.get(scale_column(c)), unit) for c, unit in named)

    def best_of(rows: pd.DataFrame) -> Row:
        return rows[rows["verdict"] == "best"].iloc[0].to_dict()

    best = best_of(own)
    setting = where(study, best, *columns)
    currency = Currency.of(study)
    loss = f"a mean {currency.noun} of {currency.figure(best['total'] - best['cost'])}"
    text = (
        f"With “{name}”{setting}, {supply(best)}: a cost of {number(best['cost'])} and {loss}, "
        f"or {number(best['total'])} in all ({interval(best, 'total')})."
    )
    close = own[own["verdict"] != "worse"]
    tie = "tie with it" if is_exact(study) else "are within the noise of it"
    if len(close) > 1 and len(columns) == 1:
        lowest, highest = close[columns[0]].agg(["min", "max"])
        text += f" Levels from {amount(lowest)} to {amount(highest)} {tie}."
    elif len(close) > 1:
        text += f" {len(close) - 1} other supplies {tie}."
    if "search" not in study.record["design"] and any(_is_at_an_end(own, c, best) for c in columns):
        text += " It is at an end of the levels tried, so a better one may lie beyond."
    others = [
        f" With “{row['allocator']}”, the best is {supply(row)}, at {number(row['total'])} in all."
        for row in map(best_of, settings)
        if row["allocator"] != name and where(study, row, *columns) == setting
    ]
    text += "".join(others)
    return text + " The report has the other settings." * (len(settings) > len(others) + 1)


def _is_at_an_end(rows: pd.DataFrame, column: str, best: Row) -> bool:
    return bool(best[column] == rows[column].max() or 0 < best[column] == rows[column].min())
