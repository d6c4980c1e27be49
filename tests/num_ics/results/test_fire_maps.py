"""The files for a GIS, read back with GDAL, and the report's pictures of fires."""

import json
from dataclasses import replace

import numpy as np
import pyogrio
import pytest
import rasterio
import shapely
from rasterio import features, warp
from rasterio.crs import CRS

import num_ics
from num_ics.results.fires.names import file_names
from sites.files.maps.grids import Frame, Raster
from sites.fire_map import FireMap, Line, MappedSimulation

SHAPE, CENTRE, SIDE = (30, 44), (12, 20), 100.0
ALBERTA = Frame(600_000, 5_730_000, SIDE, SIDE, CRS.from_epsg(32611).to_wkt())
DISTANCE = np.hypot(*(np.indices(SHAPE) - np.reshape(CENTRE, (2, 1, 1))))
LAKE = DISTANCE.round(3) == 2.236  # a ring of cells that touch at their corners


class Disc(MappedSimulation):
    """Grows by a cell in each half-hour step. In a forecast, it grows by 1, 2 or 3."""

    def __init__(self, frame=ALBERTA, opens=0, _fails_at=None):
        self.frame, self.opens, self._fails_at = frame, opens, _fails_at

    def start(self, key):
        return {"age": np.array(0)}

    def step(self, state, award, key):
        return num_ics.Step({"age": state["age"] + 1}, 1 / (1 + award[0]), award)

    def need(self, state):
        return 1.0

    def counts(self, state):
        if state["age"] == self._fails_at:
            raise RuntimeError("the power went")
        return {}

    def fire_map(self, state, ahead, keys):
        age, distance = int(state["age"]), np.where(LAKE, np.nan, DISTANCE)
        opened, now = self.opens / 2, (self.opens + age) / 2
        arrival = np.where(distance <= age, opened + distance / 2, np.nan)
        built = Line(3 * 44 + np.array([5, 6, 7, 8 + 44]), "built", np.array([0.1, 0.2, 0.3, 0.5]))
        fire = FireMap(
            *(Raster(np.ones(SHAPE), "fuel", self.frame), 20 * DISTANCE, ~LAKE, DISTANCE > 14),
            *((SIDE, SIDE), 0.5, opened, now, arrival),
            lines=(built,),
        )
        if ahead is None:
            return fire
        chance = np.mean([distance <= age + pace * len(ahead) for pace in 1 + keys % 3], axis=0)
        median = np.where(distance <= age + 2 * len(ahead), now + (distance - age) / 4, np.nan)
        planned = Line(np.array([25 * 44 + 20]), "planned", np.array([np.nan]))
        return replace(fire, probability=chance, forecast=median, lines=(built, planned))


def scenario(*names, steps=6, start=0, calendar=None, **disc):
    sites = [
        {"name": name, "uses": "crews", "start": start, "model": Disc(opens=start, **disc)}
        for name in names or ["ridge"]
    ]
    return num_ics.Scenario(
        **{"steps": steps, "period": 2, "horizon": 3, "sampling": {"rollouts": 16}},
        **{"resources": {"crews": {"supply": 2, "whole": True}}, "sites": sites},
        **calendar or {},
    )


def run(given, out=None, **options):
    return num_ics.run(given, out, backend="local", progress=False, **options)


def band(path):
    with rasterio.open(path) as tiff:
        return tiff.read(1, masked=True).filled(np.nan)


def vectors(path):
    meta, _, geometry, columns = pyogrio.raw.read(path, datetime_as_string=True)
    return meta["crs"], shapely.from_wkb(geometry), dict(zip(meta["fields"], columns, strict=True))


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    calendar = {"start_date": "2001-10-16T13:00", "step_length": "30 minutes"}
    return run(scenario(calendar=calendar), folder), folder


def test_arrival_lies_on_the_grid_of_the_vegetation(done):
    with rasterio.open(done[1] / "ground/ridge.tif") as tiff:
        assert (tiff.crs.to_epsg(), tiff.shape, tiff.units) == (32611, SHAPE, ("hours",))
        assert tiff.xy(*CENTRE) == (602_050, 5_728_750)
        hours = tiff.read(1, masked=True)
    assert (hours.mask == (LAKE | (DISTANCE > 6))).all()
    assert hours.compressed() == pytest.approx(DISTANCE[~hours.mask] / 2)


