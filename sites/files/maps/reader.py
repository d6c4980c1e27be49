"""The one reader of maps: CSV and Excel grids, ESRI ASCII grids and GeoTIFF."""

import math
import re
import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np

from coordinator.errors import InputError
from sites.files.maps.grids import (
    ESRI_HEADER,
    Footprint,
    Frame,
    Raster,
    blank_no_data,
    read_esri,
    read_grid,
)
from sites.files.maps.sources import Layer, MapFile, point_headings, sidecars
from sites.files.tables.reader import load_sheet
from sites.files.tables.sheets import Sheet, split
from sites.files.tables.sources import TableFile
from sites.files.tables.text import decode, is_utf8, read_bytes

__all__ = ["PointTableError", "Raster", "any_encoding", "read_aligned", "read_raster"]

_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_VECTOR = re.compile(
    rb"\0\0\x27\x0a|SQLite format 3\0.{52}GP|fgb\x03"  # shapefile, GeoPackage, FlatGeobuf
    rb'|.{0,2000}(<kml|<gpx|"type"\s*:\s*"(Feature|Multi|Polygon|Point|LineString))',
    re.DOTALL,
)
_OTHER_RASTERS = (".lcp", ".img", ".nc", ".jp2", ".bil", ".flt", ".adf", ".hgt", ".dem", ".grd")


class PointTableError(InputError):
    """A table of points stands where a map was expected. Some keys take either."""

    headings: list[str]


def read_raster(layer: Layer, key: str, like: Raster | None = None) -> Raster:
    """Read the layer that the settings hold under `key`. A file's content decides its format.

    `like` is the site's own grid, which only serves to word a remedy.
    """
    if isinstance(layer, Path):
        layer = MapFile.model_construct(file=layer)
    if isinstance(layer, MapFile):
        raster = _read_file(layer, key, like)
    else:
        raster = Raster(blank_no_data(np.array(layer, dtype=float)), f"`{key}`")
    if np.isnan(raster.values).all():
        raise InputError(
            f"{raster.name} has no data in any cell. Check its extent and no-data value."
        )
    return replace(raster, footprint=_footprint(raster))


def read_aligned(layer: Layer, key: str, like: Raster) -> Raster:
    """Read a layer that must cover the same cells as another."""
    raster = read_raster(layer, key, like)
    if difference := _difference(raster, like):
        raise InputError(
            f"{raster.name} does not line up with {like.name}: {difference}. "
            + _how_to_align(raster, like, smooth=key == "elevation")
        )
    return raster


def any_encoding(source: TableFile, data: bytes | None = None) -> TableFile:
    """For a file whose only words of consequence are ASCII, so that any code page will do."""
    if source.encoding is None and isinstance(source.file, Path):
        data = read_bytes(source.file) if data is None else data
        if b"\0" not in data and not is_utf8(data):
            return source.model_copy(update={"encoding": "latin-1"})
    return source


def _read_file(source: MapFile, key: str, like: Raster | None) -> Raster:
    path, name = source.file, source.file.name
    if not isinstance(path, Path):
        return _from_sheet(load_sheet(source), source, key)
    data = read_bytes(path)
    if data.startswith(_TIFF):
        from sites.files.maps.geotiff import read_geotiff  # rasterio is slow to import

        return read_geotiff(data, name, source.band, source.no_data)
    if _VECTOR.match(data) or path.suffix.lower() == ".kmz":
        raise InputError(f"{name} is a vector file, and only rasters are read. {_burn(name, like)}")
    if path.suffix.lower() in _OTHER_RASTERS and b"\0" in data[:1000]:
        raise InputError(
            f"{name} is a raster in a format that is not read. Convert it to GeoTIFF: "
            f"gdal_translate {shlex.quote(name)} {shlex.quote(path.stem)}.tif"
        )
    if source.band not in (None, 1):
        raise InputError(f"{name} is no GeoTIFF, so it has only one band. Remove `band`.")
    options = any_encoding(source, data)
    if data.startswith(b"PK\x03\x04"):
        return _from_sheet(load_sheet(options), source, key)
    text = decode(data, name, options.encoding)
    if not ESRI_HEADER.match(text):
        sheet = split(text, name, source.separator, source.decimal)
        return _from_sheet(replace(sheet, takes_options=True), source, key)
    raster = _read_located(text, path)
    return replace(raster, values=blank_no_data(raster.values, source.no_data))


