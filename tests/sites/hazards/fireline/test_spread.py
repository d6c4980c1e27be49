"""The free-burning fire, against exact ellipses, shortest paths and real scars."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from coordinator.errors import InputError
from sites.files.maps.places import places

BARE = 99


@pytest.mark.parametrize("wind", [0, 1.5, 3.5, 5.35])  # up to four times as long as broad
def test_a_fire_in_uniform_fuel_is_the_exact_ellipse(burn, along_and_across, wind):
    head, back, flank, _ = burn([[4]], [[0, 0]], wind=wind).rates()
    assert wind < 5 or (head + back) / (2 * flank) == pytest.approx(4, abs=0.02)
    side = 2 * head / 80
    for bearing in np.arange(0, 360, 17.3).tolist():
        fire = burn(
            np.full((171, 171), 4), [[85, 85]], wind=wind, wind_from=bearing, cell_size=side
        )
        fire.play([0, 0])
        along, _ = along_and_across(171, side, bearing)
        assert fire.loss * 1e4 == pytest.approx(np.pi * (head + back) * 2 * flank, rel=0.05)
        assert along[fire.burnt].max() == pytest.approx(2 * head, rel=0.05)


def test_oblong_cells_in_degrees_give_the_same_ellipse(burn, tmp_path):
    head, back, flank, _ = burn([[4]], [[0, 0]], wind=3).rates()
    header = "ncols 261\nnrows 141\nxllcorner 10\nyllcorner 60\ncellsize 0.0005\n"
    np.savetxt(tmp_path / "fuel.asc", np.full((141, 261), 4), "%d", header=header, comments="")
    (tmp_path / "fuel.prj").write_text("EPSG:4326")
    fire = burn(tmp_path / "fuel.asc", [[70, 130]], wind=3, wind_from=235, cell_size=None).play([0])
    assert fire.loss * 1e4 == pytest.approx(np.pi * (head + back) / 2 * flank, rel=0.05)


def test_fire_runs_uphill_at_the_rate_for_that_slope(burn):
    heights = np.tile(np.arange(200) * 3.0, (21, 1)) + 100  # 30%, rising to the east
    fire = burn(np.full((21, 200), 2), [[10, 20]], wind=0, elevation=heights).play([0, 0])
    head, back, _, _ = fire.rates(slope=0.3)
    assert head > 3 * fire.rates()[0]
    assert fire.map.arrival[10, 50] == pytest.approx(300 / head)
    assert fire.map.arrival[10, 16] == pytest.approx(40 / back)


def test_missing_heights_on_bare_ground_make_no_cliff(burn):
    fuels, heights = np.full((9, 30), 2), np.full((9, 30), 1500.0)
    fuels[:, 20:], heights[:, 20:] = BARE, np.nan
    level, gapped = burn(fuels, [[4, 18]]), burn(fuels, [[4, 18]], elevation=heights)
    np.testing.assert_allclose(gapped.play([0]).map.arrival, level.play([0]).map.arrival)


def test_the_sea_at_a_height_of_zero_is_no_missing_height(burn):
    fuels, heights = np.full((5, 9), 2), np.tile(3.0 * np.arange(9), (5, 1))
    fuels[:, 0] = BARE
    shore = burn(fuels, [[2, 4]], elevation=heights).site.landscape.records[:, 1]
    np.testing.assert_allclose(shore["slope_east"], 0.3, rtol=1e-6)


def test_arrival_in_mixed_fuels_is_close_to_the_shortest_path(burn):
    rng, cells, reach = np.random.default_rng(5), 48, 5
    kinds = rng.integers(2, size=(8, 8)).repeat(6, 0).repeat(6, 1)
    fire = burn(np.array([2, 5])[kinds], [[24, 4]], wind=1.5).play([0] * 24)
    rates = np.array([fire.rates(fuel)[:3] for fuel in range(2)])
    edges = []
    for south, east in np.argwhere(np.ones((2 * reach + 1,) * 2)) - reach:
        # The focus is the ignition, so the rate at an angle θ is head (1 − e) / (1 − e cos θ).
        eccentricity = (rates[:, 0] - rates[:, 1]) / (rates[:, 0] + rates[:, 1])
        hours = (
            10 * (np.hypot(south, east) - eccentricity * east) / (rates[:, 0] * (1 - eccentricity))
        )
        starts = np.argwhere(np.ones((cells, cells)))
        starts = starts[
            ((ends := starts + np.array([south, east])) >= 0).all(1) & (ends < cells).all(1)
        ]
        points = starts[:, None] + (np.arange(40)[:, None] + 0.5) / 40 * (south, east)
        crossed = kinds[*np.round(points).astype(int).T]
        tails = starts @ (cells, 1)
        edges.append((hours[crossed].mean(axis=0), tails, tails + south * cells + east))
    hours, tails, heads = map(np.concatenate, zip(*edges, strict=True))
    exact = dijkstra(coo_array((hours, (tails, heads))).tocsr(), indices=24 * cells + 4)
    ratios = (fire.map.arrival.ravel() + 1e-9) / (exact + 1e-9)
    assert fire.burnt.all()
    assert ratios.mean() == pytest.approx(1, abs=0.015)
    assert np.abs(ratios - 1).max() < 0.1


def test_the_length_of_a_step_does_not_change_the_fire(burn):
    rows = [{"hour": 0, "wind_speed": 2, "wind_from": 250}, {"hour": 1.5, "wind_from": 180}]
    keys = {"vegetation": np.full((70, 70), 5), "outbreak": [[60, 5]], "weather": rows}
    hourly, finely = burn(**keys).play([0] * 3), burn(**keys, minutes=10).play([0] * 18)
    assert hourly.loss == pytest.approx(finely.loss, rel=0.01)


def test_the_head_keeps_its_progress_within_a_cell_when_the_weather_changes(burn):
    speeds = [1, 4, 2, 5, 1, 3] * 4
    rows = [{"hour": h, "wind_speed": speed, "wind_from": 270} for h, speed in enumerate(speeds)]
    fire = burn(np.full((1, 12), 5), [[0, 0]], weather=rows, cell_size=500).play([0] * 24)
    run = np.cumsum([0, *(fire.rates(row=row)[0] for row in range(24))])
    assert np.diff(run).max() < 500 < run[-1] / 4
    exact = np.interp(500 * np.arange(12), run, np.arange(25), right=np.nan)
    np.testing.assert_allclose(fire.map.arrival[0], exact)


def test_a_shift_of_wind_turns_a_flank_into_the_head(burn):
    rows = [{"hour": 0, "wind_speed": 2, "wind_from": 270, "midflame": True}]
    rows += [{"hour": 1, "wind_from": 180}]
    fire = burn(np.full((130, 130), 2), [[95, 30]], weather=rows).play([0, 0])
    head, back, flank, _ = fire.rates()
    # The scar is the sum of the two ellipses, whose reach in any direction adds.
    south, east = 10 * (np.argwhere(fire.burnt) - (95, 30)).T
    assert -south.min() == pytest.approx(flank + head, rel=0.03)
    assert east.max() == pytest.approx(head + flank, rel=0.03)
    assert south.max() == pytest.approx(flank + back, abs=15)


def test_a_fire_waits_in_wet_fuel_and_goes_on_when_it_dries(burn):
    wet, dry = [30, 30, 30, 60, 90], [6, 7, 8, 60, 90]
    rows = [{"hour": 0, "wind_speed": 0, "moisture": wet}, {"hour": 2, "moisture": dry}]
    fire = burn(np.full((1, 20), 1), [[0, 0]], weather=rows, moisture=None).play([0, 0])
    assert fire.burnt.sum() == 1
    assert fire.site.has_loss_ahead(fire.state)
    assert fire.play([0]).map.arrival[0, 5] == pytest.approx(2 + 50 / fire.rates(row=1)[0])


@pytest.mark.parametrize("wind_from", [225, 250, 270, 200])
def test_a_river_one_cell_wide_holds_on_a_diagonal(burn, wind_from):
    fuels = np.where(np.eye(40), BARE, 1)
    fire = burn(fuels, [[30, 8]], wind=4, wind_from=wind_from).play([0] * 24)
    assert (fire.burnt == np.tri(40, k=-1, dtype=bool)).all()
    assert fire.site.need(fire.state) == 0
    assert not fire.site.has_loss_ahead(fire.state)


def test_a_lone_ignition_with_no_fuel_on_its_sides_lights_its_corners(burn, caplog):
    fuels = np.ones((5, 5))
    fuels[[1, 2, 2, 3], [2, 1, 3, 2]] = BARE
    assert burn(fuels, [[2, 2]]).play([0] * 9).burnt.sum() == 21
    assert "corners were lit" in caplog.text


def test_wind_is_from_true_north_on_a_turned_grid(burn, tmp_path):
    header = "ncols 121\nnrows 121\nxllcorner -2000000\nyllcorner 2500000\ncellsize 30\n"
    np.savetxt(tmp_path / "fuel.asc", np.full((121, 121), 4), "%d", header=header, comments="")
    (tmp_path / "fuel.prj").write_text("EPSG:5070")
    keys = {"wind": 4, "wind_from": 180, "cell_size": None, "minutes": 30}
    fire = burn(tmp_path / "fuel.asc", [[110, 60]], **keys).play([0])
    centre = np.argwhere(fire.burnt).mean(axis=0).round().astype(int) @ (121, 1)
    start, middle = places(fire.map.raster, np.array([110 * 121 + 60, centre]))
    north = middle["latitude"] - start["latitude"]
    east = (middle["longitude"] - start["longitude"]) * np.cos(np.radians(start["latitude"]))
    assert abs(middle["column"] - 60) > 5
    assert abs(np.degrees(np.arctan2(east, north))) < 2


def test_homes_are_lost_when_fire_comes_beside_them_and_lakes_are_no_homes(burn):
    fuels, cost = np.full((9, 12), 1), np.full((9, 12), 2.0)
    fuels[3:6, 7:10], cost[3:6, 7:10] = 91, 500
    fuels[0, :3] = 98
    fire = burn(fuels, [[4, 1]], cost=cost, cell_size=50).play([0] * 24)
    assert fire.loss == pytest.approx(0.25 * (2 * (108 - 9 - 3) + 500 * 8))
    assert fire.counts["hectares of homes lost"] == 2
    assert not fire.burnt[4, 8]
    assert fire.map.arrival[4, 7] == fire.map.arrival[4, 6]


def test_errors_have_their_stated_size_and_memory(burn):
    fire = burn(np.full((1, 400), 1), [[0, 0]], wind=0, cell_size=1, uncertainty=0.3)
    keys, head = np.arange(3000), fire.rates()[0]
    first, both = (
        fire.site.forecast(fire.state, np.zeros((1, 1)), keys, steps, 1.0)[0] * 1e4 + 0.5
        for steps in (1, 2)
    )
    errors = np.log(np.array([first, np.maximum(both - first, 1)]) / head)
    assert np.median(errors, axis=1) == pytest.approx(0, abs=0.02)
    assert errors.std(axis=1) == pytest.approx(0.3, rel=0.05)
    assert np.corrcoef(errors)[0, 1] == pytest.approx(np.exp(-1 / 6), abs=0.02)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"outbreak": [[9, 9]]}, "off the map"),
        ({"outbreak": [[0, 1]]}, r"cell \[0, 1\] cannot burn"),
        ({"cell_size": None}, "Set `cell_size`"),
        ({"cost": [[1, 1], [-1, 1]]}, r"`cost` is -1 in cell \[1, 0\]"),
        ({"line_rate": {"FM2": 100}}, "no rate for FM1"),
        ({"line_rate": {"FM1": 100, 1: 50}}, "two values for FM1"),
        ({"line_rate": {"default": 100, "gras": 50}}, "`line_rate`.*gras"),
    ],
)
def test_bad_input_names_its_cause(burn, keys, message):
    with pytest.raises(InputError, match=message):
        burn(**{"vegetation": [[1, BARE], [1, 1]], "outbreak": [[0, 0]]} | keys)


def test_rates_for_the_fuels_of_another_set_draw_a_warning(burn, caplog):
    burn([[1, 1]], [[0, 0]], line_rate={"default": 200, "FM9": 120, "GR2": 300})
    assert not caplog.text  # FM9 is of this set, though not on this map
    burn([[1, 1]], [[0, 0]], line_rate={"default": 200, "GR2": 300, "C-2": 120})
    assert "`line_rate` names only GR2 and C-2" in caplog.text
    assert "The map has FM1." in caplog.text


def test_real_scars_are_overlapped(reference_data):
    script = runpy.run_path(str(Path(__file__).parents[4] / "benchmarks/scars.py"))
    assert script["compared"](reference_data / "mica-creek")["overlap"] >= 0.85
    assert script["compared"](reference_data / "dogrib")["overlap"] >= 0.30


def test_bare_ground_is_a_home_unless_it_has_the_commonest_value_of_the_fuel(burn):
    fuels, cost = [[BARE, 1, 1, BARE, BARE, BARE]], [[5, 5, 5, 1, 1, 1]]
    fire = burn(fuels, [[0, 1], [0, 2]], cost=cost)
    assert fire.loss == pytest.approx(0.01 * (5 + 5 + 1))
    fire.observe(burnt=[(0, column) for column in range(6)])
    assert fire.counts["hectares of homes lost"] == pytest.approx(0.03)
