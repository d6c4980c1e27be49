"""From places as users write them, in a list or a table, to the cells of a map."""

from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np

from coordinator.arrays import Floats, Ints
from coordinator.errors import InputError
from sites.files.maps.attributes import fields_of, warn_if_mixed, with_value
from sites.files.maps.grids import DEGREES, Raster, state_crs
from sites.files.maps.sources import Location, MapFile, Point, point_headings
from sites.files.tables.headers import plain
from sites.files.tables.numerals import is_number
from sites.files.tables.reader import Table
from sites.warnings import warn

_OFF = -1  # the index of a point that is not on the map
_YES, _NO = ("true", "yes", "t", "y"), ("false", "no", "f", "n", "")


def find_cells(grid: Raster, places: Sequence[Location], key: str) -> Ints:
    """The flat indices of these places, in their order. Each must be on the map."""
    return np.array([_find(grid, place, key) for place in places], dtype=np.int64)


def point_marks(grid: Raster, table: Table, source: MapFile, key: str) -> Floats:
    """A table of points as a layer: 0 where there is none, and otherwise 1 or the point's value."""
    if source.field is not None or source.value is not None:
        return np.nan_to_num(point_values(grid, table, source, key, add=False))
    cells, weights = _locate(grid, table, source, key), _weights(table, key)
    is_marked = (cells != _OFF) & (weights > 0)
    marked = table.with_rows(list(compress(table.sheet.rows, is_marked)))
    warn_if_mixed(fields_of(marked), source, key, table.name, polygons=False)
    layer = np.zeros(grid.values.shape)
    np.maximum.at(layer.reshape(-1), cells[is_marked], weights[is_marked])
    return layer


def point_values(grid: Raster, table: Table, source: MapFile, key: str, *, add: bool) -> Floats:
    """The sum of the points' values in each cell; or without `add` the highest, or NaN."""
    if source.per == "hectare":
        raise InputError(f"`{key}`: {table.name} holds points, which have no area. Remove `per`.")
    cells, source = _locate(grid, table, source, key), with_value(source, table.columns, key)
    table = table.with_rows(list(compress(table.sheet.rows, cells != _OFF)))
    values = table.numbers(source.field, blank=source.value) if source.field else source.value
    layer = np.full(grid.values.shape, 0.0 if add else np.nan)
    (np.add if add else np.fmax).at(layer.reshape(-1), cells[cells != _OFF], np.asarray(values))
    return layer


def _locate(grid: Raster, table: Table, source: MapFile, key: str) -> Ints:
    """The flat index of each row's cell. Some may be off the map, but not all."""
    if not len(table):
        raise InputError(
            f"`{key}`: {table.name} has a header and no rows. Check that it is the right file."
        )
    ways = point_headings(table.columns)
    way = next((way for way in ways if _can_use(grid, way)), None)
    if way is None:
        raise InputError(f"`{key}`: {table.name} gives coordinates, {_unlocated(grid)}")
    columns = np.column_stack([table.numbers(heading) for heading in ways[way]])
    if way in ("cell", "number"):
        for row, axis in np.argwhere(columns % 1)[:1].tolist():
            raise table.error(row, ways[way][axis], "cells are counted in whole numbers.")
    if source.crs and way in ("degrees", "map"):
        cells = _index_in(grid, columns, source.crs, table.name)
    else:
        cells = _index(grid, way, columns)
    if (cells == _OFF).all() and _can_use(grid, "degrees") and not source.crs:
        if way == "map":  # a GIS calls longitude and latitude X and Y too
            cells = _index(grid, "degrees", columns)
        elif way == "degrees" and ((cells := _index(grid, way, columns[:, ::-1])) != _OFF).any():
            warn("`%s`: %s was read with its latitude and longitude swapped.", key, table.name)
    off = np.flatnonzero(cells == _OFF)
    if len(off) == len(cells) or (len(off) and way in ("cell", "number")):
        others = ", as are all the others" * (len(off) == len(cells) > 1)
        problem = f"this point is off the map{others}. {_extent(grid, way)}"
        raise table.error(off[0], ways[way][0], problem)
    if len(off):
        warn(
            "`%s`: %d of the %d points in %s are off the map and were left out, the first on "
            "line %d. Remove them, or use a larger map.",
            *(key, len(off), len(cells), table.name, table.lines[off[0]]),
        )
    if way == "number" and (year := table.find("year")) and len(set(table.text(year))) > 1:
        warn(
            "`%s`: %s has ignitions for several years, and all of them were lit together. "
            "Keep the rows of one year.",
            *(key, table.name),
        )
    return cells


def _weights(table: Table, key: str) -> Floats:
    """Each row's value. A table may list every cell, with a 0 or a "no" where nothing burns."""
    stated = table.find(key, "probability", "likelihood")
    alight = ("burning", "on fire", "fire", "ignited") if key in ("outbreak", "burning") else ()
    if not (column := stated or table.find(*alight, "value", "burned", "z")):
        return np.ones(len(table))
    cells = [cell.lower() for cell in table.text(column, blank="")]
    heading = plain(table.columns[column - 1])
    if any(cells) and all(cell in _YES + _NO for cell in cells):
        return np.isin(cells, _YES).astype(float)
    words = [row for row, cell in enumerate(cells) if cell and not is_number(cell)]
    if words and heading in ("burning", "onfire"):
        row = next((row for row in words if cells[row] not in _YES + _NO), words[0])
        raise table.error(row, column, "write 1 or 0 in every row, or yes or no in every row.")
    if stated:
        return table.numbers(stated, blank=0)
    # The other columns may as well hold a name, a date, a fire's number or an altitude.
    if any(cells) and not words:
        values = table.numbers(column, blank=0)
        if not values.any():
            return np.ones(len(table)) if heading in ("z", "fire") else values
        if values.min() >= 0 and values.max() <= 1:
            return values
        if values.min() == 0 and heading != "z":
            return (values > 0).astype(float)
    return np.ones(len(table))


