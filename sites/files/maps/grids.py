"""A map's values with their place on the earth, and the two text formats that hold them."""

import math
import re
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np

from coordinator.arrays import Floats
from coordinator.errors import InputError
from sites.files.tables.numerals import NO_DATA, counts_up, is_number, parse
from sites.files.tables.sheets import COMMENT, Row, Sheet
from sites.limits import MAX_CELLS
from sites.warnings import warn

ESRI_HEADER = re.compile(
    r"\s*(ncols|nrows|[xy]ll(?:corner|center)|cellsize|dx|dy|nodata_value)[ \t]+(\S+)[ \t]*\n",
    re.IGNORECASE,
)

DEGREES = "EPSG:4326"
EARTH_RADIUS = 6_378_137  # metres; a sphere is within 0.7% of the ellipsoid in any direction
_ECCENTRICITY_SQUARED = 0.00669438

# Often undeclared, and never a real code, height or cost.
_NO_DATA = (-999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -999999, -32767, -32768)
_NO_DATA_WIDE = (-(2**31), 2**31 - 1, 2**32 - 1)


class Frame(NamedTuple):
    """Where a map lies, in the units of its coordinate system."""

    west: float
    north: float
    width: float  # of one cell
    height: float
    crs: str | None = None  # as WKT

    def bounds(self, shape: tuple[int, ...]) -> tuple[float, float, float, float]:
        """The west, south, east and north edges of a map with these rows and columns."""
        south, east = self.north - shape[0] * self.height, self.west + shape[1] * self.width
        return self.west, south, east, self.north

    def span(self, shape: tuple[int, ...]) -> str:
        """Its edges, for a message."""
        west, south, east, north = self.bounds(shape)
        return f"spans x = {west:.10g} to {east:.10g} and y = {south:.10g} to {north:.10g}"

    def points(self, cells: Floats) -> Floats:
        """The x and y (n, 2) of places given as columns and rows from the north-west corner."""
        return np.asarray((self.west, self.north) + cells * (self.width, -self.height))

    @property
    def fits_degrees(self) -> bool:
        """No fire is mapped in cells under 20 cm that also lie within the range of degrees."""
        return self.width < 0.2 and abs(self.west) <= 360 and abs(self.north) <= 90

    @property
    def system(self) -> str | None:
        """Its coordinate system, as stated or as its numbers show."""
        return self.crs or (DEGREES if self.fits_degrees else None)


class Footprint(NamedTuple):
    """One cell on the ground."""

    width: float  # metres
    height: float
    nominal: float  # the width that the file states, in metres, before its projection's stretch
    north: float = 0.0  # where true north lies, in degrees clockwise from the grid's
    shear: float = 0.0  # degrees by which its corners miss a right angle

    @property
    def size(self) -> float:
        """The geometric mean of its sides, in metres."""
        return math.sqrt(self.width * self.height)

    @property
    def is_square(self) -> bool:
        """Within what the equal-area projection of a continent does to a square."""
        return math.isclose(self.width, self.height, rel_tol=0.05) and not self.is_skewed

    @property
    def is_skewed(self) -> bool:
        return self.shear >= 5


def footprint_in_degrees(frame: Frame, shape: tuple[int, ...]) -> Footprint:
    """The cell at the middle of a map in degrees, on the ellipsoid of WGS 84."""
    latitude = math.radians(frame.north - shape[0] * frame.height / 2)
    flattened = 1 - _ECCENTRICITY_SQUARED * math.sin(latitude) ** 2
    across = EARTH_RADIUS / math.sqrt(flattened)  # the two radii of curvature
    along = across * (1 - _ECCENTRICITY_SQUARED) / flattened
    width = math.radians(frame.width) * across * abs(math.cos(latitude))
    return Footprint(width, math.radians(frame.height) * along, width)


