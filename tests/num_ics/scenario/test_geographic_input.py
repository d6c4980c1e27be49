"""Vector files and aligned layers, through whole runs of each kind that takes a map."""

import hashlib
import json
import pickle
import shutil

import numpy as np
import pyogrio
import pytest
import rasterio
import shapely
from rasterio.transform import Affine

import num_ics
from num_ics.api.study.trials import Trials
from num_ics.scenario.setup import Setup

UTM = "EPSG:32611"
BLOCK = [[row, column] for row in (4, 5) for column in (4, 5)]
FIRE = shapely.box(500_120, 3_999_820, 500_180, 3_999_880)
HOME = shapely.Point(500_195, 3_999_835)  # in cell [5, 6]
KINDS = ["wildfire", "spread", "fireline"]


def shapefile(path, shape, worth=1.0):
    columns = [np.array([worth])]
    options = {"geometry_type": shape.geom_type, "crs": UTM}
    pyogrio.raw.write(path, shapely.to_wkb([shape]), columns, ["worth"], **options)
    return path


def geotiff(path, values, size):
    transform = Affine(size, 0, 500_000, 0, -size, 4e6)
    with rasterio.open(path, "w", "GTiff", *values.shape, 1, UTM, transform, values.dtype) as file:
        file.write(values, 1)
    return path


def scenario(folder, kind, observed=None, **keys):
    fuel = geotiff(folder / "fuel.tif", np.full((10, 10), 2, "uint8"), 30)
    model = {"kind": kind, "vegetation": fuel, **keys}
    if kind == "fireline":
        weather = {"wind_speed": 2, "wind_from": 270, "moisture": [6, 7, 8, 60, 90]}
        model |= {"fuels": "anderson", "weather": weather}
    site = {"name": "fire", "uses": "crews", "model": model, "solver": {"kind": "none"}}
    site |= {"observed": observed} if observed else {}
    return {
        "step_length": "1 hour",
        "steps": 4,
        "period": 2,
        "horizon": 2,
        "resources": {"crews": {"supply": 1, "whole": True}},
        "sites": [site],
    }


def loss(described):
    return num_ics.run(described, backend="local").losses["loss"].sum()


@pytest.mark.parametrize("kind", KINDS)
def test_files_from_a_gis_give_the_run_of_the_same_grids(tmp_path, kind):
    ramp = np.tile(np.arange(30.0), (30, 1))
    cost = np.full((10, 10), 2.0)
    cost[5, 6] += 500 / (0.09 if kind == "fireline" else 1)
    by_hand = {"outbreak": BLOCK, "elevation": ramp[::3, 1::3], "cost": cost}
    from_files = {
        "outbreak": shapefile(tmp_path / "fire.shp", FIRE),
        "elevation": geotiff(tmp_path / "dem.tif", ramp, 10),
        "cost": {
            "file": shapefile(tmp_path / "homes.shp", HOME, 500.0),
            "field": "worth",
            "background": 2,
        },
    }
    expected = loss(scenario(tmp_path, kind, **by_hand))
    assert loss(scenario(tmp_path, kind, **from_files)) == pytest.approx(expected)
    assert expected > loss(scenario(tmp_path, kind, **by_hand | {"cost": 2}))


@pytest.mark.parametrize("kind", KINDS)
def test_a_perimeter_is_observed(tmp_path, kind):
    key, states = "outbreak" if kind == "spread" else "burning", []
    for area in (BLOCK, FIRE, [FIRE], {"file": FIRE.__geo_interface__, "crs": UTM}):
        with num_ics.Stepper(scenario(tmp_path, kind, outbreak=[[0, 0]])) as stepper:
            stepper.observe("fire", **{key: area})
            states.append(stepper.state("fire"))
    for state in states[1:]:
        np.testing.assert_equal(state, states[0])


@pytest.mark.parametrize("suffix", [".shp", ".shx", ".dbf", ".prj", ".cpg"])
def test_every_file_of_a_shapefile_is_in_the_record(tmp_path, suffix):
    path = shapefile(tmp_path / "fire.shp", FIRE)
    record = num_ics.plan(scenario(tmp_path, "wildfire", outbreak=path)).record
    assert hashlib.sha256(path.with_suffix(suffix).read_bytes()).hexdigest() in json.dumps(record)


def test_shapes_from_a_script_are_recorded_by_their_hash(tmp_path):
    plans = [num_ics.plan(scenario(tmp_path, "wildfire", outbreak=at)) for at in (FIRE, HOME)]
    first, second = (json.dumps(plan.record["scenario"]) for plan in plans)
    assert first != second
    assert "coordinates" not in first


@pytest.mark.parametrize(
    "ignite",
    [0.3, {"draw": "uniform", "low": 0.2, "high": 0.4, "shared": "rain"}],
    ids=["fixed", "drawn"],
)
def test_a_studys_runs_need_no_file_on_their_node(tmp_path, ignite):
    (folder := tmp_path / "driver").mkdir()
    observed = {"burning": shapefile(folder / "fire.shp", FIRE)}
    described = scenario(folder, "wildfire", observed, outbreak=[])
    other = described["sites"][0] | {"name": "other"}
    described["sites"].append(other | {"model": other["model"] | {"ignite": ignite}})
    work = Trials({0: (Setup(num_ics.Scenario(**described)), "equal")})
    parcel, here = pickle.dumps(work), work((0, 1))
    shutil.rmtree(folder)
    assert pickle.loads(parcel)((0, 1)) == here
