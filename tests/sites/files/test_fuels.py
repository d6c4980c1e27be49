import numpy as np
import pandas as pd
import pytest
import rasterio

from coordinator.errors import InputError
from sites.files.maps.sources import Terrain
from sites.files.maps.terrain import read_terrain

# Behave's head rates in m/min, on flat ground in no wind.
GR2, TL3, BRUSH, TALL_GRASS = 0.4693, 0.0642, 0.4102, 1.511


def factors(vegetation, fuels=None):
    return read_terrain(Terrain(vegetation=vegetation, fuels=fuels)).factor[0].tolist()


def test_standard_sets():
    assert factors([[3, 5, 98]], "anderson") == pytest.approx([TALL_GRASS / GR2, BRUSH / GR2, 0])
    assert factors([[91, 102, 183]], "scott-burgan") == pytest.approx([0, 1, TL3 / GR2])


@pytest.mark.parametrize(
    "table",
    [
        "code,fuel_type\n1,NB1\n2,GR2\n3,TL3\n4,FM5\n",
        "VALUE,FBFM40,R,G,B\n-9999,Fill-NoData,0,0,0\n1,nb1,1,2,3\n2,gr2,1,2,3\n3,tl3,1,2,3\n4,5,1,2,3\n",
        "Value;Fuel model\n1;Urban\n2;GR2 (102)\n3;183\n4;FBFM05\n",
        "number,code\n1,NB8\n2,GR2\n3,TL3\n4,Anderson 5\n",
        "1,NB9\n2,GR2\n3,TL3\n4,Brush\n",
        "code,name,fuel_type\n1,Город,NB1\n2,Луг,GR2\n3,Лес,TL3\n4,Куст,FM5\n".encode("cp1251"),
        "code,name,fuel_type\n1,都市,NB1\n2,草原,GR2\n3,森林,TL3\n4,低木,FM5\n".encode("shift-jis"),
        pd.DataFrame({"code": [1, 2, 3, 4], "fuel_type": ["NB1", "GR2", "TL3", "FM5"]}),
        pd.Series({1: "NB1", 2: "GR2", 3: "TL3", 4: "FM5"}),
        pd.Series({4: BRUSH / GR2, 3: TL3 / GR2, 2: 1, 1: 0}),
    ],
    ids=range(10),
)
def test_lookup_tables(save, caplog, table):
    fuels = save(table) if isinstance(table, str | bytes) else table
    assert factors([[1, 2, 3, 4]], fuels) == pytest.approx([0, 1, TL3 / GR2, BRUSH / GR2])
    assert not caplog.text


def test_a_lookup_table_takes_options(save, workbook):
    sheets = {"Wet": [["code", "factor"], [1, 0.5]], "Dry": [["code", "factor"], [1, 2]]}
    assert factors([[1]], {"file": save(workbook(**sheets), "a.xlsx"), "sheet": "Dry"}) == [2]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("VALUE,R,G\n1,2,3\n", 'codes in the column "VALUE", but nothing says how they burn'),
        ("class,factor\n1,2\n", "no column of the map's codes"),
        ("code,fuel_type\n1,GR12\n", "fuel code 1 with no spread factor"),
        ("code,fuel_type\n1,5\n", "fuel code 1 with no spread factor"),
    ],
)
def test_a_lookup_table_is_told_what_it_lacks(save, table, message):
    with pytest.raises(InputError, match=message):
        factors([[1]], save(table))


@pytest.mark.parametrize(("codes", "name"), [([1, 8, 98], "anderson"), ([91, 102], "scott-burgan")])
def test_the_error_for_us_codes_names_their_set(codes, name):
    with pytest.raises(InputError, match=f'`fuels = "{name}"`'):
        factors([codes])
    assert len(factors([codes], name)) == len(codes)


def test_a_located_map_is_told_how_its_codes_were_read(save, geotiff, caplog):
    path = save(geotiff([[3.0, 5.0]]), "fuel.tif")
    assert factors(path, "wang") == factors([[3, 5]]) == [0.1, 0]
    assert not caplog.text
    assert factors(path) == [0.1, 0]
    assert "3 was taken as desert and 5 was taken as water" in caplog.text
    with rasterio.open(path, "r+") as tiff:
        tiff.descriptions = ["FBFM13"]
    assert factors(path) == pytest.approx([TALL_GRASS / GR2, BRUSH / GR2])


def test_an_undeclared_mark_is_no_fuel(save, geotiff, caplog):
    path = save(geotiff(np.array([[102, 255]], "uint8")), "fuel.tif")
    assert factors({"file": path, "no_data": 255}, "scott-burgan") == [1, 0]
    assert not caplog.text
    assert factors(path, "scott-burgan") == [1, 0]
    assert "code 255" in caplog.text


@pytest.mark.parametrize(
    ("folder", "vegetation", "elevation", "fuels", "size"),
    [
        ("landfire", "LC22_F40_230.tif", "LC20_Elev_220.tif", None, 30),
        ("houffalize", "fuels.asc", "elevation.asc", "spain_lookup_table.csv", 10),
        ("dogrib", "Forest.asc", "elevation.asc", "fbp_lookup_table.csv", 100),
        ("mica-creek", "Forest.asc", "elevation.asc", "fbp_lookup_table.csv", 100),
    ],
)
def test_real_ground_loads(reference_data, caplog, folder, vegetation, elevation, fuels, size):
    folder = reference_data / folder
    layers = {"vegetation": folder / vegetation, "elevation": folder / elevation}
    ground = read_terrain(Terrain(**layers, fuels=folder / fuels if fuels else "scott-burgan"))
    assert ground.cell_size == size
    if fuels:
        number = int(pd.read_csv(folder / "Ignitions.csv")["Ncell"][0])
        assert ground.area(folder / "Ignitions.csv", "outbreak").tolist() == [number - 1]
    assert not caplog.text
