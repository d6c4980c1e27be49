import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pydantic import ValidationError

from coordinator.errors import InputError
from sites.files.maps.reader import read_raster
from sites.files.maps.sources import Terrain
from sites.files.maps.terrain import ground_of, read_terrain

CODES = [[1, 31], [101, None]]


def ground(**keys):
    return read_terrain(Terrain(**keys))


def test_default_codes():
    factor = ground(vegetation=[[1, 2, 3.0, 4.00001, 5, None]]).factor
    assert factor.tolist() == [[1.4, 1.0, 0.1, 0.5, 0, 0]]


@pytest.mark.parametrize(
    "fuels",
    [
        {"1": 1.4, "31": 1, "101": 0},
        "Code;Factor\n1;1,4\n31;1\n101;0\n",
        "1,1.4\n31,1\n101,0\n",
        "grid_value, fuel_type\n1,C-1\n31,O-1a\n101,Non-fuel\n999,not on this map\n",
        "code,fuel_type,factor\n1,forest,\n31,C-2,1\n101,water,\n",
    ],
)
def test_own_codes(save, fuels):
    fuels = save(fuels) if isinstance(fuels, str) else fuels
    assert ground(vegetation=CODES, fuels=fuels).factor.tolist() == [[1.4, 1], [0, 0]]


def test_a_code_has_one_factor(save):
    with pytest.raises(InputError, match=r"line 3.*two factors"):
        ground(vegetation=[[1]], fuels=save("code,factor\n1,1\n1,2\n"))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "`vegetation` is missing"),
        ({"vegetation": CODES}, "fuel codes 31 and 101 with no spread factor"),
        ({"vegetation": [[1, 1.5]]}, "nearest neighbour"),
        ({"vegetation": [[1, 1]], "elevation": [[0, 5]]}, "Set `cell_size`"),
        ({"vegetation": [[1, 1]], "elevation": [[0, None]], "cell_size": 9}, r"being \[0, 1\]"),
    ],
)
def test_wrong_terrain_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        ground(**keys)


def test_cell_size_comes_from_a_raster_or_the_key(save, geotiff):
    metres = save(geotiff(np.ones((1, 2))), "metres.tif")
    degrees = save(geotiff(np.ones((1, 2)), (0.01, 0, 9, 0, -0.01, 45), "EPSG:4326"), "degrees.tif")
    assert ground(vegetation=[[1, 1]], elevation=metres).cell_size == 30
    assert ground(vegetation=degrees, cell_size=900).cell_size == 900
    with pytest.raises(InputError, match="Remove `cell_size`"):
        ground(vegetation=metres, cell_size=10)


@pytest.mark.parametrize(
    ("transform", "crs", "sides"),
    [
        # At 45°, a degree of longitude is 78,847 m and one of latitude 111,132 m.
        ((0.01, 0, 9, 0, -0.01, 45.005), "EPSG:4326", (788.47, 1111.32)),
        ((30, 0, 500_000, 0, -20, 4e6), "EPSG:32611", (30, 20)),
    ],
)
def test_oblong_cells_keep_their_grid(save, geotiff, caplog, transform, crs, sides):
    path = save(geotiff(np.full((1, 2), 2), transform, crs), "oblong.tif")
    exact = ground_of(read_raster(path, "vegetation"), np.ones((1, 2)), None, None, square=False)
    assert exact.sides == pytest.approx(sides, rel=5e-3 if sides[0] == 30 else 1e-5)
    assert not caplog.text
    assert ground(vegetation=path).sides == exact.sides
    assert "not square on the ground" in caplog.text


def test_further_layers_and_cells():
    land = ground(vegetation=[[1, 5], [2, 2]])
    assert land.layer(3, "cost").tolist() == [[3, 3], [3, 3]]
    assert land.layer([[1, None], [2, 3]], "cost").tolist() == [[1, 0], [2, 3]]
    assert land.cells([(1, 0), (0, 1)], "outbreak").tolist() == [2, 1]
    with pytest.raises(InputError, match=r"`outbreak`: cell \[0, 2\] is off the map"):
        land.cells([(0, 2)], "outbreak")


def test_an_array_survives_being_saved_as_json():
    settings = Terrain(vegetation=np.ma.masked_equal([[1, 0], [2, 3]], 0), fuels={1: 1, 2: 1, 3: 0})
    assert settings.vegetation == ((1, None), (2, 3))
    assert Terrain.model_validate_json(settings.model_dump_json()) == settings


@pytest.mark.parametrize(
    "grid",
    [5, [], [[]], [1, 2], [[1], [2, 3]], [["x"]], {"a": 1}, np.broadcast_to(1, (10**6,) * 2)],
)
def test_a_wrong_inline_grid_is_refused(grid):
    with pytest.raises(ValidationError, match=r"rows of numbers|at most"):
        Terrain(vegetation=grid)


def test_the_real_lookup_table(reference_data):
    folder = reference_data / "cell2fire-sub40x40"
    layers = {"vegetation": folder / "Forest.asc", "elevation": folder / "elevation.asc"}
    by_table = ground(**layers, fuels=folder / "fbp_lookup_table.csv")
    by_hand = ground(**layers, fuels={1: 1.4, 2: 1.4, 3: 1.4, 31: 1, 101: 0})
    assert_array_equal(by_table.factor, by_hand.factor)
    assert by_table.cell_size == 100


@pytest.mark.parametrize("heading", ["burning", "On fire"])
def test_points_that_are_marked_as_not_burning_are_not_lit(save, heading):
    points = save(f"row,column,{heading}\n0,0,0\n1,1,1\n", "points.csv")
    land = read_terrain(Terrain(vegetation=[[2, 2], [2, 2]]))
    assert land.area(points, "outbreak").tolist() == [3]
