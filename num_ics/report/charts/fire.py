"""A fire in real units, over its terrain."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import matplotlib as mpl
import numpy as np
from matplotlib import patheffects
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, LightSource, ListedColormap, to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator

from coordinator.arrays import Array, Bools, Floats
from num_ics.report.charts import canvas
from num_ics.report.charts.canvas import COLOURS, INK

if TYPE_CHECKING:  # it brings in numba, which `allocate` does without
    from sites.fire_map import FireMap, Line

_MOST_CELLS = 360  # along a side
_MARGIN, _LEAST_MARGIN = 0.15, 6  # a share of the fire's extent, and cells
_MOST_HOMES = 400  # markers
_FUEL, _BARE, _NO_DATA, _BURNT, _HOME = "#d3e0c3", "#dfe3ea", "#ffffff", "#57504d", "#332288"
_NEW = "#e4572e"
_LINES = {
    "planned": (COLOURS[0], (0, (1.6, 1.2))),
    "ordered": (COLOURS[0], "-"),
    "built": (INK, "-"),
}
_HALO: list[patheffects.AbstractPathEffect] = [
    patheffects.withStroke(linewidth=3, foreground="white")
]

Entries = list[tuple[str, Artist]]
Window = tuple[slice, slice]


def fire_chart(fire: "FireMap", *, ahead: bool) -> Figure:
    """When each place burnt or, looking `ahead`, its chance of burning."""
    ahead = ahead and fire.probability is not None
    window = _window(fire, ahead)
    across, down = _metres(fire, window)
    chart = canvas.figure(0.75 + 3.6 * float(np.clip(down / across, 0.45, 1.15)))
    chart.set_layout_engine("compressed")  # which allows for a map's fixed shape
    ax = chart.add_subplot()

    entries: Entries = []
    burnt = ~np.isnan(fire.arrival)
    image = _terrain(fire, window)
    if ahead and fire.probability is not None:
        chance = np.where(burnt | (fire.probability == 0), np.nan, fire.probability)
        colours = _bands(np.linspace(0, 100, 6), (0.1, 0.8))
        _paint(image, _thinned(100 * chance, window), colours)
        _key(chart, colours, "Chance of burning, %")
        image[_thinned(burnt, window) > 0] = to_rgb(_BURNT)
        entries.append(("burnt", canvas.swatch(_BURNT)))
    elif burnt.any():
        last = max(float(np.nanmax(fire.arrival)), fire.opened + fire.step_hours)
        edges = MaxNLocator(8, steps=[1, 2, 3, 5, 6, 10]).tick_values(fire.opened, last)
        colours = _bands(np.asarray(edges), (0.95, 0.15))
        _paint(image, -_thinned(-fire.arrival, window), colours)
        _key(chart, colours, "Hours until fire arrived")
    _show(ax, fire, window, image)

    if ahead:
        entries += _isochrones(ax, fire, window)
    entries += _lines(ax, fire) + _homes(ax, fire, window)
    if not fire.burnable[window].all():
        entries.append(("cannot burn", canvas.swatch(_BARE)))
    canvas.count_cells(ax)
    _scale_bar(ax, across)
    _north(ax, fire.raster.footprint.north if fire.raster.footprint else 0.0)
    if entries:
        canvas.legend(chart, entries)
    return chart


class Growth:
    """Draws a finished fire as it stood at any step, from the times of its arrival and its line."""

    def __init__(self, fire: "FireMap") -> None:
        self._fire, self._window = fire, _window(fire, ahead=False)
        self._arrival = -_thinned(-fire.arrival, self._window)
        first, last = (round(hours / fire.step_hours) for hours in (fire.opened, fire.now))
        times = np.concatenate([self._arrival.ravel(), *(line.hours for line in fire.lines)])
        latest = times[np.isfinite(times)].max(initial=fire.opened)
        self._across, down = _metres(fire, self._window)

        self.steps = list(range(first, last + 1))
        self.settled = math.ceil(latest / fire.step_hours - 1e-6)
        self.shape = down / self._across
        self.key: Entries = [("newly burnt", canvas.swatch(_NEW)), ("burnt", canvas.swatch(_BURNT))]
        if any(len(line.cells) for line in fire.lines):
            self.key.append(("line", Line2D([], [], color=_LINES["ordered"][0], linewidth=1.4)))
        if fire.homes[self._window].any():
            self.key.append(("homes", canvas.swatch(_HOME)))

    def draw(self, ax: Axes, step: int, before: int) -> None:
        """What has burnt since the step `before` stands out."""
        fire, window = self._fire, self._window
        now, then = (each * fire.step_hours + 1e-6 for each in (step, before))
        image = _terrain(fire, window)
        image[_thinned(fire.homes, window) > 0] = to_rgb(_HOME)
        image[self._arrival <= now] = to_rgb(_NEW)
        image[self._arrival <= min(then, now)] = to_rgb(_BURNT)
        _show(ax, fire, window, image)
        # A line with no time was observed, and so was there from the start.
        built = [replace(line, cells=line.cells[~(line.hours > now)]) for line in fire.lines]
        if len(points := _strokes(built, fire.arrival.shape[1])):
            ax.plot(*points.T, color=_LINES["ordered"][0], linewidth=1.4)
        if before < self.steps[0]:
            _scale_bar(ax, self._across)


def _metres(fire: "FireMap", window: Window) -> tuple[float, float]:
    """The window's width and height on the ground."""
    rows, columns = (part.stop - part.start for part in window)
    return fire.sides[0] * columns, fire.sides[1] * rows


