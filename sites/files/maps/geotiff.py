"""GeoTIFF files. This module loads rasterio."""

import math
import warnings
from dataclasses import replace

import rasterio

from coordinator.errors import InputError
from sites.files.maps.grids import Frame, Raster, blank_no_data, check_shape
from sites.files.tables.text import listed

_LANDSCAPE_BANDS = (5, 7, 8, 10)  # FARSITE's layers, with or without crown and ground fuels


def read_geotiff(data: bytes, name: str, band: int | str | None, no_data: float | None) -> Raster:
    """From memory and with one driver, GDAL has no other file or address that it could follow."""
    try:
        with (
            warnings.catch_warnings(action="ignore"),  # a plain TIFF has no coordinates
            rasterio.Env(
                GDAL_DISABLE_READDIR_ON_OPEN="EMPTY_DIR",
                GDAL_PAM_ENABLED="NO",
                GTIFF_REPORT_COMPD_CS="YES",  # or GeoTIFF 1.0 hides its vertical system
            ),
            rasterio.MemoryFile(data) as memory,
            memory.open(driver="GTiff") as tiff,
        ):
            check_shape(tiff.height, tiff.width, name)
            tile = tiff.block_shapes[0]
            check_shape(tile[0], tile[1], f"a tile of {name}")
            index = _find_band(tiff, band, name)
            if "complex" in tiff.dtypes[index]:
                raise InputError(f"{name} holds complex numbers. Export their real part.")
            values = tiff.read(index + 1, masked=True).astype(float).filled(math.nan)
            values = blank_no_data(values, no_data) * tiff.scales[index] + tiff.offsets[index]
            blank_no_data(values)  # the usual marks may also show only after scaling
            raster = Raster(values, name, title=tiff.descriptions[index], unit=tiff.units[index])
            transform, crs = tiff.transform, tiff.crs.to_wkt() if tiff.crs else None
    except InputError:
        raise
    except Exception as error:  # GDAL's errors share no public base class
        raise InputError(f"{name} is a damaged or incomplete TIFF. Export it again.") from error
    if transform.is_identity:
        return raster
    width, shear, west, tilt, step, top = transform[:6]
    if shear or tilt or not (width > 0 and step and all(map(math.isfinite, transform))):
        raise InputError(f"{name} is rotated or mirrored. Warp it to north-up, as gdalwarp does.")
    if step > 0:  # stored from the south
        values, top = values[::-1].copy(), top + step * len(values)
    return replace(raster, values=values, frame=Frame(west, top, width, abs(step), crs))


def _find_band(tiff: rasterio.DatasetReader, band: int | str | None, name: str) -> int:
    """The index, from 0, of the band with this number or description, or else of the only one."""
    titles = [(title or "").casefold() for title in tiff.descriptions]
    if band is None and [kind.name for kind in tiff.colorinterp[1:]] in ([], ["alpha"]):
        return 0
    if isinstance(band, int) and band <= tiff.count:
        return band - 1
    if isinstance(band, str) and titles.count(band.casefold()) == 1:
        return titles.index(band.casefold())
    hint = ""
    if any(titles):
        named = [f'{n} "{title}"' for n, title in enumerate(tiff.descriptions, 1) if title]
        hint = f" Its bands are {listed(named)}."
    elif tiff.count in _LANDSCAPE_BANDS:
        hint = " A landscape file has heights in band 1 and fuel models in band 4."
    raise InputError(
        f"{name} has {tiff.count} band(s), and a layer is one of them. Choose it by its number "
        f'from 1, as in {{ file = "{name}", band = 1 }}.{hint}'
    )
