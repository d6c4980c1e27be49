"""One incident over time: its curves beside its awards, and its map at several moments."""

from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from coordinator.arrays import Floats
from num_ics.report.charts import canvas, fire, ground
from num_ics.report.charts.awards import MOST_SHAPES, held, per_step
from num_ics.report.charts.canvas import COLOURS, INK, MUTED, choose, styled
from num_ics.report.charts.time_axis import time_axis
from num_ics.report.timeline import awards_of, curves_of, period_edges, sites_with_curves
from num_ics.report.wording import step_name
from num_ics.results.kinds import Run

if TYPE_CHECKING:
    from sites.simulation import Picture

CURVE_COLOURS = (COLOURS[5], INK, COLOURS[2], COLOURS[3])
_MOST_AWARDS = 2  # resources of one site
_SHOWN = 4  # moments
_PANEL, _TITLE, _BELOW = 0.56, 0.27, 0.5  # inches


class MapSeries(NamedTuple):
    """A site's map over time, whichever kind of model it is from."""

    steps: list[int]  # at which it can be drawn
    settled: int  # the step after which it changes no more
    shape: float  # its height over its width
    draw: Callable[[Axes, int, int], None]  # at a step, given the step that was drawn before
    key: list[tuple[str, Artist]]
    scale: ScalarMappable | None = None  # if its values are no codes


def map_series(run: Run, site: str) -> MapSeries | None:
    if site in run.fires:
        growth = fire.Growth(run.fires[site])
        return MapSeries(growth.steps, growth.settled, growth.shape, growth.draw, growth.key)
    return _of_pictures(run.moments[site]) if _changes(run.moments.get(site, {})) else None


def sites_with_maps(run: Run) -> list[str]:
    mapped = {site for site, pictures in run.moments.items() if _changes(pictures)} | {*run.fires}
    return [site for site in run.losses["site"].unique() if site in mapped]


@styled
def course(run: Run, site: str | None = None) -> Figure:
    """How one incident went, such as its epidemic curve, above what it was awarded.

    Args:
        run: The result of a run.
        site: The name of a site whose model keeps `counts`. By default it is the first.

    Returns:
        A figure with a panel for each of the site's main counts and for its award, against time.

    Raises:
        InputError: If the site is unknown or keeps no counts.
    """
    name = choose("counts of a site", site, sites_with_curves(run))
    curves, awards = curves_of(run, name), awards_of(run, name).iloc[:, :_MOST_AWARDS]
    edges, count = period_edges(run), curves.shape[1] + awards.shape[1]
    height = count * (_PANEL + _TITLE) + _BELOW
    chart = canvas.figure(height, canvas.SMALL, fitted=False)
    largest = max(curves.abs().max().max(), awards.max().max())
    left = 0.14 + 0.08 * max(len(f"{largest:,.0f}"), 4)  # inches, for the longest label
    chart.subplots_adjust(left / canvas.SMALL, _BELOW / height, 0.93, 1 - _TITLE / height)
    grid = chart.add_gridspec(count, hspace=_TITLE / _PANEL)
    panels = [canvas.axes(chart, "", "", grid[row]) for row in range(count)]

    for row, (measure, values) in enumerate(curves.items()):
        draw_curve(panels[row], values, CURVE_COLOURS[row % len(CURVE_COLOURS)])
        _finish(panels[row], str(measure))
    for ax, (resource, amounts) in zip(panels[curves.shape[1] :], awards.items(), strict=True):
        levels, is_dense = held(amounts.to_numpy()), len(edges) > MOST_SHAPES
        ax.fill_between(edges, levels, step="post", color=COLOURS[4], lw=0, rasterized=is_dense)
        whole = resource in run.record["whole"]
        _finish(ax, f"award of {per_step(run, str(resource))}", whole=whole)
    for ax in panels:
        ax.set(xlim=(edges[0], edges[-1]), xticks=[])
    time_axis(panels[-1], run, most=4)
    return chart


@styled
def moments(run: Run, site: str | None = None) -> Figure:
    """A site's map at up to four moments, from its start until it stopped changing.

    Args:
        run: The result of a run.
        site: The name of a site in its `moments` or its `fires`. By default it is the first.

    Returns:
        A figure with a map for each moment, which marks crews or their line.

    Raises:
        InputError: If the site is unknown, or the run kept no maps of it that change.
    """
    series = map_series(run, choose("maps over time of a site", site, sites_with_maps(run)))
    assert series is not None
    changing = [step for step in series.steps if step <= series.settled]
    steps = evenly(changing if len(changing) > 1 else series.steps, _SHOWN)
    rows, shape = -(-len(steps) // 2), float(np.clip(series.shape, 0.4, 1.3))
    chart = canvas.figure(0.45 + rows * (0.25 + 1.45 * shape), canvas.SMALL)
    for place, (before, step) in enumerate(zip([steps[0] - 1, *steps], steps, strict=False), 1):
        ax = chart.add_subplot(rows, 2, place)
        series.draw(ax, step, before)
        ax.set_axis_off()
        ax.set_title(step_name(run, step), fontsize=8.5, color=MUTED, pad=3)
    if series.scale:
        canvas.scale(chart, series.scale)
    if series.key:
        canvas.legend(chart, series.key)
    return chart


def evenly(steps: list[int], most: int) -> list[int]:
    """Up to so many of the steps, with the first and the last."""
    places = np.unique(np.linspace(0, len(steps) - 1, most).round().astype(int))
    return [steps[place] for place in places]


def draw_curve(ax: Axes, values: "pd.Series[float]", colour: str) -> None:
    is_dense = len(values) > MOST_SHAPES
    ax.fill_between(values.index, values, color=colour, alpha=0.14, lw=0, rasterized=is_dense)
    ax.plot(values, "o" if len(values) == 1 else "-", color=colour, lw=1.6, ms=3, clip_on=False)


def _finish(ax: Axes, title: str, *, whole: bool = False) -> None:
    ax.set_title(canvas.label(title, 34), loc="left", y=1, fontsize=9, pad=4)
    canvas.ticks(ax.yaxis, whole=whole, most=3)
    canvas.from_zero(ax.yaxis)


def _changes(pictures: Mapping[int, "Picture"]) -> bool:
    pairs = pairwise(picture.values for picture in pictures.values())
    return not all(np.array_equal(*pair, equal_nan=True) for pair in pairs)


def _of_pictures(pictures: Mapping[int, "Picture"]) -> MapSeries:
    steps, last = list(pictures), pictures[max(pictures)]
    colours = ground.colours_of(list(pictures.values()))
    most_marks = max(len(ground.places_at_work(picture)) for picture in pictures.values())
    look = ground.mark_style(most_marks)

    def draw(ax: Axes, step: int, before: int) -> None:
        picture = pictures[step]
        image: Floats = colours.to_rgba(picture.values)
        ax.imshow(image, interpolation="none")
        if len(places := ground.places_at_work(picture)):
            ax.plot(*places.T, **look)

    key: list[tuple[str, Artist]] = [
        (name, canvas.swatch(colours.cmap(code)))
        for code, (name, _) in enumerate(last.legend)
        if any((picture.values == code).any() for picture in pictures.values())
    ]
    if most_marks:
        key.append(("at work", Line2D([], [], **look | {"ms": 4})))
    settled = next(
        step for step in steps if np.array_equal(pictures[step].values, last.values, equal_nan=True)
    )
    rows, columns = last.values.shape
    return MapSeries(steps, settled, rows / columns, draw, key, None if last.legend else colours)
