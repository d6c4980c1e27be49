"""From a map of any form to a number in each cell of the site's grid."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import ndimage

from coordinator.arrays import Bools, Floats
from coordinator.errors import InputError
from sites.files.maps import alignment
from sites.files.maps.gaps import filled_values
from sites.files.maps.grids import Raster
from sites.files.maps.no_data import warn_of_no_data_marks
from sites.files.maps.points import point_marks, point_values
from sites.files.maps.reader import read_map
from sites.files.maps.sources import Layer, MapFile, as_file
from sites.files.maps.vectors.features import Features
from sites.files.tables.reader import Table
from sites.warnings import warn

_SUMS = ("cost",)  # the keys whose values add up over the ground, unlike a rate or a factor
_MAY_BE_EMPTY = ("burning", "burnt", "line")  # an observation may find nothing
_MOSTLY = 0.5  # the share of a cell that must have data, for the rest to be taken as alike


def read_values(
    layer: Layer, key: str, grid: Raster, needed: Bools, hectares: float | None, per_hectare: bool
) -> Floats:
    """See `Ground.layer`. `needed` is the ground that can burn, and `hectares` a cell's area."""
    found, source = read_map(layer, key, grid), as_file(layer)
    stated = source.background if source else None
    background: float | Floats | None = (
        read_values(stated, key, grid, needed, hectares, per_hectare)
        if isinstance(stated, Path)
        else stated
    )
    if isinstance(found, Raster):
        is_sum = key in _SUMS and not per_hectare
        values = _from_raster(layer, found, grid, needed, background, is_sum)
    else:
        assert source is not None
        if key in _SUMS:
            values = _summed(found, source, key, grid, hectares, per_hectare)
            return values if background is None else values + background
        values = _highest(found, source, key, grid)
    if background is None:
        return filled_values(values, needed, found.name)
    return np.where(np.isnan(values), background, values)


def read_marks(layer: Layer, key: str, grid: Raster, needed: Bools) -> Floats:
    """See `Ground.marks`."""
    found, source = read_map(layer, key, grid, whole=True), as_file(layer)
    if source and (source.per or source.background is not None):
        raise InputError(f"`{key}` marks an area, which has no `per` or `background`. Remove it.")
    if not isinstance(found, Raster):
        assert source is not None
        if not len(found) and key in _MAY_BE_EMPTY:
            lacks = "shapes" if isinstance(found, Features) else "rows"
            warn("`%s`: %s has no %s, so this area is empty.", key, found.name, lacks)
            return np.zeros(grid.values.shape)
        if isinstance(found, Features):
            from sites.files.maps.vectors.layers import outline

            return outline(found, source, grid, key)
        return point_marks(grid, found, source, key)
    is_aligned = alignment.lines_up(found, grid)
    if np.isin(found.values[~np.isnan(found.values)], (0, 1)).all():
        outlined = replace(found, values=np.nan_to_num(found.values))
        return outlined.values if is_aligned else _moved_outline(outlined, grid, key)
    values = found.values if is_aligned else _resampled(found, grid, needed, None, is_sum=False)
    return filled_values(values, needed, found.name)


def _summed(
    found: Features | Table,
    source: MapFile,
    key: str,
    grid: Raster,
    hectares: float | None,
    per_hectare: bool,
) -> Floats:
    """The total value of the features or points in each cell."""
    if hectares is None and (per_hectare or source.per):
        raise InputError(f"`{key}` needs the area of a cell. Set `cell_size`, in metres.")
    if isinstance(found, Features):
        from sites.files.maps.vectors.layers import totals  # shapely is slow to import

        values = totals(found, source, grid, key, hectares or 0)
    else:
        values = point_values(grid, found, source, key, add=True)
    return values / hectares if per_hectare and hectares else values


def _highest(found: Features | Table, source: MapFile, key: str, grid: Raster) -> Floats:
    """The highest value among the features or points in each cell, or NaN."""
    if source.per:
        raise InputError(f"`{key}` does not add up over the ground. Remove `per`.")
    if isinstance(found, Features):
        from sites.files.maps.vectors.layers import highest_values

        return highest_values(found, source, grid, key)
    return point_values(grid, found, source, key, add=False)


def _from_raster(
    layer: Layer,
    raster: Raster,
    grid: Raster,
    needed: Bools,
    background: float | Floats | None,
    is_sum: bool,
) -> Floats:
    is_aligned = alignment.lines_up(raster, grid)
    if background is None:
        used = needed if is_aligned else np.ones(raster.values.shape, bool)
        warn_of_no_data_marks(layer, raster, used)
    return raster.values if is_aligned else _resampled(raster, grid, needed, background, is_sum)


def _resampled(
    raster: Raster, grid: Raster, needed: Bools, background: float | Floats | None, is_sum: bool
) -> Floats:
    """By area, so that the total over the ground is kept. NaN where the layer has a gap."""
    how = "sharing each cell's value by area, which keeps the total" if is_sum else "averaging"
    total, known, area = alignment.overlap(raster, grid, how)
    total, area = (np.where(known > 0, part, np.nan) for part in (total, area))
    values = total if is_sum else total / area
    covered = (known / area).round(9)
    if background is not None:
        return np.asarray(values + background * (1 - covered))
    if (patched := needed & (covered >= _MOSTLY) & (covered < 1)).any():
        warn(
            "%s has no data in part of %d cell(s) that can burn, which was taken to be like the "
            "rest of the cell. Give its value as `background` beside `file` to choose it yourself.",
            *(raster.name, patched.sum()),
        )
    values = np.where(needed, values / np.where(covered >= _MOSTLY, covered, np.nan), values)
    # Rounding must not carry a probability past 1.
    return values if is_sum else np.minimum(values, max(np.nanmax(raster.values), 0))


def _moved_outline(raster: Raster, grid: Raster, key: str) -> Floats:
    """The cells whose centres lie in an outline, and those under a patch too small to hold any."""
    from sites.files.maps.projections import to_cells  # rasterio is slow to import

    patches, count = ndimage.label(raster.values, np.ones((3, 3)))
    moved = alignment.resampled(raster, grid, "nearest", "nearest neighbour", patches.astype(float))
    moved = np.nan_to_num(moved)
    own, sites = alignment.frames(raster, grid)
    lit = np.argwhere(patches)
    places = np.floor(to_cells(own.points(np.add(lit[:, ::-1], 0.5)), own.crs, sites))[:, ::-1]
    on_map = ((places >= 0) & (places < moved.shape)).all(axis=1)
    labels, places = patches[*lit[on_map].T], places[on_map].astype(int)
    lost = ~np.isin(labels, moved)
    moved[*places[lost].T] = 1
    if count and not moved.any():
        raise InputError(
            f"`{key}`: the area in {raster.name} lies wholly outside {grid.name}. Use a map that "
            "covers it."
        )
    if not on_map.all():
        warn(
            "`%s`: part of the area in %s lies outside the map and was left out. Use a larger map.",
            *(key, raster.name),
        )
    return (moved > 0).astype(float)
