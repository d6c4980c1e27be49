"""Every model that runs on a map reads it alike, in a scenario and in an observation."""

import io
import math
from string import ascii_uppercase
from zipfile import ZipFile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from rasterio import warp

import num_ics
from num_ics import InputError, mpc
from num_ics.scenario.setup import Setup
from sites.hazards.lattice.model import BURNING

GRASS = np.full((6, 8), 2)
X, Y = 500_165, 4_399_925  # the centre of cell [2, 5]
(LONGITUDE,), (LATITUDE,) = warp.transform("EPSG:32611", "EPSG:4326", [X], [Y])
SPOT = (np.arange(48) == 2 * 8 + 5).reshape(6, 8).astype(int)

on_terrain = pytest.mark.parametrize("kind", ["wildfire", "spread"])


@pytest.fixture
def grid(tmp_path):
    """Writes a located map, and gives its path."""

    def write(values, name="fuel", crs="EPSG:32611", corner=(500_000, 4_399_820)):
        path = tmp_path / f"{name}.asc"
        header = "ncols {1}\nnrows {0}\nxllcorner {2}\nyllcorner {3}\ncellsize 30"
        np.savetxt(path, values, "%g", header=header.format(*values.shape, *corner), comments="")
        path.with_suffix(".prj").write_text(crs)
        return path

    return write


def scenario(kind, observed=None, solver=None, **model):
    site = {"name": "fire", "uses": "crews", "model": {"kind": kind, **model}}
    site |= {key: v for key, v in {"observed": observed, "solver": solver}.items() if v}
    crews = {"crews": {"supply": 1, "whole": True}}
    return num_ics.Scenario(steps=2, period=1, horizon=2, resources=crews, sites=[site])


def begin(kind, observed=None, solver=None, **model):
    """A simulation, and its state after the observation."""
    made = scenario(kind, observed, solver, **model)
    simulation = Setup(made).agents[0].simulation
    state = simulation.start(0)
    return simulation, simulation.observe(state, made.sites[0].observed) if observed else state


def alight(state):
    return state["outbreak"].reshape(6, 8) if "outbreak" in state else state["cells"] == BURNING


@pytest.mark.parametrize(
    "area",
    [
        [[X, Y]],
        [[X + 0.5, Y - 0.5]],
        [[LATITUDE, LONGITUDE]],
        [[LONGITUDE, LATITUDE]],
        [{"x": X, "y": Y}],
        [{"latitude": LATITUDE, "longitude": LONGITUDE}, [2, 5]],
        f"latitude,longitude,frp,acq_date\n{LATITUDE},{LONGITUDE},4.5,2025-08-01\n",
        f"Hotspots\nLon;Lat\n{LONGITUDE};{LATITUDE}\n0;0\n".replace(".", ","),
        f"X,Y,name\n{LONGITUDE},{LATITUDE},a\n",
        f"easting,northing,value\n{X},{Y},1\n{X + 30},{Y},0\n",
        f"X,Y,Z\n{X},{Y},0\n",
        f"x,y,z\n{X},{Y},1\n{X + 30},{Y},0\n",
        [(np.int64(2), np.int64(5))],
        "row,col\n2,5\n",
        "Year,Ncell\n1,22\n",
        pd.DataFrame({"lat": [LATITUDE], "lon": [LONGITUDE]}),
        pd.DataFrame({"Ncell": [22]}),
        pd.DataFrame(SPOT).add_prefix("V"),
        np.where(SPOT, 1, np.nan),
        "row,col,burning\n2,5,Yes\n2,6,no\n2,7,\n",
        pd.DataFrame({"row": 2, "col": [5, 6], "on fire": [True, False]}),
    ],
    ids=range(21),
)
def test_an_area_in_any_form(grid, tmp_path, area):
    fuel = grid(GRASS)
    if isinstance(area, str):
        (tmp_path / "points.csv").write_text(area)
        area = tmp_path / "points.csv"
    for _, state in [
        begin("wildfire", vegetation=fuel, outbreak=area),
        begin("wildfire", {"burning": area}, vegetation=fuel, outbreak=[]),
        begin("spread", vegetation=fuel, outbreak=area),
        begin("spread", {"outbreak": area}, vegetation=fuel),
        begin("lattice", {"burning": area}, size=(6, 8), cost=fuel),
    ]:
        assert_array_equal(alight(state), SPOT)
    assert_array_equal(mpc.landscape(fuel).outbreak(area), SPOT.ravel())