def _show(ax: Axes, fire: "FireMap", window: Window, image: Floats) -> None:
    """Draw the window's colours, shaded by its relief."""
    (rows, columns), side, (width, height) = window, _side(window), fire.sides
    left, top = columns.start - 0.5, rows.start - 0.5
    extent = left, left + side * image.shape[1], top + side * image.shape[0], top
    shaded = np.clip(image * _light(fire, window)[..., None], 0, 1)
    ax.imshow(shaded, interpolation="none", extent=extent, aspect=height / width)
    ax.set(xlim=(left, columns.stop - 0.5), ylim=(rows.stop - 0.5, top))


def _window(fire: "FireMap", ahead: bool) -> Window:
    """The rows and columns around the fire and its lines, in no narrower a strip than need be."""
    shown = ~np.isnan(fire.arrival)
    if ahead and fire.probability is not None:
        shown |= fire.probability > 0
    for line in fire.lines:
        shown.flat[line.cells] = True
    places = np.argwhere(shown) if shown.any() else np.array([(0, 0), shown.shape])
    low, high, sides = places.min(axis=0), places.max(axis=0) + 1, np.array(fire.sides[::-1])
    metres = (high - low) * sides
    padded = np.maximum(metres, 0.6 * metres.max()) + 2 * _MARGIN * metres.max()
    margin = np.maximum(np.ceil((padded - metres) / (2 * sides)), _LEAST_MARGIN).astype(int)
    low, high = np.maximum(low - margin, 0), np.minimum(high + margin, shown.shape)
    return slice(low[0], high[0]), slice(low[1], high[1])


def _side(window: Window) -> int:
    """The cells along each side of one dot of the image."""
    return math.ceil(max(int(part.stop - part.start) for part in window) / _MOST_CELLS)


def _thinned(values: Array, window: Window) -> Floats:
    """The greatest value in each dot, so that no narrow run of the fire is lost."""
    thinned = values[window].astype(float)
    for axis, length in enumerate(thinned.shape):
        thinned = np.fmax.reduceat(thinned, np.arange(0, length, _side(window)), axis=axis)
    return thinned


def _terrain(fire: "FireMap", window: Window) -> Floats:
    side = _side(window)
    has_data = ~np.isnan(fire.raster.values[window][::side, ::side])
    kind = np.where(fire.burnable[window][::side, ::side], 2, has_data)
    return np.array([to_rgb(colour) for colour in (_NO_DATA, _BARE, _FUEL)])[kind]


def _light(fire: "FireMap", window: Window) -> Floats:
    """A factor on each dot's brightness, with the sun in the north-west. Level ground has 1."""
    side = _side(window)
    has_data = ~np.isnan(fire.raster.values[window][::side, ::side])
    if fire.elevation is None or min(has_data.shape) < 2:
        return np.ones(has_data.shape)
    south, east = np.gradient(
        fire.elevation[window][::side, ::side], *(side * np.array(fire.sides[::-1]))
    )
    normals = np.dstack([-east, south, np.ones_like(east)])
    sun = LightSource(azdeg=315, altdeg=45).direction
    lit = normals @ sun / np.linalg.norm(normals, axis=2)
    return np.where(has_data, np.clip(1 + 0.55 * (lit - sun[2]), 0.65, 1.1), 1)


def _bands(edges: Floats, shades: tuple[float, float]) -> ScalarMappable:
    colours = mpl.colormaps["YlOrRd"](np.linspace(*shades, len(edges) - 1))
    return ScalarMappable(BoundaryNorm(edges, len(colours), clip=True), ListedColormap(colours))


