"""How settings name a map and the places on it, or hold them inline. Nothing here opens a file."""

import re
from collections.abc import Iterable, Mapping
from datetime import date
from numbers import Integral, Real
from pathlib import Path, PurePath
from typing import Annotated, Any, Literal, Self, get_args

import numpy as np
from pydantic import BeforeValidator, Discriminator, Field, InstanceOf, Tag, model_validator

from coordinator.arrays import Floats
from sites.files.maps.geo_objects import GeoCopy, is_geo, written_crs
from sites.files.maps.wind import Bearings, WindSpeeds, WindUnit
from sites.files.tables.frames import is_frame
from sites.files.tables.headers import plain
from sites.files.tables.sources import TableData, TableFile
from sites.limits import MAX_CELLS
from sites.settings import Count, DataFile, NonNegative, Number, Positive, Settings, native

CodeSet = Literal["wang", "anderson", "scott-burgan"]
Latitude = Annotated[Number, Field(ge=-90, le=90)]
Longitude = Annotated[Number, Field(ge=-180, le=360)]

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


def sidecar_suffixes(path: PurePath) -> tuple[str, ...]:
    """The endings of the files beside a map that can change how it is read."""
    return (".prj", ".shx", ".dbf", ".cpg") if path.suffix.lower() == ".shp" else (".prj",)


def sidecars(path: Path) -> list[Path]:
    """Those of a map's sidecars that exist, each in either case."""
    cases = [map(path.with_suffix, (suffix, suffix.upper())) for suffix in sidecar_suffixes(path)]
    return [file for files in cases for file in list(filter(Path.is_file, files))[:1]]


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


def _attribute(value: Any) -> str:
    """As text, which is how attributes are compared."""
    if not isinstance(value, str | Real | date):
        raise ValueError(f"an attribute is text, a number or a date, not {value!r}")
    return str(value)


Attribute = Annotated[str, BeforeValidator(_attribute)]


class Between(Settings):
    """A range of numbers or of dates, with both its ends."""

    min: Attribute | None = None
    """The lowest value to keep. Default: no limit."""
    max: Attribute | None = None
    """The highest value to keep. Default: no limit."""


Condition = Annotated[
    Annotated[Between, Tag("options")]
    | Annotated[
        tuple[Attribute, ...],
        BeforeValidator(lambda v: v if isinstance(v, list | tuple | set) else (v,)),
        Field(min_length=1),
        Tag("list"),
    ],
    Discriminator(lambda value: "options" if isinstance(value, Mapping | Between) else "list"),
]
"""What an attribute must be: one value, any of a list, or within a range."""

_MapData = Annotated[
    Annotated[TableData, Tag("path")]
    | Annotated[InstanceOf[GeoCopy], BeforeValidator(GeoCopy.of), Tag("inline")],
    Discriminator(lambda value: "inline" if is_geo(value) else "path"),
]


class MapFile(TableFile):
    """A map's file, with the options that settle what the file itself leaves open."""

    file: _MapData  # type: ignore[assignment]
    """The path. A script may also give a DataFrame, or [shapes](maps.md#vector-files)."""
    band: Annotated[int, Field(strict=True, ge=1)] | str | None = None
    """A raster's band, by its number from 1 or its description. Default: the only one, or a
    landscape file's heights or fuel models.
    """
    no_data: Number | None = None
    """A value that marks no data, where the file does not declare it."""
    crs: Annotated[str, BeforeValidator(written_crs)] | None = None
    """The coordinate system, as a code such as `"EPSG:32611"` or as WKT. Default: the file's."""
    member: str | None = None
    """The file to read in a zip archive. Default: the only map in it."""
    layer: str | None = None
    """A GeoPackage's layer, or a KML file's folder. Default: the only layer, or all folders."""
    where: dict[str, Condition] | None = None
    """The [features or rows to keep](maps.md#choosing-features), by their attributes. Default: all.
    """
    field: str | None = None
    """The attribute or column that holds each feature's [value](maps.md#values-from-features)."""
    value: NonNegative | None = None
    """One value for every feature. Together with `field`, it is the value of the features whose
    field is empty.
    """
    per: Literal["feature", "hectare"] | None = None
    """For `cost`: whether a value is that of a whole `"feature"`, or of a `"hectare"` of a polygon.
    Default: `"feature"`.
    """
    background: (
        Annotated[
            Annotated[NonNegative, Tag("number")] | Annotated[DataFile, Tag("path")],
            Discriminator(lambda value: "path" if isinstance(value, str | Path) else "number"),
        ]
        | None
    ) = None
    """The value of the ground itself, or of a raster's gaps: a number or a raster's path, in the
    key's own unit. Default: 0 under features for `cost`, and otherwise none.
    """

    @model_validator(mode="before")
    @classmethod
    def _from_shapes(cls, value: Any) -> Any:
        return {"file": value} if is_geo(value) else value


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
    latitude: Latitude | None = None
    """In place of `x` and `y`: degrees north, in WGS 84."""
    longitude: Longitude | None = None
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
    """Whether this names a file together with its options, or holds shapes in a file's place."""
    if is_geo(value) or (isinstance(value, Mapping) and is_geo(value.get("file"))):
        return True
    if isinstance(value, Mapping):  # a graph may have a node that is called "file"
        return "file" in value and not isinstance(value["file"], Real | Mapping)
    return isinstance(value, TableFile)


