"""The ground of a model that runs on a map, with all its layers checked against each other."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np

from coordinator.arrays import Floats, Ints
from coordinator.errors import InputError
from sites.files.kept import read_once
from sites.files.maps.alignment import lines_up
from sites.files.maps.fuels import spread_factors
from sites.files.maps.grids import footprint_in_degrees
from sites.files.maps.heights import heights_in_metres
from sites.files.maps.layers import read_marks, read_values
from sites.files.maps.points import find_cells
from sites.files.maps.reader import Raster, read_raster
from sites.files.maps.sources import Area, Heights, Layer, Location, MapFile, Terrain, lists_places
from sites.warnings import warn


@dataclass(frozen=True)
class Ground:
    """A map in memory. It holds no path, so it can be sent to another machine."""

    raster: Raster  # the vegetation codes
    factor: Floats  # (rows, columns); 0 where unburnable or no data
    elevation: Floats | None = None  # (rows, columns), metres; NaN only where nothing can burn
    sides: tuple[float, float] | None = None  # a cell's width and height in metres, if known

    @property
    def cell_size(self) -> float | None:
        """The side of a cell on the ground, in metres, if it is known."""
        return math.sqrt(math.prod(self.sides)) if self.sides else None

    def run(self, south: Ints | int, east: Ints | int) -> Floats:
        """The metres to a cell so many rows and columns away, on ground that has heights."""
        assert self.sides is not None
        width, height = self.sides
        return np.asarray(width * np.hypot(south * (height / width), east))

    def on_grid(self, speed: float, bearing: float) -> float:
        """A wind's compass bearing, as degrees from the map's own up. A calm has none to turn."""
        footprint = self.raster.footprint
        return bearing + footprint.north if footprint and speed else bearing

    def layer(self, layer: float | Layer, key: str, *, per_hectare: bool = False) -> Floats:
        """A finite value for each cell, from one number, a raster, or features with values.

        Unless the layer has a `background`, small gaps are filled where the ground can burn, and
        other gaps are 0. A `cost` is the value of a cell, or with `per_hectare` that of a hectare,
        both as it is given and as it is returned. Its total is kept in resampling.
        """
        if isinstance(layer, int | float):
            return np.full(self.factor.shape, float(layer))
        hectares = math.prod(self.sides) / 10_000 if self.sides else None
        return read_values(layer, key, self.raster, self.factor > 0, hectares, per_hectare)

    def cells(self, places: Sequence[Location], key: str) -> Ints:
        """The flat indices of these places, in their order."""
        return find_cells(self.raster, places, key)

    def marks(self, source: Layer, key: str) -> Floats:
        """A value for each cell from shapes, a table of points, or a map that may be an outline."""
        return read_marks(source, key, self.raster, self.factor > 0)

    def area(self, area: Area, key: str) -> Ints:
        """The flat indices of an area."""
        if lists_places(area):
            return self.cells(cast(Sequence[Location], area), key)
        mask = self.marks(cast(Layer, area), key)
        for cell in np.argwhere((mask != 0) & (mask != 1))[:1].tolist():
            name = getattr(area.file if isinstance(area, MapFile) else area, "name", "the grid")
            raise InputError(
                f"`{key}`: {name} has the value {mask[*cell]:g} in cell {cell}. Mark the area "
                "with 1, and the rest with 0 or no data."
            )
        return np.flatnonzero(mask)

    def burnable(self, cells: Ints, key: str) -> Ints:
        """Those of these cells that can burn, since an outline may take in a road or a lake."""
        can_burn = self.factor.flat[cells] > 0
        if can_burn.all():
            return cells
        first = list(divmod(int(cells[~can_burn][0]), self.factor.shape[1]))
        if not can_burn.any():
            raise InputError(
                f"`{key}`: cell {first} cannot burn. Cells are [row, column] from [0, 0] in the "
                "north-west. Check the cell, and `fuels`."
            )
        warn(
            "`%s` has %d cell(s) that cannot burn, the first being %s. The other %d burn. If all "
            "of them should, check their codes under `fuels`.",
            *(key, (~can_burn).sum(), first, can_burn.sum()),
        )
        return cells.compress(can_burn)

    @staticmethod
    def check_range(values: Floats, key: str) -> None:
        """Refuse a layer with a value that is negative, or so large that sums could overflow."""
        for cell in np.argwhere((values < 0) | (values > 1e30))[:1].tolist():
            raise InputError(f"`{key}` is {values[*cell]:g} in cell {cell}. Use 0 to 1e30.")

    def check_cost(self, cost: Floats) -> None:
        """Warn of value that no fire can reach, unless it is only the map's background."""
        burns = self.factor > 0
        stranded = ~burns & (cost > (np.median(cost[burns]) if burns.any() else np.inf))
        lost, total = cost[stranded].sum(), cost[cost > 0].sum()
        if lost > 0.01 * total:
            code = self.raster.values.flat[np.where(stranded, cost, 0).argmax()]
            warn(
                "`cost` puts %s of its %s on ground that cannot burn, such as %s, so that value "
                "is never lost and never defended. Give that ground a code with a factor above 0 "
                "under `fuels`, move its value to the cells beside it, or set it to 0.",
                *(f"{value:,.6g}" for value in (lost, total)),
                "cells with no fuel data" if np.isnan(code) else f"fuel code {code:.0f}",
            )