def _key(chart: Figure, colours: ScalarMappable, title: str) -> None:
    canvas.scale(chart, colours, title)
    assert isinstance(colours.norm, BoundaryNorm)
    chart.axes[-1].set_yticks(colours.norm.boundaries)
    chart.axes[-1].minorticks_off()


def _paint(image: Floats, values: Floats, colours: ScalarMappable) -> None:
    known = ~np.isnan(values)
    if known.any():
        image[known] = colours.to_rgba(values[known])[:, :3]


def _isochrones(ax: Axes, fire: "FireMap", window: Window) -> Entries:
    """The median forecast's outline at up to four times."""
    if fire.forecast is None or fire.span is None:
        return []
    arrival = -_thinned(-np.fmin(fire.arrival, fire.forecast), window)
    if min(arrival.shape) < 2 or not (arrival > fire.now).any():
        return []
    steps = math.ceil((np.nanmax(arrival) - fire.now) / fire.step_hours - 1e-6)
    every = max(math.ceil(steps / 4), 1)
    side = _side(window)
    y, x = (np.arange(part.start, part.stop, side) + (side - 1) / 2 for part in window)
    for step in range(every, steps + every, every):
        reached: Bools = arrival <= fire.now + step * fire.step_hours + 1e-6
        if reached.any() and not reached.all():
            ax.contour(x, y, reached.astype(float), [0.5], colors=_BURNT, linewidths=0.5)
    key = Line2D([], [], color=_BURNT, linewidth=0.6)
    return [(f"front every {every * fire.step_hours:.3g} h", key)]


def _lines(ax: Axes, fire: "FireMap") -> Entries:
    entries: Entries = []
    for status, (colour, dashes) in _LINES.items():
        lines = [line for line in fire.lines if line.status == status]
        if len(points := _strokes(lines, fire.arrival.shape[1])):
            x, y = points.T
            ax.plot(x, y, color="white", linewidth=3)
            (drawn,) = ax.plot(x, y, color=colour, linestyle=dashes, linewidth=1.7)
            entries.append((f"{status} line", drawn))
    return entries[::-1]


def _strokes(lines: list["Line"], columns: int) -> Floats:
    """The x and y along the lines, with NaN where the pen lifts. Shape (points, 2)."""
    stretches = (part for line in lines if len(line.cells) for part in line.stretches(columns))
    parts = [np.vstack([part, [np.nan, np.nan]]) for part in stretches]
    return np.concatenate(parts) if parts else np.zeros((0, 2))


def _homes(ax: Axes, fire: "FireMap", window: Window) -> Entries:
    places = np.argwhere(fire.homes[window]) + [part.start for part in window]
    if not len(places):
        return []
    spacing = 1
    while len(kept := np.unique(places // spacing, axis=0, return_index=True)[1]) > _MOST_HOMES:
        spacing += 1
    y, x = places[kept].T
    (marks,) = ax.plot(x, y, "^", markersize=4, mfc=_HOME, mec="white", mew=0.4)
    return [("homes", marks)]


def _scale_bar(ax: Axes, across: float) -> None:
    """A round length of up to a third of the metres `across` the picture."""
    power = 10 ** math.floor(math.log10(across / 3))
    metres = max(n * power for n in (1, 2, 5) if n * power <= across / 3)
    label = f"{metres / 1000:g} km" if metres >= 1000 else f"{metres:g} m"
    ends = [0.04, 0.04 + metres / across]
    ax.plot(
        ends,
        [0.04] * 2,
        color=INK,
        linewidth=1.6,
        solid_capstyle="butt",
        transform=ax.transAxes,
        path_effects=_HALO,
    )
    _label(ax, label, (ends[0], 0.04), (0, 4), "left")


def _north(ax: Axes, turn: float) -> None:
    """An arrow to true north, which lies `turn` degrees clockwise from the top."""
    arrow = Line2D(
        [1], [1], marker=_arrowhead(turn), markersize=13, color=INK, mec="white", mew=0.6
    )
    inset = mpl.transforms.ScaledTranslation(-0.15, -0.32, ax.figure.dpi_scale_trans)
    arrow.set_transform(ax.transAxes + inset)
    ax.add_artist(arrow)
    _label(ax, "N", (1, 1), (-10.8, -14), "center")


def _arrowhead(turn: float) -> Path:
    points = np.array([1j, 0.5 - 1j, -0.5j, -0.5 - 1j, 1j]) * np.exp(-1j * math.radians(turn))
    return Path(np.column_stack([points.real, points.imag]), closed=True)


def _label(
    ax: Axes, text: str, at: tuple[float, float], offset: tuple[float, float], align: str
) -> None:
    box = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 1}
    ax.annotate(text, at, offset, "axes fraction", "offset points", ha=align, fontsize=8, bbox=box)
