"""Fire on a map: β = 0.5 × vegetation × wind × slope, between each cell and its eight neighbours.

The factors are those of Wang's "Wildfire Intervention", equations (1) to (3).
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from coordinator.arrays import Floats, Ints
from coordinator.errors import InputError
from sites.files.maps.factors import DIAGONAL, DOWNWIND_GAIN, uphill
from sites.files.maps.sources import Terrain
from sites.files.maps.terrain import Ground, read_terrain
from sites.files.maps.wind import WindUnit, metres_per_second
from sites.mpc.choices import DT, MAX_SPREAD_CELLS, RECOVERY, SPREAD_RATE
from sites.mpc.process.dynamics import Process
from sites.mpc.process.places import Cells, about

WIND_GAIN = 0.045  # per m/s, in every direction


def landscape(
    vegetation: Any,
    *,
    elevation: Any = None,
    fuels: Any = None,
    cell_size: float | None = None,
    wind_speed: float = 0.0,
    wind_from: float = 0.0,
    wind_unit: WindUnit | None = None,
    cost: Any = 1.0,
    recovery: Any = RECOVERY,
    recovery_limit: Any = None,
    dt: float = DT,
) -> Process:
    """The process on a map. Each layer is a raster file, array or DataFrame, north at the top.

    Args:
        vegetation: A map of fuel codes. Shape (rows, columns), as for every other layer.
        elevation: A map of heights, in metres unless its file says otherwise. By default the ground
            is flat.
        fuels: Each code's spread factor, a lookup table, "anderson", "scott-burgan" or "wang",
            which is the default.
        cell_size: The side of a cell, in metres, where no layer gives it.
        wind_speed: The speed of the wind, in `wind_unit`.
        wind_from: The compass bearing that the wind comes from, in degrees.
        wind_unit: "m/s" (the default), "km/h", "mph" or "knots".
        cost: C, the loss in each step that a cell is alight: a number or a map.
        recovery: δ per unit of time: a number or a map.
        recovery_limit: Δ̄, which effort brings δ towards. By default it is 1, or twice the largest
            δ if that is more, and at most 1/h.
        dt: h, the time in one step.

    Returns:
        A process with a node for each cell, row by row.

    Raises:
        InputError: If a layer cannot be read, a value is out of range, or `dt` is too long.
    """
    with about():
        terrain = Terrain(
            vegetation=vegetation,
            elevation=elevation,
            fuels=fuels,
            cell_size=cell_size,
            wind_speed=wind_speed,
            wind_from=wind_from,
            wind_unit=wind_unit,
        )
    if isinstance(terrain.wind_speed, dict) or isinstance(terrain.wind_from, dict):
        raise InputError(
            "a process has one wind. Give `wind_speed` and `wind_from` as numbers, or use a "
            "`spread` site, whose wind may shift."
        )
    ground = read_terrain(terrain)
    if ground.factor.size > MAX_SPREAD_CELLS:
        raise InputError(
            f"{ground.raster.name} has {ground.factor.size:,} cells and a spreading process may "
            f"have {MAX_SPREAD_CELLS:,}. Crop it to the incident, or resample it to larger cells."
        )
    sources, targets = _neighbours(ground)
    speed = metres_per_second(wind_speed, wind_unit)
    edges = sources, targets, _rates(ground, sources, targets, speed, wind_from)
    process = Process.of(
        Cells(ground), edges, cost=cost, recovery=recovery, recovery_limit=recovery_limit, dt=dt
    )
    ground.check_cost(process.cost.reshape(ground.factor.shape))
    return process


def in_wind(process: Process, ground: Ground, speed: float, bearing: float) -> Process:
    """An untreated process on this ground, under another wind (m/s, and compass degrees)."""
    return replace(process, rates=_rates(ground, process.sources, process.targets, speed, bearing))


def _neighbours(ground: Ground) -> tuple[Ints, Ints]:
    """Both directions between neighbours that can burn, in order of source and then of target."""
    rows, columns = ground.factor.shape
    cells = np.where(ground.factor > 0, np.arange(rows * columns).reshape(rows, columns), -1)
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(cells, 1, constant_values=-1), (3, 3))
    around = np.delete(windows.reshape(-1, 9), 4, axis=1)
    linked = (around >= 0) & (cells.reshape(-1, 1) >= 0)
    return np.nonzero(linked)[0].copy(), around[linked]


def _rates(ground: Ground, sources: Ints, targets: Ints, speed: float, bearing: float) -> Floats:
    columns = ground.factor.shape[1]
    north, east = sources // columns - targets // columns, targets % columns - sources % columns
    length = np.hypot(north, east)  # in cells
    downwind = math.radians(ground.on_grid(speed, bearing) + 180)
    cosine = (north * math.cos(downwind) + east * math.sin(downwind)) / length
    exponent = speed * (WIND_GAIN + DOWNWIND_GAIN * (cosine - 1))
    if ground.elevation is not None:
        rise = ground.elevation.flat[targets] - ground.elevation.flat[sources]
        exponent += uphill(rise, ground.run(north, east))
    calm = SPREAD_RATE * ground.factor.flat[targets] * np.where(length > 1, DIAGONAL, 1.0)
    rates: Floats = np.minimum(calm * np.exp(np.clip(exponent, -100, 100)), 1.0)
    return rates
