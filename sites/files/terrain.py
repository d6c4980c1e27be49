"""The ground of a model that runs on a map, with all its layers checked against each other."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from coordinator.arrays import Bools, Floats, Ints
from coordinator.errors import InputError
from sites.files.fuels import spread_factors
from sites.files.map_sources import Cell, Layer, Terrain
from sites.files.rasters import Raster, read_aligned, read_raster

DEFAULT_CELL_SIZE = 10.0  # metres, as in Wang's "Wildfire Intervention"; never used for a slope


@dataclass(frozen=True)
class Ground:
    """A map in memory. It holds no path, so it can be sent to another machine."""

    raster: Raster  # the vegetation codes
    factor: Floats  # (rows, columns); 0 where unburnable or no data
    elevation: Floats | None = None  # (rows, columns), metres; finite everywhere
    cell_size: float = DEFAULT_CELL_SIZE  # metres

    def layer(self, layer: float | Layer, key: str, *, missing: float | None = None) -> Floats:
        """A finite value for each cell, from one number or from a layer that lines up.

        No data becomes `missing`. Without that it is 0, and allowed only where nothing can burn.
        """
        if isinstance(layer, int | float):
            return np.full(self.factor.shape, float(layer))
        raster = read_aligned(layer, key, self.raster)
        if missing is None:
            return _complete(raster, self.factor > 0)
        return np.nan_to_num(raster.values, nan=missing)

    def cells(self, cells: Sequence[Cell], key: str) -> Ints:
        """The flat indices of these cells, in their order."""
        rows, columns = self.factor.shape
        for row, column in cells:
            if not (0 <= row < rows and 0 <= column < columns):
                raise InputError(
                    f"`{key}`: cell [{row}, {column}] is off the map. Cells are [row, column], "
                    f"from [0, 0] in the north-west to [{rows - 1}, {columns - 1}]."
                )
        return np.array([row * columns + column for row, column in cells], dtype=np.int64)


def read_terrain(settings: Terrain) -> Ground:
    """Read the vegetation, and the elevation if there is one."""
    if settings.vegetation is None:
        raise InputError("`vegetation` is missing. Give a map of fuel codes: a file or a grid.")
    vegetation = read_raster(settings.vegetation, "vegetation")
    factor = spread_factors(vegetation, settings.fuels)
    if settings.elevation is None:
        size = _cell_size([vegetation], settings.cell_size)
        return Ground(vegetation, factor, None, size or DEFAULT_CELL_SIZE)
    elevation = read_aligned(settings.elevation, "elevation", vegetation)
    size = _cell_size([vegetation, elevation], settings.cell_size)
    if size is None:
        raise InputError(
            f"slopes need the size of a cell, which {elevation.name} does not give. "
            "Set `cell_size`, in metres."
        )
    return Ground(vegetation, factor, _complete(elevation, factor > 0), size)


def _cell_size(rasters: Sequence[Raster], stated: float | None) -> float | None:
    for raster in rasters:
        if raster.cell_size is not None:
            if stated is not None and not math.isclose(stated, raster.cell_size, rel_tol=0.01):
                raise InputError(
                    f"`cell_size` is {stated:g} m, but {raster.name} has cells of "
                    f"{raster.cell_size:g} m. Remove `cell_size`."
                )
            return raster.cell_size
        if raster.frame is not None and stated is None:
            raise InputError(
                f"{raster.name} is in degrees, so its cells are not square on the ground. "
                "Reproject it to metres (UTM, say), or set `cell_size` to treat them as squares."
            )
    return stated


def _complete(raster: Raster, needed: Bools) -> Floats:
    gaps = np.argwhere(np.isnan(raster.values) & needed)
    if len(gaps):
        raise InputError(
            f"{raster.name} has no data in {len(gaps):,} cell(s) that can burn, the first being "
            f"{gaps[0].tolist()}. Fill the gaps, or mark them as no data in the vegetation too."
        )
    return np.nan_to_num(raster.values)


def check_apart(burning: Ints, burnt: Ints, columns: int) -> None:
    """Refuse an observation that has one cell, by its flat index, in both states."""
    for cell in np.intersect1d(burning, burnt)[:1].tolist():
        raise InputError(
            f"cell {list(divmod(cell, columns))} is under both `burning` and `burnt`. "
            "Remove it from one."
        )