def test_crews_bases_and_treatments_take_coordinates(grid):
    point, model = {"x": X, "y": Y}, {"vegetation": grid(GRASS), "outbreak": [[0, 0]]}
    site, state = begin("wildfire", base=point, **model)
    first = site.orders(state, np.ones(1), 0)["actions"][0]
    assert (first["row"], first["column"], first["x"], first["y"]) == (2, 5, X, Y)
    assert begin("wildfire", {"crews": [point]}, **model)[1]["crews"].tolist() == [[2, 5]]
    _, state = begin("spread", {"treated": [{"node": point, "effort": 1}]}, **model)
    assert_array_equal(state["cuts"][-48:], SPOT.ravel())


@on_terrain
@pytest.mark.parametrize(
    ("area", "message"),
    [
        ([[Y, X]], "off the map.*spans x = 500000 to 500240"),
        ([{"latitude": 0, "longitude": 0}], "off the map. Its centre is at latitude 39.7"),
        ([{"x": X}], "give either `x` and `y`"),
        ("Ncell\n49\n", "line 2.*from 1 to 48"),
        ("row,column\n1.5,2\n", "whole numbers"),
        ("2,5\n3,5\n", "A table of points needs headings"),
    ],
)
def test_a_wrong_place_is_refused(grid, tmp_path, kind, area, message):
    if isinstance(area, str):
        (tmp_path / "points.csv").write_text(area)
        area = tmp_path / "points.csv"
    with pytest.raises(InputError, match=message):
        begin(kind, vegetation=grid(GRASS), outbreak=area)


@on_terrain
def test_coordinates_need_a_located_map_and_never_excuse_a_mistyped_cell(grid, kind):
    with pytest.raises(InputError, match="has none"):
        begin(kind, vegetation=GRASS, outbreak=[{"x": X, "y": Y}])
    local = grid(GRASS, crs="", corner=(0, 0))
    with pytest.raises(InputError, match=r"no coordinate system.*crs = "):
        begin(kind, vegetation=local, outbreak=[{"latitude": 1, "longitude": 1}])
    with pytest.raises(InputError, match="off the map"):
        begin(kind, vegetation=local, outbreak=[[6, 8]])


@pytest.mark.parametrize("form", ["table", "features"])
def test_points_of_mixed_status_draw_a_warning_that_where_settles(grid, caplog, form):
    points = pd.DataFrame({"x": [X, X + 30], "y": Y, "Status": ["active", "out"], "fire_id": 7})
    if form == "features":
        points = [
            {"geometry": {"type": "Point", "coordinates": [row["x"], Y]}, "properties": row}
            | {"type": "Feature"}
            for row in points.to_dict("records")
        ]

    def lit(**where):
        area = {"file": points, "crs": "EPSG:32611", "where": where}
        return alight(begin("wildfire", vegetation=grid(GRASS), outbreak=area)[1])

    assert_array_equal(lit(status="active"), SPOT)
    assert lit(status=["active", "out"]).sum() == 2
    assert not caplog.text
    assert lit(fire_id=7).sum() == 2
    assert '"Status" is "active" and "out", and all were taken together' in caplog.text


def test_a_table_must_say_plainly_whether_each_cell_burns():
    cells = pd.DataFrame({"row": 2, "col": [4, 5, 6], "burning": ["yes", "no", "maybe"]})
    with pytest.raises(InputError, match="yes or no in every row"):
        begin("wildfire", vegetation=GRASS, outbreak=cells)


def test_a_table_in_which_no_cell_burns_lights_none():
    cells = pd.DataFrame({"row": 2, "col": [5, 6], "burning": 0})
    assert not alight(begin("wildfire", vegetation=GRASS, outbreak=cells)[1]).any()


@on_terrain
def test_a_perimeter_may_cross_a_road(grid, caplog, kind):
    fuel, perimeter = GRASS.copy(), np.zeros((6, 8))
    fuel[:, 3], perimeter[1:4, 2:5] = 5, 1
    _, state = begin(kind, vegetation=fuel, outbreak=grid(perimeter))
    assert_array_equal(alight(state), perimeter * (fuel == 2))
    assert "3 cell(s) that cannot burn" in caplog.text


def test_a_process_that_starts_only_in_a_lake_draws_a_warning(caplog):
    begin("spread", vegetation=np.where(SPOT, 5, 2), outbreak=[[2, 5]])
    assert "only on ground that cannot burn, such as cell [2, 5]" in caplog.text


@on_terrain
def test_a_zipped_map_runs_as_it_does_unpacked(grid, tmp_path, kind):
    with ZipFile(tmp_path / "download.zip", "w") as archive:
        archive.write(grid(GRASS), "packed.asc")
    fuel = tmp_path / "download.zip"
    assert_array_equal(alight(begin(kind, vegetation=fuel, outbreak=[[2, 5]])[1]), SPOT)


