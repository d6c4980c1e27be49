"""A site's maps, fuels and weather, read and arranged for the kernels."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np
from scipy import ndimage

from coordinator.arrays import Array, Bools, Floats, Ints
from coordinator.errors import InputError
from sites.files.maps.gaps import nearest_known
from sites.files.maps.reader import read_raster
from sites.files.maps.terrain import Ground, ground_of
from sites.files.tables.text import listed
from sites.hazards.fireline.behaviour.build import read_conditions
from sites.hazards.fireline.behaviour.fuel_map import FuelMap, read_fuels
from sites.hazards.fireline.model import GROUND, NOWHERE, Land
from sites.hazards.fireline.rays import REACH, make_rays
from sites.hazards.fireline.settings import Fireline
from sites.settings import SiteContext

_HECTARE = 1e4  # square metres


@dataclass(frozen=True, eq=False)
class Landscape:
    """The kernels' map has a border that no ray crosses. States and results have none."""

    ground: Ground
    fuels: FuelMap
    land: Land

    @property
    def hectares(self) -> float:
        """Of one cell."""
        return self.land.side**2 / _HECTARE

    @property
    def records(self) -> Array:
        """`Land.ground` as a map, without its border. Shape (rows, columns)."""
        return self.land.ground.reshape(-1, self.land.width)[REACH:-REACH, REACH:-REACH]

    def bordered(self, cells: Ints) -> Ints:
        """The kernels' indices for flat indices of the map. `NOWHERE` stays so."""
        rows, columns = np.divmod(cells.astype(np.int64), self.land.width - 2 * REACH)
        found = (rows + REACH) * self.land.width + columns + REACH
        return np.where(cells == NOWHERE, NOWHERE, found)

    def plain(self, cells: Ints) -> Ints:
        """The reverse of `bordered`."""
        rows, columns = np.divmod(cells, self.land.width)
        found = (rows - REACH) * (self.land.width - 2 * REACH) + columns - REACH
        return np.where(cells == NOWHERE, NOWHERE, found)


def read_landscape(model: Fireline, context: SiteContext) -> Landscape:
    if context.step_length is None:
        raise InputError(
            "a `fireline` runs in real time. Add `step_length` at the top of the scenario, as in "
            'step_length = "1 hour".'
        )
    ground, fuels = read_ground(model)
    if ground.sides is None:
        raise InputError(
            f"{ground.raster.name} does not give the size of its cells. Set `cell_size`, in metres."
        )
    width, side = ground.factor.shape[1] + 2 * REACH, math.sqrt(math.prod(ground.sides))
    land = Land(
        width=width,
        side=side,
        ground=_records(ground, fuels, _hectare_values(ground, model) * side**2 / _HECTARE),
        rays=make_rays(width, ground.sides),
        conditions=read_conditions(fuels, ground, model, context),
        north=float(ground.on_grid(1, 0)),
        step_hours=context.step_length / timedelta(hours=1),
        rate_factor=float(model.rate_factor),
        pace=_pace(fuels, model.line_rate),
        hottest=(model.flame_limit / 0.0775) ** (1 / 0.46),  # from Byram's L = 0.0775·I^0.46
    )
    return Landscape(ground, fuels, land)


def read_ground(model: Fireline) -> tuple[Ground, FuelMap]:
    """Ground with no height takes the nearest one, so that the fuel beside it is on no cliff."""
    vegetation = read_raster(model.vegetation, "vegetation")
    fuels = read_fuels(vegetation, model)
    burnable = (fuels.index >= 0).astype(float)
    ground = ground_of(vegetation, burnable, model.elevation, model.cell_size, square=False)
    if ground.elevation is not None:
        ground = replace(ground, elevation=nearest_known(ground.elevation))
    return ground, fuels


def is_home(records: Array) -> Bools:
    """Which of these records of `GROUND` have value though they cannot burn."""
    return np.asarray((records["fuel"] < 0) & (records["value"] > 0))


def with_border(cells: Array) -> Array:
    """`Land.ground`, from a map of its records that has all but `beside_home` filled in."""
    records = np.zeros(np.add(cells.shape, 2 * REACH), GROUND)
    records["fuel"] = -1
    records[REACH:-REACH, REACH:-REACH] = cells
    records["beside_home"] = ndimage.binary_dilation(is_home(records))
    return records.ravel()


def _records(ground: Ground, fuels: FuelMap, value: Floats) -> Array:
    cells = np.zeros(value.shape, GROUND)
    cells["fuel"], cells["value"] = fuels.index, value
    if ground.elevation is not None:
        cells["slope_east"], cells["slope_north"] = _gradient(ground)
    return with_border(cells)


def _hectare_values(ground: Ground, model: Fireline) -> Floats:
    """Ground that cannot burn has value only where a map sets it apart, so a lake is no home."""
    values, burns = ground.layer(model.cost, "cost", per_hectare=True), ground.factor > 0
    ground.check_range(values, "cost")
    usual, counts = np.unique(values[burns] if burns.any() else values, return_counts=True)
    return np.where(burns | ~np.isclose(values, usual[counts.argmax()], atol=0), values, 0.0)


def _gradient(ground: Ground) -> tuple[Floats, Floats]:
    """The rise over the run towards the east and the north, by Horn's method as in a GIS."""
    assert ground.elevation is not None
    assert ground.sides is not None
    heights = np.pad(ground.elevation, 1, "reflect", reflect_type="odd")
    east, south = (ndimage.sobel(heights, axis)[1:-1, 1:-1] / 8 for axis in (1, 0))
    return east / ground.sides[0], -south / ground.sides[1]


def _pace(fuels: FuelMap, line_rate: float | Mapping[str | int, float]) -> Floats:
    """The crew-hours for a metre of line in each fuel."""
    table = dict(line_rate) if isinstance(line_rate, Mapping) else {"default": line_rate}
    default = table.pop("default", None)
    stated = fuels.by_fuel(table, "line_rate")
    rates = [stated.get(name, default) for name in fuels.names]
    if missing := [name for name, rate in zip(fuels.names, rates, strict=True) if rate is None]:
        raise InputError(
            f"`line_rate` has no rate for {listed(missing)}. Add them, or a `default` for the rest."
        )
    return np.array([1 / rate if rate else math.inf for rate in rates])
