import struct

import numpy as np
import pandas as pd
import pytest
import rasterio
from numpy.testing import assert_array_equal
from rasterio.crs import CRS

from coordinator.errors import InputError
from sites.files.maps.alignment import lines_up
from sites.files.maps.places import centres
from sites.files.maps.reader import read_raster
from sites.files.maps.sources import MapFile

VALUES = np.array([[1.5, 2, np.nan], [4, 500.25, 6]])
HEADER = "ncols 3\nnrows 2\nxllcorner 500000\nyllcorner 3999940\ncellsize 30\nNODATA_value -1\n"
ESRI = HEADER + "1.5 2 -1\n4 500.25 6\n"


@pytest.mark.parametrize(
    "content",
    [
        "1.5,2,\n4,500.25,6\n",
        "1.5,2,NA,\n4,500.25,6,\n,,,\n",
        "1,5;2;-9999\r\n\r\n4;500,25;6".encode("utf-16"),
        "Fuel map 2024\n1.5  2  nan\n 4  500.25  6\n",
        "1,5 2 -9999\n4 500,25 6\n",
        "Fuel,,\nV1,V2,V3\n1.5,2,NA\n4,500.25,6\n",
        '"","V1","V2","V3"\n"1",1.5,2,NA\n"2",4,500.25,6\n',
        pd.DataFrame(VALUES).to_csv(),
    ],
)
def test_grids_as_people_save_them(save, content):
    raster = read_raster(save(content), "cost")
    assert_array_equal(raster.values, VALUES)
    assert (raster.cell_size, raster.frame) == (None, None)


def test_a_grid_in_a_workbook(save, workbook):
    path = save(workbook(Map=[["Cost"], [], [1.5, 2], [4, 500.25, 6]]), "map.xlsx")
    assert_array_equal(read_raster(path, "cost").values, VALUES)


def test_located_maps_agree(save, geotiff):
    forms = [
        ESRI,
        ESRI.upper().replace("\n", " \r\n").encode("utf-8-sig"),
        ESRI.replace(".", ","),
        ESRI.replace("corner 500000", "center 500015").replace("corner 3999940", "center 3999955"),
        HEADER + "1.5 2 -1 4 500.25 6",
        geotiff(VALUES),
        geotiff(np.nan_to_num(VALUES, nan=-3.4e38).astype("float32"), compress="lzw"),
        geotiff(np.nan_to_num(VALUES * 4).astype("uint16"), nodata=0, scale=0.25),
        geotiff(VALUES[::-1], (30, 0, 500_000, 0, 30, 3_999_940)),
    ]
    for content in forms:
        raster = read_raster(save(content, "map"), "cost")
        assert_array_equal(raster.values, VALUES)
        assert (raster.cell_size, *centres(raster, [5])[0]) == (30, 500_075, 3_999_955)


@pytest.mark.parametrize("name", ["Forest.asc", "elevation.asc"])
def test_real_ascii_grids_read_as_gdal_reads_them(reference_data, name):
    path = reference_data / "cell2fire-sub40x40" / name
    raster = read_raster(path, "vegetation")
    with rasterio.open(path, driver="AAIGrid") as dataset:
        assert_array_equal(raster.values, dataset.read(1, masked=True).astype(float).filled(np.nan))
        assert tuple(centres(raster, [24 * 40 + 9])[0]) == dataset.xy(24, 9)


@pytest.mark.parametrize(
    ("transform", "crs", "metres"),
    [
        ((100, 0, 6e6, 0, -100, 2e6), "EPSG:2227", 30.48),  # US survey feet
        ((100, 0, 0, 0, -100, 8_399_738), "EPSG:3857", 50),  # a web map at 60° north
        ((0.001, 0, -120, 0, -0.001, 40), "EPSG:4326", None),
        ((0.001, 0, -120, 0, -0.001, 40), None, None),
    ],
)
def test_cell_size_is_in_metres_on_the_ground(save, geotiff, transform, crs, metres):
    size = read_raster(save(geotiff(VALUES, transform, crs), "map.tif"), "cost").cell_size
    assert size == (metres and pytest.approx(metres, rel=1e-4))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1,2\n3\n4,5\n", "line 2 has 1 cells"),
        ("1,2\n3,x\n", 'line 2, column 2: "x"'),
        ("#DIV/0!,2\n3,4\n", "line 1, column 1"),
        ("1,2\n,\n3,4\n", "empty row or column"),
        ("0,1,2,3,4,5\n1,1,1,2,2,2\n", "column labels"),
        ("NA,NA\nNA,NA\n", "no data in any cell"),
        (ESRI.replace("500.25", "5OO"), r"cell \[1, 1\]"),
        (ESRI + "7", "2 rows of 3"),
        (ESRI[:-3], "2 rows of 3"),
        (ESRI.replace("ncols 3\nnrows 2", "ncols 2\nnrows 3"), "3 rows of 2"),
        (ESRI.replace("cellsize 30", "cellsize 0"), "cellsize"),
        (ESRI.replace("nrows 2", "nrows 2000000000"), "the limit is"),
    ],
)
def test_a_wrong_text_map_is_refused(save, content, message):
    with pytest.raises(InputError, match=message):
        read_raster(save(content), "cost")