def test_each_perimeter_covers_the_cells_that_had_burnt(done):
    crs, outlines, table = vectors(done[1] / "ground/ridge.perimeters.geojson")
    assert crs == "EPSG:4326"
    assert table["step"].tolist() == [6, 5, 4, 3, 2, 1, 0]
    assert table["date"][0] == "2001-10-16T16:00:00"
    assert shapely.is_valid(outlines).all()
    with rasterio.open(done[1] / "ground/ridge.tif") as tiff:
        for outline, step, hectares in zip(outlines, table["step"], table["hectares"], strict=True):
            back = warp.transform_geom(crs, tiff.crs, outline)
            inside = features.rasterize([back], SHAPE, transform=tiff.transform)
            assert (inside == (~LAKE & (step >= DISTANCE))).all()
            assert hectares == inside.sum()
            assert all(part.exterior.is_ccw for part in outline.geoms)
            assert not any(hole.is_ccw for part in outline.geoms for hole in part.interiors)


def test_a_line_runs_through_its_cells(done):
    crs, (line,), table = vectors(done[1] / "ground/ridge.lines.geojson")
    x, y = warp.transform(crs, "EPSG:32611", *shapely.get_coordinates(line).T)
    assert x == pytest.approx([600_550, 600_650, 600_750, 600_850], abs=0.05)
    assert y == pytest.approx([5_729_650] * 3 + [5_729_550], abs=0.05)
    assert (table["status"][0], table["metres"][0], table["last_hours"][0]) == ("built", 341.4, 0.5)


def test_a_plan_adds_its_forecast_and_a_run_keeps_its_first(done, tmp_path):
    num_ics.plan(scenario(), tmp_path, progress=False)
    chance = band(tmp_path / "ground/ridge.probability.tif")
    assert (chance[~LAKE & (DISTANCE <= 3)] == 1).all()
    assert 0 < chance[12, 28] < chance[12, 25] < 1
    assert (chance[DISTANCE > 9] == 0).all()
    assert band(tmp_path / "ground/ridge.forecast.tif")[12, 26] == 1.5
    assert np.array_equal(chance, band(done[1] / "ground/ridge.probability.tif"))
    table = vectors(tmp_path / "ground/ridge.perimeters.geojson")[2]
    assert (table["hours"].tolist(), table["forecast"].tolist()) == ([1.5, 1, 0.5, 0], [1, 1, 1, 0])
    _, lines, table = vectors(tmp_path / "ground/ridge.lines.geojson")
    assert table["status"].tolist() == ["built", "planned"]
    assert shapely.is_valid(lines).all()


def test_a_fire_that_opens_later_counts_from_step_0(tmp_path):
    result = run(scenario(start=3), tmp_path)
    assert band(tmp_path / "ground/ridge.tif")[CENTRE] == 1.5
    assert result.fires["ridge"].span == (1.5, 3)
    assert vectors(tmp_path / "ground/ridge.perimeters.geojson")[2]["step"].tolist() == [6, 5, 4, 3]


def test_a_loaded_result_writes_the_same_maps_and_report(done, tmp_path):
    loaded = num_ics.load_result(done[1])
    assert len(num_ics.write_maps(loaded, tmp_path / "new/maps")) == 5
    assert contents(tmp_path / "new/maps") == contents(done[1] / "ground")
    num_ics.write_report(loaded, tmp_path / "report.html")
    assert (tmp_path / "report.html").read_text() == (done[1] / "report.html").read_text()
    burnt = np.count_nonzero(~LAKE & (DISTANCE <= 6))
    assert f"{burnt} ha burnt by hour 3" in (tmp_path / "report.html").read_text()


def test_a_stepper_gives_the_maps_of_a_run(done, tmp_path):
    with num_ics.Stepper(scenario()) as stepper:
        stepper.advance()
        assert stepper.plan().fires["ridge"].span == (1, 2.5)
        while not stepper.finished:
            stepper.advance()
        num_ics.write_maps(stepper.result(), tmp_path)
    for name in ("ridge.tif", "ridge.probability.tif"):
        np.testing.assert_array_equal(band(tmp_path / name), band(done[1] / "ground" / name))


