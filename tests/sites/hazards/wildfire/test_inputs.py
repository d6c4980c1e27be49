import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from pydantic import ValidationError

import num_ics
from coordinator.errors import InputError
from sites.hazards.registry import build
from sites.hazards.wildfire.model import BARE, BURNING, BURNT, HEALTHY
from sites.hazards.wildfire.settings import Wildfire, WildfireObservation
from sites.settings import SiteContext, SolverSettings

HEADER = "ncols 4\nnrows 2\nxllcorner 5000\nyllcorner 7000\ncellsize 100\nNODATA_value -9999\n"
GRASS = {"vegetation": [[2, 2, 5]], "outbreak": [(0, 0)]}


def observe(site, state, **given):
    seen = WildfireObservation(**given)
    return site.observe(state, {name: getattr(seen, name) for name in seen.model_fields_set})


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({}, "either `size`"),
        ({"size": (4, 4), **GRASS}, "either `size`"),
        ({"vegetation": [[2]]}, "`outbreak` is missing"),
        ({"size": (10**6, 10**6)}, "at most 4,000,000"),
        ({"size": (4, 4), "cost": -1}, "greater than or equal"),
        ({"size": (4, 4), "cost": True}, "valid number"),
        ({"size": (4, 4), "crew_speed": 0}, "greater than or equal"),
        ({"size": (4, 4), "outbreak": [(4, 0)]}, r"`outbreak`: cell \[4, 0\] is off the map"),
        ({**GRASS, "outbreak": [(0, 2)]}, r"cell \[0, 2\] cannot burn"),
        ({**GRASS, "base": (1, 0)}, "`base`: cell"),
        ({**GRASS, "cost": [[1, -2, 1]]}, r"`cost` is -2 in cell \[0, 1\]"),
        ({**GRASS, "density": [[1, 1]]}, "does not line up"),
    ],
)
def test_bad_models_are_refused(model, message):
    with pytest.raises((ValidationError, InputError), match=message):
        build(Wildfire(**model), SolverSettings(kind="risk"), SiteContext(0))


def test_settings_survive_json():
    model = Wildfire(**GRASS, cost=np.array([[1, 2, np.nan]]), density=2, base=(0, 1))
    assert Wildfire(**model.model_dump(mode="json")) == model


def test_an_outbreak_on_a_generated_map_never_falls_in_a_lake(fire):
    site = fire(size=(8, 8), outbreak=list(np.ndindex(8, 8)))
    assert site.need(site.start(0)) == 64


def test_observations_replace_only_what_they_name(fire):
    site = fire(vegetation=[[2, 2, 2, 2, 5]], outbreak=[(0, 0)], wind_speed=3, wind_from=10)
    state = observe(site, site.start(0), burning=[(0, 1)], crews=[(0, 4), (0, 3)], wind_from=80)
    assert state["cells"].tolist() == [[BURNT, BURNING, HEALTHY, HEALTHY, BARE]]
    assert state["wind"].tolist() == [3, 80]
    state = observe(site, state, burnt=[(0, 3), (0, 4)])
    assert state["cells"].tolist() == [[HEALTHY, BURNING, HEALTHY, BURNT, BARE]]
    assert state["crews"].tolist() == [[0, 4], [0, 3]]
    assert site.picture(state).marks.tolist() == [4, 3]
    assert observe(site, state, crews=[])["crews"].shape == (0, 2)


@pytest.mark.parametrize(
    ("seen", "message"),
    [
        ({"burning": [(0, 1)], "burnt": [(0, 1)]}, "under both"),
        ({"burning": [(0, 2)]}, "cannot burn"),
        ({"crews": [(0, 3)]}, "`crews`: cell"),
    ],
)
def test_bad_observations_are_refused(fire, seen, message):
    site = fire(**GRASS)
    with pytest.raises(InputError, match=message):
        observe(site, site.start(0), **seen)


def test_todays_wind_drives_the_forecast(fire):
    calm, windy = fire("ppo"), fire("ppo", wind_speed=9, wind_from=270)
    arguments = np.array([[0.0], [3.0]]), np.arange(5), 8, 1.0
    seen = observe(calm, calm.start(0), wind_speed=9, wind_from=270)
    expected = windy.forecast(windy.start(0), *arguments)
    assert np.array_equal(calm.forecast(seen, *arguments), expected)
    assert not np.array_equal(calm.forecast(calm.start(0), *arguments), expected)


