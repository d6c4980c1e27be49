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

PUSHES = np.linspace(0, 1, _NODES + 1) ** 2
"""The pushes of a curve, as shares of its greatest. They are closest where the curves bend most."""
WINDS = _STRONGEST * PUSHES
"""The wind speeds at which its push is tabulated, in m/s."""
SLOPES = np.linspace(0, 1, _SLOPE_NODES + 1)
"""The slopes at which theirs is, as shares of the steepest."""


class Curves(NamedTuple):
    """Fire behaviour by dryness and fuel. A push of 1 is the greatest that has any effect."""

    wind: Singles  # (dryness, fuels, WINDS): the wind's push
    slope: Singles  # (dryness, fuels, SLOPES): the slope's push
    fire: Singles  # (dryness, fuels, PUSHES, 4): head, back and flank in m/h, and kW/m
    steepest: float  # rise over run; a steeper slope counts as this


def fire_curves(
    head: Floats, back: Floats, length_to_breadth: Floats, intensity: Floats
) -> Singles:
    """`Curves.fire`, from rates in m/h with `PUSHES` on their last axis."""
    flank = (head + back) / (2 * length_to_breadth)
    fire = np.maximum(np.stack([head, back, flank, intensity], axis=-1), _SLOWEST)
    fire[head[..., -1] <= _SLOWEST] = 0
    return fire.astype(np.float32)


@in_place_kernel
def _parabola(position: float, last: int) -> tuple[int, float, float, float]:
    """The first of the three nodes nearest to a position, and the weight of each."""
    position = min(position, last)
    middle = min(max(int(position + 0.5), 1), last - 1)
    off = position - middle
    return middle - 1, 0.5 * off * (off - 1), 1 - off * off, 0.5 * off * (off + 1)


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
    # Unsigned indices spare numba its check for negative ones.
    state, kind, one, two = np.uint64(dryness), np.uint64(fuel), np.uint64(1), np.uint64(2)
    wind, slope, fire = curves.wind, curves.slope, curves.fire

    node, a, b, c = _parabola(math.sqrt(max(wind_speed, 0) * (_NODES**2 / _STRONGEST)), _NODES)
    at = np.uint64(node)
    push = a * wind[state, kind, at] + b * wind[state, kind, at + one]
    push = max(push + c * wind[state, kind, at + two], 0.0)
    east, north = push * wind_east, push * wind_north

    steepness = math.sqrt(slope_east * slope_east + slope_north * slope_north)
    if steepness > 0:
        node, a, b, c = _parabola(steepness * (_SLOPE_NODES / curves.steepest), _SLOPE_NODES)
        at = np.uint64(node)
        push = a * slope[state, kind, at] + b * slope[state, kind, at + one]
        push = max(push + c * slope[state, kind, at + two], 0.0) * (1 / steepness)
        east, north = east + push * slope_east, north + push * slope_north

    push = math.sqrt(east * east + north * north)
    east, north = (east / push, north / push) if push > 0 else (0.0, 1.0)
    node, a, b, c = _parabola(_NODES * math.sqrt(push), _NODES)
    at = np.uint64(node)
    low, middle, high = (
        fire[state, kind, at],
        fire[state, kind, at + one],
        fire[state, kind, at + two],
    )
    head = a * low[0] + b * middle[0] + c * high[0]
    back = a * low[1] + b * middle[1] + c * high[1]
    flank = a * low[2] + b * middle[2] + c * high[2]
    intensity = a * low[3] + b * middle[3] + c * high[3]
    return head, back, flank, east, north, max(intensity, 0.0)
