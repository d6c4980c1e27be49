"""From settings to the land that burns: a generated or real map, and the factors of (32)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from scipy.ndimage import gaussian_filter

from coordinator.arrays import Array, Floats, Ints
from coordinator.errors import InputError
from sites.files.maps.factors import DIAGONAL, DOWNWIND_GAIN, uphill
from sites.files.maps.points import find_cells
from sites.files.maps.reader import Raster
from sites.files.maps.sources import Location, Size, lists_places
from sites.files.maps.terrain import Ground, read_terrain
from sites.hazards.wildfire.model import BORDER, DIRECTIONS, NOWHERE, Land
from sites.hazards.wildfire.settings import MAX_WILDFIRE_CELLS, Wildfire
from sites.settings import SiteContext

# A generated map, from wet to dry. With the default `fuels`, its mean factor is 1.
_FOREST, _GRASSLAND, _DESERT, _WATER = 1, 2, 3, 5
_COVER = {_WATER: 0.05, _FOREST: 0.35, _GRASSLAND: 0.5, _DESERT: 0.1}
_DENSITY = (0.7, 1.3)
_PATCH = 1.5  # cells; the standard deviation of the blur that makes patches
_OUTBREAK = 21  # cells: a disc five across


@dataclass(frozen=True, eq=False)
class Landscape:
    """A map in the user's rows and columns, and in the kernels' bordered cells."""

    ground: Ground
    outbreak: Ints  # flat indices, with no border
    still: Land  # in no wind

    @property
    def cost(self) -> Floats:
        return self.crop(self.still.cost)

    def land(self, speed: float, bearing: float) -> Land:
        """The land in a wind of this speed (m/s), from this compass bearing."""
        angle = math.radians(self.ground.on_grid(speed, bearing))
        south, east = round(-math.cos(angle), 12), round(math.sin(angle), 12)
        cosines = (-(s * south + e * east) / math.hypot(s, e) for s, e in DIRECTIONS)
        wind = tuple(math.exp(min(DOWNWIND_GAIN * speed, 50) * cosine) for cosine in cosines)
        return self.still._replace(wind=wind, upwind=(south, east))

    def crop(self, cells: Array) -> Array:
        """The map (rows, columns) inside the border."""
        return cells.reshape(-1, self.still.width)[BORDER:-BORDER, BORDER:-BORDER]

    def indices(self, places: Ints) -> Ints:
        """The bordered cells at these places (…, 2)."""
        return (places[..., 0] + BORDER) * self.still.width + places[..., 1] + BORDER

    def places(self, indices: Ints) -> Ints:
        """The rows and columns (…, 2) of these bordered cells."""
        return np.stack(np.divmod(indices, self.still.width), axis=-1) - BORDER


def make_landscape(model: Wildfire, key: int) -> Landscape:
    """Read the map, or generate the one that belongs to this key."""
    if model.size is None:
        ground = read_terrain(model)
        if ground.factor.size > MAX_WILDFIRE_CELLS:
            raise InputError(
                f"{ground.raster.name} has {ground.factor.size:,} cells and a wildfire may have "
                f"{MAX_WILDFIRE_CELLS:,}. Crop it to the incident, or resample it to larger cells."
            )
    else:
        ground = _generate(model, model.size, key)
    density = ground.layer(model.density, "density")
    fuel = model.ignite * ground.factor * _where_burnable(ground, density, "density")
    value = ground.layer(model.cost, "cost")
    ground.check_cost(value)
    cost = np.pad(_where_burnable(ground, value, "cost"), BORDER)
    base = NOWHERE
    if model.base is not None:
        place = divmod(ground.cells([model.base], "base")[0], ground.factor.shape[1])
        base = int(np.ravel_multi_index(tuple(np.add(place, BORDER)), cost.shape))
    still = Land(
        width=cost.shape[1],
        calm=_calm_chances(ground, fuel),
        wind=(1.0,) * len(DIRECTIONS),
        upwind=(-1.0, 0.0),
        cost=cost.ravel(),
        burnout=float(model.burnout),
        speed=model.crew_speed,
        base=base,
    )
    if model.outbreak is None:
        return Landscape(ground, _central_cells(ground), still)
    outbreak = ground.area(model.outbreak, "outbreak")
    return Landscape(ground, ground.burnable(outbreak, "outbreak"), still)


def unlit_ground(model: Wildfire, context: SiteContext) -> Ground:
    """`Hazard.ground`: the map as it is before an outbreak is placed on it."""
    if model.size is None:
        return read_terrain(model)
    return _generate(model.model_copy(update={"outbreak": None}), model.size, context.key)


def patches(shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    """A smooth random field whose values are spread evenly over (0, 1)."""
    field = gaussian_filter(rng.standard_normal(shape), _PATCH, mode="wrap")
    ranks = field.ravel().argsort(kind="stable").argsort().reshape(shape)
    return np.asarray((ranks + 0.5) / ranks.size)


def _generate(model: Wildfire, size: Size, key: int) -> Ground:
    rng = np.random.default_rng(key)
    bounds = np.cumsum(list(_COVER.values()))
    codes = np.array(list(_COVER))[bounds.searchsorted(patches(size, rng))]
    if lists_places(model.outbreak):  # the user cannot know where the lakes will be
        blank = Raster(codes.astype(float), "a generated map")
        lit = find_cells(blank, cast(Sequence[Location], model.outbreak), "outbreak")
        codes.flat[lit[codes.flat[lit] == _WATER]] = _GRASSLAND
    ground = read_terrain(model.model_copy(update={"vegetation": codes}))
    return replace(ground, factor=ground.factor * np.interp(patches(size, rng), (0, 1), _DENSITY))


def _central_cells(ground: Ground) -> Ints:
    rows, columns = ground.factor.shape
    cells = np.flatnonzero(ground.factor)
    distance = (cells // columns - rows // 2) ** 2 + (cells % columns - columns // 2) ** 2
    count = min(_OUTBREAK, math.ceil(len(cells) / 10))
    return cells.take(np.argsort(distance, kind="stable")[:count])


def _where_burnable(ground: Ground, given: Floats, key: str) -> Floats:
    """A layer on the ground that can burn, and 0 elsewhere."""
    values = np.where(ground.factor > 0, given, 0.0)
    ground.check_range(values, key)
    return values


def _calm_chances(ground: Ground, fuel: Floats) -> Array:
    fuel = np.pad(fuel, BORDER)
    height = None if ground.elevation is None else np.pad(np.nan_to_num(ground.elevation), BORDER)
    calm = np.empty((fuel.size, len(DIRECTIONS)), np.float32)
    for direction, (south, east) in enumerate(DIRECTIONS):
        chance = np.roll(fuel, (-south, -east), (0, 1)) * (DIAGONAL if south and east else 1.0)
        if height is not None:
            rise = np.roll(height, (-south, -east), (0, 1)) - height
            chance *= np.exp(uphill(rise, ground.run(south, east)))
        calm[:, direction] = chance.ravel()
    return calm