def lists_places(value: Any) -> bool:
    """Whether this is a list of places. Pairs of floats in [0, 1] are a map two cells wide."""
    if not isinstance(value, list | tuple | set) or is_geo(value):
        return False
    rows = [row for row in value if isinstance(row, list | tuple)]
    parts = [part for row in rows for part in row]
    if any(len(row) > 2 for row in rows) or any(part is None for part in parts):
        return False
    has_floats = any(isinstance(part, float) for part in parts)
    return not has_floats or any(abs(float(part)) > 1 for part in parts if isinstance(part, Real))


def as_file(layer: Any) -> MapFile | None:
    """A layer's file with its options, which a bare path leaves at their defaults."""
    if isinstance(layer, Path):
        return MapFile.model_construct(file=layer)
    return layer if isinstance(layer, MapFile) else None


def _layer_form(value: Any) -> str:
    if isinstance(value, str | Path):
        return "path"
    return "options" if has_options(value) else "inline"


def _values_form(value: Any) -> str:
    is_points = is_dataframe(value) and point_headings(value.columns)
    return "options" if is_points else _layer_form(value)


def _location_form(value: Any) -> str:
    if isinstance(value, Mapping | Point):
        return "point"
    is_pair = isinstance(value, list | tuple) and len(value) == 2
    is_cell = not is_pair or all(isinstance(part, Integral) and int(part) >= 0 for part in value)
    return "cell" if is_cell else "pair"


def _area_form(value: Any) -> str:
    if is_dataframe(value):
        return _values_form(value)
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
    if not isinstance(value := _as_lists(value), list | tuple):
        return value
    return [native(part) for part in value]


def as_lookup(value: Any) -> Any:
    """A Series by code as a lookup table."""
    if not is_frame(value) or is_dataframe(value):
        return value
    heading = "factor" if value.dtype.kind in "fiu" else "fuel_type"
    return value.rename_axis("code").rename(heading).reset_index()


Grid = Annotated[tuple[tuple[float | None, ...], ...], BeforeValidator(_grid)]

_Path = Annotated[DataFile, Tag("path")]
_Options = Annotated[MapFile, Tag("options")]
_Inline = Annotated[Grid, Tag("inline")]

Layer = Annotated[_Path | _Options | _Inline, Discriminator(_layer_form)]
"""A map: a raster file, or its rows from north to south as nested lists, array or DataFrame."""

_Values = Annotated[_Path | _Options | _Inline, Discriminator(_values_form)]

PerCell = Annotated[
    Annotated[NonNegative, Tag("number")] | Annotated[_Values, Tag("layer")],
    Discriminator(lambda value: "number" if isinstance(value, int | float) else "layer"),
]
"""One number for all cells, a map, or features or points with values."""

Heights = Annotated[
    _Path | Annotated[HeightFile, Tag("options")] | _Inline, Discriminator(_layer_form)
]

Cell = tuple[Count, Count]
"""[row, column] from zero. Row 0 is north and column 0 is west."""

_Side = Annotated[int, Field(strict=True, ge=1)]
Size = tuple[_Side, _Side]
"""The rows and columns of a map."""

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
"""A list of places, shapes, a table of points, or a map that is 1 in them and elsewhere not."""

Fuels = Annotated[
    Annotated[CodeSet, Tag("name")]
    | _Path
    | Annotated[TableFile, Tag("options")]
    | Annotated[dict[int, NonNegative], Tag("inline")],
    Discriminator(_fuels_form),
    BeforeValidator(as_lookup),
]
"""The spread factor of each vegetation code, a lookup table, or the name of a standard set."""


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
    """The [spread factor](maps.md#fuels) of each code of `vegetation`: the name of a standard set,
    a lookup table, or factors by code. Default: `"wang"`.
    """
    cell_size: Positive | None = None
    """The side of a cell, in metres. Give it if there is an `elevation` and no layer states the
    size. Default: the map's own.
    """
    wind_speed: WindSpeeds = 0.0
    """The speed of the wind, in `wind_unit`: one number, or [by step or
    date](maps.md#wind-that-shifts), as in `{ 0 = 3, 6 = 10 }`.
    """
    wind_from: Bearings = 0.0
    """The compass bearing that the wind comes from, in degrees from true north: one number, or by
    step or date.
    """
    wind_unit: WindUnit | None = None
    """The unit of `wind_speed`, also where it is observed: `"m/s"`, `"km/h"`, `"mph"` or `"knots"`.
    Without it, a speed of 17.2 or more draws a warning, since in m/s that is a gale. Default: m/s.
    """
