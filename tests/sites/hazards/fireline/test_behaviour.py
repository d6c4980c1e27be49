"""Rates of spread against Behave's and the FBP library's, and the fuels and moisture behind them.

`reference/rothermel.csv` has Behave's head rates, at moistures of 6, 7, 8, 60 and 90% with the wind
blowing upslope. `reference/fbp.csv` has those of cffdrs-fire on flat ground.
"""

import math
import subprocess
import sys
from datetime import datetime, timedelta
from pathlib import Path

import numba
import numpy as np
import pandas as pd
import pytest
from cffdrs import cffbps, cffwis
from numpy.testing import assert_allclose, assert_array_equal
from pydantic import ValidationError

from coordinator.errors import InputError
from sites.calendar import Calendar
from sites.files.maps.grids import Raster
from sites.files.maps.reader import read_raster
from sites.files.maps.terrain import Ground
from sites.hazards.fireline.behaviour.build import read_conditions
from sites.hazards.fireline.behaviour.curves import ellipse
from sites.hazards.fireline.behaviour.fuel_map import read_fuels
from sites.hazards.fireline.behaviour.settings import FireEnvironment
from sites.settings import SiteContext

REFERENCE, HOUR = Path(__file__).with_name("reference"), timedelta(hours=1)
CALM = {"wind_speed": 0}
US = CALM | {"midflame": True, "moisture": [6, 7, 8, 60, 90]}
FBP = CALM | {"ffmc": 90, "bui": 60}


def fuel_map(codes, fuels):
    raster = Raster(np.array([codes], float), "fuel.tif")
    return read_fuels(raster, FireEnvironment(fuels=fuels, weather=CALM))


def conditions(names, weather, context=None, **keys):
    settings = FireEnvironment(fuels=dict(enumerate(names)), weather=weather, **keys)
    raster = Raster(np.arange(len(names), dtype=float)[None], "fuel.tif")
    context = SiteContext(0, step_length=HOUR, **context or {})
    ground = Ground(raster, np.ones(raster.values.shape))
    return read_conditions(read_fuels(raster, settings), ground, settings, context)


def fire(made, fuel=0, speed=0.0, towards=0.0, slope=0.0, uphill=0.0, row=0):
    wind, up = (np.array([np.sin(b), np.cos(b)]) for b in np.radians([towards, uphill]))
    return ellipse(made.curves, made.dryness[row], fuel, float(speed), *wind, *slope * up)


def test_us_head_rates_match_behave():
    cases = pd.read_csv(REFERENCE / "rothermel.csv")
    numbers = cases["number"].unique().tolist()
    made = conditions([str(number) for number in numbers], US)
    heads = [
        fire(made, numbers.index(number), wind / 3.6, slope=slope / 100)[0] / 60
        for number, wind, slope, _ in cases.itertuples(index=False)
    ]
    assert len(numbers) == 53
    assert_allclose(heads, cases["head_m_min"], rtol=0.01)


def test_fbp_head_rates_match_the_reference():
    for name, wind, ffmc, bui, curing, head in pd.read_csv(REFERENCE / "fbp.csv").to_numpy():
        made = conditions([name], CALM | {"ffmc": ffmc, "bui": bui}, grass_curing=curing)
        assert fire(made, speed=wind / 3.6)[0] / 60 == pytest.approx(head, rel=0.01)


