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
from rasterio.transform import Affine

from coordinator.arrays import Floats
from coordinator.errors import InputError
from sites.files.maps.grids import DEGREES as DEGREES
from sites.files.maps.grids import EARTH_RADIUS, Footprint, Frame

_TRUE_TO_SCALE = 0.01  # UTM and national grids stretch less, and keep their stated cell size
_TRUE_NORTH = 1.0  # degrees; no wind is known better
_ANY_PLANE = 'LOCAL_CS["plane",UNIT["metre",1]]'
_ONE_CELL = b"ncols 1\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 1\n0\n"


def read_prj(text: str, name: str) -> str:
    """The WKT of a .prj file, which holds WKT, an EPSG code or ArcInfo's keywords."""
    if crs := _parsed(text):
        return crs
    raise InputError(
        f"{name} holds no coordinate system that can be read. Write its code there, as in "
        "EPSG:32611; for a map in metres, it is enough to remove the file."
    )


def read_crs(text: str, name: str) -> str:
    """The WKT of a system that is given by its code or as WKT. `name` says where it was given."""
    if crs := _parsed(text.strip()):
        return crs
    raise InputError(
        f'{name} is "{text[:60]}", which is no known coordinate system. Give its code beside '
        '`file`, as in `crs = "EPSG:32611"`, or its WKT.'
    )


def _parsed(text: str) -> str | None:
    """GDAL's general parser is avoided, because it also takes a file's name or a web address."""
    try:
        with rasterio.Env():  # keeps GDAL's own messages off the terminal
            if code := re.fullmatch(r"(?:EPSG: ?)?(\d+)", text, re.IGNORECASE):
                return str(CRS.from_epsg(int(code[1])).to_wkt())
            if re.fullmatch(r"ESRI:\d+|OGC:CRS84", text, re.IGNORECASE):
                return str(CRS.from_authority(*text.upper().split(":")).to_wkt())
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
    return None


def is_geographic(crs: str | None) -> bool:
    return crs is not None and bool(CRS.from_user_input(crs).is_geographic)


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


def extent_in(
    frame: Frame, shape: tuple[int, ...], crs: str | None, margin: float = 0.0
) -> tuple[float, float, float, float]:
    """The west, south, east and north of a map in another system, or with None in its own.

    `margin` widens it on each side by that share of its size. NaN if the system cannot reach it.
    """
    steps = np.linspace(-margin, 1 + margin, 21)
    points = frame.points(np.stack(np.meshgrid(steps, steps), -1).reshape(-1, 2) * shape[::-1])
    if crs is not None:
        points = reproject(points, frame.system, crs)
        if is_geographic(crs):
            points[:, 0] -= 360 * (points[:, 0] > 180)
    return (*points.min(axis=0).tolist(), *points.max(axis=0).tolist())


def to_cells(points: Floats, crs: str | None, frame: Frame) -> Floats:
    """Points (n, 2) as columns and rows from a map's corner. With no `crs` they are in its own."""
    if crs is not None and len(points):
        points = reproject(points, crs, frame.system)
        if is_geographic(frame.system):  # a map's longitudes may run past 180
            points[:, 0] += 360 * (points[:, 0] < frame.west - 180)
    return np.asarray((points - (frame.west, frame.north)) / (frame.width, -frame.height))


def place_name(point: Floats, crs: str | None) -> str:
    """A point for a message: in latitude and longitude, if its system gives them."""
    longitude, latitude = reproject(point[None], crs, DEGREES)[0] if crs else (math.nan,) * 2
    if math.isnan(latitude):
        return f"x = {point[0]:.10g} and y = {point[1]:.10g}"
    return f"latitude {latitude:.5f} and longitude {longitude:.5f}"


def warped(
    values: Floats, own: Frame, target: Frame, shape: tuple[int, ...], method: str
) -> Floats:
    """Values (…, rows, columns) on another grid. Frames with no system share one."""
    result = np.full((*values.shape[:-2], *shape), np.nan)
    with rasterio.Env():
        warp.reproject(
            values,
            result,
            src_transform=Affine(own.width, 0, own.west, 0, -own.height, own.north),
            dst_transform=Affine(target.width, 0, target.west, 0, -target.height, target.north),
            src_crs=own.crs or _ANY_PLANE,
            dst_crs=target.crs or _ANY_PLANE,
            src_nodata=np.nan,
            dst_nodata=np.nan,
            resampling=warp.Resampling[method],
        )
    return result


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
