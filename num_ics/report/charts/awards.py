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
from num_ics.report.timeline import period_edges
from num_ics.report.units import Currency
from num_ics.report.wording import each_step, is_priced_by_step, number, step_word, subject
from num_ics.results.kinds import Market, Run
from num_ics.results.record import stocks_in

MOST_BARS = 15
_MOST_NAMED_ROWS = 24  # of a heat map
MOST_SHAPES = 150  # periods, beyond which pixels make a smaller file than outlines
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
    ax = canvas.axes(chart, "Step", per_step(result, resource))
    colours, below = site_colours(result, amounts.index), np.zeros(len(edges) - 1)
    entries: list[tuple[str, Artist]] = []
    for site, row in zip(amounts.index, amounts.to_numpy(), strict=True):
        band = ax.fill_between(
            edges,
            held(below),
            held(below + row),
            step="post",
            facecolor=colours[site],
            linewidth=0,
            rasterized=len(edges) > MOST_SHAPES,
        )
        entries.append((site, band))
        below = below + row
    if resource not in stocks_in(result.record):  # what a store could give out is no limit in time
        supply = held(_by_period(result, resource, "supply"))
        (line,) = ax.step(edges, supply, "--", where="post", color=INK, linewidth=1)
        entries.append(("central supply" if len(result.regions) else "supply", line))
    ax.set_xlim(edges[0], edges[-1])
    time_axis(ax, result)
    canvas.ticks(ax.yaxis, whole=resource in result.record["whole"])
    canvas.from_zero(ax.yaxis)
    if entries:  # there are none for a stock that no site uses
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
    ax = canvas.axes(chart, "Step", price_unit(run, resource))
    price, saved = (held(_by_period(run, resource, name)) for name in ("price", "next_unit"))
    (line,) = ax.step(edges, price, where="post", color=COLOURS[0], linewidth=2, clip_on=False)
    entries = [("price", line)]
    if not np.isnan(saved).all():
        (line,) = ax.step(edges, saved, "--", where="post", color=COLOURS[1], lw=1.3, clip_on=False)
        entries.append(("one more unit saves", line))
    ax.set_xlim(edges[0], edges[-1])
    time_axis(ax, run)
    canvas.from_zero(ax.yaxis)
    canvas.legend(chart, entries)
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
    ax = canvas.axes(chart, "Step", Currency.of(run).heading("Loss so far"))
    colours = site_colours(run, named)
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


@styled
def comparison(run: Run) -> Figure:
    """The run's loss so far, beside that of the other allocators on the same disaster.

    Args:
        run: The result of a run that was given `compare`.

    Returns:
        A figure of the cumulative loss over all sites, against time.

    Raises:
        InputError: If the run was compared with no other allocator.
    """
    rivals = run.record.get("compared", {})
    choose("comparison with another allocator", None, rivals)
    steps = run.record["scenario"]["steps"]
    own = run.losses.groupby("step")["loss"].sum().reindex(range(steps), fill_value=0.0)
    by_step = {run.record["allocator"]: own} | {k: rival["by_step"] for k, rival in rivals.items()}

    chart = canvas.figure()
    ax = canvas.axes(chart, "Step", Currency.of(run).heading("Loss so far"))
    entries: list[tuple[str, Artist]] = []
    for n, (name, amounts) in enumerate(by_step.items()):
        so_far, colour = np.cumsum([0.0, *amounts]), COLOURS[n % len(COLOURS)]
        (line,) = ax.plot(so_far, _DASHES[n % 4], color=colour, linewidth=2, clip_on=False)
        entries.append((subject(name), line))
    ax.set_xlim(0, steps)
    time_axis(ax, run)
    canvas.from_zero(ax.yaxis)
    canvas.legend(chart, entries)
    return chart


def _bars(market: Market, resource: str) -> Figure:
    given = market.explanations if len(market.explanations) else market.allocations
    given = given[given["resource"] == resource].reindex(columns=market.explanations.columns)
    given = given.sort_values("amount", ascending=False, kind="stable")
    shown, rest = given.iloc[:MOST_BARS], given.iloc[MOST_BARS:]
    chart, ax = canvas.rows(list(shown["site"]), per_step(market, resource))
    amount, places = shown["amount"], np.arange(len(shown))
    low, high = shown["amount_low"].fillna(amount), shown["amount_high"].fillna(amount)
    entries: list[tuple[str, Artist]] = [("award", Patch(color=COLOURS[4]))]
    ax.barh(places, amount, height=0.62, color=COLOURS[4])
    if (moved := (high > low).to_numpy()).any():
        spans = ax.hlines(places[moved], low[moved], high[moved], color=INK, linewidth=1.2)
        entries.append(("likely range", spans))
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
    time_axis(ax, run, most=5)
    canvas.scale(chart, image, per_step(run, resource))
    return chart


def per_step(result: Market | Run, resource: str) -> str:
    return f"{resource} {each_step(result, resource)}"


def price_unit(result: Market | Run, resource: str) -> str:
    per = f"unit and {step_word(result)}" if is_priced_by_step(result, resource) else "unit"
    return Currency.of(result).heading(f"Loss per {per}")


def _by_period(run: Run, resource: str, column: str) -> Array:
    return run.prices.loc[run.prices["resource"] == resource, column].to_numpy()


def held(values: Array) -> Array:
    """One for each edge of the periods: the last value holds to the end."""
    return np.append(values, values[-1])


def site_colours(run: Market | Run, shown: Iterable[str]) -> dict[str, str]:
    """If there are colours enough, a site has the same one in every chart."""
    sites = run.allocations["site"].unique()
    return dict(zip(sites if len(sites) <= len(COLOURS) else shown, COLOURS, strict=False))