def test_a_perimeter_may_contain_its_hot_cells(grid):
    scar = np.zeros((6, 8))
    scar[1:4, 3:7] = 1
    for burnt in (grid(scar), np.argwhere(scar).tolist()):
        seen = {"burning": [[2, 5]], "burnt": burnt}
        for site, state in [
            begin("wildfire", seen, vegetation=GRASS, outbreak=[]),
            begin("lattice", seen, size=(6, 8)),
        ]:
            assert (site.counts(state)["burning"], site.counts(state)["burnt"]) == (1, 11)


@on_terrain
@pytest.mark.parametrize(("unit", "speed"), [("km/h", 36), ("mph", 22.3694), ("knots", 19.4384)])
def test_wind_in_other_units(caplog, kind, unit, speed):
    model = {"vegetation": GRASS, "outbreak": [[0, 0]], "wind_unit": unit}
    for _, state in (
        begin(kind, wind_speed=speed, **model),
        begin(kind, {"wind_speed": speed}, **model),
    ):
        assert state["wind"][0] == pytest.approx(10, rel=1e-5)
    rates = mpc.landscape(GRASS, wind_speed=speed, wind_unit=unit).rates
    assert_allclose(rates, mpc.landscape(GRASS, wind_speed=10).rates, rtol=1e-4)
    assert not caplog.text


@on_terrain
def test_a_gale_with_no_unit_draws_a_warning(caplog, kind):
    model = {"vegetation": GRASS, "outbreak": [[0, 0]]}
    begin(kind, wind_speed=46, wind_unit="m/s", **model)
    assert not caplog.text
    begin(kind, wind_speed=46, **model)
    assert "`wind_speed` = 46 is read in m/s" in caplog.text
    begin(kind, {"wind_speed": 30}, **model)
    assert "`wind_speed` = 30 is read in m/s" in caplog.text


@on_terrain
def test_an_observed_wind_is_one_number(kind):
    model = {"vegetation": GRASS, "outbreak": [[0, 0]]}
    with pytest.raises(InputError, match="goes in the site's `model`"):
        scenario(kind, {"wind_speed": {0: 3, 6: 10}}, **model)
    _, state = begin(kind, {"wind_speed": 10, "wind_from": 180}, wind_speed=3, **model)
    assert state["wind"].tolist() == [10, 180]


def test_the_wind_blows_from_true_north(grid):
    # Albers' meridians lean by the cone's constant × the longitude from 96° W.
    (x,), (y,) = warp.transform("EPSG:4326", "EPSG:5070", [-72], [44])
    albers, on_grid = grid(GRASS, crs="EPSG:5070", corner=(x, y)), 180 - 0.6029 * 24
    rates, winds = [], []
    for fuel, bearing in ((albers, 180), (GRASS, on_grid)):
        rates.append(mpc.landscape(fuel, wind_speed=8, wind_from=bearing).rates)
        seen = {"wind_speed": 8, "wind_from": bearing}
        site, state = begin("wildfire", seen, vegetation=fuel, outbreak=[])
        winds.append(site.arrange(state, 0)[0].wind)
    assert_allclose(*rates, rtol=1e-3)
    assert_allclose(*winds, rtol=1e-3)


def test_a_slope_in_feet(grid):
    feet = {"crs": "EPSG:2226", "corner": (6.5e6, 2e6)}
    heights = grid(np.array([[1000, 1003]]), "dem", **feet)
    process = mpc.landscape(grid(np.array([[2, 2]]), **feet), elevation=heights)
    assert process.rates[0] == pytest.approx(0.5 * math.exp(0.078 * 5.7106), rel=1e-4)


@on_terrain
def test_value_that_cannot_burn_draws_a_warning(caplog, kind):
    model = {"vegetation": np.where(SPOT, 91, 102), "outbreak": [[0, 0]]}
    begin(kind, fuels="scott-burgan", cost=np.ones((6, 8)), **model)
    begin(kind, fuels={91: 0.5, 102: 1}, cost=1 + 999 * SPOT, **model)
    assert not caplog.text
    begin(kind, fuels="scott-burgan", cost=1 + 999 * SPOT, **model)
    assert "puts 1,000 of its 1,047 on ground that cannot burn, such as fuel code 91" in caplog.text


@pytest.mark.parametrize("kind", ["wildfire", "spread", "lattice"])
def test_a_mark_among_costs_draws_a_warning(grid, caplog, kind):
    model = {"size": (6, 8)} if kind == "lattice" else {"vegetation": GRASS, "outbreak": []}
    cost = grid(np.where(SPOT, 65535, 3))
    begin(kind, cost={"file": cost, "no_data": -9999}, **model)
    assert not caplog.text
    begin(kind, cost=cost, **model)
    assert "has cells of 65535" in caplog.text


