import math

import numpy as np
import pytest
from rasterio import warp
from rasterio.crs import CRS

from coordinator.errors import InputError
from sites.files.maps.alignment import lines_up
from sites.files.maps.reader import read_raster
from sites.files.maps.sources import Terrain, sidecars
from sites.files.maps.terrain import read_terrain

GRASS = np.full((2, 2), 2.0)
KEYWORDS = (
    "Projection UTM\nZone 12\nDatum NAD83\nSpheroid GRS80\nUnits METERS\nZunits NO\nParameters"
)


def around(crs, longitude, latitude, size=30):
    """The transform of a map of 2 × 2 cells with this centre."""
    (x,), (y,) = warp.transform("EPSG:4326", crs, [longitude], [latitude])
    return size, 0, x - size, 0, -size, y + size


def ascii_grid(transform):
    size, _, west, _, _, north = transform
    corner = f"xllcorner {west}\nyllcorner {north - 2 * size}"
    return f"ncols 2\nnrows 2\n{corner}\ncellsize {size}\n2 2\n2 2\n"


def cos(degrees):
    return math.cos(math.radians(degrees))


@pytest.mark.parametrize(
    ("crs", "prj", "longitude", "latitude"),
    [
        *(
            (f"EPSG:{code}", CRS.from_epsg(code).to_wkt(version="WKT1_ESRI"), *place)
            for code, *place in [(2193, 175, -41), (3006, 15, 60), (31467, 9, 50), (3035, 10, 52)]
        ),
        ("EPSG:26912+5703", CRS.from_epsg(26912).to_wkt(version="WKT1_ESRI"), -111, 40),
        ("EPSG:26912", KEYWORDS, -111, 40),
        ("EPSG:26912", "epsg:26912\n", -111, 40),
    ],
    ids=lambda value: str(value)[:16],
)
def test_one_system_in_two_dialects(save, geotiff, crs, prj, longitude, latitude):
    transform = around(crs, longitude, latitude)
    save(prj, "dialect.prj")
    tiff, grid = (
        save(geotiff(GRASS, transform, crs), "a.tif"),
        save(ascii_grid(transform), "dialect"),
    )
    for first, second in ((tiff, grid), (grid, tiff)):
        raster = read_raster(second, "cost")
        assert lines_up(raster, read_raster(first, "vegetation"))
        assert raster.cell_size == 30


def test_another_datum_is_another_system(save, geotiff):
    transform = around("EPSG:25832", 9, 50)
    like = read_raster(save(geotiff(GRASS, transform, "EPSG:25832"), "a.tif"), "vegetation")
    other = read_raster(save(geotiff(GRASS, transform, "EPSG:23032"), "b.tif"), "cost")
    assert not lines_up(other, like)  # ED50 lies 200 m away


def test_a_prj_is_found_in_upper_case_and_named_when_unreadable(save):
    grid = save(ascii_grid(around("EPSG:2227", -121, 37, 100)), "UPPER.ASC")
    assert sidecars(grid) == []
    prj = save("Mercator, I think", "UPPER.PRJ")
    assert [file.samefile(prj) for file in sidecars(grid)] == [True]
    with pytest.raises(InputError, match=r"(?i)UPPER.PRJ holds no coordinate system"):
        read_raster(grid, "cost")
    prj.write_text("EPSG:2227")
    assert read_raster(grid, "cost").cell_size == pytest.approx(30.48, rel=1e-5)


@pytest.mark.parametrize(
    ("code", "longitude", "latitude", "width", "height"),
    [
        (5641, -43, -20, *[cos(20) / cos(2)] * 2),  # Mercator, true at 2° S, with a false northing
        (3994, 170, -55, *[cos(55) / cos(41)] * 2),  # Mercator, true at 41° S
        (3994, 180, -41, 1, 1),  # across the date line
        (4087, 10, 60, cos(60), 1),  # equidistant cylindrical
    ],
)
def test_cells_are_measured_on_the_ground(save, geotiff, code, longitude, latitude, width, height):
    crs = f"EPSG:{code}"
    path = save(geotiff(GRASS, around(crs, longitude, latitude, 100), crs), "a.tif")
    sides = read_terrain(Terrain(vegetation=path)).sides
    assert sides == pytest.approx((100 * width, 100 * height), rel=0.007)


@pytest.mark.parametrize(
    ("crs", "longitude", "latitude"),
    [
        ("EPSG:32611", -120, 0),
        ("EPSG:5070", -72, 44),
        ("EPSG:5070", -96, 38),
        ("EPSG:27700", -5, 57),
    ],
)
def test_ordinary_projections_keep_their_stated_size(
    save, geotiff, caplog, crs, longitude, latitude
):
    path = save(geotiff(GRASS, around(crs, longitude, latitude), crs), "a.tif")
    assert read_terrain(Terrain(vegetation=path)).sides == (30, 30)
    assert not caplog.text


def test_a_local_grid_keeps_its_stated_size(save, geotiff):
    path = save(geotiff(GRASS, crs='LOCAL_CS["plot",UNIT["metre",1]]'), "a.tif")
    assert read_raster(path, "cost").cell_size == 30


def test_oblong_cells_draw_a_warning_that_a_cell_size_ends(save, geotiff, caplog):
    path = save(geotiff(GRASS, around("EPSG:4087", 10, 60, 100), "EPSG:4087"), "a.tif")
    assert read_terrain(Terrain(vegetation=path, cell_size=70)).sides == (70, 70)
    assert not caplog.text
    ground = read_terrain(Terrain(vegetation=path))
    assert "not square on the ground: they measure 50 m by 100 m" in caplog.text
    assert [ground.run(0, 1), ground.run(1, 0)] == pytest.approx([50, 100])


def test_a_cell_size_that_repeats_the_files_is_corrected(save, geotiff, caplog):
    path = save(geotiff(GRASS, around("EPSG:3857", 0, 60, 100), "EPSG:3857"), "a.tif")
    assert read_terrain(Terrain(vegetation=path, cell_size=100)).cell_size == pytest.approx(50)
    assert "Remove `cell_size`" in caplog.text


@pytest.mark.parametrize(
    ("crs", "longitude", "latitude", "north"),
    [
        ("EPSG:5070", -72, 44, -0.6029 * 24),  # a cone's constant × the longitude from its middle
        ("EPSG:5070", -120, 44, 0.6029 * 24),
        ("EPSG:32633", 18, 60, -3 * math.sin(math.radians(60))),
        ("EPSG:32733", 18, -60, 3 * math.sin(math.radians(60))),
        ("EPSG:32633", 15.5, 60, 0),
    ],
)
def test_true_north(save, geotiff, crs, longitude, latitude, north):
    path = save(geotiff(GRASS, around(crs, longitude, latitude), crs), "a.tif")
    for layers in ({"vegetation": path}, {"vegetation": GRASS, "elevation": path}):
        assert read_terrain(Terrain(**layers)).on_grid(5, 0) == pytest.approx(north, abs=0.01)
