"""Values that may mark no data in a map that does not declare them, or may be true."""

from pathlib import Path

import numpy as np

from coordinator.arrays import Bools
from sites.files.maps.grids import Raster
from sites.files.maps.sources import Layer, MapFile
from sites.warnings import warn

_DOUBTFUL_HEIGHTS = (-99, -9, -1, 0, 255, 999, 9999)
_DOUBTFUL_VALUES = (255, 9999, 32767, 65535, 99999)


def warn_of_no_data_marks(
    layer: Layer, raster: Raster, used: Bools, cliff: float | None = None
) -> None:
    """Warn of a file's lowest or highest value if it is a usual mark and far from all others.

    For heights, `cliff` is the least step that counts as far.
    """
    if not isinstance(layer, Path | MapFile) or getattr(layer, "no_data", None) is not None:
        return
    values = np.unique(raster.values[used & ~np.isnan(raster.values)])
    steps = np.diff(values)
    for end in {0, -1} if len(steps) else ():
        others = np.delete(steps, end).max(initial=0)
        is_mark = values[end] in (_DOUBTFUL_VALUES if cliff is None else _DOUBTFUL_HEIGHTS)
        if is_mark and steps[end] > max(3 * others, cliff or values[end] / 2):
            warn(
                "%s has cells of %g, far from all its other values, which were read as data. If "
                'they mark no data, write `{ file = "%s", no_data = %g }`; if not, '
                "`no_data = -9999` confirms it.",
                *(raster.name, values[end], raster.name, values[end]),
            )
