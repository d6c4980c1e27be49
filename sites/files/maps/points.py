"""From places as users write them, in a list or a table, to the cells of a map."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from coordinator.arrays import Floats, Ints
from coordinator.errors import InputError
from sites.files.maps.grids import Raster
from sites.files.maps.reader import any_encoding
from sites.files.maps.sources import Location, Point, point_headings
from sites.files.tables.numerals import is_number
from sites.files.tables.reader import Table, read_table
from sites.files.tables.sources import TableFile
from sites.warnings import warn

_OFF = -1  # the index of a point that is not on the map


def find_cells(grid: Raster, places: Sequence[Location], key: str) -> Ints:
    """The flat indices of these places, in their order. Each must be on the map."""
    return np.array([_find(grid, place, key) for place in places], dtype=np.int64)


def read_points(grid: Raster, source: TableFile, headings: Sequence[str], key: str) -> Floats:
    """A table of points as a layer: 0 where there is none, and otherwise 1 or the point's value."""
    table = read_table(any_encoding(source), headings)
    ways = point_headings(table.columns)
    way = next((way for way in ways if _can_use(grid, way)), None)
    if way is None:
        raise InputError(f"`{key}`: {table.name} gives coordinates, {_unlocated(grid)}")
    columns = np.column_stack([table.numbers(heading) for heading in ways[way]])
    if way in ("cell", "number"):
        for row, axis in np.argwhere(columns % 1)[:1].tolist():
            raise table.error(row, ways[way][axis], "cells are counted in whole numbers.")
    cells = _index(grid, way, columns)
    if way == "map" and (cells == _OFF).all() and _can_use(grid, "degrees"):
        cells = _index(grid, "degrees", columns)  # a GIS calls them X and Y too
    off = np.flatnonzero(cells == _OFF)
    if len(off) == len(cells) or (len(off) and way in ("cell", "number")):
        raise table.error(off[0], ways[way][0], f"this point is off the map. {_extent(grid, way)}")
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
    layer = np.zeros(grid.values.shape)
    np.maximum.at(layer.reshape(-1), cells[cells != _OFF], _weights(table, key)[cells != _OFF])
    return layer


def _weights(table: Table, key: str) -> Floats:
    """A table may list every cell, with a 0 where nothing burns."""
    if column := table.find(key, "probability", "likelihood"):
        return table.numbers(column, blank=0)
    # These may as well hold a name or an altitude.
    alight = ("burning", "on fire", "fire", "ignited") if key in ("outbreak", "burning") else ()
    column = table.find(*alight, "value", "burned", "z")
    if column and all(map(is_number, table.text(column, blank="0"))):
        values = table.numbers(column, blank=0)
        if values.min() >= 0 and 0 < values.max() <= 1:
            return values
        if values.min() == 0 < values.max() and column != table.find("z"):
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
    (rows, columns), frame = grid.values.shape, grid.frame
    if way == "number":  # Cell2Fire counts from 1, row by row
        row, column = np.divmod(points[:, 0] - 1, columns)
    elif way == "cell" or frame is None:
        row, column = points.T
    else:
        if way == "degrees" and frame.crs:
            from sites.files.maps.projections import DEGREES, reproject  # slow to import

            on_earth = (np.abs(points) <= (360, 90)).all(axis=1)
            points = np.where(np.reshape(on_earth, (-1, 1)), points, np.nan)
            points[on_earth] = reproject(points[on_earth], DEGREES, frame.crs)
        row = np.floor((frame.north - points[:, 1]) / frame.height)
        column = np.floor((points[:, 0] - frame.west) / frame.width)
    inside = (row >= 0) & (row < rows) & (column >= 0) & (column < columns)
    return np.where(inside, row * columns + column, _OFF).astype(np.int64)


def _unlocated(grid: Raster) -> str:
    if grid.frame is None:
        return f"but {grid.name} has none. Give each cell's row and column, or use a GeoTIFF."
    return (
        f"but {grid.name} has no coordinate system. Give the map's own x and y; or, for an ASCII "
        "grid, put a .prj file of the same name beside it that holds its code, as in EPSG:32611."
    )


def _extent(grid: Raster, way: str) -> str:
    (rows, columns), frame = grid.values.shape, grid.frame
    if way == "number":
        return f"Cells are numbered row by row, from 1 to {rows * columns}."
    if way == "cell" or frame is None:
        return (
            "Cells are [row, column], from [0, 0] in the north-west "
            f"to [{rows - 1}, {columns - 1}]."
        )
    west, south, east, north = frame.bounds((rows, columns))
    if way == "degrees" and frame.crs:
        from sites.files.maps.projections import DEGREES, reproject

        middle = np.array([[west + east, south + north]]) / 2
        longitude, latitude = reproject(middle, frame.crs, DEGREES)[0]
        return f"Its centre is at latitude {latitude:.5f} and longitude {longitude:.5f}."
    return f"It spans x = {west:.10g} to {east:.10g} and y = {south:.10g} to {north:.10g}."
