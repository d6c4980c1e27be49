"""Layers on other grids, against surfaces and totals that are known exactly."""

import struct
import zipfile

import numpy as np
import pytest
import rasterio
from numpy.testing import assert_allclose, assert_array_equal
from rasterio import warp
from rasterio.transform import Affine
from rasterio.windows import Window

from coordinator.errors import InputError
from sites.files.maps.reader import read_raster
from sites.files.maps.sources import MapFile, Terrain
from sites.files.maps.terrain import read_terrain

UTM = "EPSG:32611"
SITE = (30, 0, 500_000, 0, -30, 4e6)  # of 12 × 12 cells
GRIDS = {
    "finer": (UTM, 10),
    "coarser": (UTM, 70),
    "shifted": (UTM, 30),
    "turned": ("EPSG:5070", 20),
    "web": ("EPSG:3857", 45),
    "degrees": ("EPSG:4326", 1 / 3600),
    "fine degrees": ("EPSG:4326", 1 / 10800),
}


def centres(transform, shape, crs=UTM):
    """Each cell's metres east and south of the site's corner."""
    rows, columns = np.indices(shape).reshape(2, -1) + 0.5
    x, y = warp.transform(
        crs, UTM, *(transform[2] + transform[0] * columns, transform[5] + transform[4] * rows)
    )
    return np.reshape(x, shape) - 500_000, 4e6 - np.reshape(y, shape)


def plane(east, south):
    return 1000 + 0.2 * east - 0.1 * south


def around(crs, size, cells=90):
    """A grid that covers the site with room to spare."""
    (x,), (y,) = warp.transform(UTM, crs, [500_187], [3_999_824])
    return size, 0, x - size * cells / 2, 0, -size, y + size * cells / 2


@pytest.fixture(scope="module")
def fuel(save, geotiff):
    return save(geotiff(np.full((12, 12), 2)), "fuel.tif")


@pytest.fixture(scope="module")
def land(fuel):
    return read_terrain(Terrain(vegetation=fuel))


@pytest.mark.parametrize(("crs", "size"), GRIDS.values(), ids=GRIDS)
def test_a_slope_is_kept(save, geotiff, fuel, caplog, crs, size):
    transform = around(crs, size)
    dem = save(geotiff(plane(*centres(transform, (90, 90), crs)), transform, crs), "dem.tif")
    ground = read_terrain(Terrain(vegetation=fuel, elevation=dem))
    assert_allclose(ground.elevation, plane(*centres(SITE, (12, 12))), atol=0.5)
    assert ground.sides == (30, 30)
    assert "dem.tif is not on the grid of fuel.tif, and was aligned" in caplog.text


def test_feet_and_marks_are_settled_before_resampling(save, geotiff, fuel):
    transform = around("EPSG:26911", 10)
    feet = plane(*centres(transform, (90, 90), "EPSG:26911")) / 0.3048
    feet[45, 45], feet[40, 40] = 32767, -9999
    dem = save(geotiff(feet, transform, "EPSG:26911+6360"), "dem.tif")
    heights = read_terrain(Terrain(vegetation=fuel, elevation=dem)).elevation
    assert_allclose(heights, plane(*centres(SITE, (12, 12))), atol=0.6)


