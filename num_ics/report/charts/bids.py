"""How a market came to its award: what each site bid, and how the price was found."""

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from num_ics.report.charts import canvas
from num_ics.report.charts.awards import per_step
from num_ics.report.charts.canvas import COLOURS, INK, MUTED, choose, styled
from num_ics.report.units import Currency
from num_ics.report.wording import number
from num_ics.results.kinds import Market, Run

_MOST_POINTS = 120
_MOST_LEVELS = 6  # of a bundle's other resources


@styled
def samples(result: Market | Run, site: str | None = None, step: int | None = None) -> Figure:
    """A site's utility samples with 95% intervals, their concave fit, and its award.

    For a bundle, the first resource is on the axis, with a curve for each amount of the others.

    Args:
        result: A market, a plan or a run.
        site: The site's name. By default it is the first that bid.
        step: The step of the market. By default it is the first in which the site bid.

    Returns:
        A figure of utility against the amount per step.

    Raises:
        InputError: If the result has nothing of that kind to draw.
    """
    fitted = result.samples.dropna(subset="fitted")  # a search for bundles fits no curve
    site = choose("samples of a site", site, fitted["site"].unique())
    own = fitted[fitted["site"] == site]
    step = choose("samples at step", step, own["step"].unique())
    own = own[own["step"] == step]
    first, *others = own["resource"].unique()
    amounts = own.pivot(index="sample", columns="resource", values="amount")
    points = own[own["resource"] == first].set_index("sample")
    given = result.allocations
    award = given[(given["step"] == step) & (given["site"] == site)].set_index("resource")["amount"]

    chart = canvas.figure(2.6, canvas.SMALL)
    ax = canvas.axes(chart, per_step(result, first), Currency.of(result).heading("Utility"))
    if others:
        entries = _bundles(ax, points, amounts[others], award[others])
    else:
        dots, curve = _curve(ax, points, INK, COLOURS[0])
        entries = [("estimates", dots), ("curve", curve)]
        _drop_flat_tail(ax, points, award[first])
        if not _concave(result, site, step):  # the award then went by the samples themselves
            ax.plot(points["amount"], points["utility"], ":", color=MUTED, linewidth=1)
    line = ax.axvline(award[first], color=COLOURS[5], linestyle="--", linewidth=1.3)
    canvas.ticks(ax.xaxis, whole=first in result.record["whole"])
    canvas.legend(chart, [*entries, (f"award {', '.join(map(number, award))}", line)])
    return chart


@styled
def convergence(
    result: Market | Run, resource: str | None = None, step: int | None = None
) -> Figure:
    """The price quoted in each round, and the demand that answered it.

    Args:
        result: A market, a plan or a run.
        resource: The resource's name. By default it is the first.
        step: The step of the market. By default it is the one that took most rounds.

    Returns:
        A figure with a panel for each, against the round.

    Raises:
        InputError: If the result has nothing of that kind to draw.
    """
    resource = choose("price rounds of", resource, result.history["resource"].unique())
    rounds = result.history[result.history["resource"] == resource]
    step = choose("price rounds at step", step, longest_first(rounds))
    rounds = rounds[rounds["step"] == step]
    cleared = result.prices.set_index(["step", "resource"]).to_dict("index")[step, resource]

    chart = canvas.figure(3.3)
    above, below = canvas.axes(chart, "", "Price", 211), canvas.axes(chart, "Round", "Demand", 212)
    lines = []
    for ax, column, end, colour in (
        (above, "price", cleared["price"], COLOURS[1]),
        (below, "demand", cleared["supply"], INK),
    ):
        style = "o-" if len(rounds) <= 40 else "-"
        ax.plot(rounds["round"], rounds[column], style, color=COLOURS[0], ms=4, clip_on=False)
        lines += ax.plot([0.5, len(rounds) + 0.5], [end, end], "--", color=colour, linewidth=1.1)
        ax.set_xlim(0.5, len(rounds) + 0.5)
        ax.locator_params("y", nbins=3)
        canvas.ticks(ax.xaxis, whole=True)
        canvas.from_zero(ax.yaxis)
    above.set_xticks([])
    chart.align_ylabels()
    canvas.legend(chart, zip(("final price", "supply"), lines, strict=True))
    return chart


def longest_first(history: pd.DataFrame) -> list[int]:
    """The steps of the markets, from the one with most rounds down."""
    rounds = history.groupby("step")["round"].max()
    return list(rounds.sort_values(ascending=False, kind="stable").index)


def _concave(result: Market | Run, site: str | None, step: int | None) -> bool:
    rows = result.explanations
    return bool(rows.loc[(rows["site"] == site) & (rows["step"] == step), "concave"].all())


def _drop_flat_tail(ax: Axes, points: pd.DataFrame, award: float) -> None:
    """A small site also tries the whole supply, which would squeeze its curve to a line."""
    amounts, utility = points["amount"], points["utility"]
    is_level = (utility - utility.iloc[-1]).abs() <= 0.01 * np.ptp(utility)
    last_rising = amounts[~is_level].max() if not is_level.all() else 0.0
    shown = 2 * max(last_rising, award)
    if 0 < shown < amounts.max() / 2:
        ax.set_xlim(-0.05 * shown, shown)


def _curve(ax: Axes, points: pd.DataFrame, dot: str, line: str) -> tuple[Artist, Artist]:
    (curve,) = ax.plot(points["amount"], points["fitted"], color=line, linewidth=1.8)
    some = points.iloc[:: -(-len(points) // _MOST_POINTS)]
    # The noise that all samples share moves no award, so it is left out of the intervals.
    amount, utility, half = some["amount"], some["utility"], 1.96 * some["paired_stderr"]
    ax.vlines(amount, utility - half, utility + half, color=MUTED, linewidth=1)
    return ax.plot(amount, utility, "o", color=dot, markersize=3.5)[0], curve


def _bundles(
    ax: Axes, points: pd.DataFrame, others: pd.DataFrame, award: "pd.Series[float]"
) -> list[tuple[str, Artist]]:
    """A curve for each of a few amounts of the other resources, among them the nearest awarded."""
    levels, level_of = np.unique(others.to_numpy(), axis=0, return_inverse=True)
    nearest = np.abs(levels - award.to_numpy()).sum(axis=1).argmin()
    spread = np.linspace(0, len(levels) - 1, _MOST_LEVELS - 1).round().astype(int)
    shown = np.union1d(spread, [nearest])
    entries = []
    for level, shade in zip(shown, np.linspace(0.8, 0, len(shown)), strict=True):
        colour = mpl.colors.to_hex(mpl.colormaps["viridis"](shade))
        _, curve = _curve(ax, points[level_of.ravel() == level], colour, colour)
        parts = (f"{number(a)} {name}" for a, name in zip(levels[level], others, strict=True))
        entries.append((", ".join(parts), curve))
    return entries
