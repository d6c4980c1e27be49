"""Crews and their line, under both solvers."""

import numpy as np
import pytest

from sites.hazards.fireline.coarse import _coarse_landscape
from sites.simulation import Simulation

CHAIN, ACRE = 20.1168, 4046.86  # metres and square metres
BLOCK = np.argwhere(np.ones((5, 5)))


@pytest.mark.parametrize("solver", ["direct", "simulate"])
@pytest.mark.parametrize("wind_from", [270, 225, 20])
def test_containment_matches_fried_and_fried(burn, along_and_across, solver, wind_from):
    """Behave's case: 238.75 minutes, 9.4275 acres and 39.54 chains of line."""
    head, back, flank, _ = burn([[2]], [[0, 0]], wind=3.576).rates()
    assert (head + back) / (2 * flank) == pytest.approx(3, abs=0.01)
    along, across = along_and_across(141, 5, wind_from)
    acre = ((along + 100) / 3) ** 2 + across**2 <= ACRE / (3 * np.pi)
    keys = {"wind": 3.576, "wind_from": wind_from, "cell_size": 5, "minutes": 4, "steps": 80}
    keys |= {"rate_factor": 5 * CHAIN / head, "line_rate": 10 * CHAIN}
    fire = burn(np.full((141, 141), 2), acre * 1.0, solver, **keys).play([0] * 30 + [2] * 50)
    assert 120 + 4 * np.count_nonzero(fire.spent) == pytest.approx(238.75, rel=0.1)
    assert fire.loss * 1e4 / ACRE == pytest.approx(9.4275, rel=0.1)
    assert fire.counts["km of line"] * 1000 / CHAIN == pytest.approx(39.54, rel=0.1)
    assert fire.site.need(fire.state) == 0


@pytest.mark.parametrize("solver", ["direct", "simulate"])
@pytest.mark.parametrize("seed", range(6))
def test_line_is_paid_for_and_holds_and_crews_are_released(burn, solver, seed):
    rng = np.random.default_rng(seed)
    fuels = rng.choice([2, 5, 9, 99], (14, 14), p=[0.3, 0.3, 0.3, 0.1]).repeat(5, 0).repeat(5, 1)
    fuels[33:38, 33:38] = 9
    keys = {"wind": 1, "wind_from": float(rng.uniform(0, 360)), "uncertainty": 0.3, "cell_size": 20}
    fire = burn(fuels, (BLOCK + 33).tolist(), solver, **keys).play([0] + [4] * 11, key=100 * seed)
    assert 0 < fire.counts["km of line"] * 1000 <= 200 * sum(fire.spent)
    assert fire.site.need(fire.state) == 0
    assert fire.spent[-1] == 0
    border = np.pad(np.zeros((68, 68), bool), 1, constant_values=True)
    before = fire.burnt[border]
    # With no more crews and a gale from every side, the fire still does not get out.
    for bearing in (0, 90, 180, 270):
        gale = {"wind_speed": 15, "wind_from": bearing, "moisture": [3, 4, 5, 30, 60]}
        fire.observe(weather=type(fire.site.model.weather)(**gale)).play([0] * 3)
    assert (fire.burnt[border] == before).all()
    assert before.mean() < 0.1