@pytest.mark.parametrize(("width", "holds"), [(1, False), (2, True)])
def test_a_diagonal_break_holds_only_if_its_cells_share_sides(width, holds):
    offset = np.subtract(*np.indices((6, 8)))
    fuel = np.where((offset >= 0) & (offset < width), 5, 2)
    site, state = begin("wildfire", vegetation=fuel, outbreak=[[5, 0]], ignite=1, burnout=0)
    for key in range(20):
        state = site.step(state, np.zeros(1), key).state
    assert alight(state)[offset < 0].any() != holds


def test_sites_tell_the_size_and_the_cost_of_their_cells(grid):
    fuel = grid(GRASS)
    for kind, model, expected in [
        ("wildfire", {"vegetation": fuel, "outbreak": []}, (30, 1)),
        ("wildfire", {"size": (4, 4), "cost": 0.09}, (None, 0.09)),
        ("spread", {"vegetation": GRASS, "cell_size": 10}, (10, 1)),
        ("spread", {"vegetation": fuel, "cost": GRASS}, (30, None)),
        ("spread", {"graph": [["a", "b"]]}, (None, 1)),
        ("lattice", {}, (None, 1)),
        ("lattice", {"size": (6, 8), "cost": fuel}, (30, None)),
    ]:
        site, _ = begin(kind, **model)
        assert (site.cell_size, site.cell_cost) == expected


def test_a_dataframe_is_a_map():
    cost = np.arange(48.0).reshape(6, 8)
    fuel, frame = (pd.DataFrame(v).add_prefix("V").convert_dtypes() for v in (GRASS, cost))
    assert_array_equal(mpc.landscape(fuel, cost=frame).cost, cost.ravel())
    site, _ = begin("wildfire", vegetation=fuel, cost=frame, outbreak=[])
    assert_array_equal(site.landscape.cost, cost)
    assert_array_equal(begin("lattice", size=(6, 8), cost=frame)[0].cost.values, cost)
    site, state = begin("spread", vegetation=fuel, cost=frame, outbreak=[[2, 5]])
    assert site.step(state, np.zeros(1), 0).loss == 21


def test_a_dataframe_from_a_pivot_or_with_lettered_columns_is_a_map():
    cells = pd.DataFrame({"x": [15, 15], "y": [45, 75], "fuel": [5, 2]})
    pivoted = mpc.landscape(cells.pivot(index="y", columns="x", values="fuel"))
    assert pivoted.places.ground.factor.tolist() == [[1], [0]]
    assert mpc.landscape(pd.DataFrame(2, range(2), list(ascii_uppercase))).nodes == 52


def test_a_dataframe_that_lost_its_first_row_to_the_header_is_refused():
    with pytest.raises(InputError, match="header=None"):
        mpc.landscape(pd.read_csv(io.StringIO("2,2\n2,1\n")))
    assert mpc.landscape(pd.read_csv(io.StringIO("2,2\n2,1\n"), header=None)).nodes == 4


@pytest.mark.parametrize(
    "cost",
    [
        pd.Series({"b": 7, "a": 5}),
        pd.DataFrame({"cost": [7, 5]}, index=["b", "a"]),
        pd.DataFrame({"node": ["b", "a"], "cost": [7, 5]}),
    ],
    ids=["series", "indexed", "columns"],
)
def test_values_by_node_from_pandas(cost):
    graph, outbreak = [["a", "b"], ["b", "c"]], pd.Series({"b": 1.0})
    assert mpc.network(graph, cost=cost).cost.tolist() == [5, 7, 1]
    site, state = begin("spread", graph=graph, cost=cost, outbreak=outbreak)
    assert site.step(state, np.zeros(1), 0).loss == 7


def test_a_series_of_weights_is_read_by_its_index():
    process = mpc.network([["a", "b"], ["b", "c"]])
    for weights in (pd.Series({"c": 3, "b": 2}), pd.Series({("b", "c"): 3, ("a", "b"): 2})):
        assert process.edge_values(weights, "edge_weight", 1).tolist() == [2, 3]


def test_gamma_changes_no_decision_and_says_so(caplog):
    forecasts = []
    for gamma in (0.95, 0.01, 0.999):
        assert (gamma == 0.999) == ("changes the reported weights but no decision" in caplog.text)
        site, state = begin("lattice", solver={"kind": "alp", "gamma": gamma}, size=(12, 12))
        forecasts.append(site.forecast(state, np.array([[3.0]]), np.arange(5), 10, 1.0).tolist())
    assert forecasts[0] == forecasts[1] == forecasts[2]