def test_every_fbp_type_matches_the_library_with_slope_across_the_wind():
    pure = [*(f"C-{n}" for n in range(1, 8)), "D-1", "D-2", "S-1", "S-2", "S-3", "O-1a", "O-1b"]
    types = {name: (name, 50) for name in pure} | {
        "D-1/D-2": ("D-1", 50),
        "M-1": ("M-1", 50),
        "M-1 (25 PC)": ("M-1", 25),
        "M-1/M-2 (05 PC)": ("M-1", 5),
        "M-2 (75 PC)": ("M-2", 75),
        "M-3": ("M-3", 35),
        "M-4 (60 PDF)": ("M-4", 60),
    }
    codes, rng, count = np.array([(80, 30), (88, 75), (93, 120)]), np.random.default_rng(0), 2000
    rows = [CALM | {"hour": n, "ffmc": f, "bui": b} for n, (f, b) in enumerate(codes)]
    made = conditions(list(types), rows, {"steps": 3}, foliar_moisture=105)
    fuel, row = rng.integers(len(types), size=count), rng.integers(3, size=count)
    speed, slope, towards, uphill = rng.uniform(0, [16, 0.45, 360, 360], (count, 4)).T
    cases = zip(fuel, speed, towards, slope, uphill, row, strict=True)
    head, back, _, east, north, intensity = np.transpose([fire(made, *case) for case in cases])

    kinds, shares = zip(*types.values(), strict=True)
    numbers = np.array([cffbps.fbpFTCode_AlphaToNum_LUT[kind.replace("-", "")] for kind in kinds])
    share, (ffmc, bui) = np.array(shares, float)[fuel], codes[row].T.astype(float)
    system = cffbps.FBP()
    system.initialize(
        *(numbers[fuel], 20010801, 52.0, -115.0, 0.0, 100 * slope, (uphill + 180) % 360),
        *(3.6 * speed, (towards + 180) % 360, ffmc, bui, share, share),
        fmc=105.0,
        out_request=["hros", "bros", "hfi", "raz", "wsv"],
    )
    hros, bros, hfi, raz, wsv = system.runFBP()
    assert_allclose(head, 60 * hros, rtol=0.01)
    assert_allclose(back, 60 * bros, rtol=0.02, atol=1e-5)
    assert_allclose(intensity, hfi, rtol=0.05)  # which has a corner where the crowns catch
    agreement = east * np.sin(np.radians(raz)) + north * np.cos(np.radians(raz))
    assert agreement[wsv > 2].min() > math.cos(math.radians(1))


def test_the_shape_follows_the_published_length_to_breadth():
    canadian = conditions(["C-2", "O-1b"], FBP)
    # The FBP system's tables give 2.6 for forest and 4.4 for grass, at 20 km/h.
    for fuel, ratio in enumerate([2.6, 4.4]):
        head, back, flank, *_ = fire(canadian, fuel, 20 / 3.6)
        assert (head + back) / (2 * flank) == pytest.approx(ratio, abs=0.05)
    head, back, flank, *_ = fire(conditions(["FM4"], US), speed=8 * 0.44704)
    assert (head + back) / (2 * flank) == pytest.approx(3, rel=1e-3)  # 1 + 0.25 × 8 mph
    assert head * back == pytest.approx(flank**2, rel=5e-3)  # the fire starts at a focus


def test_wind_and_slope_add_as_vectors_in_the_us_models():
    made = conditions(["GS2"], US)
    calm = fire(made)[0]
    by_wind, by_slope = fire(made, speed=2)[0] - calm, fire(made, slope=0.5)[0] - calm
    head, _, _, east, north, _ = fire(made, speed=2, towards=90, slope=0.5)
    assert head - calm == pytest.approx(math.hypot(by_wind, by_slope))
    assert east / north == pytest.approx(by_wind / by_slope)


def test_flames_are_as_long_as_anderson_gives_them():
    # His guide has these lengths in feet, at 5 mph, with 8% dead and 100% live moisture.
    lengths = {"FM1": 4, "FM2": 6, "FM3": 12, "FM4": 19, "FM6": 6, "FM8": 1, "FM13": 10.5}
    made = conditions(list(lengths), US | {"moisture": [8, 8, 8, 100, 100]})
    intensity = np.array([fire(made, fuel, 5 * 0.44704)[5] for fuel in range(len(lengths))])
    assert_allclose(0.0775 * intensity**0.46 / 0.3048, list(lengths.values()), rtol=0.1)


@pytest.mark.parametrize(
    ("weather", "keys", "share"),
    [
        ({"wind_height": "20 ft"}, {}, 0.36),  # Behave's factor for a bed one foot deep
        ({}, {}, 0.36 / 1.15),
        ({}, {"wind_adjustment": 0.2}, 0.2 / 1.15),
        ({"wind_height": "20 ft"}, {"wind_adjustment": {"gr2": 0.1, "TL3": 0.5}}, 0.1),
    ],
)
def test_the_wind_is_reduced_to_the_flames(weather, keys, share):
    aloft = conditions(["GR2"], US | {"midflame": False} | weather, **keys)
    expected = fire(conditions(["GR2"], US), speed=5 * share)[0]
    assert fire(aloft, speed=5)[0] == pytest.approx(expected, rel=0.015)