def test_line_is_built_at_each_fuels_own_rate(burn):
    fuels = np.full((3, 400), 8)
    fuels[2] = 9
    keys = {"wind": 0, "rate_factor": 1e-3, "line_rate": {"default": 0, "FM9": 130}}
    fire = burn(fuels, [[1, column] for column in range(400)], **keys).play([3, 3])
    (built,) = fire.map.lines
    assert set(built.cells // 400) == {2}
    assert 10 * len(built.cells) == pytest.approx(2 * 3 * 130, abs=20)


def test_crews_keep_off_flames_that_are_too_long(burn):
    keys = {"vegetation": np.full((60, 60), 4), "outbreak": (BLOCK + 28).tolist(), "wind": 0}
    flames = 0.0775 * burn(**keys).rates()[3] ** 0.46
    kept_off, working = (burn(**keys, flame_limit=f * flames).play([9]) for f in (0.98, 1.02))
    assert kept_off.counts["km of line"] == sum(kept_off.spent) == 0
    orders = kept_off.site.orders(kept_off.state, np.array([9.0]), 0)
    assert "wait" in orders["notes"][0]
    assert orders["cautions"] == orders["notes"][:1]
    assert working.site.need(working.state) == 0


def test_waiting_crews_start_once_the_fire_leaves_hot_fuel_however_long_a_step_is(burn):
    fuels = np.full((60, 120), 183)
    fuels[20:40, 5:25] = 104
    keys = {"fuels": "scott-burgan", "cell_size": 20, "flame_limit": 0.5}
    hourly = burn(fuels, [[30, 15]], **keys).play([4] * 24)
    daily = burn(fuels, [[30, 15]], minutes=24 * 60, **keys).play([4])
    assert daily.loss == pytest.approx(hourly.loss, rel=0.05)
    assert daily.site.need(daily.state) == 0


def test_a_hot_head_is_attacked_from_the_heel(burn):
    fire = burn(np.full((60, 150), 4), (BLOCK + np.array([28, 10])).tolist(), wind=2, minutes=10)
    actions = fire.site.orders(fire.state, np.array([4.0]), 0)["actions"]
    assert actions[0]["column"] < 10
    assert {action["attack"] for action in actions} == {"direct"}


def valley(burn, solver, **keys):
    """Flames too long to work beside, which run to a gap of 100 m between two lakes."""
    fuels = np.full((41, 120), 4)
    fuels[:18, 50:53] = fuels[23:, 50:53] = 98
    outbreak = (BLOCK + np.array([18, 3])).tolist()
    return burn(fuels, outbreak, solver, cell_size=20, wind=1, flame_limit=1, **keys)


def test_the_simulating_solver_closes_a_gap_ahead_of_the_fire(burn):
    direct, planned = (valley(burn, solver).play([1] * 12) for solver in ("direct", "simulate"))
    assert direct.burnt[:, 100].any()
    assert not planned.burnt[:, 53:].any()
    assert planned.counts["km of line"] > 0


def test_it_shields_a_town_from_a_fire_that_cannot_be_held(burn):
    fuels, cost = np.full((80, 120), 4), np.ones((80, 120))
    fuels[38:42, 80:84], cost[38:42, 80:84] = 91, 5000
    keys = {"cell_size": 20, "wind": 1, "flame_limit": 1, "cost": cost}
    fire = burn(fuels, [[row, 2] for row in range(80)], "simulate", **keys).play([1] * 12)
    assert fire.burnt[40, 100]
    assert fire.counts["hectares of homes lost"] == 0


def test_it_does_not_plan_for_after_its_end(burn):
    ending, brief = valley(burn, "simulate", end=1), valley(burn, "simulate")
    plans = (
        fire.site.prepare_steps(fire.state, np.ones((steps, 1)))["plan"]
        for fire, steps in ((ending, 12), (brief, 1))
    )
    np.testing.assert_array_equal(*plans)


def test_orders_are_what_the_crews_then_build(burn):
    fire = valley(burn, "simulate")
    fire.state = fire.site.prepare_steps(fire.state, np.ones((12, 1)))
    actions = fire.site.orders(fire.state, np.ones(1), 0)["actions"]
    ahead = fire.site.fire_map(fire.state, np.ones((12, 1)), np.arange(4))
    fire.state = fire.site.step(fire.state, np.ones(1), 0).state
    built = {cell for line in fire.map.lines for cell in line.cells.tolist()}
    assert built == {action["row"] * 120 + action["column"] for action in actions} != set()
    assert built == {c for line in ahead.lines if line.status == "ordered" for c in line.cells}
    assert actions[0]["attack"] == "indirect"
    assert not ahead.probability[:, 53:].any()
    for line in ahead.lines:
        assert np.abs(np.diff(np.divmod(line.cells, 120))).max(initial=1) == 1


@pytest.mark.parametrize("solver", ["none", "direct", "simulate"])
def test_look_ahead_gives_exactly_what_the_steps_do(burn, solver):
    rng = np.random.default_rng(2)
    fuels = rng.choice([2, 5, 9, 99], (20, 20), p=[0.4, 0.3, 0.2, 0.1]).repeat(3, 0).repeat(3, 1)
    fuels[28:33, 28:33] = 2
    keys = {"uncertainty": 0.4, "cell_size": 30, "cost": rng.uniform(0, 3, (60, 60))}
    fire = burn(fuels, (BLOCK + 28).tolist(), solver, wind=1, **keys).play([0, 1])
    asked = fire.state, np.array([[0, 0, 0, 0], [1, 0, 3, 2], [5, 5, 5, 5.0]])[..., None]
    compiled = fire.site.forecast_schedules(*asked, np.arange(5), 0.9)
    stepped = Simulation.forecast_schedules(fire.site, *asked, np.arange(5), 0.9)
    assert compiled.loss.std(axis=1).all()
    for ours, theirs in zip(compiled, stepped, strict=True):
        np.testing.assert_allclose(ours, theirs)


def test_a_very_large_fire_is_looked_at_coarsely_and_a_road_still_holds_it(burn):
    fuels = np.full((330, 330), 2)
    fuels[np.arange(330), 250 + np.arange(330) // 9] = 99
    outbreak, crews = (BLOCK + np.array([160, 60])).tolist(), np.array([[0], [1], [40.0]])
    rough, exact = (
        fire.site.forecast(fire.state, crews, np.zeros(1, int), 8, 1.0).ravel()
        for coarsen in (True, False)
        for fire in [burn(fuels, outbreak, "simulate", wind=1, cell_size=4, coarsen=coarsen)]
    )
    assert rough[2] == exact[2]  # held while it was small
    assert (rough[:2] != exact[:2]).any()
    np.testing.assert_allclose(rough, exact, atol=0.1 * exact[0])
    assert exact[0] < 0.83 * 330**2 * 16 / 1e4


@pytest.mark.parametrize("side", [2, 4, 7])
def test_a_coarse_grid_is_worth_what_the_map_is(burn, side):
    cost = np.random.default_rng(0).uniform(1, 9, (9, 15))
    fine = burn(np.full((9, 15), 2), [[4, 4]], cost=cost, cell_size=100).site.landscape
    assert _coarse_landscape(fine, side).land.ground["value"].sum() == pytest.approx(cost.sum())


class TestObservations:
    def grass(self, burn):
        return burn(np.full((30, 60), 2), [[15, 5]], wind=1, cell_size=30).play([0])

    def test_a_perimeter_replaces_the_fire_and_burns_all_round(self, burn):
        seen = (BLOCK + np.array([2, 30])).tolist()
        fire, fresh = self.grass(burn).observe(burnt=seen), self.grass(burn)
        assert fire.site.initial_loss(fire.state) == pytest.approx(25 * 0.09)
        fresh = burn(np.full((30, 60), 2), seen, wind=1, cell_size=30).play([0])
        np.testing.assert_allclose(fire.play([0]).map.arrival, fresh.map.arrival + 1)

    def test_only_the_part_that_is_seen_burning_spreads(self, burn):
        wall = [[row, 20] for row in range(30)] + [[row, 21] for row in range(30)]
        fire = self.grass(burn).observe(burnt=wall, burning=[[15, 21]]).play([0] * 9)
        assert fire.burnt[:, 40].any()
        assert not fire.burnt[:, :20].any()

    def test_a_fire_that_is_seen_to_be_out_keeps_its_scar(self, burn):
        fire = self.grass(burn)
        before = fire.map.arrival
        np.testing.assert_array_equal(fire.observe(burning=[]).play([0]).map.arrival, before)
        assert not fire.site.has_loss_ahead(fire.state)

    def test_of_an_area_given_as_line_only_the_outline_counts(self, burn):
        fire, area = self.grass(burn), np.zeros((30, 60))
        area[3:27, 1:40] = 1
        fire.observe(line=area.tolist()).play([0] * 20)
        assert fire.burnt.sum() == fire.burnt[4:26, 2:39].sum() == 22 * 37

    def test_a_mapped_line_holds_against_fire_that_is_already_on_its_way(self, burn):
        fire = self.grass(burn)
        beyond = int(np.argwhere(fire.burnt)[:, 1].max()) + 1
        fire.observe(line=[[row, beyond] for row in range(30)]).play([0] * 9)
        assert not fire.burnt[:, beyond:].any()
        assert fire.counts["km of line"] == pytest.approx(0.9)


@pytest.mark.parametrize(
    ("hotspot", "message"),
    [
        ((2, 4), ""),
        ((2, 24), ""),
        ((2, 2), "lies wholly inside ground that has burnt"),
        ((2, 34), "1 cell(s) up to 3.0 km from what this fire has burnt"),
    ],
)
def test_hotspots_off_the_edge_or_far_from_the_fire_draw_a_warning(burn, caplog, hotspot, message):
    fire = burn(np.full((9, 40), 1), BLOCK.tolist(), cell_size=100).observe(burning=[hotspot])
    assert message in caplog.text
    assert len(caplog.records) == bool(message)
    assert (fire.site.need(fire.state) == 0) == (hotspot[1] == 2)
