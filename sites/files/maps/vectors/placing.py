"""From features in their own coordinates to shapes on the site's grid."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import shapely

from coordinator.arrays import Array, Floats, Ints
from coordinator.errors import InputError
from sites.files.maps.grids import DEGREES, Raster, state_crs
from sites.files.maps.projections import extent_in, is_geographic, place_name, to_cells
from sites.files.maps.vectors.features import Features
from sites.warnings import warn

_PIECES = 64  # across the map, into which a straight edge is cut before it is projected


class Placed(NamedTuple):
    """The single points, lines and polygons that lie on a map, as (column, row) from its corner."""

    parts: Array
    owners: Ints  # the index of each one's feature
    shares: Floats  # of its feature's area, or else its length, or else its points
    is_cut: bool  # whether anything lay beyond the map's edge


class _Reading(NamedTuple):
    """One way to take a file's coordinates."""

    crs: str | None  # None for the map's own
    is_swapped: bool = False
    note: str = ""


def place(features: Features, grid: Raster, key: str) -> Placed:
    """Features on a map, by the first reading of their coordinates that puts any there."""
    if grid.frame is None:
        raise InputError(
            f"`{key}`: {features.name} gives coordinates, but {grid.name} has none. Use a GeoTIFF "
            "or an ESRI ASCII grid for the map, or give each cell's row and column."
        )
    parts, owners = single_parts(_repaired(features, key))
    whole = Placed(parts, owners, _shares(parts, owners), False)
    for reading in _readings(features, grid):
        if len((placed := _on_grid(whole, reading, grid)).parts):
            if reading.note:
                warn("`%s`: %s %s", key, features.name, reading.note)
            return placed
    raise InputError(f"`{key}`: {_elsewhere(features, grid)}")


def single_parts(shapes: Array) -> tuple[Array, Ints]:
    """The points, lines and polygons within shapes, each with the index of its shape."""
    owners = np.arange(len(shapes))
    while (shapely.get_type_id(shapes) > shapely.GeometryType.POLYGON).any():
        shapes, index = shapely.get_parts(shapes, return_index=True)
        owners = owners[index]
    kept = shapely.get_num_coordinates(shapes) > 0
    return shapes[kept], owners[kept]


def with_rings_filled(features: Features, key: str) -> Features:
    """A closed line, such as a track round a fire, stands for the ground inside it."""
    parts, owners = single_parts(features.shapes)
    is_ring = (shapely.get_dimensions(parts) == 1) & shapely.is_closed(parts)
    rings = np.flatnonzero(is_ring & (shapely.get_num_coordinates(parts) > 3))
    if not len(rings):
        return features
    warn("`%s`: %s has closed lines, and the ground inside them was taken too.", key, features.name)
    parts[rings] = [shapely.Polygon(ring.coords) for ring in parts[rings]]
    shapes = shapely.geometrycollections(parts, indices=owners, out=features.shapes.copy())
    return replace(features, shapes=shapes)


def _repaired(features: Features, key: str) -> Array:
    shapes = features.shapes.copy()
    if (broken := ~shapely.is_valid(shapes)).any():
        shapes[broken] = shapely.make_valid(shapes[broken], method="structure")
        warn(
            "`%s`: %s has %d shape(s) whose outline crosses itself or has collapsed, the first "
            "being feature %d. All that it encloses was taken.",
            *(key, features.name, broken.sum(), features.numbers[broken][0]),
        )
    return shapes


def _sizes(parts: Array) -> Floats:
    """Each part's area, length or 1, as it is a polygon, a line or a point."""
    sizes = [np.ones(len(parts)), shapely.length(parts), shapely.area(parts)]
    return np.asarray(np.choose(shapely.get_dimensions(parts), sizes))


def _shares(parts: Array, owners: Ints) -> Floats:
    """A label's point beside a polygon has no share."""
    dimensions, highest = shapely.get_dimensions(parts), np.zeros(owners.max() + 1, int)
    np.maximum.at(highest, owners, dimensions)
    sizes = _sizes(parts) * (dimensions == highest[owners])
    return np.asarray(sizes / np.bincount(owners, sizes)[owners])


