"""A fire's maps as GeoTIFF, and its perimeters and lines as GeoJSON. This module loads rasterio."""

import json
import math
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Any

import numpy as np
import rasterio
import shapely
from rasterio import features, warp
from rasterio.transform import Affine
from shapely.geometry.polygon import orient

from coordinator.arrays import Floats
from num_ics.results.fires.names import FireFiles
from sites.files.maps.grids import Frame
from sites.files.maps.places import in_degrees
from sites.files.maps.projections import DEGREES
from sites.fire_map import FireMap, Line

_MOST_PERIMETERS = 100  # of the past, and of the forecast
_DECIMALS = 7  # of a degree, which is a centimetre
_LOCAL = 'LOCAL_CS["The map\'s own coordinates",UNIT["metre",1]]'

Feature = tuple[Any, dict[str, Any]]  # a geometry in the map's coordinates, and its properties


def gis_files(
    site: str, fire: FireMap, names: FireFiles, start: datetime | None
) -> Iterator[tuple[str, bytes]]:
    """The name and the content of each file. `start` is the date of step 0, if there is one."""
    frame = _frame(fire)
    about = {"site": site} | ({"start_date": start.isoformat()} if start else {})
    past = about | {"until_hour": f"{fire.now:g}"}
    yield names.arrival, _geotiff(fire.arrival, frame, "Arrival of the fire", "hours", past)
    about |= {
        key: f"{at:g}"
        for key, at in zip(("from_hour", "until_hour"), fire.span or (), strict=False)
    }
    if fire.probability is not None:
        yield names.probability, _geotiff(fire.probability, frame, "Burn probability", "", about)
    if fire.forecast is not None:
        title = "Median forecast arrival of the fire"
        yield names.forecast, _geotiff(fire.forecast, frame, title, "hours", about)
    # The largest comes first, so that it hides none of the others.
    yield names.perimeters, _geojson(site, list(_perimeters(fire, frame, start))[::-1], frame)
    lines = [_line(line, fire, frame, start) for line in fire.lines if len(line.cells)]
    yield names.lines, _geojson(site, lines, frame)


def _frame(fire: FireMap) -> Frame:
    """A map with no coordinates gets metres east and north of its south-west corner."""
    width, height = fire.sides
    return fire.raster.frame or Frame(0.0, height * len(fire.arrival), width, height)


def _transform(frame: Frame, row: int = 0, column: int = 0) -> Affine:
    """From columns and rows, counted from this cell's corner, to x and y."""
    west, north = frame.west + column * frame.width, frame.north - row * frame.height
    return Affine(frame.width, 0, west, 0, -frame.height, north)


def _geotiff(values: Floats, frame: Frame, title: str, unit: str, tags: dict[str, str]) -> bytes:
    rows, columns = values.shape
    grid = {"width": columns, "height": rows, "crs": frame.crs, "transform": _transform(frame)}
    band = {"count": 1, "dtype": "float32", "nodata": math.nan, "compress": "deflate"}
    with rasterio.Env(GDAL_PAM_ENABLED="NO"), rasterio.MemoryFile() as memory:
        with memory.open(driver="GTiff", **grid, **band) as tiff:
            tiff.write(values.astype(np.float32), 1)
            tiff.descriptions, tiff.units = (title,), (unit,)
            tiff.update_tags(**{k: v.encode(errors="replace").decode() for k, v in tags.items()})
        return bytes(memory.read())


def _perimeters(fire: FireMap, frame: Frame, start: datetime | None) -> Iterator[Feature]:
    """What has burnt by each step at which it has grown, and then what is forecast to."""
    stages = [(fire.arrival, fire.opened, fire.now, False)]
    if fire.forecast is not None and fire.span and fire.span[1] > fire.now >= fire.span[0]:
        stages.append((np.fmin(fire.arrival, fire.forecast), *fire.span, True))
    burnt = 0
    for arrival, begins, ends, is_forecast in stages:
        rows, columns = np.nonzero(~np.isnan(arrival))
        if not len(rows):
            continue
        window = arrival[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1]
        transform = _transform(frame, rows.min(), columns.min())
        for step in _steps(window, begins, ends, fire.step_hours):
            hours = round(step * fire.step_hours, 9)
            inside = window <= hours + 1e-6
            if inside.sum() > burnt:
                burnt = int(inside.sum())
                parts = features.shapes(inside.astype(np.uint8), inside, transform=transform)
                outline = shapely.MultiPolygon([shapely.geometry.shape(part) for part, _ in parts])
                hectares = round(burnt * math.prod(fire.sides) / 1e4, 4)
                when = {"step": step, **_when(hours, start)}
                yield outline, when | {"hectares": hectares, "forecast": is_forecast}


def _steps(arrival: Floats, begins: float, ends: float, step_hours: float) -> list[int]:
    """Every step until the fire stops growing, or evenly spaced ones if there are too many."""
    first = round(begins / step_hours)
    last = max(first, math.ceil(min(ends, np.nanmax(arrival)) / step_hours - 1e-6))
    stride = max(1, math.ceil((last - first) / _MOST_PERIMETERS))
    return [*range(first, last, stride), last]


def _line(line: Line, fire: FireMap, frame: Frame, start: datetime | None) -> Feature:
    stretches = line.stretches(fire.arrival.shape[1])
    metres = sum(np.hypot(*(np.diff(part, axis=0) * fire.sides).T).sum() for part in stretches)
    corner, cell = (frame.west, frame.north), (frame.width, -frame.height)
    geometry = shapely.MultiLineString([corner + (part + 0.5) * cell for part in stretches])
    properties: dict[str, Any] = {"status": line.status, "metres": round(float(metres), 1)}
    known = line.hours[np.isfinite(line.hours)]
    for prefix, pick in (("first_", np.min), ("last_", np.max)):
        properties |= _when(round(float(pick(known)), 4) if len(known) else None, start, prefix)
    return geometry, properties


def _when(hours: float | None, start: datetime | None, prefix: str = "") -> dict[str, Any]:
    if start is None:
        return {f"{prefix}hours": hours}
    date = None if hours is None else (start + timedelta(seconds=round(3600 * hours))).isoformat()
    return {f"{prefix}hours": hours, f"{prefix}date": date}


def _geojson(site: str, found: list[Feature], frame: Frame) -> bytes:
    collection: dict[str, Any] = {"type": "FeatureCollection"}
    is_on_earth = in_degrees(np.array([[frame.west, frame.north]]), frame.crs) is not None
    if not is_on_earth:
        collection["description"] = (
            "The map has no coordinate system, so these are its own x and y, as in the GeoTIFF "
            "files beside this one. They are not longitude and latitude."
        )
        collection["crs"] = {"type": "name", "properties": {"name": frame.crs or _LOCAL}}
    collection["features"] = [
        {
            "type": "Feature",
            "properties": {"site": site, **properties},
            "geometry": _geometry(geometry, frame.crs if is_on_earth else None),
        }
        for geometry, properties in found
    ]
    return json.dumps(collection, allow_nan=False, separators=(",", ":")).encode()


def _geometry(geometry: Any, crs: str | None) -> Any:
    """As RFC 7946 has it: in degrees, cut at 180°, and with outer rings anticlockwise."""
    if crs is not None:
        with rasterio.Env():
            moved = warp.transform_geom(crs, DEGREES, geometry, precision=_DECIMALS)
        geometry = shapely.geometry.shape(moved)
    if shapely.get_dimensions(geometry) == 2:
        parts = shapely.get_parts(geometry)
        geometry = shapely.MultiPolygon([orient(part) for part in parts if part.area])
    return geometry.__geo_interface__
