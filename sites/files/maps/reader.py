"""The one reader of maps: rasters, vector files and tables of points, plain or zipped."""

import math
import re
from dataclasses import replace
from functools import partial
from itertools import compress
from pathlib import Path

import numpy as np

from coordinator.errors import InputError
from sites.files.kept import read_once
from sites.files.maps.alignment import window
from sites.files.maps.archives import is_archive, unpacked
from sites.files.maps.attributes import chosen, fields_of
from sites.files.maps.geo_objects import GEOJSON_TYPES, GeoCopy
from sites.files.maps.grids import (
    ESRI_HEADER,
    Footprint,
    Frame,
    Raster,
    blank_no_data,
    read_esri,
    read_grid,
)
from sites.files.maps.sources import Layer, MapFile, as_file, point_headings, sidecars
from sites.files.maps.vectors.features import Features
from sites.files.tables.reader import Table, load_sheet, read_table
from sites.files.tables.sheets import Sheet, split
from sites.files.tables.sources import TableFile
from sites.files.tables.text import decode, is_utf8, read_bytes
from sites.limits import MAX_CELLS
from sites.warnings import warn

__all__ = ["Raster", "any_encoding", "read_map", "read_raster"]

Map = Raster | Features | Table

_HEAD = 4096  # bytes within which a format shows itself
_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_ZIP = b"PK\x03\x04"
_LCP = re.compile(rb"([\x14\x15]\0\0\0){2}")  # whether it has crown fuels, and ground fuels
_SHAPEFILE = b"\0\0\x27\x0a"
_GEOPACKAGE = re.compile(rb"SQLite format 3\0.{52}GP", re.DOTALL)
_GEOJSON = re.compile(rf'"type"\s*:\s*"({"|".join(GEOJSON_TYPES)})"')
_KML = re.compile(r"<(\w+:)?(kml|Placemark)[\s>]")
_OTHER_VECTORS = re.compile(
    rb'fgb\x03|\s*[<{].*(<gpx|<OGRVRT|opengis.net/gml|"esriGeometry|"Topology")', re.DOTALL
)
_OTHER_RASTERS = (".img", ".nc", ".jp2", ".bil", ".flt", ".adf", ".hgt", ".dem", ".grd")


def read_raster(layer: Layer, key: str, like: Raster | None = None) -> Raster:
    """Read a layer that must be a raster. See `read_map`."""
    found = read_map(layer, key, like, rasters_first=True)
    if not isinstance(found, Raster):
        kind = "a table of points" if isinstance(found, Table) else "vector data"
        raise InputError(
            f"{found.name} is {kind}, and `{key}` needs a map. Give a raster, or a grid with a "
            "number for each cell."
        )
    return found


def read_map(
    layer: Layer,
    key: str,
    like: Raster | None = None,
    *,
    whole: bool = False,
    rasters_first: bool = False,
) -> Map:
    """Read what the settings hold under `key`. A file's content decides its format.

    Args:
        layer: The setting.
        key: Its name.
        like: The site's own grid. Of a GeoTIFF on another, only the part over it is read.
        whole: Reads all of such a file, unless it is too large.
        rasters_first: Prefers the rasters in an archive to its vector files.
    """
    if (source := as_file(layer)) is None:
        return _checked(Raster(blank_no_data(np.array(layer, dtype=float)), f"`{key}`"))
    grid = like and (like.name, like.values.shape, like.frame)
    read = partial(_read_source, source, key, like, whole, rasters_first)
    return read_once(read, source, key, grid, whole, rasters_first)


def _read_source(
    source: MapFile, key: str, like: Raster | None, whole: bool, rasters_first: bool
) -> Map:
    path = source.file
    if isinstance(path, Path) and _is_zipped(path):
        with unpacked(path, source.member, rasters_first=rasters_first) as member:
            if not _is_zipped(member):
                found = _read_file(source.model_copy(update={"file": member}), key, like, whole)
            else:  # a KMZ within a download; nothing deeper is opened
                with unpacked(member, None, rasters_first=rasters_first) as inner:
                    found = _read_file(source.model_copy(update={"file": inner}), key, like, whole)
    else:
        _refuse(source, "no zip archive", "member")
        found = _read_file(source, key, like, whole)
    if isinstance(found, Raster):
        _refuse(source, "a raster", "layer", "where", "field", "value", "per")
        if source.crs and found.frame is None:
            raise InputError(
                f"{found.name} has no corner and no cell size, so `crs` cannot place it. Use a "
                "GeoTIFF or an ESRI ASCII grid."
            )
        return _checked(found)
    _refuse(source, "no raster", "band", "no_data")
    return _kept_rows(found, source) if isinstance(found, Table) else _kept(found, source)


