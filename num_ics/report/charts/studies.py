"""A study's estimates with their 95% intervals: against supply, or case by case."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from coordinator.errors import InputError
from num_ics.report.charts import canvas
from num_ics.report.charts.canvas import COLOURS, MARKERS, MUTED, choose, styled
from num_ics.report.text import exact
from num_ics.results.study import Study

Setting = Mapping[str, Any]  # values of the factors that a chart holds fixed

_MOST_ROWS = 20


@styled
def loss_against_supply(
    study: Study, resource: str | None = None, at: Setting | None = None
) -> Figure:
    """Each allocator's mean loss at each supply level or, with one level, in each case.

    `at` picks values of the other factors. Against supply, they default to their first.
    """
    rows = _estimates(study.summary, "allocator", "loss_mean", "loss")
    return _draw(study, rows, resource, at, "Mean loss")


@styled
def differences(study: Study, resource: str | None = None, at: Setting | None = None) -> Figure:
    """The paired difference in loss from each other allocator. Below zero is a smaller loss."""
    first = choose("second allocator", None, study.differences["allocator"])
    rows = _estimates(study.differences, "against", "difference", "difference")
    return _draw(study, rows, resource, at, f"{first} minus the other")


@styled
def unit_values(study: Study, resource: str | None = None, at: Setting | None = None) -> Figure:
    """The loss that each unit saves, drawn halfway between one supply level and the next."""
    resource = choose("varied supply of", resource, varied_resources(study))
    rows, column = study.unit_values, study.supplies[resource]
    rows = _estimates(rows[rows["resource"] == resource], "allocator", "value", "value")
    rows[column] = (rows[column] + rows["next_supply"]) / 2
    return _draw(study, rows, resource, at, "Loss saved per unit")


def varied_resources(study: Study) -> list[str]:
    return [name for name, column in study.supplies.items() if column in varied_factors(study)]


def varied_factors(study: Study) -> list[str]:
    return [f for f in study.factors if f != "allocator" and study.summary[f].nunique() > 1]


def settings(study: Study, resource: str) -> list[Setting]:
    """Every combination of what varies beside the allocator and this resource's supply."""
    others = [factor for factor in varied_factors(study) if factor != study.supplies[resource]]
    distinct = study.summary[others].drop_duplicates().to_dict("records")
    return [{str(key): value for key, value in row.items()} for row in distinct] or [{}]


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
    allocators = list(study.summary["allocator"].unique())
    looks = {
        name: {"color": COLOURS[n % len(COLOURS)], "marker": MARKERS[(n + n // 8) % len(MARKERS)]}
        for n, name in enumerate(allocators)
    }
    if resource in varied:
        return _lines(study, rows, resource, looks, measure)
    return _cases(rows, [f for f in varied_factors(study) if f not in fixed], looks, measure)


def _lines(
    study: Study, rows: pd.DataFrame, resource: str, looks: Mapping[Any, Any], measure: str
) -> Figure:
    chart, column = canvas.figure(), study.supplies[resource]
    ax = canvas.axes(chart, f"Supply of {resource}", measure)
    ax.axhline(0, color=MUTED, linewidth=0.8)
    entries: list[tuple[Any, Artist]] = []
    for name, own in rows.sort_values(column, kind="stable").groupby("series", sort=False):
        supply, colour = own[column], looks[name]["color"]
        ax.fill_between(supply, own["low"], own["high"], color=colour, alpha=0.13, linewidth=0)
        ax.vlines(supply, own["low"], own["high"], color=colour, alpha=0.5, linewidth=1)
        order = 3 - len(entries) / 100  # the first allocator on top
        (line,) = ax.plot(supply, own["mean"], markersize=4.5, zorder=order, **looks[name])
        entries.append((name, line))
    levels = np.unique(study.summary[column])
    ax.update_datalim([(levels[0], 0), (levels[-1], 0)])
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