@pytest.mark.parametrize("step", [-30, 30])
def test_only_a_window_of_a_large_file_is_read(tmp_path, fuel, step):
    side, ramp = 20_000, plane(*centres(SITE, (12, 12)))
    transform = Affine(30, 0, 500_000 - 30 * 900, 0, step, 4e6 - step * (700 + 12 * (step > 0)))
    with rasterio.open(
        *(tmp_path / "state #1?.tif", "w", "GTiff", side, side, 1, UTM, transform, "float64"),
        **{"tiled": True, "sparse_ok": True, "nodata": 0, "bigtiff": "no", "compress": "lzw"},
    ) as tiff:
        tiff.write(ramp[:: -step // 30], 1, window=Window(900, 700, 12, 12))
    ground = read_terrain(Terrain(vegetation=fuel, elevation=tmp_path / "state #1?.tif"))
    assert_allclose(ground.elevation, ramp)


@pytest.mark.parametrize(("crs", "size"), GRIDS.values(), ids=GRIDS)
def test_a_cost_keeps_its_total(save, geotiff, land, crs, size):
    transform = around(crs, size)
    east, south = centres(transform, (90, 90), crs)
    inner = (np.abs(east - 180) < 110) & (np.abs(south - 180) < 110)
    homes = inner * np.random.default_rng(0).choice([0, 0, 100.0, 900], (90, 90))
    path = save(geotiff(homes, transform, crs), "homes.tif")
    assert land.layer(path, "cost").sum() == pytest.approx(homes.sum(), rel=1e-4)
    across, down = (
        np.array([east, south])[:, *end] - (east[45, 45], south[45, 45])
        for end in [(45, 46), (46, 45)]
    )
    hectares = abs(np.linalg.det([across, down])) / 1e4
    by_hectare = land.layer(path, "cost", per_hectare=True)
    assert 0.09 * by_hectare.sum() == pytest.approx(hectares * homes.sum(), rel=1e-3)
    even = save(geotiff(np.full((90, 90), 0.7), transform, crs), "even.tif")
    assert_allclose(land.layer(even, "density"), 0.7)
    assert_allclose(land.layer(even, "cost"), 0.7 * 0.09 / hectares, rtol=1e-3)


def test_no_data_round_homes_is_not_taken_for_more_homes(save, geotiff, land):
    homes = np.full((36, 36), np.nan)
    homes[4, 7] = 900
    path = save(geotiff(homes, (10, 0, 500_000, 0, -10, 4e6)), "homes.tif")
    with pytest.raises(InputError, match="`background`"):
        land.layer(path, "cost")
    cost = land.layer(MapFile(file=path, background=9), "cost")
    assert (cost[1, 2], cost[0, 0]) == pytest.approx((908, 9))
    by_hectare = land.layer(MapFile(file=path, background=0), "cost", per_hectare=True)
    assert by_hectare.sum() == pytest.approx(100)


def test_a_small_gap_in_any_layer_is_filled(save, geotiff, land, caplog):
    holed = plane(*centres(SITE, (12, 12)))
    expected, holed[4, 4] = holed.copy(), np.nan
    assert_allclose(land.layer(save(geotiff(holed), "cost.tif"), "cost"), expected)
    assert "no value in 1 cell(s) that can burn, the first being [4, 4]" in caplog.text


@pytest.mark.parametrize("key", ["elevation", "cost"])
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"transform": (30, 0, 500_150, 0, -30, 4e6)}, "60 cell.*that cover the map"),
        ({"transform": (30, 0, 600_000, 0, -30, 4e6)}, "wholly outside fuel.tif: it spans x = 6"),
        ({"crs": "EPSG:32612"}, "wholly outside.*`crs = "),
    ],
)
def test_a_layer_must_cover_the_ground(save, geotiff, fuel, land, key, changes, message):
    path = save(geotiff(np.ones((12, 12)), **changes), "b.tif")
    with pytest.raises(InputError, match=message):
        land.layer(path, key) if key == "cost" else read_terrain(
            Terrain(vegetation=fuel, elevation=path)
        )


def test_a_map_with_no_system_takes_its_layers_or_needs_one(save, geotiff, caplog):
    bare = save(geotiff(np.full((12, 12), 2), crs=None), "bare.tif")
    metres, degrees = (
        save(geotiff(np.full((90, 90), 7.0), around(*GRIDS[name]), GRIDS[name][0]), f"{name}.tif")
        for name in ("finer", "degrees")
    )
    assert_allclose(read_terrain(Terrain(vegetation=bare, elevation=metres)).elevation, 7)
    assert "bare.tif has no coordinate system, and was taken to share" in caplog.text
    with pytest.raises(InputError, match=r"state the system of bare.tif"):
        read_terrain(Terrain(vegetation=bare, elevation=degrees))
    stated = Terrain(vegetation={"file": bare, "crs": 32611}, elevation=degrees)
    assert_allclose(read_terrain(stated).elevation, 7)


def test_an_outline_on_another_grid(save, geotiff, land, caplog):
    scar = np.zeros((30, 60), "uint8")
    scar[3:9, 3:6], scar[15, 15] = 1, 1  # two cells, and a ninth of a third

    def area(west):
        path = save(geotiff(scar, (10, 0, west, 0, -10, 4e6)), "scar.tif")
        return land.area(path, "burnt").tolist()

    assert area(500_000) == [13, 25, 65]
    assert "outside" not in caplog.text
    assert area(500_300) == [23, 35]
    assert "part of the area in scar.tif lies outside" in caplog.text
    with pytest.raises(InputError, match="wholly outside"):
        area(499_500)