@pytest.mark.parametrize("solver", ["risk", "ppo"])
def test_extreme_values_give_finite_losses(fire, solver):
    for model in ({"wind_speed": 1e9}, {"cost": 0}, {"ignite": 0}, {"density": 1e30, "cost": 1e30}):
        site = fire(solver, **model)
        assert np.isfinite(site.forecast(site.start(0), np.array([[2.0]]), [1], 5, 1.0)).all()


def test_rasters_give_the_fire_and_the_orders_coordinates(fire, tmp_path):
    (tmp_path / "fuel.asc").write_text(HEADER + "2 2 2 2\n2 2 2 -9999\n")
    (tmp_path / "lit.asc").write_text(HEADER + "0 0 1 0\n0 -9999 0 0\n")
    site = fire(vegetation=tmp_path / "fuel.asc", outbreak=[])
    state = observe(site, site.start(0), burning=tmp_path / "lit.asc", crews=[(0, 1)])
    assert site.orders(state, np.ones(1), 0)["actions"] == [
        {"crew": 1, "move": 0, "row": 0, "column": 1, "x": 5150, "y": 7150, "puts_out": False},
        {"crew": 1, "move": 1, "row": 0, "column": 2, "x": 5250, "y": 7150, "puts_out": True},
    ]
    with pytest.raises(InputError, match=r"fuel\.asc has the value 2"):
        observe(site, state, burnt=tmp_path / "fuel.asc")


def test_orders_have_latitude_and_longitude_on_a_map_with_a_system(fire, tmp_path):
    # In UTM zone 11, an easting of 500 km is the meridian of 117° W.
    header = "ncols 2\nnrows 1\nxllcorner 499950\nyllcorner -50\ncellsize 100\n"
    (tmp_path / "fuel.asc").write_text(header + "2 2\n")
    (tmp_path / "fuel.prj").write_text("EPSG:32611")
    site = fire(vegetation=tmp_path / "fuel.asc", outbreak=[(0, 0)])
    first = site.orders(site.start(0), np.ones(1), 0)["actions"][0]
    assert (first["latitude"], first["longitude"]) == pytest.approx((0, -117), abs=1e-6)


def test_crews_save_real_terrain(fire, reference_data):
    folder = reference_data / "cell2fire-sub40x40"
    site = fire(
        "ppo",
        vegetation=folder / "Forest.asc",
        elevation=folder / "elevation.asc",
        fuels=folder / "fbp_lookup_table.csv",
        outbreak=[(24, 9), (24, 10), (25, 9), (25, 10)],
        base=(30, 9),
    )
    none, many = site.forecast(site.start(0), np.array([[0.0], [12]]), np.arange(20), 40, 1.0)
    assert many.mean() < none.mean() / 4


def test_the_papers_two_fires_are_planned():
    plan = num_ics.plan("two-fires", backend="local", progress=False).to_dict()
    awards = {site: award["crews"] for site, award in plan["allocation"].items()}
    assert sum(awards.values()) == 8
    for site, award in awards.items():
        assert len({action["crew"] for action in plan["sites"][site]["actions"]}) == award


def test_acting_by_the_shipped_policy_needs_neither_torch_nor_mesa():
    script = (
        "import sys; import sites.hazards.wildfire.settings as s;"
        "assert 'numba' not in sys.modules;"
        "from sites.hazards.registry import SiteContext, build;"
        "build(s.Wildfire(size=(8, 8)), s.Ppo(), SiteContext(0));"
        "assert not {'torch', 'mesa'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_the_manual_has_every_key():
    docs = Path(__file__).parents[4] / "docs"
    manual, maps = ((docs / page).read_text("utf-8") for page in ("wildfire.md", "maps.md"))
    manual += maps.partition("## Ground and wind in `wildfire`")[2]  # which it shares with `spread`
    keys = {*Wildfire.model_fields, *WildfireObservation.model_fields, *Wildfire.solvers}
    assert keys <= set(re.findall(r"^\| `(\w+)`", manual, re.MULTILINE))
