"""How settings name a map and the places on it, or hold them inline. Nothing here opens a file."""

import re
from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

import numpy as np
from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from coordinator.arrays import Floats
from sites.files.tables.frames import is_frame
from sites.files.tables.headers import plain
from sites.files.tables.sources import TableFile
from sites.limits import MAX_CELLS
from sites.settings import Count, DataFile, NonNegative, Number, Positive, Settings

CodeSet = Literal["wang", "anderson", "scott-burgan"]

POINT_HEADINGS = {
    "degrees": (
        ("longitude", "lon", "long", "lng", "longitudedd", "londd"),
        ("latitude", "lat", "latitudedd", "latdd"),
    ),
    "map": (
        ("x", "easting", "xcoord", "xcoordinate", "pointx", "utmx"),
        ("y", "northing", "ycoord", "ycoordinate", "pointy", "utmy"),
    ),
    "cell": (("row",), ("column", "col")),
    "number": (("ncell",),),
}
"""The ways in which a table may locate its points, each with the plain names of its columns."""


def sidecars(path: Path) -> list[Path]:
    """The existing files beside a map that can change how it is read: its .prj, in either case."""
    return [file for file in map(path.with_suffix, (".prj", ".PRJ")) if file.is_file()][:1]


def point_headings(headings: Iterable[Any]) -> dict[str, list[str]]:
    """Each way in which these headings locate points, with the headings that it uses."""
    written = {plain(str(heading)): str(heading) for heading in headings}
    if {"v", "w"} <= written.keys():  # a grid's columns, lettered from A
        return {}
    ways = {
        way: [next((written[name] for name in names if name in written), "") for names in axes]
        for way, axes in POINT_HEADINGS.items()
    }
    return {way: columns for way, columns in ways.items() if all(columns)}


class MapFile(TableFile):
    """A map's file, with the options that settle what the file itself leaves open."""

    band: Annotated[int, Field(strict=True, ge=1)] | str | None = None
    """A GeoTIFF's band, by its number from 1 or its description. A landscape file has heights in
    band 1 and fuel models in band 4. Default: the only one.
    """
    no_data: Number | None = None
    """A value that marks no data, where the file does not declare it."""


class HeightFile(MapFile):
    """A map of heights, whose `unit` overrides what the file says."""

    unit: Literal["m", "ft"] | None = None
    """For `elevation` only: the unit of heights, `"m"` or `"ft"`. Default: the file's."""


class Point(Settings):
    """A place on a map: `x` and `y` in its coordinates, or `latitude` and `longitude` (WGS 84)."""

    x: Number | None = None
    """The easting, in the map's own coordinates."""
    y: Number | None = None
    """The northing, in the map's own coordinates."""
    latitude: Annotated[Number, Field(ge=-90, le=90)] | None = None
    """In place of `x` and `y`: degrees north, in WGS 84."""
    longitude: Annotated[Number, Field(ge=-180, le=360)] | None = None
    """Degrees east, in WGS 84."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = {key for key, value in self if value is not None}
        if given not in ({"x", "y"}, {"latitude", "longitude"}):
            raise ValueError("give either `x` and `y`, or `latitude` and `longitude`")
        return self


def is_dataframe(value: Any) -> bool:
    """Whether this is a DataFrame, and not a Series."""
    return is_frame(value) and value.ndim == 2


def frame_values(frame: Any) -> Any:
    """The cells of a DataFrame that is a map. Its labels may only say where north is."""
    labels = [str(label) for label in frame.columns]
    if point_headings(labels):
        raise ValueError("this DataFrame is a table of points, and a map has a number in each cell")
    if labels[:1] == ["Unnamed: 0"]:
        raise ValueError("this DataFrame's first column holds row labels. Read it with index_col=0")
    counting = ([str(start + n) for n in range(len(labels))] for start in (0, 1))
    if labels not in counting and all(
        isinstance(label, str) and re.fullmatch(r"-?[\d.]+|Unnamed: \d+", label)
        for label in frame.columns
    ):
        raise ValueError(
            f"this DataFrame's headings {labels[:3]} look like the map's first row. Read it with "
            "header=None; or, if they are labels, give its .to_numpy()"
        )
    northings = {*POINT_HEADINGS["map"][1], *POINT_HEADINGS["degrees"][1]}
    if plain(str(frame.index.name)) in northings and frame.index.min() not in (0, 1):
        frame = frame.sort_index(ascending=False)  # `pivot` puts the south first
    return frame.astype(object).where(frame.notna(), np.nan).to_numpy()


def _grid(rows: Any) -> list[list[float | None]]:
    """Rows of equal length, with None for no data so that they can be saved as JSON."""
    shape = "a grid is a file name, or a list of equally long rows of numbers"
    if is_dataframe(rows):
        rows = frame_values(rows)
    try:
        if len(rows) * len(rows[0]) > MAX_CELLS:
            raise ValueError(f"a map may have at most {MAX_CELLS:,} cells. Crop or coarsen it")
    except (TypeError, LookupError):
        raise ValueError(shape) from None
    try:
        values: Floats = np.ma.filled(np.ma.asarray(rows, dtype=float), np.nan)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(shape) from None
    if values.ndim != 2 or not values.size:
        raise ValueError(shape)
    return [[None if value != value else value for value in row] for row in values.tolist()]


def has_options(value: Any) -> bool:
    """Whether this names a file together with its options."""
    if isinstance(value, Mapping):  # a graph may have a node that is called "file"
        return "file" in value and not isinstance(value["file"], Real | Mapping)
    return isinstance(value, TableFile)


def lists_places(value: Any) -> bool:
    """Whether this is a list of places. Pairs of floats in [0, 1] are a map two cells wide."""
    if not isinstance(value, list | tuple | set):
        return False
    rows = [row for row in value if isinstance(row, list | tuple)]
    parts = [part for row in rows for part in row]
    if any(len(row) > 2 for row in rows) or any(part is None for part in parts):
        return False
    numbers = [part for part in parts if isinstance(part, Real)]
    is_map = any(isinstance(n, float) for n in numbers) and not any(
        abs(float(n)) > 1 for n in numbers
    )
    return not is_map


def _layer_form(value: Any) -> str:
    if isinstance(value, str | Path):
        return "path"
    return "options" if has_options(value) else "inline"


def _location_form(value: Any) -> str:
    if isinstance(value, Mapping | Point):
        return "point"
    is_pair = isinstance(value, list | tuple) and len(value) == 2
    is_cell = not is_pair or all(isinstance(part, Integral) and int(part) >= 0 for part in value)
    return "cell" if is_cell else "pair"


def _area_form(value: Any) -> str:
    if is_dataframe(value):
        return "options" if point_headings(value.columns) else "inline"
    is_map = isinstance(value, list | tuple | np.ndarray) and not lists_places(value)
    form = _layer_form(value)
    return "list" if form == "inline" and not is_map else form


def _fuels_form(value: Any) -> str:
    if isinstance(value, str) and value in get_args(CodeSet):
        return "name"
    return "options" if is_dataframe(value) else _layer_form(value)


def _as_lists(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray) else value


def _as_pair(value: Any) -> Any:
    """Scripts often hold NumPy's numbers, which strict fields would refuse."""
    if not isinstance(value := _as_lists(value), list | tuple):
        return value
    return [part.item() if isinstance(part, np.generic) else part for part in value]


