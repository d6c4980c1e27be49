"""GeoTIFF files, and FARSITE's landscape files. This module loads rasterio."""

import math
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import rasterio
from rasterio.windows import Window

from coordinator.errors import InputError
from sites.files.maps.grids import Frame, Raster, blank_no_data, check_shape, state_crs
from sites.files.maps.sources import MapFile
from sites.files.tables.text import listed, read_bytes
from sites.warnings import warn

Crop = Callable[[Frame, tuple[int, int]], tuple[slice, slice] | None]
"""The rows and columns to read of a map with this frame and shape, or None for all."""

_LANDSCAPE_BANDS = (5, 7, 8, 10)  # FARSITE's layers, with or without crown and ground fuels
# For each key, its band in a landscape file and what such a band is called.
_IN_A_LANDSCAPE = {
    "elevation": (1, re.compile(r"elev|(?<![a-z])d[et]m(?![a-z])", re.IGNORECASE)),
    "vegetation": (4, re.compile(r"fbfm|fbp|fuel.?(model|type)|^fuels?$|f(13|40)", re.IGNORECASE)),
}


def read_band(
    path: Path, source: MapFile, key: str, crs: str | None, crop: Crop, *, is_lcp: bool
) -> Raster:
    """One band of a file, or the part of it that `crop` chooses. `crs` overrides its own."""
    name = path.name
    with _opened(path, is_lcp) as file:
        frame = _frame(file, crs, name)
        if is_lcp and not crs and file.tags().get("LINEAR_UNIT", "Meters") != "Meters":
            raise InputError(f"{name} is not in metres and has no .prj file, so {state_crs(name)}")
        rows, columns = (frame and crop(frame, file.shape)) or np.s_[: file.height, : file.width]
        top, left = rows.start or 0, columns.start or 0
        height, width = rows.stop - top, columns.stop - left
        check_shape(height, width, name)
        tile = file.block_shapes[0]
        check_shape(tile[0], tile[1], f"a tile of {name}")
        index = _find_band(file, source.band, key, name)
        if "complex" in file.dtypes[index]:
            raise InputError(f"{name} holds complex numbers. Export their real part.")
        is_from_south = frame is not None and file.transform.e > 0
        window = Window(left, file.height - rows.stop if is_from_south else top, width, height)
        values = file.read(index + 1, window=window, masked=True).astype(float).filled(math.nan)
        values = blank_no_data(values, source.no_data) * file.scales[index] + file.offsets[index]
        blank_no_data(values)  # the usual marks may also show only after scaling
        title = file.descriptions[index]
        unit = file.units[index] or file.tags(index + 1).get("ELEVATION_UNIT_NAME")
    if frame:
        west, north = frame.west + left * frame.width, frame.north - top * frame.height
        frame = frame._replace(west=west, north=north)
    values = values[::-1].copy() if is_from_south else values
    return Raster(values, name, frame, title=title, unit=unit)


@contextmanager
def _opened(path: Path, is_lcp: bool) -> Iterator[rasterio.DatasetReader]:
    """With one driver and no view of the folder, GDAL has no file or address to follow."""
    try:
        with (
            warnings.catch_warnings(action="ignore"),  # a plain TIFF has no coordinates
            rasterio.Env(
                GDAL_DISABLE_READDIR_ON_OPEN="EMPTY_DIR",
                GDAL_PAM_ENABLED="NO",
                GDAL_GEOREF_SOURCES="INTERNAL",
                GTIFF_REPORT_COMPD_CS="YES",  # or GeoTIFF 1.0 hides its vertical system
            ),
        ):
            if is_lcp:  # from memory, since this driver looks for a .prj file all the same
                with (
                    rasterio.MemoryFile(read_bytes(path), ext=".lcp") as memory,
                    memory.open(driver="LCP") as file,
                ):
                    yield file
            else:
                with rasterio.open(path.resolve(), driver="GTiff") as file:
                    yield file
    except InputError:
        raise
    except Exception as error:  # GDAL's errors share no public base class
        kind = "landscape file" if is_lcp else "TIFF"
        raise InputError(
            f"{path.name} is a damaged or incomplete {kind}. Export it again."
        ) from error


def _frame(file: rasterio.DatasetReader, crs: str | None, name: str) -> Frame | None:
    if file.transform.is_identity:
        return None
    width, shear, west, tilt, step, top = file.transform[:6]
    if shear or tilt or not (width > 0 and step and all(map(math.isfinite, file.transform))):
        raise InputError(f"{name} is rotated or mirrored. Export it again with north at the top.")
    north = top + step * file.height if step > 0 else top
    return Frame(west, north, width, abs(step), crs or (file.crs.to_wkt() if file.crs else None))


def _find_band(tiff: rasterio.DatasetReader, band: int | str | None, key: str, name: str) -> int:
    """The index, from 0, of the band with this number or description, or else of the only one."""
    titles = [(title or "").casefold() for title in tiff.descriptions]
    if band is None and [kind.name for kind in tiff.colorinterp[1:]] in ([], ["alpha"]):
        return 0
    if isinstance(band, int) and band <= tiff.count:
        return band - 1
    if isinstance(band, str) and titles.count(band.casefold()) == 1:
        return titles.index(band.casefold())
    if band is None and key in _IN_A_LANDSCAPE:
        number, pattern = _IN_A_LANDSCAPE[key]
        found = [index for index, title in enumerate(titles) if pattern.search(title)]
        is_unnamed = all(re.fullmatch(r"(band)?[ _]?\d*", title) for title in titles)
        if is_unnamed and tiff.count in _LANDSCAPE_BANDS:
            warn(
                "%s was taken for a landscape file, whose band %d is the `%s`. Confirm that with "
                '{ file = "%s", band = %d }.',
                *(name, number, key, name, number),
            )
            return number - 1
        if len(found) == 1:
            return found[0]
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