def any_encoding(source: TableFile, data: bytes | None = None) -> TableFile:
    """For a file whose only words of consequence are ASCII, so that any code page will do."""
    if source.encoding is None and isinstance(source.file, Path):
        data = read_bytes(source.file) if data is None else data
        if b"\0" not in data and not is_utf8(data):
            return source.model_copy(update={"encoding": "latin-1"})
    return source


def _head(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(_HEAD)
    except OSError:
        return read_bytes(path)  # which words the error


def _is_zipped(path: Path) -> bool:
    return _head(path).startswith(_ZIP) and is_archive(path)


def _refuse(source: MapFile, kind: str, *options: str) -> None:
    """An option that does nothing is more likely a mistake about the file."""
    for option in options:
        if getattr(source, option) is not None:
            raise InputError(f"{source.file.name} is {kind}, so it takes no `{option}`. Remove it.")


def _read_file(source: MapFile, key: str, like: Raster | None, whole: bool) -> Map:
    path, name = source.file, source.file.name
    if isinstance(path, GeoCopy):
        from sites.files.maps.vectors.geojson import read_geojson  # shapely is slow to import

        _refuse(source, "GeoJSON", "layer")
        return read_geojson(path.text, name, _parse_crs(source.crs or path.crs, name))
    if not isinstance(path, Path):
        return _from_sheet(load_sheet(source), source)
    head, crs = _head(path), _parse_crs(source.crs, name)
    if head.startswith(_TIFF) or _LCP.match(head):
        from sites.files.maps.geotiff import read_band  # rasterio is slow to import

        if is_lcp := not head.startswith(_TIFF):
            crs = crs or _read_prj(path)[0]
        return read_band(path, source, key, crs, partial(_crop, name, like, whole), is_lcp=is_lcp)
    if head.startswith(_SHAPEFILE):
        from sites.files.maps.vectors.binary import read_shapefile

        _refuse(source, "a shapefile", "layer")
        return read_shapefile(path, crs or _read_prj(path)[0], source.encoding)
    if _GEOPACKAGE.match(head):
        from sites.files.maps.vectors.binary import read_geopackage

        return read_geopackage(path, source.layer, crs)
    _refuse_format(path, head)
    if head.startswith(_ZIP):
        return _from_sheet(load_sheet(source), source)
    return _read_text(path, source, crs)


def _refuse_format(path: Path, head: bytes) -> None:
    if _OTHER_VECTORS.match(head):
        raise InputError(
            f"{path.name} is a vector file in a format that is not read. Export it as GeoJSON, a "
            "GeoPackage, a shapefile or KML."
        )
    if path.suffix.lower() in _OTHER_RASTERS and b"\0" in head[:1000]:
        raise InputError(
            f"{path.name} is a raster in a format that is not read. Convert it to GeoTIFF in a GIS."
        )
    if path.suffix.lower() in (".dbf", ".prj", ".cpg") and path.with_suffix(".shp").is_file():
        raise InputError(f"{path.name} is part of a shapefile. Give {path.stem}.shp instead.")


def _read_text(path: Path, source: MapFile, crs: str | None) -> Map:
    data, name = read_bytes(path), path.name
    text = decode(data, name, any_encoding(source, data).encoding)
    start = text[:_HEAD].lstrip()[:1]  # GeoJSON under a comment or a fence is named as damaged
    is_geojson = start in "{[/`" and _GEOJSON.search(text)
    is_kml = start == "<" and _KML.search(text)
    if is_geojson or is_kml:
        from sites.files.maps.vectors import geojson, kml

        if source.where and not is_utf8(data):  # then its words matter
            declared = re.match(r"""<\?xml[^>]*encoding=["']((?!utf)[\w-]+)""", text, re.IGNORECASE)
            encoding = source.encoding or (declared[1] if declared else None)
            text = decode(data, name, encoding, takes_options=True)
        if is_kml:
            return kml.read_kml(text, name, source.layer, crs)
        _refuse(source, "GeoJSON", "layer")
        return geojson.read_geojson(text, name, crs)
    if not ESRI_HEADER.match(text):
        sheet = split(text, name, source.separator, source.decimal)
        return _from_sheet(replace(sheet, takes_options=True), source)
    _check_one_band(source)
    crs, unit = (crs, None) if crs else _read_prj(path)
    raster = read_esri(text, name, crs)
    return replace(raster, values=blank_no_data(raster.values, source.no_data), unit=unit)


def _from_sheet(sheet: Sheet, source: MapFile) -> Raster | Table:
    for row in sheet.rows[:100]:
        if len(row.cells) < 1000 and (ways := point_headings(row.cells)):
            _refuse(source, "a table", "layer")
            if not any(any(later.cells) for later in sheet.rows if later.line > row.line):
                return Table(replace(sheet, rows=[]), tuple(row.cells))  # a pass with no hotspot
            options = source if source.where else any_encoding(source)
            return read_table(options, next(iter(ways.values())))
    _check_one_band(source)
    return Raster(blank_no_data(read_grid(sheet, source.header), source.no_data), sheet.name)


def _check_one_band(source: MapFile) -> None:
    if source.band not in (None, 1):
        raise InputError(f"{source.file.name} is no GeoTIFF, so it has one band. Remove `band`.")


def _parse_crs(stated: str | None, name: str) -> str | None:
    if stated is None:
        return None
    from sites.files.maps.projections import read_crs

    return read_crs(stated, f"the `crs` of {name}")


def _read_prj(path: Path) -> tuple[str | None, str | None]:
    """The coordinate system in the .prj file beside a map, and the unit of heights there."""
    for file in sidecars(path):
        if file.suffix.lower() != ".prj":
            continue
        data = read_bytes(file)
        encoding = any_encoding(TableFile.model_construct(file=file), data).encoding
        if prj := decode(data, file.name, encoding).strip():
            from sites.files.maps.projections import read_prj

            unit = re.search(r"^Zunits\s+(?!NO\b)(\S+)", prj, re.IGNORECASE | re.MULTILINE)
            return read_prj(prj, file.name), unit[1] if unit else None
    return None, None


def _crop(
    name: str, like: Raster | None, whole: bool, frame: Frame, shape: tuple[int, int]
) -> tuple[slice, slice] | None:
    if like is None or like.frame is None or shape == like.values.shape:
        return None
    return None if whole and math.prod(shape) <= MAX_CELLS else window(frame, shape, name, like)


def _kept(features: Features, source: MapFile) -> Features:
    """The features that `where` chooses, and that have a shape."""
    if source.where and len(features):
        kept = chosen(features.fields, len(features), source.where, features.name)
        features = features.only(kept)
    is_drawn = np.array([bool(shape) for shape in features.shapes], bool)
    if not is_drawn.all():
        warn(
            "%s has %d feature(s) with no shape, the first being feature %d. They were left out.",
            *(features.name, (~is_drawn).sum(), features.numbers[~is_drawn][0]),
        )
    return features.only(is_drawn)


def _kept_rows(table: Table, source: MapFile) -> Table:
    if not source.where or not len(table):
        return table
    kept = chosen(fields_of(table), len(table), source.where, table.name)
    return table.with_rows(list(compress(table.sheet.rows, kept)))


def _checked(raster: Raster) -> Raster:
    if np.isnan(raster.values).all():
        raise InputError(
            f"{raster.name} has no data in any cell. Check its extent and no-data value."
        )
    return replace(raster, footprint=_footprint(raster))


def _footprint(raster: Raster) -> Footprint | None:
    if (frame := raster.frame) is None:
        return None
    footprint: Footprint | None = Footprint(frame.width, frame.height, frame.width)
    if frame.crs:
        from sites.files.maps.projections import measure

        footprint = measure(frame, raster.values.shape)
    elif frame.fits_degrees:
        footprint = None
    if footprint is None:
        return None
    if math.isclose(frame.width, frame.height, rel_tol=0.01):
        is_stated = footprint.width == footprint.nominal
        return footprint._replace(height=footprint.width) if is_stated else footprint
    return footprint