def test_rates_are_all_zero_or_all_positive_and_of_one_type():
    rng, steps = np.random.default_rng(1), {"steps": 4}
    wet = [[1, 1, 1, 20, 20], [11.9, 12, 12, 119, 300], [24.9, 30, 30, 400, 400], [60] * 5]
    us = [US | {"hour": n, "moisture": moisture} for n, moisture in enumerate(wet)]
    codes = [(0, 0), (30, 1), (85, 0), (101, 400)]
    fbp = [CALM | {"hour": n, "ffmc": f, "bui": b} for n, (f, b) in enumerate(codes)]
    both = (
        conditions(["FM1", "FM4", "GR1", "TL1", "SH9"], us, steps),
        conditions(["C-1", "C-6", "D-2", "O-1a", "M-4"], fbp, steps),
    )
    assert numba.typeof(both[0]) == numba.typeof(both[1])
    for made in both:
        cases = rng.uniform(0, [9, 360, 2.5, 360], (4000, 4)) ** [2, 1, 2, 1]
        fires = np.array([fire(made, n % 5, *case, n % 4) for n, case in enumerate(cases)])
        burns = fires[:, 0] > 0
        assert 0 < burns.mean() < 1
        assert (fires[burns, :3] > 0).all()
        assert not fires[~burns][:, [0, 1, 2, 5]].any()
        assert (fires[:, 1:3] <= fires[:, :1]).all()
        assert_allclose(np.hypot(fires[:, 3], fires[:, 4]), 1)


def test_the_season_changes_fbp_fuels():
    def curves(name, **keys):
        return conditions([name], FBP, **keys).curves.fire

    assert_array_equal(curves("M-1/M-2 (25 PC)", green=True), curves("M-2 (25 PC)"))
    assert fire(conditions(["O-1b"], FBP, grass_curing=0), speed=10)[0] < 1
    # At 52° N and 115° W, needles are driest in late May, at 85%, and have 120% by August.
    for month, moisture in ((5, 85), (8, 120)):
        dated = {"calendar": Calendar(datetime(2001, month, 29), HOUR)}
        found = curves("C-3", context=dated, latitude=52, longitude=-115)
        assert_allclose(found, curves("C-3", foliar_moisture=moisture), rtol=1e-3)
    assert_array_equal(curves("C-3", context=dated, latitude=50, longitude=6), curves("C-3"))


def test_moisture_is_derived_from_the_air(caplog):
    air = CALM | {"temperature": 25, "humidity": 30}
    # Simard's equilibrium at 77 °F and 30% is 5.9%.
    stated = conditions(["FM2"], CALM, moisture=[6.1, 7.5, 8, 45, 80]).curves.fire
    assert not caplog.text
    assert_allclose(conditions(["FM2"], air, moisture=[45, 80]).curves.fire, stated)
    assert "assumed: 8% for 100 hour." in caplog.text

    rows = [air | {"hour": hour} for hour in range(3)]
    made, ffmc = conditions(["C-2"], rows, {"steps": 3}, bui=60), 85.0
    assert "derived" in caplog.text
    for row in range(3):
        ffmc = cffwis.hourlyFFMC(ffmc, 25, 30, 0, 0)
        assert fire(made, row=row) == fire(conditions(["C-2"], FBP | {"ffmc": ffmc}))


def test_fuel_goes_on_drying_while_a_state_or_a_row_holds():
    air = CALM | {"temperature": 32, "humidity": 15, "bui": 60}
    for weather, turns in ((air, math.inf), ([air, {"hour": 6, "humidity": 80}], 6)):
        made, ffmc = conditions(["C-2"], weather, {"steps": 12}), 85.0
        assert made.hours[:13].tolist() == list(range(13))
        for hour in range(12):
            ffmc = cffwis.hourlyFFMC(ffmc, 32, 15 if hour < turns else 80, 0, 0)
        assert fire(made, row=11) == fire(conditions(["C-2"], FBP | {"ffmc": ffmc}))