def _from_sheet(sheet: Sheet, source: MapFile, key: str) -> Raster:
    for row in sheet.rows[:100]:
        if len(row.cells) < 1000 and (ways := point_headings(row.cells)):
            error = PointTableError(
                f"{sheet.name} is a table of points, and `{key}` needs a map. Give a raster, or a "
                "grid with a number for each cell."
            )
            error.headings = next(iter(ways.values()))
            raise error
    return Raster(blank_no_data(read_grid(sheet, source.header), source.no_data), sheet.name)


def _read_located(text: str, path: Path) -> Raster:
    """An ESRI ASCII grid, in the system of its .prj file."""
    for file in sidecars(path):
        data = read_bytes(file)
        encoding = any_encoding(TableFile.model_construct(file=file), data).encoding
        if prj := decode(data, file.name, encoding).strip():
            from sites.files.maps.projections import read_prj

            unit = re.search(r"^Zunits\s+(?!NO\b)(\S+)", prj, re.IGNORECASE | re.MULTILINE)
            raster = read_esri(text, path.name, read_prj(prj, file.name))
            return replace(raster, unit=unit[1] if unit else None)
    return read_esri(text, path.name, None)


def _footprint(raster: Raster) -> Footprint | None:
    if (frame := raster.frame) is None:
        return None
    footprint: Footprint | None = Footprint(frame.width, frame.height, frame.width)
    if frame.crs:
        from sites.files.maps.projections import measure

        footprint = measure(frame, raster.values.shape)
    # No fire is mapped in cells under 20 cm that also lie within the range of degrees.
    elif frame.width < 0.2 and abs(frame.west) <= 360 and abs(frame.north) <= 90:
        footprint = None
    if footprint is None:
        return None
    if math.isclose(frame.width, frame.height, rel_tol=0.01):
        is_stated = footprint.width == footprint.nominal
        return footprint._replace(height=footprint.width) if is_stated else footprint
    return footprint


def _difference(raster: Raster, like: Raster) -> str | None:
    shape, a, b = raster.values.shape, raster.frame, like.frame
    if shape != like.values.shape:
        return "it has {} rows of {} cells against {} of {}".format(*shape, *like.values.shape)
    if a is None or b is None:
        return None
    if a.crs and b.crs and a.crs != b.crs:
        from sites.files.maps.projections import same_system

        if not same_system(a, shape, b.crs):
            return "their coordinate systems differ"
    slack = 0.05 * b.width  # for coordinates that were rounded when saved
    if max(abs(a.width - b.width), abs(a.height - b.height)) * max(shape) > slack:
        return f"its cells measure {a.width:.10g} against {b.width:.10g}"
    if max(abs(a.west - b.west), abs(a.north - b.north)) > slack:
        return (
            f"its north-west corner is ({a.west:.10g}, {a.north:.10g}) "
            f"against ({b.west:.10g}, {b.north:.10g})"
        )
    return None


def _how_to_align(raster: Raster, like: Raster, *, smooth: bool) -> str:
    if raster.frame is None or like.frame is None:
        remedy = "Give both the same rows and columns."
        if raster.values.shape[1] <= 2 and raster.frame is None:
            remedy += " A table of points needs headings: row,column or x,y or latitude,longitude."
        return remedy
    system = _system(like.frame) if raster.frame.crs else ""
    return (
        f"Resample it, and name aligned.tif instead: gdalwarp {system}{_extent(like, like.frame)} "
        f"-r {'bilinear' if smooth else 'near'} -ot Float32 -dstnodata -9999 "
        f"{shlex.quote(raster.name)} aligned.tif"
    )


def _burn(name: str, like: Raster | None) -> str:
    """How to turn a vector file into a layer."""
    if like is None or like.frame is None:
        return "Turn it into a GeoTIFF on the site's grid, with gdal_rasterize or a GIS."
    return (
        "Rasterise it, and name area.tif instead (for values, put -a FIELD in place of -burn 1): "
        f"ogr2ogr {_system(like.frame)}area.gpkg {shlex.quote(name)} && "
        f"gdal_rasterize -burn 1 {_extent(like, like.frame)} area.gpkg area.tif"
    )


def _system(frame: Frame) -> str:
    if frame.crs is None:
        return ""
    from sites.files.maps.projections import label

    return f"-t_srs {label(frame.crs)} "


def _extent(like: Raster, frame: Frame) -> str:
    rows, columns = like.values.shape
    edges = " ".join(f"{edge:.12g}" for edge in frame.bounds(like.values.shape))
    return f"-te {edges} -ts {columns} {rows}"
