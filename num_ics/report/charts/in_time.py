"""The plan over the horizon, its prices, the stock, and the units on the road."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from coordinator.arrays import Array
from num_ics.report.charts import canvas
from num_ics.report.charts.awards import MOST_SHAPES, held, per_step, price_unit, site_colours
from num_ics.report.charts.canvas import COLOURS, FAINT, INK, choose, styled
from num_ics.report.charts.time_axis import time_axis
from num_ics.report.time_figures import balance, planned
from num_ics.report.wording import number
from num_ics.results.kinds import Market, Run

_MOST_ROWS = 15
_LEAST_SHARE = 0.02  # of all travel, below which a site's band would be too thin to see
_LETTERS = 44  # that fit across the schedule
_MOST_MARKED = 60  # steps with a delivery, beyond which markers would hide the stock


@styled
def schedules(result: Market | Run, resource: str | None = None, step: int | None = None) -> Figure:
    """One market's plan: each site's award now, and its expected use in the later periods.

    Args:
        result: A market, a plan or a run with schedule bids.
        resource: The resource's name. By default it is the first.
        step: The step of the market. By default it is the first.

    Returns:
        A figure with a row for each of up to 15 sites, in units of the resource per step.

    Raises:
        InputError: If the result has nothing of that kind to draw.
    """
    resource, step = _market(result.schedules, "schedule", resource, step)
    amounts, edges = planned(result, resource, step)
    shown, rest = amounts.iloc[:_MOST_ROWS], amounts.iloc[_MOST_ROWS:]
    chart, ax = canvas.rows(list(shown.index), "Step", most=16)
    values, bounds = shown.to_numpy(), np.arange(len(shown) + 1) - 0.5
    largest = values.max() or 1
    cells = ax.pcolormesh(edges, bounds, values, cmap="Blues", vmin=0, vmax=largest)
    ax.hlines(bounds, edges[0], edges[-1], color="white", linewidth=2)
    for row, own in enumerate(values):
        _write_amounts(ax, row, own, edges, largest)
    if len(edges) > 2:
        ax.axvline(edges[1], color=INK, linestyle="--", linewidth=1)
    if len(rest):
        canvas.note(ax, f"the {len(shown)} of {len(amounts):,} sites that get most")
    ax.set(xlim=(edges[0], edges[-1]), ylim=(bounds[-1], bounds[0]))
    ax.grid(False)
    time_axis(ax, result, most=4)
    canvas.scale(chart, cells, per_step(result, resource))
    return chart


@styled
def price_path(
    result: Market | Run, resource: str | None = None, step: int | None = None
) -> Figure:
    """The price that one market set for each period. For a run, also what the later markets set.

    Args:
        result: A market, a plan or a run with schedule bids.
        resource: The resource's name. By default it is the first.
        step: The step of the market. By default it is the first.

    Returns:
        A figure of the coordinator's price, per unit and step, against the step.

    Raises:
        InputError: If the result has nothing of that kind to draw.
    """
    resource, step = _market(result.price_paths, "price path", resource, step)
    paths = result.price_paths[result.price_paths["resource"] == resource]
    path = paths[paths["step"] == step]
    chart = canvas.figure()
    ax = canvas.axes(chart, "Step", price_unit(result, resource))
    entries = [("planned price", _prices(ax, path, color=COLOURS[0], linewidth=2))]
    end = path["end"].max()
    cleared = paths[(paths["start"] == paths["step"]) & paths["step"].between(step, end - 1)]
    if len(cleared) > 1:
        cleared = cleared.assign(end=cleared["end"].clip(upper=end))
        line = _prices(ax, cleared, color=COLOURS[1], linewidth=1.3, linestyle="--")
        entries.append(("price as it turned out", line))
    ax.set_xlim(step, end)
    time_axis(ax, result)
    canvas.from_zero(ax.yaxis)
    canvas.legend(chart, entries)
    return chart


@styled
def stock(result: Market | Run, resource: str | None = None) -> Figure:
    """What is in store and on the road after each step, with what was delivered and what expired.

    Args:
        result: A run, or a plan for its first period, with `deliveries`.
        resource: The resource's name. By default it is the first that has `deliveries`.

    Returns:
        A figure of the amounts over the coordinator and all regions, against the step.

    Raises:
        InputError: If the result has nothing of that kind to draw.
    """
    resource = choose("stock of a resource", resource, result.stock["resource"].unique())
    steps = balance(result, resource)
    levels = steps[["in_store", "on_road"] if steps["on_road"].any() else ["in_store"]]
    levels = levels.rename(columns={"in_store": "in store", "on_road": "on the road"})
    chart = canvas.figure()
    ax = canvas.axes(chart, "Step", resource)
    entries = _stacked(ax, levels, {"in store": COLOURS[4], "on the road": COLOURS[1]})
    for name, marker, colour in (("delivered", "v", INK), ("expired", "X", COLOURS[5])):
        if len(amounts := steps.loc[steps[name] > 0, name]):
            size = 6 if len(amounts) <= _MOST_MARKED else 2.5
            (marks,) = ax.plot(amounts, marker, color=colour, markersize=size, clip_on=False)
            entries.append((name, marks))
    return _finished(chart, result, resource, entries)


@styled
def transit(result: Market | Run, resource: str | None = None) -> Figure:
    """The units on the road in each step, by the site that they are going to.

    Args:
        result: A run, or a plan for its first period, with a `lead_time`.
        resource: The resource's name. By default it is the first that has a lead time.

    Returns:
        A figure of the amounts against the step. Of many sites, up to five are named.

    Raises:
        InputError: If the result has nothing of that kind to draw.
    """
    resource = choose("travel of a resource", resource, result.transit["resource"].unique())
    rows = result.transit[result.transit["resource"] == resource]
    on_road = rows.pivot(index="step", columns="site", values="on_road")[rows["site"].unique()]
    if on_road.to_numpy().any():
        on_road = on_road.loc[:, on_road.any()]
    totals = on_road.sum()
    if len(totals) > len(COLOURS):
        totals = totals[totals > _LEAST_SHARE * totals.sum()].nlargest(5)
    named = totals.index
    colours, shown = site_colours(result, named), on_road[named]
    if (rest := on_road.drop(columns=named)).size:
        others = f"{rest.shape[1]:,} {'others' if len(named) else 'sites'}"
        shown, colours[others] = shown.assign(**{others: rest.sum(axis="columns")}), FAINT
    chart = canvas.figure()
    ax = canvas.axes(chart, "Step", f"{resource} on the road")
    return _finished(chart, result, resource, _stacked(ax, shown, colours))


def _market(
    table: pd.DataFrame, what: str, resource: str | None, step: int | None
) -> tuple[str, int]:
    name = choose(f"{what} of a resource", resource, table["resource"].unique())
    steps = table.loc[table["resource"] == name, "step"].unique()
    return name, choose(f"{what} at step", step, steps)


def _write_amounts(ax: Axes, row: int, amounts: Array, edges: Array, largest: float) -> None:
    """Once for each stretch of periods with the same amount, where there is room."""
    texts = [number(amount) if amount else "" for amount in amounts]
    firsts = [k for k, text in enumerate(texts) if k <= 1 or text != texts[k - 1]]
    for first, after in zip(firsts, [*firsts[1:], len(texts)], strict=True):
        start, end = edges[first], edges[after]
        if 0 < len(texts[first]) <= _LETTERS * (end - start) / np.ptp(edges) - 1:
            colour = "white" if amounts[first] > 0.55 * largest else INK
            place: dict[str, Any] = {"ha": "center", "va": "center_baseline", "in_layout": False}
            ax.text((start + end) / 2, row, texts[first], color=colour, fontsize=7.5, **place)


def _prices(ax: Axes, periods: pd.DataFrame, **look: Any) -> Artist:
    edges = np.append(periods["start"], periods["end"].iloc[-1])
    return ax.step(edges, held(periods["price"].to_numpy()), where="post", clip_on=False, **look)[0]


def _stacked(ax: Axes, amounts: pd.DataFrame, colours: dict[str, str]) -> list[tuple[str, Artist]]:
    """A band for each column. There is a row for each step."""
    edges = np.append(amounts.index, amounts.index[-1] + 1)
    bands = ax.stackplot(
        edges,
        [held(column) for column in amounts.to_numpy().T],
        colors=[colours[name] for name in amounts.columns],
        step="post",
        linewidth=0,
        rasterized=len(edges) > MOST_SHAPES,
    )
    ax.set_xlim(edges[0], edges[-1])
    return list(zip(amounts.columns, bands, strict=True))


def _finished(
    chart: Figure, result: Market | Run, resource: str, entries: list[tuple[str, Artist]]
) -> Figure:
    (ax,) = chart.axes
    time_axis(ax, result)
    canvas.ticks(ax.yaxis, whole=resource in result.record["whole"])
    canvas.from_zero(ax.yaxis)
    canvas.legend(chart, entries)
    return chart
