"""From a map of heights, in any unit and with gaps, to metres on the site's grid."""

import re
from dataclasses import replace

import numpy as np

from coordinator.arrays import Bools, Floats
from sites.files.maps.alignment import interpolated, lines_up
from sites.files.maps.gaps import filled_heights
from sites.files.maps.grids import Raster
from sites.files.maps.no_data import warn_of_no_data_marks
from sites.files.maps.sources import HeightFile, Layer
from sites.files.tables.headers import plain
from sites.warnings import warn

_FOOT = 0.3048  # the US survey foot differs by two millionths
_UNITS = {
    r"m|met(er|re)s?|m(asl|amsl)|met(er|re)sabove.*": 1.0,
    r"(us|intl?|international)?(survey)?(ft|foot|feet)(us|intl?|international|survey)*": _FOOT,
    r"dm|decimet(er|re)s?": 0.1,
    r"cm|centimet(er|re)s?": 0.01,
    r"mm|millimet(er|re)s?": 0.001,
    r"km|kilomet(er|re)s?": 1000.0,
}
_LOWEST, _HIGHEST = -500.0, 8900.0  # metres; all land lies between
_FAR = 300.0  # metres


def heights_in_metres(
    layer: Layer, raster: Raster, grid: Raster, needed: Bools, cell_size: float
) -> Floats:
    """The `raster` read from `layer`, in each cell of `grid`. NaN in gaps not `needed`."""
    if lines_up(raster, grid):
        heights = _checked(layer, raster, needed, cell_size)
    else:  # marks of no data must go first, or they would be blended into their neighbours
        heights = _checked(layer, raster, np.ones(raster.values.shape, bool), cell_size)
        heights = interpolated(replace(raster, values=heights), grid)
    return filled_heights(heights, needed, raster.name)


def _checked(layer: Layer, raster: Raster, needed: Bools, cell_size: float) -> Floats:
    """In metres, and with NaN for heights that no land has."""
    unit = layer.unit if isinstance(layer, HeightFile) else None
    metres = _metres_per_unit(raster, unit)
    heights = raster.values * metres
    if (marks := _impossible(heights, needed)).any():
        warn(
            "%s has heights that no land has, such as %g, which were taken as no data. "
            "Name that value as `no_data` beside `file`.",
            *(raster.name, raster.values[marks][0]),
        )
        heights[marks] = np.nan
    warn_of_no_data_marks(layer, raster, needed & ~marks, cliff=cell_size / metres)
    highest = heights.max(where=needed & ~np.isnan(heights), initial=0)
    if highest > _HIGHEST and unit is None:
        warn(
            "%s has heights of up to %g m, above any mountain. If they are feet, write "
            '`elevation = { file = "%s", unit = "ft" }`; `unit = "m"` confirms metres.',
            *(raster.name, highest, raster.name),
        )
    return heights


def _impossible(heights: Floats, needed: Bools) -> Bools:
    """The cells whose values lie beyond any land, and far from this map's land."""
    land = heights[needed & (heights >= _LOWEST) & (heights <= _HIGHEST)]
    if not len(land):
        return np.zeros_like(needed)
    low: Bools = needed & (heights < min(_LOWEST, land.min() - _FAR))
    high: Bools = needed & (heights > _HIGHEST)
    peaks = np.unique(heights[high])  # a mark is one value, and mountains in feet are many
    return low | high if len(peaks) == 1 and peaks[0] > land.max() + _FAR else low


def _metres_per_unit(raster: Raster, stated: str | None) -> float:
    unit = stated or raster.unit or ""
    for pattern, metres in _UNITS.items():
        if re.fullmatch(pattern, plain(unit)):
            return metres
    metres, reason = 1.0, f'gives its heights the unknown unit "{unit}"' if unit else None
    if raster.frame and raster.frame.crs:
        from sites.files.maps import projections  # rasterio is slow to import

        if declared := projections.height_unit(raster.frame.crs):
            return declared
        if abs(projections.length_unit(raster.frame.crs) - _FOOT) < 1e-4:
            metres, reason = _FOOT, "has coordinates in feet and no unit for its heights"
    if reason:
        warn(
            '%s %s, so they were read as %s. Say which they are: `elevation = { file = "%s", '
            'unit = "ft" }`, or `unit = "m"`.',
            *(raster.name, reason, "metres" if metres == 1 else "feet", raster.name),
        )
    return metres
