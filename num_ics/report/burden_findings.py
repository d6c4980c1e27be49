"""Who bears a study's loss under each allocator."""

from collections.abc import Iterator

import pandas as pd

from num_ics.report.study_wording import Row, interval, lead, where
from num_ics.report.units import Currency, quantity
from num_ics.report.wording import Finding, listing, number, subject
from num_ics.results.cases import beside
from num_ics.results.study import Study


def findings(study: Study) -> Iterator[Finding]:
    if study.site_losses["site"].nunique() < 2:
        return
    at = focus(study)
    burdens = rows_at(study.burdens, at)
    for per, rows in burdens.groupby("per", sort=False):
        if rows["site"].nunique() > 1 and rows["burden"].max() > 0:
            question = f"Who bears the loss for each {per}{where(study, at)}?"
            yield Finding(
                question, _heaviest(rows, str(per), Currency.of(study, rows["site"].unique()))
            )
    worse = rows_at(study.site_differences, at).query("verdict == 'worse'")
    if len(worse):
        rivals: dict[str, list[str]] = {}  # those of which the same is to be said
        for name, rows in worse.groupby("against", sort=False):
            rivals.setdefault(_losers(study, rows), []).append(subject(str(name)))
        answers = (
            f"Against {listing(names)}{where(study, at)}, {s}" for s, names in rivals.items()
        )
        yield Finding(f"Who is worse off under {subject(lead(study))}?", " ".join(answers))


def focus(study: Study) -> Row:
    """The setting to speak of: the study's answer, the scenario's own supply, or else the first."""
    name = lead(study)
    cases = study.summary[study.summary["allocator"] == name]
    fits = pd.Series(True, cases.index)
    if target := study.record["target"]:
        answer = study.least_supply(**target).query("allocator == @name").iloc[0]
        column = study.supplies[answer["resource"]]
        cases = rows_at(cases, answer[beside(study.factors, column)].to_dict())
        fits = cases[column] == answer["least_supply"]
    elif len(study.total_costs):
        priced = [study.supplies[resource] for resource in study.record["unit_cost"]]
        cases = rows_at(cases, cases.iloc[0][beside(study.factors, *priced)].to_dict())
        fits = study.total_costs["verdict"][cases.index] == "best"
    if not fits.any() or not (target or len(study.total_costs)):
        stated = study.record["scenario"]["resources"]
        own = {column: stated[resource]["supply"] for resource, column in study.supplies.items()}
        own = {column: z for column, z in own.items() if isinstance(z, int | float)}
        scales = {factor: 1.0 for factor in study.factors if factor.partition(".")[0] == "scale"}
        fits = (cases[list(scales or own)] == pd.Series(scales or own, dtype=float)).all(axis=1)
    first = (cases[fits] if fits.any() else cases).iloc[0]
    return {factor: first[factor] for factor in beside(study.factors, "allocator")}


def rows_at(table: pd.DataFrame, at: Row) -> pd.DataFrame:
    """The rows that have these values of the factors."""
    for factor, value in at.items():
        table = table[table[factor].isna() if pd.isna(value) else table[factor] == value]
    return table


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


def scaled(rows: pd.DataFrame, stem: str, factor: float) -> pd.DataFrame:
    """With an estimate and the ends of its interval in another unit."""
    return rows.assign(**{key: factor * rows[key] for key in (stem, f"{stem}_low", f"{stem}_high")})