def _readings(features: Features, grid: Raster) -> Iterator[_Reading]:
    assert grid.frame is not None
    crs, remedy = features.crs, state_crs(features.name)
    fits_degrees = np.abs(shapely.total_bounds(features.shapes)).max() <= 360
    if crs is None and features.is_degrees_by_default and fits_degrees:
        crs = DEGREES
    swapped = "has its two coordinates the wrong way round, and was read with them swapped."
    if grid.frame.system is None:
        if features.crs is None:
            yield _Reading(None, note="was taken to be in the map's own coordinates.")
        elif not is_geographic(crs):
            note = f"was taken to be in the system of {grid.name}, which states none."
            yield _Reading(None, note=note)
        return
    if crs is not None:
        yield _Reading(crs)
        yield _Reading(crs, True, swapped)
    if features.crs is None:
        unstated = "has no coordinate system, and was taken to be in {}. To confirm it, {}"
        yield _Reading(None, note=unstated.format("the map's", remedy))
        if crs is None and fits_degrees:
            yield _Reading(DEGREES, note=unstated.format("longitude and latitude", remedy))
            yield _Reading(DEGREES, True, unstated.format("latitude and longitude", remedy))


def _on_grid(whole: Placed, reading: _Reading, grid: Raster) -> Placed:
    """Far ground is cut away before projecting, since a map's system may not reach it."""
    assert grid.frame is not None
    frame, (rows, columns) = grid.frame, grid.values.shape
    if reading.is_swapped:
        whole = whole._replace(parts=shapely.transform(whole.parts, np.fliplr))
    west, south, east, north = extent_in(frame, (rows, columns), reading.crs, margin=0.1)
    if not np.isfinite(west + south + east + north):
        return Placed(whole.parts[:0], whole.owners[:0], whole.shares[:0], True)
    near = _clipped(whole, shapely.box(west, south, east, north))
    parts = shapely.segmentize(near.parts, max(east - west, north - south) / _PIECES)
    parts = shapely.transform(parts, lambda points: to_cells(points, reading.crs, frame))
    broken = ~shapely.is_valid(parts)
    parts[broken] = shapely.make_valid(parts[broken], method="structure")
    return _clipped(near._replace(parts=parts), shapely.box(0, 0, columns, rows))


def _clipped(placed: Placed, box: shapely.Polygon) -> Placed:
    shapely.prepare(box)
    cut = ~shapely.covers(box, placed.parts)
    inside = placed.parts.copy()
    inside[cut] = None
    crossing = cut & shapely.intersects(box, placed.parts)
    inside[crossing] = shapely.intersection(placed.parts[crossing], box)
    parts, index = single_parts(inside)
    # A polygon that only touches the edge leaves a line or a point.
    kept = shapely.get_dimensions(parts) == shapely.get_dimensions(placed.parts)[index]
    parts, index = parts[kept], index[kept]
    shares = placed.shares[index] * _sizes(parts) / _sizes(placed.parts)[index]
    # Rounded coordinates may carry an outline that follows the map's edge just over it.
    is_cut = placed.is_cut or shares.sum() < placed.shares.sum() - 1e-3
    return Placed(parts, placed.owners[index], shares, bool(is_cut))


def _elsewhere(features: Features, grid: Raster) -> str:
    """Why no feature is on the map."""
    assert grid.frame is not None
    frame, shape = grid.frame, grid.values.shape
    middle = shapely.total_bounds(features.shapes).reshape(2, 2).mean(axis=0)
    is_degrees = features.is_degrees_by_default and np.abs(middle).max() <= 360
    crs = features.crs or (DEGREES if is_degrees else None)
    if frame.system is None and crs:
        return (
            f"{features.name} lies around {place_name(middle, crs)}, but {grid.name} has no "
            f"coordinate system. To place it on the earth, {state_crs(grid.name)}"
        )
    centre = frame.points(np.array([shape[::-1]]) / 2)[0]
    return (
        f"{features.name} lies wholly outside the map. It is around {place_name(middle, crs)}, and "
        f"{grid.name} is around {place_name(centre, frame.system if crs else None)}. Use a map "
        f"that covers it; or, if its coordinates were misread, {state_crs(features.name)}"
    )