def _find(grid: Raster, place: Any, key: str) -> int:
    if not isinstance(place, Point):
        return _find_pair(grid, place, key)
    way = "degrees" if place.x is None else "map"
    pair = (place.longitude, place.latitude) if place.x is None else (place.x, place.y)
    name = ", ".join(f"{axis} = {value:.12g}" for axis, value in place if value is not None)
    if not _can_use(grid, way):
        raise InputError(f"`{key}` gives {name}, {_unlocated(grid)}")
    cell = int(_index(grid, way, np.array([pair]))[0])
    if cell == _OFF:
        raise InputError(f"`{key}`: {name} is off the map. {_extent(grid, way)}")
    return cell


def _find_pair(grid: Raster, pair: Any, key: str) -> int:
    """A pair is a cell if it can be one; otherwise coordinates, if just one reading fits."""
    (rows, columns), (first, second) = grid.values.shape, pair
    is_whole = first % 1 == second % 1 == 0
    is_cell = is_whole and 0 <= first < rows and 0 <= second < columns
    if is_cell and not isinstance(first + second, float):
        return int(first * columns + second)
    found = {int(first * columns + second)} if is_cell else set()
    readings = [("map", pair), ("degrees", pair), ("degrees", (second, first))]
    # Small whole numbers are more likely a mistyped cell than coordinates near an origin.
    if isinstance(first + second, float) or max(first, second) > 10 * max(rows, columns):
        usable = [(way, np.array([xy], float)) for way, xy in readings if _can_use(grid, way)]
        found |= {int(_index(grid, way, xy)[0]) for way, xy in usable} - {_OFF}
    if len(found) == 1:
        return found.pop()
    problem = "could be more than one place" if found else "is off the map"
    advice = _extent(grid, "cell")
    if grid.frame:
        advice += f" Coordinates are {{ x = …, y = … }}. {_extent(grid, 'map')}"
    raise InputError(f"`{key}`: cell [{first:.12g}, {second:.12g}] {problem}. {advice}")


def _can_use(grid: Raster, way: str) -> bool:
    if way == "degrees":  # a frame with no footprint is in degrees itself
        return grid.frame is not None and (grid.frame.crs is not None or grid.footprint is None)
    return way != "map" or grid.frame is not None


def _index(grid: Raster, way: str, points: Floats) -> Ints:
    """The flat index of each row of `points`, whose columns are those of `POINT_HEADINGS`."""
    columns, frame = grid.values.shape[1], grid.frame
    if way == "number":  # Cell2Fire counts from 1, row by row
        row, column = np.divmod(points[:, 0] - 1, columns)
    elif way == "cell" or frame is None:
        row, column = points.T
    elif way == "degrees" and frame.crs:
        return _index_in(grid, points, DEGREES, "")
    else:
        row = np.floor((frame.north - points[:, 1]) / frame.height)
        column = np.floor((points[:, 0] - frame.west) / frame.width)
    return _flat(grid, row, column)


def _index_in(grid: Raster, points: Floats, crs: str, name: str) -> Ints:
    """As `_index`, for points in another system. Far ones, which it may not reach, are skipped."""
    from sites.files.maps import projections  # rasterio is slow to import

    if grid.frame is None or grid.frame.system is None:
        raise InputError(f"{name} has a `crs`, {_unlocated(grid)}")
    crs = projections.read_crs(crs, f"the `crs` of {name}")
    if projections.is_geographic(crs):
        points = points - np.outer(points[:, 0] > 180, (360, 0))
    low, high = np.reshape(projections.extent_in(grid.frame, grid.values.shape, crs, 0.1), (2, 2))
    near = ((points >= low) & (points <= high)).all(axis=1)
    places = np.full(points.shape, np.nan)
    places[near] = np.floor(projections.to_cells(points[near], crs, grid.frame))
    return _flat(grid, places[:, 1], places[:, 0])


def _flat(grid: Raster, row: Floats, column: Floats) -> Ints:
    rows, columns = grid.values.shape
    inside = (row >= 0) & (row < rows) & (column >= 0) & (column < columns)
    return np.where(inside, row * columns + column, _OFF).astype(np.int64)


def _unlocated(grid: Raster) -> str:
    if grid.frame is None:
        return f"but {grid.name} has none. Give each cell's row and column, or use a GeoTIFF."
    remedy = f"Give the map's own x and y, or {state_crs(grid.name)}"
    return f"but {grid.name} has no coordinate system. {remedy}"


def _extent(grid: Raster, way: str) -> str:
    (rows, columns), frame = grid.values.shape, grid.frame
    if way == "number":
        return f"Cells are numbered row by row, from 1 to {rows * columns}."
    if way == "cell" or frame is None:
        return (
            "Cells are [row, column], from [0, 0] in the north-west "
            f"to [{rows - 1}, {columns - 1}]."
        )
    if way == "degrees" and frame.crs:
        from sites.files.maps.projections import place_name

        centre = frame.points(np.array([[columns, rows]]) / 2)[0]
        return f"Its centre is at {place_name(centre, frame.crs)}."
    return f"It {frame.span((rows, columns))}."
