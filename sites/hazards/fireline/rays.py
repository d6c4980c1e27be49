"""The straight paths along which fire may run from one cell's centre to another's.

On a grid, a fire can grow only into the polygon that its paths span. Seen from the ignition, the
whole head of a long ellipse lies within a few degrees, so a fixed set of 16 or 32 directions loses
a quarter of the head's run. Each shape and heading therefore has its own set, which is spread
evenly round that ellipse.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from coordinator.arrays import Array, Floats, Ints
from sites.compiled import in_place_kernel, inlined

REACH = 16  # cells, along either axis
NEIGHBOURS = 8  # the first rays lead to the adjacent cells, and the first four of them to the sides

_SHAPES = (1.0, 1.3, 1.8, 2.5, 3.5, 5.0)  # length over breadth
_BETWEEN = tuple(np.sqrt(np.multiply(_SHAPES[1:], _SHAPES[:-1])).tolist())
_HEADINGS = 256
# Arcs between rays, in radians once the ellipse is squeezed into a circle. Chords of the widest
# leave out 2% of its area.
_WIDEST, _NARROWEST = 0.38, 0.1
_MOST = 48  # rays in a set

_RAY = np.dtype(
    [
        ("offset", "i8"),  # from the flat index of its source to that of its target
        ("east", "f8"),  # metres
        ("north", "f8"),
        ("first", "i4"),  # its part of `Rays.crossed`
        ("stop", "i4"),
        ("left", "i4"),  # the offsets of the two cells whose corners it touches, or else 0
        ("right", "i4"),
    ]
)
_CROSSING = np.dtype([("offset", "i8"), ("share", "f8")])


class Rays(NamedTuple):
    """The rays of one grid."""

    table: Array  # of `_RAY`
    crossed: Array  # the cells on each ray, with their shares of its length
    sets: Array  # (shapes × headings, most), ray numbers; one beyond the table ends a row


def make_rays(width: int, sides: tuple[float, float]) -> Rays:
    """For a grid with so many columns, whose cells have this width and height in metres."""
    table = np.zeros(len(steps()), _RAY)
    crossed: list[tuple[int, float]] = []
    for number, (south, east) in enumerate(steps().tolist()):
        first, corner = len(crossed), (0, 0)
        crossed += [(down * width + over, share) for down, over, share in _cells_on(south, east)]
        if south % 2 and east % 2:  # its middle is a corner of four cells
            down, over = np.sign(south), np.sign(east)
            before = (south - down) // 2 * width + (east - over) // 2
            corner = before + down * width, before + over
        metres = east * sides[0], -south * sides[1]
        table[number] = (south * width + east, *metres, first, len(crossed), *corner)
    return Rays(table, np.array(crossed, _CROSSING), _sets(round(sides[0] / sides[1], 2)))


@cache
def steps() -> Ints:
    """The rows south and columns east that each ray goes, shortest first. Shape (rays, 2)."""
    span = range(-REACH, REACH + 1)
    found = [(south, east) for south in span for east in span if math.gcd(south, east) == 1]
    return np.array(sorted(found, key=lambda step: math.hypot(*step)), np.int64)


@inlined
def set_for(length_to_breadth: float, east: float, north: float) -> int:
    """The row of `Rays.sets` for an ellipse of this shape, whose head runs this way."""
    shape = 0
    for between in _BETWEEN:
        shape += length_to_breadth > between
    # The way round a diamond, from 0 to 4, orders directions as the angle does and costs less.
    rise = north / (abs(east) + abs(north))
    turn = 2 - rise if east < 0 else rise if rise >= 0 else 4 + rise
    return shape * _HEADINGS + int(turn * _HEADINGS / 4 + 0.5) % _HEADINGS


def _cells_on(south: int, east: int) -> list[tuple[int, int, float]]:
    """Each cell that a ray runs through, with its share of the ray's length."""
    borders = {(k + 0.5) / abs(cells) for cells in (south, east) for k in range(abs(cells))}
    ends = np.array(sorted({0.0, 1.0, *borders}))
    middles = (ends[1:] + ends[:-1]) / 2
    shares = zip(middles.tolist(), np.diff(ends).tolist(), strict=True)
    return [(round(at * south), round(at * east), share) for at, share in shares]


@cache
def _sets(aspect: float) -> Ints:
    """The rays for each shape and heading, where a cell is `aspect` times as wide as it is high."""
    turns = np.arange(_HEADINGS) * 4 / _HEADINGS
    headings = np.arctan2(np.abs((turns - 1) % 4 - 2) - 1, np.abs(turns - 2) - 1)
    bearings = np.arctan2(-steps()[:, 0], aspect * steps()[:, 1]) - headings[:, None]
    anomalies = np.concatenate([_anomaly(bearings, shape) for shape in _SHAPES])
    sets = np.full((len(anomalies), _MOST), len(steps()))
    _choose(anomalies, sets)
    return sets


@in_place_kernel
def _choose(anomalies: Floats, sets: Ints) -> None:
    """Take the neighbours, and then, shortest first, each ray that splits too wide an arc."""
    for row in range(len(sets)):
        size = 0
        for ray in range(anomalies.shape[1]):
            before = after = math.tau
            for index in range(size):
                arc = anomalies[row, ray] - anomalies[row, sets[row, index]]
                arc += math.tau * (arc < 0)
                before, after = min(before, arc), min(after, math.tau - arc)
            splits = before + after > _WIDEST and min(before, after) > _NARROWEST
            if size < _MOST and (ray < NEIGHBOURS or splits):
                sets[row, size] = ray
                size += 1


def _anomaly(bearings: Floats, length_to_breadth: float) -> Floats:
    """The eccentric anomaly of the points that lie at these angles from the rear focus."""
    eccentricity = math.sqrt(1 - length_to_breadth**-2)
    stretch = math.sqrt((1 + eccentricity) / (1 - eccentricity))
    return np.asarray(2 * np.arctan(stretch * np.tan(bearings / 2)))
