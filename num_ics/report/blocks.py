"""The parts of a page: sections of charts and tables, as plain text for the template to escape."""

import base64
import io
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from num_ics.report.text import exact
from num_ics.report.wording import number
from num_ics.results.kinds import Market, Run

MOST_RESOURCES = 4  # that get charts
MOST_SITES = 8  # that get charts of their own
_MOST_ROWS = 1000
# Text stays text in the SVG, so the page's own font draws it, in any script.
_FONT = "<style>text{font-family:system-ui,sans-serif!important}</style></svg>"
_CLIP = re.compile(r'<clipPath id="(\w+)"')
_TAG, _FINE_DIGITS = re.compile(r"<(?:path|use) [^>]*>"), re.compile(r"(\.\d\d)\d+")


class Chart(NamedTuple):
    title: str
    detail: str
    source: str  # a data URL
    width: int  # CSS pixels
    height: int

    @classmethod
    def of(cls, figure: Figure, title: str, detail: str = "") -> "Chart":
        drawn = io.StringIO()
        blank = dict.fromkeys(["Creator", "Date", "Format", "Type"])
        figure.savefig(drawn, format="svg", dpi=200, metadata=blank)
        svg = drawn.getvalue()
        svg = svg[svg.index("<svg") : svg.rindex("</svg>")] + _FONT
        # Hundredths of a point are fine enough, and make the file a third smaller.
        svg = _TAG.sub(lambda tag: _FINE_DIGITS.sub(r"\1", tag[0]), svg)
        # These names are hashes of positions, whose last bits differ from one process to the next.
        for index, name in enumerate(_CLIP.findall(svg)):
            svg = svg.replace(name, f"clip-{index}")
        source = f"data:image/svg+xml;base64,{base64.b64encode(svg.encode()).decode()}"
        return cls(title, detail, source, *(round(96 * side) for side in figure.get_size_inches()))


class PageTable(NamedTuple):
    headings: list[str]
    numeric: list[bool]  # by column
    rows: list[tuple[str, ...]]
    left_out: int
    file: str  # which has every row

    @classmethod
    def of(
        cls,
        columns: "pd.DataFrame | Mapping[str, pd.Series[Any]]",
        file: str,
        *,
        unrounded: Collection[str] = (),
    ) -> "PageTable":
        """The columns under their headings, without those that are blank throughout."""
        frame = pd.DataFrame(columns).dropna(axis="columns", how="all")
        shown = frame.iloc[:_MOST_ROWS]
        cells = [
            [_cell(value, name in unrounded) for value in column] for name, column in shown.items()
        ]
        numeric = [kind.kind in "iuf" for kind in frame.dtypes]
        rows = list(zip(*cells, strict=True))
        return cls(list(map(str, frame)), numeric, rows, len(frame) - len(shown), file)


class Section(NamedTuple):
    title: str
    introduction: str
    charts: Sequence[Chart] = ()
    tables: Sequence[PageTable] = ()
    small: bool = False  # charts of one site each, more to a row
    leads: bool = False  # whether its first chart goes to the top of the page


def of_all(shown: Sequence[str], result: Market | Run, most: int = MOST_SITES) -> str:
    """A sentence after a space, if only some of the sites are shown."""
    count = result.allocations["site"].nunique()
    if len(shown) < most or count == len(shown):
        return ""
    return f" These are the {len(shown)} of {count:,} sites with most at stake."


def span(low: "pd.Series[float]", high: "pd.Series[float]") -> "pd.Series[Any]":
    """Such as "2 to 5", and blank where it is not known."""
    texts = [
        None if np.isnan(a) else number(a) if a == b else f"{number(a)} to {number(b)}"
        for a, b in zip(low, high, strict=True)
    ]
    return pd.Series(texts, low.index, dtype=object)


def _cell(value: Any, unrounded: bool) -> str:
    if pd.isna(value):
        return "–"
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    return number(value) if isinstance(value, float) and not unrounded else exact(value)
