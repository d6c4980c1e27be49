"""From features to a layer: an area, a value in each cell that they mark, or their worth."""

import numpy as np
import shapely

from coordinator.arrays import Floats
from coordinator.errors import InputError
from sites.files.maps.attributes import as_number, find_field, is_blank, warn_if_mixed, with_value
from sites.files.maps.grids import Raster
from sites.files.maps.sources import MapFile
from sites.files.maps.vectors.cells import divided, marked
from sites.files.maps.vectors.features import Features
from sites.files.maps.vectors.placing import Placed, place, with_rings_filled
from sites.warnings import warn


def outline(features: Features, source: MapFile, grid: Raster, key: str) -> Floats:
    """1 in the cells that features mark, or their `field` or `value`, and elsewhere 0."""
    if key in ("outbreak", "burnt"):  # and not a burning edge, or a line that crews have built
        features = with_rings_filled(features, key)
    placed = _placed(features, grid, key)
    if placed.is_cut:
        warn(
            "`%s`: part of %s lies outside the map and was left out. Use a larger map, or choose "
            "among its features with `where`.",
            *(key, features.name),
        )
    on_map = features.only(np.isin(np.arange(len(features)), placed.owners))
    has_polygons = bool((shapely.get_dimensions(placed.parts) == 2).any())
    warn_if_mixed(on_map.fields, source, key, features.name, polygons=has_polygons)
    return np.nan_to_num(_highest(placed, _values(features, placed, source, 1.0), grid))


def highest_values(features: Features, source: MapFile, grid: Raster, key: str) -> Floats:
    """Each cell with the highest value among the features that mark it, or NaN."""
    placed = _placed(features, grid, key)
    values = _values(features, placed, with_value(source, features.fields, key))
    return _highest(placed, values, grid)


def totals(features: Features, source: MapFile, grid: Raster, key: str, hectares: float) -> Floats:
    """The worth of the features in each cell, which has this many `hectares`."""
    placed = _placed(features, grid, key)
    if placed.is_cut:
        warn("`%s`: what lies outside the map in %s was left out.", key, features.name)
    values = _values(features, placed, with_value(source, features.fields, key))
    pieces = divided(placed.parts, grid.values.shape)
    if source.per == "hectare":
        is_flat = (shapely.get_dimensions(placed.parts) < 2) & (placed.shares > 0)
        for number in features.numbers[placed.owners[is_flat]][:1]:
            raise InputError(
                f"`{key}`: {features.name}, feature {number} is a point or a line, which has no "
                "hectares. Remove `per`, or choose the polygons with `where`."
            )
        rates = values * hectares * (placed.shares > 0)
    else:
        rates = values * placed.shares / np.bincount(pieces.parts, pieces.sizes)
    worth = np.bincount(pieces.cells, rates[pieces.parts] * pieces.sizes, grid.values.size)
    return worth.astype(float).reshape(grid.values.shape)


def _placed(features: Features, grid: Raster, key: str) -> Placed:
    if not len(features):
        raise InputError(
            f"`{key}`: {features.name} has no point, line or polygon. Check that it is the right "
            "file."
        )
    return place(features, grid, key)


def _highest(placed: Placed, values: Floats, grid: Raster) -> Floats:
    pieces = marked(placed.parts, grid.values.shape)
    layer = np.full(grid.values.shape, np.nan)
    np.fmax.at(layer.reshape(-1), pieces.cells, values[pieces.parts])
    return layer


def _values(
    features: Features, placed: Placed, source: MapFile, default: float | None = None
) -> Floats:
    """The value of each part's feature. Those off the map need none."""
    if source.field is None:
        return np.full(len(placed.parts), default if source.value is None else source.value)
    written, values = find_field(features.fields, source.field, features.name), []
    for owner in placed.owners.tolist():
        is_empty = is_blank(written[owner])
        if (value := source.value if is_empty else as_number(written[owner])) is None:
            problem = "is empty" if is_empty else f'is "{written[owner]}", which is no number'
            raise InputError(
                f'{features.name}, feature {features.numbers[owner]}: "{source.field}" {problem}. '
                + ("Give `value` too, for such features." if is_empty else "Write one as 1200.5.")
            )
        values.append(value)
    return np.array(values, dtype=float)
