"""The one reader of maps: CSV and Excel grids, ESRI ASCII grids and GeoTIFF."""

import math
from pathlib import Path

import numpy as np

from coordinator.arrays import Floats
from coordinator.errors import InputError
from sites.files.grids import ESRI_HEADER, Frame, Raster, read_esri, read_grid
from sites.files.map_sources import Layer, sidecars
from sites.files.sheets import split
from sites.files.sources import TableFile
from sites.files.tables import read_sheet
from sites.files.text import decode, read_bytes

__all__ = ["Raster", "read_aligned", "read_raster"]

_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_NO_DATA = (-9999, -32768)  # often undeclared, and never a real code, height or cost


def read_raster(layer: Layer, key: str) -> Raster:
    """Read the layer that the settings hold under `key`. A file's content decides its format."""
    if isinstance(layer, Path):
        name, (values, frame) = layer.name, _read_file(layer)
    else:
        name, values, frame = f"`{key}`", np.array(layer, dtype=float), None
    values[np.isin(values, _NO_DATA) | (np.abs(values) > 1e38)] = np.nan
    if np.isnan(values).all():
        raise InputError(f"{name} has no data in any cell. Check its extent and no-data value.")
    return Raster(values, name, frame, _cell_size(frame, len(values), name) if frame else None)


def read_aligned(layer: Layer, key: str, like: Raster) -> Raster:
    """Read a layer that must cover the same cells as another."""
    raster = read_raster(layer, key)
    if difference := _difference(raster, like):
        raise InputError(
            f"{raster.name} does not line up with {like.name}: {difference}. "
            "Resample both to one grid, for example with gdalwarp."
        )
    return raster


def _read_file(path: Path) -> tuple[Floats, Frame | None]:
    data = read_bytes(path)
    if data.startswith(_TIFF):
        from sites.files.geotiff import read_geotiff  # rasterio is slow to import

        return read_geotiff(data, path.name)
    if data.startswith(b"PK\x03\x04"):
        return read_grid(read_sheet(data, TableFile.model_construct(file=path), set())), None
    text = decode(data, path.name)
    if not ESRI_HEADER.match(text):
        return read_grid(split(text, path.name)), None
    crs = next((decode(read_bytes(file), file.name) for file in sidecars(path)), None)
    return read_esri(text, path.name, crs)


def _cell_size(frame: Frame, rows: int, name: str) -> float | None:
    if frame.crs:
        from sites.files.geotiff import metres_per_unit

        metres = metres_per_unit(frame.crs, frame.north - rows * frame.height / 2, name)
    else:
        # No fire is mapped in cells under 20 cm that also lie within the range of degrees.
        in_degrees = frame.width < 0.2 and abs(frame.west) <= 360 and abs(frame.north) <= 90
        metres = None if in_degrees else 1.0
    if metres is None:
        return None
    if not math.isclose(frame.width, frame.height, rel_tol=0.01):
        raise InputError(
            f"{name} has cells of {frame.width:g} by {frame.height:g}. Resample it to square cells."
        )
    return frame.width * metres


def _difference(raster: Raster, like: Raster) -> str | None:
    shape, a, b = raster.values.shape, raster.frame, like.frame
    if shape != like.values.shape:
        return "it has {} rows of {} cells against {} of {}".format(*shape, *like.values.shape)
    if a is None or b is None:
        return None
    if a.crs and b.crs and a.crs != b.crs:
        from sites.files.geotiff import same_system

        if not same_system(a.crs, b.crs, raster.name):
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
