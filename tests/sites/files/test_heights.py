import numpy as np
import pytest
import rasterio
from numpy.testing import assert_allclose

from coordinator.errors import InputError
from sites.files.maps.sources import Terrain
from sites.files.maps.terrain import read_terrain

RAMP = 1000 + 10.0 * np.tile(np.arange(9), (9, 1))
FEET = {"transform": (100, 0, 6.5e6, 0, -100, 2e6), "crs": "EPSG:2226"}


def heights(elevation, **keys):
    return read_terrain(
        Terrain(vegetation=np.full((9, 9), 2), elevation=elevation, **keys)
    ).elevation


@pytest.mark.parametrize(
    ("profile", "unit", "metres"),
    [
        (FEET, "ft", 0.3048),
        (FEET, "metre", 1),
        ({}, "US survey foot", 0.3048),
        ({}, "Feet", 0.3048),
        ({}, "dm", 0.1),
        ({"crs": "EPSG:26911+6360"}, None, 0.3048),
        ({"crs": "EPSG:26911+6360", "geotiff_version": "1.0"}, None, 0.3048),
        (FEET | {"crs": "EPSG:2226+5703"}, None, 1),
    ],
)
def test_a_declared_unit_is_converted(save, geotiff, caplog, profile, unit, metres):
    path = save(geotiff(RAMP, **profile), "dem.tif")
    if unit:
        with rasterio.open(path, "r+") as tiff:
            tiff.units = [unit]
    assert_allclose(heights(path), RAMP * metres, rtol=1e-5)
    assert not caplog.text


@pytest.mark.parametrize(
    "prj",
    [
        "Projection UTM\nZone 11\nDatum NAD83\nUnits METERS\nZunits FEET\nParameters\n",
        rasterio.CRS.from_user_input("EPSG:26911+6360").to_wkt(version="WKT1_ESRI"),
    ],
    ids=["keywords", "wkt"],
)
def test_a_prj_may_declare_feet(save, prj):
    save(prj, "feet.prj")
    header = "ncols 9\nnrows 9\nxllcorner 500000\nyllcorner 4000000\ncellsize 30\n"
    path = save(header + " ".join(map(str, RAMP.flat)), "feet.asc")
    assert_allclose(heights(path), RAMP * 0.3048, rtol=1e-5)


@pytest.mark.parametrize(
    ("values", "profile", "read", "message"),
    [(RAMP, FEET, 0.3048, "read as feet"), (RAMP + 7850, {}, 1, "above any mountain")],
)
def test_a_doubtful_unit_is_settled_by_a_key(save, geotiff, caplog, values, profile, read, message):
    path = save(geotiff(values, **profile), "dem.tif")
    assert_allclose(heights({"file": path, "unit": "m"}), values)
    assert_allclose(heights({"file": path, "unit": "ft"}), values * 0.3048)
    assert not caplog.text
    assert_allclose(heights(path), values * read)
    assert message in caplog.text


@pytest.mark.parametrize(
    "mark", [np.nan, -999, -999.9, -32767, -4700, 9999, 32767, 65535, 2**31 - 1]
)
def test_a_hole_in_a_plane_is_filled_with_the_plane(save, geotiff, caplog, mark):
    holed = RAMP.astype("float32")
    holed[4, 4] = mark
    assert_allclose(heights(save(geotiff(holed), "dem.tif")), RAMP)
    assert "no height in 1 cell(s) that can burn, the first being [4, 4]" in caplog.text


def test_an_edge_is_filled_and_a_wide_gap_is_refused():
    short = RAMP.copy()
    short[0] = np.nan
    assert_allclose(heights(short, cell_size=30), RAMP, atol=5.001)
    short[:4] = np.nan
    with pytest.raises(InputError, match=r"36 cell.*too wide"):
        heights(short, cell_size=30)


def test_a_zero_among_mountains_draws_a_warning_with_two_remedies(save, geotiff, caplog):
    holed = RAMP.copy()
    holed[4, 4] = 0
    path = save(geotiff(holed), "dem.tif")
    assert_allclose(heights({"file": path, "no_data": -9999}), holed)
    assert not caplog.text
    assert_allclose(heights(path), holed)
    assert '{ file = "dem.tif", no_data = 0 }' in caplog.text
    assert_allclose(heights({"file": path, "no_data": 0}), RAMP)


def test_a_coast_is_no_gap(save, geotiff, caplog):
    assert_allclose(heights(save(geotiff(RAMP - 1000), "dem.tif")), RAMP - 1000)
    assert not caplog.text
