"""The rows of a study's tables that its findings, its page and its charts speak of."""

import pandas as pd

from num_ics.report.study_wording import Row, lead
from num_ics.report.units import Currency
from num_ics.results.cases import beside
from num_ics.results.study import Study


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


def scaled(rows: pd.DataFrame, stem: str, factor: float) -> pd.DataFrame:
    """With an estimate and the ends of its interval in another unit."""
    return rows.assign(**{key: factor * rows[key] for key in (stem, f"{stem}_low", f"{stem}_high")})


def in_other_units(study: Study, rows: pd.DataFrame) -> pd.DataFrame:
    """The rows by unit that do not just repeat the loss."""
    return rows if Currency.of(study).is_weighted else rows[rows["measure"] == "extent"]
