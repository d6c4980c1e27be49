"""What all charts share: their look, and labels that show a user's text as it was written."""

import io
import textwrap
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any
from unicodedata import east_asian_width

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_svg import RendererSVG
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure, SubFigure
from matplotlib.gridspec import SubplotSpec
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator

from coordinator.errors import InputError, suggest
from num_ics.report.text import legible

# Okabe and Ito's colours, which stay apart in the common kinds of colour blindness, and an indigo.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#332288", "#d9cb2f")
MARKERS = "osD^vPX*"
INK, MUTED, FAINT = "#1f2933", "#5b6672", "#c9ced6"
WIDTH = 4.6  # inches: still legible on a phone, so the page can set charts side by side or stacked
SMALL = 3.1  # inches, for a chart of one site
_PAD = 3  # points, around a chart

styled = mpl.rc_context(
    {
        "axes.edgecolor": FAINT,
        "axes.labelcolor": MUTED,
        "axes.axisbelow": True,
        "axes.spines.right": False,
        "axes.spines.top": False,
        "font.size": 9.5,
        "text.color": INK,
        "text.parse_math": True,  # which is what reads an escaped dollar
        "text.usetex": False,
    }
)
"""A decorator that holds these settings while a chart is built, and then restores the caller's."""


@contextmanager
def _any_script() -> Iterator[None]:
    """Names come in any script. In SVG text, a browser finds the glyphs that our font lacks."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


class _Canvas(Figure):
    draw = _any_script()(Figure.draw)
    get_tightbbox = _any_script()(Figure.get_tightbbox)


def figure(height: float = 3.1, width: float = WIDTH, *, fitted: bool = True) -> Figure:
    """An empty chart, in inches. Fitting its margins to its text takes longer than drawing it."""
    return _Canvas((width, height), layout="constrained" if fitted else None)


@_any_script()
def laid_out(chart: Figure) -> Figure:
    """A chart of one panel above its legend, with its margins fixed for SVG.

    This measures the text once. The constrained layout does so three times, which for the small
    charts of a report takes longer than drawing them.
    """
    chart.set_layout_engine(None)
    chart.set_dpi(72)
    width, height = chart.bbox.size
    renderer = RendererSVG(width, height, io.StringIO())  # type: ignore[no-untyped-call]
    (ax,) = chart.axes
    inner, outer = ax.bbox, ax.get_tightbbox(renderer, for_layout_only=True) or ax.bbox
    below = chart.legends[0].get_window_extent(renderer).y1 + 2 * _PAD
    left, right = inner.x0 - outer.x0 + _PAD, outer.x1 - inner.x1 + _PAD
    bottom, top = inner.y0 - outer.y0 + below, outer.y1 - inner.y1 + _PAD
    chart.subplots_adjust(left / width, bottom / height, 1 - right / width, 1 - top / height)
    return chart


def axes(on: Figure | SubFigure, x: str, y: str, place: int | SubplotSpec = 111) -> Axes:
    """A panel with these labels on its axes."""
    ax = on.add_subplot(place, xlabel=_wrapped(x, 44), ylabel=_wrapped(y, 30))
    ax.tick_params(length=0, labelcolor=MUTED, labelsize=9, pad=5)
    ax.grid(axis="y", color="#e8ebef")
    ax.spines["left"].set_visible(False)
    ticks(ax.xaxis)
    ticks(ax.yaxis)
    return ax


def ticks(axis: Axis, *, whole: bool = False, most: int = 5) -> None:
    """Round numbers, at most so many intervals apart from first to last."""
    axis.set_major_locator(MaxNLocator(most, steps=[1, 2, 5, 10], integer=whole, min_n_ticks=1))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value + 0.0:,.7g}"))


def rows(names: Sequence[Any], x: str, most: int = 20) -> tuple[Figure, Axes]:
    """A chart with a line for each name, the first on top, at y = 0, 1, …"""
    chart = figure(1.2 + 0.25 * max(len(names), 3))
    ax = axes(chart, x, "")
    ax.set_yticks(range(len(names)), [label(name, most) for name in names])
    ax.set_ylim(max(len(names), 1) - 0.4, -0.6)
    ax.grid(False, axis="y")
    ax.grid(axis="x", color="#e8ebef")
    ax.xaxis.get_major_locator().set_params(nbins=4)  # type: ignore[call-arg]
    return chart, ax


def from_zero(axis: Axis) -> None:
    """Show zero, and no negative amounts around data that is all zero."""
    low, high = axis.get_data_interval()
    limits = 1.05 * min(low, 0), 1.05 * high if high > 0 else float(low >= 0)
    axis.axes.set(**{f"{axis.axis_name}lim": limits})  # type: ignore[attr-defined]


def legend(chart: Figure, entries: Iterable[tuple[Any, Artist]], most: int = 22) -> None:
    """Below the chart, in as many columns as fit."""
    names, handles = zip(*((label(name, most), handle) for name, handle in entries), strict=True)
    widths, room = np.array([_width(name) + 5 for name in names]), 13.5 * chart.get_figwidth()
    columns = max(
        count
        for count in range(1, len(names) + 1)
        if count == 1 or sum(part.max() for part in np.array_split(widths, count)) <= room
    )
    lines = -(-len(names) // columns)
    box = chart.legend(
        handles,
        [""] * len(names),  # Matplotlib would drop a name that starts with an underscore
        loc="outside lower center",
        ncols=-(-len(names) // lines),
        frameon=False,
        fontsize=9,
        handlelength=1.3,
        handletextpad=0.5,
        columnspacing=1.2,
    )
    for text, name in zip(box.get_texts(), names, strict=True):
        text.set_text(name)
    chart.set_figheight(chart.get_figheight() + 0.19 * (lines - 1))


def scale(chart: Figure, colours: ScalarMappable, title: str = "") -> None:
    bar = chart.colorbar(
        colours, ax=list(chart.axes), label=label(title, 32), shrink=0.8, aspect=24
    )
    bar.outline.set_visible(False)
    bar.ax.tick_params(length=0, labelcolor=MUTED, labelsize=9)
    ticks(bar.ax.yaxis)


def swatch(colour: Any) -> Artist:
    """A square of colour for a legend."""
    return Line2D([], [], marker="s", linestyle="", color=colour, mec=MUTED, mew=0.3)


def count_cells(ax: Axes) -> None:
    """Mark a map's axes with whole rows and columns, as orders name them."""
    ax.set_frame_on(False)
    ax.tick_params(length=2, color=MUTED, labelcolor=MUTED, labelsize=8)
    ax.locator_params(nbins=4, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1)


