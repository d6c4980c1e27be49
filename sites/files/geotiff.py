"""GeoTIFF files and coordinate systems: all that needs rasterio."""

import math
import warnings

import numpy as np
import rasterio
from rasterio.crs import CRS
from rasterio.errors import CRSError

from coordinator.arrays import Floats
from coordinator.errors import InputError
from sites.files.grids import Frame, check_shape

_EARTH_RADIUS = 6_378_137  # metres, as web maps have it


def read_geotiff(data: bytes, name: str) -> tuple[Floats, Frame | None]:
    """From memory and with one driver, GDAL has no other file or address that it could follow."""
    try:
        with (
            warnings.catch_warnings(action="ignore"),  # a plain TIFF has no coordinates
            rasterio.Env(GDAL_DISABLE_READDIR_ON_OPEN="EMPTY_DIR", GDAL_PAM_ENABLED="NO"),
            rasterio.MemoryFile(data) as memory,
            memory.open(driver="GTiff") as tiff,
        ):
            check_shape(tiff.height, tiff.width, name)
            tile = tiff.block_shapes[0]
            check_shape(tile[0], tile[1], f"a tile of {name}")
            bands = [band.name for band in tiff.colorinterp]
            if bands[1:] not in ([], ["alpha"]) or "complex" in tiff.dtypes[0]:
                raise InputError(
                    f"{name} has {tiff.count} band(s) of {tiff.dtypes[0]}, and a layer is one "
                    "band of real numbers. Export the band that holds the values."
                )
            values = tiff.read(1, masked=True).astype(float).filled(np.nan)
            values = values * tiff.scales[0] + tiff.offsets[0]
            transform, crs = tiff.transform, tiff.crs.to_wkt() if tiff.crs else None
    except InputError:
        raise
    except Exception as error:  # GDAL's errors share no public base class
        raise InputError(f"{name} is a damaged or incomplete TIFF. Export it again.") from error
    if transform.is_identity:
        return values, None
    width, shear, west, tilt, step, top = transform[:6]
    if shear or tilt or not (width > 0 and step and all(map(math.isfinite, transform))):
        raise InputError(f"{name} is rotated or mirrored. Warp it to north-up, as gdalwarp does.")
    if step > 0:  # stored from the south
        return values[::-1].copy(), Frame(west, top + step * len(values), width, step, crs)
    return values, Frame(west, top, width, -step, crs)


def metres_per_unit(crs: str, y: float, name: str) -> float | None:
    """The length on the ground of one unit of these coordinates at `y`. None for degrees."""
    system = _parse(crs, name)
    if system.is_geographic:
        return None
    if system.to_dict().get("proj") in ("merc", "webmerc") and abs(y) < 4 * _EARTH_RADIUS:
        return 1 / math.cosh(y / _EARTH_RADIUS)  # Mercator stretches by 1 / cos(latitude)
    return float(system.units_factor[1])


def same_system(first: str, second: str, name: str) -> bool:
    """Whether two descriptions, perhaps in different dialects, mean the same coordinates."""
    one, other = _parse(first, name), _parse(second, name)
    return bool(one == other or one.to_dict() == other.to_dict())


def _parse(crs: str, name: str) -> CRS:
    try:
        with rasterio.Env():  # keeps GDAL's own messages off the terminal
            return CRS.from_wkt(crs)
    except CRSError:
        raise InputError(
            f"the coordinate system of {name} cannot be read. Export the map again; for an ASCII "
            "grid in metres, it is enough to remove the .prj file."
        ) from None