def read_terrain(settings: Terrain) -> Ground:
    """Read the vegetation, and the elevation if there is one."""
    layers = settings.vegetation, settings.elevation, settings.fuels, settings.cell_size
    return read_once(partial(_read_terrain, settings), "terrain", *layers)


def _read_terrain(settings: Terrain) -> Ground:
    if settings.vegetation is None:
        raise InputError("`vegetation` is missing. Give a map of fuel codes: a file or a grid.")
    vegetation = read_raster(settings.vegetation, "vegetation")
    factor = spread_factors(vegetation, settings.fuels)
    return ground_of(vegetation, factor, settings.elevation, settings.cell_size)


def ground_of(
    vegetation: Raster,
    factor: Floats,
    relief: Heights | None,
    cell_size: float | None,
    square: bool = True,
) -> Ground:
    """The ground under a map whose fuels are known, from the keys `elevation` and `cell_size`.

    `square` says that the model treats cells as squares, so that other shapes draw a warning.
    """
    if relief is None:
        return Ground(vegetation, factor, None, _sides(vegetation, cell_size, square))
    elevation = read_raster(relief, "elevation", vegetation)
    # Where the layers share one grid, either may be the one that says where it lies.
    located = vegetation
    if lines_up(elevation, vegetation):
        located = max(vegetation, elevation, key=_how_located)
    sides = _sides(located, cell_size, square)
    if sides is None:
        raise InputError(
            f"slopes need the size of a cell, which {elevation.name} does not give. "
            "Set `cell_size`, in metres."
        )
    heights = heights_in_metres(relief, elevation, vegetation, factor > 0, max(sides))
    vegetation = replace(vegetation, frame=located.frame, footprint=located.footprint)
    return Ground(vegetation, factor, heights, sides)


def observed_fire(ground: Ground, observed: Mapping[str, Any]) -> tuple[Ints, Ints]:
    """The flat indices of an observation's burning cells, and of its other burnt ones."""
    burning, burnt = observed.get("burning", ()), observed.get("burnt", ())
    hot = ground.burnable(ground.area(burning, "burning"), "burning")
    scar = ground.area(burnt, "burnt")
    cold = np.setdiff1d(scar, hot)  # a perimeter contains its hot cells
    if lists_places(burnt) and len(scar) and not len(cold):
        raise InputError(
            f"cell {list(divmod(int(scar[0]), ground.factor.shape[1]))} is under both `burning` "
            "and `burnt`, as is every burnt cell. Remove it from one."
        )
    return hot, cold


def _how_located(raster: Raster) -> int:
    return 0 if raster.frame is None else 2 if raster.frame.crs else 1


def _sides(raster: Raster, stated: float | None, square: bool) -> tuple[float, float] | None:
    """A cell's width and height. For a model of squares, a stated size overrides other shapes."""
    if raster.frame is None:
        return None if stated is None else (stated, stated)
    cell = raster.footprint or footprint_in_degrees(raster.frame, raster.values.shape)
    if square and stated is not None and not (raster.footprint and cell.is_square):
        return stated, stated
    if square and not cell.is_square:
        warn(
            "%s %s not square on the ground: they measure %.4g m by %.4g m, with "
            "corners of %.0f°. Slopes allow for the lengths, but fire crosses every cell alike, "
            "so its shape is distorted. Reproject the map (to UTM, say), or set `cell_size` to "
            "treat them as squares.",
            raster.name,
            "has cells that are" if raster.footprint else "is in degrees, and its cells are",
            *(cell.width, cell.height, 90 - cell.shear),
        )
    elif square and raster.footprint is None:
        warn("%s is in degrees. Its cells measure %.4g m on the ground.", raster.name, cell.size)
    elif cell.is_skewed:
        warn(
            "%s has cells with corners of %.0f° on the ground, which were taken as right angles, "
            "so a fire's shape is distorted. Reproject the map (to UTM, say).",
            *(raster.name, 90 - cell.shear),
        )
    if stated is not None and not math.isclose(stated, cell.size, rel_tol=0.01):
        problem = f"`cell_size` is {stated:g} m, but {raster.name} has cells of {cell.size:g} m"
        if not math.isclose(stated, cell.nominal, rel_tol=0.01):
            raise InputError(f"{problem}. Remove `cell_size`.")
        warn("%s on the ground, and that size was used. Remove `cell_size`.", problem)
    return cell.width, cell.height