def test_rows_are_kept_from_the_opening_to_the_end_of_look_ahead():
    rows = [FBP | {"hour": hour, "ffmc": 80 + hour % 2} for hour in range(20)]
    made = conditions(["C-2"], rows, {"start": 3, "steps": 6, "horizon": 2})
    assert made.hours.tolist() == [3, 4, 5, 6, 7, 8]
    assert made.dryness.tolist() == [1, 0, 1, 0, 1]
    assert conditions(["C-2"], FBP, {"start": 3, "steps": 6}).hours.tolist() == [0, np.inf]


def test_fuels_are_found_by_any_spelling_or_by_code():
    names = {1: "c2", 2: "M-1 (25 PC)", 3: "m1/m2 75%", 4: "Non-fuel", 5: "C 2", 6: "D-1"}
    found = fuel_map([1, 2, 3, 4, 5, np.nan], names)
    assert found.names == ("C-2", "M-1 (25 PC)", "M-1/M-2 (75 PC)")
    assert found.index.tolist() == [[0, 1, 2, -1, 0, -1]]
    keys = ["C-2", 5, "2", "M1", "M-2", "m-1 (25 pc)", "D-1", "GR2", 4]
    assert [found.find(key) for key in keys] == [[0], [0], [1], [1, 2], [2], [1], [], [], []]
    for key in ("C-9", "heather", 77):
        with pytest.raises(InputError, match="neither a standard fuel type"):
            found.find(key)
    found = fuel_map([1, 102, 98], "scott-burgan")
    assert [found.find(key) for key in ("short grass", "fm01", "GR-2", 102)] == [[0], [0], [1], [1]]
    table = pd.DataFrame({"VALUE": [7, 8], "FBFM13": [10, 91]})
    assert fuel_map([7, 8], table).names == ("FM10",)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fuel_map([102], "anderson"), 'code 102 .*`fuels = "scott-burgan"`'),
        (lambda: fuel_map([1, 2], {1: "C-2", 2: "GR2"}), "one system"),
        (lambda: fuel_map([1], {1: "heather"}), "no standard fuel type"),
        (lambda: fuel_map([98], "anderson"), "nothing in fuel.tif can burn"),
        (lambda: fuel_map([1], {1: 1.4}), "needs the standard fuel type"),
        (lambda: fuel_map([1], pd.DataFrame({"code": [1], "factor": [2]})), "needs fuel types"),
        (lambda: conditions(["C-2"], CALM), "no `ffmc`"),
        (lambda: conditions(["C-2"], CALM, ffmc=90), "no `bui`"),
        (lambda: conditions(["C-2"], FBP | {"midflame": True}), "remove `midflame`"),
        (lambda: conditions(["FM1"], CALM, moisture=[0.06, 0.07, 0.08, 0.6, 0.9]), "percentage"),
        (lambda: conditions(["FM1"], CALM, wind_adjustment={0: 0.2, "FM1": 0.4}), "two values"),
        (lambda: conditions(["FM1"], CALM, latitude=50), "both `latitude` and `longitude`"),
    ],
)
def test_bad_input_names_its_cause(make, message):
    with pytest.raises((InputError, ValidationError), match=message):
        make()


def test_settings_load_no_heavy_library():
    code = "import sys, sites.hazards.fireline.behaviour.settings; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not {"numba", "cffdrs", "rasterio"} & set(loaded.stdout.split())


@pytest.mark.parametrize(
    ("folder", "vegetation", "lookup", "rows", "first_wind"),
    [
        ("dogrib", "Forest.asc", "fbp", 8, 21),
        ("mica-creek", "Forest.asc", "fbp", 24, 2),
        ("houffalize", "fuels.asc", "spain", 14, 17.66),
    ],
)
def test_real_fires(reference_data, folder, vegetation, lookup, rows, first_wind):
    folder = reference_data / folder
    files = {"fuels": folder / f"{lookup}_lookup_table.csv", "weather": folder / "Weather.csv"}
    settings, raster = FireEnvironment(**files), read_raster(folder / vegetation, "vegetation")
    fuels = read_fuels(raster, settings)
    context = SiteContext(0, steps=rows, step_length=HOUR)
    made = read_conditions(fuels, Ground(raster, 1.0 * (fuels.index >= 0)), settings, context)
    assert made.hours.tolist() == list(range(rows + 1))
    assert 3.6 * made.wind_speed[0] == pytest.approx(first_wind)
    assert all(fire(made, fuel)[0] > 0 for fuel in range(len(fuels.names)))
