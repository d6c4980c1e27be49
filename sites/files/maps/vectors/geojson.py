"""GeoJSON. It is kept from GDAL, which would fetch a coordinate system given as a link."""

import json
import re
from dataclasses import replace
from typing import Any

import numpy as np
import shapely

from coordinator.arrays import Floats
from coordinator.errors import InputError
from sites.files.maps.grids import state_crs
from sites.files.maps.projections import read_crs
from sites.files.maps.vectors.features import FARTHEST, Features

_FAULTS = (TypeError, ValueError, LookupError, AttributeError, OverflowError, RecursionError)


def read_geojson(text: str, name: str, crs: str | None) -> Features:
    """A collection, a feature or a bare geometry. `crs` overrides the file's own."""
    try:
        top = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is damaged GeoJSON: {error}. Export it again.") from None
    if isinstance(top, list):
        top = {"features": top}
    items = top.get("features", [top])
    if not isinstance(items, list):
        raise InputError(f"{name} is damaged GeoJSON: its features are no list. Export it again.")
    shapes, records = [], []
    for number, item in enumerate(items, 1):
        try:
            is_feature = item.get("type") == "Feature" or "geometry" in item
            shapes.append(shape_of(item.get("geometry") if is_feature else item))
            identity = {"id": item["id"]} if "id" in item else {}
            records.append(identity | dict(item.get("properties") or {}))
        except (*_FAULTS, shapely.errors.ShapelyError):
            raise InputError(
                f"{name}, feature {number} is no point, line or polygon as GeoJSON writes them. "
                "Check its `type`, and that its `coordinates` are pairs of numbers, nested to suit."
            ) from None
    features = Features.of(name, shapes, records)
    return replace(features, crs=crs or _own_crs(top.get("crs"), name), is_degrees_by_default=True)


def shape_of(geometry: dict[str, Any] | None) -> Any:
    """As `shapely.geometry.shape`, but heights may come and go, and rings may have collapsed."""
    if geometry is None:
        return None
    kind = geometry["type"]
    if kind == "GeometryCollection":
        return shapely.GeometryCollection([*filter(None, map(shape_of, geometry["geometries"]))])
    if not (coordinates := geometry["coordinates"]):
        return None
    if kind.startswith("Multi"):
        parts = [{"type": kind.removeprefix("Multi"), "coordinates": part} for part in coordinates]
        return shape_of({"type": "GeometryCollection", "geometries": parts})
    if kind == "Point":
        return shapely.points(_positions([coordinates], 1)[0])
    if kind == "LineString":
        return shapely.linestrings(_positions(coordinates, 2))
    if kind != "Polygon":
        raise ValueError(kind)
    shell, *holes = (_positions(ring, 4) for ring in coordinates)
    return shapely.Polygon(shell, holes)


def _positions(given: list[list[Any]], least: int) -> Floats:
    """Pairs (n, 2), with the last repeated until there are enough."""
    points = np.array([position[:2] for position in given], dtype=float)
    if points.shape[1:] != (2,) or not (np.abs(points) < FARTHEST).all():
        raise ValueError(given)
    return points.take(np.arange(max(len(points), least)), axis=0, mode="clip")


def _own_crs(member: Any, name: str) -> str | None:
    """The `crs` member of the 2008 standard, which GIS programs still write."""
    if not member:
        return None
    if re.search(r"CRS:?84", text := json.dumps(member)):
        return None
    if code := re.search(r"(EPSG|ESRI)\b(?:[:/][\d.]*[:/]|\D*)(\d+)", text, re.IGNORECASE):
        return read_crs(f"{code[1]}:{code[2]}", f"the `crs` in {name}")
    raise InputError(
        f"{name} gives its coordinate system by no EPSG code, and links are not followed. To read "
        f"it, {state_crs(name)}"
    )
