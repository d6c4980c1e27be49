"""The cells of a grid that shapes mark, and how much of each shape lies in each."""

from typing import NamedTuple

import numpy as np
import shapely

from coordinator.arrays import Array, Floats, Ints

_STEP = 0.1  # cells; how finely a line is followed
_SMALL = 25  # cells in a polygon's box, up to which each is cut out exactly
_HALF_DIAGONAL = 0.72  # of a cell, rounded up


class Pieces(NamedTuple):
    """Pairs of a part and a cell that it lies in."""

    parts: Ints
    cells: Ints  # flat indices
    sizes: Floats  # in cells: the area of a polygon there, the length of a line, or 1 for a point


def marked(parts: Array, shape: tuple[int, ...]) -> Pieces:
    """A polygon marks the cells whose centres it holds, and a line or a point those it touches.

    A polygon that holds no centre marks one cell if it is small, and else all along its outline.
    """
    is_polygon = shapely.get_dimensions(parts) == 2
    owners, rows, columns = _in_boxes(parts, np.flatnonzero(is_polygon), shape)
    inside = shapely.intersects_xy(parts[owners], columns + 0.5, rows + 0.5)
    held = Pieces(owners[inside], (rows * shape[1] + columns)[inside], np.ones(inside.sum()))
    others = np.setdiff1d(np.arange(len(parts)), held.parts)
    traces, missed = parts[others], is_polygon[others]
    is_small = shapely.minimum_bounding_radius(traces[missed]) < 1
    points, outlines = shapely.point_on_surface(traces[missed]), shapely.boundary(traces[missed])
    traces[missed] = np.where(is_small, points, outlines)
    return _joined(held, _traced(traces, others, shape))


def divided(parts: Array, shape: tuple[int, ...]) -> Pieces:
    """Each part, cut along the edges of the cells."""
    is_polygon = shapely.get_dimensions(parts) == 2
    owners, rows, columns = _in_boxes(parts, np.flatnonzero(is_polygon), shape)
    x, y = columns + 0.5, rows + 0.5
    areas = shapely.intersects_xy(parts[owners], x, y).astype(float)
    # Of a large polygon, only the cells near its outline need cutting.
    counts = np.bincount(owners, minlength=len(parts))
    rims, is_large = np.full(len(parts), None), counts > _SMALL
    rims[is_large] = shapely.buffer(shapely.boundary(parts[is_large]), _HALF_DIAGONAL)
    shapely.prepare(rims)
    alone = counts[owners] == 1
    cut = ~alone & (~is_large[owners] | shapely.intersects_xy(rims[owners], x, y))
    boxes = shapely.box(columns[cut], rows[cut], columns[cut] + 1, rows[cut] + 1)
    areas[cut] = shapely.area(shapely.intersection(parts[owners[cut]], boxes))
    areas[alone] = shapely.area(parts[owners[alone]])
    others = np.flatnonzero(~is_polygon)
    polygons = Pieces(owners, rows * shape[1] + columns, areas)
    return _joined(polygons, _traced(parts[others], others, shape))


def _in_boxes(parts: Array, chosen: Ints, shape: tuple[int, ...]) -> tuple[Ints, Ints, Ints]:
    """The part, row and column of every cell in the bounding box of each chosen part."""
    shapely.prepare(parts[chosen])
    last = np.array(shape[::-1] * 2) - 1
    left, top, right, bottom = shapely.bounds(parts[chosen]).astype(np.int64).clip(0, last).T
    widths = right - left + 1
    counts = widths * (bottom - top + 1)
    index = np.repeat(np.arange(len(chosen)), counts)
    within_box = np.arange(len(index)) - (counts.cumsum() - counts)[index]
    down, across = np.divmod(within_box, widths[index])
    return chosen[index], top[index] + down, left[index] + across


def _traced(traces: Array, owners: Ints, shape: tuple[int, ...]) -> Pieces:
    """Points, and short steps along lines."""
    traces, whose = shapely.get_parts(traces, return_index=True)
    points, index = shapely.get_coordinates(shapely.segmentize(traces, _STEP), return_index=True)
    is_point = (shapely.get_dimensions(traces) == 0)[index]
    is_step = index[1:] == index[:-1]
    starts, ends = points[:-1][is_step], points[1:][is_step]
    places = np.concatenate([points[is_point], (starts + ends) / 2])
    columns, rows = places.astype(np.int64).clip(0, np.array(shape[::-1]) - 1).T
    sizes = np.concatenate([np.ones(is_point.sum()), np.hypot(*(ends - starts).T)])
    index = np.concatenate([index[is_point], index[1:][is_step]])
    return Pieces(owners[whose[index]], rows * shape[1] + columns, sizes)


def _joined(first: Pieces, second: Pieces) -> Pieces:
    return Pieces._make(np.concatenate(pair) for pair in zip(first, second, strict=True))
