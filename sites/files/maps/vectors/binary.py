"""Shapefiles and GeoPackages. GDAL sees only a checked copy, alone in a folder of its own."""

import sqlite3
import warnings
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pyogrio
import shapely

from coordinator.errors import InputError
from sites.files.maps.projections import read_crs
from sites.files.maps.sources import sidecars
from sites.files.maps.vectors.features import FARTHEST, Features
from sites.files.tables.text import quoted, read_bytes
from sites.warnings import warn

# A view, a trigger or a virtual table can run SQL that opens other files.
_KEEP_PLAIN_TABLES = """
    PRAGMA journal_mode = DELETE;
    PRAGMA writable_schema = ON;
    DELETE FROM sqlite_master WHERE sql NOT LIKE 'CREATE TABLE %'
        AND sql NOT LIKE 'CREATE INDEX %' AND sql NOT LIKE 'CREATE UNIQUE INDEX %';
"""
_LAYERS = """
    SELECT table_name FROM gpkg_contents WHERE data_type = 'features'
        AND lower(table_name) IN (SELECT lower(name) FROM sqlite_master) ORDER BY table_name
"""


def read_shapefile(path: Path, crs: str | None, encoding: str | None) -> Features:
    """With its .shx, .dbf and .cpg. `crs` is that of its .prj, or the one stated."""
    parts = {file.suffix.lower(): file for file in sidecars(path)} | {".shp": path}
    if ".shx" not in parts:
        raise InputError(
            f"{path.name} is a shapefile, and its .shx file is not beside it. Keep its .shp, .shx, "
            ".dbf and .prj files together under one name, or give the zip archive that holds them."
        )
    with TemporaryDirectory() as folder:
        for suffix in parts.keys() - {".prj"}:
            Path(folder, "map" + suffix).write_bytes(read_bytes(parts[suffix]))
        features = _read(Path(folder, "map.shp"), path.name, crs, encoding=encoding)
    for number in features.numbers[shapely.is_missing(features.shapes)][:1]:
        if path.stat().st_size < 2 * int.from_bytes(read_bytes(path)[24:28]):  # in 16-bit words
            raise InputError(f"{path.name} is cut short at feature {number}. Copy it again.")
    return features


def read_geopackage(path: Path, layer: str | None, crs: str | None) -> Features:
    """The layer with this name, or else the only one."""
    log = path.with_name(path.name + "-wal")
    if log.is_file() and log.stat().st_size:
        warn("%s is open in another program, whose last edits may be missed. Close it.", path.name)
    with TemporaryDirectory() as folder:
        (copy := Path(folder, "map.gpkg")).write_bytes(read_bytes(path))
        try:
            with closing(sqlite3.connect(copy)) as database:
                database.executescript(_KEEP_PLAIN_TABLES)
            with closing(sqlite3.connect(copy)) as database:
                layers = [str(name) for (name,) in database.execute(_LAYERS)]
        except (sqlite3.Error, ValueError) as error:
            raise InputError(f"{path.name} is no sound GeoPackage. Export it again.") from error
        return _read(copy, path.name, crs, layer=_choose(layers, layer, path.name))


def _choose(layers: list[str], wanted: str | None, name: str) -> str:
    if not layers:
        raise InputError(
            f"{name} is a GeoPackage with no table of features; views and rasters in one are not "
            "read. Export the layer as a table of its own, or a raster as GeoTIFF."
        )
    found = [layer for layer in layers if wanted is None or layer.casefold() == wanted.casefold()]
    if len(found) != 1:
        raise InputError(
            f"{name} has the layer{'s' * (len(layers) > 1)} {quoted(layers)}. Choose one, as in "
            f'{{ file = "{name}", layer = "{layers[0]}" }}.'
        )
    return found[0]


def _read(copy: Path, name: str, crs: str | None, **options: Any) -> Features:
    try:
        with warnings.catch_warnings(action="ignore"):  # about heights, measures and open rings
            about, _, binary, columns = pyogrio.raw.read(
                copy, force_2d=True, datetime_as_string=True, **options
            )
            shapes = shapely.from_wkb(binary, on_invalid="fix")
        if not (np.abs(shapely.get_coordinates(shapes)) < FARTHEST).all():
            raise ValueError("a coordinate is on no map")
    except (UnicodeError, LookupError) as error:
        raise InputError(
            f"{name} has attributes in an encoding that it does not declare rightly. Name its "
            'code page beside `file`, as in `encoding = "cp1250"`.'
        ) from error
    except Exception as error:  # GDAL's errors share no public base class
        raise InputError(f"{name} is damaged or incomplete. Export it again.") from error
    fields = {key: column.tolist() for key, column in zip(about["fields"], columns, strict=True)}
    # A GeoPackage always names a system, and these are its names for none.
    if crs is None and about["crs"] and "undefined" not in about["crs"][:60].lower():
        crs = read_crs(about["crs"], f"the coordinate system of {name}")
    return Features(name, shapes, fields, np.arange(len(shapes)) + 1, crs)
