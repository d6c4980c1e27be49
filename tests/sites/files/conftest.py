import io

import numpy as np
import openpyxl
import pytest
import rasterio
from rasterio.transform import Affine


@pytest.fixture(scope="session")
def workbook():
    """The bytes of a workbook with these sheets."""

    def make(formats=None, **sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
            for cell, number_format in (formats or {}).items():
                sheet[cell].number_format = number_format
        book.save(buffer := io.BytesIO())
        return buffer.getvalue()

    return make


@pytest.fixture(scope="session")
def geotiff():
    """The bytes of a GeoTIFF, by default with 30 m cells in a UTM zone."""

    def make(values, transform=(30, 0, 500_000, 0, -30, 4e6), crs="EPSG:32611", scale=1, **profile):
        bands = np.array(values, ndmin=3)
        count, height, width = bands.shape
        with rasterio.MemoryFile() as memory:
            with memory.open(
                "GTiff", width, height, count, crs, Affine(*transform), bands.dtype, **profile
            ) as tiff:
                tiff.write(bands)
                tiff.scales = [scale] * count
            return memory.read()

    return make
