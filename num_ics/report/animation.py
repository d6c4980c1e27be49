"""A run as an animated GIF: its main incidents side by side, as time passes."""

from bisect import bisect_right
from collections.abc import Iterator
from os import PathLike
from pathlib import Path

import matplotlib.style
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import SubFigure
from PIL import Image

from coordinator.errors import InputError
from num_ics.report.charts import canvas
from num_ics.report.charts.canvas import MUTED, styled
from num_ics.report.charts.incidents import CURVE_COLOURS, draw_curve, evenly, map_series
from num_ics.report.charts.time_axis import time_axis
from num_ics.report.timeline import awards_of, curves_of, period_edges
from num_ics.report.units import Currency, quantity
from num_ics.report.wording import number, step_name
from num_ics.results.kinds import Run
from num_ics.results.stakes import leaders
from sites.files.atomic import replacing

_MOST_SITES, _MOST_FRAMES = 6, 49
_SIDE, _HEAD, _DPI = 3.4, 0.5, 90  # the inches of a panel and of the heading
_LENGTH, _SLOWEST, _PAUSE = 8000, 800, 2000  # milliseconds: in all, of a frame, and at the end


def write_animation(run: Run, path: str | PathLike[str]) -> None:
    """Write an [animated GIF](reports.md#animations) of the six sites that lost most.

    Each site is shown as its map if it has one, and otherwise as a curve that grows.

    Args:
        run: The result of a run, or what `load_result` reads from its folder.
        path: The `.gif` file to write, in a folder that exists. It is replaced whole or not at all.

    Raises:
        InputError: If the result is not a run with a finished period, or the file is not a `.gif`.
        OSError: If the file cannot be written.
    """
    if not isinstance(run, Run):
        raise InputError("only a run has a course to animate. Give the result of `run`.")
    if run.losses.empty:
        raise InputError("no site of this run has taken a step yet. Resume it first.")
    if Path(path).suffix.lower() != ".gif":
        raise InputError(f"{path}: an animation is a GIF. Give a name that ends in .gif.")
    with replacing(Path(path)) as file, matplotlib.style.context("default"):
        first, *later = frames = _frames(run)
        each = min(_LENGTH // len(frames), _SLOWEST)
        times = [each] * len(later) + [_PAUSE]
        first.save(file, "GIF", save_all=True, append_images=later, duration=times, loop=0)


class _Panel:
    """One site's part of every frame."""

    def __init__(self, run: Run, site: str, area: SubFigure) -> None:
        self.maps, self._awards = map_series(run, site), awards_of(run, site)
        about = run.record.get("reporting", {}).get(site, {})
        self._unit = about.get("loss_unit", "")
        losses = run.losses[run.losses["site"] == site]
        amounts = losses["loss"].cumsum() / (about["worth"] if self._unit else 1)
        self._lost = amounts.set_axis(losses["step"] + 1)
        area.text(0.06, 0.95, canvas.label(site, 32), weight="bold", size=11, va="center")
        self._caption = area.text(0.06, 0.885, "", color=MUTED, va="center")
        if self.maps:
            self._ax = area.add_axes((0.06, 0.17, 0.88, 0.67))
            self._add_key(area)
            return
        curves = curves_of(run, site)
        self._curve = curves.iloc[:, 0] if curves.size else self._lost.rename("loss so far")
        grid = area.add_gridspec(left=0.2, right=0.92, bottom=0.19, top=0.75)
        self._ax = canvas.axes(area, "", "", grid[0])
        self._ax.set_title(canvas.label(self._curve.name, 30), loc="left", y=1, fontsize=9)
        self._ax.update_datalim(np.column_stack([self._curve.index, self._curve]))
        self._ax.set_xlim(0, period_edges(run)[-1])
        canvas.from_zero(self._ax.yaxis)
        time_axis(self._ax, run, most=4)

    def show(self, step: int, before: int) -> None:
        so_far = self._lost[self._lost.index <= step]
        parts = [f"loss: {quantity(so_far.iloc[-1] if len(so_far) else 0.0, self._unit)}"]
        awards = self._awards[self._awards.index <= step].iloc[-1]
        parts += [f"{resource}: {number(amount)}" for resource, amount in awards.items()]
        self._caption.set_text(canvas.label(" · ".join(parts), 44))
        for drawn in [*self._ax.images, *self._ax.lines, *self._ax.collections, *self._ax.texts]:
            drawn.remove()
        if self.maps is None:
            draw_curve(self._ax, self._curve[self._curve.index <= step], CURVE_COLOURS[0])
            return
        self._ax.set_axis_off()
        if known := bisect_right(self.maps.steps, step):
            self.maps.draw(self._ax, self.maps.steps[known - 1], before)
        else:
            self._caption.set_text("not begun")

    def _add_key(self, area: SubFigure) -> None:
        assert self.maps is not None
        if self.maps.scale:
            bar = area.colorbar(self.maps.scale, area.add_axes((0.9, 0.25, 0.02, 0.5)))
            bar.ax.tick_params(length=0, labelcolor=MUTED, labelsize=7)
            bar.outline.set_visible(False)
            self._ax.set_position((0.06, 0.17, 0.8, 0.67))
        if self.maps.key:
            names, handles = zip(*self.maps.key[:6], strict=True)
            look = {"frameon": False, "fontsize": 8, "handlelength": 1, "columnspacing": 1}
            box = area.legend(handles, [""] * len(names), loc="lower center", ncols=3, **look)
            for text, name in zip(box.get_texts(), names, strict=True):
                text.set_text(canvas.label(name, 14))


@styled
def _frames(run: Run) -> list[Image.Image]:
    sites = leaders(run.tables, list(run.losses["site"].unique()), _MOST_SITES)
    return list(_drawn(run, sites))


def _drawn(run: Run, sites: list[str]) -> Iterator[Image.Image]:
    columns = len(sites) if len(sites) < 4 else -(-len(sites) // 2)
    rows = -(-len(sites) // columns)
    chart = canvas.figure(_HEAD + rows * _SIDE, max(columns, 1.5) * _SIDE, fitted=False)
    chart.set_dpi(_DPI)
    surface = FigureCanvasAgg(chart)
    grid = chart.add_gridspec(rows + 1, columns, height_ratios=[_HEAD, *[_SIDE] * rows])
    panels = [
        _Panel(run, site, chart.add_subfigure(grid[columns + n])) for n, site in enumerate(sites)
    ]
    middle = 1 - _HEAD / 2 / chart.get_figheight()
    heading = chart.text(0.5, middle, "", size=12, ha="center", va="center")
    currency, by_step = Currency.of(run), run.losses.groupby("step")["loss"].sum()

    # Maps that were kept at the ends of periods cannot be shown in between.
    stored = (panel.maps for panel, site in zip(panels, sites, strict=True) if site in run.moments)
    kept = {step for maps in stored if maps for step in maps.steps}
    end = int(period_edges(run)[-1])
    steps = evenly(sorted(kept | {0, end}) if kept else list(range(end + 1)), _MOST_FRAMES)
    for before, step in zip([-1, *steps], steps, strict=False):
        lost = currency.figure(by_step[by_step.index < step].sum())
        heading.set_text(canvas.label(f"{step_name(run, step)} · {currency.noun} {lost}", 60))
        for panel in panels:
            panel.show(step, before)
        surface.draw()  # type: ignore[no-untyped-call]
        pixels = np.asarray(surface.buffer_rgba())  # type: ignore[no-untyped-call]
        yield Image.fromarray(pixels[..., :3]).quantize(dither=Image.Dither.NONE)