def test_a_resumed_run_keeps_its_first_forecast(tmp_path):
    with pytest.raises(num_ics.SiteError, match="the power went"):
        run(scenario(_fails_at=5), tmp_path / "cut")
    run(scenario(), tmp_path / "cut", resume=True)
    num_ics.write_maps(run(scenario()), tmp_path / "whole")
    assert contents(tmp_path / "cut/ground") == contents(tmp_path / "whole")


def test_overwriting_removes_only_the_earlier_maps(tmp_path, leaks):
    num_ics.plan(scenario("old"), tmp_path, progress=False)
    (tmp_path / "ground/mine.tif").write_text("mine")
    with pytest.raises(num_ics.InputError, match=r"mine\.tif is yours"):
        run(scenario("mine"), tmp_path, overwrite=True)
    result = run(leaks(1), tmp_path, overwrite=True)
    assert contents(tmp_path / "ground") == {"mine.tif": b"mine"}
    assert num_ics.load_result(tmp_path).fires == {}
    with pytest.raises(num_ics.InputError, match="has no maps"):
        num_ics.write_maps(result, tmp_path)


def test_any_names_give_files_of_their_own():
    sites = [
        "a/b",
        "a_b",
        "Ridge",
        "ridge",
        "ridge.forecast",
        "../up",
        "NUL",
        "é" * 200,
        "St. Mary",
    ]
    names = file_names(sites)
    stems = ["a_b-2", "a_b", "Ridge", "ridge-2", "ridge.forecast-2", "_._up", "_NUL", "é" * 60]
    assert [names[site].arrival for site in sites] == [f"{s}.tif" for s in [*stems, "St. Mary"]]


@pytest.mark.parametrize(
    ("frame", "west", "north"), [(None, 0, 3000), (Frame(5, 9, 100, 100), 5, 9)]
)
def test_a_map_with_no_system_keeps_its_own_coordinates(tmp_path, frame, west, north):
    num_ics.write_maps(run(scenario(frame=frame, steps=1)), tmp_path)
    with rasterio.open(tmp_path / "ridge.tif") as tiff:
        assert (tiff.crs, tiff.bounds.left, tiff.bounds.top) == (None, west, north)
    path = tmp_path / "ridge.perimeters.geojson"
    crs, outlines, _ = vectors(path)
    assert outlines[-1].bounds == (west + 2000, north - 1300, west + 2100, north - 1200)
    assert not CRS.from_user_input(crs).is_geographic
    assert "not longitude and latitude" in json.loads(path.read_text())["description"]


def test_a_perimeter_is_cut_at_the_antimeridian(tmp_path):
    (x,), (y,) = warp.transform("EPSG:4326", "EPSG:32760", [180], [-16.8])
    fiji = Frame(x - 2030, y + 1250, SIDE, SIDE, CRS.from_epsg(32760).to_wkt())
    num_ics.write_maps(run(scenario(frame=fiji)), tmp_path)
    outline = vectors(tmp_path / "ridge.perimeters.geojson")[1][0]
    assert outline.bounds[::2] == (-180, 180)
    assert all(part.bounds[2] - part.bounds[0] < 0.01 for part in outline.geoms)


def test_the_picture_is_cropped_to_the_fire_and_drawn_to_scale():
    chart = num_ics.plots.picture(num_ics.plan(scenario(), progress=False))
    ax = chart.axes[0]
    (west, east), (south, north) = ax.get_xlim(), ax.get_ylim()
    assert 29 < east < 40  # the forecast's furthest cell, and short of the map's edge
    assert north < 3 < 25 < south
    assert [text.get_text() for text in ax.texts] == ["1 km", "N"]
    (bar,) = [line for line in ax.lines if line.get_transform() == ax.transAxes]
    assert np.ptp(bar.get_xdata()) * (east - west) * SIDE == pytest.approx(1000)
    keys = {text.get_text() for text in chart.legends[0].get_texts()}
    assert {"burnt", "built line", "planned line", "homes"} <= keys


