import json

import numpy as np
import pytest

from sites.hazards.wildfire.model import BURNING, EXTINGUISHED
from sites.hazards.wildfire.settings import MAX_CREWS
from sites.keys import fold


def crews(count):
    return np.array([float(count)])


def routes(orders):
    found = {}
    for action in orders["actions"]:
        found.setdefault(action["crew"], []).append((action["row"], action["column"]))
    return list(found.values())


@pytest.mark.parametrize("solver", ["risk", "ppo", "nearest", "random"])
@pytest.mark.parametrize("speed", [1, 3])
def test_orders_are_walkable_and_are_what_the_step_does(fire, solver, speed):
    site = fire(solver, size=(15, 22), crew_speed=speed, base=(14, 8))
    state, put_out = site.start(0), 0
    for t, count in enumerate([2, 2, 4, 4, 1, 1, 3, 3, 3, 3]):
        orders = json.loads(json.dumps(site.orders(state, crews(count), t)))
        after, _, spent = site.step(state, crews(count), t)
        paths = routes(orders)
        standing = [*map(tuple, state["crews"].tolist()), *[(14, 8)] * count]
        assert [path[0] for path in paths] == standing[:count]
        assert [list(path[-1]) for path in paths] == after["crews"].tolist()
        assert spent == count
        for path in paths:
            assert len(path) <= 1 + speed
            assert np.abs(np.diff(path, axis=0)).max(initial=0) <= 1
        entered = {cell for path in paths for cell in path[1:] if state["cells"][cell] == BURNING}
        ordered = [(a["row"], a["column"]) for a in orders["actions"] if a["puts_out"]]
        done = np.argwhere((after["cells"] == EXTINGUISHED) & (state["cells"] == BURNING))
        assert sorted(ordered) == sorted(entered) == list(map(tuple, done.tolist()))
        state, put_out = after, put_out + len(ordered)
    assert put_out > 5


def test_crews_arrive_upwind_and_the_last_leave_first(meadow):
    site = meadow((9, 9), [(4, column) for column in range(9)], wind_speed=3, wind_from=90)
    orders = site.orders(site.start(0), crews(3), 0)
    assert [path[0] for path in routes(orders)] == [(4, 8)] * 3
    assert orders["notes"] == ["Crews 1 to 3 arrive."]
    assert (orders["nodes"], orders["edges"]) == (81, 2 * (2 * 8 * 9 + 2 * 8 * 8))
    state = site.step(site.start(0), crews(3), 0).state
    assert site.orders(state, crews(2), 0)["notes"] == ["Crew 3 leaves."]
    assert site.orders(state, crews(3), 0)["notes"] == []


def test_nearest_goes_to_the_closest_cell_and_crews_do_not_chase_the_same_one(meadow):
    site = meadow((1, 21), [(0, 5), (0, 16)], "nearest", base=(0, 10))
    assert [path[-1] for path in routes(site.orders(site.start(0), crews(3), 0))] == [
        (0, 8),
        (0, 12),
        (0, 8),
    ]


def test_nearest_passes_over_a_cell_that_can_ignite_nothing(fire):
    vegetation = [[2, 5, 2, 2, 2, 2, 2, 2]]
    site = fire("nearest", vegetation=vegetation, outbreak=[(0, 0), (0, 6)], base=(0, 2))
    assert routes(site.orders(site.start(0), crews(1), 0)) == [[(0, 2), (0, 3), (0, 4)]]


@pytest.mark.parametrize("solver", ["risk", "ppo"])
@pytest.mark.parametrize("side", [-1, 1])
def test_crews_defend_the_town(meadow, solver, side):
    cost = np.ones((9, 21))
    cost[:, 10 + 8 * side] = 100
    site = meadow((9, 21), [(4, 4), (4, 16)], solver, base=(4, 10), cost=cost)
    assert routes(site.orders(site.start(0), crews(1), 0))[0][-1] == (4, 10 + 2 * side)


def test_random_picks_each_target_equally_often(meadow):
    site = meadow((3, 3), [(0, 0), (0, 2), (2, 1)], "random", base=(1, 1), crew_speed=1)
    ends = [site.step(site.start(0), crews(1), key).state["crews"][0, 1] for key in range(900)]
    assert np.bincount(ends) == pytest.approx([300] * 3, abs=50)


def test_awards_of_any_size(fire):
    site = fire("ppo")
    start = site.start(0)
    spent = [site.step(start, crews(award), 0).spent[0] for award in (0, 0.9, 3 - 1e-12, 1e12)]
    assert spent == [0, 0, 3, MAX_CREWS]
    assert fire("none").step(start, crews(5), 0).spent == 0
    assert site.step(site.observe(start, {"burning": ()}), crews(5), 0).spent == 0


def test_the_number_of_crews_decides_the_outcome(fire):
    amounts = np.arange(7.0)[:, None]
    sites = [fire(key=key) for key in range(60)]
    losses = [
        site.forecast(site.start(0), amounts, np.array([fold(key, 0)]), 100, 1.0)[:, 0]
        for key, site in enumerate(sites)
    ]
    mean = np.mean(losses, axis=0)
    assert np.all(np.diff(mean) < 0)
    assert mean[2] > 4 * mean[6]