def note(ax: Axes, text: str) -> None:
    """Says what a chart leaves out."""
    ax.set_title(text, loc="right", fontsize=9, color=MUTED)


def label(value: Any, most: int = 22) -> str:
    """Text that is never taken for mathematics. If long, it loses its middle: names differ last."""
    text = " ".join(legible(value).split())
    if _width(text) > most:
        kept = most * len(text) // _width(text) - 1
        text = f"{text[: kept - kept // 3]}…{text[len(text) - kept // 3 :]}"
    return text.replace("$", r"\$")


def _wrapped(text: str, most: int) -> str:
    """A label on two lines if need be, so that its unit is not lost."""
    first, *rest = textwrap.wrap(text, most, break_on_hyphens=False) or [""]
    return "\n".join(label(line, most) for line in (first, " ".join(rest)) if line)


def _width(text: str) -> int:
    return sum(2 if east_asian_width(letter) in "WF" else 1 for letter in text)


def choose(what: str, given: Any, known: Iterable[Any]) -> Any:
    """The given one, or by default the first."""
    options = list(known)
    if not options:
        raise InputError(f"this result has no {what} to draw.")
    if given is not None and given not in options:
        hint = suggest(str(given), [str(option) for option in options])
        raise InputError(f'this result has no {what} "{given}". {hint}')
    return options[0] if given is None else given