def test_a_fireline_sites_maps_agree_with_its_tables(grass_fire, tmp_path):
    result = run(grass_fire, tmp_path / "run")
    hours = band(tmp_path / "run/ground/grass.tif")
    assert (hours[35, 15], hours.shape) == (0, (50, 60))
    assert 0.09 * np.count_nonzero(hours <= 2) == pytest.approx(result.loss)
    table = vectors(tmp_path / "run/ground/grass.perimeters.geojson")[2]
    assert table["hectares"][0] == pytest.approx(result.loss)
    assert set(vectors(tmp_path / "run/ground/grass.lines.geojson")[2]["status"]) == {"built"}

    plan = num_ics.plan(grass_fire, tmp_path / "plan", progress=False)
    chance = band(tmp_path / "plan/ground/grass.probability.tif")
    assert np.array_equal(chance, band(tmp_path / "run/ground/grass.probability.tif"))
    assert chance[35, 15] == 1 > chance[35, 5]
    _, lines, table = vectors(tmp_path / "plan/ground/grass.lines.geojson")
    ordered = shapely.union_all(lines[table["status"] == "ordered"])
    orders = shapely.points(plan.orders[["longitude", "latitude"]].to_numpy(float))
    assert len(orders)
    assert shapely.distance(orders, ordered).max() < 2e-6  # degrees


@pytest.mark.parametrize("start_date", ["2024-07-01T12:00", None])
def test_a_later_forecast_that_no_calendar_places_draws_a_warning(grass_fire, start_date):
    later = [{"date": "2024-07-01T13:00", "wind_speed": 3, "wind_from": 90}]
    with num_ics.Stepper(grass_fire.changed({"start_date": start_date})) as fire:
        fire.advance()
        fire.observe("grass", weather=later)
        warnings = " ".join(fire.result().warnings)
    assert ("(2024-07-01 13:00) was taken as step 0" in warnings) == (start_date is None)


@pytest.mark.parametrize(("gap", "is_edge"), [(np.s_[:, 25:], True), (np.s_[5:25, 25:40], False)])
def test_a_margin_with_no_data_is_the_maps_edge_and_a_hole_is_not(gap, is_edge):
    fuel = np.ones(SHAPE)
    fuel[gap] = np.nan
    fire = Disc().fire_map({"age": 4}, None, None)  # which reaches column 24
    assert replace(fire, raster=Raster(fuel, "fuel")).leaves_map == is_edge


def test_a_forecast_ends_where_the_weather_does(grass_fire, tmp_path):
    plan = num_ics.plan(grass_fire.changed({"horizon": "6 hours"}), progress=False)
    num_ics.write_maps(plan, tmp_path)
    with rasterio.open(tmp_path / "grass.probability.tif") as tiff:
        assert tiff.tags()["until_hour"] == "4"


def test_a_fire_is_drawn_as_it_stood_at_each_moment(done):
    panels = num_ics.plots.moments(done[0]).axes
    for ax, step in zip(panels, (0, 2, 4, 6), strict=True):
        red, green, blue = np.moveaxis(np.asarray(ax.images[0].get_array()), 2, 0)
        assert ((red > green) & (red > blue) & (green < 0.5)).sum() == (
            ~LAKE & (step >= DISTANCE)
        ).sum()


def test_a_fire_at_the_edge_is_warned_of_in_every_kind_of_result(tmp_path, no_report, caplog):
    def edges(result):
        return [text for text in result.warnings if "reaches the map's edge" in text]

    assert not edges(run(scenario(steps=2)))
    wide = scenario(steps=20).changed({"period": 20, "horizon": 20, "sampling.rollouts": 2})
    run(wide, tmp_path / "run", allocator="equal")
    num_ics.plan(wide, tmp_path / "plan", progress=False)
    caplog.clear()
    num_ics.study(wide, tmp_path / "study", runs=2, compare="equal", backend="local")
    assert "in 2 of 2 runs the fire reaches" in caplog.text
    for kind in ("run", "plan", "study"):
        (warning,) = edges(num_ics.load_result(tmp_path / kind))
        assert warning.startswith('site "ridge"')