def test_a_wrong_tiff_is_refused(save, geotiff):
    whole = geotiff(np.ones((1, 3), "uint8"))
    width = struct.pack("<HHIHH", 256, 3, 1, 3, 0)
    for content, message in [
        (geotiff(np.ones((3, 2, 2), "uint8")), "3 band"),
        (geotiff(VALUES, (30, 5, 0, 5, -30, 0)), "rotated"),
        (whole[:40], "damaged"),
        (whole.replace(width, struct.pack("<HHII", 256, 4, 1, 10**9)), "the limit is"),
    ]:
        with pytest.raises(InputError, match=message):
            read_raster(save(content, "map.tif"), "cost")


def test_a_file_that_refers_to_another_is_not_followed(save, geotiff):
    target = save(geotiff(VALUES), "target.tif")
    virtual = (
        '<VRTDataset rasterXSize="3" rasterYSize="2"><VRTRasterBand dataType="Float64" band="1">'
        f"<SimpleSource><SourceFilename>{target}</SourceFilename></SimpleSource>"
        "</VRTRasterBand></VRTDataset>"
    )
    with pytest.raises(InputError, match="no grid of numbers"):
        read_raster(save(virtual, "map.tif"), "cost")


def test_a_grid_with_no_coordinates_must_line_up(save, geotiff):
    like = read_raster(save(geotiff(VALUES), "a.tif"), "vegetation")
    with pytest.raises(InputError, match=r"line up with a.tif: it has 3 rows of 2 cells against 2"):
        lines_up(read_raster(VALUES.T, "cost", like), like)


def test_layers_in_different_formats_can_line_up(save, geotiff):
    like = read_raster(save(geotiff(VALUES), "a.tif"), "vegetation")
    save(CRS.from_epsg(32611).to_wkt(version="WKT1_ESRI"), "located.prj")
    for layer in (save(ESRI, "located.asc"), VALUES.tolist()):
        raster = read_raster(layer, "cost", like)
        assert lines_up(raster, like)
        assert_array_equal(raster.values, VALUES)


@pytest.mark.parametrize(
    ("declared", "written"),
    [("-999.9", "-999.9000244140625"), ("-1.100000023841858", "-1.1"), ("-inf", "-inf")],
)
def test_a_no_data_value_may_be_rounded_differently(save, declared, written):
    content = HEADER.replace("-1\n", f"{declared}\n") + f"1.5 2 {written}\n4 500.25 6\n"
    assert_array_equal(read_raster(save(content), "cost").values, VALUES)


@pytest.mark.parametrize("length", range(1, 8))
def test_rows_may_be_wrapped(save, length):
    values = np.arange(18).reshape(3, 6)
    lines = [row[start : start + length] for row in values for start in range(0, 6, length)]
    header = HEADER.replace("ncols 3\nnrows 2", "ncols 6\nnrows 3")
    content = header + "\n".join(" ".join(map(str, line)) for line in lines)
    assert_array_equal(read_raster(save(content), "cost").values, values)


def test_a_band_is_chosen_by_number_or_description(save, geotiff):
    path = save(geotiff(np.arange(8.0).reshape(8, 1, 1)), "land.tif")
    with pytest.raises(InputError, match=r'file = "land.tif", band = 1.*fuel models in band 4'):
        read_raster(path, "cost")
    with rasterio.open(path, "r+") as tiff:
        tiff.set_band_description(4, "Fuel")
    for band in (4, "fuel"):
        assert read_raster(MapFile(file=path, band=band), "vegetation").values.tolist() == [[3]]
    with pytest.raises(InputError, match='Its bands are 4 "Fuel"'):
        read_raster(MapFile(file=path, band=9), "vegetation")


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        ("x,y,z\n1,2,3\n4,5,6\n", "xyz.csv", "table of points, and `cost` needs a map"),
        (b"EHFA_HEADER_TAG\0", "land.img", "Convert it to GeoTIFF"),
        (
            '{"type": "Point", "coordinates": [1, 2]}',
            "a.json",
            "vector data, and `cost` needs a map",
        ),
    ],
)
def test_a_sound_file_of_another_kind_is_named(save, content, name, message):
    with pytest.raises(InputError, match=message):
        read_raster(save(content, name), "cost")
