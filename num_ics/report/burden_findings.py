"""Who bears a study's loss under each allocator."""

from collections.abc import Iterator

import pandas as pd

from num_ics.report.study_rows import focus, rows_at, scaled
from num_ics.report.study_wording import interval, lead, where
from num_ics.report.units import Currency, quantity
from num_ics.report.wording import Finding, listing, number, subject
from num_ics.results.study import Study


def findings(study: Study) -> Iterator[Finding]:
    if study.site_losses["site"].nunique() < 2:
        return
    at = focus(study)
    burdens = rows_at(study.burdens, at)
    for per, rows in burdens.groupby("per", sort=False):
        if rows["site"].nunique() > 1 and rows["burden"].max() > 0:
            question = f"Who bears the loss for each {per}{where(study, at)}?"
            currency = Currency.of(study, rows["site"].unique())
            yield Finding(question, _heaviest(rows, str(per), currency))
    worse = rows_at(study.site_differences, at).query("verdict == 'worse'")
    if len(worse):
        rivals: dict[str, list[str]] = {}  # those of which the same is to be said
        for name, rows in worse.groupby("against", sort=False):
            rivals.setdefault(_losers(study, rows), []).append(subject(str(name)))
        answers = (
            f"Against {listing(names)}{where(study, at)}, {s}" for s, names in rivals.items()
        )
        yield Finding(f"Who is worse off under {subject(lead(study))}?", " ".join(answers))


def _heaviest(rows: pd.DataFrame, per: str, currency: Currency) -> str:
    sentences, unit = [], currency.unit or "in weighted loss" * currency.is_named
    rows = scaled(rows, "burden", 1 / currency.worth)
    if per == "head" and rows["burden"].max() < 1:
        people = 1000 if rows["burden"].max() >= 1e-3 else 100_000
        rows, per = scaled(rows, "burden", people), f"{people:,} people"
    for name, own in rows.groupby("allocator", sort=False):
        most = own.iloc[own["burden"].argmax()].to_dict()
        least = own.iloc[own["burden"].argmin()].to_dict()
        burden = f"{quantity(most['burden'], unit)} per {per}"
        if number(most["burden"]) == number(least["burden"]):
            sentences.append(f"With “{name}”, all alike: {burden}.")
            continue
        sentences.append(
            f"With “{name}”, {most['site']} bears most: {burden} "
            f"({interval(most, 'burden')}), {number(most['relative'])} times the average, against "
            f"{number(least['burden'])} at {least['site']}."
        )
    return " ".join(sentences)


def _losers(study: Study, rows: pd.DataFrame) -> str:
    rows = rows.sort_values("difference", ascending=False, kind="stable")
    site, *others = rows["site"]
    currency = Currency.of(study, [site])
    most = scaled(rows, "difference", 1 / currency.worth).iloc[0].to_dict()
    more = quantity(most["difference"], currency.unit, "more")
    rest = f", and to a lesser degree {listing(others)}" if others else ""
    return f"{site} loses {more} ({interval(most, 'difference')}){rest}."
