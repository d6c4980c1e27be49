"""Shapes that a script or a scenario holds in place of a vector file. Nothing here needs GDAL."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

GEOJSON_TYPES = (
    *("FeatureCollection", "Feature", "GeometryCollection"),
    *("Point", "LineString", "Polygon", "MultiPoint", "MultiLineString", "MultiPolygon"),
)


def is_geo(value: Any) -> bool:
    """Whether this is GeoJSON, an object with `__geo_interface__`, or a list of either."""
    if isinstance(value, list | tuple):
        return bool(value) and all(map(_is_one, value))
    return isinstance(value, GeoCopy) or _is_one(value)


@dataclass(frozen=True)
class GeoCopy:
    """The user's shapes as they were when they were given. A run's record keeps their hash."""

    _text: str = field(repr=False)
    sha256: str
    crs: str | None  # the object's own, as a GeoDataFrame has

    @classmethod
    def of(cls, given: Any) -> "GeoCopy":
        if isinstance(given, cls):
            return given
        crs = getattr(given, "crs", None)
        if isinstance(given, list | tuple):
            given = {"type": "FeatureCollection", "features": given}
        try:
            text = json.dumps(getattr(given, "__geo_interface__", given), default=_plain)
        except (TypeError, RecursionError) as error:
            raise ValueError(f"these shapes are not GeoJSON: {error}") from None
        return cls(text, hashlib.sha256(text.encode()).hexdigest(), written_crs(crs) or None)

    @property
    def name(self) -> str:
        return "the GeoJSON object"

    @property
    def text(self) -> str:
        return self._text


def written_crs(crs: Any) -> Any:
    """As text: a bare EPSG number, or a coordinate system of pyproj or rasterio."""
    if isinstance(crs, int) and not isinstance(crs, bool):
        return f"EPSG:{crs}"
    return crs.to_wkt() if hasattr(crs, "to_wkt") else crs


def _is_one(value: Any) -> bool:
    if isinstance(value, Mapping) and isinstance(kind := value.get("type"), str):
        return kind in GEOJSON_TYPES
    # On the class, since a GeoDataFrame would compute the whole property.
    name = "__geo_interface__"
    return hasattr(type(value), name) or name in getattr(value, "__dict__", ())


def _plain(value: Any) -> Any:
    if hasattr(value, "__geo_interface__"):
        return value.__geo_interface__
    if isinstance(value, Mapping):
        return dict(value)
    return value.tolist() if hasattr(value, "tolist") else str(value)  # NumPy's numbers; dates
