"""Whether a layer lies on the site's grid, and how it is brought there if it does not."""

import math
from typing import NamedTuple

import numpy as np

from coordinator.arrays import Floats
from coordinator.errors import InputError
from sites.files.maps.grids import Frame, Raster, state_crs
from sites.warnings import warn

_MARGIN = 2  # cells round a window, for interpolation


class Overlap(NamedTuple):
    """What a layer puts in each cell of the site. Areas are counted in the layer's own cells."""

    total: Floats  # of its values, each times the share of its cell that lies there
    known: Floats  # the area that has data
    area: Floats  # the area that is within the layer's edges


def lines_up(raster: Raster, like: Raster) -> bool:
    """Whether a layer has the site's cells. One that cannot be brought to them is an error."""
    if raster.frame and like.frame:
        return _difference(raster, like) is None
    if difference := _difference(raster, like):
        unlocated = like if raster.frame else raster
        hint = ""
        if raster.values.shape[1] <= 2 and raster.frame is None:
            hint = " A table of points needs headings: row,column or x,y or latitude,longitude."
        raise InputError(
            f"{raster.name} does not line up with {like.name}: {difference}. Give both the same "
            f"rows and columns, since {unlocated.name} has no coordinates to align it by.{hint}"
        )
    return True


def window(frame: Frame, shape: tuple[int, ...], name: str, like: Raster) -> tuple[slice, slice]:
    """The rows and columns of a layer that the site needs."""
    from sites.files.maps.projections import extent_in  # rasterio is slow to import

    assert like.frame is not None
    own, sites = _systems(frame, name, like)
    west, south, east, north = extent_in(like.frame._replace(crs=sites), like.values.shape, own)
    if frame.fits_degrees and east < frame.west:  # its longitudes may run from 0 to 360
        west, east = west + 360, east + 360
    top, bottom = (frame.north - north) / frame.height, (frame.north - south) / frame.height
    left, right = (west - frame.west) / frame.width, (east - frame.west) / frame.width
    if not (bottom > 0 and top < shape[0] and right > 0 and left < shape[1]):
        unknown = like.name if not like.frame.crs else name
        raise InputError(
            f"{name} lies wholly outside {like.name}: it {frame.span(shape)}, and the map "
            f"{like.frame.span(like.values.shape)}. Check that it is the right file. If the two "
            f"are of the same ground, {state_crs(unknown)}"
        )
    rows, columns = (
        slice(max(math.floor(low) - _MARGIN, 0), min(math.ceil(high) + _MARGIN, size))
        for low, high, size in ((top, bottom, shape[0]), (left, right, shape[1]))
    )
    return rows, columns


def interpolated(raster: Raster, like: Raster) -> Floats:
    """A smooth surface on the site's grid: averaged if its cells are finer, and else bilinear."""
    from sites.files.maps.projections import to_cells

    rows, columns = like.values.shape
    step = np.array([[columns / 2, rows / 2], [columns / 2 + 1, rows / 2 + 1]])
    own, sites = frames(raster, like)
    diagonal = math.dist(*to_cells(sites.points(step), sites.crs, own))
    if diagonal > 2 * math.sqrt(2):
        return resampled(raster, like, "average", "averaging")
    return resampled(raster, like, "bilinear", "bilinear interpolation")


def overlap(raster: Raster, like: Raster, how: str) -> Overlap:
    """Share each cell of a layer among the site's cells by area. `how` words the note."""
    known = ~np.isnan(raster.values)
    bands = np.stack([np.nan_to_num(raster.values), known, np.ones(known.shape)])
    return Overlap(*np.nan_to_num(resampled(raster, like, "sum", how, bands)))


def resampled(
    raster: Raster, like: Raster, method: str, how: str, values: Floats | None = None
) -> Floats:
    """A layer, or other `values` on its grid, on the site's grid by one of GDAL's methods."""
    from sites.files.maps.projections import warped

    assert raster.frame is not None
    assert like.frame is not None
    window(raster.frame, raster.values.shape, raster.name, like)  # refuses one that is elsewhere
    own, sites = frames(raster, like)
    assumed = ""
    if own.crs is None and bool(raster.frame.crs) != bool(like.frame.crs):
        unknown = like.name if raster.frame.crs else raster.name
        assumed = f" {unknown} has no coordinate system, and was taken to share the other's."
    warn(
        "%s is not on the grid of %s, and was aligned to it by %s.%s",
        *(raster.name, like.name, how, assumed),
    )
    values = raster.values if values is None else values
    return warped(values, own, sites, like.values.shape, method)


def frames(raster: Raster, like: Raster) -> tuple[Frame, Frame]:
    """The frames of a layer and of the site, with no systems if they share one."""
    assert raster.frame is not None
    assert like.frame is not None
    own, sites = _systems(raster.frame, raster.name, like)
    return raster.frame._replace(crs=own), like.frame._replace(crs=sites)


def _systems(frame: Frame, name: str, like: Raster) -> tuple[str, str] | tuple[None, None]:
    """The two coordinate systems, or None for both if they are the same or must be taken so."""
    from sites.files.maps.projections import is_geographic

    assert like.frame is not None
    own, sites = frame.system, like.frame.system
    if own and sites:
        return (None, None) if own == sites else (own, sites)
    if is_geographic(own or sites):
        located, unknown = (name, like.name) if own else (like.name, name)
        raise InputError(
            f"{located} is in degrees, and {unknown} has no coordinate system, so they cannot be "
            f"aligned. To align them, {state_crs(unknown)}"
        )
    return None, None


def _difference(raster: Raster, like: Raster) -> str | None:
    shape, a, b = raster.values.shape, raster.frame, like.frame
    if shape != like.values.shape:
        return "it has {} rows of {} cells against {} of {}".format(*shape, *like.values.shape)
    if a is None or b is None:
        return None
    if a.crs and b.crs and a.crs != b.crs:
        from sites.files.maps.projections import same_system

        if not same_system(a, shape, b.crs):
            return "their coordinate systems differ"
    slack = 0.05 * b.width  # for coordinates that were rounded when saved
    if max(abs(a.width - b.width), abs(a.height - b.height)) * max(shape) > slack:
        return "their cells differ in size"
    if max(abs(a.west - b.west), abs(a.north - b.north)) > slack:
        return "their corners differ"
    return None