def landscape(heights, codes, *, feet):
    """A FARSITE file with the five basic layers, from the published layout of its header."""
    header, (rows, columns) = bytearray(7316), heights.shape
    struct.pack_into("<3i", header, 0, 20, 20, 36)
    edges = 500_000 + 30 * columns, 500_000, 4e6, 4e6 - 30 * rows
    struct.pack_into("<2i4di2dh", header, 4164, columns, rows, *edges, 0, 30, 30, feet)
    layers = np.stack([heights, 0 * codes, 0 * codes, codes, 0 * codes], axis=-1)
    return bytes(header) + layers.astype("<i2").tobytes()


@pytest.mark.parametrize("feet", [False, True])
def test_a_farsite_landscape(save, tmp_path, caplog, feet):
    heights, codes = np.arange(1000, 1012).reshape(3, 4), np.tile([1, 2, 10, 98], (3, 1))
    with zipfile.ZipFile(path := tmp_path / "download.zip", "w") as archive:
        archive.writestr("us/land.lcp", landscape(heights, codes, feet=feet))
        archive.writestr("us/land.prj", UTM)
        archive.writestr("us/outline.geojson", "{}")
    ground = read_terrain(Terrain(vegetation=path, elevation=path, fuels="anderson"))
    assert_array_equal(ground.raster.values, codes)
    assert_allclose(ground.elevation, heights * (0.3048 if feet else 1))
    assert ground.raster.frame[:4] == (500_000, 4_000_000, 30, 30)
    assert "UTM zone 11N" in ground.raster.frame.crs
    assert not caplog.text
    with pytest.raises(InputError, match="damaged or incomplete landscape file"):
        read_raster(save(landscape(heights, codes, feet=feet)[:7000], "short.lcp"), "vegetation")


def test_the_bands_of_a_landscape_geotiff_are_found(save, geotiff, caplog):
    path = save(geotiff(np.arange(8.0).reshape(8, 1, 1)), "bands.tif")
    assert [read_raster(path, key).values.item() for key in ("elevation", "vegetation")] == [0, 3]
    assert "taken for a landscape file" in caplog.text
    with rasterio.open(path, "r+") as tiff:
        tiff.set_band_description(2, "US_240FBFM40")
        tiff.set_band_description(3, "US_ELEV2020")
    assert [read_raster(path, key).values.item() for key in ("elevation", "vegetation")] == [2, 1]


def test_nothing_beside_a_geotiff_is_read(tmp_path, geotiff):
    (path := tmp_path / "a.tif").write_bytes(geotiff(np.ones((2, 2), "uint8")))
    before = read_raster(path, "cost")
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=False), rasterio.open(path, "r+") as tiff:
        tiff.write_mask(np.eye(2, dtype=bool))
    assert (tmp_path / "a.tif.msk").exists()
    shifted = "<PAMDataset><GeoTransform>5,1,0,5,0,-1</GeoTransform></PAMDataset>"
    (tmp_path / "a.tif.aux.xml").write_text(shifted)
    after = read_raster(path, "cost")
    assert (after.frame, after.values.sum()) == (before.frame, 4)


def test_landfire_heights_come_back_from_degrees(reference_data, save, geotiff):
    folder = reference_data / "landfire"
    keys = {"vegetation": folder / "LC22_F40_230.tif", "fuels": "scott-burgan"}
    own = read_terrain(Terrain(**keys, elevation=folder / "LC20_Elev_220.tif"))
    with rasterio.open(folder / "LC20_Elev_220.tif") as tiff:
        heights, transform = warp.reproject(
            tiff.read(1, masked=True).astype(float).filled(np.nan),
            **{"src_transform": tiff.transform, "src_crs": tiff.crs, "src_nodata": np.nan},
            **{"dst_crs": "EPSG:4326", "dst_resolution": 1 / 5400, "dst_nodata": np.nan},
            resampling=warp.Resampling.bilinear,
        )
    dem = save(geotiff(heights, transform[:6], "EPSG:4326"), "dem.tif")
    errors = read_terrain(Terrain(**keys, elevation=dem)).elevation - own.elevation
    assert np.abs(errors[own.factor > 0]).mean() < 1  # metres, on cells of 30 m