@dataclass(frozen=True)
class Raster:
    """One layer of a map. Row 0 is north and column 0 is west."""

    values: Floats  # (rows, columns); NaN for no data
    name: str  # of the file, or of the key that held the grid
    frame: Frame | None = None
    footprint: Footprint | None = None  # None without a frame, or with one in degrees
    title: str | None = None  # what the file calls its values
    unit: str | None = None  # of the values, as the file writes it

    @property
    def cell_size(self) -> float | None:
        """Metres on the ground, if the file says."""
        return self.footprint.size if self.footprint else None


def state_crs(name: str) -> str:
    """The end of a remedy for a file whose coordinate system is unknown or wrong."""
    return f'state the system of {name} beside `file`, as in `crs = "EPSG:32611"`.'


def check_shape(rows: int, columns: int, name: str) -> None:
    if rows * columns > MAX_CELLS:
        raise InputError(
            f"{name} has {rows:,} × {columns:,} cells and the limit is {MAX_CELLS:,}. "
            "Crop it to the incident, or resample it to larger cells."
        )


def blank_no_data(values: Floats, declared: float | None = None) -> Floats:
    """Put NaN, in place, for the usual marks of no data and for the declared one."""
    marks = [*_NO_DATA, *_NO_DATA_WIDE, *([] if declared is None else [declared])]
    with np.errstate(over="ignore"):  # a mark and the cells may have been rounded differently
        marked = np.isin(values.astype(np.float32), np.array(marks).astype(np.float32))
    values[marked | (np.abs(values) > 1e38)] = np.nan
    return values


def read_esri(text: str, name: str, crs: str | None) -> Raster:
    """An ESRI ASCII grid. GDAL would read a mistyped value as 0 and ignore surplus ones."""
    written, end = {}, 0
    while field := ESRI_HEADER.match(text, end):
        written[field[1].lower()], end = field[2], field.end()
    no_data = written.pop("nodata_value", "nan")

    def number(*keys: str, positive: bool = False) -> float:
        cell = next((written[key] for key in keys if key in written), "")
        value = parse(cell, "," if "," in cell else ".")
        if value is None or (positive and value <= 0):
            raise InputError(f"{name} has no usable `{keys[0]}` in its header. Export it again.")
        return value

    rows, columns = (math.ceil(number(key, positive=True)) for key in ("nrows", "ncols"))
    check_shape(rows, columns, name)
    width, height = (number("cellsize", key, positive=True) for key in ("dx", "dy"))
    west = number("xllcorner", "xllcenter") - width / 2 * ("xllcorner" not in written)
    south = number("yllcorner", "yllcenter") - height / 2 * ("yllcorner" not in written)

    cells = text[end:].split(maxsplit=rows * columns)
    if len(cells) != rows * columns:
        raise InputError(
            f"{name}: the values do not make the {rows} rows of {columns} that its header "
            "declares. It is cut short or was edited; export it again."
        )
    _check_lines(text[end:], rows, columns, name)
    # The format has no thousands separators.
    sheet = Sheet(name, [], decimal="," if "," in text[end:] else ".")
    mark = parse(no_data, "," if "," in no_data else ".")
    if mark is None:  # a word, such as -inf
        cells = ["" if cell == no_data else cell for cell in cells]
    values = sheet.numbers(cells, lambda i: f"cell {list(divmod(i, columns))}", math.nan)
    frame = Frame(west, south + rows * height, width, height, crs)
    return Raster(blank_no_data(values, mark).reshape(rows, columns), name, frame)


def _check_lines(body: str, rows: int, columns: int, name: str) -> None:
    """Rows may be wrapped anywhere, but `ncols` lines of `nrows` values suggest swapped sizes."""
    lines = [line for line in body.splitlines() if line.strip()]
    is_oblong = rows != columns and min(rows, columns) > 1
    if not is_oblong or len(lines) != columns or any(len(line.split()) != rows for line in lines):
        return
    doubt = (
        f"{name} has {columns} lines of {rows} values, and its header declares {rows} rows of "
        f"{columns}. If each line is a row, swap `ncols` and `nrows`."
    )
    if rows > columns:  # no program wraps a row into a longer line
        raise InputError(f"{doubt} Otherwise write one row on each line.")
    warn("%s It was read as wrapped rows; write one on each line to confirm.", doubt)


