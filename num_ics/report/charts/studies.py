"""A study's estimates with their 95% intervals: against supply, or case by case."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.transforms import offset_copy

from coordinator.errors import InputError
from num_ics.report.charts import canvas
from num_ics.report.charts.canvas import COLOURS, MARKERS, MUTED, choose, styled
from num_ics.report.study_rows import focus, rows_at, scaled
from num_ics.report.text import exact
from num_ics.report.units import Currency
from num_ics.results.cases import beside, scale_column
from num_ics.results.study import Study

Setting = Mapping[str, Any]  # values of the factors that a chart holds fixed

_MOST_ROWS = 20
_MOST_SITES = 10


@styled
def loss_against_supply(
    study: Study, resource: str | None = None, at: Setting | None = None
) -> Figure:
    """Each allocator's mean loss at each supply level or, with one level, in each case.

    Args:
        study: The result of a study.
        resource: Whose supply is on the axis. By default it is the first that was varied.
        at: A value for each of the other factors, by its column. Against supply, they default to
            their first.

    Returns:
        A figure of the means, with 95% intervals.

    Raises:
        InputError: If the result has nothing of that kind to draw.
    """
    rows = _estimates(study.summary, "allocator", "loss_mean", "loss")
    chart, target = _draw(study, rows, resource, at, "Mean loss"), study.record["target"]
    if target and target["share"] is None and chart.axes[0].get_ylabel():
        chart.axes[0].axhline(target["loss"], color=MUTED, linewidth=0.8, linestyle="--")
    return chart


@styled
def differences(study: Study, resource: str | None = None, at: Setting | None = None) -> Figure:
    """The paired difference in loss from each other allocator. Below zero is a smaller loss.

    Args:
        study: The result of a study.
        resource: Whose supply is on the axis. By default it is the first that was varied.
        at: A value for each of the other factors, by its column. Against supply, they default to
            their first.

    Returns:
        A figure of the mean differences, with 95% intervals.

    Raises:
        InputError: If the result has nothing of that kind to draw.
    """
    first = choose("second allocator", None, study.differences["allocator"])
    rows = _estimates(study.differences, "against", "difference", "difference")
    return _draw(study, rows, resource, at, f"{first} minus the other")


@styled
def unit_values(study: Study, resource: str | None = None, at: Setting | None = None) -> Figure:
    """The loss that each unit saves, drawn halfway between one supply level and the next.

    Args:
        study: The result of a study.
        resource: Whose supply is on the axis. By default it is the first that was varied.
        at: A value for each of the other factors, by its column. Against supply, they default to
            their first.

    Returns:
        A figure of the mean savings, with 95% intervals.

    Raises:
        InputError: If the result has nothing of that kind to draw.
    """
    resource = choose("unit values of a resource", resource, study.unit_values["resource"].unique())
    rows, column = study.unit_values, study.supplies[resource]
    rows = _estimates(rows[rows["resource"] == resource], "allocator", "value", "value")
    rows[column] = (rows[column] + rows["next_supply"]) / 2
    return _draw(study, rows, resource, at, "Loss saved per unit")


@styled
def total_costs(study: Study, resource: str | None = None, at: Setting | None = None) -> Figure:
    """Each allocator's mean loss plus the cost of the supply, at each level.

    Args:
        study: The result of a study that has a unit cost.
        resource: Whose supply is on the axis. By default it is the first that was varied.
        at: A value for each of the other factors, by its column. Against supply, they default to
            their first.

    Returns:
        A figure of the totals, with 95% intervals.

    Raises:
        InputError: If the result has nothing of that kind to draw.
    """
    choose("unit cost", None, study.record.get("unit_cost", {}))
    rows = _estimates(study.total_costs, "allocator", "total", "total")
    return _draw(study, rows, resource, at, "Mean loss plus cost")


@styled
def burdens(study: Study, per: str | None = None, at: Setting | None = None) -> Figure:
    """The loss for each head or hectare under each allocator, at the sites that bear most.

    Args:
        study: The result of a study.
        per: "head" or "hectare". By default it is the first that the sites have.
        at: A value for each factor, by its column. They default to those that the findings speak
            of.

    Returns:
        A figure of the burdens, with 95% intervals.

    Raises:
        InputError: If the result has nothing of that kind to draw.
    """
    per = choose("measure of size", per, study.burdens["per"].unique())
    for factor in at or {}:
        choose("factor", factor, study.factors)
    usual = focus(study)
    fixed = {key: usual[key] for key in beside(usual, *(at or {}))}
    rows = rows_at(study.burdens[study.burdens["per"] == per], fixed | dict(at or {}))
    if rows.empty:
        raise InputError(f"this study has nothing to draw at {at}. Fix fewer factors.")
    currency = Currency.of(study, rows["site"].unique())
    rows = scaled(rows, "burden", 1 / currency.worth)
    heaviest = rows.groupby("site", sort=False)["burden"].max().nlargest(_MOST_SITES)
    chart, ax = canvas.rows(list(heaviest.index), currency.unweighted().heading(f"Loss per {per}"))
    chart.set_figheight(1.4 + 0.15 * max(len(heaviest) * (1 + rows["allocator"].nunique()), 6))
    ax.axvline(0, color=MUTED, linewidth=0.8)
    entries: list[tuple[Any, Artist]] = []
    series = rows[rows["site"].isin(heaviest.index)].groupby("allocator", sort=False)
    looks = _looks(study)
    for place, (name, own) in enumerate(series):
        shift = (place + 1) / (len(series) + 1) - 0.5
        heights = heaviest.index.get_indexer(pd.Index(own["site"])) + shift
        ax.hlines(heights, own["burden_low"], own["burden_high"], color=looks[name]["color"])
        (points,) = ax.plot(own["burden"], heights, linestyle="", markersize=4.5, **looks[name])
        entries.append((name, points))
    if rows["site"].nunique() > len(heaviest):
        canvas.note(ax, f"the first {len(heaviest)} of {rows['site'].nunique():,} sites")
    canvas.legend(chart, entries)
    return chart


def varied_resources(study: Study) -> list[str]:
    return [name for name, column in study.supplies.items() if column in varied_factors(study)]


def varied_factors(study: Study) -> list[str]:
    """The columns that tell cases apart, but for the allocator and a supply that is there twice."""
    skipped = {"allocator", *map(scale_column, study.supplies.values())}
    for name, column in study.supplies.items():
        scheduled = study.summary[column].isna().any()
        skipped.add(column if scheduled else f"resources.{name}.supply")
    return [f for f in study.factors if f not in skipped and study.summary[f].nunique() > 1]


def settings(study: Study, resource: str) -> list[Setting]:
    """Every combination of what varies beside the allocator and this resource's supply."""
    others = [factor for factor in varied_factors(study) if factor != study.supplies[resource]]
    distinct = study.summary[others].drop_duplicates().to_numpy(object)
    return [dict(zip(others, row, strict=True)) for row in distinct] if others else [{}]


