"""In plain words, what a run drew and which draws move a study's loss."""

from collections.abc import Iterator

import pandas as pd

from num_ics.report.study_rows import focus, rows_at
from num_ics.report.study_wording import where
from num_ics.report.wording import Finding, counted, listing, number
from num_ics.results.kinds import Result, Run
from num_ics.results.record import is_drawn
from num_ics.results.sensitivity import FEWEST_RUNS
from num_ics.results.study import Study

_NAMED = 4  # inputs, in one sentence


def sites_in_words(result: Run | Study) -> list[str]:
    """Such as "2 sites" and "19 incidents"."""
    stated = len(result.record["scenario"]["sites"])
    if not (templates := _templates(result)):
        return [counted(stated, "site")]
    sites = [counted(stated - templates, "site")] * (stated > templates)
    if isinstance(result, Run):
        return [*sites, counted(_arisen(result), "incident")]
    return [*sites, f"{counted(templates, 'kind')} of incident that may arise"]


def of_draws(result: Result) -> Iterator[Finding]:
    """Of a plan or a run."""
    if not is_drawn(result.record):
        return
    draws, sentences = result.tables["draws"], []
    if _templates(result):
        count = _arisen(result)
        incidents = counted(count, "incident") if count else "No incident"
        so_far = "have arisen so far" if count > 1 else "has arisen so far"
        sentences.append(f"{incidents} {'arose' if isinstance(result, Run) else so_far}.")
    inputs = draws.query("template == ''").groupby("input", sort=False)
    values = [_in_words(rows) for _, rows in inputs]
    sentences += [f"It drew {listing(values)}."] if values else []
    sentences.append("This is one of many possible seasons, and a study shows their range.")
    yield Finding("What was drawn?", " ".join(sentences))


def _templates(result: Result) -> int:
    return sum(bool(site.get("arises")) for site in result.record["scenario"]["sites"])


def _arisen(result: Result) -> int:
    return int(result.tables["draws"].query("template != ''")["site"].nunique())


def _in_words(rows: pd.DataFrame) -> str:
    """One input, which may give several keys their own values."""
    first = rows.iloc[0]
    if rows["value"].nunique() > 1:
        return f"{first['input']} higher than in {first['quantile']:.0%} of runs"
    return f"{first['input']} = {first['text'] or number(first['value'])}"


def of_sensitivity(study: Study) -> Iterator[Finding]:
    """In the setting of the other findings or, if the loss is certain there, in a middle one."""
    if not is_drawn(study.record):
        return
    question, rows = "What moves the loss most?", study.sensitivity
    if rows.empty:
        is_short = study.summary["runs"].min() < FEWEST_RUNS
        few = f"It takes at least {FEWEST_RUNS} runs to say."
        yield Finding(question, few if is_short else "Nothing: no draw changed the loss.")
        return
    name = "market" if (rows["allocator"] == "market").any() else rows["allocator"].iloc[0]
    own = rows[rows["allocator"] == name]
    usual = rows_at(own, focus(study))
    cases = (usual if len(usual) else own).groupby(study.factors, sort=False, dropna=False)
    inputs = [case for _, case in cases][len(cases) // 2].to_dict("records")
    clear = [row for row in inputs if row["verdict"] == "matters"]
    case = f"With “{name}”{where(study, inputs[0])}"
    if not clear:
        answer = f"{case}, no input stands out from the noise. More runs may show one."
        yield Finding(question, answer)
        return
    parts = []
    for row in clear[:_NAMED]:
        interval = f"{row['share_low']:.0%} to {row['share_high']:.0%}"
        parts.append(f"{row['input']} explains {row['share']:.0%} ({interval})")
    answer = f"{case}, {listing(parts)} of the variance between runs, with 95% intervals."
    if len(clear) > 1 and clear[0]["share_low"] < clear[1]["share_high"]:
        answer += " The intervals overlap, so the order is not certain."
    if sum(row["share"] for row in clear[:_NAMED]) > 1:
        answer += " Shares can add up to over 100%, as each is estimated alone and inputs overlap."
    if len(clear) > _NAMED:
        answer += f" The report has {len(clear) - _NAMED:,} more."
    yield Finding(question, answer)
