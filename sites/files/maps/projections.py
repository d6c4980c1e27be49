"""Coordinate systems: how a map's grid lies on the earth. This module loads rasterio."""

import math
import re
from collections.abc import Iterator
from typing import Any
from uuid import uuid4

import numpy as np
import rasterio
from rasterio import warp
from rasterio.crs import CRS
from rasterio.errors import CRSError

from coordinator.arrays import Floats
from coordinator.errors import InputError
from sites.files.maps.grids import EARTH_RADIUS, Footprint, Frame

DEGREES = "EPSG:4326"

_TRUE_TO_SCALE = 0.01  # UTM and national grids stretch less, and keep their stated cell size
_TRUE_NORTH = 1.0  # degrees; no wind is known better
_ONE_CELL = b"ncols 1\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 1\n0\n"


def read_prj(text: str, name: str) -> str:
    """The WKT of a .prj file, which holds WKT, an EPSG code or ArcInfo's keywords."""
    try:
        with rasterio.Env():  # keeps GDAL's own messages off the terminal
            if code := re.fullmatch(r"EPSG:(\d+)", text, re.IGNORECASE):
                return str(CRS.from_epsg(int(code[1])).to_wkt())
            if not re.match(r"projection\s", text, re.IGNORECASE):
                return str(CRS.from_wkt(text).to_wkt())
            # rasterio reaches GDAL's reader of keywords only through a grid beside them.
            folder = uuid4().hex
            with (
                rasterio.MemoryFile(text.encode(), dirname=folder, filename="map.prj"),
                rasterio.MemoryFile(_ONE_CELL, dirname=folder, filename="map.asc") as memory,
                memory.open(driver="AAIGrid") as grid,
            ):
                if grid.crs:
                    return str(grid.crs.to_wkt())
    except (CRSError, OverflowError):
        pass
    raise InputError(
        f"{name} holds no coordinate system that can be read. Write its code there, as in "
        "EPSG:32611; for a map in metres, it is enough to remove the file."
    )


def measure(frame: Frame, shape: tuple[int, ...]) -> Footprint | None:
    """The cell at the middle of a map with a coordinate system. None if that is in degrees."""
    system = CRS.from_user_input(frame.crs)
    if system.is_geographic:
        return None
    unit = float(system.units_factor[1])
    nominal = Footprint(frame.width * unit, frame.height * unit, frame.width * unit)
    sides = np.array([[-0.5, 0], [0.5, 0], [0, -0.5], [0, 0.5]]) * (frame.width, frame.height)
    around = reproject(_outline(frame, shape).mean(axis=0) + sides, frame.crs, DEGREES)
    longitude, latitude = np.radians(around.T)
    turn = (longitude[1::2] - longitude[::2] + math.pi) % math.tau - math.pi
    # Metres east and north for a step of one cell along x, and along y.
    east = EARTH_RADIUS * turn * math.cos(latitude.mean())
    north = EARTH_RADIUS * (latitude[1::2] - latitude[::2])
    area = float(east[0] * north[1] - east[1] * north[0])
    if not area > 0:  # a local grid, which has no place on the earth
        return nominal
    width, height = np.hypot(east, north).tolist()
    bearing = math.degrees(math.atan2(-east[1], east[0]))
    found = nominal._replace(
        north=bearing if abs(bearing) > _TRUE_NORTH else 0.0,
        shear=math.degrees(math.acos(min(area / (width * height), 1))),
    )
    measured = found._replace(width=width, height=height)
    is_true = math.isclose(measured.size, nominal.size, rel_tol=_TRUE_TO_SCALE)
    return found if is_true and measured.is_square and nominal.is_square else measured


def reproject(points: Floats, source: str | None, target: str | None) -> Floats:
    """Points (n, 2) as x and y, or longitude and latitude, in another system. NaN on failure."""
    try:
        with rasterio.Env():
            moved = np.array(warp.transform(source, target, *points.T)).T
    except Exception:  # GDAL's errors share no public base class
        return np.full(points.shape, np.nan)
    return np.where(np.isfinite(moved), moved, np.nan)


def same_system(frame: Frame, shape: tuple[int, ...], crs: str) -> bool:
    """Whether `crs` puts this map where its own does, whatever their dialects and axis orders."""
    one, other = CRS.from_user_input(frame.crs), CRS.from_user_input(crs)
    if one == other or one.to_dict() == other.to_dict():
        return True
    corners = _outline(frame, shape)
    return bool(np.abs(reproject(corners, frame.crs, crs) - corners).max() < frame.width / 2)


def label(crs: str) -> str:
    """The system as GDAL's commands take it."""
    system = CRS.from_user_input(crs)
    code = system.to_epsg()
    return f"EPSG:{code}" if code else f'"{system.to_proj4()}"'


def height_unit(crs: str) -> float | None:
    """The metres in a unit of height, if the system has a vertical axis."""
    for axis in _axes(CRS.from_user_input(crs).to_dict(projjson=True)):
        if axis["direction"] == "up":
            unit = axis.get("unit", "metre")
            return 1.0 if unit == "metre" else float(unit["conversion_factor"])
    return None


def length_unit(crs: str) -> float:
    """The metres in a unit of x and y; 1 for degrees."""
    system = CRS.from_user_input(crs)
    return 1.0 if system.is_geographic else float(system.units_factor[1])


def _axes(system: dict[str, Any]) -> Iterator[dict[str, Any]]:
    yield from system.get("coordinate_system", {}).get("axis", ())
    for part in filter(None, [*system.get("components", ()), system.get("source_crs")]):
        yield from _axes(part)


def _outline(frame: Frame, shape: tuple[int, ...]) -> Floats:
    west, south, east, north = frame.bounds(shape)
    return np.array([[west, north], [east, north], [east, south], [west, south]])
