"""The ellipse that a fire grows in one fuel, weather and slope, from tables.

In both systems the wind and the slope each push the fire, and the pushes add as vectors. In FBP
they are the wind and the slope-equivalent wind, and in Rothermel's model φw and φs. Rates and
intensity depend only on the size of the sum, so each is a curve for a fuel and a dryness.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from coordinator.arrays import Floats
from sites.compiled import in_place_kernel

Singles = NDArray[np.float32]

_NODES, _SLOPE_NODES = 64, 32  # intervals; three nodes give a parabola
_STRONGEST = 50.0  # m/s; a stronger wind counts as this
_SLOWEST = 1e-6  # m/h
_TINY = 1e-100  # in place of a length of zero

PUSHES = np.linspace(0, 1, _NODES + 1) ** 2
"""The pushes of a curve, as shares of its greatest. They are closest where the curves bend most."""
WINDS = _STRONGEST * PUSHES
"""The wind speeds at which its push is tabulated, in m/s."""
SLOPES = np.linspace(0, 1, _SLOPE_NODES + 1)
"""The slopes at which theirs is, as shares of the steepest."""

# Where each curve begins in a row of `fire`. Unsigned indices spare numba a test of their sign.
_HEAD, _BACK, _FLANK, _INTENSITY = np.arange(4, dtype=np.uint64) * np.uint64(len(PUSHES))
_ONE = np.uint64(1)


class Curves(NamedTuple):
    """Fire behaviour by dryness and fuel. A push of 1 is the greatest that has any effect."""

    wind: Singles  # (dryness, fuels, WINDS): the wind's push
    slope: Singles  # (dryness, fuels, SLOPES): the slope's push
    fire: Singles  # (dryness, fuels, 4 × PUSHES): head, back and flank in m/h, and then kW/m
    steepest: float  # rise over run; a steeper slope counts as this


def fire_curves(
    head: Floats, back: Floats, length_to_breadth: Floats, intensity: Floats
) -> Singles:
    """`Curves.fire`, from rates in m/h with `PUSHES` on their last axis."""
    flank = (head + back) / (2 * length_to_breadth)
    burns = head[..., -1:] > _SLOWEST
    fire = (burns * np.maximum(curve, _SLOWEST) for curve in (head, back, flank, intensity))
    return np.concatenate(list(fire), axis=-1, dtype=np.float32)


@in_place_kernel
def _locate(position: float, last: float) -> tuple[np.uint64, float]:
    """The nearest node with a neighbour on each side, and the distance from that node."""
    position = position if position < last else last
    middle = position if position > 1 else 1.0
    middle = np.floor((middle if middle < last - 1 else last - 1) + 0.5)
    return np.uint64(np.int32(middle)), position - middle


@in_place_kernel
def _read(row: Singles, middle: np.uint64, off: float) -> float:
    """The parabola through an entry and its neighbours, at this distance from it."""
    before, here, after = float(row[middle - _ONE]), float(row[middle]), float(row[middle + _ONE])
    half = 0.5 * off
    return (1 - off * off) * here + half * (off - 1) * before + half * (off + 1) * after


@in_place_kernel
def ellipse(
    curves: Curves,
    dryness: int,
    fuel: int,
    wind_speed: float,
    wind_east: float,
    wind_north: float,
    slope_east: float,
    slope_north: float,
) -> tuple[float, float, float, float, float, float]:
    """How a fire grows from a point.

    Args:
        curves: The tables.
        dryness: The index of the moisture state.
        fuel: The index of the fuel.
        wind_speed: In m/s, as `Conditions` has it.
        wind_east: With `wind_north`, the unit vector that the wind blows towards.
        wind_north: See `wind_east`.
        slope_east: With `slope_north`, the gradient: rise over run, pointing uphill.
        slope_north: See `slope_east`.

    Returns:
        The rates of the head, the back and the flank in m/h, all 0 if the fuel will not burn and
        otherwise all positive; the east and north parts of the head's unit vector; and Byram's
        intensity at the head, in kW/m.
    """
    at = np.uint64(dryness), np.uint64(fuel)
    node, off = _locate(math.sqrt(abs(wind_speed) * (_NODES**2 / _STRONGEST)), _NODES)
    by_wind = _read(curves.wind[at], node, off)
    steepness = math.sqrt(slope_east * slope_east + slope_north * slope_north) + _TINY
    node, off = _locate(steepness * (_SLOPE_NODES / curves.steepest), _SLOPE_NODES)
    by_slope = _read(curves.slope[at], node, off) * (1 / steepness)
    # Near zero a parabola may dip below it.
    by_wind, by_slope = by_wind if by_wind > 0 else 0.0, by_slope if by_slope > 0 else 0.0

    east = by_wind * wind_east + by_slope * slope_east
    north = by_wind * wind_north + by_slope * slope_north
    north = north if abs(east) + abs(north) > _TINY else _TINY
    push = math.sqrt(east * east + north * north)
    node, off = _locate(_NODES * math.sqrt(push), _NODES)
    row = curves.fire[at]
    head, back = _read(row, _HEAD + node, off), _read(row, _BACK + node, off)
    flank, intensity = _read(row, _FLANK + node, off), _read(row, _INTENSITY + node, off)
    back, flank = back if back < head else head, flank if flank < head else head
    return head, back, flank, east * (1 / push), north * (1 / push), abs(intensity)
