"""Who got what, at which price, and what was lost."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from coordinator.arrays import Array
from num_ics.report.charts import canvas
from num_ics.report.charts.canvas import COLOURS, FAINT, INK, choose, styled
from num_ics.report.charts.time_axis import time_axis
from num_ics.report.findings import number
from num_ics.results.kinds import Market, Run

MOST_BARS = 15
_MOST_NAMED_ROWS = 24  # of a heat map
_MOST_SHAPES = 150  # periods, beyond which pixels make a smaller file than outlines
_DASHES = ("-", "--", "-.", ":")


@styled
def allocations(result: Market | Run, resource: str | None = None) -> Figure:
    """A market's awards as bars; a run's over time, stacked or, for many sites, as a heat map.

    Args:
        result: A market, a plan or a run.
        resource: The resource's name. By default it is the first.

    Returns:
        A figure in units of the resource per step.

    Raises:
        InputError: If the result has nothing of that kind to draw.
    """
    resource = choose("resource", resource, result.prices["resource"].unique())
    if isinstance(result, Market):
        return _bars(result, resource)
    given = result.allocations[result.allocations["resource"] == resource]
    edges = period_edges(result)
    amounts = given.pivot(index="site", columns="step", values="amount")
    amounts = amounts.reindex(index=given["site"].unique(), columns=edges[:-1]).fillna(0.0)
    if len(amounts) > len(COLOURS):
        return _heat_map(result, amounts, edges, resource)

    chart = canvas.figure()
    ax = canvas.axes(chart, "Step", f"{resource} per step")
    colours, below = _colours(result, amounts.index), np.zeros(len(edges) - 1)
    entries: list[tuple[str, Artist]] = []
    for site, row in zip(amounts.index, amounts.to_numpy(), strict=True):
        band = ax.fill_between(
            edges,
            _held(below),
            _held(below + row),
            step="post",
            facecolor=colours[site],
            linewidth=0,
            rasterized=len(edges) > _MOST_SHAPES,
        )
        entries.append((site, band))
        below = below + row
    supply = _held(_by_period(result, resource, "supply"))
    name = "central supply" if len(result.regions) else "supply"
    entries.append((name, ax.step(edges, supply, "--", where="post", color=INK, linewidth=1)[0]))
    ax.set_xlim(edges[0], edges[-1])
    time_axis(ax, result)
    canvas.ticks(ax.yaxis, whole=resource in result.record["whole"])
    canvas.from_zero(ax.yaxis)
    canvas.legend(chart, entries)
    return chart


@styled
def prices(run: Run, resource: str | None = None) -> Figure:
    """The price in each period, and the loss that one more unit would have saved.

    Args:
        run: The result of a run.
        resource: The resource's name. By default it is the first.

    Returns:
        A figure of both, per unit, against the step.

    Raises:
        InputError: If the result has nothing of that kind to draw.
    """
    priced = run.prices.dropna(subset="price")
    resource = choose("price of a resource", resource, priced["resource"].unique())
    chart, edges = canvas.figure(), period_edges(run)
    ax = canvas.axes(chart, "Step", "Loss per unit")
    price, saved = (_held(_by_period(run, resource, name)) for name in ("price", "next_unit"))
    lines = [
        *ax.step(edges, price, where="post", color=COLOURS[0], linewidth=2, clip_on=False),
        *ax.step(edges, saved, "--", where="post", color=COLOURS[1], linewidth=1.3, clip_on=False),
    ]
    ax.set_xlim(edges[0], edges[-1])
    time_axis(ax, run)
    canvas.from_zero(ax.yaxis)
    canvas.legend(chart, zip(("price", "one more unit saves"), lines, strict=True))
    return chart


@styled
def losses(run: Run) -> Figure:
    """Each site's loss so far. Of many sites, those that lost most and the range of the rest.

    Args:
        run: The result of a run.

    Returns:
        A figure of the cumulative loss against the step.

    Raises:
        InputError: If the result has nothing of that kind to draw.
    """
    sites = run.losses["site"].unique()
    choose("loss", None, sites)
    by_step = run.losses.pivot(index="step", columns="site", values="loss")[sites]
    by_step = by_step.reindex(range(-1, by_step.index.max() + 1)).fillna(0.0)
    so_far, steps = by_step.cumsum(), by_step.index + 1  # a loss is known when its step ends
    named = so_far.columns if len(sites) <= len(COLOURS) else by_step.sum().nlargest(5).index

    chart = canvas.figure()
    ax = canvas.axes(chart, "Step", "Loss so far")
    colours = _colours(run, named)
    entries: list[tuple[str, Artist]] = [
        (site, ax.plot(steps, so_far[site], _DASHES[n % 4], color=colours[site], linewidth=1.8)[0])
        for n, site in enumerate(named)
    ]
    if (rest := so_far.drop(columns=named)).size:
        low, high = rest.min(axis=1), rest.max(axis=1)
        band = ax.fill_between(steps, low, high, color=FAINT, alpha=0.6, lw=0, rasterized=True)
        entries.append((f"{rest.shape[1]:,} others", band))
    ax.set_xlim(0, steps[-1])
    time_axis(ax, run)
    canvas.from_zero(ax.yaxis)
    canvas.legend(chart, entries)
    return chart


def _bars(market: Market, resource: str) -> Figure:
    given = market.explanations[market.explanations["resource"] == resource]
    given = given.sort_values("amount", ascending=False, kind="stable")
    shown, rest = given.iloc[:MOST_BARS], given.iloc[MOST_BARS:]
    chart, ax = canvas.rows(list(shown["site"]), f"{resource} per step")
    amount, places = shown["amount"], np.arange(len(shown))
    low, high = shown["amount_low"].fillna(amount), shown["amount_high"].fillna(amount)
    entries: list[tuple[str, Artist]] = [("award", Patch(color=COLOURS[4]))]
    ax.barh(places, amount, height=0.62, color=COLOURS[4])
    if (moved := (high > low).to_numpy()).any():
        spans = ax.hlines(places[moved], low[moved], high[moved], color=INK, linewidth=1.2)
        entries.append(("range under noise", spans))
    for place, value in enumerate(amount):  # in a column, as a range's end would mislead
        ax.text(1.03, place, number(value), transform=ax.get_yaxis_transform(), va="center")
    if len(rest):
        canvas.note(ax, f"{len(rest):,} other sites get {number(rest['amount'].sum())} in all")
    canvas.ticks(ax.xaxis, whole=resource in market.record["whole"])
    ax.set_xlim(0, 1.02 * max(high, default=0) or 1)
    canvas.legend(chart, entries)
    return chart


def _heat_map(run: Run, amounts: pd.DataFrame, edges: Array, resource: str) -> Figure:
    amounts = amounts.iloc[np.argsort(-amounts.to_numpy() @ np.diff(edges), kind="stable")]
    if len(amounts) <= _MOST_NAMED_ROWS:
        chart, ax = canvas.rows(list(amounts.index), "Step", most=16)
        bounds = np.arange(len(amounts) + 1) - 0.5
    else:
        chart = canvas.figure()
        ax = canvas.axes(chart, "Step", "Sites, largest awards first")
        bounds = np.arange(len(amounts) + 1.0)
    values = amounts.to_numpy()
    image = ax.pcolorfast(edges, bounds, values, cmap="Blues", vmin=0, vmax=values.max() or 1)
    ax.set_ylim(bounds[-1], bounds[0])
    ax.grid(False)
    time_axis(ax, run)
    canvas.scale(chart, image, f"{resource} per step")
    return chart


def period_edges(run: Run) -> Array:
    """The step at which each period starts, and that at which the last one ends."""
    starts, clock = run.markets["step"].to_numpy(), run.record["scenario"]
    return np.append(starts, min(starts[-1] + clock["period"], clock["steps"]))


def _by_period(run: Run, resource: str, column: str) -> Array:
    return run.prices.loc[run.prices["resource"] == resource, column].to_numpy()


def _held(values: Array) -> Array:
    """One for each edge of the periods: the last value holds to the end."""
    return np.append(values, values[-1])


def _colours(run: Run, shown: Iterable[str]) -> dict[str, str]:
    """If there are colours enough, a site has the same one in every chart."""
    sites = run.allocations["site"].unique()
    return dict(zip(sites if len(sites) <= len(COLOURS) else shown, COLOURS, strict=False))