def _estimates(table: pd.DataFrame, series: str, mean: str, stem: str) -> pd.DataFrame:
    columns = {"series": series, "mean": mean, "low": f"{stem}_low", "high": f"{stem}_high"}
    return table.assign(**{name: table[column] for name, column in columns.items()})


def _draw(
    study: Study, rows: pd.DataFrame, resource: str | None, at: Setting | None, measure: str
) -> Figure:
    varied = varied_resources(study)
    resource = choose("resource", resource, [*varied, *study.supplies])
    fixed = {**(settings(study, resource)[0] if resource in varied else {}), **(at or {})}
    for factor, value in fixed.items():
        choose("factor", factor, study.factors)
        rows = rows[rows[factor] == choose(factor, value, study.summary[factor].unique())]
    if rows.empty:
        raise InputError(f"this study has nothing to draw at {fixed}. Fix fewer factors.")
    looks, measure = _looks(study), Currency.of(study).heading(measure)
    if resource in varied:
        return _lines(study, rows, resource, looks, measure)
    return _cases(rows, [f for f in varied_factors(study) if f not in fixed], looks, measure)


def _looks(study: Study) -> dict[Any, dict[str, Any]]:
    allocators = dict.fromkeys(case["allocator"] for case in study.record["design"]["cases"])
    return {
        name: {"color": COLOURS[n % len(COLOURS)], "marker": MARKERS[(n + n // 8) % len(MARKERS)]}
        for n, name in enumerate(allocators)
    }


def _lines(
    study: Study, rows: pd.DataFrame, resource: str, looks: Mapping[Any, Any], measure: str
) -> Figure:
    chart, column = canvas.figure(), study.supplies[resource]
    ax = canvas.axes(chart, f"Supply of {resource}", measure)
    ax.axhline(0, color=MUTED, linewidth=0.8)
    ax.spines["bottom"].set_visible(False)
    entries: list[tuple[Any, Artist]] = []
    series = rows.groupby("series", sort=False)
    for place, (name, unsorted) in enumerate(series):
        own = unsorted.sort_values(column)
        # Side by side, by a few points, so that no interval hides another.
        shift = (place - (len(series) - 1) / 2) * min(3.5, 14 / len(series))
        look = looks[name] | {"transform": offset_copy(ax.transData, chart, shift, units="points")}
        for supply, low, high in own[[column, "low", "high"]].itertuples(index=False):
            ax.plot([supply] * 2, [low, high], linewidth=1.2, alpha=0.6, **look | {"marker": ""})
        order = 3 - place / len(series)  # the first allocator on top
        (line,) = ax.plot(own[column], own["mean"], markersize=4.5, zorder=order, **look)
        entries.append((name, line))
    levels, heights = np.unique(study.summary[column]), rows[["low", "mean", "high"]]
    ax.update_datalim([(levels[0], heights.min().min()), (levels[-1], heights.max().max())])
    room = 40 * np.diff(levels).min() / np.ptp(levels)  # characters between the closest levels
    if room > max(len(exact(level)) for level in levels):
        ax.set_xticks(levels)
    else:
        canvas.ticks(ax.xaxis, whole=resource in study.record["whole"])
    ax.autoscale_view()
    canvas.legend(chart, entries)
    return chart


def _cases(
    rows: pd.DataFrame, factors: list[str], looks: Mapping[Any, Any], measure: str
) -> Figure:
    shown = rows.iloc[:_MOST_ROWS].to_dict("records")
    names = [", ".join(exact(row[key]) for key in ("series", *factors)) for row in shown]
    chart, ax = canvas.rows(names, measure, most=26)
    ax.axvline(0, color=MUTED, linewidth=0.8)
    for place, row in enumerate(shown):
        look = looks[row["series"]]
        ax.plot([row["low"], row["high"]], [place, place], color=look["color"], linewidth=1.5)
        ax.plot(row["mean"], place, **look)
    if len(rows) > len(shown):
        canvas.note(ax, f"the first {len(shown)} of {len(rows):,} cases")
    return chart
