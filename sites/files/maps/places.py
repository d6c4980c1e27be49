"""Where cells lie, for orders and other output."""

import numpy as np

from coordinator.arrays import Floats, Ints
from sites.files.maps.grids import DEGREES, Raster

_DECIMALS = 6  # of a degree, which is a tenth of a metre


def places(raster: Raster, cells: Ints) -> list[dict[str, float]]:
    """Each flat index as a row and a column, with x, y, latitude and longitude where known."""
    rows, columns = np.divmod(np.asarray(cells, dtype=np.int64), raster.values.shape[1])
    fields = {"row": rows.tolist(), "column": columns.tolist()}
    if raster.frame is not None and len(rows):
        points = centres(raster, cells)
        fields["x"], fields["y"] = points.T.tolist()
        if (degrees := in_degrees(points, raster.frame.crs)) is not None:
            fields["latitude"], fields["longitude"] = degrees.round(_DECIMALS).T[::-1].tolist()
    return [dict(zip(fields, place, strict=True)) for place in zip(*fields.values(), strict=True)]


def centres(raster: Raster, cells: Ints) -> Floats:
    """The x and y of these flat indices, on a map that has a frame. Shape (cells, 2)."""
    assert raster.frame is not None
    rows, columns = np.divmod(cells, raster.values.shape[1])
    return raster.frame.points(np.column_stack([columns, rows]) + 0.5)


def in_degrees(points: Floats, crs: str | None) -> Floats | None:
    """Points (n, 2) as longitude and latitude in WGS 84. None if they have no place on earth."""
    if crs is None:
        return None
    from sites.files.maps.projections import reproject  # rasterio is slow to import

    degrees = reproject(points, crs, DEGREES)
    degrees[:, 0] = np.where(degrees[:, 0] > 180, degrees[:, 0] - 360, degrees[:, 0])
    return None if np.isnan(degrees).any() else degrees