def read_grid(sheet: Sheet, header: bool | None = None) -> Floats:
    """A sheet with a number for each cell, and perhaps a title or labels round them.

    `header` says whether a first row that counts 0, 1, 2, … holds labels.
    """
    rows = _without_labels(_without_title(sheet.rows), sheet.name, header)
    if not rows:
        raise InputError(f"{sheet.name} holds no grid of numbers. Check that it is the right file.")
    width = max(len(row.cells) for row in rows)
    check_shape(len(rows), width, sheet.name)
    if sheet.separator is None:  # a workbook leaves out empty rows and the empty ends of rows
        stored = {row.line: row.cells for row in rows}
        lines = range(rows[0].line, rows[-1].line + 1)
        check_shape(len(lines), width, sheet.name)
        rows = [Row(line, (stored.get(line, []) + [""] * width)[:width]) for line in lines]
    for row in rows:
        if len(row.cells) != len(rows[0].cells):
            raise InputError(
                f"{sheet.name}, line {row.line} has {len(row.cells)} cells and line "
                f"{rows[0].line} has {len(rows[0].cells)}. Make the rows equally long, "
                "writing NA for no data."
            )
    cells = list(chain.from_iterable(row.cells for row in rows))
    values = sheet.numbers(
        cells, lambda i: f"line {rows[i // width].line}, column {i % width + 1}", math.nan
    ).reshape(-1, width)

    filled = np.fromiter(map(bool, cells), bool).reshape(values.shape)
    down, across = np.flatnonzero(filled.any(axis=1)), np.flatnonzero(filled.any(axis=0))
    if (len(down), len(across)) == values.shape:
        return values
    if len(down):
        inner = np.s_[down[0] : down[-1] + 1, across[0] : across[-1] + 1]
        if filled[inner].all():  # only a margin was empty
            return values[inner]
    raise InputError(
        f"{sheet.name} has an empty row or column, which could be spacing or ground with no data. "
        "Remove it, or write NA in it."
    )


def _without_title(rows: list[Row]) -> list[Row]:
    """Drop everything down to the last line of words above the first number."""
    start = 0
    for index, row in enumerate(rows):
        if not COMMENT.match(row.cells[0]) and is_number(next(filter(None, row.cells), "")):
            break
        words = [cell for cell in row.cells if cell.lower() not in NO_DATA]
        if COMMENT.match(row.cells[0]) or 2 * sum(map(is_number, words)) < len(words):
            is_labels = not row.cells[0] and all(row.cells[1:]) and len(words) > 1
            start = index if is_labels else index + 1
    return rows[start:]


def _without_labels(rows: list[Row], name: str, header: bool | None) -> list[Row]:
    """Drop the row and column labels that pandas and R write."""
    if len(rows) < 2:
        return rows
    top, side = rows[0].cells, [row.cells[0] for row in rows[1:]]
    labelled = (len(top) > 2 and counts_up(top[1:])) or not any(map(is_number, top))
    if not top[0] and all(top[1:]) and labelled and len(side) > 1 and counts_up(side):
        return [Row(row.line, row.cells[1:]) for row in rows[1:]]
    if header and len(top) > 1 and counts_up(top):
        return rows[1:]
    if header is None and len(top) > 5 and counts_up(top) and len(set(rows[1].cells)) < len(top):
        raise InputError(
            f"{name}, line {rows[0].line} counts {top[0]}, {top[1]}, {top[2]}, … like column "
            f"labels. Remove it; or, if it is data, write its first value as {top[0]}.0."
        )
    return rows