def as_lookup(value: Any) -> Any:
    """A Series by code as a lookup table."""
    if not is_frame(value) or is_dataframe(value):
        return value
    heading = "factor" if value.dtype.kind in "fiu" else "fuel_type"
    return value.rename_axis("code").rename(heading).reset_index()


def _steady(value: Any) -> Any:
    if isinstance(value, Mapping | list | tuple):
        raise ValueError(
            "the wind is one number, which holds until another is observed. Give the first; when "
            "it shifts, give the new one under `observed` or to `Stepper.observe`"
        )
    if isinstance(value, str):
        raise ValueError(
            "write a plain number: degrees for `wind_from`, and for `wind_speed` m/s or the "
            "model's `wind_unit`"
        )
    return value


Grid = Annotated[tuple[tuple[float | None, ...], ...], BeforeValidator(_grid)]

_Path = Annotated[DataFile, Tag("path")]
_Options = Annotated[MapFile, Tag("options")]
_Inline = Annotated[Grid, Tag("inline")]

Layer = Annotated[_Path | _Options | _Inline, Discriminator(_layer_form)]
"""A map: a raster file, or its rows from north to south as nested lists, array or DataFrame."""

PerCell = Annotated[
    Annotated[NonNegative, Tag("number")] | Annotated[Layer, Tag("layer")],
    Discriminator(lambda value: "number" if isinstance(value, int | float) else "layer"),
]
"""One number for all cells, or a map."""

Heights = Annotated[
    _Path | Annotated[HeightFile, Tag("options")] | _Inline, Discriminator(_layer_form)
]

Cell = tuple[Count, Count]
"""[row, column] from zero. Row 0 is north and column 0 is west."""

Location = Annotated[
    Annotated[Cell, Tag("cell")]
    | Annotated[tuple[Number, Number], Tag("pair")]
    | Annotated[Point, Tag("point")],
    Discriminator(_location_form),
    BeforeValidator(_as_pair),
]
"""A cell, a `Point`, or a pair of coordinates that can be read in only one way."""

Area = Annotated[
    _Path | _Options | _Inline | Annotated[tuple[Location, ...], Tag("list")],
    Discriminator(_area_form),
    BeforeValidator(_as_lists),
]
"""A list of places, a table of points, or a map that is 1 in them and elsewhere 0 or no data."""

Fuels = Annotated[
    Annotated[CodeSet, Tag("name")]
    | _Path
    | Annotated[TableFile, Tag("options")]
    | Annotated[dict[int, NonNegative], Tag("inline")],
    Discriminator(_fuels_form),
    BeforeValidator(as_lookup),
]
"""The spread factor of each vegetation code, a lookup table, or the name of a standard set."""

WindSpeed = Annotated[NonNegative, BeforeValidator(_steady)]
Bearing = Annotated[float, Field(strict=True, ge=0, le=360), BeforeValidator(_steady)]
WindUnit = Literal["m/s", "km/h", "mph", "knots"]


class Terrain(Settings):
    """The keys of a model that runs on a map."""

    vegetation: Layer | None = None
    """A [map](maps.md#forms) of whole fuel codes, which may be stored as floats. A cell with no
    data cannot burn.
    """
    elevation: Heights | None = None
    """A map of [heights](maps.md#heights), in metres unless its file says otherwise. Default: flat.
    """
    fuels: Fuels | None = None
    """The [spread factor of each code](maps.md#fuels). `"wang"` has forest 1.4, grassland 1, desert
    0.1, city 0.5 and water 0, for codes 1 to 5. Default: `"wang"`.
    """
    cell_size: Positive | None = None
    """The side of a cell, in metres. It is needed only for slopes, where no layer gives it.
    Default: the map's own.
    """
    wind_speed: WindSpeed = 0.0
    """The speed of the wind, in `wind_unit`."""
    wind_from: Bearing = 0.0
    """The compass bearing that the wind comes from, in degrees from true north."""
    wind_unit: WindUnit | None = None
    """`"m/s"`, `"km/h"`, `"mph"` or `"knots"`, for observed speeds too. Without it, a speed of 17.2
    or more draws a warning, since in m/s that is a gale. Default: m/s.
    """
